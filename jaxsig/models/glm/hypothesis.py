"""A linear hypothesis Cβ = 0, expressed in the space of the samples."""

import functools
import inspect
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxsig.errors import InputError
from jaxsig.numerics import lapack
from jaxsig.numerics.backend import Array, P, T, compiled, floating, is_traced, namespace


class Hypothesis(NamedTuple):
    """Orthonormal bases of the null model and of what the full model adds to it."""

    nuisance: Array  # (n, k − d)
    tested: Array  # (n, d)
    to_effect: Array  # (d, d), from the coefficients of `tested` to Cβ


def nothing_tested(nuisance: Array) -> Hypothesis:
    """A null model by itself, from its orthonormal basis."""
    return Hypothesis(nuisance, nuisance[:, :0], nuisance[:0, :0])


def as_contrast(contrast: Array, size: int) -> Array:
    """A (d, k) matrix from a (k,) vector or a matrix."""
    contrast = namespace().atleast_2d(floating(contrast))
    if contrast.ndim != 2 or contrast.shape[1] != size or not 0 < len(contrast) <= size:
        raise InputError(
            f"The contrast has shape {contrast.shape}; it needs {size} columns, one for each "
            f"coefficient, and at most {size} rows."
        )
    return contrast


def takes_contrast(function: Callable[P, T]) -> Callable[P, T]:
    """Refuse a contrast whose rows repeat each other, unless a transformation hides it."""
    position = list(inspect.signature(function).parameters).index("contrast")

    @functools.wraps(function)
    def checked(*args: P.args, **kwargs: P.kwargs) -> T:
        contrast: Any = args[position] if len(args) > position else kwargs.get("contrast")
        if contrast is not None and not any(map(is_traced, jax.tree.leaves(contrast))):
            rows = np.atleast_2d(np.asarray(contrast, float))
            if not (rows.size and np.isfinite(rows).all()) or np.linalg.matrix_rank(rows) < len(
                rows
            ):
                raise InputError(
                    "The rows of the contrast must be finite, and none may be zero or "
                    "repeat the others."
                )
        return function(*args, **kwargs)

    return checked


@takes_contrast
@compiled()
def split_design(design: Array, contrast: Array) -> Hypothesis:
    """Split the column space of X (n, k) into {Xβ : Cβ = 0} and its complement, for C (d, k).

    The two spaces do not depend on how the design is coded, centred or scaled.

    Returns:
        The bases ``nuisance`` (n, k − d) and ``tested`` (n, d), and ``to_effect`` (d, d).

    Examples:
        >>> data = simulate.two_groups(key, "poisson", responses=100)
        >>> hypothesis = models.split_design(data.design, data.contrast)
        >>> hypothesis.nuisance.shape, hypothesis.tested.shape
        ((20, 1), (20, 1))
    """
    basis, triangle = lapack.qr(floating(design))
    contrast = as_contrast(contrast, design.shape[1]).astype(basis.dtype)
    rotation, to_effect = lapack.qr(lapack.solve(triangle.T, contrast.T), mode="complete")
    df = len(contrast)
    return Hypothesis(basis @ rotation[:, df:], basis @ rotation[:, :df], to_effect[:df].T)
