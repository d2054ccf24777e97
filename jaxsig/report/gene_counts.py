"""The counts that a page holds: one gene's plot (``scripts/counts.js``), and the heat map."""

from typing import Any

import numpy as np
import pandas as pd

from jaxsig.details import Counts
from jaxsig.report import charts, sample_charts
from jaxsig.report.document import Chart, figure, literal
from jaxsig.report.packing import BYTE, coarse, packed
from jaxsig.report.phrases import Summary, plural

_HEAT_MAP_GENES, _HEAT_MAP_REACH = 40, 2.5
_MOST_GROUPS_NAMED = 30  # above the heat map


def _are_counts(summary: Summary) -> bool:
    return bool(summary["effect"] == "log2FoldChange")


def _only_at(summary: Summary) -> str:
    at = summary["samples"].get("layout", {}).get("at") or {}
    return f" at {' and '.join(f'{name} {level}' for name, level in at.items())}" * bool(at)


def fitting(counts: Counts, room: int) -> Counts:
    """Those of the first rows that take no more than so many bytes."""
    of_a_gene = BYTE * (2 * len(counts.samples) + 20)  # its codes, its row and its range
    kept = np.sort(np.argsort(counts.rows)[: int(room / of_a_gene)])
    return Counts(counts.values[:, kept], counts.samples, counts.rows[kept])


def design_data(counts: Counts, summary: Summary) -> dict[str, Any]:
    """What the plot needs to know of the samples."""
    samples = summary["samples"]
    data = {"sheet": sample_charts.sheet(samples, counts.samples), "log": _are_counts(summary)}
    if pairs := samples.get("pairs"):
        data["pairs"] = pd.factorize(np.array(pairs["labels"], object)[counts.samples])[0]
        data |= {"pairedBy": pairs["column"], "pairedAcross": samples["group_column"]}
    return data


def values_data(counts: Counts, summary: Summary) -> dict[str, Any]:
    """And of the genes."""
    values = np.log1p(counts.values) if _are_counts(summary) else counts.values
    return {"rows": packed(counts.rows, "i4"), "values": coarse(values.T)}


def gene_figure(summary: Summary) -> str:
    """The place for the picked gene's plot, with its menus."""
    samples = summary["samples"]
    across = samples.get("layout", {}).get("across")
    menus = sample_charts.column_menu(samples, "Plot by", 'id="across"', across)
    menus += sample_charts.colour_menu(samples)
    caption = f"The picked gene in each sample{_only_at(summary)}."
    return figure("counts", caption, further=f'<span id="counts-note"></span><br>{menus}')


def _by_group(counts: Counts, samples: dict[str, Any]) -> tuple[np.ndarray, list[dict[str, Any]]]:
    """The samples in the order of the gene's plot, and the annotations that name their groups."""
    columns = {each["name"]: each for each in sample_charts.sheet_columns(samples)}
    layout = samples.get("layout") or dict.fromkeys(("color", "across"), next(iter(columns), None))
    if layout["color"] is None:
        return np.arange(len(counts.samples)), []
    inner, outer = (
        np.array(columns[layout[role]]["values"], float)[counts.samples]
        for role in ("across", "color")
    )
    order, levels = np.lexsort((inner, outer)), columns[layout["color"]]["levels"]
    if levels is None or len(levels) > _MOST_GROUPS_NAMED:
        return order, []
    top = {"yref": "paper", "y": 1, "yanchor": "bottom", "showarrow": False}
    return order, [
        top | {"x": np.flatnonzero(outer[order] == n).mean(), "text": literal(levels[int(n)], 20)}
        for n in np.unique(outer)
    ]


def heat_map(
    counts: Counts, summary: Summary, effect: np.ndarray, labels: np.ndarray
) -> Chart | None:
    """The genes with the smallest p-values, in each sample. The arrays are of the page's rows."""
    ranked = np.argsort(counts.rows)[: max(summary["discoveries"]["count"], _HEAT_MAP_GENES)]
    ranked = ranked[~np.isnan(effect[counts.rows[ranked]])]
    rises = pd.Series(effect[counts.rows[ranked]] > 0)
    turns = rises.groupby(rises).cumcount()  # the two directions take turns
    best = ranked[np.argsort(turns.to_numpy(), kind="stable")[:_HEAT_MAP_GENES]]
    if not len(best):
        return None
    best = best[np.argsort(-effect[counts.rows[best]])]
    (order, groups), rows = _by_group(counts, summary["samples"]), counts.rows[best]
    values = counts.values[np.ix_(order, best)].T.astype(float)
    values = np.log2(values + 1) if _are_counts(summary) else values
    values -= np.nanmean(values, axis=1, keepdims=True)
    values /= np.nanstd(values, axis=1, keepdims=True) + 1e-30
    names = np.array(summary["samples"]["names"], object)[counts.samples[order]]
    caption = (
        f"The {plural(len(rows), 'gene')} with the smallest p-values in each direction"
        f"{_only_at(summary)}, each about its mean."
    )
    table = pd.DataFrame(values, labels[rows], names)
    chart = charts.heat_map(table, _HEAT_MAP_REACH, "Standard deviations", caption, "genes", rows)
    return chart._replace(layout=chart.layout | {"annotations": groups})
