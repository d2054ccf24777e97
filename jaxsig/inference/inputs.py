"""Vectors of statistics, in which NaN or a mask marks a response to ignore."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from jaxsig.errors import InputError
from jaxsig.numerics.backend import Array, P, T, floating, is_traced, namespace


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


def _check_pvalues(pvalues: Any, log: bool) -> None:
    pvalues = np.ma.filled(pvalues, 0) if isinstance(pvalues, np.ma.MaskedArray) else pvalues
    if pvalues is None or is_traced(pvalues):
        return
    values = np.asarray(pvalues, float).ravel()
    outside = np.flatnonzero(values > 0 if log else (values < 0) | (values > 1))
    if outside.size:
        raise InputError(
            f"p-values must lie between 0 and 1, but number {outside[0] + 1} is "
            f"{'the logarithm ' * log}{values[outside[0]]:g}. Is this the right column?"
        )


def takes_pvalues(function: Callable[P, T]) -> Callable[P, T]:
    """Refuse p-values outside [0, 1], unless a transformation hides them."""

    @functools.wraps(function)
    def checked(*args: P.args, **kwargs: P.kwargs) -> T:
        if kwargs.get("mask") is None:
            for pvalues in (args[0] if args else kwargs.get("pvalues"), kwargs.get("null")):
                _check_pvalues(pvalues, bool(kwargs.get("log")))
        return function(*args, **kwargs)

    return checked
