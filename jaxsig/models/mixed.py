"""Generalised linear models with a random intercept for each group."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxsig.errors import InputError
from jaxsig.models.glm import observation, solver
from jaxsig.models.glm.families import GAUSSIAN, Family, as_family
from jaxsig.models.glm.fit import begin, in_design_units, orthonormalize
from jaxsig.models.glm.observation import over_cells
from jaxsig.models.glm.problem import Problem, Status, check_shapes, mark, pose, unless_failed
from jaxsig.numerics import lapack, newton
from jaxsig.numerics.backend import Array, Numeric, compiled, floating, is_traced
from jaxsig.numerics.elementary import log
from jaxsig.numerics.implicit import implicit_root
from jaxsig.numerics.linalg import matmul, total

_BATCH, _NODES = 64, 7
_STAGES = (5, 5, 100)  # Newton steps; the first stage settles three responses in four
_LEAST_START = 0.2  # of the whole spread: at zero, the gradient of a standard deviation vanishes


class GLMMFit(NamedTuple):
    """The fits of p responses. ``wald`` takes it as it takes a ``GLMFit``."""

    coef: Array  # (p, k)
    cov: Array  # (p, k, k), from the observed information of all parameters
    group_variance: Array  # (p,)
    status: Array  # (p,)
    dispersion: Array  # (p,)
    ancillary: Array  # (p, m)
    log_likelihood: Array  # (p,)


class _Model(NamedTuple):
    family: Family
    groups: int
    nodes: int
    # Newton steps from a mode. Two carry its first three derivatives, and one the gradient's.
    mode_steps: int = 2


class _Responses(NamedTuple):
    """Some responses, on the last axis. Their parameters (q, p) are in multiples of ``units``."""

    y: Array
    offset: Array
    weights: Array
    trials: Array
    units: Array
    basis: Array
    group: Array


def _unpack(family: Family, params: Array, units: Array) -> tuple[Array, Array, Array]:
    """Coefficients, σ, ancillaries. Squares make σ² = 0 and the Poisson limit ordinary points."""
    size = len(params) - 1 - len(family.ancillary)
    params = params * units
    lowest = jnp.exp(solver.log_bounds(family, params.dtype)[0])
    return params[:size], params[size], lowest + params[size + 1 :] ** 2


def _log_likelihood(model: _Model, params: Array, data: _Responses) -> Array:
    """Σ log ∫ Π f(y | η + σu) φ(u) du over the groups, with nodes about each integrand's mode."""
    family = model.family
    coef, sigma, ancillary = _unpack(family, params, data.units)
    eta = matmul(data.basis, coef) + data.offset

    of_groups = functools.partial(
        jax.ops.segment_sum, segment_ids=data.group, num_segments=model.groups
    )

    def slope_and_curvature(u: Array, inputs: tuple) -> tuple[Array, Array]:
        eta, sigma, ancillary, data = inputs
        cells = data.y, eta + (sigma * u)[data.group], data.trials, ancillary
        terms = over_cells(observation.score_and_curvature, family)(*cells)
        score, curvature = (of_groups(data.weights * each) for each in terms)
        return sigma * score - u, 1 + sigma**2 * jnp.abs(curvature)

    def propose(u: Array, _: Array) -> tuple[Array, Array]:
        slope, curvature = slope_and_curvature(u.reshape(model.groups, -1), fixed)
        reach = 2 / jnp.abs(fixed[1]) if family.discrete else jnp.inf
        return slope.reshape(u.shape), jnp.clip(slope / curvature, -reach, reach).reshape(u.shape)

    inputs = (eta, sigma, ancillary, data)
    fixed, zeros = lax.stop_gradient(inputs), jnp.zeros((1, model.groups * len(sigma)), eta.dtype)
    tolerance = jnp.finfo(eta.dtype).eps ** 0.5
    found = newton.ascend(propose, zeros, skip=zeros[0] > 0, tolerance=tolerance, max_iter=60)
    mode = found.params.reshape(model.groups, -1)
    for _ in range(model.mode_steps):
        mode += jnp.divide(*slope_and_curvature(mode, inputs))
    spread = 1 / jnp.sqrt(slope_and_curvature(mode, inputs)[1])

    def at_each_node(values: Array) -> Array:  # side by side, which XLA runs faster than a vmap
        return jnp.tile(values, model.nodes)

    points, mass = np.polynomial.hermite_e.hermegauss(model.nodes)
    z, log_mass = (
        jnp.asarray(each, eta.dtype).repeat(len(sigma))
        for each in (points, np.log(mass / mass.sum()) + points**2 / 2)
    )
    u = at_each_node(mode) + at_each_node(spread) * z
    shifted = at_each_node(eta) + (at_each_node(sigma) * u)[data.group]
    y, trials, own, weights = map(at_each_node, (data.y, data.trials, ancillary, data.weights))
    terms = over_cells(Family.kernel, family)(y, shifted, trials, own)
    values = of_groups(weights * terms) - u**2 / 2 + log_mass
    integrals = jax.nn.logsumexp(values.reshape(model.groups, model.nodes, -1), axis=1)

    def constant(family: Family, y: Array, _: Array, *rest: Array) -> Array:
        return observation.log_constant(family, y, *rest)

    constants = over_cells(constant, family)(data.y, data.y, data.trials, ancillary, data.weights)
    return total(integrals + log(spread)) + total(constants)


def _value_and_score(model: _Model, params: Array, data: _Responses) -> tuple[Array, Array]:
    """(p,) and (q, p). Responses are independent, so one backward pass serves them all."""
    value, pull_back = jax.vjp(lambda params: _log_likelihood(model, params, data), params)
    return value, pull_back(jnp.ones_like(value))[0]


def _score(model: _Model, params: Array, data: _Responses) -> Array:
    return _value_and_score(model, params, data)[1]


def _second_order(model: _Model, params: Array, data: _Responses) -> tuple[Array, Array, Array]:
    """The value, the gradient, and the observed information (p, q, q)."""
    (value, slope), linear = jax.linearize(lambda at: _value_and_score(model, at, data), params)

    def along(direction: Array) -> Array:
        return linear(jnp.broadcast_to(direction[:, None], params.shape))[1]

    return value, slope, -lax.map(along, jnp.eye(len(params), dtype=params.dtype)).T


def _in_batches(
    function: Callable[..., tuple[Array, ...]], order: Array, data: _Responses, *arrays: Array
) -> list[Array]:
    """``function(data, *arrays)`` for a few responses at a time, which are taken in this order."""
    count, batch = len(order), min(_BATCH, len(order))
    index = order[jnp.minimum(jnp.arange(count + -count % batch), count - 1)]

    def of_batch(some: Array) -> tuple[Array, ...]:
        own = _Responses._make([*(each[:, some] for each in data[:5]), *data[5:]])
        return function(own, *(each[..., some] for each in arrays))

    return [
        jnp.moveaxis(each, 0, -2).reshape(*each.shape[1:-1], len(index))[..., jnp.argsort(order)]
        for each in lax.map(of_batch, index.reshape(-1, batch))
    ]


def _maximize(model: _Model, start: Array, skip: Array, data: _Responses) -> newton.Solution:
    """A batch waits for its slowest response, so after each stage the slow ones are gathered."""
    searching = model._replace(mode_steps=1)

    def stage(state: tuple[Array, Array], max_iter: Array) -> tuple[tuple[Array, Array], None]:
        def climb(data: _Responses, start: Array, done: Array) -> tuple[Array, Array]:
            def propose(params: Array, _: Array) -> tuple[Array, ...]:
                value, slope, information = _second_order(searching, params, data)
                return slope, jax.vmap(newton.saddle_free_step)(slope.T, information).T, value

            tolerance = jnp.finfo(start.dtype).eps ** 0.7
            found = newton.ascend(propose, start, skip=done, tolerance=tolerance, max_iter=max_iter)
            return found.params, found.converged | done

        params, done = _in_batches(climb, jnp.argsort(state[1]), data, *state)
        return (params, done), None

    (params, done), _ = lax.scan(stage, (start, skip), jnp.array(_STAGES))
    return newton.Solution(params, done & ~skip)


def _at_maximum(
    model: _Model, data: _Responses, params: Array, converged: Array, skip: Array
) -> tuple[Array, ...]:
    """The parameters with their derivatives, the coefficients' covariance, and the value."""
    free = jnp.broadcast_to(converged, params.shape)
    params = implicit_root(functools.partial(_score, model), params, free, data)
    value, _, information = _second_order(model, params, data)
    identity = jnp.eye(len(params), dtype=params.dtype)
    information = jnp.where(skip[:, None, None], identity, information)

    size = data.basis.shape[1]
    if model.family is GAUSSIAN:  # orthogonal in expectation, which gives the usual (XᵀV⁻¹X)⁻¹
        information = information[:, :size, :size]
    # The ridge matters only where a variance is not identified, and then leaves it out.
    ridge = 1e-9 * jnp.diag(jnp.arange(information.shape[1]) >= size).astype(params.dtype)
    cov = lapack.inv(information + ridge)[:, :size, :size].T * data.units[0] ** 2
    return *_unpack(model.family, params, data.units), cov, value


def _start_values(
    model: _Model, problem: Problem, group: Array, fixed: solver.Estimate
) -> tuple[Array, Array]:
    """Parameters (q, p) from an analysis of variance on the scale of the link, and their units.

    In those, every parameter is of order one, and a step of one is a long step.
    """
    family, present = model.family, (problem.weights > 0).astype(problem.y.dtype)
    linked = family.predictor(problem.y, problem.trials, 0.5)
    residuals = present * (linked - solver.predict(problem, fixed.coef))
    sizes, count = jax.ops.segment_sum(present, group, model.groups), jnp.maximum(total(present), 1)
    means = jax.ops.segment_sum(residuals, group, model.groups) / jnp.maximum(sizes, 1)
    seen = total(jnp.minimum(sizes, 1))
    residuals = present * (residuals - means[group])
    within = total(residuals**2) / jnp.maximum(count - seen, 1)
    means -= total(sizes * means) / count
    between = (total(sizes * means**2) - seen * within) / count
    spread = jnp.sqrt(jnp.maximum(between, 0) + within + 1e-3 * family.discrete)
    spread = jnp.where(spread > 0, spread, 1)
    sigma = jnp.maximum(jnp.sqrt(jnp.maximum(between, 0)), _LEAST_START * spread)

    beyond_counting = within
    if family.link == "log":
        beyond_counting = within - total(present / (problem.y + 1)) / count
    variance = jnp.maximum(beyond_counting, (_LEAST_START * spread) ** 2)
    roots = jnp.sqrt(solver.start_ancillary(family, variance))
    unit = jnp.ones_like(spread) if family.discrete else spread
    units = jnp.vstack([jnp.full_like(fixed.coef, len(group) ** 0.5) * unit, spread, roots])
    return jnp.vstack([fixed.coef, sigma, roots]) / units, units


def fit_glmm(
    y: Array,
    design: Array,
    groups: Array,
    family: str | Family,
    *,
    offset: Numeric | None = None,
    weights: Numeric | None = None,
    trials: Numeric | None = None,
    nodes: int = _NODES,
) -> GLMMFit:
    """Fit g(E yᵢⱼ) = xᵢᵀβⱼ + offsetᵢⱼ + b_group(i),j with b ~ N(0, σⱼ²), by maximum likelihood.

    ``groups`` (n,) holds any labels, or integers under ``jit``. The integral over
    b is by adaptive Gauss–Hermite quadrature; one node is Laplace's approximation. The other
    arguments are as in ``fit_glm``.

    Returns:
        A ``GLMMFit``: ``coef`` (p, k), ``cov`` (p, k, k), ``ancillary`` (p, m), and vectors (p,).

    Examples:
        >>> y, groups = jnp.array([[1.0], [3.0], [7.0], [9.0]]), np.array([0, 0, 1, 1])
        >>> fit = models.fit_glmm(y, jnp.ones((4, 1)), groups, "gaussian")
        >>> print(fit.coef.round(3), fit.group_variance.round(3))
        [[5.]] [8.]

    References:
        Qiu, Chen and Nettleton (2018), section 8. Liu and Pierce (1994).
    """
    family = as_family(family)
    if np.shape(groups) != np.shape(y)[:1] or not 1 <= nodes <= 100:
        raise InputError("`groups` needs one label for each sample, and `nodes` must be 1 to 100.")
    count = len(groups)
    if is_traced(groups):
        groups = jnp.unique(groups, return_inverse=True, size=count)[1]
    else:
        labels, groups = np.unique(np.asarray(groups), return_inverse=True)
        count = len(labels)
    return fit_numbered_groups(y, design, groups, count, family, offset, weights, trials, nodes)


@compiled("count", "family", "nodes")
def fit_numbered_groups(
    y: Array,
    design: Array,
    group: Array,
    count: int,
    family: Family,
    offset: Numeric | None = None,
    weights: Numeric | None = None,
    trials: Numeric | None = None,
    nodes: int = _NODES,
) -> GLMMFit:
    """``fit_glmm`` for groups that are numbered below ``count``, which alone is compiled for."""
    model = _Model(family, count, 1 if family is GAUSSIAN else nodes)  # for which Laplace is exact
    y = floating(y)
    check_shapes(y, design)
    basis, to_design, aliased = orthonormalize(design.astype(y.dtype))
    problem, status = pose(y, basis, family, offset, weights, trials)
    start = begin(problem, family, mark(status, aliased, Status.UNIDENTIFIED), None)

    first, units = lax.stop_gradient(_start_values(model, problem, group, start))

    nudged = solver.off_the_edge(problem, family, start.ancillary).y
    skip = start.status >= Status.CONSTANT
    data = _Responses(nudged, problem.offset, problem.weights, problem.trials, units, basis, group)
    params, converged = _maximize(model, first, skip, lax.stop_gradient(data))
    coef, sigma, ancillary, cov, value = _in_batches(
        functools.partial(_at_maximum, model), jnp.arange(len(skip)), data, params, converged, skip
    )

    status = mark(start.status, ~converged, Status.NOT_CONVERGED)
    status = solver.precision(problem, family, solver.Estimate(coef, ancillary, status)).status
    (coef, cov), ancillary = in_design_units(to_design, coef, cov), ancillary.T
    dispersion = ancillary[:, 0] if family.ancillary else jnp.zeros_like(sigma)
    coef, cov, variance, dispersion, ancillary, value = (
        unless_failed(status, each) for each in (coef, cov, sigma**2, dispersion, ancillary, value)
    )
    return GLMMFit(coef, cov, variance, status, dispersion, ancillary, value)
