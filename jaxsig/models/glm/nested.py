"""The full and the null fit of a hypothesis, at known ancillary parameters."""

import math
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import lax

from jaxsig.errors import InputError
from jaxsig.models.glm import observation, solver
from jaxsig.models.glm.families import GAUSSIAN, Family, as_family
from jaxsig.models.glm.fit import begin, in_design_units
from jaxsig.models.glm.hypothesis import Hypothesis
from jaxsig.models.glm.observation import over_cells
from jaxsig.models.glm.problem import Problem, Status, mark, pose, unless_failed
from jaxsig.numerics import blocked, linalg
from jaxsig.numerics.backend import Array, Numeric, compiled


class NestedFit(NamedTuple):
    """What tests of d degrees of freedom need from p responses. Nothing is scaled by s² yet."""

    effect: Array  # (p, d), Cβ
    cov: Array  # (p, d, d)
    wald: Array  # (p,)
    likelihood_ratio: Array  # (p,), the deviance of the null fit less that of the full one
    deviance: Array  # (p,), of the full fit
    df_residual: Array  # (p,), the deviance to expect: n − k, but less where counts are near zero
    null_coef: Array  # (p, k − d), in the nuisance basis
    cook: Array  # (p,), the largest of the samples' Cook's distances, times k
    cook_sample: Array  # (p,), the sample that has it
    status: Array  # (p,)


class FullFit(NamedTuple):
    """The coefficients (p, k), and the fields of ``NestedFit`` that need no hypothesis."""

    coef: Array
    deviance: Array
    df_residual: Array
    cook: Array
    cook_sample: Array
    incomplete: Array  # whether missing cells leave some coefficient undetermined
    status: Array


class CellFit(NamedTuple):
    """What a full fit leaves in each cell, (n, p); zero for a response that has no fit."""

    residual: Array  # the signed root of the weighted deviance
    freedom: Array  # its expected square at a scale of one
    information: Array


class NullFit(NamedTuple):
    """The fields of ``NestedFit`` that depend on the hypothesis."""

    effect: Array
    cov: Array
    wald: Array
    likelihood_ratio: Array
    null_coef: Array
    status: Array


def known_dispersion(family: Family, dispersion: Numeric | None) -> Numeric:
    """The given values, or one for a family whose tests need none."""
    if dispersion is None and family.ancillary and family is not GAUSSIAN:
        raise InputError(f"The {family.name} family needs a known `dispersion` here.")
    return 1.0 if dispersion is None else dispersion


@compiled("family")
def fit_nested(
    y: Array,
    hypothesis: Hypothesis,
    family: str | Family,
    *,
    dispersion: Numeric | None = None,
    offset: Numeric | None = None,
    weights: Numeric | None = None,
    trials: Numeric | None = None,
    max_iter: Array | int = 200,
    stragglers: Numeric = 0.0,
) -> NestedFit:
    """Fit y (n, p) with and without the constraint Cβ = 0; the arguments are as in ``fit_glm``.

    ``dispersion`` must be numbers, such as the trend of ``moderate_dispersion``. Only a Gaussian
    may leave it out, and then has variance one.

    The residual degrees of freedom are Σᵢ (1 − hᵢ) E[dᵢ], with leverages h and unit deviances d,
    so that s² = deviance / df stays near one for shallow counts and for groups of zeros.

    A batch waits for its slowest response. With ``stragglers``, each fit ends when only that
    share is left; they get the status ``NOT_CONVERGED``, and can be fitted again together.

    Returns:
        A ``NestedFit``: ``effect`` (p, d), ``cov`` (p, d, d), ``null_coef`` (p, k − d), and vectors
        (p,).

    Examples:
        >>> data = simulate.two_groups(key, "poisson", responses=100)
        >>> hypothesis = models.split_design(data.design, data.contrast)
        >>> models.fit_nested(data.y, hypothesis, "poisson").likelihood_ratio.shape
        (100,)

    References:
        Lund et al. (2012). Lun and Smyth (2017).
    """
    family = as_family(family)
    known, effort = known_dispersion(family, dispersion), (max_iter, stragglers)
    problem, status = pose(y, blocked.joined(*hypothesis[:2]), family, offset, weights, trials)
    start = begin(problem, family, status, known)
    estimate, cov, full, _ = _fit_full(problem, family, start, effort, problem.weights > 0)
    null = _fit_null(problem, family, estimate, cov, hypothesis, effort)
    found = full._asdict() | null._asdict() | {"status": jnp.maximum(full.status, null.status)}
    return NestedFit._make(found[name] for name in NestedFit._fields)


def fit_full(
    y: Array,
    basis: blocked.Basis,
    family: Family,
    *,
    dispersion: Numeric,
    offset: Numeric | None = None,
    weights: Numeric | None = None,
    trials: Numeric | None = None,
    max_iter: Array | int = 200,
    stragglers: Numeric = 0.0,
    gaps: bool = False,
    complete: bool = False,
) -> tuple[FullFit, CellFit]:
    """The half of ``fit_nested`` that every hypothesis shares, in an orthonormal basis (n, k).

    With ``gaps``, a response is fitted even if its missing cells leave coefficients undetermined.
    ``complete`` promises that they never do.
    """
    given, status = pose(y, basis, family, offset, weights, trials)
    problem = anchored(given) if gaps else given
    start = begin(problem, family, status, dispersion, complete)
    return _fit_full(problem, family, start, (max_iter, stragglers), given.weights > 0)[2:]


def _anchor_weight(dtype: Any) -> float:
    """Of a missing cell, against the mean weight: too small to matter, but above rounding."""
    return float(jnp.finfo(dtype).eps) ** 0.5


def anchored(problem: Problem) -> Problem:
    """Where a response lacks the cells for some coefficient, put its mean in them, at no weight.

    Effects that its data determine are unchanged, and the others get a vast variance.
    """
    present = problem.weights > 0
    filled, count = solver.rank_deficient(problem) & ~present, jnp.maximum(present.sum(axis=0), 1)
    mean = jnp.sum(problem.y / problem.trials, axis=0) / count
    weight = _anchor_weight(problem.y.dtype) * problem.weights.sum(axis=0) / count
    return problem._replace(
        y=jnp.where(filled, mean, problem.y), weights=jnp.where(filled, weight, problem.weights)
    )


def _undetermined(problem: Problem, hypothesis: Hypothesis) -> Array:
    """Which responses (p,) have lost some of the tested effect with their missing cells."""
    present, df = problem.weights > 0, hypothesis.tested.shape[1]
    tiny = _anchor_weight(problem.y.dtype)

    def lost() -> Array:
        weights = jnp.where(present, 1, tiny).astype(problem.y.dtype)
        cov = blocked.invert(problem.basis, weights)[0]
        return jnp.trace(cov[-df:, -df:]) > 0.1 / tiny

    return lax.cond(solver.is_complete(problem), lambda: jnp.zeros_like(present[0]), lost)


def fit_null(
    y: Array,
    hypothesis: Hypothesis,
    coef: Array,
    family: Family,
    *,
    dispersion: Numeric,
    offset: Numeric | None = None,
    weights: Numeric | None = None,
    trials: Numeric | None = None,
    max_iter: Array | int = 200,
    stragglers: Numeric = 0.0,
    gaps: bool = False,
) -> NullFit:
    """The other half, from the full fit's ``coef`` (p, k) in the hypothesis's own columns."""
    given, status = pose(y, blocked.joined(*hypothesis[:2]), family, offset, weights, trials)
    problem = anchored(given) if gaps else given
    if gaps:
        status = mark(status, _undetermined(given, hypothesis), Status.UNIDENTIFIED)
    status = mark(status, jnp.isnan(coef[:, 0]), Status.INVALID)
    ancillary, _ = solver.given_ancillary(problem, family, dispersion)
    full = solver.Estimate(jnp.nan_to_num(coef.T).astype(problem.y.dtype), ancillary, status)
    information = over_cells(observation.information, family)(*_cells(problem, full))
    size = hypothesis.tested.shape[1]
    cov = blocked.last_covariance(problem.basis, problem.weights * information, size)
    return _fit_null(problem, family, full, cov, hypothesis, (max_iter, stragglers))


def _maximize(
    problem: Problem, family: Family, start: solver.Estimate, effort: tuple, accuracy: float
) -> solver.Estimate:
    # Least squares is done after one step, in whatever units the data have.
    tolerance = (
        math.inf if family is GAUSSIAN else float(jnp.finfo(problem.y.dtype).eps) ** accuracy
    )
    return solver.maximize(
        problem,
        family,
        start,
        "fixed",
        tolerance=tolerance,
        max_iter=effort[0],
        stragglers=effort[1],
    )


def _cells(problem: Problem, estimate: solver.Estimate) -> tuple[Array, ...]:
    return problem.y, solver.predict(problem, estimate.coef), problem.trials, estimate.ancillary


def _fit_full(
    problem: Problem, family: Family, start: solver.Estimate, effort: tuple, present: Array
) -> tuple[solver.Estimate, Array, FullFit, CellFit]:
    full = _maximize(problem, family, start, effort, 0.55)
    cov, leverage, status = solver.precision(problem, family, full)
    cells = _cells(problem, full)
    deviances = present * problem.weights * over_cells(observation.misfit, family)(*cells)
    expected = over_cells(observation.expected_deviance, family)(*cells)
    freedom = jnp.where(present, expected * (1 - leverage), 0)
    deviance, df = linalg.total(deviances), linalg.total(freedom)
    score, _ = over_cells(observation.score_and_curvature, family)(*cells)
    information = over_cells(observation.curvature_at_mean, family)(*cells)
    cook = _cook(problem.weights * score**2, information, leverage)
    largest = cook.max(axis=0)
    samples = jnp.arange(len(cook), dtype=cook.dtype)[:, None]
    sample = jnp.max(jnp.where(cook >= largest * (1 - 1e-5), samples, 0), axis=0).astype(int)
    estimates = full.coef.T, jnp.maximum(deviance, 0), jnp.maximum(df, 0), largest
    incomplete = linalg.total(jnp.where(present, 0, problem.weights)) > 0
    fit = FullFit._make(
        [*(unless_failed(status, e) for e in estimates), sample, incomplete, status]
    )
    roots = jnp.sign(score) * jnp.sqrt(jnp.maximum(deviances, 0))
    by_cell = (
        roots,
        jnp.maximum(freedom, 0),
        present * problem.weights * jnp.maximum(information, 0),
    )
    fitted = status < Status.CONSTANT
    return full, cov, fit, CellFit._make(jnp.where(fitted, each, 0) for each in by_cell)


def _fit_null(
    problem: Problem,
    family: Family,
    full: solver.Estimate,
    cov: Array,
    hypothesis: Hypothesis,
    effort: tuple,
) -> NullFit:
    size = hypothesis.nuisance.shape[1]
    restricted = problem._replace(basis=blocked.leading(problem.basis, size))
    # Of the null fit only the likelihood matters, whose error is the square of the estimate's.
    null = _maximize(restricted, family, full._replace(coef=full.coef[:size]), effort, 0.33)
    kernel = over_cells(Family.kernel, family)
    gain = kernel(*_cells(problem, full)) - kernel(*_cells(restricted, null))
    ratio = jnp.maximum(2 * linalg.total(problem.weights * gain), 0)

    tested = full.coef[size:]
    cov = cov[-len(tested) :, -len(tested) :]
    wald = jnp.sum(tested * linalg.solve(cov, tested), axis=0)
    effect, cov = in_design_units(hypothesis.to_effect.astype(cov.dtype), tested, cov)
    estimates = effect, cov, wald, ratio, null.coef.T
    return NullFit._make([*(unless_failed(null.status, each) for each in estimates), null.status])


def _cook(squared_score: Array, information: Array, leverage: Array) -> Array:
    """r²h / (1 − h)² with Pearson residuals r; zero for a sample that is fitted exactly."""
    usable = (leverage < 0.99) & (information > 0)
    denominator = jnp.where(usable, information * (1 - leverage) ** 2, jnp.inf)
    return squared_score * leverage / denominator
