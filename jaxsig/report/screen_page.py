"""``report.html`` for a screen or a scan."""

import numpy as np
import pandas as pd

from jaxsig.report import charts, packing, sample_charts
from jaxsig.report.document import Chart, Document, beside, figure
from jaxsig.report.markup import gene_labels, note_html, questions_html, warnings_html
from jaxsig.report.phrases import Summary
from jaxsig.report.screen_genes import ScreenGenes
from jaxsig.report.screen_sets import sets_section
from jaxsig.report.screen_words import screen_answers, screen_methods, screen_title
from jaxsig.report.style import BLUE, INK, ORANGE, Reported, need
from jaxsig.workflow.screens.findings import Findings, nearly_all_active

_MOST_PERTURBATIONS = 5000
_HEAT_MAP_ROWS, _HEAT_MAP_GENES = 40, 80  # whose names fit a wide page
_HEAT_MAP_REACH = 8
_TALL = 440  # pixels, as a table is with its controls
_COLUMNS = (
    "specific_hits", "hits", "strong", "global_pvalue", "global_padj", "samples", "tau", "noise",
    "control", "compares", "missing", "between_groups", "negative", "status",
)  # fmt: skip


def _ranked(screen: Reported) -> pd.DataFrame:
    """The most active; or in a scan, and where that says little, those with most hits."""
    ranked = screen.table.sort_values(["global_pvalue", "tau"], ascending=[True, False])
    if "scan" in screen.summary:
        ranked = ranked.sort_values("hits", ascending=False, kind="stable")
    elif nearly_all_active(ranked, screen.summary["settings"]["alpha"]):
        ranked = ranked.sort_values("specific_hits", ascending=False, kind="stable")
    return ranked[:_MOST_PERTURBATIONS]


def _columns(ranked: pd.DataFrame) -> list[dict]:
    """Those that say the same of every perturbation are only for downloads."""
    table = ranked[[name for name in _COLUMNS if name in ranked]]
    dull = [name for name in _COLUMNS[_COLUMNS.index("control") :] if name in table]
    dull = [name for name in dull if table[name].nunique() < 2]
    columns = packing.columns("perturbation", table)
    return [column | {"hidden": column["name"] in dull} for column in columns]


def _points(table: pd.DataFrame, x: pd.Series, y: pd.Series, *texts: str) -> Chart:
    """The texts are the caption and the axes' titles."""
    need(np.flatnonzero(np.isfinite(x + y)), "tests")
    negative, traces = table["negative"].to_numpy(), []
    noun = "Variable" if "compares" in table else "Perturbation"
    for chosen, name, colour in ((~negative, noun, BLUE), (negative, "Negative", ORANGE)):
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
    caption = "The global p-values. Those of what does nothing are flat."
    return charts.histogram(screen.table["global_pvalue"], 20, caption)


def _heat_map(
    ranked: pd.DataFrame, rows: np.ndarray, found: Findings, summary: Summary
) -> Chart | None:
    test = found.tests[-1]
    counts, stat = ranked[f"{test}hits"].reset_index(drop=True), getattr(found, f"{test}stat")
    busiest = counts.nlargest(_HEAT_MAP_ROWS).loc[lambda hits: hits > 0].index.to_numpy()
    if len(busiest) < 2 or summary.get("scan", {}).get("pairs"):
        return None
    values = np.nan_to_num(np.array([stat[row] for row in rows[busiest]], float))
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
    label = "Specific t statistic" if test else "t statistic"
    caption = (
        caption
        if test
        else caption.replace("perturbations with most specific", "variables with most")
    )
    return charts.heat_map(table, _HEAT_MAP_REACH, label, caption, "perturbations", busiest[down])


def _quantiles(screen: Reported) -> Chart:
    check = need(screen.summary["scan"]["negatives"], "negative controls")
    curve = {name: np.array(each, float) for name, each in check["quantiles"].items()}
    x = need(curve["expected"], "negative controls")
    traces = [
        charts.band(x, curve["low"], curve["high"], "95% range for independent tests"),
        charts.line(x, x, "If calibrated", INK, "dash"),
        charts.points(x, curve["observed"], None, "Negative controls", color=ORANGE, size=5),
    ]
    caption = (
        "The negative controls' p-values against even ones. Above the line they are too small; "
        "below it, as with few reads, they are cautious."
    )
    return Chart(
        caption, traces, charts.axes("−log10 expected p", "−log10 observed p", legend=True)
    )


def _add_pairs(page: Document, ranked: pd.DataFrame, genes: ScreenGenes, is_scan: bool) -> None:
    """The sections of the perturbations and of the genes."""
    noun = "variable" if is_scan else "perturbation"
    volcano = "Each gene against the controls. Grey points are thinned. Click a hit."
    across = (
        "The picked gene under each perturbation, against the controls. A specific hit differs "
        "from the other perturbations, which it can also do by not moving with them."
    )
    if is_scan:
        volcano = "The picked variable's effect on each gene. Grey points are thinned. Click a hit."
        across = "Each variable's effect on the picked gene, in that variable's own units."
    page.section(
        f"{noun.capitalize()}s",
        note_html(f"Pick a {noun} to see its genes."),
        page.table("perturbations", _columns(ranked)),
        '<p id="picked" class="callout" aria-live="polite"></p>',
        beside(figure("volcano", volcano, _TALL), page.table("hits", [])),
    )
    page.section(
        "Genes",
        note_html(f"Pick a gene to see its effects. Its hits are counted over the {noun}s."),
        genes.table(page),
        beside(figure("across", across, _TALL), page.table("effects", [])),
    )


def render_screen(screen: Reported, found: Findings, hits: pd.DataFrame) -> str:
    """The page's text, for a scan too. ``hits`` are those of ``find_hits``."""
    summary, ranked, answers = screen.summary, _ranked(screen), screen_answers(screen, found)
    rows, scan = pd.Index(summary["perturbations"]).get_indexer(ranked.index), summary.get("scan")
    first, last = (answers, []) if scan else (answers[:-1], answers[-1:])
    opening = questions_html(first, "first") + warnings_html(summary["warnings"])
    page, genes = Document(screen_title(screen), opening), ScreenGenes(found, hits, rows, summary)
    if scan:
        page.section("Calibration", page.charts(charts.available(screen, _quantiles)))
    _add_pairs(page, ranked, genes, bool(scan))
    heat_map = page.charts([_heat_map(ranked, rows, found, summary)])
    page.section("Effects" if scan else "Specific effects", heat_map)
    if (sets := getattr(screen, "sets", None)) is not None:
        page.section("Sets", *sets_section(page, sets, summary))
    page.section("Samples", sample_charts.section(page, screen))
    evidence = (_activity, _pvalues) if scan else (_hits, _activity, _pvalues)
    page.section("Evidence", questions_html(last), page.charts(charts.available(screen, *evidence)))
    page.methods(summary, screen_methods(summary))
    genes.fill(page)
    noun = "variables" if scan else "perturbations"
    left_out = [f"all but {len(ranked):,} {noun}"] * (len(ranked) < len(screen.table))
    contents = "This page holds no counts."
    if left_out := left_out + genes.left_out:
        contents += f" It leaves out {'; '.join(left_out)}."
    kept = " that was kept" * bool(scan and scan["kept_below"] < 1)
    contents += f" pairs.tsv has every hit, and genes.h5ad every effect{kept}."
    page.extend("Genes", note_html(contents))
    return page.render("screen.js")
