"""The charts with a point for each sample. ``scripts/samples.js`` colours them."""

from typing import Any

import numpy as np
import pandas as pd

from jaxsig.report import charts, packing, sample_plots
from jaxsig.report.document import Chart, Document, grid
from jaxsig.report.markup import menu, note_html
from jaxsig.report.style import Reported, caption_of

Samples = dict[str, Any]  # that part of a summary

_MOST_DRAWN = 5000  # more are single cells, and would only hide each other
_MOST_NAMED = 30  # along an axis


def sheet_columns(samples: Samples) -> list[dict[str, Any]]:
    """Those to colour by. A result from before there were several has just its groups."""
    if "columns" in samples or not samples["group"]:
        return samples.get("columns", [])
    labels, name = samples["group"], samples.get("group_column") or "group"
    levels = list(dict.fromkeys([*(samples.get("levels") or []), *sorted(set(labels))]))
    return [{"name": name, "levels": levels, "values": pd.Index(levels).get_indexer(labels)}]


def sheet(samples: Samples, chosen: np.ndarray) -> dict[str, Any]:
    """The names and columns of some samples."""

    def of_chosen(column: dict[str, Any]) -> dict[str, Any]:
        values, levels = np.array(column["values"], object)[chosen], column["levels"]
        return column | {"values": values, "levels": levels and packing.texts(levels)}

    names = packing.texts(np.array(samples["names"], object)[chosen])
    return {"names": names, "columns": list(map(of_chosen, sheet_columns(samples)))}


def column_menu(samples: Samples, label: str, attributes: str, chosen: str | None) -> str:
    """A choice among the columns, if there are several."""
    names = [column["name"] for column in sheet_columns(samples)]
    return menu(label, attributes, names, chosen) if len(names) > 1 else ""


def colour_menu(samples: Samples) -> str:
    """All such menus of a page change together."""
    chosen = samples.get("layout", {}).get("color")
    return column_menu(samples, "Colour by", 'class="colour"', chosen)


def _pca(found: dict[str, Any], chosen: np.ndarray, caption: str) -> Chart:
    (first, second), (x, y) = found["pca_share"], np.array(found["pca"], float)[:, chosen]
    layout = charts.axes(f"PC1 ({first:.0%} of the variance)", f"PC2 ({second:.0%})", legend=True)
    return Chart(caption, [{"x": x, "y": y}], layout)


def _of_each(samples: Samples, chosen: np.ndarray, values: Any, label: str, caption: str) -> Chart:
    few = len(chosen) <= _MOST_NAMED
    named = (
        charts.ticks(samples["names"], 14) | {"showgrid": False, "tickangle": -90} if few else {}
    )
    across, up = named | {"zeroline": False}, {"rangemode": "tozero"}
    layout = charts.axes("" if few else "Samples", label, legend=True, xaxis=across, yaxis=up)
    return Chart(caption, [{"x": chosen, "y": np.array(values, float)[chosen]}], layout)


def _charts(samples: Samples, chosen: np.ndarray) -> list[Chart]:
    found = [_pca(samples, chosen, caption_of(sample_plots.plot_pca))]
    if adjusted := samples.get("adjusted"):
        caption = f"The same after taking out {', '.join(adjusted['without'])}."
        found.append(_pca(adjusted, chosen, caption))
    if reads := samples.get("library_size"):
        caption, millions = caption_of(sample_plots.plot_library_sizes), np.divide(reads, 1e6)
        found.append(_of_each(samples, chosen, millions, "Reads, in millions", caption))
    if weights := samples.get("weights"):
        caption = "How much each sample counts for the average gene. Noisy ones count less."
        found.append(_of_each(samples, chosen, weights, "Weight", caption))
    elif noise := samples.get("noise"):
        caption = "Each sample's noise, over the median sample's. All have the same weight."
        found.append(_of_each(samples, chosen, noise, "Relative variance", caption))
    return found


def section(page: Document, result: Reported, *others: Chart) -> str:
    """The menu of colours and the charts, with any ``others`` after them."""
    if not (samples := result.summary.get("samples")):
        return page.charts(others)
    count, suspects = len(samples["names"]), samples.get("suspects") or {}
    chosen = np.linspace(0, count - 1, min(count, _MOST_DRAWN)).round().astype(int)
    warned = [np.ravel(suspects.get(reason) or []) for reason in ("noisy", "copies", "swapped")]
    ringed = np.isin(np.array(samples["names"], str)[chosen], np.concatenate(warned).astype(str))
    page.data["sheet"] = sheet(samples, chosen) | {"warned": np.flatnonzero(ringed)}
    figures = [page.chart(chart, "samples") for chart in _charts(samples, chosen)]
    thinned = note_html(f"{len(chosen):,} of the {count:,} samples are drawn.")
    return (
        f'<div class="controls">{colour_menu(samples)}</div>'
        + grid(*figures, *map(page.chart, others))
        + thinned * (len(chosen) < count)
    )
