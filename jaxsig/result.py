"""The outcome of an analysis."""

import dataclasses
import os
from pathlib import Path
from typing import Any

import pandas as pd

from jaxsig.io import saved
from jaxsig.io.folder import write_files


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
        summary, alpha = self.summary, self.summary["settings"]["alpha"]
        if summary["kind"] == "tail":
            tail = {k: v for k, v in summary["tail"].items() if not isinstance(v, dict)}
            return "\n".join(f"{name}: {value}" for name, value in tail.items())
        lines = [
            summary["comparison"]["description"],
            f"{(self.table['padj'] <= alpha).sum():,} of {summary['genes']['tested']:,} tested "
            f"genes changed at a false discovery rate of {alpha:g}.",
            f"Thresholding test, for independent genes: p = {summary['global_test']['pvalue']}.",
        ]
        return "\n".join(lines + [f"Warning: {note}" for note in summary["warnings"]])


def load(folder: str | os.PathLike) -> Result:
    """Read a result that :meth:`Result.save` or the command wrote."""
    return Result(*saved.read_result(Path(folder)))
