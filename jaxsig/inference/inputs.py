"""Vectors of statistics, in which NaN or a mask marks a response to ignore."""

import functools
from collections.abc import Callable
from typing import Any

import jax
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


def _first_outside(values: Any, mask: Any, low: float, high: float) -> str | None:
    """Describe the first value out of range, unless a transformation hides the values."""
    if values is None or any(map(is_traced, jax.tree.leaves((values, mask)))):
        return None
    array: np.ndarray = np.ma.filled(np.asanyarray(values, float), np.nan)
    outside = np.flatnonzero(
        ((array < low) | (array > high)) & np.asarray(True if mask is None else mask, bool)
    )
    return f"number {outside[0] + 1} is {array.flat[outside[0]]:g}" if outside.size else None


def takes_pvalues(function: Callable[P, T]) -> Callable[P, T]:
    """Refuse p-values outside [0, 1]."""

    @functools.wraps(function)
    def checked(*args: P.args, **kwargs: P.kwargs) -> T:
        bounds = (-np.inf, 0) if kwargs.get("log") else (0, 1)
        pvalues = args[0] if args else kwargs.get("pvalues")
        for values, mask in ((pvalues, kwargs.get("mask")), (kwargs.get("null"), None)):
            if found := _first_outside(values, mask, *bounds):
                raise InputError(
                    f"p-values must lie between 0 and 1, or below 0 as logarithms, but {found}."
                )
        return function(*args, **kwargs)

    return checked


def takes_chi2(function: Callable[P, T]) -> Callable[P, T]:
    """Refuse negative statistics, which are z or t scores given by mistake."""

    @functools.wraps(function)
    def checked(*args: P.args, **kwargs: P.kwargs) -> T:
        if found := _first_outside(
            args[0] if args else kwargs.get("wald"), kwargs.get("mask"), 0, np.inf
        ):
            raise InputError(
                f"χ² statistics cannot be negative, but {found}. Square z scores first."
            )
        return function(*args, **kwargs)

    return checked
