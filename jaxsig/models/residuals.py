"""Residuals that have about one variance in every sample."""

import jax.numpy as jnp

from jaxsig.models import observation, solver
from jaxsig.models.count_residuals import count_residuals
from jaxsig.models.extremes import root
from jaxsig.models.families import NEGATIVE_BINOMIAL, Family
from jaxsig.models.observation import curvature_at_mean, over_cells
from jaxsig.models.problem import Problem
from jaxsig.numerics.backend import Array, Numeric, namespace
from jaxsig.numerics.linalg import total


def root_deviances(problem: Problem, family: Family, eta: Array, dispersion: Numeric) -> Array:
    """The signed roots (n, p) of the weighted unit deviances."""
    ancillary, _ = solver.given_ancillary(problem, family, dispersion)
    cells = problem.y, eta, problem.trials, ancillary
    squares = problem.weights * over_cells(observation.misfit, family)(*cells)
    sign = jnp.sign(over_cells(observation.score_and_curvature, family)(*cells)[0])
    return sign * root(squares)


def _alpha_of(family: Family, ancillary: Array) -> Array:
    if family is NEGATIVE_BINOMIAL:
        return ancillary[:, 0]
    ones = jnp.ones_like(ancillary.T, shape=(1, len(ancillary)))
    # At a mean of one, the information is 1 / (1 + α).
    information = over_cells(curvature_at_mean, family)(ones, 0 * ones, ones, ancillary.T)[0]
    return jnp.maximum(1 / information - 1, 0)


def standard_residuals(problem: Problem, family: Family, eta: Array, ancillary: Array) -> Array:
    """Signed root deviances (n, p), which for counts are centred and scaled.

    What a zero means at each depth depends on α. So a gene that varies more than the trend is
    centred at its own α, and then brought back to the size that it had at the trend's.
    """
    if not family.negative_binomial:
        return root_deviances(problem, family, eta, ancillary)
    mean, alpha = jnp.maximum(jnp.exp(eta), 1e-6), _alpha_of(family, ancillary).astype(eta.dtype)
    weights, count = problem.weights, jnp.maximum(total(1.0 * (problem.weights > 0)), 1)
    squares = total(count_residuals(problem.y, mean, alpha, weights) ** 2)
    scale = jnp.maximum(squares / jnp.maximum(total(weights), 1e-30), 1)
    counting = count / total((weights > 0) * mean + 1e-30)
    own = count_residuals(problem.y, mean, (counting + alpha) * scale - counting, weights)
    return own * root(squares / jnp.maximum(total(own**2), 1e-30))


def tied_share(problem: Problem, family: Family) -> Array:
    """The share (p,) of a discrete response's samples that are zero, or that are all successes."""
    present = (problem.weights > 0).astype(problem.y.dtype)
    ends = (0, problem.trials) if family.link == "logit" else (0,)
    tied = jnp.stack([total(present * (problem.y == end)) for end in ends]).max(axis=0)
    return family.discrete * tied / jnp.maximum(total(present), 1)


def informative(residuals: Array) -> Array:
    """Which cells (n, p) say anything: not those fitted exactly, as when a partner is missing."""
    size = jnp.abs(residuals)
    return size > jnp.finfo(size.dtype).eps ** 0.5 * size.max(axis=0)


def precision_of(information: Array) -> Array:
    """Each sample's information (n,), from that of its cells (n, genes), with a mean of one."""
    xp = namespace()
    whole = information.sum(axis=0)
    shares = information / xp.where(whole > 0, whole, 1)
    shares = xp.where(shares > 0, xp.sqrt(xp.where(shares > 0, shares, 1)), 0).mean(axis=1) ** 2
    return xp.where(shares.any(), shares / xp.where(shares.any(), shares.mean(), 1), 1)
