"""The p-value of the best of several statistics, which can lie beyond the last of the draws.

References:
    Knijnenburg et al. (2009), for a generalised Pareto tail of permutation statistics.
"""

from collections.abc import Sequence

from jaxsig.numerics.backend import Array, namespace

_UPPER = 0.1  # of the draws, whose mean excess puts a statistic on the scale of −log p
_TAIL, _TAIL_SHAPE = 0.03, 0.06  # where extrapolation starts, and its generalised Pareto shape


def _excess(draws: Array, share: float) -> tuple[Array, Array, int]:
    """The draws' upper quantile (m, 1), their mean excess over it, and how many exceed it."""
    xp, count = namespace(), max(int(share * draws.shape[1]), 2)
    top = xp.sort(draws, axis=1)[:, -count - 1 :]
    return top[:, :1], top[:, 1:].mean(axis=1, keepdims=True) - top[:, :1], count


def best_of(statistics: Sequence[Array], shares: Sequence[float], observed: int = 1) -> Array:
    """p-values (m, observed), from statistics (m, observed + draws) with the observed ones first.

    Each statistic becomes (value − u) / e + log share, where u is the draws' upper decile and e
    their mean excess over it: for an exponential tail, that is −log p up to a constant. The largest
    of those is ranked among the draws. Beyond the last 3% of them, its tail is taken to be
    (1 + ξx)^(−1/ξ).
    """
    xp = namespace()
    best = xp.full_like(statistics[0], -xp.inf)
    for values, share in zip(statistics, shares, strict=True):
        start, scale, _ = _excess(values[:, observed:], _UPPER)
        # A threshold that few draws reach is beyond the scan's range.
        usable = (scale > 1e-4 * xp.abs(start)) & (start > values.min(axis=1, keepdims=True))
        slope = 1 / xp.where(usable, scale, xp.inf)
        shift = xp.where(usable, xp.log(share), -xp.inf).astype(values.dtype) - start * slope
        best = xp.maximum(best, values * slope + shift)
    own, draws = best[:, :observed], best[:, observed:]
    start, scale, count = _excess(draws, _TAIL)
    as_large = (draws[:, None] >= own[..., None] - 1e-4).sum(axis=2)  # equal but for rounding
    # By its construction the scale is about one, and a much smaller estimate is chance.
    beyond = (own - start).astype(float) / xp.maximum(scale, (scale + 1) / 2)
    far = (count + 1) * (1 + _TAIL_SHAPE * beyond) ** (-1 / _TAIL_SHAPE)
    pvalues = xp.where(own > start + 1e-4, far, as_large + 1) / (draws.shape[1] + 1)
    return xp.where(xp.isinf(own), 1.0, pvalues)
