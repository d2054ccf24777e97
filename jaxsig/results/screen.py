"""The outcome of a screen or a scan."""

import dataclasses
import functools
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd

from jaxsig.errors import InputError, unknown
from jaxsig.io.formats.annotated import h5ad_bytes, storable
from jaxsig.io.optional import optional
from jaxsig.io.store import saved
from jaxsig.io.store.folder import write_run
from jaxsig.report.markup import symbols_in
from jaxsig.report.screen_page import render_screen
from jaxsig.report.screen_words import screen_text
from jaxsig.results.result import Result
from jaxsig.workflow.output.sets_table import describe_tests
from jaxsig.workflow.output.summary import plain
from jaxsig.workflow.screens.findings import Findings
from jaxsig.workflow.screens.hits import find_hits, pairs_table
from jaxsig.workflow.screens.perturbation import of_perturbation
from jaxsig.workflow.screens.scan_findings import ScanFindings, Thinned

FILES = (saved.PERTURBATIONS, saved.PAIRS, saved.GENES, saved.REPORT, saved.SUMMARY)


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Screen:
    """``table`` has one row a perturbation, and ``screen[name]`` is that one's :class:`Result`.

    In a scan, the variables are the perturbations. ``sets`` has one row for each perturbation and
    set, if ``gene_sets`` were given.
    """

    table: pd.DataFrame
    summary: dict[str, Any]
    _found: Findings
    sets: pd.DataFrame | None = None

    def __getitem__(self, name: str) -> Result:
        if (name := str(name)) not in self.table.index:
            raise unknown("perturbation", name, list(self.table.index))
        row = self._rows.get_loc(name)
        table, summary = of_perturbation(self._found, row, self.table.loc[name], self.summary)
        if self.sets is None:
            return Result(table, summary)
        sets = (
            self.sets[self.sets["perturbation"] == name]
            .drop(columns="perturbation")
            .set_index("set")
        )
        tests = describe_tests(sets, self.summary["settings"]["alpha"])
        return Result(table, summary | {"sets": self.summary["sets"] | plain(tests)}, sets)

    def __iter__(self) -> Iterator[str]:
        return iter(self.table.index)

    def __len__(self) -> int:
        return len(self.table)

    @property
    def _rows(self) -> pd.Index:
        """The order of the matrices, which holds even if the user sorts the table in place."""
        return pd.Index(self.summary["perturbations"], name=self.table.index.name)

    @functools.cached_property
    def _hits(self) -> pd.DataFrame:
        return find_hits(self._found, self.summary["settings"]["alpha"])

    @functools.cached_property
    def pairs(self) -> pd.DataFrame:
        """One row for each perturbation and gene with ``padj`` or ``specific_padj`` ≤ alpha.

        For a scan with ``pairs``, one for each of those, whose ``padj`` is over them all.
        """
        found, symbols = self._found, symbols_in(self._found.genes, self.summary)
        if not (isinstance(found, ScanFindings) and found.asked.size):
            return pairs_table(found, self._hits, self.summary, symbols)
        pairs = pairs_table(found, found.asked_pairs, self.summary, symbols)
        of_variable = (
            pairs["perturbation"].map(self.table["status"]).replace("ok", "too_few_samples")
        )
        untested = pairs["pvalue"].isna() & (pairs["status"] == "ok")
        return pairs.assign(status=pairs["status"].mask(untested, of_variable))

    def to_anndata(self) -> Any:
        """Perturbations × genes, in single precision: X is the effect, and a layer a statistic.

        Of a very large scan they are sparse, and a pair that they do not store was not kept.
        """
        found = self._found
        named = zip(_layer_names(self.summary), found.matrices, strict=True)
        layers = {name: each.copy() for name, each in named if each is not None}
        for test in found.tests:
            layers[f"{test}pvalue"], layers[f"{test}padj"] = found.all_pvalues(test)
        further = {name: getattr(found, name) for name in _further_fields(self.summary)}
        return optional("anndata", "a screen as AnnData").AnnData(
            found.effect.copy(),
            obs=self.table.reindex(self._rows),
            var=storable(found.genes),
            layers=layers,
            uns=further | {"columns": list(found.genes)},
        )

    def save(self, folder: str | os.PathLike) -> None:
        """Write ``perturbations.tsv``, ``pairs.tsv``, ``genes.h5ad``, the summary and the report.

        It writes all of them and any ``sets.tsv``, or none.
        """
        summary = {**self.summary, "table": saved.describe_table(self.table)}
        files: dict[str, Any] = {
            saved.GENES: lambda: h5ad_bytes(self.to_anndata(), saved.GENES),
            saved.PERTURBATIONS: lambda: saved.table_text(self.table, "perturbation"),
            saved.PAIRS: lambda: saved.long_table_lines([self.pairs]),
            saved.REPORT: lambda: render_screen(self, self._found, self._hits),
            saved.SUMMARY: lambda: saved.summary_text(summary),
        }
        if self.sets is not None:
            sets = self.sets.set_index("perturbation")
            summary["sets"] = summary["sets"] | {"table": saved.describe_table(sets)}
            files[saved.SETS] = lambda: saved.long_table_lines([sets.reset_index()])
        write_run(Path(folder), files)

    def __repr__(self) -> str:
        return screen_text(self, self._found)


def _layer_names(summary: dict[str, Any]) -> list[str]:
    return [*summary["columns"], "stat", "specific_stat", "zero_group"]


def _further_fields(summary: dict[str, Any]) -> list[str]:
    return ["draws", "shares", *(["sizes", "asked", "observed"] if "scan" in summary else [])]


def _stored(layers: Any, name: str, is_scan: bool) -> Any:
    if is_scan and name == "specific_stat":
        return None
    return Thinned.of(layers[name]) if hasattr(layers[name], "indptr") else layers[name]


def load_screen(folder: Path) -> Screen:
    """Read what :meth:`Screen.save` wrote."""
    table, summary = saved.read_result(folder, saved.PERTURBATIONS, "perturbation")
    anndata = optional("anndata", path := folder / saved.GENES)
    try:
        data = anndata.read_h5ad(path)
        if list(data.obs_names) != summary["perturbations"]:
            raise ValueError("it has other perturbations")
        genes = data.var.astype(dict.fromkeys(data.var.select_dtypes("category"), object))
        matrices = [_stored(data.layers, name, "scan" in summary) for name in _layer_names(summary)]
        genes = genes.set_axis(list(data.uns["columns"]), axis=1)
        further = {name: data.uns[name] for name in _further_fields(summary)}
        found = (ScanFindings if "scan" in summary else Findings).of(
            matrices, genes=genes, **further
        )
    except Exception as error:  # anndata and HDF5 raise many kinds
        raise InputError(f"{path} is not the file that was saved: {error}") from None
    if "sets" not in summary:
        return Screen(table, summary, found)
    sets = saved.read_saved_table(folder / saved.SETS, summary["sets"], "perturbation")
    return Screen(table, summary, found, sets.reset_index())
