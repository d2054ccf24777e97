"""Numbers for every sample and gene, handed out a few genes at a time."""

from typing import Protocol

import numpy as np


class Matrix(Protocol):
    """A (samples, genes) matrix that need not be in memory."""

    def take(self, genes: np.ndarray) -> np.ndarray:
        """These columns, as a new dense float64 array."""


class DenseMatrix:
    """Some rows of a (samples, genes) array of any type and order, which is never copied whole."""

    def __init__(self, values: np.ndarray, samples: np.ndarray | None = None) -> None:
        self._values = values
        self._samples = (
            None if samples is None or np.array_equal(samples, range(len(values))) else samples
        )

    def take(self, genes: np.ndarray) -> np.ndarray:
        if self._values.flags.c_contiguous:
            block = self._values.take(genes, axis=1)
        else:
            block = self._values.T[genes].T
        if self._samples is not None:
            block = block[self._samples]
        return np.ascontiguousarray(block, dtype=np.float64)
