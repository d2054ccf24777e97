"""The genes of several comparisons in one table, for ``scripts/comparisons.js``."""

import functools
import math

import numpy as np
import pandas as pd

from jaxsig.report import gene_plots, packing
from jaxsig.report.document import MOST_GENES, Document, beside, figure
from jaxsig.report.markup import menu, names_column, note_html, untested_box
from jaxsig.report.packing import BYTE
from jaxsig.report.style import Reported

_MOST_SHOWN = 40  # comparisons in the table; a download has them all
_DRAWN = 4000


def _aligned(results: list[Reported]) -> list[pd.DataFrame] | None:
    """The tables with the same rows, unless repeated ids leave that in doubt."""
    tables = [each.table for each in results]
    if all(each.index.equals(tables[0].index) for each in tables):
        return tables
    if not all(each.index.is_unique for each in tables):
        return None
    genes = functools.reduce(pd.Index.union, (each.index for each in tables))
    return [each.reindex(genes) for each in tables]


def _own_columns(table: pd.DataFrame, effect: str, name: str, shown: bool) -> list[dict]:
    """A comparison's effect, its error and its padj."""
    error = "lfcSE" if "lfcSE" in table else "se"
    return [
        packing.column(f"{name}: {each}", table[each] if each in table else table[effect] * np.nan)
        | {"group": name, "label": each.replace("FoldChange", "FC")}
        | {"hidden": each == error or not shown}
        for each in (effect, error, "padj")
    ]


def _fitting(page: Document, labels: pd.DataFrame, names: list[str]) -> int:
    """How many genes the page has room for."""
    of_labels = len(packing.script_text(packing.columns("gene_id", labels))) / len(labels)
    of_headings = 10 * len(packing.script_text(names)) + 600 * len(names)  # in columns and menus
    genes = (page.room() - of_headings) / (of_labels + 3 * 4 * BYTE * len(names))
    return int(np.clip(genes, 1, MOST_GENES))


def genes_section(page: Document, results: list[Reported], names: list[str]) -> list[str]:
    """As many genes as the page has room for: each across the comparisons, and any two of those."""
    if (tables := _aligned(results)) is None:
        return []
    page.data["names"] = symbols = names_column(results[0])
    labels = tables[0][[symbols] if symbols else []].fillna("")
    best = np.fmin.reduce([each["log10_pvalue"].to_numpy() for each in tables])
    order = np.argsort(best, kind="stable")[: _fitting(page, labels, names)]
    columns = packing.columns("gene_id", labels.iloc[order])
    places = len(columns) + np.arange(3 * len(results)).reshape(-1, 3)
    for number, (result, table, name) in enumerate(zip(results, tables, names, strict=True)):
        effect = result.summary["effect"]
        columns += _own_columns(table.iloc[order], effect, name, number < _MOST_SHOWN)
    drawn = min(len(order), _DRAWN)
    page.data["comparisons"] = {
        "names": names,
        "columns": places,
        "drawn": drawn,
        "logAlphas": [math.log10(each.summary["settings"]["alpha"]) for each in results],
        "effectLabel": gene_plots.effect_of(results[0])[1],
    }
    one = (
        "The picked gene, with two standard errors each way: roughly a 95% interval. Hits come "
        "from a test of their own, so a hit's interval can reach zero."
    )
    two = (
        "Effects, by where a gene is a hit. The legend counts every gene that both tested, and "
        f"up to {drawn:,} with the smallest p-values are drawn. A hit in only one is no evidence "
        "that the two differ."
    )
    menus = menu("Across", 'id="first"', names) + menu("Upwards", 'id="second"', names)
    notes = [
        f"The table has the {len(order):,} of the {len(best):,} genes with the smallest p-values."
        * (len(order) < len(best)),
        f"It shows {_MOST_SHOWN} comparisons, and a download has all." * (len(names) > _MOST_SHOWN),
    ]
    return [
        note_html("Search for a gene, or pick one, to see it in each comparison."),
        page.table("genes", columns, untested_box(~np.isnan(best[order]))),
        note_html(" ".join(notes).strip()),
        beside(
            figure("gene", one, max(130 + 20 * len(names), 300)),
            figure("pair", two, 400, further=f"<br>{menus}"),
        ),
    ]
