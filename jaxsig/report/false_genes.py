"""How many genes of a list are expected to be false, and how many at most, in words."""

import numpy as np
import pandas as pd

from jaxsig.bounds import false_in
from jaxsig.report.phrases import Summary, percent


def null_excess(summary: Summary) -> float:
    """The unchanged genes with a small p-value, over the number that ``padj`` reckons with.

    The tail model gives it, from the share of unchanged genes and the resampled p-values. So
    ``padj`` times this is the expected false share of a list that ends there.
    """
    tail = summary.get("tail", {})
    if tail.get("hits") != "padj" or "false_positives" not in tail:
        return tail.get("null_excess", 1.0)
    return tail["false_positives"] / (summary["genes"]["tested"] * tail["cutoff"])


def about(count: float) -> str:
    """An expected number."""
    return "less than 1" if count < 1 else f"about {count:,.0f}"


def _most_false(rows: pd.DataFrame) -> int:
    return false_in(rows["false_up_to"].to_numpy()) if "false_up_to" in rows else len(rows)


def _estimate(summary: Summary, rows: pd.DataFrame) -> float:
    """The list's length × its largest padj × the excess.

    The weakest genes that are no hits count as false instead, where that gives less.
    """
    padj = np.sort(rows["padj"].dropna().to_numpy())
    true = np.arange(len(padj) + 1) * (1 - np.r_[0, padj] * null_excess(summary))
    return len(rows) - float(true[np.sum(padj <= summary["settings"]["alpha"]) :].max())


def expected_false(summary: Summary, rows: pd.DataFrame) -> str:
    """How many of some rows of the table.

    A few draws that follow a hidden factor can lift the mean above the bound, which then stands.
    """
    expected = _estimate(summary, rows)
    if (most := _most_false(rows)) > round(expected):
        return about(expected)
    return f"no more than {most:,}" if most else "none"


def false_genes(summary: Summary, rows: pd.DataFrame) -> str:
    """A sentence on a list that is not empty: the expected number, and then any bound."""
    most, confidence = _most_false(rows), percent(1 - summary["settings"]["alpha"])
    if len(rows) == 1:
        return (
            "A single hit can be chance." if most else f"It is true, with {confidence} confidence."
        )
    text = f"Expect {expected_false(summary, rows)} of these {len(rows):,} to be false"
    if "false_up_to" not in rows:
        return f"{text}."
    if most == len(rows):
        return f"{text}. But genes move together, so it cannot be ruled out that all are."
    if most <= round(_estimate(summary, rows)):  # the bound has stood in for the estimate
        return f"{text}, with {confidence} confidence."
    return f"{text}; with {confidence} confidence, at most {most:,} {'is' if most == 1 else 'are'}."
