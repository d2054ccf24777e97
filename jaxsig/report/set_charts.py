"""The sets of genes on a page: their order, and the leading ones by score."""

import numpy as np
import pandas as pd

from jaxsig.report import charts
from jaxsig.report.document import Chart, literal
from jaxsig.report.markup import without_shared_start
from jaxsig.report.style import BLUE, GREY, ORANGE

_MOST_PLOTTED = 25


def by_evidence(sets: pd.DataFrame) -> pd.DataFrame:
    """A table that has scores came with its ties already in order."""
    keys = ["enriched_pvalue"] if "score" in sets else ["enriched_pvalue", "pvalue"]
    return sets.sort_values(keys, kind="stable")


def scores(ranked: pd.DataFrame, alpha: float) -> Chart | None:
    """Bars for the sets with most evidence of enrichment."""
    score = ranked["score"].to_numpy(float) if "score" in ranked else np.array([])
    rows = np.flatnonzero(np.isfinite(score))[:_MOST_PLOTTED]
    if not len(rows):
        return None
    rows = rows[np.argsort(-score[rows], kind="stable")]
    shown, padj = ranked.iloc[rows], ranked["enriched_padj"].to_numpy()[rows]
    bars = {
        "type": "bar",
        "orientation": "h",
        "x": score[rows],
        "y": np.arange(len(rows)),
        "customdata": rows,
        "marker": {"color": np.where(padj <= alpha, np.where(score[rows] > 0, ORANGE, BLUE), GREY)},
        "hovertext": [
            f"{literal(name)}<br>enriched_padj {each:.2g}"
            for name, each in zip(shown.index, padj, strict=True)
        ],
        "hoverinfo": "text",
    }
    which = "The sets" if len(rows) == len(ranked) else f"The first {len(rows)} sets"
    caption = f"{which}, by score. Coloured ones have enriched_padj ≤ {alpha:g}."
    names = without_shared_start(list(shown.index), "_")
    layout = charts.axes("Enrichment score", "")
    return Chart(caption, [bars], layout, "sets", 90 + 18 * len(rows), rows=names)
