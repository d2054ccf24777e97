"""The global test and the list of signals, calibrated on resampled statistics.

Both take a ``Tally`` whose row 0 is the observed data. Every row goes through the same
arithmetic, so under the null the observed row is just one more draw.
"""

from typing import NamedTuple

from jaxsig.inference.tallies import (
    BINS,
    Tally,
    bin_of,
    bin_width,
    bulk_inflation,
    from_each_edge,
    null_position,
    shrinking_factor,
)
from jaxsig.numerics.backend import Array, Numeric, compiled, cumulative_min, namespace, repeat

_SCAN_LEVELS = 12
_WEIGHTS = (1, 2, 4)  # on the three ranks; they keep the power of the largest score for few signals
_TAIL = 0.03  # of the draws, to which a Pareto tail is fitted
_LIST_LEVELS = 72  # from p = 0.03, in steps of 0.08 in √score
SHARES = (0.6, 0.3)  # of alpha, for rising and fixed levels; the rest allows for stepping down


class CalibratedTest(NamedTuple):
    """The scan's maximum, the p-value of the whole test, and the scan for plotting."""

    statistic: Array
    pvalue: Array
    largest_score_pvalue: Array  # of the largest score by itself, for comparison
    level: Array  # (levels,)
    standardized: Array  # (draws, levels)


def _at_least_as_large(values: Array) -> Array:
    """For each value, how many are as large; equal draws differ by rounding, and count as equal."""
    xp = namespace()
    return len(values) - xp.searchsorted(
        xp.sort(values), values - xp.finfo(values.dtype).eps ** 0.45 * xp.abs(values)
    )


def _statistics(tally: Tally, df: Numeric, draws: int) -> tuple[tuple[Array, ...], Array, Array]:
    """The three of each row, its plain scan and the levels. The first rows set the scans' scale."""
    xp = namespace()
    beyond = from_each_edge(tally.counts)
    inflation = bulk_inflation(beyond, df)
    dtype = inflation.dtype
    sums = from_each_edge(
        tally.counts * ((xp.arange(BINS, dtype=dtype) + 0.5) * bin_width(df)) ** 2
    )
    depth = xp.linspace(0.2, 1, _SCAN_LEVELS, dtype=dtype) * xp.log(xp.maximum(beyond[0, 0], 2))
    positions = null_position(-depth, df)

    def scan(factor: Array) -> Array:
        position = xp.minimum(positions * factor[:, None], BINS - 1)
        edge = position.astype(int)
        before, after = (xp.take_along_axis(sums, edge + step, axis=1) for step in (0, 1))
        totals = (before + (position - edge) * (after - before)) / factor[:, None] ** 2
        return (totals - totals[:draws].mean(axis=0)) / (totals[:draws].std(axis=0) + 1e-9)

    plain = scan(xp.ones_like(inflation))
    statistics = (
        tally.largest / shrinking_factor(inflation) ** 2,
        scan(xp.sqrt(inflation)).max(axis=1),
        plain.max(axis=1),
    )
    return statistics, plain, positions


@compiled()
def calibrated_threshold_test(tally: Tally, df: Numeric) -> CalibratedTest:
    """The multi-level thresholding test, against the draws instead of the Gumbel limit.

    T(λ) = Σ W 1{W ≥ λ} is taken at twelve levels, and each level is standardised by its own mean
    and spread over the draws. Three statistics are ranked among the draws: the largest score, for
    a few strong signals; the scan after allowing for the bulk's inflation, for many faint ones;
    and the plain scan, for changes everywhere. The best of the ranks, weighted 1 : 2 : 4, is
    ranked again. That gives the p-value, which is at least 1 / draws.

    Returns:
        A ``CalibratedTest``: three scalars, ``level`` (levels,) and ``standardized`` (draws,
        levels).

    Examples:
        >>> scores = (jax.random.normal(key, (200, 500)) ** 2).at[0, :9].add(90)
        >>> print(inference.calibrated_threshold_test(inference.tally(scores, 1), 1).pvalue)
        0.005

    References:
        Qiu, Chen and Nettleton (2018) for the scan. Westfall and Young (1993) for the ranks.
    """
    xp = namespace()
    statistics, plain, positions = _statistics(tally, df, len(tally.counts))
    dtype = plain.dtype
    ranks = xp.stack([_at_least_as_large(each) for each in statistics])
    best = (ranks * xp.array(_WEIGHTS)[:, None]).min(axis=0)
    tie_break = ranks.sum(axis=0)
    as_extreme = (best < best[0]) | ((best == best[0]) & (tie_break <= tie_break[0]))
    return CalibratedTest(
        statistic=plain[0].max(),
        pvalue=as_extreme.mean(dtype=dtype),
        largest_score_pvalue=_at_least_as_large(tally.largest)[0] / len(best),
        level=(positions * bin_width(df)) ** 2,
        standardized=plain,
    )


def _upper_tail(values: Array, draws: Array) -> Array:
    """The share of draws at or above each value; beyond the last few, by Hill's Pareto tail."""
    xp = namespace()
    ordered, count = xp.sort(draws), max(int(_TAIL * len(draws)), 1)
    share = (len(draws) - xp.searchsorted(ordered, values) + 1) / (len(draws) + 1)
    start = xp.maximum(ordered[-count - 1], 1e-9)
    index = xp.maximum(xp.log(xp.maximum(ordered[-count:] / start, 1)).mean(), 0.05)
    far = (count + 1) / (len(draws) + 1) * xp.maximum(values / start, 1) ** (-1 / index)
    return xp.where(values > start, far, share)


def against_draws(observed: Tally, draws: Tally, df: Numeric) -> Array:
    """``calibrated_threshold_test`` for many rows that share their draws, with p below 1 / draws.

    Returns:
        The p-value of each observed row.
    """
    xp, count = namespace(), len(draws.counts)
    both = Tally._make(map(xp.concatenate, zip(draws, observed, strict=True)))
    statistics = _statistics(both, df, count)[0]
    tails = [
        w * _upper_tail(each, each[:count]) for w, each in zip(_WEIGHTS, statistics, strict=True)
    ]
    best = xp.stack(tails).min(axis=0)
    # Far out, the best of three is a constant factor too small.
    ordered, edge = xp.sort(best[:count]), max(int(_TAIL * count), 1)
    share = (xp.searchsorted(ordered, best[count:], side="right") + 1) / (count + 1)
    far = best[count:] / ordered[edge] * (edge + 1) / (count + 1)
    return xp.where(best[count:] < ordered[edge], far, share)


def _bounds(counts: Array, alpha: Numeric) -> Array:
    """Upper quantiles (levels,) of the draws' counts (draws, levels), which never rise.

    A short list has a chance to fail at every length, so a bound of v may be passed in only a
    share alpha (v + 1)/(v + 2) of the draws.
    """
    xp = namespace()
    descending = -xp.sort(-counts.T, axis=1)
    share = xp.arange(1, len(counts) + 1) / len(counts)
    allowed = (share * (descending + 2) <= alpha * (descending + 1)).sum(axis=1, keepdims=True)
    bounds = xp.take_along_axis(descending, xp.maximum(allowed - 1, 0), axis=1)[:, 0]
    return -cumulative_min(-bounds[::-1])[::-1]


def false_in_top(
    ranked_scores: Array, tally: Tally, df: Numeric, alphas: tuple[Numeric, Numeric]
) -> Array:
    """For each length (p,) of the top of a ranking, the bound of ``calibrated_list_size``.

    ``alphas`` are for the rising levels and for the fixed ones.
    """
    xp = namespace()
    beyond = from_each_edge(tally.counts)
    rising = shrinking_factor(bulk_inflation(beyond, df))[:, None]
    positions = null_position(xp.log(0.03), df) + xp.arange(_LIST_LEVELS) * 0.08 / bin_width(df)
    edges = [xp.minimum(xp.round(positions * f), BINS - 1).astype(int) for f in (rising, rising**0)]
    bounds = xp.concatenate(
        [
            _bounds(xp.take_along_axis(beyond, e, axis=1), alpha)
            for e, alpha in zip(edges, alphas, strict=True)
        ]
    )
    observed_edges = xp.concatenate([each[0] for each in edges])

    bins = bin_of(xp.sqrt(xp.nan_to_num(ranked_scores, nan=xp.inf)), df)
    size = xp.cumsum(~xp.isnan(ranked_scores), dtype=xp.int32)

    def tighten(level: Array, false: Array) -> Array:
        below = xp.cumsum(bins < observed_edges[level], dtype=size.dtype)
        return xp.minimum(false, bounds[level] + below)

    return repeat(len(bounds), tighten, size)


@compiled()
def calibrated_list_size(
    ranked_scores: Array, tally: Tally, df: Numeric, *, alpha: Numeric = 0.05, fdp: Numeric = 0.1
) -> Array:
    """How many responses to take from the top of a ranking, so that P(FDP > fdp) ≤ alpha.

    ``ranked_scores`` (p,) are the observed scores, in the order of any ranking; NaN ones are not
    counted. At a level t, the top R hold at most v(t) + #{score < t} nulls, where v(t) is an upper
    quantile of the draws' counts beyond t. The list is the longest for which some level bounds
    that by fdp · R.

    Two sets of levels share alpha. One rises with each draw's median score, which sees through
    hidden factors. The other is fixed, for experiments whose true changes raise the median.

    Returns:
        The length of the list.

    Examples:
        >>> scores = (jax.random.normal(key, (200, 500)) ** 2).at[0, :9].add(90)
        >>> counted = inference.tally(scores, 1)
        >>> print(inference.calibrated_list_size(-jnp.sort(-scores[0]), counted, 1))
        10

    References:
        Romano and Wolf (2007). Delattre and Roquain (2015).
    """
    xp = namespace()
    size = xp.cumsum(~xp.isnan(ranked_scores), dtype=xp.int32)
    return xp.where(
        false_in_top(ranked_scores, tally, df, (alpha * SHARES[0], alpha * SHARES[1]))
        <= fdp * size + 1e-6,
        size,
        0,
    ).max()
