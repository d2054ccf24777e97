"""What a screen keeps of each gene under each perturbation."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from jaxsig import inference
from jaxsig.numerics.backend import on_host
from jaxsig.numerics.student import two_sided

GENE_COLUMNS = ["baseMean", "status", "dispersion", "df", "specific_df"]
_NEARLY_ALL, _FEWEST_FOR_A_SHARE = 0.9, 10


def nearly_all_active(table: pd.DataFrame, alpha: float) -> bool:
    """Whether so many perturbations differ from the controls that the wells may be the cause."""
    share = np.mean(table["global_padj"] <= alpha)
    return bool(len(table) >= _FEWEST_FOR_A_SHARE and share > _NEARLY_ALL)


class Findings(NamedTuple):
    """Matrices (perturbations, genes) in single precision, facts about genes, and the draws."""

    effect: np.ndarray
    error: np.ndarray
    stat: np.ndarray
    specific_stat: np.ndarray
    zero_group: np.ndarray
    genes: pd.DataFrame  # ``GENE_COLUMNS``, and then the input's annotation
    draws: np.ndarray  # (sets of draws, draws, bins)
    shares: np.ndarray  # (perturbations,), which set is each one's

    @property
    def matrices(self) -> tuple[np.ndarray, ...]:
        """The fields that have a row for each perturbation and a column for each gene."""
        return self.effect, self.error, self.stat, self.specific_stat, self.zero_group

    def pvalues(self, row: int, prefix: str = "") -> tuple[np.ndarray, np.ndarray]:
        """Against the controls, or with the prefix ``specific_``; and adjusted over the genes."""
        stat, df = getattr(self, f"{prefix}stat")[row], self.genes[f"{prefix}df"].to_numpy()
        pvalue = two_sided(stat, df)
        return pvalue, np.asarray(on_host(inference.benjamini_hochberg)(pvalue))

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
