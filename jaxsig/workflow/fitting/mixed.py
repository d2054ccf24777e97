"""Samples that come in groups: a mixed model for every gene."""

import functools
from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd

from jaxsig.errors import InputError
from jaxsig.models import Status
from jaxsig.models.glm.families import Family
from jaxsig.models.mixed import GLMMFit, fit_numbered_groups
from jaxsig.numerics.backend import Array
from jaxsig.workflow.data.columns import as_variable, sheet_column
from jaxsig.workflow.fitting.fitter import Cells, Fitter, with_pseudo_counts
from jaxsig.workflow.fitting.genes import GeneFits
from jaxsig.workflow.runtime.limits import check_memory

_COPIES_OF_MEMBERS = 8  # dense matrices of samples × groups, to find what may be resampled


class Groups(NamedTuple):
    """The groups' names, and each sample's group (n,)."""

    names: np.ndarray
    codes: np.ndarray


class MixedFits(NamedTuple):
    """For the p fitted genes, in the fitter's basis."""

    coef: np.ndarray  # (p, k)
    cov: np.ndarray  # (p, k, k)
    group_variance: np.ndarray
    dispersion: np.ndarray
    status: np.ndarray
    absent: np.ndarray  # (p, 2), how many samples and how many whole groups a gene lacks


def read_groups(groups: Any, samples: pd.DataFrame) -> Groups:
    """Read ``groups``: a column of the sheet, or a label for each sample."""
    if isinstance(groups, str):
        column = sheet_column(samples, groups)
    elif isinstance(groups, pd.Series) and not isinstance(groups.index, pd.RangeIndex):
        column = groups.rename("groups").reindex(samples.index)
    elif np.shape(groups) == (len(samples),):
        column = pd.Series(np.asarray(groups), samples.index, name="groups")
    else:
        raise InputError("`groups` must name a column of the sheet, or give each sample a label.")
    names, codes = np.unique(as_variable(column).to_numpy(str), return_inverse=True)
    if not 1 < len(names) < len(samples):
        raise InputError("`groups` needs at least two groups, and a group with two samples.")
    check_memory(
        _COPIES_OF_MEMBERS * 8 * len(samples) * len(names),
        f"`groups` with {len(names):,} levels in {len(samples):,} samples",
        "Sum the samples of a group with `pseudobulk`.",
    )
    return Groups(names, codes)


@functools.partial(jax.jit, static_argnames=("count", "family"))
def mixed_kernel(
    chunk: Cells, basis: Array, pad: Array, codes: Array, count: int, family: Family
) -> GLMMFit:
    """``fit_glmm`` for a chunk."""
    cells = with_pseudo_counts(chunk.spelt_out(), basis, pad, family)
    return fit_numbered_groups(design=basis, group=codes, count=count, family=family, **cells)


def fit_mixed(fitter: Fitter, groups: Groups, fixed: GeneFits) -> MixedFits:
    """Give each group a random intercept. Genes with a group of zeros get half a count."""
    pad = np.zeros(len(fixed.ancillary), bool)
    pad[fixed.genes] = fixed.fit.status == Status.SEPARATED

    def kernel(chunk: np.ndarray) -> MixedFits:
        arrays = fitter.device_cells(chunk, padded=False), fitter.basis, pad[chunk], groups.codes
        fit = fitter.launch(mixed_kernel, arrays, len(groups.names), fitter.family, light=False)
        absent = np.zeros((len(chunk), 2), int)
        if fitter.gaps:
            present = ~np.isnan(fitter.experiment.values.take(chunk))
            seen = np.eye(len(groups.names))[groups.codes].T @ present
            absent = np.c_[np.sum(~present, axis=0), np.sum(seen == 0, axis=0)]
        return MixedFits._make([*(getattr(fit, name) for name in MixedFits._fields[:-1]), absent])

    return fitter.run("Mixed models", kernel, fixed.genes)
