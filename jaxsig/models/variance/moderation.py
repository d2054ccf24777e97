"""Empirical Bayes moderation of variances, towards a trend and robustly."""

import math
from typing import NamedTuple

from jaxsig.models.constants import OUTLIER_SHARE
from jaxsig.numerics import lapack
from jaxsig.numerics.backend import Array, Numeric, compiled, floating, namespace, repeat
from jaxsig.numerics.gamma import gammaln_and_digamma

_KNOTS = 10
_ROUGHNESS = 20.0  # the penalty on squared differences of neighbouring knots
_OUTLIER_DF = 1.0
_LARGEST_DF = 500.0
_ITERATIONS = 6  # what they leave, 1% at worst, is well within the sampling error


class Moderated(NamedTuple):
    """Posterior variances and the prior that gave them, each (p,)."""

    variance: Array
    df: Array  # residual plus prior
    prior_variance: Array
    prior_df: Array  # lower for a response that is an outlier


def _hat_basis(covariate: Array, valid: Array) -> Array:
    """A piecewise linear basis (knots, p) over the range of the covariate's bulk."""
    xp = namespace()
    count = xp.maximum(valid.sum(), 1)
    centred = xp.where(valid, covariate - xp.where(valid, covariate, 0).sum() / count, 0)
    spread = xp.sqrt((centred**2).sum() / count + 1e-30)
    low, high = xp.maximum(centred.min(), -3 * spread), xp.minimum(centred.max(), 3 * spread)
    position = xp.clip((centred - low) / xp.where(high > low, high - low, 1), 0, 1) * (_KNOTS - 1)
    return xp.maximum(1 - xp.abs(position - xp.arange(_KNOTS, dtype=position.dtype)[:, None]), 0)


@compiled()
def moderate(variance: Array, df: Numeric, covariate: Array | None = None) -> Moderated:
    """Shrink variances s² (p,) on ``df`` degrees of freedom: (d₀s₀² + d s²) / (d₀ + d).

    The model is s²/s₀² ~ F(d, d₀), with log s₀² a linear spline in ``covariate`` (p,), fitted
    by maximum likelihood. One response in fifty is taken to be an outlier with d₀ = 1, so wild
    variances neither set the prior nor get shrunk to it. NaN variances are ignored.

    Returns:
        The posterior ``variance``, its ``df``, ``prior_variance`` and ``prior_df``, each (p,).

    Examples:
        >>> variance = jax.random.chisquare(key, 4, (100,)) / 4
        >>> bool(models.moderate(variance, 4).variance.std() < variance.std() / 2)
        True

    References:
        Smyth (2004). Phipson et al. (2016) for lowering the prior df of outliers.
    """
    xp = namespace()
    variance = floating(variance)
    df = xp.broadcast_to(xp.asarray(df, variance.dtype), variance.shape)
    covariate = xp.zeros_like(variance) if covariate is None else covariate.astype(variance.dtype)
    known = xp.isfinite(variance) & xp.isfinite(covariate) & ~xp.isnan(df)
    variance, df = xp.where(known, variance, 0), xp.where(known, df, 0)
    valid = known & (df > 1e-3) & (variance > 0)
    observed, half_df = xp.where(valid, variance, 1), xp.where(valid, df, 1) / 2
    count = xp.maximum(valid.sum(), 1).astype(variance.dtype)
    typical_df = (valid * half_df).sum() / count + 1e-6

    basis = _hat_basis(covariate, known)
    differences = xp.diff(xp.eye(_KNOTS, dtype=variance.dtype), axis=0)
    penalty = _ROUGHNESS * differences.T @ differences
    overlap = (basis * valid * xp.minimum(half_df / typical_df, 1)) @ basis.T
    overlap += 1e-6 * xp.eye(_KNOTS, dtype=variance.dtype)
    half_outlier = _OUTLIER_DF / 2
    of_outliers = gammaln_and_digamma(half_df + half_outlier)[0] - math.lgamma(half_outlier)
    of_outliers += math.log(OUTLIER_SHARE / (1 - OUTLIER_SHARE)) - half_df * math.log(half_outlier)

    def judge(ratio: Array, half_prior: Array) -> tuple[Array, Array]:
        """The chance of being an outlier, and the part of the score of d₀ that has logarithms."""
        total, squares = half_df + half_prior, half_df * ratio
        (whole, slope), (own, own_slope) = map(gammaln_and_digamma, (total, half_prior))
        spread = xp.log1p(squares / half_prior)
        ordinary = whole - own - half_df * xp.log(half_prior) - total * spread
        odds = of_outliers - (half_df + half_outlier) * xp.log1p(squares / half_outlier) - ordinary
        return (1 + xp.tanh(odds / 2)) / 2, slope - own_slope - spread

    def improve(_: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        knots, half_prior = state
        ratio = observed * xp.exp(-(knots @ basis))
        outlier, prior_score = judge(ratio, half_prior)
        weight = valid * (1 - outlier)
        shrunk = (half_df + half_prior) / (half_prior + half_df * ratio)

        # Fisher scoring, with the information of a response of typical df. The step in d₀ is
        # taken in 1/d₀, where the likelihood is nearly quadratic, and the trend follows it.
        total = typical_df + half_prior
        of_trend = typical_df * half_prior / (total + 1)
        cross = -typical_df / (total * (total + 1))
        of_prior = typical_df * (typical_df + 3) * (1 + 1 / (3 * half_prior))
        of_prior /= 2 * half_prior**2 * total * (total + 1.5)
        trend_score = basis @ (weight * half_df * (shrunk * ratio - 1)) - penalty @ knots
        prior_score = weight @ (prior_score + 1 - shrunk)
        step = (prior_score - cross / of_trend * trend_score.sum()) / count
        step /= of_prior - cross**2 / of_trend
        updated = half_prior / xp.clip(1 - step / half_prior, 0.25, 4)
        updated = xp.clip(updated, _OUTLIER_DF / 2, xp.minimum(count, _LARGEST_DF) / 2)
        shift = lapack.solve(overlap * of_trend + penalty, trend_score)
        shift -= cross / of_trend * half_prior * (1 - half_prior / updated)
        return knots + xp.clip(shift, -2, 2), updated

    logs = xp.log(observed * half_df) - gammaln_and_digamma(half_df)[1]
    weight = valid * xp.minimum(half_df / typical_df, 1)
    knots = lapack.solve(overlap + penalty, basis @ (weight * logs))
    knots, half_prior = repeat(_ITERATIONS, improve, (knots, 0 * typical_df + 3))

    prior_variance = xp.exp(knots @ basis)
    outlier = valid * judge(observed / prior_variance, half_prior)[0]
    prior_df = 1 / ((1 - outlier) / (2 * half_prior) + outlier / _OUTLIER_DF)
    posterior = (prior_df * prior_variance + df * variance) / (prior_df + df)
    return Moderated._make(
        xp.where(known, each, xp.nan)
        for each in (posterior, prior_df + df, prior_variance, prior_df)
    )
