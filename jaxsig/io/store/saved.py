"""The saved form of a result: ``results.tsv`` and ``summary.json``."""

import csv
import json
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from jaxsig.errors import InputError

FORMAT_VERSION = 1
TABLE, SUMMARY, REPORT = "results.tsv", "summary.json", "report.html"
SETS = "sets.tsv"
INDEX, ALL_RESULTS = "index.html", "all_results.tsv"  # of several results
NORMALIZED, STABILIZED = "normalized.tsv", "stabilized.tsv"
PERTURBATIONS, PAIRS, GENES = "perturbations.tsv", "pairs.tsv", "genes.h5ad"  # of a screen
_ROWS_AT_A_TIME = 100_000

# A spreadsheet runs a cell that starts with one of the first four, even after white space. The
# apostrophe that stops it is itself escaped, so that reading can undo it exactly.
_ESCAPED_STARTS = ("=", "+", "-", "@", "'")
# Commas and semicolons too, for spreadsheets that split on them as well as on tabs.
_NEEDS_QUOTES = re.compile('[\t\n\r",;]')


def _encode(text: str) -> str:
    if text.lstrip().startswith(_ESCAPED_STARTS) or text.startswith(("\t", "\r")):
        text = "'" + text
    if _NEEDS_QUOTES.search(text):
        text = '"' + text.replace('"', '""') + '"'
    return text


def _decode(text: str) -> str:
    return text.removeprefix("'")


def _kind(column: pd.Series) -> str:
    kinds = {"f": "float", "i": "integer", "u": "integer", "b": "boolean"}
    return kinds.get(column.dtype.kind, "text") if isinstance(column.dtype, np.dtype) else "text"


def describe_table(table: pd.DataFrame) -> dict[str, Any]:
    """What reading needs to restore the table: its length and the kind of each column."""
    return {"rows": len(table), "columns": {str(name): _kind(table[name]) for name in table}}


def _cells(column: pd.Series) -> list[str]:
    if _kind(column) == "text":
        return [_encode(str(value)) for value in column.tolist()]
    cells = list(map(repr, column.tolist()))
    for row in np.flatnonzero(column.isna()).tolist():
        cells[row] = "NA"
    return cells


def header_line(columns: list[str], rows: str = "gene_id") -> str:
    """The first line of ``results.tsv``."""
    return "\t".join(_encode(name) for name in [rows, *columns]) + "\n"


def table_text(table: pd.DataFrame, title: str = "gene_id") -> str:
    """Tab-separated text, with every float written so that it reads back exactly."""
    columns = [[_encode(str(name)) for name in table.index], *(_cells(table[c]) for c in table)]
    rows = ("\t".join(row) + "\n" for row in zip(*columns, strict=True))
    return header_line([str(name) for name in table], title) + "".join(rows)


def long_table_lines(parts: Iterable[pd.DataFrame]) -> Iterator[str]:
    """The same for tables with the same columns, as one without their index, a block at a time."""
    for number, part in enumerate(parts):
        first, *others = map(str, part)
        yield header_line(others, first) * (number == 0)
        for start in range(0, len(part), _ROWS_AT_A_TIME):
            columns = [_cells(each) for _, each in part[start : start + _ROWS_AT_A_TIME].items()]
            yield "".join("\t".join(row) + "\n" for row in zip(*columns, strict=True))


def matrix_lines(values: pd.DataFrame) -> Iterator[str]:
    """A large table of numbers, to seven digits, a line at a time."""
    yield header_line([str(name) for name in values])
    cells = "\t%.7g" * values.shape[1] + "\n"
    for gene, row in zip(values.index, values.to_numpy(), strict=True):
        yield _encode(str(gene)) + (cells % tuple(row)).replace("nan", "NA")


def summary_text(summary: dict[str, Any]) -> str:
    """Strict JSON."""
    return json.dumps(summary, indent=1, ensure_ascii=False, allow_nan=False) + "\n"


def read_summary(folder: Path) -> dict[str, Any]:
    """The summary in a folder, if jaxsig wrote it."""
    path = folder / SUMMARY
    try:
        summary = json.loads(path.read_text(encoding="utf-8"))
    except (OSError, ValueError) as error:
        raise InputError(
            f"{folder} holds no jaxsig result: cannot read {path} ({error})."
        ) from None
    if not isinstance(summary, dict) or summary.get("generator") != "jaxsig":
        raise InputError(f"{path} was not written by jaxsig.")
    return summary


def _parse(cells: list[str], kind: str) -> Any:
    if kind == "float":
        return np.array([np.nan if cell == "NA" else float(cell) for cell in cells])
    if kind == "integer":
        return np.array([int(cell) for cell in cells], dtype=np.int64)
    if kind == "boolean":
        return np.array([{"True": True, "False": False}[cell] for cell in cells], dtype=bool)
    return [_decode(cell) for cell in cells]


def read_result(
    folder: Path, file_name: str = TABLE, title: str = "gene_id"
) -> tuple[pd.DataFrame, dict[str, Any]]:
    """The table and the summary, exactly as they were saved."""
    summary = read_summary(folder)
    if summary.get("format_version") != FORMAT_VERSION:
        raise InputError(
            f"{folder} has format version {summary.get('format_version')}, and this jaxsig reads "
            f"version {FORMAT_VERSION}. Upgrade jaxsig."
        )
    return read_saved_table(folder / file_name, summary, title), summary


def read_saved_table(path: Path, part: dict[str, Any], title: str) -> pd.DataFrame:
    """The table that this part of a summary describes."""
    try:
        kinds = part["table"]["columns"]
        with open(path, encoding="utf-8", newline="") as file:
            header, *rows = csv.reader(file, delimiter="\t")
        if [_decode(name) for name in header[1:]] != list(kinds):
            raise ValueError("its columns have changed")
        if len(rows) != part["table"]["rows"] or any(len(row) != len(header) for row in rows):
            raise ValueError("rows are missing, added or cut short")
        columns = {
            name: _parse([row[position] for row in rows], kind)
            for position, (name, kind) in enumerate(kinds.items(), start=1)
        }
    except (OSError, ValueError, KeyError, csv.Error) as error:
        raise InputError(f"{path} is not the table that was saved: {error}") from None
    genes = pd.Index([_decode(row[0]) for row in rows], name=title)
    return pd.DataFrame(columns, index=genes)
