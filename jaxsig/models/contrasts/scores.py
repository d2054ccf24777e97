"""The robust statistic: a moderated F test on the tamed residuals of the null model.

A table and its draws differ only in the directions that they pass to ``split_squares``.
"""

import math
from typing import Any, NamedTuple

import jax.numpy as jnp

from jaxsig.models.constants import OUTLYING
from jaxsig.models.contrasts.classical import ContrastTest, f_test
from jaxsig.models.glm.hypothesis import Hypothesis
from jaxsig.models.residuals.extremes import limit_for
from jaxsig.models.variance.moderation import moderate
from jaxsig.numerics import elementary, lapack
from jaxsig.numerics.backend import Array, Numeric, namespace
from jaxsig.numerics.linalg import matmul, total

_BEYOND_DOUBT = 1e-6  # a p-value that passes Bonferroni's bar among 50,000 genes
_CLEAR = 0.05  # a p-value under which the test says which way a response moved


class Draws(NamedTuple):
    """Orthonormal directions (draws, n, d + q): the tested ones, then any to adjust for."""

    directions: Array
    gain: Array | None = None  # (draws,), a factor on each draw's F
    skewed: Array | None = None  # (draws,), false where a draw needs no allowance for skewness
    moments: Array | None = None  # (draws, 2), ``direction_moments``, if they are known


class ResidualSpace(NamedTuple):
    """A hypothesis as the residuals see it: they have one variance, so its rows are scaled."""

    nuisance: Array  # (n, k − d), orthonormal
    tested: Array  # (n, d)
    mean: Array  # (n,), the nuisance direction of the mean, or zeros if there is none
    root_precision: Array  # (n, 1), the scale


class Gaps(NamedTuple):
    """Which cells (n, p) are present, and the nuisance direction (n,) of the mean, or zeros."""

    present: Array
    mean: Array


class Squares(NamedTuple):
    """How a draw splits each response's residuals, (draws, p)."""

    along: Array  # the first direction, with its sign
    tested: Array
    rest: Array
    lean: Array  # the skewness of ``along``, positive where that lies on its long side


class Prior(NamedTuple):
    """What the responses tell each other of their variance."""

    squares: Numeric  # (p,), d₀s₀²
    df: Numeric  # d₀, which is one number, or it would favour the labels that it was judged under
    least: Numeric  # (p,), below which no moderated variance is taken


def residual_space(hypothesis: Hypothesis, precision: Array) -> ResidualSpace:
    """For samples with this information (n,), relative to each other."""
    xp, kept = namespace(), hypothesis.nuisance.shape[1]
    scale = xp.where(precision > 0, xp.sqrt(xp.where(precision > 0, precision, 1)), 0)
    basis, triangle = lapack.qr(scale[:, None] * xp.hstack(hypothesis[:2]))
    basis, mean = basis * xp.where(xp.diag(triangle) < 0, -1, 1), scale / xp.linalg.norm(scale)
    mean = mean * (xp.sum((mean @ basis[:, :kept]) ** 2) > 1 - 1e-4)
    return ResidualSpace(basis[:, :kept], basis[:, kept:], mean, scale[:, None])


def at_unit_length(residuals: Array, prior_squares: Array) -> Array:
    """r / √(‖r‖² + d₀s₀²) for each response (n, p), and zeros for one that has no residuals."""
    xp = namespace()
    return xp.nan_to_num(residuals / xp.sqrt(xp.square(residuals).sum(axis=0) + prior_squares))


def direction_moments(direction: Array) -> Array:
    """Σu³ and m c³ (draws, 2) of directions u (draws, n), for ``skewness_along``."""
    xp, squares = namespace(), direction * direction
    thirds, fourths = (xp.einsum("dn,dn->d", squares, each) for each in (direction, squares))
    return xp.stack([thirds, limit_for(xp.abs(direction).sum(axis=1)) ** 3 / fourths], axis=1)


def skewness_along(moments: Array, count: Array, squares: Array, cubes: Array) -> Array:
    """Of the projections on directions, beyond what a true effect could cause.

    It takes the residuals' number and their sums of powers. The m = 1 / Σu⁴ samples that an effect
    rests on add m c³ / n, if all lie at the limit c.
    """
    samples = jnp.maximum(count, 1)
    own = cubes * jnp.sqrt(samples) / jnp.where(squares > 0, squares, 1) ** 1.5
    thirds, most = jnp.split(moments, 2, axis=1)
    allowed = jnp.minimum(jnp.abs(thirds) * jnp.sqrt(samples), most * (1 / samples))
    return thirds * (own - jnp.clip(own, -allowed, allowed))


def allowing_for(lean: Array, ratio: Array) -> Array:
    """The factor on t² = ``ratio`` that allows for a skewness: 1 / (1 + γ|t|/3) on the long side.

    To first order that is Cornish and Fisher's correction, and far out it has a gamma law's tail.
    """
    xp = namespace()
    matters = (lean > 0) & (ratio > 0)
    return 1 / (1 + xp.where(matters, lean, 0) * xp.sqrt(xp.where(matters, ratio, 1)) / 3)


def split_squares(
    residuals: Array, directions: Array, size: int, gaps: Gaps | None, moments: Array | None = None
) -> Squares:
    """Of residuals (n, p), along the first ``size`` directions, and along none of them.

    With ``gaps``, a direction counts with the length that it has about its mean where the response
    is present.
    """
    count, samples, rows = directions.shape
    directions = jnp.moveaxis(directions, -1, 0)

    def project(values: Array, rows: int) -> Array:
        return matmul(directions[:rows].reshape(-1, samples), values).reshape(rows, count, -1)

    along = project(residuals, rows)
    tested = total(along[:size] ** 2) if size > 1 else along[0] ** 2
    if gaps is not None:
        present = gaps.present.astype(residuals.dtype)
        mean = gaps.mean[:, None] * present
        length = matmul(jnp.mean(directions[:size] ** 2, axis=0), present)
        length -= jnp.mean(project(mean, size) ** 2, axis=0) / jnp.maximum(total(mean**2), 1e-6)
        tested /= jnp.maximum(length, 1e-3)
    whole, lean = total(residuals**2), jnp.zeros_like(tested)
    rest = whole - tested - (total(along[size:] ** 2) if rows > size else 0)
    if size == 1:
        moments = direction_moments(directions[0]) if moments is None else moments
        powers = total(1.0 * (residuals != 0)), whole, total(residuals**3)
        lean = jnp.sign(along[0]) * skewness_along(moments, *powers)
    return Squares(along[0], tested, jnp.maximum(rest, 0), lean)


def df_with_gaps(df: Numeric, size: int, samples: Numeric, gaps: Gaps | None) -> Numeric:
    """The residual df of each response, where a complete one of so many samples has ``df``."""
    if gaps is None:
        return df
    seen = gaps.present.sum(axis=0, dtype=gaps.mean.dtype) / samples
    return jnp.maximum((df + size) * seen - size, 0)


def find_prior(
    rest: Array, df: Array, covariate: Array, least: Numeric, floored: Array | bool = False
) -> Prior:
    """From the squares (p,) that the observed labels leave, on ``df`` (p,); NaN are ignored.

    No variance will be taken below ``least``, nor if ``floored`` below the prior's.
    """
    xp = namespace()
    variance = rest / xp.where(df > 1e-6, df, 1e-6)
    found = moderate(xp.where(xp.isnan(df), xp.nan, variance), df, covariate)
    known = ~xp.isnan(found.prior_df)
    # Outlying responses have less than the rest. One with no variance was not judged at all.
    prior_df = xp.max(xp.where(known & (variance > 0) & (df > 1e-3), found.prior_df, 1e-6))
    typical = xp.where(known, found.prior_variance, 1)
    return Prior(prior_df * typical, prior_df, xp.maximum(least, floored * typical))


def moderated(rest: Array, df: Numeric, prior: Prior) -> tuple[Any, Any]:
    """The variance (rest + d₀s₀²) / (df + d₀), and its df.

    A variance far above the prior's, as from one wild count, is not shrunk to it: from the upper 1%
    of F(df, d₀) to twice that, d₀ falls to under one. Every draw judges this for itself.
    """
    xp = namespace()
    own, prior_df = xp.maximum(df, 1), xp.maximum(prior.df, 1)
    bar = prior.squares / prior_df * own * xp.exp(OUTLYING * xp.sqrt(2 / own + 2 / prior_df))
    kept = 1 / (1 + prior_df * xp.clip(rest * (1 / xp.maximum(bar, 1e-30)) - 1, 0, 1))
    whole = df + kept * prior.df
    return xp.maximum((rest + kept * prior.squares) / whole, prior.least), whole


def ratio_of(squares: Squares, df: Numeric, prior: Prior) -> tuple[Array, Array]:
    """The tested squares over the moderated variance, and the df of that."""
    variance, whole = moderated(squares.rest, df, prior)
    ratio = squares.tested / variance
    return ratio * allowing_for(squares.lean, ratio), whole


def score_test(squares: Squares, size: int, df: Numeric, prior: Prior) -> ContrastTest:
    """F = (tested / d) / ((rest + d₀s₀²) / (df + d₀)), against F(d, df + d₀)."""
    ratio, whole = ratio_of(squares, df, prior)
    return f_test(ratio, size, 1.0, whole)


def as_chi2(squares: Squares, size: int, df: Numeric, prior: Prior, draws: Draws) -> Array:
    """The same F in Bartlett's form, (ν + d/2 − 1) log(1 + dF/ν), which is close to χ² on d df."""
    if draws.gain is not None:
        squares = squares._replace(tested=squares.tested * draws.gain[:, None])
    if draws.skewed is not None:
        squares = squares._replace(lean=squares.lean * draws.skewed[:, None])
    ratio, whole = ratio_of(squares, df, prior)
    return (whole + size / 2 - 1) * elementary.log1p(ratio / whole)


def in_agreement(
    effect: Array, cov: Array, statistic: Array, log_p: Array, sign: Array
) -> tuple[Array, Array]:
    """Effects (p, d) and their covariances, changed where they would contradict the test.

    A sandwich is too narrow in its far tail, so it is widened until Wald's statistic is no larger
    than the test's. Beyond doubt that bound is eased, as limited residuals understate huge effects.
    Where the test clearly has the other ``sign``, one effect becomes its own estimate, t × se: most
    samples of a group then lie lower, and a few far higher.
    """
    xp, size = namespace(), effect.shape[1]
    known = ~xp.isnan(statistic + effect.sum(axis=1) + cov.sum(axis=(1, 2)))
    statistic, log_p = (xp.where(known, each, 1) for each in (statistic, log_p))
    estimate = xp.where(known[:, None], effect, 0)
    spread = xp.where(known[:, None, None], cov, xp.eye(size, dtype=cov.dtype))
    solved = estimate / spread[..., 0] if size == 1 else lapack.solve(spread, estimate[..., None])
    wald = xp.sum(estimate * solved.reshape(estimate.shape), axis=1) / size
    most = xp.maximum(statistic, 1) * xp.maximum(log_p / math.log(_BEYOND_DOUBT), 1) ** 2
    widening = xp.maximum(wald / most, 1)[:, None, None]
    if size == 1:
        opposed = (log_p < math.log(_CLEAR)) & (estimate[:, 0] * sign < 0)
        own = sign * xp.sqrt(xp.where(opposed, statistic * (spread * widening)[:, 0, 0], 1))
        effect = xp.where(opposed[:, None], own[:, None], effect)
    return effect, cov * widening
