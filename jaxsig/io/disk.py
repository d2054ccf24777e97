"""Stream genes from h5ad and Zarr.

These files are usually laid out by sample, where reading one gene means reading everything. So the
matrix is read once, in its own order, into a scratch file that is laid out by gene.
"""

import copy
import math
import tempfile
import threading
import weakref
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxsig.errors import InputError, listing
from jaxsig.io.matrix import Tile, dense, pool_tiles
from jaxsig.io.tables import optional

_TILE_CELLS = 2**23
_BLOCK = 16  # genes that lie together in the scratch file


class Stored(NamedTuple):
    """An AnnData on disk: its labels, and its matrix, still unread."""

    obs: pd.DataFrame
    var: pd.DataFrame
    values: Any


def is_store(path: Path) -> bool:
    """Whether the path is an h5ad file or a Zarr folder."""
    marks = (path / name for name in ("zarr.json", ".zgroup"))
    return path.suffix.lower() in (".h5ad", ".zarr") or (
        path.is_dir() and any(map(Path.exists, marks))
    )


def choose_layer(main: Any, layers: Any, layer: str | None, name: Any) -> Any:
    """``X``, or the named layer."""
    if (main is None) if layer is None else (layer not in layers):
        wanted = "main matrix X" if layer is None else f"layer {layer!r}"
        raise InputError(f"{name} has no {wanted}. Its layers are: {listing(layers) or 'none'}.")
    return main if layer is None else layers[layer]


def open_store(path: Path, layer: str | None) -> Stored:
    """Read the labels, and find the matrix."""
    anndata = optional("anndata", path)
    library = optional("zarr" if path.is_dir() else "h5py", path)
    try:
        root = library.open_group(str(path), mode="r") if path.is_dir() else library.File(path, "r")
        values = choose_layer(root.get("X"), root.get("layers", {}), layer, path)
        values = values if hasattr(values, "dtype") else anndata.io.sparse_dataset(values)
        stored = Stored(
            anndata.io.read_elem(root["obs"]), anndata.io.read_elem(root["var"]), values
        )
        if tuple(values.shape) != (len(stored.obs), len(stored.var)):
            raise ValueError("its matrix and its labels differ in size")
    except InputError:
        raise
    except Exception as error:  # three libraries, each with errors of its own
        raise InputError(f"Cannot read {path} as AnnData: {error}") from None
    return stored


def _tile_shape(values: Any, width: int) -> tuple[int, int]:
    """As many of the file's own pieces as fit, so that none is unpacked twice."""
    height = values.shape[0]
    by_format = {"csr": (1, width), "csc": (height, 1)}
    piece = (
        by_format.get(getattr(values, "format", ""))
        or getattr(values, "chunks", None)
        or (1, width)
    )
    columns = min(width, piece[1] * max(_TILE_CELLS // (piece[0] * piece[1]), 1))
    columns = _BLOCK * math.ceil(columns / _BLOCK)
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
                    block = (
                        self._values[rows][:, columns]
                        if kind == "csr"
                        else self._values[:, columns]
                        if kind
                        else self._values[rows, columns]
                    )
                except Exception as error:
                    raise InputError(f"Cannot read the matrix of {self._name}: {error}") from None
                yield row, column, block

    def _position(self, block: int, row: int) -> int:
        return (block * self._values.shape[0] + row) * _BLOCK * self._dtype.itemsize

    def _lay_out_by_gene(self) -> Any:
        try:
            scratch = tempfile.TemporaryFile()  # noqa: SIM115, as it lives as long as the matrix
            weakref.finalize(self, scratch.close)
            for row, column, tile in self.tiles(self._owned):
                tile = dense(tile)
                for start in range(0, tile.shape[1], _BLOCK):
                    piece = np.zeros((len(tile), _BLOCK), self._dtype)
                    piece[:, : tile.shape[1] - start] = tile[:, start : start + _BLOCK]
                    scratch.seek(
                        self._position((column - self._owned.start + start) // _BLOCK, row)
                    )
                    scratch.write(piece.data)
            scratch.flush()
        except OSError as error:
            size = self._position(len(self._owned) // _BLOCK + 1, 0) / 2**30
            raise InputError(
                f"Streaming {self._name} needs {size:.1f} GiB in {tempfile.gettempdir()}: "
                f"{error.strerror}. Point TMPDIR at a folder with room."
            ) from None
        return scratch

    def take(self, genes: np.ndarray, samples: np.ndarray) -> np.ndarray:
        blocks, within = np.divmod(genes - self._owned.start, _BLOCK)
        result = np.empty((len(samples), len(genes)))
        piece = np.empty((self._values.shape[0], _BLOCK), self._dtype)
        for block in np.unique(blocks).tolist():
            with self._lock:
                self._scratch = self._scratch or self._lay_out_by_gene()
                self._scratch.seek(self._position(block, 0))
                self._scratch.readinto(piece)
            wanted = np.flatnonzero(blocks == block)
            result[:, wanted] = piece.take(within[wanted], axis=1).take(samples, axis=0)
        return result


class DiskMatrix:
    """Some rows of a stored matrix."""

    def __init__(self, values: Any, samples: np.ndarray, name: str) -> None:
        self._store, self._samples = _ByGene(values, name), samples

    def own(self, genes: range) -> None:
        """Promise to take only these genes, so that the others are never kept."""
        self._store.own(genes)

    def take(self, genes: np.ndarray) -> np.ndarray:
        return self._store.take(genes, self._samples)

    def pool(self, members: Any) -> np.ndarray:
        shape = self._store.shape
        return pool_tiles(self._store.tiles(range(shape[1])), members, self._samples, shape)

    def of_samples(self, rows: np.ndarray) -> "DiskMatrix":
        part = copy.copy(self)
        part._samples = self._samples[rows]
        return part
