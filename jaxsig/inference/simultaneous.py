"""Bounds on the false responses of every list at once.

If, with probability 1 − α, at most v(t) null scores pass t for every level t, then any list holds
at most v(t) nulls beside those of its members that fall short of t.

References:
    Blanchard, Neuvial and Roquain (2020). Hemerik, Solari and Goeman (2019).
"""

import numpy as np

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
from jaxsig.numerics.backend import on_host

_LEVELS, _STEP, _FIRST = 40, 0.12, 0.1  # in √score, from this p-value on


def _envelope(counts: np.ndarray, alpha: float) -> np.ndarray:
    """The same quantile (levels,) of each column, as low as lets a share alpha of rows pass any."""
    ordered = np.sort(counts, axis=0)
    # Each row is judged by its best rank, in which it counts itself, as the observed one must.
    as_large = [
        len(counts) - np.searchsorted(*pair) for pair in zip(ordered.T, counts.T, strict=True)
    ]
    return ordered[-np.sort(np.min(as_large, axis=0))[int(alpha * len(counts))]]


@on_host
def false_up_to(scores: np.ndarray, nulls: Tally, df: int, alpha: float) -> np.ndarray:
    """For each score (p,), how many of the responses with one as large may be null.

    As for the calibrated list, one set of levels is fixed and one rises with each draw's median.
    """
    beyond = from_each_edge(nulls.counts)
    rising = shrinking_factor(bulk_inflation(beyond, df))[:, None]
    positions = null_position(np.log(_FIRST), df) + np.arange(_LEVELS) * _STEP / bin_width(df)
    edges = np.hstack([positions * rising, positions + 0 * rising]).round().astype(int)
    edges = np.minimum(edges, BINS - 1)
    bounds = _envelope(np.take_along_axis(beyond, edges, axis=1), alpha)

    bins = bin_of(np.sqrt(scores), df)
    by_bin = np.cumsum(np.bincount(bins, minlength=BINS)[::-1])[::-1]
    np.minimum.at(by_bin, edges[0], bounds)
    return np.minimum.accumulate(by_bin)[bins]
