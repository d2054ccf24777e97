"""Each gene's effect, error and statistic under each perturbation, and the tallies of the draws.

One pass over the genes gives them all, and the device does the work on each pair.
"""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxsig.inference.resampling.histograms import Tally
from jaxsig.models.contrasts.level_scores import (
    disagreement_bar,
    on_other_df,
    squared_normal_score,
    widened_by_disagreement,
)
from jaxsig.models.contrasts.scores import in_agreement
from jaxsig.models.glm.families import Family
from jaxsig.numerics.backend import Array
from jaxsig.numerics.tails import chi2_logsf
from jaxsig.options import ScreenOptions
from jaxsig.workflow.contrasts.resampler import merge_each
from jaxsig.workflow.fitting.fitter import to_numpy
from jaxsig.workflow.fitting.units import effect_units
from jaxsig.workflow.screens.activity import SharedDraws
from jaxsig.workflow.screens.scores import LevelScores

_CLEAR = 2  # a root of a likelihood ratio


class Estimates(NamedTuple):
    """Matrices (p, levels) in single precision, NaN where there is no test; and the df (p,)."""

    effect: Array
    error: Array
    stat: Array
    plain_effect: Array  # before it is made to agree with the statistic
    tight_error: Array  # for the specific tests
    df: Array


class _Levels(NamedTuple):
    """Facts (levels,) about them."""

    stratum: Array
    own_df: Array
    bar: Array
    confounded: Array


@functools.partial(jax.jit, static_argnames="family")
def estimates_kernel(
    fitted: tuple[Array, ...],
    scales: Array,
    scored: tuple[Array, Array],
    of: _Levels,
    family: Family,
) -> Estimates:
    """From a chunk's ``GeneLevels``, its strata's scales, and its t statistics with their df."""
    (effect, variance, ratio, deviance), (stat, df) = fitted, (each.T for each in scored)
    unit, most = effect_units(family)[2], df.max(axis=1, keepdims=True)
    if df.shape[1] > 1:  # only one df is kept
        stat = on_other_df(stat, df[:, of.stratum], most)
    scale = widened_by_disagreement(scales[:, of.stratum], deviance, of.own_df, of.bar)
    effect, error = effect * unit, jnp.sqrt(variance * scale) * unit
    untested = jnp.isnan(effect + error + stat) | of.confounded
    effect, error, stat = (jnp.where(untested, jnp.nan, each) for each in (effect, error, stat))

    # Where counts are near zero the likelihood says more than its curvature does. Not so for a
    # rise, as real counts have a heavier upper tail than the model.
    likelihood = jnp.sqrt(ratio / scale)
    sharper = (likelihood > _CLEAR) & ((effect < 0) | (family.link != "log"))
    tight = jnp.where(sharper, jnp.minimum(error, jnp.abs(effect) / likelihood), error)

    log_pvalue = chi2_logsf(squared_normal_score(stat, most), 1)  # only its size matters
    verdict = (each.ravel() for each in (stat**2, log_pvalue, jnp.sign(stat)))
    agreed, cov = in_agreement(effect.reshape(-1, 1), error.reshape(-1, 1, 1) ** 2, *verdict)
    agreed, error = agreed.reshape(stat.shape), jnp.sqrt(cov).reshape(stat.shape)
    found = agreed, error, jnp.copysign(stat, agreed), effect, tight
    return Estimates._make([*(each.astype(jnp.float32) for each in found), most[:, 0]])


def estimate(
    scores: LevelScores, draws: SharedDraws | None, options: ScreenOptions
) -> tuple[Estimates, list[Tally]]:
    """Of the fitted genes. The tallies are those of ``draws.tallies``, if there are draws."""
    fit, layout, fitter = scores.fit, scores.layout, scores.fit.fitter
    runner = fitter.runner.branch(options.resamples, options.seed, draws is None)
    own_df = np.maximum(layout.sizes - 1.0, 1)
    levels = _Levels(layout.strata, own_df, disagreement_bar(own_df), layout.confounded)
    scales = np.transpose([each.scale for each in fit.of_strata])
    own = fit.levels
    of_pairs = own.effect, own.variance, own.likelihood_ratio, own.own_deviance

    def of_chunk(full: np.ndarray) -> tuple[Any, Estimates]:
        found, rows = scores.of_chunk(full), np.searchsorted(scores.genes, full)
        fitted = tuple(each[rows] for each in of_pairs)
        arrays = fitted, scales[rows], (found.stat, found.df), levels
        return found, fitter.launch(estimates_kernel, arrays, fitter.family)

    def of_group(genes: np.ndarray) -> tuple[Estimates, list[Tally]]:
        parts, full = runner.side_by_side(of_chunk, genes)
        found, estimates = zip(*parts, strict=True)
        tallies = draws.tallies(found, full, len(genes)) if draws else []
        joined = (np.concatenate(each)[: len(genes)] for each in zip(*estimates, strict=True))
        return Estimates._make(joined), tallies

    label = "Resampling" if draws else "Scoring"
    estimates, tallies = runner.map_reduce(
        label, of_group, scores.genes, merge_each, runner.drawing_width
    )
    return estimates._replace(df=to_numpy(estimates.df)), tallies
