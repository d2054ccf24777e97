"""The outcome of an analysis."""

import dataclasses
import os
from pathlib import Path
from typing import Any

import pandas as pd

from jaxsig.io import saved
from jaxsig.io.folder import write_files
from jaxsig.report.words import as_text


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Result:
    """``table`` has one row a gene, in the input's order; ``summary`` is ``summary.json``."""

    table: pd.DataFrame
    summary: dict[str, Any]

    def save(self, folder: str | os.PathLike) -> None:
        """Write the result's files, all or none. Only jaxsig's own files are replaced."""
        summary = {**self.summary, "table": saved.describe_table(self.table)}
        texts = {
            saved.TABLE: saved.table_text(self.table),
            saved.SUMMARY: saved.summary_text(summary),
        }
        write_files(Path(folder), texts)

    def __repr__(self) -> str:
        return as_text(self.summary)


def load(folder: str | os.PathLike) -> Result:
    """Read a result that :meth:`Result.save` or the command wrote."""
    return Result(*saved.read_result(Path(folder)))
