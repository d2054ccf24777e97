"""A screen's sets of genes, in words and on its page."""

import numpy as np
import pandas as pd

from jaxsig.report import charts, packing
from jaxsig.report.document import Chart, Document
from jaxsig.report.markup import note_html, without_shared_start
from jaxsig.report.phrases import Answer, Summary, named, plural

_NAMED, _MOST_LISTED, _MOST_DRAWN = 5, 3000, 40
_REACH = 6  # of the scores' colours


def _enriched(sets: pd.DataFrame, summary: Summary) -> pd.DataFrame:
    passed = sets[sets["enriched_padj"] <= summary["settings"]["alpha"]]
    return passed.sort_values("enriched_pvalue", kind="stable")


def pathways(sets: pd.DataFrame, summary: Summary) -> Answer:
    """The best set of each of the leading perturbations."""
    question, passed = "Which pathways?", _enriched(sets, summary)
    if not sets["enriched_pvalue"].count():
        return Answer(question, "Not answered: no set could be compared with the other genes.")
    best = passed.drop_duplicates("perturbation")
    total = plural(sets["set"][sets["enriched_pvalue"].notna()].nunique(), "set")
    if not len(best):
        return Answer(question, f"No perturbation moved any of the {total} more than other genes.")
    leading = best[["perturbation", "set", "direction"]][:_NAMED].to_numpy()
    return Answer(
        question,
        f"{plural(len(best), 'perturbation')} moved some of the {total} more than the other genes.",
        f"Against the controls, at an FDR of {summary['settings']['alpha']:g} within each one.",
        tuple(f"{named([name])}: {named([its])} {way}" for name, its, way in leading),
    )


def _heat_map(sets: pd.DataFrame, passed: pd.DataFrame) -> Chart:
    down, across = (passed[name].unique()[:_MOST_DRAWN] for name in ("perturbation", "set"))
    shown = sets[sets["perturbation"].isin(down) & sets["set"].isin(across)]
    scores = shown.pivot(index="perturbation", columns="set", values="score")
    rows, columns = (charts.clustered(np.nan_to_num(each)) for each in (scores, scores.T))
    scores = scores.iloc[rows, columns]
    scores.columns = pd.Index(without_shared_start(list(scores.columns), "_"))
    caption = "The perturbations and the sets with most evidence of enrichment, both clustered."
    return charts.heat_map(scores, _REACH, "Enrichment score", caption, None, np.arange(len(rows)))


def sets_section(page: Document, sets: pd.DataFrame, summary: Summary) -> list[str]:
    """The scores, and the table of the enriched pairs."""
    if not len(passed := _enriched(sets, summary)):
        return []
    listed = passed[:_MOST_LISTED].drop(columns=["pvalue", "padj"]).set_index("perturbation")
    which = f"The first {len(listed):,}" if len(listed) < len(passed) else "The"
    return [
        page.charts([_heat_map(sets, passed)]),
        note_html(f"{which} enriched pairs of a perturbation and a set. sets.tsv has all pairs."),
        page.table("sets", packing.columns("perturbation", listed)),
    ]
