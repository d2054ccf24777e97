"""Plots with a point for every gene."""

from typing import Any

import numpy as np
import pandas as pd

from jaxsig.report.markup import gene_labels
from jaxsig.report.style import (
    BLUE,
    GREY,
    INK,
    ORANGE,
    Reported,
    effect_label,
    legend,
    logarithms,
    name_points,
    need,
    plot,
)

_LABELLED, _CANDIDATES = 8, 12  # in all, and in each direction


def effect_of(result: Reported) -> tuple[np.ndarray, str]:
    """The effects, and their label."""
    name = need(result.summary.get("effect"), "effects")
    return result.table[name].to_numpy(), effect_label(name)


def evidence_of(table: pd.DataFrame) -> np.ndarray:
    """Heights for a volcano plot. A p-value of 0 stays on it."""
    evidence = -table["log10_pvalue"].to_numpy()
    return np.minimum(evidence, 1.05 * evidence[np.isfinite(evidence)].max(initial=1))


def abundance(result: Reported, mean: Any) -> tuple[np.ndarray, str]:
    """Mean counts go on a log scale; other families' means may be negative."""
    mean = np.array(need(mean, "means"), float)
    if result.summary["effect"] != "log2FoldChange":
        return mean, "Mean"
    return np.log10(np.where(mean > 0, mean, np.nan)), "log10 mean" + " count" * (
        result.summary["kind"] == "run"
    )


def _by_class(result: Reported, ax: Any, x: np.ndarray, y: np.ndarray) -> None:
    """Grey genes, then the selected ones, then the strong ones."""
    table, alpha = result.table, result.summary["settings"]["alpha"]
    listed = "method" in result.summary["selected"]
    chosen = (table["selected"] if listed else table["padj"] <= alpha).to_numpy()
    ax.plot(x[~chosen], y[~chosen], ".", color=GREY, ms=2.5, mew=0, rasterized=True)
    lines = ax.plot(x[chosen], y[chosen], ".", color=BLUE, ms=5, mew=0, rasterized=True)
    labels = [f"{'Selected' if listed else f'padj ≤ {alpha:g}'} ({chosen.sum():,})"]
    if "strong_padj" in table:
        strong = (table["strong_padj"] <= alpha).to_numpy()
        lines += ax.plot(
            x[strong], y[strong], "^", mec=ORANGE, mfc="none", ms=4, mew=0.6, rasterized=True
        )
        labels.append(f"Strong ({strong.sum():,})")
    low, high = ax.get_ylim()
    ax.set_ylim(low, high + 0.22 * (high - low))
    legend(ax, lines, labels, "upper right")


def dispersions(result: Reported) -> tuple[tuple, tuple, str]:
    """The points of the genes and of the trend, and the label of the mean."""
    trend = need(result.summary.get("dispersion_trend"), "dispersions")
    # Poisson genes would stretch the axis.
    least = 1e-4 * (result.summary["settings"]["family"] == "negative_binomial")
    x, label = abundance(result, result.table["baseMean"])
    y, curve = (
        logarithms(np.maximum(np.array(each["dispersion"], float), least))
        for each in (result.table, trend)
    )
    return (x, y), (abundance(result, trend["mean"])[0] if len(curve) else curve, curve), label


@plot
def plot_dispersion(result: Reported, ax: Any) -> None:
    """Each gene's noise after moderation, and the trend that it was drawn towards."""
    genes, trend, label = dispersions(result)
    lines = ax.plot(*genes, ".", color=GREY, ms=2.5, mew=0, rasterized=True)
    if len(trend[0]):
        legend(ax, lines + ax.plot(*trend, color=ORANGE), ["Genes", "Trend"], "upper right")
    ax.set(xlabel=label, ylabel="log10 dispersion")


@plot
def plot_pvalues(result: Reported, ax: Any) -> None:
    """p-values should be flat, with a peak at zero if anything changed."""
    counts, edges = np.histogram(need(result.table["pvalue"].dropna(), "p-values"), 40, (0, 1))
    ax.stairs(counts, edges, fill=True, color=BLUE)
    line = ax.axhline(counts.mean(), color=INK, linestyle="--", linewidth=1)
    legend(ax, [line], ["If nothing changed"], "upper right")
    ax.set(xlabel="p-value", ylabel="Count")


@plot
def plot_ma(result: Reported, ax: Any) -> None:
    """Each gene's change against its mean."""
    (y, y_label), (x, x_label) = effect_of(result), abundance(result, result.table.get("baseMean"))
    _by_class(result, ax, x, y)
    ax.axhline(0, color=INK, linewidth=0.6)
    ax.set(xlabel=x_label, ylabel=y_label)


@plot
def plot_volcano(result: Reported, ax: Any) -> None:
    """The evidence for each change against its size, with the leading genes named."""
    (x, label), y = effect_of(result), evidence_of(result.table)
    _by_class(result, ax, x, y)
    order = np.argsort(-y)
    hits = order[result.table["padj"].to_numpy()[order] <= result.summary["settings"]["alpha"]]
    leading = np.r_[hits[x[hits] < 0][:_CANDIDATES], hits[x[hits] >= 0][:_CANDIDATES]]
    leading = leading[np.argsort(-y[leading])]
    names = gene_labels(result.table, result.summary)[leading]
    name_points(ax, names, x[leading], y[leading], _LABELLED)
    ax.set(xlabel=label, ylabel="−log10 p-value")


def effect_densities(result: Reported) -> tuple[np.ndarray, np.ndarray, np.ndarray, dict]:
    """The effects' histogram and its edges, and x and the named curves that it may follow."""
    tau2 = need(result.summary.get("strong"), "strong effects")["tau2"]
    effect = effect_of(result)[0]
    se = result.table["lfcSE" if "lfcSE" in result.table else "se"].to_numpy()
    known = np.isfinite(effect + se) & (se > 0)
    reach = np.quantile(np.abs(effect[known]), 0.998) * 1.2 + 1e-12
    counts, edges = np.histogram(effect[known], 61, (-reach, reach))
    x, variances = (
        np.linspace(-reach, reach, 241),
        np.quantile(se[known], (np.arange(400) + 0.5) / 400) ** 2,
    )

    def expected(tau2: float) -> np.ndarray:
        total = variances[:, None] + tau2
        density = np.mean(np.exp(-(x**2) / (2 * total)) / np.sqrt(2 * np.pi * total), axis=0)
        return np.log10(1 + density * known.sum() * (edges[1] - edges[0]))

    curves = {"Noise alone": expected(0), f"With τ = {tau2**0.5:.2g}": expected(tau2)}
    return np.log10(1 + counts), edges, x, curves


@plot
def plot_strong(result: Reported, ax: Any) -> None:
    """The effects, against what noise alone and noise with the ripple τ would give."""
    counts, edges, x, curves = effect_densities(result)
    alone, rippled = curves.values()
    marks = [ax.stairs(counts, edges, fill=True, color=GREY)]
    marks += ax.plot(x, alone, "--", color=BLUE) + ax.plot(x, rippled, color=ORANGE)
    legend(ax, marks, ["Observed", *curves], "upper right")
    ax.set(xlabel=effect_of(result)[1], ylabel="log10 (1 + genes)", ylim=(0, None))
