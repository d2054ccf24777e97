"""``index.html``: several comparisons, or the levels of ``by``, side by side."""

from collections import Counter
from html import escape
from urllib.parse import quote

import numpy as np

from jaxsig.io.store.saved import ALL_RESULTS, REPORT
from jaxsig.report import charts, gene_plots
from jaxsig.report.document import Chart, Document
from jaxsig.report.index_genes import genes_section
from jaxsig.report.markup import gene_labels, note_html, opening_html, without_shared_start
from jaxsig.report.phrases import Summary, plural
from jaxsig.report.style import BLUE, GREY, ORANGE, Reported
from jaxsig.report.warnings_once import said_once
from jaxsig.report.words import title

_MOST_VOLCANOES, _MOST_BARS, _LABELLED = 15, 60, 6
_MOST_WARNINGS = 12
_MOST_GROUPS = 4  # whose sizes are spelt out


def comparison_of(summary: Summary) -> str:
    """What was tested, without the level of ``by``."""
    return title(summary).removesuffix(f", in {summary['by']['level']}" if "by" in summary else "")


def _short_names(results: dict[str, Reported]) -> list[str]:
    """What tells the results apart, or else their folders."""
    summaries = [each.summary for each in results.values()]
    tests = list(map(comparison_of, summaries))
    several, short = len(set(tests)) > 1, without_shared_start(tests, ": ")
    names = [
        ", ".join([s["by"]["level"], *[test] * several]) if "by" in s else test
        for s, test in zip(summaries, short, strict=True)
    ]
    return names if len(set(names)) == len(names) else list(results)


def _samples(summary: Summary) -> str:
    """How many there are, and in each group."""
    if not (samples := summary.get("samples")):
        return ""
    sizes, levels = Counter(samples["group"] or []), samples.get("levels") or []
    groups = ", ".join(f"{sizes[level]:,} {level}" for level in levels)
    return f"{len(samples['names']):,}" + f" ({groups})" * (0 < len(levels) <= _MOST_GROUPS)


def _count(number: int | None) -> str:
    return "" if number is None else f"{number:,}"


def _facts(summary: Summary) -> dict[str, str]:
    """A result's cells of the table, by their headings."""
    found, pvalue = summary["discoveries"], summary["global_test"].get("pvalue")
    return {
        "Hits by padj": _count(found["count"]),
        "Up": _count(found.get("up")),
        "Down": _count(found.get("down")),
        "Selected": _count(summary["selected"].get("count")),
        "Strong": _count(summary["strong"].get("count")),
        "Enriched sets": _count(summary.get("sets", {}).get("enriched")),
        "Any change, p": "" if pvalue is None else f"{pvalue:.2g}",
        "Samples": _samples(summary),
        "Donors or groups": _count((summary.get("samples") or {}).get("groups")),
        "Cells": _count(summary.get("by", {}).get("cells")),
        "Warnings": _count(len(summary["warnings"])),
    }


def _table(results: dict[str, Reported], names: list[str], first: str) -> str:
    facts = [_facts(each.summary) for each in results.values()]
    headings = [name for name in facts[0] if any(each[name] for each in facts)]
    head = "".join(f"<th>{name}</th>" for name in headings)
    rows = "".join(
        f'<tr><td class="text" title="{escape(title(result.summary))}">'
        f'<a href="{escape(quote(folder))}/{REPORT}">{escape(name)}</a></td>'
        + "".join(f"<td>{escape(own[heading]) or '–'}</td>" for heading in headings)
        + "</tr>\n"
        for (folder, result), name, own in zip(results.items(), names, facts, strict=True)
    )
    notes = [f"Each name opens its own page, and {ALL_RESULTS} has all their tables as one."]
    if "Selected" in headings:
        notes.append(
            "Selected genes meet another error rate than hits do, so they can be more or fewer."
        )
    if any(not own[heading] for own in facts for heading in headings):
        notes.append("A dash marks a question that was not answered; that page says why.")
    return (
        f'<div class="scroll overview"><table><thead><tr><th class="text">{escape(first)}</th>'
        f"{head}</tr></thead><tbody>{rows}</tbody></table></div>{note_html(' '.join(notes))}"
    )


def _hits(summaries: list[Summary], names: list[str]) -> Chart:
    """Bars to the left for genes that fall, and to the right for the others."""
    found = [each["discoveries"] for each in summaries]
    rows = np.argsort([-each["count"] for each in found], kind="stable")[:_MOST_BARS]
    up, down, count = (
        np.array([found[row].get(key) or 0 for row in rows]) for key in ("up", "down", "count")
    )
    kinds = ("Down", -down, BLUE), ("Up", up, ORANGE), ("No one direction", count - up - down, GREY)
    bars = {"type": "bar", "orientation": "h", "hoverinfo": "skip", "textposition": "outside"}
    traces = [
        bars
        | {"name": name, "x": x, "y": np.arange(len(x)), "marker": {"color": colour}}
        | {"text": [f"{abs(each):,}" if each else "" for each in x], "cliponaxis": False}
        for name, x, colour in kinds
        if x.any()
    ]
    left, right = down.max(), (count - down).max()
    margin = 0.25 * (left + right) or 1  # for the numbers
    across = {"showticklabels": False, "showgrid": False, "range": [-left - margin, right + margin]}
    layout = charts.axes("Hits by padj", "", legend=True, xaxis=across) | {"barmode": "overlay"}
    caption = "More samples or cells give more hits, so these do not rank the sizes of the changes."
    caption += f" The {len(rows)} with most are drawn." * (len(rows) < len(found))
    return Chart(caption, traces, layout, None, 90 + 22 * len(rows), rows=[names[n] for n in rows])


def _volcano(result: Reported, name: str) -> Chart:
    table, (x, label) = result.table, gene_plots.effect_of(result)
    y, names = gene_plots.evidence_of(table), gene_labels(table, result.summary)
    hit = table["padj"].to_numpy() <= result.summary["settings"]["alpha"]
    leading = np.argsort(-y)[: min(_LABELLED, hit.sum())]
    some, traces = np.union1d(leading, charts.thinned(x, y, 60)), []
    for chosen, colour in ((~hit, GREY), (hit & (x < 0), BLUE), (hit & (x >= 0), ORANGE)):
        rows = some[chosen[some]]
        traces.append(charts.points(x[rows], y[rows], names[rows], color=colour, size=4))
    layout = charts.axes(label, "−log10 p-value") | charts.titled(name)
    return Chart("", traces, layout, labels=charts.labels(x, y, names, leading))


def _opening(summaries: list[Summary], names: list[str]) -> list[str]:
    counts = np.array([each["discoveries"]["count"] for each in summaries])
    most = [row for row in np.argsort(-counts, kind="stable")[:3] if counts[row]]
    leaders = "; ".join(f"{names[row]} ({counts[row]:,})" for row in most)
    directions = {each["comparison"].get("direction", "") for each in summaries}
    return [
        f"{np.sum(counts > 0):,} of {plural(len(counts), 'comparison')} "
        f"{'has' if np.sum(counts > 0) == 1 else 'have'} hits by padj."
        + f" The most are in {leaders}." * bool(most)
        + " Each error rate holds within its own comparison; none is adjusted for their number.",
        directions.pop() if len(directions) == 1 else "",
    ]


def _title(summaries: list[Summary], by: str | None) -> str:
    tests, design = set(map(comparison_of, summaries)), summaries[0]["settings"].get("design")
    tested = tests.pop() if len(tests) == 1 else "Comparisons" + f" in {design}" * bool(design)
    return tested + f", by {by}" * bool(by)


def render_index(results: dict[str, Reported]) -> str:
    """The page's text, from each comparison's folder and result."""
    found, names = list(results.values()), _short_names(results)
    summaries = [each.summary for each in found]
    by = summaries[0].get("by", {}).get("column")
    notes = said_once({name: each["warnings"] for name, each in zip(names, summaries, strict=True)})
    notes[_MOST_WARNINGS:] = ["More are on the comparisons' pages."] * (len(notes) > _MOST_WARNINGS)
    page = Document(_title(summaries, by), opening_html(_opening(summaries, names), notes))
    page.section(
        "Comparisons",
        _table(results, names, by or "Comparison"),
        page.charts([_hits(summaries, names)] * any(s["discoveries"]["count"] for s in summaries)),
    )
    volcanoes = page.charts(map(_volcano, found[:_MOST_VOLCANOES], names))
    genes = genes_section(page, found, names)
    page.section("Genes", *genes)
    cut = note_html(f"The first {_MOST_VOLCANOES} are plotted.") * (len(found) > _MOST_VOLCANOES)
    page.section("Volcano plots", cut, volcanoes)
    return page.render(*["comparisons.js"] * bool(genes))
