"""Adjusted p-values. NaN and masked responses stay NaN and are not counted."""

from typing import Literal

from jaxsig.inference.inputs import masked, takes_pvalues
from jaxsig.numerics.backend import Array, compiled, cumulative_min, namespace
from jaxsig.numerics.ranks import count_known, positions, unsort


@compiled("method")
def _adjust(pvalues: Array, mask: Array | None, method: Literal["bh", "by", "holm"]) -> Array:
    xp = namespace()
    values = masked(pvalues, mask)
    order = xp.argsort(values)
    ordered, rank, count = values[order], positions(values), count_known(values)
    if method == "holm":
        adjusted = -cumulative_min(-xp.nan_to_num(ordered * (count - rank + 1)))
    else:
        harmonic = xp.sum((rank <= count) / rank) if method == "by" else 1
        scaled = xp.where(rank <= count, ordered * count * harmonic / rank, xp.inf)
        adjusted = cumulative_min(scaled[::-1])[::-1]
    adjusted = unsort(xp.minimum(adjusted, 1), order)
    return xp.where(xp.isnan(values), xp.nan, adjusted)[: len(pvalues)]


@takes_pvalues
def benjamini_hochberg(pvalues: Array, *, mask: Array | None = None) -> Array:
    """minₖ≥ᵢ m p₍ₖ₎ / k, (m,) → (m,): the least FDR at which each response is rejected.

    Returns:
        The adjusted p-values (m,).

    Examples:
        >>> print(inference.benjamini_hochberg(jnp.array([0.01, 0.5])))
        [0.02 0.5 ]

    References:
        Benjamini and Hochberg (1995).
    """
    return _adjust(pvalues, mask, "bh")


@takes_pvalues
def benjamini_yekutieli(pvalues: Array, *, mask: Array | None = None) -> Array:
    """Benjamini–Hochberg times Σ 1/k, (m,) → (m,), which holds under any dependence.

    Returns:
        The adjusted p-values (m,).

    Examples:
        >>> print(inference.benjamini_yekutieli(jnp.array([0.01, 0.5])))
        [0.03 0.75]

    References:
        Benjamini and Yekutieli (2001).
    """
    return _adjust(pvalues, mask, "by")


@takes_pvalues
def holm(pvalues: Array, *, mask: Array | None = None) -> Array:
    """maxₖ≤ᵢ (m − k + 1) p₍ₖ₎, (m,) → (m,): the least family-wise error rate of each rejection.

    Returns:
        The adjusted p-values (m,).

    Examples:
        >>> print(inference.holm(jnp.array([0.01, 0.5])))
        [0.02 0.5 ]

    References:
        Holm (1979).
    """
    return _adjust(pvalues, mask, "holm")
