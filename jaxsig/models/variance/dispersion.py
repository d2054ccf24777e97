"""The trend of the dispersions, and the moderated scale about it.

These steps take fits and no data. ``quasi_test`` chains them in JAX, and ``analyze`` runs the same
lines on the host between its passes over the genes.
"""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from jaxsig.models.contrasts.classical import mean_deviance
from jaxsig.models.glm import observation
from jaxsig.models.glm.families import Family
from jaxsig.models.glm.solver import log_bounds
from jaxsig.models.variance.moderation import Moderated, moderate
from jaxsig.numerics.backend import Array, Numeric, namespace
from jaxsig.numerics.bisect import first_true
from jaxsig.numerics.ranks import quantile

FIRST_GUESS = 0.1
# The genes that set the trend: so many cells of them, within these bounds. The scale s² absorbs
# what they leave, and many samples tell a gene's own s² well.
_PANEL_CELLS, _PANEL_GENES = 2**18, (100, 1000)
TREND_ROUNDS = 2
_RANGE = (1e-6, 50.0)
_HIGHEST_ANCHOR = 0.9  # a quantile of the means; above it too few genes hold the trend
_GENES_A_BIN = 120
_STABILIZING_STEPS = 1000


class QuasiScale(NamedTuple):
    """The moderation of s², and what a test divides by (p,)."""

    prior: Moderated
    scale: Array


def has_alpha(family: Family) -> bool:
    """Whether the family's one parameter amounts to an α in μ + αμ²."""
    return family.link == "log" and bool(family.exponential) and len(family.ancillary) == 1


def panel_size(samples: int) -> int:
    """How many genes set the trend."""
    return min(max(_PANEL_CELLS // samples, _PANEL_GENES[0]), _PANEL_GENES[1])


def lottery(y: Array) -> Array:
    """A ticket (p,) in [0, 1) that depends on a response's values alone, and not on their order."""
    xp = namespace()
    return xp.sqrt(xp.abs(y)).sum(axis=0) * 997.13 % 1


def sequenced_mean(y: Array, offset: Array) -> Array:
    """The mean count (p,) at the samples' typical depth, whatever the scale of the offsets."""
    return (y * namespace().exp(offset.mean(axis=0) - offset)).mean(axis=0)


def rescale_dispersion(dispersion: Numeric, scale: Array, mean: Array) -> Array:
    """The α′ with μ + α′μ² = scale · (μ + αμ²) at the mean count μ; NaN where the scale is."""
    xp = namespace()
    known = ~xp.isnan(scale + mean)
    counting = 1 / xp.where(known, mean, 1)
    rescaled = (counting + dispersion) * xp.where(known, scale, 1) - counting
    return xp.where(known, xp.clip(rescaled, *_RANGE), xp.nan)


def _ascending(at: Array, known: Array) -> Array:
    """The order of the known points, padded with the last of them."""
    xp = namespace()
    order = xp.argsort(xp.where(known, at, xp.inf), stable=True)
    return order[xp.minimum(xp.arange(len(at)), xp.maximum(known.sum() - 1, 0))]


def _interpolate(mean: Array, at: Array, values: Array, default: float) -> Array:
    """The line through the points that are not NaN."""
    xp = namespace()
    known = ~xp.isnan(at + values)
    order = _ascending(at, known)
    points = xp.where(known, at, 0)[order], xp.where(known, values, default)[order]
    return xp.interp(xp.nan_to_num(mean), *points)


def _held_up(trend: Array, mean: Array) -> Array:
    """Below the mean at which αμ = 1, counting noise hides α, so it may not fall any further."""
    xp = namespace()
    known = ~xp.isnan(trend)
    order = _ascending(mean, known)
    last = xp.where((trend * mean)[order] < 1, xp.arange(len(order)), 0).max()
    anchor = order[xp.minimum(last, (_HIGHEST_ANCHOR * known.sum()).astype(int))]
    return xp.where((mean < mean[anchor]) & (trend < trend[anchor]), trend[anchor], trend)


def next_trend(fit: Any, alpha: Array, at: Array, mean: Array) -> Array:
    """α at each ``mean``, from a panel of genes whose means are ``at``, fitted at ``alpha``."""
    prior = moderate(mean_deviance(fit), fit.df_residual, namespace().log(at))
    updated = _held_up(rescale_dispersion(alpha, prior.prior_variance, at), at)
    return _interpolate(mean, at, updated, FIRST_GUESS)


def median_trend(own: Array, at: Array, mean: Array) -> Array:
    """Running medians (p, m) at each ``mean``, of a panel's own parameters (panel, m)."""
    xp = namespace()
    known = ~xp.isnan(own.sum(axis=1) + at)
    rank, count = xp.argsort(xp.argsort(xp.where(known, at, xp.inf))), xp.maximum(known.sum(), 1)
    place = xp.where(known, rank * xp.maximum(count // _GENES_A_BIN, 1) // count, -1)

    def medians(values: Array) -> Array:
        bins = range(max(len(at) // _GENES_A_BIN, 1))
        return xp.stack([quantile(xp.where(place == each, values, xp.nan), 0.5) for each in bins])

    logs = [_interpolate(mean, medians(at), medians(xp.log(each)), 0) for each in own.T]
    return xp.exp(xp.stack(logs, axis=1))


@functools.partial(jax.jit, static_argnums=0)
@functools.partial(jax.vmap, in_axes=(None, 0, 0))
def matching_ancillary(family: Family, mean: Array, alpha: Array) -> Array:
    """The family's own parameter (1,) that gives a count of this mean the variance μ + αμ²."""
    low, high = (jnp.clip(each[0], -40, 40) for each in log_bounds(family, mean.dtype))

    def excess(log_value: Array) -> Array:
        cell = mean, jnp.log(mean), jnp.ones(()), jnp.exp(log_value)
        return observation.curvature_at_mean(family, *cell) - mean / (1 + alpha * mean)

    direction = jnp.sign(excess(high) - excess(low))
    root = first_true(lambda value: direction * excess(value) >= 0, low, high)
    # A Newton step of length zero carries the derivative that bisection lacks.
    value, slope = jax.jvp(excess, (root,), (jnp.ones_like(root),))
    slope = jax.lax.stop_gradient(jnp.where((root > low) & (root < high), slope, jnp.inf))
    return jnp.exp(root - (value - jax.lax.stop_gradient(value)) / (slope + 1e-30))


def trend_covariate(family: Family, mean: Array) -> Array:
    """What the prior of the variances is a smooth function of."""
    return namespace().log(mean) if family.discrete else mean


def counting_floor(family: Family, alpha: Array | None, mean: Array) -> Numeric:
    """The scale of pure counting noise: no count varies less than a Poisson or binomial one."""
    if alpha is None:
        return float(family.discrete and not family.ancillary)
    return 1 / (1 + alpha * mean)


def quasi_scale(fit: Any, family: Family, alpha: Array | None, mean: Array) -> QuasiScale:
    """Moderate the mean deviances of fits (p,) at the dispersions ``alpha``, if there are any."""
    xp = namespace()
    prior = moderate(mean_deviance(fit), fit.df_residual, trend_covariate(family, mean))
    floor = counting_floor(family, None, mean)
    if alpha is not None:
        trend = _held_up(rescale_dispersion(alpha, prior.prior_variance, mean), mean)
        known = ~xp.isnan(trend)
        trend, mean = xp.where(known, trend, 0), xp.where(known, mean, 0)
        floor = counting_floor(family, alpha, mean)
        raised = xp.maximum(prior.prior_variance, (1 + trend * mean) * floor)
        lift = xp.where(known, raised - prior.prior_variance, 0) * prior.prior_df / prior.df
        prior = prior._replace(variance=prior.variance + lift, prior_variance=raised)
    return QuasiScale(prior, xp.maximum(prior.variance, floor))


def stabilize(counts: Array, mean: Array, variance: Array) -> Array:
    """∫₀ˣ dμ / √v(μ) at each count x, on a scale that is log2 x at the largest ``mean``.

    The trend v passes through the points (``mean``, ``variance``), in ascending order. Below
    them it is proportional to μ, and above them to μ².

    References:
        Anders and Huber (2010).
    """
    xp = namespace()
    # In log μ the integrand is one over the coefficient of variation.
    grid = xp.linspace(xp.log(mean[0]), xp.log(mean[-1]), _STABILIZING_STEPS)
    slope = xp.exp(xp.interp(grid, xp.log(mean), xp.log(mean / xp.sqrt(variance))))
    area = xp.append(0, xp.cumsum(xp.diff(grid) * (slope[1:] + slope[:-1]) / 2))
    logs = xp.log(xp.maximum(counts, mean[0]))
    below = 2 * slope[0] * (xp.sqrt(xp.minimum(counts / mean[0], 1)) - 1)
    inside = xp.interp(logs, grid, area) - area[-1]
    return ((below + inside) / slope[-1] + xp.maximum(logs, grid[-1])) / xp.log(2)
