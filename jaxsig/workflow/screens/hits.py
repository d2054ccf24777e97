"""The pairs of a perturbation and a gene that pass either test."""

from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
import pandas as pd

from jaxsig.workflow.output.results_table import with_annotation
from jaxsig.workflow.runtime.devices import usable_cores
from jaxsig.workflow.screens.findings import Findings


def pvalue_columns(found: Findings) -> list[str]:
    """The names of each test's p-values and of the adjusted ones."""
    return [f"{test}{name}" for test in found.tests for name in ("pvalue", "padj")]


def find_hits(found: Findings, alpha: float) -> pd.DataFrame:
    """Each one's ``row`` and ``gene`` in the matrices, and its p-values.

    Rows come in order. Within one, any specific hits lead, and each kind is by its own p-value.
    """
    names = pvalue_columns(found)

    def of_row(row: int) -> np.ndarray:
        if not any(found.count_hits(row, alpha, test) for test in found.tests):
            return np.empty((0, 2 + len(names)))
        tests = np.array([found.pvalues(row, test) for test in found.tests])
        tests = tests[..., genes := np.flatnonzero(np.any(tests[:, 1] <= alpha, axis=0))]
        leading = (np.where(padj <= alpha, pvalue, np.inf) for pvalue, padj in tests[1:])
        hits = np.column_stack([np.full(len(genes), row), genes, *np.concatenate(tests)])
        return hits[np.lexsort((tests[0, 0], *leading))]

    with ThreadPoolExecutor(usable_cores()) as pool:  # NumPy and SciPy free the GIL
        hits = np.vstack(list(pool.map(of_row, range(len(found.effect)))))
    return pd.DataFrame(hits, columns=["row", "gene", *names]).astype({"row": int, "gene": int})


def pairs_table(
    found: Findings, hits: pd.DataFrame, summary: dict[str, Any], symbols: str | None
) -> pd.DataFrame:
    """These pairs under their names, with the main columns of a perturbation's own table."""
    rows, genes = hits["row"].to_numpy(), hits["gene"].to_numpy()
    effect, error = summary["columns"]
    matrices = {effect: found.effect, error: found.error, "stat": found.stat}
    status = found.genes["status"].to_numpy(object)[genes]
    table = pd.DataFrame(
        {
            "perturbation": np.array(summary["perturbations"], object)[rows],
            "gene_id": found.genes.index.to_numpy(object)[genes],
            "baseMean": found.genes["baseMean"].to_numpy()[genes],
            **{name: matrix[rows, genes].astype(float) for name, matrix in matrices.items()},
            **{name: hits[name].to_numpy() for name in pvalue_columns(found)},
            "status": np.where(found.zero_group[rows, genes], "zero_group", status),
        }
    )
    if symbols is not None:
        added = with_annotation(table, found.genes[[symbols]].iloc[genes]).columns[-1]
        table.insert(2, added, table.pop(added).astype(object))
    return table
