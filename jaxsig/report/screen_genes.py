"""The genes of a screen's page, cut to fit. ``scripts/screen.js`` brings them alive."""

from typing import Any

import numpy as np
import pandas as pd

from jaxsig.numerics.student import two_sided
from jaxsig.report import charts, packing
from jaxsig.report.document import MOST_GENES, Document
from jaxsig.report.markup import symbols_in, untested_box
from jaxsig.report.packing import BYTE, coarse, packed
from jaxsig.report.phrases import Summary
from jaxsig.report.style import effect_label
from jaxsig.workflow.screens.findings import Findings
from jaxsig.workflow.screens.hits import pvalue_columns

_HIT, _SPECIFIC = 1, 2  # bits of a pair's kind
_CLOUD_POINTS = 900  # of a volcano plot's other genes; more would look the same
# What each takes of the page: a gene, a kind and six numbers; two bytes; an effect and a kind.
_OF_A_HIT, _OF_A_POINT, _OF_A_CELL = 29 * BYTE, 2 * BYTE, 3 * BYTE
_SHARE_OF_HITS, _SHARE_OF_CLOUDS = 0.45, 0.2  # of the room; the matrix gets what they leave


def _fair_limit(sizes: np.ndarray, total: int) -> int:
    """The largest n for which Σ min(size, n) ≤ total."""
    ascending = np.sort(sizes)
    before, later = np.cumsum(ascending) - ascending, np.arange(len(sizes), 0, -1)
    return int(np.max((total - before) // later))


class ScreenGenes:
    """The page's genes are in the order of their hits, and its perturbations are ``rows``."""

    def __init__(
        self, found: Findings, hits: pd.DataFrame, rows: np.ndarray, summary: Summary
    ) -> None:
        self._found, self._rows, self._summary = found, rows, summary
        alpha, count = summary["settings"]["alpha"], len(found.genes)
        passes = {f"{test}hits": hits[f"{test}padj"] <= alpha for test in found.tests}
        self._counts = {
            name: np.bincount(hits["gene"][each], minlength=count) for name, each in passes.items()
        }
        self._tested, keys = found.tested_genes, [-each for each in self._counts.values()]
        if found.specific_stat is not None:
            # A gene may be a specific hit by not following the others, which is no place to start.
            cells = hits["row"], hits["gene"]
            agree = found.effect[cells] * found.specific_stat[cells] > 0
            keys.append(-np.bincount(hits["gene"], agree & passes["specific_hits"], count))
        self._order = np.lexsort([*keys, ~self._tested])[:MOST_GENES]
        hits = hits.assign(
            kind=_HIT * passes["hits"] + _SPECIFIC * passes.get("specific_hits", 0),
            page_row=pd.Index(rows).get_indexer(hits["row"]),
            page_gene=pd.Index(self._order).get_indexer(hits["gene"]),
        )
        hits = hits[hits["page_row"] >= 0].sort_values("page_row", kind="stable")
        self._totals = np.bincount(hits["page_row"], minlength=len(rows))
        self._hits = hits[hits["page_gene"] >= 0]
        self.left_out = [f"all but {MOST_GENES:,} genes"] * (count > MOST_GENES)

    def table(self, page: Document) -> str:
        """Each gene, and under how many perturbations it is a hit."""
        genes = self._found.genes
        page.data["names"] = symbols = symbols_in(genes, self._summary)
        table = genes[[*filter(None, [symbols]), "baseMean"]].assign(**self._counts)
        columns = packing.columns("gene_id", table.iloc[self._order])
        return page.table("genes", columns, untested_box(self._tested[self._order]))

    def fill(self, page: Document) -> None:
        """Spend the room that the page has left."""
        room, effect = page.room(), self._summary["columns"][0]
        listed = self._leading_hits(int(_SHARE_OF_HITS * room / _OF_A_HIT))
        points = int(_SHARE_OF_CLOUDS * room / _OF_A_POINT / len(self._rows))
        page.data["screen"] = view = {
            "effect": effect,
            "isScan": "scan" in self._summary,
            "effectLabel": effect_label(effect),
            "tested": self._tested.sum(),
            "hits": self._packed_hits(listed),
            "cloud": self._clouds(listed, int(np.clip(points, 1, _CLOUD_POINTS))),
        }
        view["matrix"] = self._matrix(int(page.room() / (_OF_A_CELL * len(self._rows) + 16 * BYTE)))

    def _leading_hits(self, room: int) -> pd.DataFrame:
        """Each perturbation's best by either test, and all of those that have few."""
        hits, most = self._hits, _fair_limit(self._totals, room)
        if most >= self._totals.max():
            return hits
        self.left_out.append(f"all but the first {most:,} hits of each perturbation")
        own = hits.groupby("page_row")
        turn = np.minimum(own.cumcount() + 0.5, own["pvalue"].rank(method="first"))
        return hits[turn.groupby(hits["page_row"]).rank(method="first") <= most]

    def _packed_hits(self, hits: pd.DataFrame) -> dict[str, Any]:
        cells = hits["row"].to_numpy(), hits["gene"].to_numpy()
        effect, error = self._summary["columns"]
        estimates = {effect: self._found.effect[cells], error: self._found.error[cells]}
        table = hits.assign(**estimates)
        names = effect, error, *pvalue_columns(self._found)
        shown = effect, "padj", "specific_padj"  # as many as fit beside the plot
        return {
            "starts": packed(np.searchsorted(hits["page_row"], range(len(self._rows) + 1)), "i4"),
            "totals": packed(self._totals, "i4"),
            "genes": packed(hits["page_gene"], "i4"),
            "kinds": packed(hits["kind"], "u1"),
            "columns": [
                packing.column(name, table[name]) | {"hidden": name not in shown} for name in names
            ],
        }

    def _clouds(self, listed: pd.DataFrame, points: int) -> dict[str, Any]:
        """So many of each perturbation's other genes, spread over its volcano plot."""
        found, df = self._found, self._found.genes["df"].to_numpy()
        x, y = np.full((2, len(self._rows), points), np.nan)
        starts = np.searchsorted(listed["page_row"], range(1, len(self._rows)))
        own_hits = np.split(listed["gene"].to_numpy(), starts)
        for place, (row, hits) in enumerate(zip(self._rows, own_hits, strict=True)):
            size = np.abs(found.stat[row])
            size[hits] = np.nan
            genes = charts.thinned(found.effect[row], size, int(1.8 * points**0.5))
            genes = genes[np.linspace(0, len(genes) - 1, min(points, len(genes))).astype(int)]
            pvalue = two_sided(size[genes], df[genes])
            x[place, : len(genes)] = found.effect[row, genes]
            y[place, : len(genes)] = -np.log10(np.maximum(pvalue, 1e-300))
        return {"x": coarse(x, "u1"), "y": coarse(y, "u1")}

    def _matrix(self, room: int) -> dict[str, Any]:
        """The effects of as many genes as there is room for, under every perturbation."""
        genes = self._order[: min(room, self._tested.sum())]
        if len(genes) < self._tested.sum():
            self.left_out.append(
                f"a gene's other effects, unless it is among the {len(genes):,} genes with most "
                f"{'specific ' * (self._found.specific_stat is not None)}hits"
            )
        kinds = np.zeros((len(genes), len(self._rows)), np.uint8)
        hits = self._hits[self._hits["page_gene"] < len(genes)]
        kinds[hits["page_gene"], hits["page_row"]] = hits["kind"]
        effects = self._found.effect[np.ix_(self._rows, genes)].T
        return {"effects": coarse(effects), "kinds": packed(kinds, "u1")}
