"""The outcome of an analysis."""

import dataclasses
import os
from pathlib import Path
from typing import Any

import pandas as pd

from jaxsig.errors import InputError
from jaxsig.io import saved
from jaxsig.io.folder import write_files
from jaxsig.report.markup import notebook_html
from jaxsig.report.page import render_page
from jaxsig.report.words import as_text


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Result:
    """``table`` has one row a gene, in the input's order; ``summary`` is ``summary.json``."""

    table: pd.DataFrame
    summary: dict[str, Any]

    def save(self, folder: str | os.PathLike) -> None:
        """Write ``results.tsv``, ``summary.json`` and ``report.html``: all of them, or none.

        Only jaxsig's own files are replaced.
        """
        summary = {**self.summary, "table": saved.describe_table(self.table)}
        texts = {
            saved.TABLE: saved.table_text(self.table),
            saved.REPORT: render_page(self),
            saved.SUMMARY: saved.summary_text(summary),
        }
        write_files(Path(folder), texts)

    def add_to(self, adata: Any, key: str = "jaxsig") -> None:
        """Put the table in an AnnData's ``varm[key]``, and the summary as JSON in ``uns[key]``."""
        if adata.var_names.astype(str).tolist() != self.table.index.tolist():
            raise InputError("The AnnData must have the result's genes, in the same order.")
        # HDF5 and Zarr take a slash for a folder.
        table = self.table.rename(columns=lambda name: name.replace("/", "_"))
        adata.varm[key.replace("/", "_")] = table.set_axis(adata.var_names)
        adata.uns[key.replace("/", "_")] = saved.summary_text(self.summary)

    def __repr__(self) -> str:
        return as_text(self.summary)

    def _repr_html_(self) -> str:
        return notebook_html(self)
