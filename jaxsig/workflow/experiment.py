"""Bring counts and samples, in whatever form they came, into one labelled shape."""

import dataclasses
import os
import re
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from jaxsig.errors import InputError, listing
from jaxsig.io.matrix import DenseMatrix, Matrix
from jaxsig.io.tables import read_table
from jaxsig.workflow.sheet import labels_of, match_samples, typed

_MISSING = {"", "na", "nan", "n/a", "#n/a", "null", "none"}
_MONTH = "(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)"
_DATE = re.compile(
    rf"^(\d\d?-{_MONTH}(-\d+)?|{_MONTH}-\d+|\d+[/.]\d+[/.]\d{{2,4}}|\d{{4}}-\d\d-\d\d.*)$",
    re.IGNORECASE | re.MULTILINE,
)


@dataclasses.dataclass(frozen=True)
class Experiment:
    """Matrices of one shape, (samples, genes), with their labels."""

    name: str  # of the counts, for messages
    values: Matrix
    genes: pd.Index
    samples: pd.DataFrame
    annotation: pd.DataFrame  # one row a gene
    extras: dict[str, Matrix]  # any of "trials", "offset" and "weights"


def is_path(value: Any) -> bool:
    """Whether the user named a file."""
    return isinstance(value, str | os.PathLike)


def read_sheet(samples: Any) -> tuple[pd.DataFrame, str]:
    """The sample sheet, and its name for messages."""
    if is_path(samples):
        text = read_table(Path(samples), as_text=True)
        sheet = text.reset_index(drop=True).apply(typed).set_axis(text.index)
        if text.index.name and text.index.name not in sheet:
            sheet[text.index.name] = typed(pd.Series(text.index)).to_numpy()
        name = str(samples)
    elif isinstance(samples, pd.DataFrame | pd.Series | dict):
        sheet, name = pd.DataFrame(samples), "the sample sheet"
    else:
        raise InputError("`samples` must be a DataFrame or the path of a sample sheet.")
    if len(sheet) < 2:
        raise InputError(f"{name} lists {len(sheet)} sample(s); an analysis needs at least two.")
    return sheet.rename(columns=str), name


def numbers(frame: pd.DataFrame, name: str) -> np.ndarray:
    """The cells as numbers, with NaN for a missing one; any other text is an error."""
    if all(isinstance(kind, np.dtype) and kind.kind in "fiub" for kind in set(frame.dtypes)):
        values = frame.to_numpy()
        return values if values.dtype.kind != "O" else values.astype(float)
    cells = pd.Series(frame.to_numpy(dtype=object).ravel())
    values = pd.to_numeric(cells, errors="coerce").to_numpy(dtype=float, na_value=np.nan)
    for position in np.flatnonzero(np.isnan(values) & cells.notna().to_numpy()):
        if str(cells[position]).strip().lower() not in _MISSING:
            row, column = divmod(position, frame.shape[1])
            raise InputError(
                f"In {name}, row {frame.index[row]!r}, column {frame.columns[column]!r}: "
                f"{cells[position]!r} is not a number. Correct that cell."
            )
    return values.reshape(frame.shape)


def _note_skipped(names: list, notes: list[str]) -> None:
    if names:
        notes.append(f"Not in the sample sheet, and so skipped: {listing(names)}.")


def _from_frame(
    frame: pd.DataFrame, sheet: pd.DataFrame, name: str, sheet_name: str, notes: list[str]
) -> Experiment:
    match = match_samples(sheet, {1: frame.columns, 0: frame.index}, sheet_name, name)
    positions = np.sort(match.positions)
    others = np.setdiff1d(np.arange(frame.shape[match.axis]), positions)
    if match.axis == 0:
        _note_skipped(list(frame.index[others]), notes)
        values = numbers(frame.iloc[positions] if len(others) else frame, name)
        genes, annotation = frame.columns, pd.DataFrame(index=range(frame.shape[1]))
    else:
        values = numbers(frame.iloc[:, positions] if len(others) else frame, name).T
        rest = frame.iloc[:, others]
        is_text = np.array([not pd.api.types.is_numeric_dtype(kind) for kind in rest.dtypes], bool)
        _note_skipped(list(rest.columns[~is_text]), notes)
        genes, annotation = frame.index, rest.loc[:, is_text]
        if isinstance(genes, pd.RangeIndex) and is_text.any() and others[is_text][0] == 0:
            genes, annotation = pd.Index(annotation.iloc[:, 0]), annotation.iloc[:, 1:]
    matrix = DenseMatrix(values, np.searchsorted(positions, match.positions))
    return Experiment(name, matrix, genes, sheet.set_axis(match.names), annotation, {})


def _from_array(values: np.ndarray, sheet: pd.DataFrame) -> Experiment:
    if values.ndim != 2 or len(sheet) not in values.shape or values.dtype.kind not in "fiub":
        raise InputError(
            f"The counts must be a numeric (samples, genes) array with {len(sheet)} samples, a "
            f"DataFrame, an AnnData or a path; got {values.dtype} values of shape {values.shape}."
        )
    values = values if len(values) == len(sheet) else values.T
    genes = pd.RangeIndex(values.shape[1])
    matrix = DenseMatrix(values)
    samples = sheet.set_axis(labels_of(sheet.index))
    return Experiment("the counts", matrix, genes, samples, pd.DataFrame(index=genes), {})


def _load(counts: Any, sheet: pd.DataFrame, sheet_name: str, notes: list[str]) -> Experiment:
    if is_path(counts):
        return _from_frame(read_table(Path(counts)), sheet, str(counts), sheet_name, notes)
    if isinstance(counts, pd.DataFrame):
        return _from_frame(counts, sheet, "the counts", sheet_name, notes)
    return _from_array(np.asarray(counts), sheet)


def per_sample(values: Any, samples: pd.DataFrame, name: str) -> np.ndarray:
    """One number a sample: by name from a Series or mapping, else in the order of the sheet."""
    if isinstance(values, pd.Series | dict) and not isinstance(
        getattr(values, "index", None), pd.RangeIndex
    ):
        series = pd.Series(values)
        series = series.set_axis(labels_of(series.index))
        missing = samples.index.difference(series.index)
        if len(missing) or not series.index.is_unique:
            raise InputError(f"`{name}` needs one value for each sample; check {listing(missing)}.")
        return numbers(series[samples.index].to_frame(name), name)[:, 0].astype(float)
    array = np.asarray(values, dtype=float)
    if array.shape != (len(samples),):
        raise InputError(f"`{name}` needs one value for each of the {len(samples)} samples.")
    return array


def _align_extra(value: Any, name: str, experiment: Experiment) -> Matrix:
    """Trials, offsets or weights: a sheet column, a value a sample, or a table like the counts."""
    samples, genes = experiment.samples, experiment.genes
    if isinstance(value, str) and value in samples:
        value = samples[value]
    if not is_path(value) and np.ndim(value) < 2:
        value = np.full(len(samples), value) if np.isscalar(value) else value
        column = per_sample(value, samples, name)[:, None]
        return DenseMatrix(np.broadcast_to(column, (len(samples), len(genes))))
    other = _load(value, samples, "the sample sheet", [])
    labelled = is_path(value) or isinstance(value, pd.DataFrame)
    if len(other.genes) != len(genes) or (labelled and labels_of(other.genes) != labels_of(genes)):
        raise InputError(f"`{name}` must have the same genes as the counts, in the same order.")
    return other.values


def _check_gene_names(genes: pd.Index, notes: list[str]) -> None:
    if not genes.is_unique:
        repeated = genes[genes.duplicated()].unique()
        notes.append(
            f"Some gene names are repeated; their rows are kept apart: {listing(repeated)}."
        )
    dates = [found.group() for found in _DATE.finditer("\n".join(genes.tolist()))]
    if dates:
        notes.append(
            f"Some gene names look like dates, as if a spreadsheet had converted them: "
            f"{listing(dates)}. Export the table again with that column as text."
        )


def gather(counts: Any, samples: Any, extras: dict[str, Any], notes: list[str]) -> Experiment:
    """Read and align everything. Samples keep the order of the sheet."""
    sheet, sheet_name = read_sheet(samples)
    experiment = _load(counts, sheet, sheet_name, notes)
    if not len(experiment.genes):
        raise InputError(f"{experiment.name} has no genes.")
    genes = pd.Index([str(gene) for gene in experiment.genes.tolist()], name="gene_id")
    _check_gene_names(genes, notes)
    experiment = dataclasses.replace(experiment, genes=genes)
    aligned = {
        name: _align_extra(value, name, experiment)
        for name, value in extras.items()
        if value is not None
    }
    return dataclasses.replace(experiment, extras=aligned)
