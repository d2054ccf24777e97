"""Sorting that is quick on every platform, with NaN last."""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxsig.numerics.backend import Array, Numeric, in_blocks, namespace

_THINNING, _LONG_ROW = 16, 8192
_SORTED_AT_ONCE = 2**19  # values, of which a sort makes a copy


def _sort_by_bits(values: Array) -> Array:
    """XLA's CPU backend sorts integers five times faster than floats, so sort their bits."""
    integer = jnp.dtype(f"int{8 * values.dtype.itemsize}")

    def flip_negatives(bits: Array) -> Array:
        return jnp.where(bits < 0, bits ^ jnp.iinfo(integer).max, bits)

    bits = lax.bitcast_convert_type(values, integer)
    bits = jnp.where(jnp.isnan(values), jnp.iinfo(integer).max, flip_negatives(bits))
    return lax.bitcast_convert_type(flip_negatives(lax.sort(bits, is_stable=False)), values.dtype)


@jax.custom_jvp
def _sort(values: Array) -> Array:
    return lax.platform_dependent(values, cpu=_sort_by_bits, default=jnp.sort)


_sort.defjvps(lambda tangent, _, values: jnp.take_along_axis(tangent, jnp.argsort(values), -1))


def sort(values: Array) -> Array:
    """Floats in ascending order along the last axis."""
    return np.sort(values) if namespace() is np else _sort(values)


def sort_descending(values: Array) -> Array:
    """Floats in descending order along the last axis."""
    return -sort(-values)


def unsort(ordered: Array, order: Array) -> Array:
    """The vector x with ``x[order] == ordered``."""
    if namespace() is not np:
        return jnp.zeros_like(ordered).at[order].set(ordered, unique_indices=True)
    values = np.empty_like(ordered)
    values[order] = ordered
    return values


def order_within(blocks: Array, keys: Array) -> Array:
    """For each row of ``keys`` (·, n), the stable order by ``blocks`` (n,) and then by the keys.

    NumPy sorts one word that holds all three thirty times faster. It takes the keys as float32.
    """
    xp, index_bits = namespace(), len(blocks).bit_length()
    if xp is not np or index_bits + int(blocks.max()).bit_length() > 31:
        return xp.lexsort((keys, xp.broadcast_to(blocks, keys.shape)), axis=-1)
    bits = keys.astype(np.float32).view(np.int32)
    words = (bits ^ ((bits >> 31) & 0x7FFFFFFF)).astype(np.int64) << index_bits
    words += (blocks.astype(np.int64) << (32 + index_bits)) + np.arange(len(blocks))
    words.sort()
    return words & (2**index_bits - 1)


def count_known(values: Array) -> Array:
    """How many values are not NaN, in their float type."""
    xp = namespace()
    return xp.sum(~xp.isnan(values)).astype(values.dtype)


def positions(values: Array) -> Array:
    """1, 2, … for a vector, in its float type."""
    return namespace().arange(1, len(values) + 1, dtype=values.dtype)


def quantile(values: Array, level: Numeric) -> Array:
    """The quantile of a vector's known values, interpolated as NumPy does."""
    xp = namespace()
    ordered = sort(values)
    position = xp.maximum(count_known(values) - 1, 0) * level
    below, above = (ordered[f(position).astype(int)] for f in (xp.floor, xp.ceil))
    return below + (above - below) * (position - xp.floor(position))


def _median_by_band(values: np.ndarray) -> float:
    """A thinned copy brackets the median, so that only a narrow band has to be ordered."""
    middle, pilot = np.array([len(values) - 1, len(values)]) // 2, np.sort(values[::_THINNING])
    margin = min(2 * math.isqrt(len(pilot)), len(pilot) // 2)  # four standard deviations
    reached = values >= pilot[len(pilot) // 2 - margin]
    band = np.compress(reached & (values <= pilot[(len(pilot) - 1) // 2 + margin]), values)
    within = middle - (len(values) - np.count_nonzero(reached))
    if within[0] < 0 or within[1] >= len(band):
        band, within = values, middle
    return np.partition(band, within)[within].mean()


def row_medians(values: Array, use: Array) -> Array:
    """The median (n,) of each row over the columns that ``use`` (p,) marks; NaN if none."""
    if namespace() is not np or not use.any():
        return namespace().nanmedian(namespace().where(use, values, np.nan), axis=1)
    rows = np.asarray(values if use.all() else np.compress(use, values, axis=1))
    if rows.shape[1] < _LONG_ROW:
        middle = np.array([rows.shape[1] - 1, rows.shape[1]]) // 2
        size = _SORTED_AT_ONCE // rows.shape[1]
        return in_blocks(lambda block: np.sort(block)[:, middle].mean(axis=1), rows, size)
    return np.array([_median_by_band(row) for row in rows], values.dtype)
