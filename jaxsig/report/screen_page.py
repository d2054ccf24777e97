"""A screen in words, and its ``report.html``."""

import functools
from html import escape
from typing import Any

import numpy as np
import pandas as pd

from jaxsig.report import sample_plots
from jaxsig.report.markup import questions_html, rows_html
from jaxsig.report.page import figure_html, fill_page, page_style
from jaxsig.report.style import (
    BLUE,
    GREY,
    INK,
    ORANGE,
    Findings,
    NothingToPlot,
    legend,
    literal,
    name_points,
    plot,
)
from jaxsig.report.words import Answer, answers_text, plural

_ROWS, _GENES, _SHOWN = 45, 200, 5000  # of the heat map, and of the table
_COLUMNS = [
    "samples",
    "global_pvalue",
    "global_padj",
    "hits",
    "specific_hits",
    "strong",
    "tau",
    "noise",
    "negative",
    "status",
]


def _title(screen: Findings) -> str:
    return (
        f"{plural(len(screen.table), 'perturbation')} against "
        f"{screen.summary['settings']['control']}"
    )


def _answers(screen: Findings) -> list[Answer]:
    table, summary, alpha = screen.table, screen.summary, screen.summary["settings"]["alpha"]
    active = f"{np.sum(table['global_padj'] <= alpha):,} of {len(table):,} are active."
    busiest = table["specific_hits"].nlargest(5).loc[lambda hits: hits > 0]
    leaders = ", ".join(f"{name} ({count:,})" for name, count in busiest.items())
    negatives, controls = table[table["negative"]], summary["controls"]
    behaved = (
        f"The variance of the {plural(controls['samples'], 'control')} is {controls['noise']:.2f} "
        "times that of the typical sample."
    )
    if len(negatives):
        behaved += (
            f" Of {plural(len(negatives), 'negative')}, "
            f"{np.sum(negatives['global_padj'] <= alpha)} "
            f"differ from them, with at most {negatives['hits'].max():,} hits and "
            f"{negatives['specific_hits'].max():,} specific ones."
        )
    return [
        Answer(
            "Which perturbations did anything?",
            f"Not answered: {summary['unavailable']}." if summary["unavailable"] else active,
            f"At an FDR of {alpha:g} over the screen. A well or a reagent can differ by itself.",
        ),
        Answer(
            "Which did something of their own?",
            f"{np.sum(table['specific_hits'] > 0):,} have specific hits"
            + (f", most of all {leaders}." if leaders else "."),
            f"Against changes under the {'negative' if len(negatives) else 'other'} perturbations.",
        ),
        Answer("How did the controls behave?", behaved),
    ]


def screen_text(screen: Findings) -> str:
    """The title, the answers and the warnings."""
    return answers_text(_title(screen), _answers(screen), screen.summary["warnings"])


def _points(table: pd.DataFrame, ax: Any, x: pd.Series, y: pd.Series) -> None:
    known = np.isfinite(x + y)
    if not known.any():
        raise NothingToPlot("The screen lacks what this plot shows.")
    negative = table["negative"]
    handles = [
        ax.plot(x[each], y[each], marker, color=colour, ms=size)[0]
        for each, marker, colour, size in ((~negative, "o", BLUE, 3), (negative, "^", ORANGE, 6))
    ]
    if negative.any():
        legend(ax, handles, ["Perturbation", "Negative"], "lower right")
    top = y[known].nlargest(30).index
    name_points(ax, top, x[top], y[top], 8)


@plot
def _plot_activity(screen: Findings, ax: Any) -> None:
    """Each perturbation's evidence of any change, against the size of its ordinary change."""
    _points(screen.table, ax, -np.log10(screen.table["global_pvalue"]), screen.table["tau"])
    ax.set(xlabel="−log10 global p-value", ylabel="τ")


@plot
def _plot_hits(screen: Findings, ax: Any) -> None:
    """Genes that differ from the controls, and genes that differ from the other perturbations."""
    _points(
        screen.table, ax, *(np.log10(1 + screen.table[name]) for name in ("hits", "specific_hits"))
    )
    ax.set(xlabel="log10 (1 + hits)", ylabel="log10 (1 + specific hits)")


@plot
def _plot_pvalues(screen: Findings, ax: Any) -> None:
    """The global p-values. Those of perturbations that do nothing are flat."""
    if not len(pvalues := screen.table["global_pvalue"].dropna()):
        raise NothingToPlot("The screen has no global tests.")
    ax.hist(pvalues, np.linspace(0, 1, 21), color=GREY, edgecolor=INK, linewidth=0.3)
    ax.set(xlabel="Global p-value", ylabel="Perturbations")


def _heat_map(specific: pd.DataFrame, screen: Findings, ax: Any) -> None:
    from scipy.cluster import hierarchy

    busiest = screen.table["specific_hits"].nlargest(_ROWS).loc[lambda hits: hits > 0].index
    if len(busiest) < 2:
        raise NothingToPlot("Fewer than two perturbations have specific hits.")
    values = np.nan_to_num(specific.loc[busiest].to_numpy(float))
    # Each perturbation brings its own best genes, so that the busiest does not fill the map.
    ranks = np.argsort(np.argsort(-np.abs(values), axis=1), axis=1).min(axis=0)
    values = np.clip(values[:, np.argsort(ranks, kind="stable")[:_GENES]], -8, 8)
    rows, columns = (
        hierarchy.leaves_list(
            hierarchy.linkage(each / (np.linalg.norm(each, axis=1)[:, None] + 1e-9), "ward")
        )
        for each in (values, values.T)
    )
    image = ax.imshow(
        values[rows][:, columns], "RdBu_r", vmin=-8, vmax=8, aspect="auto", interpolation="none"
    )
    ax.set_yticks(range(len(rows)), [literal(name) for name in busiest[rows]], fontsize=7)
    ax.set(xticks=[], xlabel=plural(len(columns), "gene"))
    ax.figure.colorbar(image, label="Specific t statistic", fraction=0.03)


def render_screen(screen: Findings, specific: pd.DataFrame) -> str:
    """The page's text; ``specific`` has the specific t statistics, perturbations × genes."""
    summary, heat_map = screen.summary, functools.partial(_heat_map, specific)
    heat_map.__doc__ = (
        "The perturbations with most specific hits, and their leading genes, both clustered."
    )
    small = {
        "Activity": (_plot_activity, _plot_hits, _plot_pvalues),
        "Controls": (sample_plots.plot_pca, sample_plots.plot_library_sizes),
    }
    with page_style():
        plots = []
        for name, each in small.items():
            figures = "".join(figure_html(draw, screen) for draw in each)
            plots.append(f'<h2>{name}</h2><div class="plots">{figures}</div>')
        if wide := figure_html(heat_map, screen, (10, 6.5)):
            plots.insert(1, f"<h2>Specific effects</h2>{wide}")
    ranked = screen.table.sort_values(["global_pvalue", "tau"], ascending=[True, False])[:_SHOWN]
    settings = summary["settings"]
    methods = (
        f"Data were analysed with jaxsig {summary['versions']['jaxsig']}. One "
        f"{settings['family'].replace('_', ' ')} model a gene, with the nuisance terms "
        f"{settings['design']}, was fitted to {summary['genes']['tested']:,} genes in all "
        "samples. Genes were "
        "tested by a moderated quasi-likelihood F test (Lund et al. 2012), and perturbations by "
        "multi-level thresholding (Qiu, Chen and Nettleton 2018) against draws of the residuals. "
        "Specific tests used each gene's centre and spread over the perturbations, and τ follows "
        "Guan, Chen and Wong 2020. p-values were adjusted as by Benjamini and Hochberg 1995."
    )
    return fill_page(
        summary,
        methods,
        title=escape(_title(screen)),
        answers=questions_html(_answers(screen), summary["warnings"]),
        plots="".join(plots),
        listed="Perturbations",
        lead=f"The {len(ranked):,} most active; perturbations.tsv has them all, and "
        "genes.h5ad their genes.",
        genes=rows_html(ranked[[name for name in _COLUMNS if name in ranked]], "perturbation"),
    )
