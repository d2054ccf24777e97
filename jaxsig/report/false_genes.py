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


def expected_false(summary: Summary, rows: pd.DataFrame) -> float:
    """Of some rows of the table. It is never above their bound."""
    most = false_in(rows["false_up_to"].to_numpy()) if "false_up_to" in rows else len(rows)
    return min(np.fmax.reduce(rows["padj"].to_numpy()) * null_excess(summary) * len(rows), most)


def false_genes(summary: Summary, rows: pd.DataFrame) -> str:
    """A sentence on a list that is not empty: the expected number, and then any bound."""
    expected, confidence = expected_false(summary, rows), percent(1 - summary["settings"]["alpha"])
    if len(rows) == 1:
        chance = f"about {expected:.0%}" if expected >= 0.01 else "under 1%"
        return f"Its chance of being false is {chance}."
    text = f"Expect {about(expected)} of these {len(rows):,} to be false"
    if "false_up_to" not in rows:
        return f"{text}."
    if (most := false_in(rows["false_up_to"].to_numpy())) == len(rows):
        return f"{text}, though the samples are too few to rule out that all are."
    bound = f"at most {most:,} {'is' if most == 1 else 'are'}" if most else "none is"
    return f"{text}; with {confidence} confidence, {bound}."
