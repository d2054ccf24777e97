"""Size factors: how deeply each sample was sequenced, apart from real changes."""

from jaxsig.errors import InputError
from jaxsig.numerics.backend import Array, compiled, either, floating, namespace
from jaxsig.numerics.ranks import row_medians

_FEWEST_GENES = 100


def _order_statistic(ordered: Array, rank: Array) -> Array:
    xp = namespace()
    index = xp.clip(rank, 0, ordered.shape[1] - 1).astype(int)
    return xp.take_along_axis(ordered, index, axis=1)


def _row_quantile(values: Array, use: Array, level: float) -> Array:
    """The quantile (n, 1) of the used cells of each row; NaN for a row that has none."""
    xp = namespace()
    ordered = xp.sort(xp.where(use, values, xp.inf), axis=1)
    count = xp.broadcast_to(use.sum(axis=-1, keepdims=True), (len(values), 1))
    position = (count - 1).astype(values.dtype) * level
    below, above = (_order_statistic(ordered, f(position)) for f in (xp.floor, xp.ceil))
    return xp.where(count > 0, below + (above - below) * (position - xp.floor(position)), xp.nan)


def _median_ratio(y: Array, use: Array) -> Array:
    xp = namespace()
    positive = y.min(axis=0) > 0
    logs = xp.log(either(positive.all(), lambda: y, lambda: xp.where(positive, y, 1)))
    logs -= logs.mean(axis=0)
    return row_medians(logs, use & positive)


def _positive_ratio(y: Array, use: Array) -> Array:
    xp = namespace()
    positive = (y > 0) & use
    # Among genes that are seldom seen, the positive counts are all ones whatever the depth.
    level = (xp.log1p(y) * use).mean(axis=0)
    positive &= level >= xp.minimum(3, xp.sort(level)[-min(_FEWEST_GENES, len(level))])
    depth = xp.log((y * use).sum(axis=1, keepdims=True))
    logs = xp.where(positive, xp.log(xp.where(positive, y, 1)) - depth, 0)
    ratios = logs - logs.sum(axis=0) / xp.maximum(positive.sum(axis=0), 1)
    return (depth + xp.nan_to_num(_row_quantile(ratios, positive, 0.5)))[:, 0]


def _above_tail(values: Array, use: Array, share: float) -> Array:
    """Which used cells have a rank, averaged over ties, above the lower tail of their row."""
    xp = namespace()
    first = xp.floor(use.sum(axis=1, keepdims=True) * share) + 1
    values = xp.where(use, values, xp.inf)
    cut = _order_statistic(xp.sort(values, axis=1), first - 1)
    below, tied = (each.sum(axis=1, keepdims=True) for each in (values < cut, values == cut))
    return use & ((values > cut) | ((values == cut) & (below + (tied + 1) / 2 >= first)))


def _trimmed(values: Array, use: Array, share: float) -> Array:
    return _above_tail(values, use, share) & _above_tail(-values, use, share)


def _tmm(y: Array, use: Array) -> Array:
    xp = namespace()
    y = y * use
    depth = y.sum(axis=1, keepdims=True)
    share = y / depth
    upper = _row_quantile(share, y.max(axis=0) > 0, 0.75)[:, 0]
    reference = xp.where(
        xp.median(upper) > 0, xp.argmin(xp.abs(upper - upper.mean())), xp.argmax(xp.sqrt(y).sum(1))
    )
    both = (y > 0) & (y[reference] > 0)
    share, y = xp.where(y > 0, share, 0.5), xp.where(y > 0, y, 1)
    ratio, abundance = xp.log(share / share[reference]), xp.log(share) + xp.log(share[reference])
    kept = _trimmed(ratio, both, 0.3) & _trimmed(abundance, both, 0.05)
    variance = (1 - share) / y
    weight = xp.where(kept, 1 / (variance + variance[reference]), 0)
    return xp.log(depth[:, 0]) + xp.nan_to_num((weight * ratio).sum(axis=1) / weight.sum(axis=1))


METHODS = {"median_ratio": _median_ratio, "positive_ratio": _positive_ratio, "tmm": _tmm}


@compiled("method")
def size_factors(
    counts: Array,
    method: str = "median_ratio",
    *,
    control: Array | None = None,
) -> Array:
    """Factors (n,) with geometric mean one, for counts (n, p). Their logarithms are offsets.

    ``"median_ratio"`` is medianⱼ yᵢⱼ / (Πₖ yₖⱼ)^(1/n) over the genes with no zero, and NaN if
    there are none. ``"positive_ratio"`` serves then: it takes the median over the positive counts
    of the best expressed genes. ``"tmm"`` is the library size times the trimmed mean
    of M-values. ``control`` (p,) marks the genes to use.

    Returns:
        The factors (n,).

    Examples:
        >>> print(models.size_factors(jnp.array([[10, 50], [40, 200]])).round(3))
        [0.5 2. ]

    References:
        Anders and Huber (2010). Robinson and Oshlack (2010).
    """
    if method not in METHODS:
        raise InputError(f"There is no normalisation {method!r}. Choose from {list(METHODS)}.")
    xp = namespace()
    y = floating(counts)
    logs = METHODS[method](y, xp.ones(y.shape[1], bool) if control is None else control)
    return xp.exp(logs - logs.mean())
