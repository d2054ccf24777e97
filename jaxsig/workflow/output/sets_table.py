"""The table of the sets of genes, and their part of the summary."""

from typing import Any

import numpy as np
import pandas as pd

from jaxsig import inference
from jaxsig.bounds import false_in
from jaxsig.io.store.saved import describe_table
from jaxsig.numerics.backend import on_host
from jaxsig.workflow.contrasts.sets import SetTests
from jaxsig.workflow.data.gene_sets import GeneSets

_LEADING_GENES, _LEADING_SETS = 10, 3


def _adjusted(pvalue: np.ndarray) -> np.ndarray:
    return np.asarray(on_host(inference.benjamini_hochberg)(pvalue))


def _passing_where_sure(pvalue: np.ndarray, sure: np.ndarray, alpha: float) -> np.ndarray:
    """The p-values, lowered just enough for the sets that are ``sure`` to have changed to pass.

    The envelope calls a set sure wrongly with a chance of at most alpha, over all sets at once.
    """
    passing = np.sum(sure | (_adjusted(pvalue) <= alpha))
    bar = alpha * passing / max(np.sum(~np.isnan(pvalue)), 1) * (1 - 1e-9)
    return np.where(sure, np.minimum(pvalue, bar), pvalue)


def members_by_evidence(sets: GeneSets, log_pvalue: np.ndarray) -> list[np.ndarray]:
    """Each set's tested rows, with the smallest p-value first."""
    order = np.argsort(log_pvalue, kind="stable")[: np.sum(~np.isnan(log_pvalue))]
    ranked = sets.members[:, order].sorted_indices()
    return np.split(order[ranked.indices], ranked.indptr[1:-1])


def changed_at_least(rows: list[np.ndarray], genes: pd.DataFrame) -> np.ndarray:
    """For each set; NaN if the table of genes has no bounds."""
    if "false_up_to" not in genes:
        return np.full(len(rows), np.nan)
    bounds = genes["false_up_to"].to_numpy()
    return np.array([len(each) - false_in(bounds[each]) for each in rows], np.int64)


def sets_table(
    sets: GeneSets,
    tests: SetTests | None,
    rows: list[np.ndarray],
    statistic: pd.Series,
    df: int,
    alpha: float,
    at_least: np.ndarray | None = None,
) -> pd.DataFrame:
    """One row a set, with the best evidence first.

    ``rows`` are from ``members_by_evidence``, and ``statistic`` has each gene's id and sign.
    """
    score, pvalue, enriched = np.full((3, len(rows)), np.nan) if tests is None else tests
    sizes = np.array(list(map(len, rows)), np.int64)
    direction = np.select([score > 0, score < 0], ["up", "down"], "")
    if at_least is not None:
        pvalue = _passing_where_sure(pvalue, at_least > 0, alpha)
    names = statistic.index.to_numpy(object)
    if sets.gene_names is not None:
        names = np.where(sets.gene_names != "", sets.gene_names, names)
    signs, enriched_padj = np.sign(statistic.to_numpy()), _adjusted(enriched)
    ways = np.sign(score) * (enriched_padj <= alpha) if df == 1 else np.zeros(len(rows))
    leading = (
        own[signs[own] == way] if abs(way) == 1 else own
        for own, way in zip(rows, ways, strict=True)
    )
    columns = {
        "genes": sizes,
        "direction": direction if df == 1 else np.where(np.isnan(score), "", "mixed"),
        "score": score,
        "pvalue": pvalue,
        "padj": _adjusted(pvalue),
        "enriched_pvalue": enriched,
        "enriched_padj": enriched_padj,
        **({} if at_least is None else {"changed_at_least": at_least}),
        "leading_genes": [", ".join(names[each[:_LEADING_GENES]]) for each in leading],
    }
    return pd.DataFrame(columns, sets.names).iloc[np.lexsort((pvalue, -np.abs(score), enriched))]


def describe_collection(sets: GeneSets) -> dict[str, int]:
    """What holds whatever is compared."""
    return {"total": len(sets.names), "genes_listed": sets.listed, "genes_matched": sets.matched}


def describe_tests(table: pd.DataFrame, alpha: float) -> dict[str, Any]:
    """The rest of a summary's part. A count of tests that were not made is None."""

    def passing(column: str) -> int | None:
        return int(np.sum(table[column] <= alpha)) if table[column].count() else None

    return {
        "tested": table["pvalue"].count(),
        "changed": passing("padj"),
        "enriched": passing("enriched_padj"),
        "leading": table.index[table["enriched_padj"] <= alpha][:_LEADING_SETS],
        "table": describe_table(table),
    }
