"""Stream genes from h5ad and Zarr, and from lazy arrays.

These files are usually laid out by sample, where reading one gene means reading everything. So the
matrix is read once, in its own order, into a scratch file that is laid out by gene.
"""

import copy
import math
import tempfile
import threading
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from jaxsig.errors import InputError
from jaxsig.io.store.matrix import Matrix, MemoryMatrix, Tile, dense, pool_tiles
from jaxsig.io.store.scratch import BLOCK, DenseScratch, SparseScratch

_TILE_CELLS = 2**22
_PROBES = 16


def _tile_shape(values: Any, width: int) -> tuple[int, int]:
    """As many of the file's own pieces as fit, so that none is unpacked twice."""
    height = values.shape[0]
    by_format = {"csr": (1, width), "csc": (height, 1)}
    piece = (
        by_format.get(getattr(values, "format", ""))
        or getattr(values, "chunksize", None)  # Dask's
        or getattr(values, "chunks", None)
        or (1, width)
    )
    columns = min(width, piece[1] * max(_TILE_CELLS // (piece[0] * piece[1]), 1))
    columns = BLOCK * math.ceil(columns / BLOCK)
    return min(height, piece[0] * max(_TILE_CELLS // (piece[0] * columns), 1)), columns


class _ByGene:
    """A stored matrix and its scratch copy, which every choice of samples shares."""

    def __init__(self, values: Any, name: str) -> None:
        self._values, self._name, self.shape = values, name, values.shape
        self._dtype = np.dtype(values.dtype)
        self._lock = threading.Lock()
        self._scratch: Any = None
        self._owned = range(values.shape[1])

    def own(self, genes: range) -> None:
        if genes != self._owned:
            self._owned, self._scratch = genes, None

    def tiles(self, genes: range) -> Iterator[Tile]:
        height, width = _tile_shape(self._values, len(genes))
        kind = getattr(self._values, "format", "")
        for column in range(genes.start, genes.stop, width):
            columns = slice(column, min(column + width, genes.stop))
            for row in range(0, self._values.shape[0], height):
                rows = slice(row, min(row + height, self._values.shape[0]))
                try:
                    if kind == "csr":
                        block = self._values[rows]
                        block = block if len(genes) == self.shape[1] else block[:, columns]
                    else:
                        block = self._values[slice(None) if kind else rows, columns]
                    block = block.compute() if hasattr(block, "compute") else block
                except Exception as error:
                    raise InputError(f"Cannot read the matrix of {self._name}: {error}") from None
                yield row, column, block

    def probe(self) -> np.ndarray:
        by_column = getattr(self._values, "format", "") == "csc"
        places = np.linspace(0, self.shape[by_column] - 1, _PROBES).astype(int).tolist()
        lines = (
            self._values[:, n : n + 1] if by_column else self._values[n : n + 1] for n in places
        )
        return np.array([dense(each).ravel() for each in lines])

    def _lay_out_by_gene(self) -> DenseScratch | SparseScratch:
        kind = SparseScratch if getattr(self._values, "format", "") else DenseScratch
        try:
            return kind(self.tiles(self._owned), self.shape[0], self._owned, self._dtype)
        except OSError as error:
            size = self.shape[0] * len(self._owned) * self._dtype.itemsize / 2**30
            raise InputError(
                f"Streaming {self._name} needs about {size:.1f} GiB in {tempfile.gettempdir()}, or "
                f"less if it is sparse: {error.strerror}. Point TMPDIR at a folder with room."
            ) from None

    def take(self, genes: np.ndarray, samples: np.ndarray | None) -> np.ndarray:
        with self._lock:
            scratch = self._scratch = self._scratch or self._lay_out_by_gene()
        return scratch.take(genes, samples)


class DiskMatrix:
    """Some rows of a stored matrix."""

    def __init__(self, values: Any, samples: np.ndarray, name: str) -> None:
        self._store, self._samples = _ByGene(values, name), samples
        self._every_row = np.array_equal(samples, np.arange(values.shape[0]))

    def own(self, genes: range) -> None:
        """Promise to take only these genes, so that the others are never kept."""
        self._store.own(genes)

    def probe(self) -> np.ndarray:
        """A few whole lines, in the file's own order, to tell it from another file."""
        return self._store.probe()

    def take(self, genes: np.ndarray) -> np.ndarray:
        return self._store.take(genes, None if self._every_row else self._samples)

    def pool(self, members: Any) -> np.ndarray:
        shape = self._store.shape
        return pool_tiles(self._store.tiles(range(shape[1])), members, self._samples, shape)

    def of_samples(self, rows: np.ndarray) -> "DiskMatrix":
        part = copy.copy(self)
        part._samples, part._every_row = self._samples[rows], False
        return part


def as_matrix(values: Any, samples: np.ndarray, name: str) -> Matrix:
    """Some rows of an array, which is streamed unless it is in memory."""
    in_memory = isinstance(values, np.ndarray | pd.DataFrame) or hasattr(values, "tocsc")
    return MemoryMatrix(values, samples) if in_memory else DiskMatrix(values, samples, name)
