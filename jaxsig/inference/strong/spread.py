"""Effects that stand out from a null in which every effect is drawn from N(0, τ²).

Arguments are (p,): the effects, their estimated variances, and those variances' degrees of
freedom, which may be a scalar. A response outside ``mask`` has no say in τ² and no p-value.

References:
    Guan, Chen and Wong (2020), Detecting strong signals in gene perturbation experiments, JASA 115.
"""

import functools
import math
from typing import NamedTuple

from jaxsig.inference.inputs import masked, takes_pvalues
from jaxsig.numerics import lapack
from jaxsig.numerics.backend import (
    Array,
    Numeric,
    compiled,
    namespace,
    only_where,
    repeat,
    special,
    while_loop,
)
from jaxsig.numerics.bisect import first_true
from jaxsig.numerics.ranks import count_known, positions, quantile, sort
from jaxsig.numerics.tails import f_logsf

_BINS = 40
_NORMAL = 1e18  # degrees of freedom
# Rounds that narrow a cut-off from above, and the share of it at which a list is then tried. These
# decide only how many p-values are computed.
_NARROWING, _SAFE_SHARE = 5, 0.8


class StrongEffects(NamedTuple):
    """τ², the p-values (p,) under that null, and whether the estimator reached its answer."""

    tau2: Array
    pvalue: Array
    converged: Array


def usable(
    effect: Array, variance: Array, df: Numeric, mask: Array | None
) -> tuple[Array, Array, Array, Array]:
    """The three vectors with harmless values for the responses to ignore, and which are not."""
    xp = namespace()
    effect = masked(effect, mask)
    variance, df = (
        xp.broadcast_to(xp.asarray(each if xp.size(each) else xp.nan, effect.dtype), effect.shape)
        for each in (variance, df)
    )
    valid = xp.isfinite(effect) & (variance >= 0) & (variance < xp.inf) & (df > 0)
    return xp.where(valid, effect, 0), xp.where(valid, variance, 1), xp.where(valid, df, 1), valid


@compiled()
def strong_pvalue(
    effect: Array, variance: Array, df: Numeric, tau2: Numeric, *, mask: Array | None = None
) -> Array:
    """x² / (τ² + σ̂²) against F(1, df (1 + τ²/σ̂²)²), (p,) → (p,). τ² = 0 gives the t test.

    Returns:
        The p-values (p,).

    Examples:
        >>> print(inference.strong_pvalue(jnp.array([1.96]), 0.5, jnp.inf, 0.5).round(3))
        [0.05]
    """
    xp = namespace()
    x, variance, df, valid = usable(effect, variance, df, mask)
    total = tau2 + variance
    valid &= total > 0
    total = xp.where(valid, total, 1)
    inflation = total / xp.maximum(variance, 1e-8 * total)
    log_p = f_logsf(x**2 / total, 1, xp.minimum(df, 1e18) * inflation**2)
    return xp.where(valid, xp.exp(log_p), xp.nan)[: len(effect)]


@takes_pvalues
@compiled()
def strong_list(
    pvalues: Array, *, alpha1: Numeric = 0.1, alpha2: Numeric = 0.01, mask: Array | None = None
) -> Array:
    """The list of theorem 3.8: Benjamini–Hochberg's at ``alpha1``, where also p ≤ ``alpha2``.

    For the ``pvalues`` (p,) of ``iteb`` at the same levels, its FDR is at most α₁ in the limit.

    Returns:
        Which responses (p,) are on the list.

    Examples:
        >>> pvalues = jnp.array([0.001, 0.02, 0.04, 0.5])
        >>> print(inference.strong_list(pvalues))
        [ True False False False]
    """
    xp = namespace()
    values = masked(pvalues, mask)
    # Only the Benjamini–Hochberg cut-off is needed, and a sort is quicker than a ranking.
    ordered = sort(values)
    passing = ordered * count_known(values) / positions(ordered) <= alpha1
    return (values <= xp.minimum(xp.where(passing, ordered, -1).max(), alpha2))[: len(pvalues)]


@compiled()
def iteb(
    effect: Array,
    variance: Array,
    df: Numeric,
    *,
    alpha1: Numeric = 0.1,
    alpha2: Numeric = 0.01,
    delta: Numeric | None = None,
    mask: Array | None = None,
) -> StrongEffects:
    """Iterated empirical Bayes: τ² = mean(x² − (1 + δ) σ̂²)₊ over the responses not yet removed.

    Each round removes those that pass Benjamini–Hochberg at ``alpha1`` with p ≤ ``alpha2``, until
    none is new. δ is √(8/p) by default. A few huge variances can drive the mean to zero: mask them.

    Returns:
        τ², the p-values (p,) under it, and ``converged``.

    Examples:
        >>> test = models.one_sample_t(simulate.strong_signals(key, tau=0.5, responses=2000).x)
        >>> print(f"{inference.iteb(*test[:3]).tau2 ** 0.5:.1f}")
        0.5
    """
    tau2, converged = iteb_tau2(effect, variance, df, mask, alpha1, alpha2, delta)
    return StrongEffects(tau2, strong_pvalue(effect, variance, df, tau2, mask=mask), converged)


def iteb_tau2(
    effect: Array,
    variance: Array,
    df: Numeric,
    mask: Array | None,
    alpha1: Numeric = 0.1,
    alpha2: Numeric = 0.01,
    delta: Numeric | None = None,
) -> tuple[Array, Array]:
    """``iteb`` without the p-values, which cost more than τ² does."""
    xp = namespace()
    x, s2, dof, valid = usable(effect, variance, df, mask)
    delta = xp.sqrt(8 / xp.maximum(valid.sum(), 1).astype(x.dtype)) if delta is None else delta
    excess = x**2 - (1 + delta) * s2

    def estimate(kept: Array) -> Array:
        return xp.maximum(xp.where(kept, excess, 0).sum(), 0) / xp.maximum(kept.sum(), 1)

    def remove(state: tuple) -> tuple:
        kept, _ = state
        pvalue = deciding_pvalues(x, s2, dof, estimate(kept), valid, alpha1, alpha2)
        out = kept & strong_list(pvalue, alpha1=alpha1, alpha2=alpha2)
        return kept & ~out, out.any()

    kept, _ = while_loop(lambda state: state[1], remove, (valid, valid.any()))
    return xp.where(valid.any(), estimate(kept), xp.nan), xp.any(kept)


def deciding_pvalues(
    x: Array, s2: Array, df: Array, tau2: Numeric, valid: Array, alpha1: Numeric, alpha2: Numeric
) -> Array:
    """``strong_pvalue`` where ``strong_list`` needs it; else 0 if it passes, and 1 if it does not.

    The squared normal score of t on ν df lies between u = ν log(1 + t²/ν) and (1 − 1/2ν) u
    (Wallace 1959). The list that u gives holds the true one, so it bounds the cut-off.
    """
    xp, valid = namespace(), valid & (tau2 + s2 > 0)
    total, count = xp.where(valid, tau2 + s2, 1), xp.maximum(valid.sum(), 1)
    wider = xp.minimum(df * (total / xp.maximum(s2, 1e-8 * total)) ** 2, _NORMAL)
    high = xp.where(valid, wider * xp.log1p(x**2 / (total * wider)), -1)

    def beyond(squares: Array, level: Numeric) -> Array:
        return squares >= special().ndtri(level / 2) ** 2

    def level_of(passing: Array) -> Array:
        return alpha1 * xp.maximum(xp.count_nonzero(passing), 1) / count

    level = repeat(_NARROWING, lambda _, level: level_of(beyond(high, level)), level_of(valid))
    safe = xp.minimum(level * _SAFE_SHARE, alpha2)
    sure = beyond(high * xp.maximum(1 - 0.5 / wider, 0), safe) & valid
    sure &= level_of(sure) >= safe
    exact = functools.partial(strong_pvalue, tau2=tau2)
    pvalue = only_where(beyond(high, level) & ~sure, exact, x, s2, df, fill=1)
    return xp.where(valid, pvalue * ~sure, xp.nan)


def central_range(x: Array, valid: Array, leave_out: Numeric) -> Array:
    """δ₀, beyond which lies the share ``leave_out`` of the effects."""
    xp = namespace()
    return quantile(xp.where(valid, xp.abs(x), xp.nan), 1 - leave_out)


@compiled()
def central_matching(
    effect: Array,
    variance: Array,
    df: Numeric,
    *,
    leave_out: Numeric = 0.2,
    mask: Array | None = None,
) -> StrongEffects:
    """Match the curvature β₂ of −log density at the centre: Σv^(−3/2) / (2 Σv^(−1/2)) = β₂.

    Here v = σ̂² + τ², and β₂ is from a quadratic Poisson regression on 40 bins of [−δ₀, δ₀]. If
    the histogram has no peak there is no solution, and τ² is NaN.

    Returns:
        τ², the p-values (p,) under it, and ``converged``.

    Examples:
        >>> test = models.one_sample_t(simulate.strong_signals(key, tau=0.5, responses=2000).x)
        >>> print(f"{inference.central_matching(*test[:3]).tau2 ** 0.5:.1f}")
        0.5
    """
    xp = namespace()
    x, s2, _, valid = usable(effect, variance, df, mask)
    reach = central_range(x, valid, leave_out)
    edges = xp.linspace(-1, 1, _BINS + 1, dtype=x.dtype)
    counts = xp.histogram(x / reach, edges, weights=valid.astype(x.dtype))[0]
    powers = xp.vander((edges[1:] + edges[:-1]) / 2, 3)

    def newton(_: Array, coef: Array) -> Array:
        mean = xp.exp(powers @ coef)
        return coef + lapack.solve((powers.T * mean) @ powers, powers.T @ (counts - mean))

    start = xp.array([0, 0, 1], x.dtype) * xp.log(counts.max())
    curvature = -repeat(25, newton, start)[0]

    def flat_enough(tau2: Array) -> Array:
        precision = 1 / xp.maximum(s2 / reach**2 + tau2, 1e-20)
        return (valid * precision**1.5).sum() <= 2 * curvature * (valid * precision**0.5).sum()

    peaked = curvature > 0
    tau2 = first_true(flat_enough, 0 * curvature, 1 / (2 * curvature)) * reach**2
    tau2 = xp.where(peaked, tau2, math.nan)
    return StrongEffects(tau2, strong_pvalue(effect, variance, df, tau2, mask=mask), peaked)
