"""The robust statistic of many variables at once: one product with the null model's residuals."""

from typing import NamedTuple

import jax.numpy as jnp
from jax.typing import DTypeLike

from jaxsig.models.constants import DF_WITHOUT_PRIOR
from jaxsig.models.contrasts import scores
from jaxsig.models.contrasts.scores import Gaps, Prior, ResidualSpace, Squares
from jaxsig.models.contrasts.variable_directions import Directions, precision_and_freedom
from jaxsig.models.glm.families import Family
from jaxsig.models.glm.problem import Problem
from jaxsig.models.residuals.extremes import as_logarithm, root
from jaxsig.models.residuals.standard import cell_information
from jaxsig.numerics.backend import Array, namespace
from jaxsig.numerics.linalg import matmul, total

_NO_LENGTH = 1e-3  # of a direction, where a response has values; as in `split_squares`
_EVEN = 1e-4  # a variance of the precisions, whose mean is one, that is too small to give a slope


class Response(NamedTuple):
    """How the residuals of each response (p,) follow a change δ in its η: a (e^{λδ} − 1) / λ."""

    slope: Array  # a
    curvature: Array  # λ


class Unevenness(NamedTuple):
    """For the regression of each response's r² on the samples' precisions w, (p,) or (1,)."""

    product: Array  # Σr²(w − w̄)
    spread: Array  # the variance of w
    df: Array


class Scanned(NamedTuple):
    """Tamed residuals, and what all variables need of them."""

    residuals: Array  # (n, p)
    gaps: Gaps | None
    powers: tuple[Array, Array, Array]  # (p,): how many there are, Σr² and Σr³
    mean: Array  # (n, 1), the nuisance direction of the mean, or zeros
    prior: Prior
    response: Response
    unevenness: Unevenness | None


class Split(NamedTuple):
    """For b variables and p responses."""

    squares: Squares  # (b, p)
    df: Array
    along: Array  # (d, b, p)
    length: Array  # of the directions, squared, where a response has values
    gain: Array  # the variance along them, over that of all their samples
    known: Array  # false where a response lacks the samples for a variable


def response_of(
    problem: Problem, family: Family, eta: Array, ancillary: Array, tied: Array
) -> Response:
    """The slope is the root of the mean information.

    Root deviances of large counts are nearly cube roots, and those of rare reads are linear.
    """
    information = problem.weights * cell_information(problem, family, eta, ancillary)
    count = jnp.maximum(total((problem.weights > 0).astype(information.dtype)), 1)
    return Response(root(total(information) / count), (family.link == "log") * (1 + 2 * tied) / 3)


def _unevenness(squares: Array, gaps: Gaps | None, space: ResidualSpace) -> Unevenness | None:
    """None where the samples are too few to show it."""
    if len(squares) - space.nuisance.shape[1] < DF_WITHOUT_PRIOR:
        return None
    precision, freedom = (e[:, None].astype(squares.dtype) for e in precision_and_freedom(space))
    freedom = freedom if gaps is None else freedom * gaps.present
    df = jnp.maximum(total(freedom), 1)
    excess = precision - total(freedom * precision) / df
    return Unevenness(total(squares * excess), total(freedom * excess**2) / df + _EVEN, df)


def _variance_gain(data: Scanned, directions: Directions, tested: Array) -> Array:
    """Σu²Var(r) over the mean of Var(r), (b, p), for a variance that is linear in the precision.

    No one scale gives a gene's low counts the same variance at every depth, and u leans on the deep
    samples. The slope leaves out the ``tested`` squares, or an effect would pass for variance. The
    gain is known on df × Var(w) / excess² degrees of freedom, and is drawn to one where those are
    few. A fall x is taken as 1 / (1 + x), which levels off as the variance does.
    """
    if data.unevenness is None:
        return jnp.ones((), tested.dtype)
    (product, spread, df), excess = data.unevenness, directions.excess_precision[:, None]
    covariance = (product - tested * excess) / jnp.maximum(data.powers[1], 1e-12)
    change = excess * covariance / (spread + DF_WITHOUT_PRIOR * excess**2 / df)
    return (1 + jnp.maximum(change, 0)) / (1 - jnp.minimum(change, 0))


def scanned(
    residuals: Array,
    gaps: Gaps | None,
    space: ResidualSpace,
    prior: Prior,
    response: Response,
    dtype: DTypeLike,
) -> Scanned:
    """At a mean square of one, so that single precision serves for data in any units."""
    variance = total(residuals**2) / len(residuals)
    variance = jnp.where(variance > 0, variance, 1)
    values: Array = (residuals / jnp.sqrt(variance)).astype(dtype)
    prior = Prior(prior.squares / variance, prior.df, prior.least / variance)
    response = response._replace(slope=response.slope / jnp.sqrt(variance))
    return Scanned(
        values,
        gaps and Gaps(gaps.present.astype(dtype), gaps.mean.astype(dtype)),
        (total((values != 0).astype(dtype)), total(values**2), total(values**3)),
        space.mean.astype(dtype)[:, None],
        Prior._make(jnp.asarray(each, dtype) for each in prior),
        Response._make(each.astype(dtype) for each in response),
        _unevenness(values**2, gaps, space),
    )


def _of_own_samples(data: Scanned, directions: Directions) -> tuple[tuple[Array, ...], Array]:
    """The powers about the mean of the samples where a variable has a value; and its df."""
    values, df, size = data.residuals, directions.df[:, None], directions.to_effect.shape[1]
    over = total if directions.present is None else directions.present.times
    count, squares, cubes = data.powers
    if data.gaps is not None or directions.present is not None:
        everyone = jnp.ones_like(data.mean)
        seen = everyone if data.gaps is None else data.gaps.present
        count = over(seen)
        df = jnp.maximum((df + size) * count / jnp.maximum(over(everyone), 1) - size, 0)
    if directions.present is not None:
        pull, weight = over(data.mean * values), jnp.maximum(over(data.mean**2 * seen), 1e-12)
        centre = pull / jnp.sqrt(weight * jnp.maximum(count, 1))
        squares = over(values**2) - count * centre**2
        cubes = over(values**3) - 3 * centre * squares - count * centre**3
    return (count, squares, cubes), df


def _length_with_gaps(data: Scanned, directions: Directions, gaps: Gaps) -> Array:
    """About its mean, where a response is present. The directions must be dense."""
    assert directions.tested.dense is not None
    shape, mean = (directions.to_effect.shape[1], len(directions.df), -1), data.mean * gaps.present
    over = total if directions.present is None else directions.present.times
    length = matmul(directions.tested.dense**2, gaps.present).reshape(shape)
    shift = directions.tested.times(mean).reshape(shape)
    return jnp.mean(length - shift**2 / jnp.maximum(over(mean**2), 1e-6), axis=0)


def split_by_variables(data: Scanned, directions: Directions) -> Split:
    """``split_squares`` for each variable, on its own samples.

    With d > 1 there is no long side. The allowance for skewness is then made on what ‖Uᵀr‖² has
    beyond its mean, as if all of that lay along the rarest level.
    """
    size = directions.to_effect.shape[1]
    along = directions.tested.times(data.residuals).reshape(size, len(directions.df), -1)
    (count, whole, cubes), df = _of_own_samples(data, directions)
    length: Array = jnp.ones((), along.dtype)
    if data.gaps is not None:
        length = _length_with_gaps(data, directions, data.gaps)
    known = (length > _NO_LENGTH) & (df >= 1) & (whole > 0)
    length, df = jnp.maximum(length, _NO_LENGTH), jnp.maximum(df, 1)
    tested = (total(along**2) if size > 1 else along[0] ** 2) / length
    rest = jnp.maximum(whole - tested, jnp.finfo(whole.dtype).eps * jnp.abs(whole))
    gain = _variance_gain(data, directions, tested)
    tested /= gain
    skewness = scores.skewness_along(directions.moments, count, whole, cubes)
    lean = jnp.sign(along[0]) * skewness
    if size > 1:
        variance, lean = scores.moderated(rest, df, data.prior)[0], 0 * lean
        excess = jnp.maximum(tested / variance - size, 0)
        tested -= variance * excess * (1 - scores.allowing_for(jnp.abs(skewness), excess))
    return Split(Squares(along[0], tested, rest, lean), df, along, length, gain, known)


def widest_difference(effects: Array, cov: Array) -> tuple[Array, Array]:
    """Of two levels, the later minus the earlier; and its variance.

    ``effects`` (..., d) are against the first level, and have the covariance (..., d, d).
    """
    xp, size = namespace(), effects.shape[-1]
    if size == 1:
        return effects[..., 0], cov[..., 0, 0]
    levels = xp.concatenate([0 * effects[..., :1], effects], axis=-1)
    high, low = levels.argmax(axis=-1)[..., None], levels.argmin(axis=-1)[..., None]
    named = xp.arange(1, size + 1)
    contrast = (named == xp.maximum(high, low)).astype(cov.dtype) - (named == xp.minimum(high, low))
    variance = xp.einsum("...i,...ij,...j->...", contrast, cov, contrast)
    return xp.sum(contrast * effects, axis=-1), variance


def effects_from_scores(data: Scanned, directions: Directions, split: Split) -> tuple[Array, Array]:
    """Effects and their errors (b, p) on the scale of the link, in one step from the null fit.

    Uᵀr over the residuals' slope estimates a small effect. For one column the curvature makes a
    ratio of that into its logarithm. Limited residuals understate a large effect.
    """
    to_effect, (slope, curvature) = directions.to_effect, data.response
    slope = jnp.where(slope > 0, slope, 1)
    linear = jnp.einsum("bij,jbp->bpi", to_effect, split.along)
    cov = jnp.einsum("bij,bkj->bik", to_effect, to_effect)[:, None]
    effect, spread = widest_difference(linear, cov)
    effect /= slope * split.length
    if len(split.along) == 1:
        effect = as_logarithm(effect, curvature * directions.moments[:, :1] / to_effect[:, 0])
    variance = scores.moderated(split.squares.rest, split.df, data.prior)[0]
    return effect, jnp.sqrt(variance * split.gain * spread / split.length) / slope
