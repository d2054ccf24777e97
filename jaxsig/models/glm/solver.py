"""The one GLM fitter: derivatives of a single observation, chained through the design.

Responses lie on the last axis. Coefficients are those of the orthonormal basis, and ancillary
parameters take their step, on the log scale, in the same iteration.
"""

import functools
from typing import Literal, NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
from jax import lax

from jaxsig.errors import InputError
from jaxsig.models.glm import observation
from jaxsig.models.glm.families import Family
from jaxsig.models.glm.observation import over_cells
from jaxsig.models.glm.problem import Problem, Status, mark
from jaxsig.numerics import blocked, linalg, newton
from jaxsig.numerics.backend import Array, Numeric
from jaxsig.numerics.elementary import log
from jaxsig.numerics.implicit import implicit_root, structured_root

Method: TypeAlias = Literal["fixed", "ml", "cox_reid"]

_LONGEST_STEP = 3.0  # in the linear predictor, or in the logarithm of an ancillary parameter
_CRAWLING, _STRIDE = 8, 1.25  # iterations, after which that length grows by this factor each time
_PATIENCE = 60  # iterations; ancillaries that settle at all have done so by then
_NO_COUNT = 1e-3  # a fitted mean


class Estimate(NamedTuple):
    """Coefficients (k, p), ancillary parameters (m, p) and status (p,)."""

    coef: Array
    ancillary: Array
    status: Array


class Precision(NamedTuple):
    """The inverse Fisher information (k, k, p), the leverages (n, p) and the status (p,)."""

    cov: Array
    leverage: Array
    status: Array


def predict(problem: Problem, coef: Array) -> Array:
    """The linear predictor (n, p)."""
    return blocked.times(problem.basis, coef) + problem.offset


def start_values(problem: Problem, family: Family) -> tuple[Array, Array]:
    """Least squares on the scale of the link: the coefficients and the residual variance."""
    present = problem.weights > 0
    size = linalg.total(present.astype(problem.y.dtype))
    linked = family.predictor(problem.y, problem.trials, 0.5) - problem.offset
    average = linalg.total(jnp.where(present, linked, 0)) / jnp.maximum(size, 1)
    linked = jnp.where(present, linked, average)
    coef = blocked.project(problem.basis, linked)
    residuals = linked - blocked.times(problem.basis, coef)
    variance = linalg.total(problem.weights * residuals**2) / jnp.maximum(size - len(coef), 1)
    if family.link == "log":  # a mean of logarithms is low by half the variance beyond Poisson's
        poisson = 1 / (linalg.total(problem.y) / jnp.maximum(size, 1) + 0.5)
        coef += (
            blocked.project(problem.basis, jnp.ones_like(linked[:, :1]))
            * jnp.clip(variance - poisson, 0, 1)
            / 2
        )
    return coef, variance


def start_ancillary(family: Family, variance: Array) -> Array:
    """Each ancillary parameter's own start value (m, p), within its bounds."""
    variance = jnp.where(variance > 0, variance, 1)
    rows = [
        jnp.clip(start(variance) if callable(start) else jnp.full_like(variance, start), low, high)
        for _, start, low, high in family.ancillary
    ]
    return jnp.stack(rows) if rows else jnp.zeros((0, len(variance)), variance.dtype)


def log_bounds(family: Family, dtype: jnp.dtype) -> tuple[Array, Array]:
    """The range (m, 1) of the logarithms of the ancillary parameters."""
    # Nearer to the Poisson limit than this, the score of a dispersion is all rounding.
    resolvable = jnp.finfo(dtype).eps ** 0.6 if family.discrete else 0
    low = jnp.array([max(each.low, resolvable) for each in family.ancillary], dtype)
    high = jnp.array([each.high for each in family.ancillary], dtype)
    return jnp.log(low)[:, None], jnp.log(high)[:, None]


def _inside_bounds(family: Family, logs: Array) -> Array:
    low, high = log_bounds(family, logs.dtype)
    return (logs > low + 1e-5) & (logs < high - 1e-5)


def given_ancillary(problem: Problem, family: Family, known: Numeric) -> tuple[Array, Array]:
    """Known values as (m, p), no lower than their bounds, and which responses' are allowed."""
    shape, dtype = (problem.y.shape[1], len(family.ancillary)), problem.y.dtype
    values = jnp.asarray(known if family.ancillary else 1, dtype)
    values = values[:, None] if values.ndim == 1 else values
    if values.ndim and values.shape not in (shape, (1, shape[1])):
        raise InputError(
            f"`dispersion` has shape {jnp.shape(known)}, but there are {shape[0]} responses "
            f"with {shape[1]} ancillary parameter(s) each."
        )
    values = jnp.broadcast_to(values, shape).T
    allowed = jnp.isfinite(values) & ((values >= 0) if family.discrete else (values > 0))
    lowest = jnp.exp(log_bounds(family, dtype)[0])
    values = jnp.where(allowed, jnp.where(values < lowest, lowest, values), 1)
    return values, jnp.all(allowed, axis=0)


def _nudge(problem: Problem, family: Family, ancillary: Array) -> Array:
    """How far (p,) counts are moved off the edge of their range.

    This gives a group of zeros a finite maximum, at weights that are still above rounding.
    """
    y, trials = (linalg.total(each)[None] / len(each) for each in (problem.y, problem.trials))
    eta = family.predictor(y, trials, 0.5)
    weight = over_cells(observation.curvature_at_mean, family)(y, eta, trials, ancillary)[0]
    eps = jnp.finfo(y.dtype).eps
    return lax.stop_gradient(eps**0.55 + 500 * eps * jnp.abs(weight))


def off_the_edge(problem: Problem, family: Family, ancillary: Array) -> Problem:
    """The problem with every count nudged inside its range; but a zero with a mass must stay."""
    if not family.discrete or family.zero_mass:
        return problem
    nudge = _nudge(problem, family, ancillary)
    y = problem.y + jnp.where(problem.y < nudge, nudge, 0)
    if family.link == "logit":
        y -= jnp.where(problem.trials - problem.y < nudge, nudge, 0)
    return problem._replace(y=y)


def _near_edge(problem: Problem, family: Family, eta: Array) -> Array:
    """The cells (n, p) whose fitted mean is all but at the edge of its range."""
    mean = family.mean(eta, problem.trials)
    gap = jnp.minimum(mean, problem.trials - mean) if family.link == "logit" else mean
    return (gap < _NO_COUNT) & (problem.weights > 0)


def _ancillary_derivatives(
    family: Family,
    y: Array,
    eta: Array,
    trials: Array,
    logs: Array,
    weight: Array,
    *leverage: Array,
) -> tuple[Array, Array]:
    """The gradient and Hessian of one observation's objective in the log-ancillaries."""

    def objective(logs: Array) -> Array:
        ancillary = jnp.exp(logs)
        value = observation.log_likelihood(family, y, eta, trials, ancillary, weight)
        if leverage:  # d(−½ log det XᵀWX) = −½ Σ hᵢ d log wᵢ
            curvature = observation.curvature_at_mean(family, y, eta, trials, ancillary)
            value -= leverage[0] * log(jnp.abs(curvature) + 1e-30 * family.discrete) / 2
        return value

    hessian, gradient = jax.jacfwd(lambda logs: (jax.jacfwd(objective)(logs),) * 2, has_aux=True)(
        logs
    )
    return gradient, hessian


def _derivatives(
    family: Family, method: Method, params: Array, inputs: tuple[Problem, Array]
) -> tuple[Array, Array, Array]:
    """The gradient in all parameters, the curvature of each cell, and that of the ancillaries."""
    problem, ancillary = inputs
    coef, logs = jnp.split(params, [problem.basis.shape[1]])
    cells = (problem.y, predict(problem, coef), problem.trials)
    ancillary = ancillary if method == "fixed" else jnp.exp(logs)

    score, curvature = over_cells(observation.score_and_curvature, family)(*cells, ancillary)
    at_mean = over_cells(observation.curvature_at_mean, family)(*cells, ancillary)
    if family.discrete and not family.exponential:  # what a nudge does where the score is linear
        inwards = 1.0 * (problem.y <= family.zero_mass)
        inwards -= (problem.y == problem.trials) & (family.link == "logit")
        score += _nudge(problem, family, inputs[1]) * inwards.astype(score.dtype)
    if not family.exponential:  # the likelihood need not be concave, but the step must climb
        least = 0.02 * jnp.abs(at_mean)
        if family.discrete:  # a cell that is fitted at the edge has next to no curvature
            least = jnp.minimum(least, jnp.abs(score) + jnp.abs(curvature))
        curvature = jnp.maximum(curvature, least)
    gradient, curvature = (
        blocked.project(problem.basis, problem.weights * score),
        problem.weights * curvature,
    )
    if method == "fixed":
        return gradient, curvature, curvature[:0]

    extras = [problem.weights]
    if method == "cox_reid":
        extras.append(blocked.invert(problem.basis, problem.weights * jnp.abs(at_mean))[1])
    first, second = over_cells(_ancillary_derivatives, family)(*cells, logs, *extras)
    return jnp.concatenate([gradient, linalg.total(first)]), curvature, -linalg.total(second)


def _equations(family: Family, method: Method, params: Array, inputs: tuple) -> Array:
    return _derivatives(family, method, params, inputs)[0]


def _against(family: Family, coef: Array, inputs: tuple[Problem, Array], push: Array) -> Array:
    """How far the coefficients move to undo a change in the gradient."""
    problem, ancillary = inputs
    cells = problem.y, predict(problem, coef), problem.trials, ancillary
    basis, weights = (
        problem.basis,
        problem.weights * over_cells(observation.score_and_curvature, family)(*cells)[1],
    )
    return lax.custom_linear_solve(
        lambda step: blocked.project(basis, weights * blocked.times(basis, step)),
        push,
        lambda _, right: blocked.solve(basis, weights, right),
        symmetric=True,
    )


def _ancillary_step(family: Family, logs: Array, gradient: Array, curvature: Array) -> Array:
    low, high = log_bounds(family, logs.dtype)
    free = ~(((logs <= low + 1e-5) & (gradient < 0)) | ((logs >= high - 1e-5) & (gradient > 0)))
    # Towards a limit such as the Poisson one the objective flattens like exp(−|s|), where Newton
    # moves by one at a time. Taking some of the gradient off the curvature lengthens the stride.
    own = linalg.diagonal(curvature)
    own = jnp.maximum(own - 0.6 * jnp.abs(gradient), jnp.abs(gradient) / _LONGEST_STEP)
    scale = jnp.sqrt(own[:, None] * own) * 0.95
    coupling = jnp.where(free[:, None] & free, jnp.clip(curvature, -scale, scale), 0)
    matrix = jnp.where(jnp.eye(len(logs), dtype=bool)[..., None], own, coupling)
    step = linalg.solve(matrix, jnp.where(free, gradient, 0))
    step /= jnp.maximum(1, jnp.max(jnp.abs(step), axis=0) / _LONGEST_STEP)
    bounded = jnp.clip(logs + step, low, high) - logs
    uphill = jnp.sum(bounded * gradient, axis=0) > 0
    alone = jnp.clip(logs + gradient / (own + 1e-30), low, high) - logs
    return jnp.where(uphill, bounded, alone)


def _propose(
    family: Family, method: Method, inputs: tuple, params: Array, iteration: Array
) -> tuple[Array, Array]:
    basis = inputs[0].basis
    size = basis.shape[1]
    gradient, curvature, ancillary_curvature = _derivatives(family, method, params, inputs)
    step = blocked.solve(basis, curvature, gradient[:size])
    if family.discrete:
        reach = jnp.sqrt(jnp.max(blocked.row_squares(basis)) * linalg.dot(step, step))
        if isinstance(basis, blocked.Blocked):  # that bound grows with the levels
            reach = jnp.abs(blocked.times(basis, step)).max(axis=0)
        if family.exponential and method == "fixed":  # zeros can lie hundreds of units down
            reach /= _STRIDE ** jnp.clip(iteration - _CRAWLING, 0, _PATIENCE).astype(reach.dtype)
        step /= jnp.maximum(1, reach / _LONGEST_STEP)
    if method != "fixed":
        rest = _ancillary_step(family, params[size:], gradient[size:], ancillary_curvature)
        if method == "cox_reid" and family.discrete:
            # Where separation leaves nothing to estimate them from, the ancillaries would circle.
            eta = predict(inputs[0], params[:size])
            separated = jnp.any(_near_edge(inputs[0], family, eta), axis=0)
            rest = jnp.where(separated & (iteration > _PATIENCE), 0, rest)
        step = jnp.concatenate([step, rest])
    return gradient, step


def maximize(
    problem: Problem,
    family: Family,
    start: Estimate,
    method: Method,
    *,
    tolerance: float,
    max_iter: Array | int,
    stragglers: Numeric = 0.0,
) -> Estimate:
    """Maximise every response's likelihood; the answer has implicit derivatives."""
    size = problem.basis.shape[1]
    nudged = off_the_edge(problem, family, start.ancillary) if family.exponential else problem
    inputs = (nudged, start.ancillary)
    params = start.coef
    if method != "fixed":
        params = jnp.concatenate([params, jnp.log(start.ancillary)])
    params, converged = newton.ascend(
        functools.partial(_propose, family, method, lax.stop_gradient(inputs)),
        lax.stop_gradient(params),
        skip=start.status >= Status.CONSTANT,
        tolerance=tolerance,
        max_iter=max_iter,
        stragglers=stragglers,
    )
    free = jnp.broadcast_to(converged, params.shape)
    if method != "fixed":
        free = free.at[size:].min(_inside_bounds(family, params[size:]))
    equations = functools.partial(_equations, family, method)
    if isinstance(problem.basis, blocked.Blocked) and method == "fixed":
        params = structured_root(
            equations, functools.partial(_against, family), params, free, inputs
        )
    else:
        params = implicit_root(equations, params, free, inputs)
    ancillary = start.ancillary if method == "fixed" else jnp.exp(params[size:])
    return Estimate(params[:size], ancillary, mark(start.status, ~converged, Status.NOT_CONVERGED))


def precision(problem: Problem, family: Family, estimate: Estimate) -> Precision:
    """Invert the Fisher information, and find the responses whose data do not determine it."""
    eta = predict(problem, estimate.coef)
    weights = over_cells(observation.information, family)(
        problem.y, eta, problem.trials, estimate.ancillary
    )
    cov, leverage, _ = blocked.invert(problem.basis, problem.weights * weights)
    status = estimate.status
    if family.discrete:
        # Separation: cells that are fitted at the edge hold a whole coefficient among them.
        nudge = _nudge(problem, family, estimate.ancillary)
        vanishing = weights < 100 * (nudge if family.exponential else jnp.sqrt(nudge))
        if not family.exponential:
            vanishing |= _near_edge(problem, family, eta)
        else:  # the nudges of cells that lie far down have a long lever on the nearest ones
            far = linalg.total(jnp.where(weights < nudge**2, problem.weights, 0)) > 0
            vanishing |= far & (weights < _NO_COUNT)
        at_edge = problem.y == 0
        if family.link == "logit":
            at_edge |= problem.y == problem.trials
        if family.zero_mass:  # beyond a hurdle, ones are the edge
            at_edge |= problem.y == 1
        held = linalg.total(jnp.where(vanishing & at_edge, leverage, 0))
        status = mark(status, held > 0.5, Status.SEPARATED)
    return Precision(cov, leverage, status)


def observed_cov(problem: Problem, family: Family, estimate: Estimate, method: Method) -> Array:
    """The coefficients' block (k, k, p) of the inverse observed information of all parameters.

    A mass at zero competes with a low mean, so its parameter is not orthogonal to them.
    """

    def hessian(family: Family, y: Array, eta: Array, trials: Array, ancillary: Array) -> Array:
        def objective(params: Array) -> Array:
            cell = y, params[0], trials, jnp.exp(params[1:]), jnp.ones_like(y)
            return observation.log_likelihood(family, *cell)

        return -jax.jacfwd(jax.jacfwd(objective))(jnp.append(eta, jnp.log(ancillary)))

    cells = problem.y, predict(problem, estimate.coef), problem.trials, estimate.ancillary
    second = problem.weights[:, None, None] * over_cells(hessian, family)(*cells)
    cov = blocked.invert(problem.basis, second[:, 0, 0])[0]
    if method == "fixed":
        return cov
    einsum = functools.partial(jnp.einsum, precision="highest")
    cross = einsum("nk,nmp->kmp", problem.basis, second[:, 0, 1:])
    slopes = einsum("jkp,kmp->jmp", cov, cross)
    rest = linalg.total(second[:, 1:, 1:]) - einsum("kap,kbp->abp", cross, slopes)
    free = _inside_bounds(family, jnp.log(estimate.ancillary)) & (linalg.diagonal(rest) > 0)
    identity = jnp.eye(len(free), dtype=rest.dtype)[..., None]
    inverse = linalg.invert(jnp.where(free[:, None] & free, rest, identity))[0]
    return cov + einsum("jap,abp,kbp->jkp", slopes * free, inverse, slopes * free)


def is_complete(problem: Problem) -> Array:
    """Whether every response has every sample. A row of zeros in the design is only padding."""
    return jnp.all((problem.weights > 0) | (blocked.row_squares(problem.basis) == 0)[:, None])


def rank_deficient(problem: Problem) -> Array:
    """Which responses (p,) lack the samples to determine every coefficient."""
    present = problem.weights > 0

    def lacking() -> Array:
        pivots = blocked.invert(problem.basis, present.astype(problem.y.dtype))[2]
        return ~jnp.all(pivots > jnp.finfo(pivots.dtype).eps ** 0.6, axis=0)

    return lax.cond(is_complete(problem), lambda: jnp.zeros_like(present[0]), lacking)
