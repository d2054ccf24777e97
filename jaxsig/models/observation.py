"""What autodiff derives from the log-density of one observation.

Each function takes ``(family, y, eta, trials, ancillary)`` for a single cell of the table;
:func:`over_cells` maps it over samples and responses.
"""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp

from jaxsig.models.families import GAUSSIAN, Family
from jaxsig.numerics.backend import Array
from jaxsig.numerics.elementary import log

_SATURATION = 1e-30


def over_cells(function: Callable, family: Family) -> Callable[..., Any]:
    """Map over (n, p) arrays y, eta and trials, an (m, p) ancillary and further (n, p) arrays."""

    def mapped(y: Array, eta: Array, trials: Array, ancillary: Array, *rest: Array) -> Any:
        over_responses = jax.vmap(functools.partial(function, family), in_axes=-1, out_axes=-1)
        over_samples = jax.vmap(over_responses, in_axes=(0, 0, 0, None) + (0,) * len(rest))
        return over_samples(y, eta, jnp.broadcast_to(trials, y.shape), ancillary, *rest)

    return mapped


def log_likelihood(
    family: Family, y: Array, eta: Array, trials: Array, ancillary: Array, weight: Array
) -> Array:
    """The log-density times the weight; a Gaussian weight is a precision instead, as in ``lm``."""
    kernel = weight * family.kernel(y, eta, trials, ancillary)
    remainder = family.remainder(y, trials, ancillary)
    if family is GAUSSIAN:
        return kernel + (weight > 0) * (remainder + log(jnp.where(weight > 0, weight, 1)) / 2)
    return kernel + weight * remainder


def _derivative(function: Callable[[Array], Array]) -> Callable[[Array], Array]:
    return lambda x: jax.jvp(function, (x,), (jnp.ones_like(x),))[1]


def score_and_curvature(
    family: Family, y: Array, eta: Array, trials: Array, ancillary: Array
) -> tuple[Array, Array]:
    """∂ℓ/∂η and −∂²ℓ/∂η²."""
    score = _derivative(lambda eta: family.kernel(y, eta, trials, ancillary))
    value, slope = jax.jvp(score, (eta,), (jnp.ones_like(eta),))
    return value, -slope


def curvature_at_mean(
    family: Family, y: Array, eta: Array, trials: Array, ancillary: Array
) -> Array:
    """−∂²ℓ/∂η² at y = μ, which is its expectation when the score is linear in y."""
    return score_and_curvature(family, family.mean(eta, trials), eta, trials, ancillary)[1]


def information(family: Family, y: Array, eta: Array, trials: Array, ancillary: Array) -> Array:
    """The Fisher information about η."""
    return curvature_at_mean(family, y, eta, trials, ancillary)


def deviance(family: Family, y: Array, eta: Array, trials: Array, ancillary: Array) -> Array:
    """Twice the log-likelihood that is lost against a mean of y."""
    saturated = family.kernel(y, family.predictor(y, trials, _SATURATION), trials, ancillary)
    return 2 * (saturated - family.kernel(y, eta, trials, ancillary))


def expected_deviance(
    family: Family, y: Array, eta: Array, trials: Array, ancillary: Array
) -> Array:
    """About how much deviance the cell contributes: one, but less where counts are mostly zero.

    The count at the nearer edge of the range enters exactly. The others enter at their mean,
    with a term for their spread that tends to one as they become certain.
    """
    if not family.discrete:
        return jnp.ones_like(y)
    mean = family.mean(eta, trials)
    edge = jnp.where(eta > 0, trials, 0) if family.link == "logit" else jnp.zeros_like(y)
    at_edge = deviance(family, edge, eta, trials, ancillary)
    inside = jnp.maximum(1 - jnp.exp(-at_edge / 2), 1e-6)
    typical = edge + (mean - edge) / inside
    if family.link == "logit":
        typical = jnp.clip(typical, 0, trials)
    spread = inside**3 * (1 - 1 / jnp.maximum(trials, 1) ** 2 if family.link == "logit" else 1)
    elsewhere = deviance(family, typical, eta, trials, ancillary) + spread
    return (1 - inside) * at_edge + inside * elsewhere
