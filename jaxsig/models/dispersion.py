"""Negative binomial dispersions, moderated across genes towards a trend."""

from typing import NamedTuple

import jax.numpy as jnp

from jaxsig.models.families import NEGATIVE_BINOMIAL
from jaxsig.models.hypothesis import split_design
from jaxsig.models.moderation import moderate
from jaxsig.models.nested import fit_nested
from jaxsig.models.problem import per_cell
from jaxsig.numerics.backend import Array, Numeric, compiled, floating, namespace, repeat

FIRST_GUESS = 0.1
_RANGE = (1e-6, 50.0)
_STABILIZING_STEPS = 1000


class ModeratedDispersion(NamedTuple):
    """Each gene's α in μ + αμ², the trend at its mean count, and the weight of that trend."""

    dispersion: Array  # (p,)
    trend: Array  # (p,)
    prior_df: Array  # (p,)


def rescale_dispersion(dispersion: Numeric, scale: Array, mean: Array) -> Array:
    """The α′ with μ + α′μ² = scale · (μ + αμ²) at the mean count μ."""
    return namespace().clip((1 / mean + dispersion) * scale - 1 / mean, *_RANGE)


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


@compiled()
def moderate_dispersion(
    y: Array, design: Array, *, offset: Numeric | None = None, weights: Numeric | None = None
) -> ModeratedDispersion:
    """Dispersions for counts y (n, p) that borrow strength across genes, for ``fit_glm``.

    Genes are fitted at the trend, and their mean deviances s² are moderated against log mean
    count. The prior of s² then corrects the trend, and its posterior gives the gene's own α,
    through μ + α′μ² = s² (μ + αμ²). Outlying genes keep their own value and leave the trend alone.

    References:
        Lund et al. (2012). Ahlmann-Eltze and Huber (2020).
    """
    y = floating(y)
    hypothesis = split_design(design, jnp.eye(design.shape[1])[-1])
    logs = per_cell(offset, 0, y, "offset")
    mean = jnp.mean(y * jnp.exp(logs.mean(axis=0) - logs), axis=0)

    def improve(_: Array, last: ModeratedDispersion) -> ModeratedDispersion:
        fit = fit_nested(
            y, hypothesis, NEGATIVE_BINOMIAL, dispersion=last.trend, offset=offset, weights=weights
        )
        scale = moderate(fit.deviance / fit.df_residual, fit.df_residual, jnp.log(mean))
        return ModeratedDispersion(
            rescale_dispersion(last.trend, scale.variance, mean),
            rescale_dispersion(last.trend, scale.prior_variance, mean),
            scale.prior_df,
        )

    guess = jnp.full_like(mean, FIRST_GUESS)
    return repeat(4, improve, ModeratedDispersion(guess, guess, guess))
