"""Null statistics for all responses at once, with the correlation between responses kept.

The null model is fitted once. A draw is then a set of directions in the space of the samples,
shared by every response, so the statistics of all responses under all draws are one matrix product.

References:
    Langsrud (2005) for rotations. Winkler et al. (2014) for permutations with nuisance terms.
"""

from typing import Literal

import jax.numpy as jnp

from jaxsig.errors import InputError
from jaxsig.models.contrasts.scores import split_squares
from jaxsig.models.glm import solver
from jaxsig.models.glm.families import Family, as_family
from jaxsig.models.glm.hypothesis import Hypothesis
from jaxsig.models.glm.nested import known_dispersion
from jaxsig.models.glm.problem import pose
from jaxsig.models.residuals.standard import root_deviances
from jaxsig.numerics import elementary
from jaxsig.numerics.backend import Array, Numeric, compiled, either, namespace
from jaxsig.numerics.linalg import gram_schmidt, matmul, orthonormal, total, without
from jaxsig.numerics.ranks import order_within

Kind = Literal["rotation", "permutation", "sign_flip"]


@compiled("scheme")
def draw_directions(
    noise: Array, hypothesis: Hypothesis, scheme: Kind, *, strata: Array | None = None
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
        shuffled = order_within(blocks, noise[..., 0])
        places = xp.argsort(xp.argsort(blocks, stable=True), stable=True)
        drawn = xp.take(tested, xp.take(shuffled, places, axis=1), axis=0)
    else:
        raise InputError(
            f"The scheme must be 'rotation', 'permutation' or 'sign_flip': {scheme!r}."
        )

    # A shuffle can land inside the nuisance space; the noise then takes its place.
    drawn, lengths = gram_schmidt(without(nuisance, drawn))
    lost = (lengths.min(axis=1) < 1e-3)[:, None, None]

    def replaced() -> Array:
        return xp.where(lost, orthonormal(without(nuisance, noise)), drawn)

    return either(lost.any(), replaced, lambda: drawn)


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

    ``null_coef`` is from ``fit_nested``, and the other arguments are the ones that it had. These
    serve a statistic of your own. ``analyze`` limits its residuals, which cohorts need: for its
    test and draws, use ``robust_test`` and ``inference.calibrate``.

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


@compiled()
def resampled_scores(
    residuals: Array, directions: Array, prior_squares: Numeric, df: Numeric
) -> Array:
    """Statistics (draws, p) that are close to χ² on d degrees of freedom under the null.

    With B the squared length of a response's ``residuals`` (n, p) along a draw's ``directions``
    (draws, n, d), and T their whole squared length, the score is the moderated F in Bartlett's
    form: −(df + d/2 − 1) log(1 − B / (T + ``prior_squares``)). ``prior_squares`` is d₀s₀² and
    ``df`` is n − k + d₀, with a finite d₀. The observed scores are those of
    ``hypothesis.tested[None]``. For the scores and draws of ``analyze``, use
    ``inference.calibrate``.

    Returns:
        The scores (draws, p).

    Examples:
        >>> residuals, directions = jax.random.normal(key, (20, 1000)), jnp.eye(20)[..., None]
        >>> print(f"{models.resampled_scores(residuals, directions, 0.0, 19).mean():.1f}")
        1.0
    """
    known = ~jnp.isnan(total(residuals) + prior_squares + df)
    residuals, prior_squares, df = (jnp.where(known, e, 1) for e in (residuals, prior_squares, df))
    size = directions.shape[-1]
    squares = split_squares(residuals, directions, size, None)
    left = (squares.rest + prior_squares) / (total(residuals**2) + prior_squares)
    scores = -(df + size / 2 - 1) * elementary.log(jnp.maximum(left, jnp.finfo(left.dtype).eps))
    return jnp.where(known, scores, jnp.nan)
