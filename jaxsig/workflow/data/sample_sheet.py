"""The sample sheet: which counts belong to which row."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxsig.errors import InputError, listing, unknown
from jaxsig.workflow.data.sample_names import locate, locate_within

_NAMES_SAMPLES = re.compile("sample|name|id$|library", re.IGNORECASE)
_SAMPLE = re.compile(r"(bio)?sample([ _.]?(id|name))?", re.IGNORECASE)
# What R, pandas and spreadsheets call a column of row numbers.
_ROW_NUMBERS = re.compile(r"|X(\.\d+)?|V1|\.\.\.\d+|Unnamed: \d+(\.\d+)?|index|level_0|row|#|No\.?")
_OF_A_LANE = re.compile(
    r"lane|fastq|fq|file|path|\brun|flow_?cell|read_?[12]|unit|bam", re.IGNORECASE
)
_SUMMING = "To sum technical replicates, give each a row and use `pseudobulk` with `min_cells=1`."


class Sheet(NamedTuple):
    """The rows, a name for messages, and the column that names the samples if the user chose it."""

    rows: pd.DataFrame
    name: str
    column: str | None = None


class Match(NamedTuple):
    """The axis of the counts that holds samples, the sheet by their names, and their places."""

    axis: int
    samples: pd.DataFrame
    positions: np.ndarray


class _Naming(NamedTuple):
    column: str
    names: list[str]
    counts_rows: bool


def labels_of(values: Sequence) -> list[str]:
    """Names as text, without stray spaces."""
    return [str(value).strip() for value in np.asarray(values, dtype=object).tolist()]


def _namings(sheet: Sheet) -> list[_Naming]:
    """The row names and columns that may name the samples, with row numbers last."""
    rows, title = sheet.rows, str(sheet.rows.index.name or "")
    columns = [(title, rows.index, True)] + [
        (
            name,
            cells,
            n == 0 or _NAMES_SAMPLES.search(name) or not pd.api.types.is_numeric_dtype(cells),
        )
        for n, (name, cells) in enumerate(rows.items())
    ]
    if sheet.column is not None:
        for name, cells, _ in columns:
            if name == sheet.column:
                return [_Naming(name, labels_of(cells), False)]
        raise unknown("sample sheet column", sheet.column, [name for name, *_ in columns if name])
    found: dict[tuple, _Naming] = {}
    index = labels_of(rows.index)
    for position, (name, cells, likely) in enumerate(columns):
        names = labels_of(cells) if likely else []
        # A sheet that was read from a file has its first column twice.
        if likely and (not position or names != index) and len(set(names)) > 1:
            numbers = bool(_ROW_NUMBERS.fullmatch(name)) and all(map(str.isdigit, names))
            if len(set(names)) > len(names) / 2 or not position or _SAMPLE.fullmatch(name):
                found.setdefault(tuple(names), _Naming(name, names, numbers))
    return sorted(found.values(), key=lambda each: each.counts_rows) or [
        _Naming(title, index, False)
    ]


def _one_row_a_sample(sheet: Sheet, names: list[str], notes: list[str]) -> pd.DataFrame:
    """Join the rows of a sample's lanes. Where they disagree, the sample has no value."""
    rows = sheet.rows.set_axis(names)
    if rows.index.is_unique:
        return rows
    varies = rows.groupby(level=0, sort=False).nunique(dropna=False) > 1
    lanes = varies.loc[:, [bool(_OF_A_LANE.search(name)) for name in varies]].any(axis=1)
    repeated = [name for name, times in Counter(names).items() if times > 1 and not lanes[name]]
    if repeated:
        raise InputError(f"{sheet.name} lists {listing(repeated)} twice. Give each sample one row.")
    notes.append(
        f"{sheet.name} has a row for each lane. They make {len(varies)} samples, with "
        f"no value where they differ: {listing(varies.columns[varies.any()])}."
    )
    return rows[~rows.index.duplicated()].mask(varies.to_numpy())


def note_technical_replicates(samples: pd.DataFrame, notes: list[str]) -> None:
    """Warn of rows that share a sample and differ in nothing but their lane."""
    of_lane = [bool(_OF_A_LANE.search(name)) for name in samples]
    column = next((name for name in samples if _SAMPLE.fullmatch(name)), None)
    rest = samples.loc[:, ~np.array(of_lane, bool)]
    if column and any(of_lane) and len(samples) < 1000 and rest.astype(str).duplicated().any():
        notes.append(
            f"Some columns of the counts share a {column!r}, and look like lanes of one sample. "
            f"They are no replicates: sum them with `pseudobulk={column!r}` and `min_cells=1`."
        )


def _positions(
    names: list[str], found: dict[str, list[int]], labels: list[str], source: str
) -> np.ndarray:
    for name, positions in found.items():
        if len(positions) > 1:
            raise InputError(
                f"Sample {name!r} appears more than once in {source}, as "
                f"{listing(labels[position] for position in positions)}. Rename or merge them. "
                + _SUMMING
            )
    return np.array([found[name][0] for name in dict.fromkeys(names)])


def _choose(whole: list[tuple[_Naming, dict]], sheet: Sheet) -> tuple[_Naming, dict]:
    """Of the namings that all occur in the counts. Row numbers in order yield to any other."""

    def counting(naming: _Naming) -> bool:
        return naming.counts_rows and bool(np.all(np.diff(list(map(int, naming.names))) == 1))

    whole = [each for each in whole if len(each[1]) == len(sheet.rows)] or whole
    whole = [each for each in whole if not counting(each[0])] or whole
    first, *others = ([found[name] for name in naming.names] for naming, found in whole)
    if any(other != first for other in others):
        columns = " or ".join(repr(n.column) if n.column else "the row names" for n, _ in whole)
        raise InputError(
            f"In {sheet.name}, either {columns} could name the samples, and they disagree. Choose "
            "one with `sample_column`."
        )
    return whole[0]


def _check_no_other_numbering(sheet: Sheet, naming: _Naming) -> None:
    for name, cells in sheet.rows.items():
        if (names := labels_of(cells)) != naming.names and {*names} == {*naming.names}:
            raise InputError(
                f"In {sheet.name}, either {name!r} or the row numbers could name the samples, and "
                "they disagree. Choose a column with `sample_column`."
            )


def match_samples(sheet: Sheet, axes: dict[int, Sequence], source: str, notes: list[str]) -> Match:
    """Find the sheet's samples, by name, on one of the labelled ``axes`` of the counts."""
    namings, size = _namings(sheet), len(sheet.rows)
    ordered = sorted(axes.items(), key=lambda item: abs(len(item[1]) - size))
    best: tuple = (-1,)
    for search in (locate, locate_within):
        for axis, values in ordered:
            # Row numbers are names only if there is one for each sample.
            if isinstance(values, pd.RangeIndex) and len(values) != size and best[0] >= 0:
                continue
            labels = labels_of(values)
            whole: list[tuple[_Naming, dict]] = []
            for naming in namings:
                # A few numbers can be names by chance, which must not hide a misspelt sample.
                by_chance = naming.counts_rows or (len(labels) > size and naming.names[0].isdigit())
                if (by_chance and best[0] > 0 and not whole) or (
                    naming.counts_rows and search is not locate
                ):
                    continue
                found = search(naming.names, labels)
                if len(found) == len(set(naming.names)):
                    whole.append((naming, found))
                best = max(
                    best, (len(found), naming.names, found, labels), key=lambda each: each[0]
                )
            if not whole:
                continue
            naming, found = _choose(whole, sheet)
            if naming.counts_rows and not isinstance(values, pd.RangeIndex):
                _check_no_other_numbering(sheet, naming)
            positions = _positions(naming.names, found, labels, source)
            samples = _one_row_a_sample(sheet, naming.names, notes)
            if search is locate_within:
                notes.append(
                    f"Samples were found within longer names, as {naming.names[0]!r} in "
                    f"{labels[positions[0]]!r}."
                )
            elif naming.counts_rows and not isinstance(values, pd.RangeIndex):
                notes.append(
                    f"Samples were matched by the row numbers of {sheet.name}. If a column "
                    "names them, give it as `sample_column`."
                )
            return Match(axis, samples, positions)

    _, names, found, labels = best
    raise InputError(
        f"{sheet.name} lists samples that {source} lacks: "
        f"{listing(name for name in names if name not in found)}. The counts have "
        f"{listing(labels, 12)}. Correct the names, or remove those rows from the sheet."
    )
