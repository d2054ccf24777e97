"""Null statistics for all responses at once, with the correlation between responses kept.

The null model is fitted once. A draw is then a set of directions in the space of the samples,
shared by every response, so the statistics of all responses under all draws are one matrix product.

References:
    Langsrud (2005) for rotations. Winkler et al. (2014) for permutations with nuisance terms.
"""

from typing import Literal, NamedTuple

import jax.numpy as jnp

from jaxsig.errors import InputError
from jaxsig.models import observation, solver
from jaxsig.models.families import Family, as_family
from jaxsig.models.hypothesis import Hypothesis
from jaxsig.models.nested import known_dispersion
from jaxsig.models.observation import over_cells
from jaxsig.models.problem import Problem, pose
from jaxsig.numerics import elementary
from jaxsig.numerics.backend import Array, Numeric, compiled, namespace
from jaxsig.numerics.linalg import matmul, total

Scheme = Literal["rotation", "permutation", "sign_flip"]


class Draws(NamedTuple):
    """Orthonormal directions (draws, n, d + q): the tested ones, then any to adjust for."""

    directions: Array
    gain: Array | None = None  # (draws,), a factor on each draw's F


@compiled("scheme")
def draw_directions(
    noise: Array, hypothesis: Hypothesis, scheme: Scheme, *, strata: Array | None = None
) -> Array:
    """Turn standard normal ``noise`` (draws, n, d) into orthonormal directions of that shape.

    A rotation is uniform in the space that the nuisance columns leave, and is exact for normal
    errors. A permutation shuffles the tested directions over the samples, within ``strata`` (n,)
    if those are given, and a sign flip mirrors samples; these need no normality.

    Returns:
        The directions (draws, n, d). docs/extending.md builds a test from them.

    Examples:
        >>> data = simulate.two_groups(key, "poisson", responses=100)
        >>> hypothesis = models.split_design(data.design, data.contrast)
        >>> noise = jax.random.normal(key, (99, 20, 1))
        >>> models.draw_directions(noise, hypothesis, "permutation").shape
        (99, 20, 1)
    """
    xp = namespace()
    nuisance, tested, _ = hypothesis
    if scheme == "rotation":
        drawn = noise
    elif scheme == "sign_flip":
        drawn = xp.sign(noise[..., :1]) * tested
    elif scheme == "permutation":
        blocks = xp.zeros(len(tested), int) if strata is None else strata
        shuffled = xp.lexsort((noise[..., 0], xp.broadcast_to(blocks, noise.shape[:2])), axis=-1)
        drawn = tested[shuffled[:, xp.argsort(xp.argsort(blocks, stable=True))]]
    else:
        raise InputError(
            f"The scheme must be 'rotation', 'permutation' or 'sign_flip': {scheme!r}."
        )

    def projected(directions: Array) -> Array:
        return directions - nuisance @ (nuisance.T @ directions)

    # A shuffle can land inside the nuisance space; a rotation then takes its place.
    drawn = projected(drawn)
    lost = xp.abs(xp.diagonal(xp.linalg.qr(drawn, mode="r"), axis1=1, axis2=2)).min(axis=1) < 1e-3
    drawn = projected(xp.where(lost[:, None, None], noise, drawn))
    return xp.linalg.qr(drawn)[0]


@compiled("family")
def null_residuals(
    y: Array,
    hypothesis: Hypothesis,
    family: str | Family,
    null_coef: Array,
    *,
    dispersion: Numeric | None = None,
    offset: Numeric | None = None,
    weights: Numeric | None = None,
    trials: Numeric | None = None,
) -> Array:
    """Signed root deviances (n, p) of the null fit, with the nuisance columns projected out.

    ``null_coef`` is from ``fit_nested``, and the other arguments are the ones that it had.

    Returns:
        The residuals (n, p); NaN for a response that has no fit.

    Examples:
        >>> data = simulate.two_groups(key, "poisson", responses=100)
        >>> hypothesis = models.split_design(data.design, data.contrast)
        >>> fit = models.fit_nested(data.y, hypothesis, "poisson")
        >>> models.null_residuals(data.y, hypothesis, "poisson", fit.null_coef).shape
        (20, 100)
    """
    family = as_family(family)
    problem, _ = pose(y, hypothesis.nuisance, family, offset, weights, trials)
    eta = solver.predict(problem, jnp.nan_to_num(null_coef.T).astype(problem.y.dtype))
    residuals = root_deviances(problem, family, eta, known_dispersion(family, dispersion))
    residuals -= matmul(problem.basis, matmul(problem.basis.T, residuals))
    return jnp.where(jnp.isnan(null_coef).any(axis=1), jnp.nan, residuals)


def root_deviances(problem: Problem, family: Family, eta: Array, dispersion: Numeric) -> Array:
    """The signed roots (n, p) of the weighted unit deviances."""
    ancillary, _ = solver.given_ancillary(problem, family, dispersion)
    cells = problem.y, eta, problem.trials, ancillary
    squares = problem.weights * over_cells(observation.misfit, family)(*cells)
    sign = jnp.sign(over_cells(observation.score_and_curvature, family)(*cells)[0])
    return jnp.where(squares > 0, sign * jnp.sqrt(jnp.where(squares > 0, squares, 1)), 0 * squares)


@compiled()
def resampled_scores(
    residuals: Array, directions: Array, prior_squares: Numeric, df: Numeric
) -> Array:
    """Statistics (draws, p) that are close to χ² on d degrees of freedom under the null.

    With B the squared length of a response's ``residuals`` (n, p) along a draw's ``directions``
    (draws, n, d), and T their whole squared length, the score is the moderated F in Bartlett's
    form: −(df + d/2 − 1) log(1 − B / (T + ``prior_squares``)). ``prior_squares`` is d₀s₀² and
    ``df`` is n − k + d₀, with a finite d₀. The observed scores are those of
    ``hypothesis.tested[None]``.

    Returns:
        The scores (draws, p).

    Examples:
        >>> residuals, directions = jax.random.normal(key, (20, 1000)), jnp.eye(20)[..., None]
        >>> print(f"{models.resampled_scores(residuals, directions, 0.0, 19).mean():.1f}")
        1.0
    """
    known = ~jnp.isnan(total(residuals) + prior_squares + df)
    residuals, prior_squares, df = (jnp.where(known, e, 1) for e in (residuals, prior_squares, df))
    scores = scores_under(residuals, Draws(directions), directions.shape[-1], prior_squares, df)
    return jnp.where(known, scores, jnp.nan)


def scores_under(
    residuals: Array,
    draws: Draws,
    size: int,
    prior_squares: Numeric,
    df: Numeric,
    present: Array | None = None,
    least_variance: Array | None = None,
    signed: bool = False,
) -> Array:
    """``resampled_scores`` for the first ``size`` directions of each draw.

    Where ``present`` (n, p) is given, a direction counts only with the length that it has there.
    No moderated variance is taken to be below ``least_variance`` (p,). ``signed`` scores of one
    direction have the sign of the effect along it.
    """
    whole = total(residuals**2) + prior_squares
    scaled = residuals / jnp.sqrt(whole)
    count, samples, rows = draws.directions.shape
    directions, tiny = jnp.moveaxis(draws.directions, -1, 0), jnp.finfo(scaled.dtype).eps
    along = matmul(directions.reshape(-1, samples), scaled).reshape(rows, count, -1)
    squares = along**2
    share = total(squares[:size]) if size > 1 else squares[0]
    if present is not None:
        length = matmul(jnp.mean(directions[:size] ** 2, axis=0), present.astype(scaled.dtype))
        share /= jnp.maximum(length, 1e-3)
    left = jnp.maximum(1 - share - (total(squares[size:]) if rows > size else 0), tiny)
    if least_variance is not None:
        left = jnp.maximum(left, df * least_variance / whole)
    if draws.gain is not None or rows > size or least_variance is not None:
        left /= left + share * (1 if draws.gain is None else draws.gain[:, None])
    scores = -(df + size / 2 - 1) * elementary.log(left)
    return jnp.copysign(scores, along[0]) if signed and size == 1 else scores
