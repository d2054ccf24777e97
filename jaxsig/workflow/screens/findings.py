"""What a screen keeps of each gene under each perturbation."""

import dataclasses
from collections.abc import Iterable
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from scipy import special

from jaxsig import inference
from jaxsig.numerics.backend import on_host
from jaxsig.numerics.student import two_sided

_NEARLY_ALL, _FEWEST_FOR_A_SHARE = 0.9, 10


def nearly_all_active(table: pd.DataFrame, alpha: float) -> bool:
    """Whether so many perturbations differ from the controls that the wells may be the cause."""
    share = np.mean(table["global_padj"] <= alpha)
    return bool(len(table) >= _FEWEST_FOR_A_SHARE and share > _NEARLY_ALL)


@dataclasses.dataclass(frozen=True, eq=False)
class Findings:
    """Matrices (perturbations, genes) in single precision, facts about genes, and the draws."""

    tests: ClassVar[tuple[str, ...]] = ("", "specific_")  # by the prefixes of their columns

    effect: Any
    error: Any
    stat: Any
    specific_stat: Any
    zero_group: Any
    genes: pd.DataFrame  # ``gene_columns``, and then the input's annotation
    draws: np.ndarray  # (sets of draws, draws, bins)
    shares: np.ndarray  # (perturbations,), which set is each one's

    @classmethod
    def of(cls, matrices: Iterable[Any], **others: Any) -> Self:
        """From ``matrices`` in their order, and the other fields."""
        return cls(*matrices, **others)

    @property
    def matrices(self) -> tuple[np.ndarray, ...]:
        """The fields that have a row for each perturbation and a column for each gene."""
        return self.effect, self.error, self.stat, self.specific_stat, self.zero_group

    @property
    def gene_columns(self) -> list[str]:
        """Those of ``genes`` that are not the input's."""
        return ["baseMean", "status", "dispersion", *(f"{test}df" for test in self.tests)]

    @property
    def tested_genes(self) -> np.ndarray:
        """Which have a test under any perturbation."""
        return ~np.isnan(np.fmax.reduce(self.stat))

    def size(self, row: int) -> int:
        """The degrees of freedom of its tests."""
        return 1

    def tally(self, row: int) -> np.ndarray | None:
        """The histogram of all its scores, if some of them were not kept."""
        return None

    def untested_status(self, row: int, status: str) -> Any:
        """Of the fitted genes that have no test in this row, which itself has this status."""
        return "too_few_samples" if status == "ok" else status

    def pvalues(self, row: int, prefix: str = "") -> tuple[np.ndarray, np.ndarray]:
        """Against the controls, or with the prefix ``specific_``; and adjusted over the genes."""
        stat, df = getattr(self, f"{prefix}stat")[row], self.genes[f"{prefix}df"].to_numpy()
        pvalue = two_sided(stat, df)
        return pvalue, np.asarray(on_host(inference.benjamini_hochberg)(pvalue))

    def all_pvalues(self, prefix: str) -> tuple[Any, Any]:
        """The same for every row, in single precision."""
        both = np.empty((2, *self.stat.shape), np.float32)
        for row in range(len(self.stat)):
            both[:, row] = self.pvalues(row, prefix)
        return both[0], both[1]

    def count_hits(self, row: int, alpha: float, prefix: str = "") -> int:
        """The same count, from just the genes that could pass."""
        stat, df = getattr(self, f"{prefix}stat")[row], self.genes[f"{prefix}df"].to_numpy()
        size, tested, share = np.abs(stat), int(np.sum(~np.isnan(stat))), 1.0
        for _ in range(3):  # the normal tail's list holds the true one
            near = size > -special.ndtri(alpha * share / 2)
            share = max(int(near.sum()), 1) / max(tested, 1)
        ranked = np.sort(two_sided(stat[near], df[near]))
        ranks = np.arange(1, len(ranked) + 1)
        return int(ranks[ranked * tested / ranks <= alpha].max(initial=0))

    def estimates(self, row: int) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """Effects, variances, their df, and which may decide τ."""
        effect, error = self.effect[row].astype(float), self.error[row].astype(float)
        return (
            effect,
            error**2,
            self.genes["df"].to_numpy(),
            np.isfinite(effect) & ~self.zero_group[row],
        )
