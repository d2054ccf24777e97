"""Vectors of statistics, in which NaN or a mask marks a response to ignore."""

import numpy as np

from jaxsig.errors import InputError
from jaxsig.numerics.backend import Array, as_array, floating, is_traced, namespace


def masked(values: Array, mask: Array | None) -> Array:
    """A float vector with NaN where ``mask`` is false. An empty one becomes a single NaN."""
    xp = namespace()
    values = floating(values)
    if values.ndim != 1:
        raise InputError(
            f"Expected one value a response, but got shape {values.shape}; "
            "use jax.vmap for a batch of experiments."
        )
    if not len(values):
        return xp.full(1, xp.nan, values.dtype)
    return values if mask is None else xp.where(mask, values, xp.nan)


def check_pvalues(pvalues: Array) -> None:
    """Refuse values outside [0, 1], unless a transformation hides them."""
    pvalues = as_array(pvalues)
    if is_traced(pvalues):
        return
    values = np.asarray(pvalues, float).ravel()
    outside = np.flatnonzero((values < 0) | (values > 1))
    if outside.size:
        raise InputError(
            f"p-values must lie between 0 and 1, but number {outside[0] + 1} is "
            f"{values[outside[0]]:g}. Are these statistics, or logarithms of p-values?"
        )
