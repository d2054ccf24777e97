"""The outcome of a screen."""

import dataclasses
import functools
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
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

FILES = (saved.PERTURBATIONS, saved.PAIRS, saved.GENES, saved.REPORT, saved.SUMMARY)


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Screen:
    """``table`` has one row a perturbation, and ``screen[name]`` is that one's :class:`Result`.

    ``sets`` has one row for each perturbation and set, if ``gene_sets`` were given.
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
        """One row for each perturbation and gene with ``padj`` or ``specific_padj`` ≤ alpha."""
        symbols = symbols_in(self._found.genes, self.summary)
        return pairs_table(self._found, self._hits, self.summary, symbols)

    def to_anndata(self) -> Any:
        """Perturbations × genes, in single precision: X is the effect, and a layer a statistic."""
        found, rows = self._found, range(len(self._rows))
        layers = dict(
            zip(_layer_names(self.summary), (each.copy() for each in found.matrices), strict=True)
        )
        for prefix in ("", "specific_"):
            pairs = np.array([np.float32(found.pvalues(row, prefix)) for row in rows])  # type: ignore[arg-type]
            layers[f"{prefix}pvalue"], layers[f"{prefix}padj"] = pairs[:, 0], pairs[:, 1]
        return optional("anndata", "a screen as AnnData").AnnData(
            found.effect.copy(),
            obs=self.table.reindex(self._rows),
            var=storable(found.genes),
            layers=layers,
            uns={"draws": found.draws, "shares": found.shares, "columns": list(found.genes)},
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


def load_screen(folder: Path) -> Screen:
    """Read what :meth:`Screen.save` wrote."""
    table, summary = saved.read_result(folder, saved.PERTURBATIONS, "perturbation")
    anndata = optional("anndata", path := folder / saved.GENES)
    try:
        data = anndata.read_h5ad(path)
        if list(data.obs_names) != summary["perturbations"]:
            raise ValueError("it has other perturbations")
        genes = data.var.astype(dict.fromkeys(data.var.select_dtypes("category"), object))
        matrices = [data.layers[name] for name in _layer_names(summary)]
        genes = genes.set_axis(list(data.uns["columns"]), axis=1)
        found = Findings._make([*matrices, genes, data.uns["draws"], data.uns["shares"]])
    except Exception as error:  # anndata and HDF5 raise many kinds
        raise InputError(f"{path} is not the file that was saved: {error}") from None
    if "sets" not in summary:
        return Screen(table, summary, found)
    sets = saved.read_saved_table(folder / saved.SETS, summary["sets"], "perturbation")
    return Screen(table, summary, found, sets.reset_index())
