"""What a scan keeps of its pairs: all of them, those asked for, or those with small p-values."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from scipy import sparse

from jaxsig import inference
from jaxsig.numerics.backend import on_host
from jaxsig.numerics.student import two_sided
from jaxsig.workflow.screens.findings import Findings

PER_UNIT = "per unit"  # what a variable compares if it is a number


class Thinned:
    """A matrix of which only some cells are kept. The others read as NaN, or as false."""

    def __init__(self, cells: np.ndarray, values: np.ndarray, shape: tuple[int, int]) -> None:
        """``cells`` are places in the flattened matrix, in ascending order."""
        self.cells, self.values, self.shape, self.dtype = cells, values, shape, values.dtype
        self._blank = np.nan if values.dtype.kind == "f" else False

    @classmethod
    def of(cls, matrix: Any) -> "Thinned":
        """From what ``copy`` gave."""
        rows = np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))
        return cls(rows * matrix.shape[1] + matrix.indices, matrix.data, matrix.shape)

    def __len__(self) -> int:
        return self.shape[0]

    def _places(self, key: tuple) -> tuple[np.ndarray, np.ndarray]:
        wanted = np.asarray(key[0], np.int64) * self.shape[1] + np.asarray(key[1])
        places = np.searchsorted(self.cells, wanted)
        return places, np.searchsorted(self.cells, wanted, "right") > places

    def __getitem__(self, key: Any) -> np.ndarray:
        """One row; or the cells at rows and columns, which are broadcast."""
        if isinstance(key, tuple):
            places, kept = self._places(key)
            found = np.full(kept.shape, self._blank, self.dtype)
            found[kept] = self.values[places[kept]]
            return found
        start, found = int(key) * self.shape[1], np.full(self.shape[1], self._blank, self.dtype)
        own = slice(*np.searchsorted(self.cells, [start, start + self.shape[1]]))
        found[self.cells[own] - start] = self.values[own]
        return found

    def __setitem__(self, key: tuple, values: np.ndarray) -> None:
        self.values[self._places(key)[0]] = values

    def copy(self) -> sparse.csr_matrix:
        """As a sparse matrix, which stores the kept cells and no others."""
        starts = np.searchsorted(self.cells, np.arange(len(self) + 1) * self.shape[1])
        parts = self.values.copy(), self.cells % self.shape[1], starts
        return sparse.csr_matrix(parts, self.shape)


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class ScanFindings(Findings):
    """There are no specific tests, and the matrices may be ``Thinned``."""

    tests: ClassVar[tuple[str, ...]] = ("",)

    sizes: np.ndarray  # (variables,), the df of each one's test
    asked: np.ndarray  # (2, pairs), their rows and genes; or none, if all pairs were tested
    observed: np.ndarray  # (variables, bins), the tally of all genes if only some were kept

    @property
    def tested_genes(self) -> np.ndarray:
        return self.genes["df"].notna().to_numpy()

    def size(self, row: int) -> int:
        return int(self.sizes[row])

    def tally(self, row: int) -> np.ndarray | None:
        return self.observed[row] if len(self.observed) else None

    def untested_status(self, row: int, status: str) -> Any:
        if status == "ok" and len(self.observed):
            return "not_kept"
        own = super().untested_status(row, status)
        if not self.asked.size:
            return own
        asked = np.isin(np.arange(len(self.genes)), self.asked[1, self.asked[0] == row])
        return np.where(asked, own, "not_asked")

    @functools.cached_property
    def asked_pairs(self) -> pd.DataFrame:
        """Their ``row``, ``gene``, ``pvalue`` and ``padj``, which is over them all."""
        rows, genes = self.asked
        pvalue = two_sided(self.stat[rows, genes], self.genes["df"].to_numpy()[genes])
        padj = on_host(inference.benjamini_hochberg)(pvalue)
        return pd.DataFrame({"row": rows, "gene": genes, "pvalue": pvalue, "padj": padj})

    @functools.cached_property
    def _asked_padj(self) -> Thinned:
        pairs = self.asked_pairs.sort_values(["row", "gene"])
        cells = (pairs["row"] * len(self.genes) + pairs["gene"]).to_numpy()
        return Thinned(cells, pairs["padj"].to_numpy(), self.stat.shape)

    def pvalues(self, row: int, prefix: str = "") -> tuple[np.ndarray, np.ndarray]:
        """Adjusted over the pairs that were asked for, or else over the variable's genes.

        A p-value that was not kept counts as one.
        """
        if not (self.asked.size or len(self.observed)):
            return super().pvalues(row)
        stat, pvalue = self.stat[row], np.full(len(self.genes), np.nan)
        kept = ~np.isnan(stat)
        pvalue[kept] = two_sided(stat[kept], self.genes["df"].to_numpy()[kept])
        if self.asked.size:
            return pvalue, self._asked_padj[row]
        return pvalue, self._adjusted(row, pvalue)

    def _adjusted(self, row: int, pvalue: np.ndarray) -> np.ndarray:
        padj, kept = np.full(len(pvalue), np.nan), ~np.isnan(pvalue)
        if kept.any():
            others = self.observed[row].sum() / kept.sum()
            padj[kept] = np.minimum(on_host(inference.benjamini_hochberg)(pvalue[kept]) * others, 1)
        return padj

    def _of_kept(self, row: int, test: Callable, bar: float) -> tuple[np.ndarray, np.ndarray]:
        effect, variance, df, _ = self.estimates(row)
        pvalue, kept = np.full(len(effect), np.nan), ~np.isnan(effect + bar)
        if kept.any():
            pvalue[kept] = on_host(test)(effect[kept], variance[kept], df[kept], bar)
        return pvalue, self._adjusted(row, pvalue)

    def strong_pvalues(self, row: int, tau: float) -> tuple[np.ndarray, np.ndarray]:
        """Of the kept effects against a spread τ, and adjusted over all genes."""
        return self._of_kept(row, inference.strong_pvalue, tau**2)

    def threshold_pvalues(self, row: int, threshold: float) -> tuple[np.ndarray, np.ndarray]:
        """Against ``lfc_threshold``, and adjusted as ``pvalues`` are."""
        if not self.asked.size:
            return self._of_kept(row, inference.threshold_pvalue, threshold)
        rows, genes = self.asked[:, self.sizes[self.asked[0]] == 1]
        effect, error = (each[rows, genes].astype(float) for each in (self.effect, self.error))
        df, own = self.genes["df"].to_numpy()[genes], np.full((2, len(self.genes)), np.nan)
        if np.any(rows == row):
            pvalue = on_host(inference.threshold_pvalue)(effect, error**2, df, threshold)
            padj = on_host(inference.benjamini_hochberg)(pvalue)
            own[:, genes[rows == row]] = pvalue[rows == row], padj[rows == row]
        return own[0], own[1]

    def all_pvalues(self, prefix: str) -> tuple[Any, Any]:
        if not isinstance(self.stat, Thinned):
            return super().all_pvalues(prefix)
        pvalue, padj = self.stat.copy(), self.stat.copy()
        for row, own in enumerate(map(slice, pvalue.indptr, pvalue.indptr[1:])):
            pvalue.data[own], padj.data[own] = (e[pvalue.indices[own]] for e in self.pvalues(row))
        return pvalue, padj

    def count_hits(self, row: int, alpha: float, prefix: str = "") -> int:
        if not (self.asked.size or len(self.observed)):
            return super().count_hits(row, alpha)
        padj = self._asked_padj[row] if self.asked.size else self.pvalues(row)[1]
        return int(np.sum(padj <= alpha))
