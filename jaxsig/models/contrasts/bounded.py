"""Effects on which each sample has a bounded influence, and their sandwich covariance.

References:
    Huber (1964). Cantoni and Ronchetti (2001), for generalised linear models.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax

from jaxsig.models.glm import observation, solver
from jaxsig.models.glm.families import Family
from jaxsig.models.glm.fit import in_design_units
from jaxsig.models.glm.hypothesis import Hypothesis
from jaxsig.models.glm.nested import anchored
from jaxsig.models.glm.observation import over_cells
from jaxsig.models.glm.problem import Problem, Status, pose, unless_failed
from jaxsig.models.residuals.extremes import limited_variance, root
from jaxsig.models.variance.moderation import moderate
from jaxsig.numerics import blocked
from jaxsig.numerics.backend import Array, Numeric, namespace
from jaxsig.numerics.linalg import total

_STEPS = 8  # each takes up to a factor of e off a mean that a few huge counts had raised
_LEAST_SLOPE = 0.01  # of a limited cell, so that a group of them leaves the covariance finite
_EMPTY = 1e-3  # the information, in reads, under which a cell is taken to lie in a group of zeros


class BoundedFit(NamedTuple):
    """For p responses; NaN for one that has no fit."""

    effect: Array  # (p, d)
    cov: Array  # (p, d, d), to be multiplied by the scale
    scale: Array  # (p,), not yet moderated
    df: Array  # (p,), of the scale
    beyond: Array  # (p,), the share of the reads, or else of the residuals, beyond the limits


class _Scores(NamedTuple):
    """The cells' scores √I e, which unlike the Pearson residuals e need no division."""

    plain: Array
    limited: Array
    information: Array
    curvature: Array
    scale: Array  # (p,), for the next step's limit


def _per_information(squares: Array, information: Array) -> Array:
    return jnp.where(information > 0, squares, 0) / jnp.where(information > 0, information, 1)


def _limit(
    problem: Problem,
    family: Family,
    estimate: solver.Estimate,
    scale: Array,
    limit: Numeric,
    df: Array,
) -> _Scores:
    """Counts are limited on the scale of their square roots, so one read is never an extreme."""
    cells = problem.y, solver.predict(problem, estimate.coef), problem.trials, estimate.ancillary
    found = over_cells(observation.derivatives, family)(*cells)
    score, curvature, information = (problem.weights * each for each in found)
    deviation, reach = root(information), limit * jnp.sqrt(scale)
    if family.discrete:
        squares = 4 * (root(information + jnp.abs(score)) - deviation) ** 2
        bound = reach * deviation + reach**2 / 4
    else:
        squares, bound = _per_information(score**2, information), reach * deviation
    scale = total(jnp.minimum(squares, reach**2)) / (df * limited_variance(limit))
    limited = jnp.clip(score, -bound, bound)
    return _Scores(score, limited, information, curvature, scale)


def fit_bounded(
    y: Array,
    hypothesis: Hypothesis,
    coef: Array,
    family: Family,
    *,
    limit: Numeric,
    typical: Array,
    dispersion: Numeric,
    offset: Numeric | None = None,
    weights: Numeric | None = None,
    trials: Numeric | None = None,
    gaps: bool = False,
) -> BoundedFit:
    """Solve Σᵢ xᵢ √Iᵢ ψ(eᵢ) = 0, from the GLM's ``coef`` (p, k) in the hypothesis's columns.

    I is the information, e are Pearson residuals, and ψ cuts them at ``limit`` robust standard
    deviations, which are never taken below the root of the ``typical`` variance (p,). A response
    with no residual beyond that keeps the GLM's estimate. The covariance is (XᵀIX)⁻¹ times
    Σψ² / (df m²), where m is the slope of the equation over that of the GLM's.
    """
    given, status = pose(y, blocked.joined(*hypothesis[:2]), family, offset, weights, trials)
    problem, failed = anchored(given) if gaps else given, jnp.isnan(coef[:, 0] + typical)
    basis, typical = problem.basis, jnp.where(failed, 1, typical).astype(problem.y.dtype)
    ancillary, _ = solver.given_ancillary(problem, family, dispersion)
    columns = basis.shape[1]
    df = jnp.maximum(total((given.weights > 0).astype(typical.dtype)) - columns, 1)
    empty = _EMPTY * problem.weights * family.discrete

    def scores_at(coef: Array, scale: Array) -> _Scores:
        estimate = solver.Estimate(coef, ancillary, status)
        return _limit(problem, family, estimate, jnp.maximum(scale, typical), limit, df)

    def improve(_: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        found = scores_at(*state)
        pull = blocked.project(basis, found.limited)
        # The ridge holds a group of zeros where the GLM left it.
        return state[0] + solve(found.information + empty, pull), found.scale

    start = jnp.where(failed, 0, coef.T).astype(typical.dtype)
    first = scores_at(start, typical)
    solve, leverage = blocked.solver_near(basis, first.information + empty)
    wide = total(_per_information(first.plain**2, first.information)) / df
    coef, scale = lax.fori_loop(0, _STEPS, improve, (start, wide))

    found = scores_at(coef, scale)
    size = hypothesis.tested.shape[1]
    cov = blocked.last_covariance(basis, found.information, size)
    counted = given.weights > 0
    in_use = found.information / jnp.where(counted, found.information + empty, 1)
    df = total(jnp.where(counted, in_use * (1 - leverage), 0))
    inside = jnp.where(found.limited == found.plain, found.curvature, 0)
    inside = jnp.maximum(inside, _LEAST_SLOPE * found.information)
    slope = jnp.trace(cov) / jnp.trace(blocked.last_covariance(basis, inside, size))
    variance = _per_information(counted.astype(df.dtype), found.information)
    scale = total(variance * found.limited**2) / jnp.maximum(df * slope**2, 1e-6)

    if family.link == "log":
        mean = jnp.exp(solver.predict(problem, coef))
        excess = mean * variance * jnp.maximum(found.plain - found.limited, 0)
        beyond = total(excess) / jnp.maximum(total(given.y), 1e-6)
    else:
        excess, whole = (
            total(root(variance) * jnp.abs(each))
            for each in (found.plain - found.limited, found.plain)
        )
        beyond = excess / jnp.maximum(whole, 1e-30)
    to_effect = hypothesis.to_effect.astype(cov.dtype)
    effect, cov = in_design_units(to_effect, coef[-size:], cov)
    status = jnp.where(failed, Status.INVALID, status)
    return BoundedFit._make(unless_failed(status, e) for e in (effect, cov, scale, df, beyond))


def moderated_scale(fit: BoundedFit, covariate: Array, least: Numeric) -> tuple[Array, Array]:
    """What the covariance is multiplied by, and its df, each (p,)."""
    prior = moderate(fit.scale, fit.df, covariate)
    return namespace().maximum(prior.variance, least), prior.df
