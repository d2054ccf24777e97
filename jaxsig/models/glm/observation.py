"""What autodiff derives from the log-density of one observation.

Each function takes ``(family, y, eta, trials, ancillary)`` for a single cell of the table;
:func:`over_cells` maps it over samples and responses.
"""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax

from jaxsig.models.glm import negative_binomial
from jaxsig.models.glm.families import GAUSSIAN, NEGATIVE_BINOMIAL, Family
from jaxsig.numerics.backend import Array
from jaxsig.numerics.elementary import log

_SATURATION = 1e-30
_NODES = 64
_SATURATING_STEPS = 10

# A fit calls these many times, and nested derivatives are slow to trace.
_traced_once = functools.partial(jax.jit, static_argnums=0, inline=True)


def over_cells(function: Callable, family: Family) -> Callable[..., Any]:
    """Map over (n, p) arrays y, eta and trials, an (m, p) ancillary and further (n, p) arrays."""

    def mapped(y: Array, eta: Array, trials: Array, ancillary: Array, *rest: Array) -> Any:
        over_responses = jax.vmap(functools.partial(function, family), in_axes=-1, out_axes=-1)
        over_samples = jax.vmap(over_responses, in_axes=(0, 0, 0, None) + (0,) * len(rest))
        return over_samples(y, eta, jnp.broadcast_to(trials, y.shape), ancillary, *rest)

    return mapped


def log_constant(family: Family, y: Array, trials: Array, ancillary: Array, weight: Array) -> Array:
    """The weighted terms that are free of η. A Gaussian weight is a precision, as in ``lm``."""
    remainder = family.remainder(y, trials, ancillary)
    if family is GAUSSIAN:
        return (weight > 0) * (remainder + log(jnp.where(weight > 0, weight, 1)) / 2)
    return weight * remainder


def log_likelihood(
    family: Family, y: Array, eta: Array, trials: Array, ancillary: Array, weight: Array
) -> Array:
    """The weighted log-density."""
    kernel = weight * family.kernel(y, eta, trials, ancillary)
    return kernel + log_constant(family, y, trials, ancillary, weight)


def _derivative(function: Callable[[Array], Array]) -> Callable[[Array], Array]:
    return lambda x: jax.jvp(function, (x,), (jnp.ones_like(x),))[1]


@_traced_once
def score_and_curvature(
    family: Family, y: Array, eta: Array, trials: Array, ancillary: Array
) -> tuple[Array, Array]:
    """∂ℓ/∂η and −∂²ℓ/∂η²."""
    if family is NEGATIVE_BINOMIAL:
        return negative_binomial.derivatives(y, eta, ancillary[0])[:2]
    score = _derivative(lambda eta: family.kernel(y, eta, trials, ancillary))
    value, slope = jax.jvp(score, (eta,), (jnp.ones_like(eta),))
    return value, -slope


@_traced_once
def curvature_at_mean(
    family: Family, y: Array, eta: Array, trials: Array, ancillary: Array
) -> Array:
    """−∂²ℓ/∂η² at y = μ, which is its expectation when the score is linear in y."""
    if family is NEGATIVE_BINOMIAL:
        return negative_binomial.derivatives(y, eta, ancillary[0])[2]
    mean = family.mean(eta, trials)
    mean = jnp.maximum(mean, 1) if family.zero_mass else mean  # zeros have another formula
    return score_and_curvature(family, mean, eta, trials, ancillary)[1]


def derivatives(
    family: Family, y: Array, eta: Array, trials: Array, ancillary: Array
) -> tuple[Array, Array, Array]:
    """Both of those. Inside a ``scan``, two calls would not share their work."""
    if family is NEGATIVE_BINOMIAL:
        return negative_binomial.derivatives(y, eta, ancillary[0])
    cell = family, y, eta, trials, ancillary
    return *score_and_curvature(*cell), curvature_at_mean(*cell)


def _nodes(family: Family, eta: Array, trials: Array, curvature: Array) -> Callable:
    """Points and widths that cover y's range: dense at the mean, and sparse far out."""
    mean, slope = jax.jvp(lambda eta: family.mean(eta, trials), (eta,), (jnp.ones_like(eta),))
    spread = slope / jnp.sqrt(jnp.abs(curvature) + 1e-30)

    def continuous(index: Array) -> tuple[Array, Array]:
        t = 16 * (index + 0.5) / _NODES - 8
        return mean + spread * jnp.sinh(t), jnp.cosh(t)

    def edge(index: Array) -> Array:
        value = jnp.round(mean + jnp.maximum(spread, 0.5) * jnp.sinh(8 * index / _NODES - 4))
        if family.link == "log":
            return jnp.maximum(value, 0)
        return jnp.clip(jnp.where(trials < _NODES, index, value), 0, jnp.floor(trials) + 1)

    def runs_of_integers(index: Array) -> tuple[Array, Array]:
        first, width = edge(index), edge(index + 1) - edge(index)
        return lax.stop_gradient((jnp.where(width > 0, first + (width - 1) / 2, 0), width))

    return runs_of_integers if family.discrete else continuous


def information(family: Family, y: Array, eta: Array, trials: Array, ancillary: Array) -> Array:
    """The Fisher information E[(∂ℓ/∂η)²]: in closed form, or else by quadrature over y."""
    curvature = curvature_at_mean(family, y, eta, trials, ancillary)
    if family.exponential:
        return curvature
    if family.zero_mass:  # given which cells are zero, as those may say nothing of η
        score = score_and_curvature(family, y, eta, trials, ancillary)[0]
        return jnp.where(y > 0, jnp.abs(curvature), jnp.minimum(jnp.abs(score), jnp.abs(curvature)))
    node = _nodes(family, eta, trials, curvature)

    def log_density(y: Array, eta: Array) -> Array:
        return log_likelihood(family, y, eta, trials, ancillary, jnp.ones_like(y))

    peak = lax.stop_gradient(log_density(family.mean(eta, trials), eta))

    @jax.checkpoint
    def add(sums: Array, index: Array) -> tuple[Array, None]:
        point, width = node(index)
        value, score = jax.jvp(lambda eta: log_density(point, eta), (eta,), (jnp.ones_like(eta),))
        return sums + width * jnp.exp(value - peak) * jnp.stack([1, score**2]), None

    (mass, moment), _ = lax.scan(add, jnp.zeros(2, eta.dtype), jnp.arange(_NODES, dtype=eta.dtype))
    return moment / mass


def _saturated(family: Family, y: Array, trials: Array, ancillary: Array) -> Array:
    """The η at which one observation is likeliest."""
    if not family.zero_mass:
        return family.predictor(y, trials, _SATURATION)

    # A count that cannot be zero has a mean above exp(η), so the peak has to be looked for.
    def climb(_: Array, eta: Array) -> Array:
        score, curvature = score_and_curvature(family, y, eta, trials, ancillary)
        step = score / (jnp.maximum(curvature, jnp.abs(score)) + 1e-20)
        return eta + jnp.where(y > 0, step, 0)

    y, trials, ancillary = lax.stop_gradient((y, trials, ancillary))
    start = family.predictor(y, trials, float(jnp.finfo(y.dtype).eps) ** 0.5)
    return lax.fori_loop(0, _SATURATING_STEPS, climb, start)


@_traced_once
def deviance(family: Family, y: Array, eta: Array, trials: Array, ancillary: Array) -> Array:
    """Twice the log-likelihood that is lost against the best η for this observation."""
    if family is NEGATIVE_BINOMIAL:
        return negative_binomial.deviance(y, eta, ancillary[0])
    saturated = family.kernel(y, _saturated(family, y, trials, ancillary), trials, ancillary)
    return 2 * (saturated - family.kernel(y, eta, trials, ancillary))


def _misfit_of_zero(family: Family, y: Array, eta: Array, trials: Array, ancillary: Array) -> Array:
    """Pearson's square, which vanishes for a zero that the extra mass explains."""
    score = score_and_curvature(family, y, eta, trials, ancillary)[0]
    return score**2 / (jnp.abs(curvature_at_mean(family, y, eta, trials, ancillary)) + 1e-30)


def misfit(family: Family, y: Array, eta: Array, trials: Array, ancillary: Array) -> Array:
    """The part of the deviance that bears on η: what scales and residuals are made of."""
    cell = family, y, eta, trials, ancillary
    if family.zero_mass:
        return jnp.where(y > 0, deviance(*cell), _misfit_of_zero(*cell))
    return deviance(*cell)


def expected_deviance(
    family: Family, y: Array, eta: Array, trials: Array, ancillary: Array
) -> Array:
    """About how much misfit the cell contributes: one, but less where counts are mostly zero.

    The count at the nearer edge of the range enters exactly. The others enter at their mean,
    with a term for their spread that tends to one as they become certain.
    """
    if not family.discrete:
        return jnp.ones_like(y)
    mean = family.mean(eta, trials)
    if family.zero_mass:  # given which cells are zero
        inside = jnp.maximum(-jnp.expm1(-mean), 1e-6)
        positive = deviance(family, jnp.maximum(mean / inside, 1), eta, trials, ancillary)
        zero = _misfit_of_zero(family, y, eta, trials, ancillary)
        return jnp.where(y > 0, positive + inside**3, zero)
    edge = jnp.where(eta > 0, trials, 0) if family.link == "logit" else jnp.zeros_like(y)
    at_edge = deviance(family, edge, eta, trials, ancillary)
    inside = jnp.maximum(1 - jnp.exp(-at_edge / 2), 1e-6)
    typical = edge + (mean - edge) / inside
    if family.link == "logit":
        typical = jnp.clip(typical, 0, trials)
    spread = inside**3 * (1 - 1 / jnp.maximum(trials, 1) ** 2 if family.link == "logit" else 1)
    elsewhere = deviance(family, typical, eta, trials, ancillary) + spread
    return (1 - inside) * at_edge + inside * elsewhere
