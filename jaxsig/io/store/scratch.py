"""A temporary copy of a matrix that is laid out by gene. A sparse one stays sparse."""

import itertools
import tempfile
import threading
import weakref
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from jaxsig.io.store.matrix import Tile, dense

BLOCK = 16  # genes that lie together in a dense copy
_ENTRIES_A_PIECE = 2**23  # of a sparse copy; each piece costs a gene one read


class _File:
    """One that lives as long as this object, and that threads can read together."""

    def __init__(self) -> None:
        self._file, self._lock = tempfile.TemporaryFile(), threading.Lock()  # noqa: SIM115
        weakref.finalize(self, self._file.close)

    def write(self, position: int, values: np.ndarray) -> None:
        self._file.seek(position)
        self._file.write(values.view(np.uint8).data)
        self._file.flush()

    def read(self, position: int, into: np.ndarray) -> None:
        with self._lock:
            self._file.seek(position)
            self._file.readinto(into.view(np.uint8).data)


class DenseScratch:
    """Of some ``genes``, from tiles whose first columns are whole blocks apart."""

    def __init__(self, tiles: Iterator[Tile], height: int, genes: range, dtype: np.dtype) -> None:
        self._file, self._height, self._first, self._dtype = _File(), height, genes.start, dtype
        for row, column, tile in tiles:
            tile = dense(tile)
            for start in range(0, tile.shape[1], BLOCK):
                piece = np.zeros((len(tile), BLOCK), dtype)
                piece[:, : tile.shape[1] - start] = tile[:, start : start + BLOCK]
                self._file.write(
                    self._position((column - genes.start + start) // BLOCK, row), piece
                )

    def _position(self, block: int, row: int) -> int:
        return (block * self._height + row) * BLOCK * self._dtype.itemsize

    def take(self, genes: np.ndarray, samples: np.ndarray | None) -> np.ndarray:
        """These columns in float64, in some rows or in all."""
        blocks, within = np.divmod(genes - self._first, BLOCK)
        result = np.empty((self._height if samples is None else len(samples), len(genes)))
        piece = np.empty((self._height, BLOCK), self._dtype)
        for block in np.unique(blocks).tolist():
            self._file.read(self._position(block, 0), piece)
            wanted = np.flatnonzero(blocks == block)
            columns = piece.take(within[wanted], axis=1)
            result[:, wanted] = columns if samples is None else columns.take(samples, axis=0)
        return result


class _Piece(NamedTuple):
    """Some rows of some genes, as in a CSC matrix."""

    genes: range
    position: int  # of its first entry, counted in entries
    starts: np.ndarray


def _stacked(tiles: Iterator[Tile]) -> Iterator[Tile]:
    """Tiles that lie above each other are joined, as CSC matrices of about a piece's size."""
    from scipy import sparse

    waiting: list[Tile] = []

    def joined() -> Tile:
        return *waiting[0][:2], sparse.vstack([tile for *_, tile in waiting]).tocsc()

    for tile in tiles:
        full = sum(each.nnz for *_, each in waiting) >= _ENTRIES_A_PIECE
        if waiting and (full or tile[1] != waiting[0][1]):
            yield joined()
            waiting.clear()
        waiting.append(tile)
    yield joined()


class SparseScratch:
    """The same, which stores a row and a value for each entry that is not zero."""

    def __init__(self, tiles: Iterator[Tile], height: int, genes: range, dtype: np.dtype) -> None:
        self._file, self._height, position = _File(), height, 0
        self._entry = np.dtype([("row", np.int32), ("value", dtype)])
        self._pieces: list[_Piece] = []
        for row, column, tile in _stacked(tiles):
            tile.sum_duplicates()
            entries: Any = np.empty(tile.nnz, self._entry)
            entries["row"], entries["value"] = tile.indices + row, tile.data
            self._file.write(position * self._entry.itemsize, entries)
            self._pieces.append(
                _Piece(range(column, column + tile.shape[1]), position, tile.indptr)
            )
            position += tile.nnz

    def _fill(self, result: np.ndarray, place: int, run: range) -> None:
        """Put a run of genes in the columns from this place on."""
        for genes, position, starts in self._pieces:
            low, high = max(run.start, genes.start), min(run.stop, genes.stop)
            if low >= high:
                continue
            own = starts[low - genes.start : high - genes.start + 1].tolist()
            entries: Any = np.empty(own[-1] - own[0], self._entry)
            self._file.read((position + own[0]) * self._entry.itemsize, entries)
            rows, values = entries["row"].astype(np.intp), entries["value"].astype(float)
            for column, (start, end) in enumerate(itertools.pairwise(own), place + low - run.start):
                part = slice(start - own[0], end - own[0])
                result[:, column][rows[part]] = values[part]

    def take(self, genes: np.ndarray, samples: np.ndarray | None) -> np.ndarray:
        """These columns in float64, in some rows or in all."""
        result = np.zeros((self._height, len(genes)))
        places = np.flatnonzero(np.diff(genes, prepend=-2) != 1).tolist()
        for place, end in zip(places, [*places[1:], len(genes)], strict=False):
            self._fill(result, place, range(genes[place], genes[place] + end - place))
        return result if samples is None else result.take(samples, axis=0)
