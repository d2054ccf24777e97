"""``report.html`` for a screen."""

import numpy as np
import pandas as pd

from jaxsig.report import charts, packing, sample_charts
from jaxsig.report.document import Chart, Document, beside, figure
from jaxsig.report.markup import gene_labels, note_html, questions_html, warnings_html
from jaxsig.report.phrases import Summary
from jaxsig.report.screen_genes import ScreenGenes
from jaxsig.report.screen_sets import sets_section
from jaxsig.report.screen_words import screen_answers, screen_methods, screen_title
from jaxsig.report.style import BLUE, ORANGE, Reported, need
from jaxsig.workflow.screens.findings import Findings, nearly_all_active

_MOST_PERTURBATIONS = 5000
_HEAT_MAP_ROWS, _HEAT_MAP_GENES = 40, 80  # whose names fit a wide page
_HEAT_MAP_REACH = 8
_TALL = 440  # pixels, as a table is with its controls
_COLUMNS = (
    "specific_hits", "hits", "strong", "global_pvalue", "global_padj", "samples", "tau", "noise",
    "control", "negative", "status",
)  # fmt: skip


def _ranked(screen: Reported) -> pd.DataFrame:
    """The most active, or where that says little, those with most specific hits."""
    ranked = screen.table.sort_values(["global_pvalue", "tau"], ascending=[True, False])
    if nearly_all_active(ranked, screen.summary["settings"]["alpha"]):
        ranked = ranked.sort_values("specific_hits", ascending=False, kind="stable")
    return ranked[:_MOST_PERTURBATIONS]


def _columns(ranked: pd.DataFrame) -> list[dict]:
    """Those that say the same of every perturbation are only for downloads."""
    table = ranked[[name for name in _COLUMNS if name in ranked]]
    dull = [n for n in ("control", "negative", "status") if n in table and table[n].nunique() < 2]
    columns = packing.columns("perturbation", table)
    return [column | {"hidden": column["name"] in dull} for column in columns]


def _points(table: pd.DataFrame, x: pd.Series, y: pd.Series, *texts: str) -> Chart:
    """The texts are the caption and the axes' titles."""
    need(np.flatnonzero(np.isfinite(x + y)), "tests")
    negative, traces = table["negative"].to_numpy(), []
    for chosen, name, colour in ((~negative, "Perturbation", BLUE), (negative, "Negative", ORANGE)):
        trace = charts.points(x[chosen], y[chosen], table.index[chosen], name, color=colour, size=7)
        traces.append(trace | {"customdata": np.flatnonzero(chosen)})
    layout = charts.axes(*texts[1:], legend=bool(negative.any()))
    labels = charts.labels(x, y, table.index, np.argsort(-y.to_numpy())[:8])
    return Chart(texts[0], traces, layout, "perturbations", labels=labels)


def _hits(screen: Reported) -> Chart:
    table = _ranked(screen)
    caption = "Genes that differ from the controls, and from the other perturbations."
    x, y = (np.log10(1 + table[name]) for name in ("hits", "specific_hits"))
    return _points(table, x, y, caption, "log10 (1 + hits)", "log10 (1 + specific hits)")


def _activity(screen: Reported) -> Chart:
    table = _ranked(screen)
    caption = "Each one's evidence of any change, against the size τ of its ordinary change."
    evidence = -np.log10(table["global_pvalue"])
    return _points(table, evidence, table["tau"], caption, "−log10 global p-value", "τ")


def _pvalues(screen: Reported) -> Chart:
    caption = "The global p-values. Those of perturbations that do nothing are flat."
    return charts.histogram(screen.table["global_pvalue"], 20, caption)


def _heat_map(
    ranked: pd.DataFrame, rows: np.ndarray, found: Findings, summary: Summary
) -> Chart | None:
    counts = ranked["specific_hits"].reset_index(drop=True)
    busiest = counts.nlargest(_HEAT_MAP_ROWS).loc[lambda hits: hits > 0].index.to_numpy()
    if len(busiest) < 2:
        return None
    values = np.nan_to_num(found.specific_stat[rows[busiest]].astype(float))
    # Each perturbation brings its own best genes, so that the busiest does not fill the map.
    ranks = np.argsort(np.argsort(-np.abs(values), axis=1), axis=1).min(axis=0)
    genes = np.argsort(ranks, kind="stable")[:_HEAT_MAP_GENES]
    clipped = np.clip(values[:, genes], -_HEAT_MAP_REACH, _HEAT_MAP_REACH)
    down, across = charts.clustered(clipped), charts.clustered(clipped.T)
    table = pd.DataFrame(
        values[np.ix_(down, genes[across])],
        ranked.index[busiest[down]],
        gene_labels(found.genes, summary)[genes[across]],
    )
    caption = "The perturbations with most specific hits, and their leading genes, both clustered."
    label = "Specific t statistic"
    return charts.heat_map(table, _HEAT_MAP_REACH, label, caption, "perturbations", busiest[down])


def render_screen(screen: Reported, found: Findings, hits: pd.DataFrame) -> str:
    """The page's text. ``hits`` are those of ``find_hits``."""
    summary, ranked, answers = screen.summary, _ranked(screen), screen_answers(screen, found)
    rows = pd.Index(summary["perturbations"]).get_indexer(ranked.index)
    opening = questions_html(answers[:-1], "first") + warnings_html(summary["warnings"])
    page, genes = Document(screen_title(screen), opening), ScreenGenes(found, hits, rows, summary)
    volcano = "Each gene against the controls. Grey points are thinned. Click a hit."
    page.section(
        "Perturbations",
        note_html("Pick a perturbation to see its genes."),
        page.table("perturbations", _columns(ranked)),
        '<p id="picked" class="callout" aria-live="polite"></p>',
        beside(figure("volcano", volcano, _TALL), page.table("hits", [])),
    )
    across = (
        "The picked gene under each perturbation, against the controls. A specific hit differs "
        "from the other perturbations, which it can also do by not moving with them."
    )
    page.section(
        "Genes",
        note_html("Pick a gene to see its effects. Its hits are counted over the perturbations."),
        genes.table(page),
        beside(figure("across", across, _TALL), page.table("effects", [])),
    )
    page.section("Specific effects", page.charts([_heat_map(ranked, rows, found, summary)]))
    if (sets := getattr(screen, "sets", None)) is not None:
        page.section("Sets", *sets_section(page, sets, summary))
    page.section("Samples", sample_charts.section(page, screen))
    evidence = page.charts(charts.available(screen, _hits, _activity, _pvalues))
    page.section("Evidence", questions_html(answers[-1:]), evidence)
    page.methods(summary, screen_methods(summary))
    genes.fill(page)
    left_out = [f"all but {len(ranked):,} perturbations"] * (len(ranked) < len(screen.table))
    contents = "This page holds no counts."
    if left_out := left_out + genes.left_out:
        contents += f" It leaves out {'; '.join(left_out)}."
    contents += " pairs.tsv has every hit, and genes.h5ad every effect."
    page.extend("Genes", note_html(contents))
    return page.render("screen.js")
