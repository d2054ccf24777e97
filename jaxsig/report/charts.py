"""The page's charts that no control changes. Each is None if the result lacks what it shows."""

import contextlib
import itertools
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from jaxsig.report import evidence_plots, gene_plots
from jaxsig.report.document import Chart, literal
from jaxsig.report.style import (
    BAND,
    BLUE,
    GREY,
    INK,
    ORANGE,
    NothingToPlot,
    Reported,
    caption_of,
    logarithms,
    need,
)

_MOST_NAMED = 80  # columns of a heat map
_LINE = 13  # pixels that a name needs along an axis


def axes(x: str, y: str, *, legend: bool = False, **more: dict[str, Any]) -> dict[str, Any]:
    """A layout. ``xaxis`` and ``yaxis`` give further settings."""
    titled = {"xaxis": {"title": {"text": x}}, "yaxis": {"title": {"text": y}}}
    return {"showlegend": legend} | {key: each | more.get(key, {}) for key, each in titled.items()}


def ticks(names: Any, most: int = 24) -> dict[str, Any]:
    """Names at 0, 1, … Long ones first lose the start that all share, such as their cell type."""
    names = list(map(str, names))
    alike = (len(set(letters)) == 1 for letters in zip(*names, strict=False))
    shared = sum(itertools.takewhile(bool, alike))
    if max(map(len, names)) > most and 1 < shared < min(map(len, names)):
        names = [f"…{each[shared:]}" for each in names]
    return {"tickvals": np.arange(len(names)), "ticktext": [literal(e, most) for e in names]}


def titled(name: str) -> dict[str, Any]:
    """The part of a layout that puts a user's text above the chart."""
    return {"title": {"text": literal(name, 40), "font": {"size": 14}}}


def labels(x: Any, y: Any, names: Any, rows: np.ndarray) -> list[tuple[float, float, str]]:
    """Some of the points, for ``Chart.labels``."""
    x, y, names = np.asarray(x, float), np.asarray(y, float), np.asarray(names, object)
    return [(x[row], y[row], str(names[row])) for row in rows if np.isfinite(x[row] + y[row])]


def points(x: Any, y: Any, names: Any = None, name: str = "", **marker: Any) -> dict[str, Any]:
    """Markers, with users' names on hover."""
    hover = {} if names is None else {"text": list(map(literal, names)), "hoverinfo": "text"}
    coordinates = {"x": np.asarray(x, float), "y": np.asarray(y, float)}
    named = {"name": literal(name, 30), "showlegend": bool(name)}
    return {"mode": "markers", "marker": marker, **coordinates, **named, **hover}


def line(x: Any, y: Any, name: str, colour: str, dash: str = "solid") -> dict[str, Any]:
    """A curve."""
    return points(x, y, name=name) | {"mode": "lines", "line": {"color": colour, "dash": dash}}


def band(x: Any, low: Any, high: Any, name: str) -> dict[str, Any]:
    """The area between two curves."""
    x, y = np.array([*x, *x[::-1]], float), np.array([*low, *high[::-1]], float)
    known = np.isfinite(x + y)
    return line(x[known], y[known], name, BAND) | {
        "fill": "toself",
        "fillcolor": BAND,
        "hoverinfo": "skip",
    }


def _bars(counts: np.ndarray, edges: np.ndarray, name: str, colour: str) -> dict[str, Any]:
    centres, width = (edges[1:] + edges[:-1]) / 2, float(edges[1] - edges[0])
    shape = {"x": centres, "y": counts, "width": width, "marker": {"color": colour}}
    return {"type": "bar", "name": name, "showlegend": bool(name), **shape}


def thinned(x: np.ndarray, y: np.ndarray, cells: int = 90) -> np.ndarray:
    """The first of the points in each cell of a grid, which look the same as them all."""
    known = np.flatnonzero(np.isfinite(x + y))
    if not len(known):
        return known
    across, up = (
        (cells * (v - v.min()) / (np.ptp(v) or 1)).astype(int) for v in (x[known], y[known])
    )
    first = np.full((cells + 1) ** 2, len(x))
    np.minimum.at(first, across * (cells + 1) + up, known)
    return first[first < len(x)]


def available(result: Reported, *makers: Callable[[Reported], Chart]) -> Iterator[Chart]:
    """The charts that this result can give."""
    for make in makers:
        with contextlib.suppress(NothingToPlot):
            yield make(result)


def histogram(pvalues: pd.Series, bins: int, caption: str) -> Chart:
    """Of p-values, with the level that they would have if nothing changed."""
    counts, edges = np.histogram(need(pvalues.dropna(), "p-values"), bins, (0, 1))
    level = line([0, 1], [counts.mean()] * 2, "If nothing changed", INK, "dash")
    return Chart(
        caption, [_bars(counts, edges, "", BLUE), level], axes("p-value", "Count", legend=True)
    )


def pvalues(result: Reported) -> Chart:
    """As ``plot_pvalues``."""
    return histogram(result.table["pvalue"], 40, caption_of(gene_plots.plot_pvalues))


def strong(result: Reported) -> Chart:
    """As ``plot_strong``."""
    counts, edges, x, curves = gene_plots.effect_densities(result)
    styles = zip(curves.items(), (BLUE, ORANGE), ("dash", "solid"), strict=True)
    traces = [_bars(counts, edges, "Observed", GREY)]
    traces += [line(x, y, name, colour, dash) for (name, y), colour, dash in styles]
    layout = axes(gene_plots.effect_of(result)[1], "log10 (1 + genes)", legend=True)
    return Chart(caption_of(gene_plots.plot_strong), traces, layout)


def dispersion(result: Reported) -> Chart:
    """As ``plot_dispersion``."""
    (x, y), trend, label = gene_plots.dispersions(result)
    some = thinned(x, y, 60)
    traces = [points(x[some], y[some], result.table.index[some], "Genes", color=GREY, size=4)]
    traces += [line(trend[0], trend[1], "Trend", ORANGE)] * bool(len(trend[0]))
    layout = axes(label, "log10 dispersion", legend=True)
    return Chart(caption_of(gene_plots.plot_dispersion), traces, layout)


def scan(result: Reported) -> Chart:
    """As ``plot_scan``."""
    found = need(result.summary.get("global_test", {}).get("scan"), "resampled scan")
    middle = f"Middle {1 - 2 * result.summary['settings']['alpha']:.0%} of the draws"
    traces = [
        band(found["level"], found["low"], found["high"], middle),
        line(found["level"], found["observed"], "Observed", ORANGE) | {"mode": "lines+markers"},
    ]
    layout = axes("Threshold on the χ² scale", "Standardised sum beyond it", legend=True)
    return Chart(caption_of(evidence_plots.plot_scan), traces, layout)


def tail(result: Reported) -> Chart:
    """As ``plot_tail``."""
    found = need(result.summary.get("tail"), "tail fit")
    x, logs = found["curves"]["log10_p"], {k: logarithms(v) for k, v in found["curves"].items()}
    traces = [
        band(x, logs["low"], logs["high"], "95% interval"),
        points(
            found["curves"]["observed_log10_p"],
            logs["observed"],
            None,
            "Observed",
            color=INK,
            size=4,
        ),
        line(x, logs["fitted"], f"Fit, γ = {found['gamma']:.3g}", BLUE),
        line(x, logs["null"], "Null", ORANGE, "dash"),
    ]
    limits = {"range": np.array([logs["observed"].min() - 0.6, logs["observed"].max() + 0.4])}
    layout = axes("log10 p-value", "log10 share at or below it", legend=True, yaxis=limits)
    return Chart(caption_of(evidence_plots.plot_tail), traces, layout)


def tail_stability(result: Reported) -> Chart:
    """As ``plot_tail_stability``."""
    found = need(result.summary.get("tail"), "tail fit")
    fits, x = found["stability"], logarithms(found["stability"]["threshold"])
    traces = [
        band(x, fits["gamma_low"], fits["gamma_high"], "95% interval"),
        line(x, fits["gamma"], "Estimate", BLUE),
        points(
            logarithms([found["threshold"]]), [found["gamma"]], None, "Used", color=ORANGE, size=9
        ),
    ]
    layout = axes("log10 threshold", "γ", legend=True)
    return Chart(caption_of(evidence_plots.plot_tail_stability), traces, layout)


def clustered(values: np.ndarray) -> np.ndarray:
    """An order of the rows in which those of a like pattern lie together."""
    from scipy.cluster import hierarchy

    if len(values) < 2:
        return np.arange(len(values))
    patterns = values / (np.linalg.norm(values, axis=1)[:, None] + 1e-9)
    return hierarchy.leaves_list(hierarchy.linkage(patterns, "ward"))


def heat_map(
    table: pd.DataFrame, reach: float, label: str, caption: str, picks: str | None, rows: np.ndarray
) -> Chart:
    """With names for the columns if they fit. A click picks one of ``rows`` in ``picks``."""
    height, width = table.shape
    trace = {
        "type": "heatmap",
        "z": table.to_numpy().round(2),
        "customdata": np.broadcast_to(rows[:, None], table.shape),
        "hovertemplate": "%{y}<br>%{x}<br>%{z}<extra></extra>",
        "zmin": -reach,
        "zmax": reach,
        "colorscale": [[0, BLUE], [0.5, "#fff"], [1, ORANGE]],
        "colorbar": {"title": {"text": label, "side": "right"}, "thickness": 10, "len": 0.5},
    }
    # Plotly names a cell on hover by its ticks, so they are given even where they are not shown.
    named = width <= _MOST_NAMED
    plain = {"showgrid": False, "zeroline": False, "ticks": "", "tickfont": {"size": 11}}
    across = ticks(table.columns, 24) | {"showticklabels": named, "tickangle": -90}
    down = ticks(table.index, 20) | {"autorange": "reversed"}
    layout = axes("", "", xaxis=across | plain, yaxis=down | plain)
    tall = 60 + _LINE * height + 7 * named * min(max(map(len, table.columns)), 24)
    return Chart(caption, [trace], layout, picks, tall, (220 + _LINE * width) * named)
