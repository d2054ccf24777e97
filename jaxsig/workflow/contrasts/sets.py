"""The two tests of each set of genes, from the genes' statistics and their residuals."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from jaxsig.inference.resampling.schemes import FEWEST_RESIDUAL_DF
from jaxsig.inference.sets.any_change import any_change
from jaxsig.inference.sets.enrichment import enrichment
from jaxsig.inference.sets.heavy_tail import allow_for_tail
from jaxsig.models.contrasts.scores import moderated
from jaxsig.models.samples.hidden_factors import with_factors
from jaxsig.numerics.backend import on_host
from jaxsig.numerics.linalg import orthonormal, without
from jaxsig.workflow.contrasts.gene_tests import GeneTests
from jaxsig.workflow.contrasts.hidden_factors import Adjusted
from jaxsig.workflow.contrasts.independent_genes import too_few_genes
from jaxsig.workflow.contrasts.null_residuals import NullResiduals
from jaxsig.workflow.contrasts.resampler import sample_order
from jaxsig.workflow.contrasts.robust import Scores
from jaxsig.workflow.contrasts.units import Units
from jaxsig.workflow.fitting.fitter import to_numpy

_MOST_DIRECTIONS = 256  # of the residuals; t on so many degrees of freedom is as good as normal


class SetTests(NamedTuple):
    """For each set; NaN where there is no test."""

    score: np.ndarray
    pvalue: np.ndarray
    enriched_pvalue: np.ndarray


def why_not_sets(df_residual: int, log_pvalue: np.ndarray) -> str | None:
    """Why no set can be tested, if so."""
    if df_residual >= FEWEST_RESIDUAL_DF:
        return too_few_genes(log_pvalue)
    return (
        f"the design leaves {df_residual} residual degree(s) of freedom, and the correlation "
        f"between genes needs {FEWEST_RESIDUAL_DF}"
    )


def noise_directions(
    without_design: Callable[[np.ndarray], Any], order: np.ndarray, df_residual: int
) -> np.ndarray:
    """An orthonormal basis (n, k) of the residuals' space, or of a fixed part of a large one.

    The samples take their rows in this ``order``, so that it does not matter how they were given.
    """
    shape = len(order), min(df_residual, _MOST_DIRECTIONS)
    general = np.random.default_rng(0).normal(size=shape)[np.argsort(order)]
    return np.asarray(on_host(orthonormal)(without_design(general)))


def set_tests(
    members: Any,
    changed: Callable[[Any], np.ndarray],
    statistic: np.ndarray,
    noise: np.ndarray,
    variance: np.ndarray,
    df: int = 1,
) -> SetTests:
    """Of the ``members`` (sets, p) of tested genes. ``changed`` tests sets that are not empty."""
    members = members.tocsr()
    sizes, found = np.diff(members.indptr), np.full((3, members.shape[0]), np.nan)
    if len(some := np.flatnonzero(sizes > 0)):
        found[1, some] = changed(members[some])
    if len(some := np.flatnonzero((sizes > 0) & (sizes < len(statistic)))):
        found[::2, some] = enrichment(members[some], statistic, noise, variance, df)
    return SetTests._make(found)


def _projections(residuals: NullResiduals, directions: np.ndarray) -> np.ndarray:
    """Of each fitted gene's residuals, (p, k)."""
    fitted, single = residuals.fitted, directions.astype(np.float32)

    def of_chunk(chunk: np.ndarray) -> np.ndarray:
        own = to_numpy(residuals.of_chunk(chunk)[0])[: len(single), : len(chunk)]
        return own.T.astype(np.float32) @ single

    return fitted.fitter.runner.map("Sets", of_chunk, fitted.fits.genes, residuals.width)


def _untested_directions(
    residuals: NullResiduals, units: Units, adjusted: Adjusted | None, df_residual: int
) -> np.ndarray:
    """``noise_directions``, each adjusted for any hidden factors as the tested direction is.

    Factors fit the residuals that they were found in too well, so each direction finds its own.
    """
    beside = functools.partial(on_host(without), np.hstack(residuals.space[:2]))
    directions = noise_directions(beside, sample_order(residuals.fitted, units), df_residual)
    if adjusted is None:
        return directions
    panel, count = beside(adjusted.panel), adjusted.factors.shape[1]
    return np.asarray(on_host(with_factors)(panel, directions.T[..., None], count))[..., 0].T


def run_set_tests(
    members: Any,
    residuals: NullResiduals,
    units: Units,
    result: GeneTests,
    scored: Scores,
    null_counts: np.ndarray | None,
    notes: list[str],
) -> SetTests | None:
    """Of the ``members`` (sets, all genes) in one comparison; or a note of why there are none.

    ``null_counts`` is the draws' histogram of the genes that are not hits, if there were draws.
    """
    test, df = scored.test, int(scored.test.df)
    df_residual = units.df_residual - (scored.directions.shape[1] - df)
    logs, usable = np.asarray(test.log_pvalue), ~np.isnan(test.log_pvalue)
    if reason := why_not_sets(df_residual, logs):
        notes.append(f"No tests of sets, as {reason}.")
        return None
    left = _untested_directions(residuals, units, scored.adjusted, df_residual)
    along = _projections(residuals, np.hstack([scored.directions[:, :df], left]))[usable]
    if scored.adjusted is not None:  # which the statistic has been divided by, too
        along /= np.float32(scored.adjusted.variance_inflation**0.5)

    # A gene with missing values has its squares in fewer dimensions.
    own, df_variance = on_host(moderated)(scored.rest, scored.df_residual, scored.prior)
    spread = np.sqrt(own * np.maximum(scored.df_residual, 1e-6) / df_residual)[usable]
    noise = along[:, df:] / np.maximum(spread, 1e-30)[:, None].astype(np.float32)
    # The tested part gets the length that the table's statistic gives it, with all its allowances.
    ratio = np.asarray(test.statistic)[usable]
    heading = scored.sign[usable, None] if df == 1 else along[:, :df].astype(float)
    heading *= np.sqrt(df / (np.square(heading).sum(axis=1, keepdims=True) + 1e-30))
    variance = np.trace(result.cov[usable], axis1=1, axis2=2)

    def changed(some: Any) -> np.ndarray:
        log_p, f, own_df = logs[usable], ratio, df_variance[usable]
        if null_counts is not None:
            log_p, f = allow_for_tail(log_p, f, df, own_df, null_counts)
        tested = heading * np.sqrt(f)[:, None]
        return any_change(some, np.exp(log_p), tested, noise, variance, own_df)

    members = members[:, residuals.fitted.fits.genes[usable]]
    statistic = heading[:, 0] * np.sqrt(ratio) if df == 1 else ratio
    return set_tests(members, changed, statistic, noise, variance, df)
