"""Kernels are compiled for a few shapes, and the data are padded to those."""

import math
from typing import Any

import jax
import numpy as np

_FEW_SAMPLES = (8, 12, 16, 24, 32)  # where compiling takes far longer than the padding does
_SIZES_AN_OCTAVE = 8


def padded_samples(samples: int) -> int:
    """The rows of a kernel for so many samples."""
    if samples <= _FEW_SAMPLES[-1]:
        return next(size for size in _FEW_SAMPLES if size >= samples)
    step = max(2 ** int(math.log2(samples)) // _SIZES_AN_OCTAVE, 8)
    return step * math.ceil(samples / step)


def with_rows(tree: Any, rows: int, fill: Any = 0) -> Any:
    """Lengthen every array in the tree to so many rows."""

    def lengthened(values: np.ndarray) -> np.ndarray:
        if len(values) == rows:
            return values
        longer = np.empty((rows, *values.shape[1:]), values.dtype)
        longer[: len(values)], longer[len(values) :] = values, fill
        return longer

    return jax.tree.map(lengthened, tree)
