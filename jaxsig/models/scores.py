"""The robust statistic: a moderated F test on the tamed residuals of the null model.

A table and its draws differ only in the directions that they pass to ``split_squares``.
"""

import math
from typing import NamedTuple

import jax.numpy as jnp

from jaxsig.models.contrasts import ContrastTest, f_test
from jaxsig.models.moderation import moderate
from jaxsig.numerics import elementary
from jaxsig.numerics.backend import Array, Numeric, namespace
from jaxsig.numerics.linalg import matmul, total

_BEYOND_DOUBT = 1e-6  # a p-value that passes Bonferroni's bar among 50,000 genes
_CLEAR = 0.05  # a p-value under which the test says which way a response moved


class Draws(NamedTuple):
    """Orthonormal directions (draws, n, d + q): the tested ones, then any to adjust for."""

    directions: Array
    gain: Array | None = None  # (draws,), a factor on each draw's F


class Gaps(NamedTuple):
    """Which cells (n, p) are present, and the nuisance direction (n,) of the mean, or zeros."""

    present: Array
    mean: Array


class Squares(NamedTuple):
    """How a draw splits each response's residuals, (draws, p)."""

    along: Array  # the first direction, with its sign
    tested: Array
    rest: Array


class Prior(NamedTuple):
    """What the responses tell each other of their variance."""

    squares: Numeric  # (p,), d₀s₀²
    df: Numeric  # d₀, which is one number, or it would favour the labels that it was judged under
    least: Numeric  # (p,), below which no moderated variance is taken


def split_squares(residuals: Array, directions: Array, size: int, gaps: Gaps | None) -> Squares:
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
    rest = total(residuals**2) - tested - (total(along[size:] ** 2) if rows > size else 0)
    return Squares(along[0], tested, jnp.maximum(rest, 0))


def df_with_gaps(df: Numeric, size: int, samples: Numeric, gaps: Gaps | None) -> Numeric:
    """The residual df of each response, where a complete one of so many samples has ``df``."""
    if gaps is None:
        return df
    seen = gaps.present.sum(axis=0, dtype=gaps.mean.dtype) / samples
    return jnp.maximum((df + size) * seen - size, 0)


def find_prior(rest: Array, df: Array, covariate: Array, least: Numeric) -> Prior:
    """From the squares (p,) that the observed labels leave, on ``df`` (p,); NaN are ignored."""
    xp = namespace()
    found = moderate(rest / xp.maximum(df, 1e-6), df, covariate)
    known = ~xp.isnan(found.prior_df)
    # Outlying responses have less than the rest, whose d₀ is the largest.
    prior_df = xp.max(xp.where(known, found.prior_df, 1e-6))
    return Prior(prior_df * xp.where(known, found.prior_variance, 1), prior_df, least + 0 * rest)


def _variance(squares: Squares, df: Numeric, prior: Prior) -> Array:
    return namespace().maximum((squares.rest + prior.squares) / (df + prior.df), prior.least)


def score_test(squares: Squares, size: int, df: Numeric, prior: Prior) -> ContrastTest:
    """F = (tested / d) / ((rest + d₀s₀²) / (df + d₀)), against F(d, df + d₀)."""
    return f_test(squares.tested, size, _variance(squares, df, prior), df + prior.df)


def as_chi2(squares: Squares, size: int, df: Numeric, prior: Prior, gain: Array | None) -> Array:
    """The same F in Bartlett's form, (ν + d/2 − 1) log(1 + dF/ν), which is close to χ² on d df."""
    tested = squares.tested if gain is None else squares.tested * gain[:, None]
    whole = df + prior.df
    return (whole + size / 2 - 1) * elementary.log1p(
        tested / (whole * _variance(squares, df, prior))
    )


def in_agreement(effect: Array, cov: Array, test: ContrastTest, sign: Array) -> tuple[Array, Array]:
    """Effects (p, d) and their covariances, changed where they would contradict the test.

    A sandwich is too narrow in its far tail, so it is widened until Wald's statistic is no larger
    than the test's. Beyond doubt that bound is eased, as limited residuals understate huge effects.
    Where the test clearly has the other ``sign``, one effect becomes its own estimate, t × se: most
    samples of a group then lie lower, and a few far higher.
    """
    xp, size = namespace(), effect.shape[1]
    known = ~xp.isnan(test.statistic + effect.sum(axis=1) + cov.sum(axis=(1, 2)))
    statistic, log_p = (xp.where(known, each, 1) for each in (test.statistic, test.log_pvalue))
    estimate = xp.where(known[:, None], effect, 0)
    spread = xp.where(known[:, None, None], cov, xp.eye(size, dtype=cov.dtype))
    solved = (
        estimate / spread[..., 0] if size == 1 else xp.linalg.solve(spread, estimate[..., None])
    )
    wald = xp.sum(estimate * solved.reshape(estimate.shape), axis=1) / size
    most = xp.maximum(statistic, 1) * xp.maximum(log_p / math.log(_BEYOND_DOUBT), 1) ** 2
    widening = xp.maximum(wald / most, 1)[:, None, None]
    if size == 1:
        opposed = (log_p < math.log(_CLEAR)) & (estimate[:, 0] * sign < 0)
        own = sign * xp.sqrt(xp.where(opposed, statistic * (spread * widening)[:, 0, 0], 1))
        effect = xp.where(opposed[:, None], own[:, None], effect)
    return effect, cov * widening
