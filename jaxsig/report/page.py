"""``report.html`` for one comparison, and its short form for a notebook."""

from html import escape

import pandas as pd

from jaxsig.details import Details
from jaxsig.report import charts, sample_charts
from jaxsig.report.document import Document
from jaxsig.report.explorer import Explorer
from jaxsig.report.markup import note_html, questions_html, shown_columns, warnings_html
from jaxsig.report.methods import methods_text
from jaxsig.report.style import Reported
from jaxsig.report.words import evidence, lead, title

_STATUSES = {
    "outlier": " (extreme in a few samples, which the default test allows for)",
    "zero_group": " (no reads in one group, so the effect is rough)",
}
_OF_EVIDENCE = charts.pvalues, charts.scan, charts.strong, charts.tail, charts.tail_stability


def _contents(result: Reported, explorer: Explorer) -> str:
    """What a reader who passes the page on should know of it."""
    text, statuses = "This page holds no counts.", result.summary["genes"]["status"]
    if (counts := explorer.counts) is not None:
        samples, genes = counts.values.shape
        all_samples, all_genes = len(result.summary["samples"]["names"]), len(result.table)
        which = (
            f"the {genes:,} genes with the smallest p-values" if genes < all_genes else "every gene"
        )
        where = (
            f"{samples:,} of the {all_samples:,} samples"
            if samples < all_samples
            else "every sample"
        )
        text = (
            f"This page holds your normalised counts: those of {which}, in {where}. To share it "
            "without them, use `report_counts=False` or `--no-report-counts`."
        )
    if explorer.left_out:
        text += f" It leaves out {'; '.join(explorer.left_out)}. The saved tables have everything."
    counted = (f"{n:,} {name}{_STATUSES.get(name, '')}" for name, n in statuses.items())
    return f"{text} Statuses: {', '.join(counted)}."


def render_page(result: Reported, sets: pd.DataFrame | None, details: Details | None) -> str:
    """The page's text."""
    summary, linked = result.summary, bool(result.summary.get("effect"))
    opening = questions_html(lead(result), "first") + warnings_html(summary["warnings"])
    page = Document(title(summary), opening)
    explorer, of_genes = Explorer(result, details, page), "Genes" if linked else "Tests"
    several = linked and summary["comparison"].get("df", 1) > 1
    meaning = note_html(summary["comparison"].get("direction", "") if several else "")
    page.section(of_genes, meaning, explorer.plots() if linked else "", explorer.table())
    page.section("Sets", "" if sets is None else explorer.sets(sets))
    page.section("Top genes", page.charts([explorer.heat_map()]))
    dispersion = charts.available(result, charts.dispersion)
    page.section("Samples", sample_charts.section(page, result, *dispersion))
    plots = page.charts(charts.available(result, *_OF_EVIDENCE))
    page.section("Evidence", questions_html(evidence(result)), plots)
    page.methods(summary, methods_text(summary))
    explorer.fill()
    page.extend(of_genes, note_html(_contents(result, explorer)))
    return page.render(*["counts.js", "genes.js"] * linked)


def notebook_html(result: Reported) -> str:
    """The answers and the first genes."""
    summary, top = result.summary, result.table.nsmallest(5, "log10_pvalue")[shown_columns(result)]
    return (
        f'<div class="tex2jax_ignore mathjax_ignore"><h4>{escape(title(summary))}</h4>'
        f"{questions_html(lead(result) + evidence(result))}{warnings_html(summary['warnings'])}"
        f"{top.to_html(float_format='{:.3g}'.format, border=0)}</div>"
    )
