"""Residuals on which no few samples can decide a test.

Nothing here looks at which sample has which label. It takes from the tested directions just two
numbers that no shuffle changes, so the observed labels and every draw see the same residuals.

References:
    Huber (1964), whose second proposal gives the limit its scale.
"""

import math
from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jax.scipy.special import ndtr

from jaxsig.models.constants import FEWEST_BEYOND_NORMAL, LIMIT, WITHIN_REACH
from jaxsig.numerics.backend import Array, Numeric, namespace
from jaxsig.numerics.elementary import log1p
from jaxsig.numerics.linalg import matmul, project, total

UNSKEWING_STEPS, LIMITING_STEPS = 2, 4  # any number is valid, and more changed no error rate


class Allowance(NamedTuple):
    """What a true effect may look like, and so must be left in the residuals."""

    limit: Array  # in robust standard deviations
    skewness: Array


def limit_for(spread: Array) -> Array:
    """For a unit direction u with this Σ|u|.

    Two groups whose residuals are c deviations apart have the score c Σ|u| / 2. So the limit widens
    where samples are so few that a large effect could not otherwise be told from chance.
    """
    return namespace().maximum(2 * WITHIN_REACH / spread, LIMIT)


def allowance_for(tested: Array) -> Allowance:
    """From the tested directions (n, d), by the effect among them that rests on fewest samples."""
    xp = namespace()
    effect = tested @ tested[xp.argmax(xp.sum(tested**2, axis=1))]
    effect = effect / xp.linalg.norm(effect)
    skewness = xp.abs(xp.sum(effect**3)) * math.sqrt(len(effect))
    return Allowance(limit_for(xp.abs(effect).sum()), skewness)


def allowance_for_any(samples: int) -> Allowance:
    """Of a scan, whose residuals serve every variable: that of two groups of equal size."""
    xp = namespace()
    return Allowance(limit_for(xp.sqrt(1.0 * samples)), xp.zeros(()))


def beyond_one_read(allowance: Allowance, tied: Array) -> Allowance:
    """The limit c / √(1 − z), for responses with a share z (p,) of zeros.

    Among many zeros, one read lies 1 / √(1 − z) deviations out. To cut it would leave residuals
    whose mean and variance follow the depth, and so pose as an effect of whatever else does.
    """
    return allowance._replace(limit=allowance.limit / jnp.sqrt(jnp.maximum(1 - tied, 1e-9)))


def root(squares: Array) -> Array:
    """A square root whose derivative at zero is zero, and not infinite."""
    return jnp.where(squares > 0, jnp.sqrt(jnp.where(squares > 0, squares, 1)), 0 * squares)


def limited_variance(limit: Numeric) -> Array:
    """E min(z², limit²) for a standard normal z."""
    density = jnp.exp(-jnp.square(limit) / 2) / math.sqrt(2 * math.pi)
    return 1 - 2 * limit * density + 2 * (jnp.square(limit) - 1) * ndtr(-limit)


def _at_unit_variance(values: Array, df: Array) -> Array:
    squares = total(values**2)
    return values * jnp.sqrt(df / jnp.where(squares > 0, squares, 1))


def bent(values: Array, skewness: Array) -> Array:
    """Towards symmetry: log(1 + λr) / λ on the long side, and its parabola on the short one.

    That lowers the skewness of standardised values by 3λ. For a very variable gene it turns root
    deviances, which are nearly cube roots, into logarithms.
    """
    return as_logarithm(values, jnp.clip(skewness, -1, 1) / 3)


def as_logarithm(values: Array, curvature: Array) -> Array:
    """log(1 + λv) / λ where λv > 0, and otherwise its parabola, which is finite for any v."""
    along = values * curvature
    long = jnp.maximum(along, 1e-6)
    return values * jnp.where(along > 1e-6, log1p(long) / long, 1 - along / 2)


def tame(
    residuals: Array, present: Array, nuisance: Array, allowance: Allowance, tied: Numeric = 0.0
) -> Array:
    """Make null residuals (n, p) symmetric, and draw in those beyond a limit.

    The result is orthogonal to ``nuisance`` (n, k), and has the sum of squares that the residuals
    had. Only their shape changes, so a gene's variance can still be moderated.

    The larger the share (p,) of ``tied`` values, the less is done. Zeros differ only by their
    samples' depths and weights, which must not be all that is left.
    """

    def explained(values: Array) -> Array:
        return matmul(nuisance, project(nuisance, values))

    freedom = present * jnp.maximum(1 - jnp.sum(nuisance**2, axis=1, keepdims=True), 0)
    df, spread = jnp.maximum(total(freedom), 1e-6), root(freedom)
    residuals = residuals - explained(residuals)
    enough = df > FEWEST_BEYOND_NORMAL - 0.5

    def unskew(_: Array, values: Array) -> Array:
        values = _at_unit_variance(values, df)
        skewness = total(values**3) / df
        excess = skewness - jnp.clip(skewness, -allowance.skewness, allowance.skewness)
        values = bent(values, (1 - tied) * excess * enough)
        return values - explained(values)

    def limit(_: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        values, limited = state
        scale = root(total(limited**2) / (df * limited_variance(allowance.limit)))
        bound = allowance.limit * jnp.maximum(scale, least) * spread
        limited = jnp.clip(values, -bound, bound)
        shift = explained(limited)
        return values - shift, limited - shift

    values = lax.fori_loop(0, UNSKEWING_STEPS, unskew, residuals)
    least = tied * root(total(values**2) / df)
    limited = lax.fori_loop(0, LIMITING_STEPS, limit, (values, values))[1]
    return _at_unit_variance(limited, df) * root(total(residuals**2) / df)
