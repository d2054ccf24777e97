"""The statistic of each level against its control, for the table and for the draws.

It is the robust test's, adapted to a few replicates among many samples. At a hard limit those could
never be a hit, so the limit is soft. And their mean keeps much of a gene's skewness, so the
statistic allows for that.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from scipy import special

from jaxsig.models.constants import LIMIT, SOFT_LIMIT
from jaxsig.models.contrasts.scores import Prior, allowing_for, moderated
from jaxsig.models.glm.families import Family
from jaxsig.models.glm.levels import Differences, difference_variances
from jaxsig.models.residuals import extremes
from jaxsig.models.residuals.extremes import root
from jaxsig.numerics import blocked
from jaxsig.numerics.backend import Array
from jaxsig.numerics.blocked import Blocked
from jaxsig.numerics.elementary import log, log1p
from jaxsig.numerics.linalg import matmul

_SKEWNESS_VARIANCE = 6.0  # of n normal values, times n; so a skewness counts with n / (n + 6)
_DISAGREE = 0.01  # the share of ordinary genes whose replicates count as disagreeing
_NEARLY_NORMAL = 1e6  # degrees of freedom, in place of infinitely many


class Membership(NamedTuple):
    """Which samples share a centre, and which a scale."""

    controls: Blocked  # an orthonormal column for each control, with its perturbations
    strata: Array  # (strata, n)
    of_levels: Array  # (levels,), each one's stratum
    skewness: Array  # (levels,), of each one's difference from its control, over a sample's


class LevelStatistics(NamedTuple):
    """Of a chunk of genes."""

    residuals: Array  # (n, p), tamed, within levels
    stat: Array  # (levels, p), t
    df: Array  # (strata, p), with the prior's


def _soft_limit(values: Array) -> Array:
    """Beyond the limit c, about the normal score that a Pareto tail of index c² gives a value."""
    beyond = jnp.maximum(jnp.abs(values) / SOFT_LIMIT, 1)
    return values / beyond * jnp.sqrt(1 + 2 * log(beyond))


def _tamed(
    values: Array, present: Array, members: Membership, prior: Prior, family: Family
) -> Array:
    """As ``extremes.tame``, and as blind to the labels, but ordinary residuals keep their size.

    The limit is judged by a moderated variance, or a gene that is zero in all other samples could
    never be switched on.
    """

    def summed(cells: Array) -> Array:
        return matmul(members.strata.T, matmul(members.strata, cells))

    def explained(values: Array) -> Array:
        return present * blocked.times(members.controls, blocked.project(members.controls, values))

    def robust_spread(limited: Array) -> Array:
        squares = matmul(members.strata, limited**2) / extremes.limited_variance(LIMIT)
        variance = jnp.maximum((squares + prior.squares) / (seen + prior.df), prior.least)
        return matmul(members.strata.T, jnp.sqrt(variance + 1e-30))

    def unskew(_: Array, values: Array) -> Array:
        """Towards logarithms only: counts that lean the other way do so by true falls."""
        values = values - explained(values)
        scale = root(summed(values**2) / count) + 1e-30
        skewness = summed((values / scale) ** 3) / (count + _SKEWNESS_VARIANCE)
        return scale * extremes.bent(values / scale, jnp.maximum(skewness, 0))

    def limit(_: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        values, limited = state
        bound = LIMIT * robust_spread(limited)
        limited = jnp.clip(values, -bound, bound)
        shift = explained(limited)
        return values - shift, limited - shift

    count, seen = jnp.maximum(summed(present), 1e-6), matmul(members.strata, present)
    bent = lax.fori_loop(0, extremes.UNSKEWING_STEPS * (family.link == "log"), unskew, values)
    centred, limited = lax.fori_loop(0, extremes.LIMITING_STEPS, limit, (bent, bent))
    scale = robust_spread(limited)
    return scale * _soft_limit(centred / scale)


def _skewness(residuals: Array, present: Array, leverage: Array, strata: Array) -> Array:
    """Of a sample (strata, p), judged within levels, where no true effect adds to it."""
    df = jnp.maximum(matmul(strata, present * (1 - leverage)), 1e-6)
    # What a residual keeps of its sample's third moment: nothing in a level of one or two.
    thirds = matmul(strata, present * (1 - leverage) * jnp.maximum(1 - 2 * leverage, 0))
    spread = root(matmul(strata, residuals**2) / df)
    standard = residuals / matmul(strata.T, jnp.where(spread > 0, spread, 1))
    return matmul(strata, standard**3) / (thirds + _SKEWNESS_VARIANCE)


def level_statistics(
    values: Array,
    present: Array,
    prior: Prior,
    scaled: tuple[Blocked, Differences],
    members: Membership,
    family: Family,
    gaps: bool,
) -> LevelStatistics:
    """t = (a level's mean residual − its control's) / (s̃ √(v + v₀)), for every level at once.

    v and v₀ are the variances of the two means, and s̃² is moderated from what the levels of the
    stratum leave.

    Args:
        values: ``standard_residuals`` (n, p), about the fit of a level that does nothing.
        present: (n, p), one for a cell that has a value.
        prior: With a row for each stratum.
        scaled: An orthonormal basis of the levels and nuisance terms, and how to read it.
        members: Of the samples.
        family: Only counts are made symmetric.
        gaps: Whether any cell may be missing.
    """
    (basis, differences), values = scaled, _tamed(values, present, members, prior, family)
    weights = present if gaps else jnp.ones_like(present[:, :1])
    own, others, leverage = difference_variances(basis, weights, differences)
    coef = blocked.project(basis, values)
    if gaps:
        coef = blocked.solve(basis, weights, coef)
    residuals = present * (values - blocked.times(basis, coef))
    df = matmul(members.strata, present * (1 - leverage))
    variance, df = moderated(matmul(members.strata, residuals**2), df, prior)
    stat = differences.of(coef) * lax.rsqrt(variance[members.of_levels] * (own + others))
    skewness = _skewness(residuals, present, leverage, members.strata)[members.of_levels]
    lean = skewness * members.skewness[:, None] * jnp.sign(stat)
    return LevelStatistics(residuals, stat * jnp.sqrt(allowing_for(lean, stat**2)), df)


def disagreement_bar(df: np.ndarray) -> np.ndarray:
    """The scaled deviance on ``df`` beyond which a level's replicates count as disagreeing."""
    return special.chdtri(df, _DISAGREE)


def widened_by_disagreement(scale: Array, deviance: Array, df: Array, bar: Array) -> Array:
    """Each level's scale (p, levels), or more where its own ``deviance`` on ``df`` is too large.

    Among hundreds of samples, one wild count hardly raises the shared scale, and would be a hit.
    From the ``bar`` on, the scale rises quickly to the level's own mean deviance.
    """
    own = deviance / scale
    return scale * jnp.clip((own / bar) ** 3, 1, jnp.maximum(own / df, 1))


def squared_normal_score(stat: Array, df: Array) -> Array:
    """z² = (df − ½) log(1 + t² / df), which is ``scores.as_chi2`` for a t statistic."""
    return (df - 0.5) * log1p(stat**2 / df)


def on_other_df(stat: Array, df: Array, other: Array) -> Array:
    """The t statistic with the same p-value on ``other`` df, by way of the normal score."""
    df, other = (jnp.clip(each, 1, _NEARLY_NORMAL) for each in (df, other))
    # The cap keeps the result finite in single precision.
    exponent = jnp.minimum(squared_normal_score(stat, df) / (other - 0.5), 80)
    return jnp.sign(stat) * jnp.sqrt(other * jnp.expm1(exponent))
