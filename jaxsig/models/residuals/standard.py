"""Residuals that have about one variance in every sample."""

import jax.numpy as jnp
from jax import lax

from jaxsig.models.constants import TREND_DF
from jaxsig.models.glm import observation, solver
from jaxsig.models.glm.families import NEGATIVE_BINOMIAL, Family
from jaxsig.models.glm.observation import curvature_at_mean, over_cells
from jaxsig.models.glm.problem import Problem
from jaxsig.models.residuals.counts import LEAST_MEAN, Counts, typical_weight
from jaxsig.models.residuals.extremes import limited_variance, root
from jaxsig.numerics import blocked
from jaxsig.numerics.backend import Array, Numeric, namespace
from jaxsig.numerics.elementary import log
from jaxsig.numerics.linalg import matmul, total

_STEPS = 4  # the first is at the trend
_NO_INFORMATION = 1e-30  # at which a root still has a derivative
_ANCHOR = 1e-4  # a missing cell's weight, so that a batch with no values has an inverse in float32
_EXACT = 0.98  # a leverage of one, less what the anchors of 200 missing cells take


def root_deviances(problem: Problem, family: Family, eta: Array, dispersion: Numeric) -> Array:
    """The signed roots (n, p) of the weighted unit deviances."""
    ancillary, _ = solver.given_ancillary(problem, family, dispersion)
    cells = problem.y, eta, problem.trials, ancillary
    squares = problem.weights * over_cells(observation.misfit, family)(*cells)
    sign = jnp.sign(over_cells(observation.score_and_curvature, family)(*cells)[0])
    return sign * root(squares)


def cell_information(problem: Problem, family: Family, eta: Array, ancillary: Array) -> Array:
    """What each cell (n, p) says of its η, before its weight."""
    given, _ = solver.given_ancillary(problem, family, ancillary)
    return over_cells(curvature_at_mean, family)(problem.y, eta, problem.trials, given)


def _alpha_of(family: Family, ancillary: Array) -> Array:
    if family is NEGATIVE_BINOMIAL:
        return ancillary[:, 0]
    ones = jnp.ones_like(ancillary.T, shape=(1, len(ancillary)))
    # At a mean of one, the information is 1 / (1 + α).
    information = over_cells(curvature_at_mean, family)(ones, 0 * ones, ones, ancillary.T)[0]
    return jnp.maximum(1 / information - 1, 0)


def standard_residuals(
    problem: Problem, family: Family, eta: Array, ancillary: Array, columns: int, limit: Numeric
) -> Array:
    """Root deviances (n, p) of a fit with so many columns; for counts, centred and scaled.

    What a low count means at each depth depends on the law that it is compared with. That law must
    describe most samples, and neither the trend nor a few huge counts. So each gene's level and α
    move until its residuals, cut at ``limit``, have mean zero and variance one, as in Huber's
    second proposal. They are then brought back to the size that they had at the trend.
    """
    if not family.negative_binomial:
        return root_deviances(problem, family, eta, ancillary)
    counts, trend = Counts.of(problem.y, eta, problem.weights), _alpha_of(family, ancillary)
    trend, present = trend.astype(eta.dtype), problem.weights > 0
    count = jnp.maximum(total(present.astype(eta.dtype)), 1)
    df = jnp.maximum(count - columns, 1)
    on_trend = TREND_DF / (df + TREND_DF)
    to_unit = jnp.sqrt(count / df / typical_weight(problem.weights))
    average = jnp.maximum(total(present * counts.mean) / count, LEAST_MEAN)

    def improve(state: tuple[Array, ...], _: None) -> tuple[tuple[Array, ...], tuple[Array, ...]]:
        level, alpha = state[:2]
        residuals, precision = counts.residuals(level, alpha)
        limited = jnp.clip(residuals * to_unit, -limit, limit)
        shift = total(limited * precision) / jnp.maximum(total(present * precision**2), 1e-30)
        moved = level * jnp.exp(jnp.clip(shift, -1, 1))
        counting = 1 / (moved * average)
        own = (counting + alpha) * total(limited**2) / (count * limited_variance(limit))
        variance = (1 - on_trend) * own + on_trend * (counting + trend)
        used = level, alpha, total(residuals**2)
        return (moved, jnp.maximum(variance - counting, 0), residuals), used

    start: tuple[Array, ...] = jnp.ones_like(average), trend + 0 * average, jnp.zeros_like(eta)
    (*_, residuals), (levels, alphas, squares) = lax.scan(improve, start, length=_STEPS)
    # With few samples, an own α would absorb the noise of the deep ones, and only of those.
    means = jnp.maximum(levels[-1] * counts.mean, LEAST_MEAN)
    residuals *= jnp.exp(on_trend / 2 * log((1 + alphas[-1] * means) / (1 + trend * means)))
    return residuals * root(squares[0] / jnp.maximum(total(residuals**2), 1e-30))


def with_extra_variance(
    problem: Problem,
    family: Family,
    eta: Array,
    ancillary: Array,
    prior: tuple[Numeric, Numeric] = (0.0, 0.0),
) -> Problem:
    """Weigh m trials of information I by 1 / (1 + φI(m − 1)/m), as in Williams (1982).

    What varies between samples does not shrink with their trials, so at the binomial's weights the
    deepest samples have both the largest residuals and the largest say. φ explains each response's
    mean deviance, moderated by the ``prior`` s₀² and d₀ (p,). The weights keep their sum.
    """
    if family.link != "logit":
        return problem
    present = (problem.weights > 0).astype(eta.dtype)
    count = jnp.maximum(total(present), 1)
    squares = root_deviances(problem, family, eta, ancillary) ** 2
    typical, prior_df = (jnp.where(jnp.isnan(each), 0, each).astype(eta.dtype) for each in prior)
    df = jnp.maximum(count - problem.basis.shape[1], 1)
    variance = (total(squares) + prior_df * typical) / (df + prior_df)
    excess = jnp.maximum(variance / typical_weight(problem.weights) - 1, 0)
    depth = present * cell_information(problem, family, eta, ancillary)
    depth *= jnp.maximum(1 - 1 / problem.trials, 0)
    inflation = 1 + excess * count * depth / jnp.maximum(total(depth), 1e-6)
    kept = 1 / jnp.minimum(inflation, jnp.maximum(problem.trials, 1))  # at least one trial's worth
    weights = problem.weights * kept
    restored = (total(problem.weights) + 1e-12) / (total(weights) + 1e-12)
    return problem._replace(weights=weights * restored)


def by_groups(
    residuals: Array, information: Array, members: Array, between: bool
) -> tuple[Array, Array]:
    """Residuals (n, p) between the groups, or within them; and which of those say anything.

    With a sample's share a of its group from ``members`` (n, groups), the group's residual is
    Σ a√I r / √(Σ aI), which is the mean where the information I is even. Within a group, what is
    left is orthogonal to √I.
    """
    present, scale = information > 0, root(information)
    sizes, pull, whole = (
        matmul(members.T, each.astype(residuals.dtype))
        for each in (present, scale * residuals, information)
    )
    whole = jnp.where(sizes > 0, whole, 1)
    if between:
        return pull / jnp.sqrt(whole * jnp.where(sizes > 0, sizes, 1)), sizes > 0
    return residuals - scale * matmul(members, pull / whole), present & (matmul(members, sizes) > 1)


def tied_share(problem: Problem, family: Family) -> Array:
    """The share (p,) of a discrete response's samples that are zero, or that are all successes."""
    present = (problem.weights > 0).astype(problem.y.dtype)
    ends = (0, problem.trials) if family.link == "logit" else (0,)
    tied = jnp.stack([total(present * (problem.y == end)) for end in ends]).max(axis=0)
    return family.discrete * tied / jnp.maximum(total(present), 1)


def informative(problem: Problem) -> Array:
    """Which cells (n, p) say anything: not those fitted exactly, as when a partner is missing.

    The leverages tell, since a solver leaves such a residual small but not zero. A sample that is
    fitted exactly in a complete response too is no gap: the design's df have allowed for it.
    """
    present = problem.weights > 0
    if not problem.basis.shape[1]:
        return present
    anchored = present.astype(problem.y.dtype) + _ANCHOR
    always = blocked.invert(problem.basis, jnp.ones_like(anchored[:, :1]))[1] >= _EXACT
    return always | (present & (blocked.invert(problem.basis, anchored)[1] < _EXACT))


def precision_of(information: Array) -> Array:
    """Each sample's information (n,), from that of its cells (n, genes), with a mean of one."""
    xp = namespace()
    whole, seen = information.sum(axis=0), information.sum(axis=1) > 0
    per_gene = (whole > 0) / xp.sqrt(xp.where(whole > 0, whole, 1))
    shares = seen * (xp.sqrt(information + _NO_INFORMATION) @ per_gene) ** 2
    return xp.where(shares.any(), shares / xp.where(shares.any(), shares.mean(), 1), 1)
