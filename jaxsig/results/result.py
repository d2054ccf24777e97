"""The outcome of an analysis."""

import dataclasses
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from jaxsig.bounds import false_in, rows_of
from jaxsig.details import Details
from jaxsig.errors import InputError
from jaxsig.io.formats.annotated import storable
from jaxsig.io.store import saved
from jaxsig.io.store.folder import Files, folder_names, within, write_run
from jaxsig.report.page import notebook_html, render_page
from jaxsig.report.words import as_text


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Result:
    """``table`` has one row a gene, in the input's order; ``summary`` is ``summary.json``.

    ``sets`` has one row a set, if ``gene_sets`` were given.
    """

    table: pd.DataFrame
    summary: dict[str, Any]
    sets: pd.DataFrame | None = None
    _details: Details | None = None

    def false_at_most(self, genes: Any) -> int:
        """How many of these genes may not have changed, however the list was chosen.

        With probability 1 − alpha the bounds of all lists hold at once, so you may look first.
        That is approximate unless ``summary["resampling"]["exact"]``; see docs/calibration.md.

        Args:
            genes: Ids of the table, or a mask over its rows. An untested gene counts as false.

        Returns:
            A number between 0 and the length of the list.

        Raises:
            InputError: If the result has no bound.
        """
        if "false_up_to" not in self.table:
            reason = self.summary.get("global_test", {}).get("unavailable")
            reason = reason or "it comes from another tool or from an older jaxsig"
            raise InputError(f"This result has no bound on the false genes of a list: {reason}.")
        return false_in(self.table["false_up_to"].to_numpy()[rows_of(genes, self.table.index)])

    def save(self, folder: str | os.PathLike) -> None:
        """Write ``results.tsv``, ``summary.json``, ``report.html`` and any ``sets.tsv``, or none.

        They replace all that the folder's last run wrote, and nothing else.
        """
        write_run(Path(folder), self._files(), may_be_part=True)

    def _files(self) -> Files:
        summary = {**self.summary, "table": saved.describe_table(self.table)}
        files = {
            saved.TABLE: lambda: saved.table_text(self.table),
            saved.REPORT: lambda: render_page(self, self.sets, self._details),
            saved.SUMMARY: lambda: saved.summary_text(summary),
        }
        if (sets := self.sets) is None:
            summary.pop("sets", None)
        else:
            summary["sets"] = summary.get("sets", {}) | {"table": saved.describe_table(sets)}
            files[saved.SETS] = lambda: saved.table_text(sets, "set")
        return files

    def add_to(self, adata: Any, key: str = "jaxsig") -> None:
        """Put the table in an AnnData's ``varm[key]``, and the summary as JSON in ``uns[key]``."""
        if adata.var_names.astype(str).tolist() != self.table.index.tolist():
            raise InputError("The AnnData must have the result's genes, in the same order.")
        # HDF5 and Zarr take a slash for a folder.
        adata.varm[key.replace("/", "_")] = storable(self.table.set_axis(adata.var_names))
        adata.uns[key.replace("/", "_")] = saved.summary_text(self.summary)

    def __repr__(self) -> str:
        return as_text(self)

    def _repr_html_(self) -> str:
        return notebook_html(self)


def files_of_each(places: Mapping[str, Result]) -> Files:
    """Each result's files, in the folder of its key."""
    nested = (within(place, result._files()) for place, result in places.items())
    return {name: content for files in nested for name, content in files.items()}


class Results(Result, dict[str, Result]):
    """Of a table with several groups: a dict of each one's result, and that of all rows as one."""

    def __init__(self, together: Result, groups: Mapping[str, Result]) -> None:
        Result.__init__(self, together.table, together.summary)
        dict.__init__(self, groups)

    @property
    def places(self) -> dict[str, Result]:
        """Each group's result, by the name of the folder that ``save`` gives it."""
        return dict(zip(folder_names(list(self)), self.values(), strict=True))

    def _files(self) -> Files:
        return {**super()._files(), **files_of_each(self.places)}

    def __repr__(self) -> str:
        return "\n\n".join(map(repr, self.values()))

    def _repr_html_(self) -> str:
        return "".join(map(notebook_html, self.values()))
