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


class ModeratedDispersion(NamedTuple):
    """Each gene's α in μ + αμ², the trend at its mean count, and the weight of that trend."""

    dispersion: Array  # (p,)
    trend: Array  # (p,)
    prior_df: Array  # (p,)


def rescale_dispersion(dispersion: Numeric, scale: Array, mean: Array) -> Array:
    """The α′ with μ + α′μ² = scale · (μ + αμ²) at the mean count μ."""
    return namespace().clip((1 / mean + dispersion) * scale - 1 / mean, *_RANGE)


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
