"""The per-gene test of one hypothesis, and the rows that are special."""

import dataclasses
import functools
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxsig.models import Status
from jaxsig.models.contrasts.classical import ContrastTest, f_test, mean_deviance
from jaxsig.models.glm.families import Family
from jaxsig.models.glm.hypothesis import Hypothesis
from jaxsig.models.glm.nested import NullFit, fit_null
from jaxsig.models.samples.weights import rests_on_noisy_few
from jaxsig.numerics.backend import Array, Numeric, on_host
from jaxsig.numerics.blocked import Blocked, joined
from jaxsig.workflow.fitting.fitter import Cells, FitOverrides, Fitter, StoppingRule, with_overrides
from jaxsig.workflow.fitting.genes import GeneFits
from jaxsig.workflow.runtime.shapes import with_rows

_STATUS_WORDS = {
    Status.OK: "ok",
    Status.SEPARATED: "ok",  # unless the zeros bear on the tested effect
    Status.NOT_CONVERGED: "not_converged",
    Status.CONSTANT: "constant",
    Status.UNIDENTIFIED: "too_few_samples",
    Status.INVALID: "invalid",
}


class GeneTests(NamedTuple):
    """Results for the p fitted genes, on the scale of the link."""

    test: ContrastTest
    effect: np.ndarray  # (p, d)
    cov: np.ndarray  # (p, d, d), scaled
    null_coef: np.ndarray  # (p, k − d)
    dispersion: np.ndarray
    status: np.ndarray  # in words
    effect_df: Numeric  # of the scale in `cov`


def status_words(codes: Any) -> np.ndarray:
    """The engine's statuses as the table names them."""
    return np.array(list(_STATUS_WORDS.values()), dtype=object)[codes]


def contrast_in(basis: np.ndarray, hypothesis: Hypothesis) -> np.ndarray:
    """The contrast (d, k) for coefficients in this orthonormal basis."""
    return np.asarray(hypothesis.to_effect @ hypothesis.tested.T @ basis)


@functools.partial(jax.jit, static_argnames=("family", "gaps"))
def null_kernel(
    chunk: Cells,
    hypothesis: Hypothesis,
    coef: Array,
    overrides: FitOverrides,
    stopping: StoppingRule,
    family: Family,
    gaps: bool,
) -> NullFit:
    """``fit_null`` for a chunk."""
    cells = with_overrides(chunk, joined(*hypothesis[:2]), overrides, family)
    return fit_null(
        hypothesis=hypothesis, coef=coef, family=family, gaps=gaps, **stopping._asdict(), **cells
    )


def involves_blocks(blocks: np.ndarray | None, hypothesis: Hypothesis) -> bool:
    """Whether the test compares levels of this factor, which then cannot be solved apart."""
    tested = np.asarray(hypothesis.tested).T
    return blocks is not None and any(
        np.abs(np.bincount(blocks, each)).max() > 1e-7 for each in tested
    )


class OwnColumns(NamedTuple):
    """A hypothesis as the kernels take it, and the full model's coefficients in its columns."""

    hypothesis: Hypothesis
    coef: np.ndarray  # (p, k)
    to_nuisance: np.ndarray | None  # from its null coefficients to those of the given hypothesis


def in_own_columns(fitter: Fitter, hypothesis: Hypothesis, coef: Array) -> OwnColumns:
    """A nuisance factor with many levels keeps its structure."""
    given, basis, back = hypothesis, fitter.solver_basis, None
    if isinstance(basis, Blocked) and not involves_blocks(fitter.blocks, hypothesis):
        tested = np.asarray(basis.dense.T @ hypothesis.tested)
        turn = np.linalg.qr(tested, mode="complete")[0][:, tested.shape[1] :]
        nuisance: Any = dataclasses.replace(basis, dense=basis.dense @ turn)
        hypothesis = hypothesis._replace(nuisance=nuisance)
        back = np.c_[fitter.basis[:, : basis.levels], nuisance.dense].T @ given.nuisance
        rotated = np.c_[coef[:, : basis.levels], coef[:, basis.levels :] @ np.c_[turn, tested]]
    else:
        rotated = coef @ (fitter.basis.T @ np.hstack(hypothesis[:2]))
    longer = Hypothesis._make([*with_rows(hypothesis[:2], fitter.rows), hypothesis.to_effect])
    return OwnColumns(longer, rotated, back)


def fit_null_model(
    fitter: Fitter, hypothesis: Hypothesis, genes: np.ndarray, coef: Array, overrides: FitOverrides
) -> NullFit:
    """Of these genes, from the full model's coefficients."""
    longer, rotated, back = in_own_columns(fitter, hypothesis, coef)

    def kernel(stopping: StoppingRule, chunk: np.ndarray) -> NullFit:
        per_gene = rotated[np.searchsorted(genes, chunk)], overrides.of(chunk)
        cells = fitter.device_cells(chunk)
        return fitter.launch(null_kernel, (cells, longer, *per_gene, stopping), *fitter.kind)

    null = fitter.in_two_passes("Testing", kernel, genes)
    return null if back is None else null._replace(null_coef=null.null_coef @ back)


def _special_rows(
    fitter: Fitter, fits: GeneFits, hypothesis: Hypothesis, null: NullFit, status: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Effects and their unscaled covariances after a look at odd genes, whose status is set.

    Where a group of zeros makes the effect infinite, it is taken from a fit with half a count
    added to each group. A gene is an outlier if one influential sample holds most of its misfit.
    """
    effect, cov = np.array(null.effect), np.array(null.cov)
    if fits.odd is None:
        return effect, cov
    odd, overrides, refit = fits.odd
    second = fit_null_model(fitter, hypothesis, fits.genes[odd], refit.coef, overrides)
    separated = overrides.pad[fits.genes[odd]]

    spread, padded_spread = (np.trace(each, axis1=1, axis2=2) for each in (cov[odd], second.cov))
    infinite = separated & (spread > 10 * padded_spread)
    effect[odd[infinite]], cov[odd[infinite]] = second.effect[infinite], second.cov[infinite]
    status[odd[infinite]] = "zero_group"

    drop = fits.fit.deviance[odd] - refit.deviance
    rest = np.maximum(fits.prior.prior_variance[odd], on_host(mean_deviance)(refit))
    shift = np.sum((second.effect - null.effect[odd]) ** 2, axis=1)
    status[odd[~separated & (drop > 25 * rest) & (shift > spread * rest)]] = "outlier"
    return effect, cov


def floor_scale_at_trend(
    fits: GeneFits, weights: np.ndarray | None, hypothesis: Hypothesis
) -> GeneFits:
    """Keep every scale up to the trend, if the effect rests on samples noisier than the rest."""
    if weights is None or not on_host(rests_on_noisy_few)(weights, hypothesis):
        return fits
    return fits._replace(scale=np.maximum(fits.scale, fits.prior.prior_variance), floored=True)


def compare_models(
    fitter: Fitter, fits: GeneFits, hypothesis: Hypothesis, method: str
) -> GeneTests:
    """Fit the null model beside the stored full one, and compare them."""
    plain = FitOverrides.plain(fits.ancillary)
    null = fit_null_model(fitter, hypothesis, fits.genes, fits.fit.coef, plain)
    failed = fits.fit.status >= Status.CONSTANT
    codes = np.where(failed, fits.fit.status, np.maximum(fits.fit.status, null.status))
    status = status_words(codes)
    effect, cov = _special_rows(fitter, fits, hypothesis, null, status)
    chi2 = null.likelihood_ratio
    if method == "wald":
        chi2 = np.where(status == "zero_group", chi2, null.wald)  # Wald's is blind to such a change
    test = on_host(f_test)(chi2, effect.shape[1], fits.scale, fits.df)
    status[np.isnan(test.pvalue) & (codes < Status.CONSTANT)] = "too_few_samples"
    cov = cov * fits.scale[:, None, None]
    return GeneTests(
        test, effect, cov, np.asarray(null.null_coef), fits.dispersion, status, fits.df
    )
