"""The full and the null fit of a hypothesis, at known ancillary parameters."""

import math
from typing import NamedTuple

import jax.numpy as jnp

from jaxsig.errors import InputError
from jaxsig.models import observation, solver
from jaxsig.models.families import GAUSSIAN, Family, as_family
from jaxsig.models.glm import begin, in_design_units
from jaxsig.models.hypothesis import Hypothesis
from jaxsig.models.observation import over_cells
from jaxsig.models.problem import Problem, Status, mark, pose, unless_failed
from jaxsig.numerics import linalg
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

    References:
        Lund et al. (2012). Lun and Smyth (2017).
    """
    family = as_family(family)
    known = known_dispersion(family, dispersion)
    size = hypothesis.nuisance.shape[1]
    basis = jnp.concatenate([hypothesis.nuisance, hypothesis.tested], axis=1)
    problem, status = pose(y, basis, family, offset, weights, trials)
    null_problem = problem._replace(basis=problem.basis[:, :size])
    # Least squares is done after one step, in whatever units the data have.
    tolerance = math.inf if family is GAUSSIAN else float(jnp.finfo(problem.y.dtype).eps) ** 0.55

    def fit(
        problem: Problem, start: solver.Estimate, tolerance: float
    ) -> tuple[solver.Estimate, tuple]:
        end = solver.maximize(
            problem,
            family,
            start,
            "fixed",
            tolerance=tolerance,
            max_iter=max_iter,
            stragglers=stragglers,
        )
        return end, (problem.y, solver.predict(problem, end.coef), problem.trials, end.ancillary)

    full, cells = fit(problem, begin(problem, family, status, known), tolerance)
    # Of the null fit only the likelihood matters, whose error is the square of the estimate's.
    null, null_cells = fit(null_problem, full._replace(coef=full.coef[:size]), tolerance**0.6)
    cov, leverage, status = solver.precision(problem, family, full)
    status = mark(status, null.status == Status.NOT_CONVERGED, Status.NOT_CONVERGED)

    kernel = over_cells(Family.kernel, family)
    gain = 2 * linalg.total(problem.weights * (kernel(*cells) - kernel(*null_cells)))
    deviance = linalg.total(problem.weights * over_cells(observation.deviance, family)(*cells))
    expected = over_cells(observation.expected_deviance, family)(*cells)
    df = linalg.total(jnp.where(problem.weights > 0, expected * (1 - leverage), 0))
    cook = _cook(problem, family, cells, leverage)
    largest = cook.max(axis=0)
    samples = jnp.arange(len(cook), dtype=cook.dtype)[:, None]
    sample = jnp.max(jnp.where(cook >= largest * (1 - 1e-5), samples, 0), axis=0).astype(int)

    tested, cov = full.coef[size:], cov[size:, size:]
    wald = jnp.sum(tested * linalg.solve(cov, tested), axis=0)
    effect, cov = in_design_units(hypothesis.to_effect.astype(cov.dtype), tested, cov)
    estimates = (effect, cov, wald, *(jnp.maximum(each, 0) for each in (gain, deviance, df)))
    return NestedFit._make(
        [unless_failed(status, each) for each in (*estimates, null.coef.T, largest)]
        + [sample, status]
    )


def _cook(problem: Problem, family: Family, cells: tuple, leverage: Array) -> Array:
    """r²h / (1 − h)² with Pearson residuals r; zero for a sample that is fitted exactly."""
    score, _ = over_cells(observation.score_and_curvature, family)(*cells)
    information = over_cells(observation.curvature_at_mean, family)(*cells)
    usable = (leverage < 0.99) & (information > 0)
    denominator = jnp.where(usable, information * (1 - leverage) ** 2, jnp.inf)
    return problem.weights * score**2 * leverage / denominator
