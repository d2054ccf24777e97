"""Samples that come in groups: the mixed model's test, and what may be resampled."""

import math
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxsig.errors import InputError
from jaxsig.models import Status, fit_glmm
from jaxsig.models.contrasts import f_test
from jaxsig.models.hypothesis import Hypothesis
from jaxsig.numerics.backend import on_host
from jaxsig.workflow.data.columns import as_variable, sheet_column
from jaxsig.workflow.fitting.fitter import Fitter, with_pseudo_counts
from jaxsig.workflow.testing.draws import Units
from jaxsig.workflow.testing.gene_tests import Genewise, status_words

_FEW_GROUPS = 6


class Grouping(NamedTuple):
    """Each sample's group (n,), and the level, within or between groups, of the test."""

    codes: np.ndarray
    units: Units
    between: bool


def _span(columns: np.ndarray) -> np.ndarray:
    vectors, values, _ = np.linalg.svd(columns, full_matrices=False)
    return vectors[:, values > 1e-8]


def _after(nuisance: np.ndarray, tested: np.ndarray) -> Hypothesis | None:
    """The hypothesis in a reduced space, unless some of it is lost there."""
    nuisance = _span(nuisance)
    left = _span(tested - nuisance @ (nuisance.T @ tested))
    return Hypothesis(nuisance, left, np.eye(left.shape[1])) if left.shape == tested.shape else None


def group_samples(
    groups: Any, samples: pd.DataFrame, hypothesis: Hypothesis, notes: list[str]
) -> Grouping:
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

    members = np.eye(len(names))[codes]
    average = (members / members.sum(axis=0)).T
    nuisance, tested = np.asarray(hypothesis.nuisance), np.asarray(hypothesis.tested)
    if within := _after(np.hstack([members, nuisance]), tested):
        units = Units(within, samples.index.to_numpy(str))
    elif between := _after(average @ nuisance, average @ tested):
        units = Units(between, names, average, "groups")
    else:
        raise InputError(
            "The test lies partly within the groups and partly between them, or the design has a "
            "term for them. Test one contrast at a time, and leave the groups out of the design."
        )
    if units.df_residual < 1:
        raise InputError(f"{len(names)} groups leave no replicates for this test.")
    if not within and len(names) < _FEW_GROUPS:
        notes.append(
            f"With only {len(names)} groups, the mixed model's per-gene p-values are rough."
        )
    return Grouping(codes, units, not within)


def refit(fitter: Fitter, grouping: Grouping, fixed: Genewise) -> tuple[Genewise, np.ndarray]:
    """Replace the fixed-effect results with the mixed model's; also give the group variances.

    The Wald statistic is referred to F on the degrees of freedom of the level that the test lies
    at, and scaled as REML would scale it. For balanced Gaussian data that is the exact test.
    """
    family, contrast = fitter.family, fitter.contrast
    pad = np.zeros(len(fixed.ancillary), bool)
    pad[fixed.genes] = fixed.fit.status == Status.SEPARATED

    def kernel(chunk: np.ndarray) -> tuple[Any, ...]:
        cells = with_pseudo_counts(
            fitter.device_cells(chunk), fitter.hypothesis, pad[chunk], family
        )
        fit = fit_glmm(design=fitter.design, groups=grouping.codes, family=family, **cells)
        effect, cov = np.asarray(fit.coef) @ contrast.T, contrast @ np.asarray(fit.cov) @ contrast.T
        return effect, cov, fit.group_variance, fit.dispersion, fit.status

    effect, cov, variance, dispersion, codes = fitter.run(
        "Mixed models", kernel, fixed.genes, alone=True
    )
    groups, df, scale = grouping.codes.max() + 1, float(grouping.units.df_residual), 1.0
    if grouping.between or family.ancillary:
        scale = (groups if grouping.between else len(grouping.codes) - groups) / df
    else:
        df = math.inf
    definite = np.linalg.eigvalsh(np.nan_to_num(cov)).min(axis=1) > 0
    codes[~definite & (codes < Status.CONSTANT)] = Status.NOT_CONVERGED
    cov[~definite] = np.nan
    chi2 = np.sum(effect * np.linalg.solve(cov, effect[..., None])[..., 0], axis=1)
    test = on_host(f_test)(chi2, len(contrast), scale, df)
    status = status_words(codes)
    status[(status == "ok") & (fixed.status == "zero_group")] = "zero_group"
    return fixed._replace(
        test=test, effect=effect, cov=cov * scale, dispersion=dispersion, status=status
    ), variance
