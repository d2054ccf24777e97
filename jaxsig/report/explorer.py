"""The linked part of a page: genes, their counts and their sets, for ``scripts/genes.js``."""

from html import escape
from typing import Any

import numpy as np
import pandas as pd

from jaxsig.details import Counts, Details
from jaxsig.report import charts, gene_counts, gene_plots, packing, set_charts
from jaxsig.report.document import MOST_GENES, Chart, Document, figure, grid
from jaxsig.report.false_genes import null_excess
from jaxsig.report.markup import (
    gene_labels,
    menu,
    names_column,
    note_html,
    shown_columns,
    untested_box,
)
from jaxsig.report.packing import packed
from jaxsig.report.style import Reported, caption_of

# With these, the tables leave the counts at least 1 MB of the page.
_MOST_SETS, _MOST_MEMBERS, _MOST_TEXT = 3000, 120_000, 1_000_000
_ALWAYS_DRAWN = 1500
_LEVELS = (1, 0.25, 0.1, 0.05, 0.01, 1e-3, 1e-4, 1e-6, 1e-10, 1e-20)


def _slider(identity: str, label: str, most: float, step: float, value: float) -> str:
    return (
        f'<label>{escape(label)} <input id="{identity}" type="range" min="0" max="{most:g}" '
        f'step="{step:g}" value="{value:g}"> <output id="{identity}-value"></output></label>'
    )


def _size_slider(label: str, leading: np.ndarray) -> str:
    """It reaches nearly all of these effects, in 15 to 150 round steps."""
    reach = np.quantile(np.abs(leading), 0.98) if len(leading) else 0
    step = 10 ** np.floor(np.log10(reach / 15 or 1))
    return _slider("size", f"|{label}| at least", np.ceil(reach / step) * step or 1, step, 0)


class Explorer:
    """The page's rows are the table's, in the order of their p-values."""

    def __init__(self, result: Reported, details: Details | None, page: Document) -> None:
        self._result, self._page, self.left_out = result, page, []
        order = np.argsort(result.table["log10_pvalue"].to_numpy(), kind="stable")[:MOST_GENES]
        self._rows = result.table.iloc[order]
        if len(order) < len(result.table):
            self.left_out.append(f"all but the {len(order):,} rows with the smallest p-values")
        self._details, self._places = details, np.full(len(details.genes) if details else 0, -1)
        if details and details.genes.equals(result.table.index):
            self._places[order] = np.arange(len(order))
        elif details and self._rows.index.is_unique:  # the user has sorted or cut the table
            self._places = self._rows.index.get_indexer(details.genes)
        page.data["names"] = names_column(result)
        self.counts = self._held(details.counts) if details and details.counts else None
        page.data["explorer"] = self._view = dict[str, Any](counts=None)

    def _held(self, counts: Counts) -> Counts | None:
        rows = self._places[counts.rows]
        kept = np.flatnonzero(rows >= 0)
        return Counts(counts.values[:, kept], counts.samples, rows[kept]) if len(kept) else None

    def table(self) -> str:
        """The table of genes."""
        rows, names, room = self._rows, [], _MOST_TEXT
        for name in shown_columns(self._result):
            if not pd.api.types.is_numeric_dtype(rows[name]) and name != "status":
                size = len("".join(map(str, rows[name].tolist())))
                if size > room:
                    self.left_out.append(f"the column {name}")
                    continue
                room -= size
            names.append(name)
        columns = packing.columns("gene_id", rows[names], rows["log10_pvalue"])
        only = '<label><input id="only" type="checkbox"> Only those that pass</label>'
        boxes = only * bool(self._result.summary.get("effect"))
        return self._page.table(
            "genes", columns, boxes + untested_box(rows["log10_pvalue"].notna())
        )

    def _controls(self, label: str, leading: np.ndarray) -> str:
        """The choice of a list, its cut-offs, and the place for how many of it are false."""
        summary, alpha = self._result.summary, self._result.summary["settings"]["alpha"]
        levels = sorted({*_LEVELS, alpha}, reverse=True)
        self._view |= {"alpha": alpha, "levels": levels}
        self._view["excess"] = null_excess(summary)
        lists = ["padj"]
        lists += ["selected"] * ("selected" in self._rows and "method" in summary["selected"])
        lists += ["strong"] * ("strong_padj" in self._rows and "count" in summary["strong"])
        promise = "This result has no bound on how many are false."
        if "false_up_to" in self._rows:
            self._view["bounds"] = packed(self._rows["false_up_to"])
            about = "" if summary.get("resampling", {}).get("exact") else "about "
            promise = (
                f"That bound is the worst case: it holds with {about}{100 * (1 - alpha):.4g}% "
                "confidence, however you choose the list."
            )
        return (
            '<div class="controls">'
            + menu("List", 'id="list"', lists)
            + _slider("padj", "padj at most", len(levels) - 1, 1, levels.index(alpha))
            + _size_slider(label, leading)
            + '<button id="clear" title="Show all genes" hidden></button></div>'
            '<p id="bound" class="callout" aria-live="polite"><b></b> '
            f"<small>{promise} A false gene is one that did not change at all.</small></p>"
        )

    def plots(self) -> str:
        """The controls, the volcano and MA plots, and one gene's counts."""
        result, rows = self._result, self._rows
        name, label = result.summary["effect"], gene_plots.effect_of(result)[1]
        effect, evidence = rows[name].to_numpy(), gene_plots.evidence_of(rows)
        tested = np.flatnonzero(~np.isnan(evidence + effect))
        drawn = np.union1d(tested[:_ALWAYS_DRAWN], charts.thinned(effect, evidence))
        caption = "The evidence for each change against its size. Click a gene."
        figures = [figure("volcano", caption)]
        if self.counts is not None:
            self._view["counts"] = gene_counts.design_data(self.counts, result.summary)
            figures.append(gene_counts.gene_figure(result.summary))
        if "baseMean" in rows:
            mean, self._view["meanLabel"] = gene_plots.abundance(result, rows["baseMean"])
            self._view["mean"] = packed(mean)
            drawn = np.union1d(drawn, charts.thinned(mean, effect))
            figures.append(figure("ma", caption_of(gene_plots.plot_ma)))
        if len(drawn) < len(tested):
            self.left_out.append("points of the plots that others would hide")
        self._view |= {"effect": name, "effectLabel": label, "drawn": packed(drawn, "i4")}
        return self._controls(label, effect[tested[:_ALWAYS_DRAWN]]) + grid(*figures)

    def heat_map(self) -> Chart | None:
        """The genes with the smallest p-values, in each sample."""
        if self.counts is None:
            return None
        summary = self._result.summary
        effect, labels = self._rows[summary["effect"]].to_numpy(), gene_labels(self._rows, summary)
        return gene_counts.heat_map(self.counts, summary, effect, labels)

    def sets(self, table: pd.DataFrame) -> str:
        """The plot and the table of sets. Picking one shows its genes."""
        ranked = set_charts.by_evidence(table)[:_MOST_SETS]
        if len(ranked) < len(table):
            self.left_out.append(f"all but the {len(ranked):,} most enriched sets")
        known, hint = self._details.members if self._details else {}, ""
        members = [self._places[known.get(name, [])] for name in ranked.index]
        members = [each[each >= 0] for each in members]
        starts = np.cumsum([0, *map(len, members)])
        if (fitting := int(np.sum(starts[1:] <= _MOST_MEMBERS))) < len(members):
            self.left_out.append(f"the genes of all but the {fitting:,} most enriched sets")
        if starts[fitting]:
            self._view["members"] = {
                "rows": packed(np.concatenate(members[:fitting]), "i4"),
                "starts": packed(np.minimum(starts, starts[fitting]), "i4"),
            }
            hint = " Click a set to see its genes in the plots and the table above."
        meanings = (
            "`pvalue` asks whether anything in the set changed, and `enriched_pvalue` whether it "
            "changed more than the other genes."
        )
        scores = set_charts.scores(ranked, self._result.summary["settings"]["alpha"])
        listed = self._page.table("sets", packing.columns("set", ranked))
        return note_html(meanings + hint) + self._page.charts([scores]) + listed

    def fill(self) -> None:
        """Spend the room that the page has left on counts."""
        if self.counts is not None:
            self.counts = gene_counts.fitting(self.counts, self._page.room())
            self._view["counts"] |= gene_counts.values_data(self.counts, self._result.summary)
