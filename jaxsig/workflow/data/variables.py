"""The variables of a scan, in whatever form they came, matched to the samples by name."""

import os
import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from jaxsig.errors import InputError, listing, unknown
from jaxsig.io.formats import annotated
from jaxsig.io.text.tables import read_table
from jaxsig.workflow.data.columns import sheet_column
from jaxsig.workflow.data.experiment import Experiment, is_path
from jaxsig.workflow.data.gene_finder import as_name
from jaxsig.workflow.data.sample_names import locate
from jaxsig.workflow.data.sample_sheet import labels_of
from jaxsig.workflow.data.sources import is_anndata
from jaxsig.workflow.data.traits import as_numbers

_NAMES_SAMPLES = re.compile(r"(.*[ _.])?(id|sample|name|cell|barcode)s?", re.IGNORECASE)
_BLOCK_CELLS = 2**22
_OF_PSEUDOBULKS = " After `pseudobulk`, a variable needs one value for each pseudobulk."


class Variables(NamedTuple):
    """One column each. A factor holds the places of its levels, and a missing value is NaN."""

    names: pd.Index
    values: sparse.csc_array  # (samples, variables), with no stored zeros
    levels: list[Sequence[str]]  # none for a number, or for true and false
    controls: np.ndarray | None = None  # (samples,); if given, a zero elsewhere is a missing value

    def dense(self, columns: np.ndarray) -> np.ndarray:
        """Some of them, (variables, samples)."""
        values = self.values[:, columns].T.toarray().astype(float)
        if self.controls is not None:
            values[(values == 0) & ~self.controls] = np.nan
        return values

    def per_variable(self, of_entries: np.ndarray) -> np.ndarray:
        """The sums of a number for each stored value."""
        owners = np.repeat(np.arange(len(self.names)), np.diff(self.values.indptr))
        sums = np.bincount(owners, of_entries, len(self.names))
        return sums.astype(np.int64) if of_entries.dtype == bool else sums

    @property
    def binary(self) -> np.ndarray:
        """Which take no values but zero and one."""
        return self.per_variable((self.values.data != 1) & ~np.isnan(self.values.data)) == 0


def _rows_of_samples(labels: Sequence, experiment: Experiment, name: str, notes: list[str]) -> Any:
    """Where each sample is among the labels."""
    labels, samples = labels_of(labels), list(experiment.samples.index)
    found = locate(samples, labels)
    if lacking := [each for each in samples if each not in found]:
        raise InputError(
            f"{name} lacks the samples {listing(lacking)}; it has {listing(labels, 4)}. Correct "
            "the names, add those samples with missing values, or `exclude` them from the fit."
            + _OF_PSEUDOBULKS
            * ("n_cells" in experiment.samples)
        )
    if repeated := [each for each, places in found.items() if len(places) > 1]:
        raise InputError(f"{name} lists {listing(repeated)} twice. Give each sample one row.")
    if len(labels) > len(experiment.first_samples):
        notes.append(
            f"{name} has {len(labels) - len(samples):,} samples that the fit has not, which were "
            "skipped."
        )
    return np.array([found[each][0] for each in samples])


def _rows_in_order(count: int, experiment: Experiment, name: str) -> np.ndarray:
    listed = experiment.first_samples
    if count != len(listed):
        raise InputError(
            f"{name} has {count:,} rows with no names, and the sample sheet has {len(listed):,}. "
            "Give a frame whose index names the samples."
        )
    return listed.get_indexer(experiment.samples.index)


def _compressed(values: Any, rows: np.ndarray) -> sparse.csc_array:
    """A dense matrix goes a block at a time, and so is never copied whole."""
    if sparse.issparse(values):
        return sparse.csc_array(sparse.csr_array(values)[rows], dtype=float)
    step = max(_BLOCK_CELLS // len(rows), 1)
    blocks = (values[:, at : at + step][rows] for at in range(0, values.shape[1], step))
    return sparse.hstack([sparse.csc_array(each, dtype=float) for each in blocks], "csc")


def _from_columns(frame: pd.DataFrame, rows: np.ndarray, notes: list[str]) -> Variables:
    names, kinds = pd.Index(list(map(as_name, frame.columns))), set(frame.dtypes)
    if all(isinstance(kind, pd.SparseDtype) and kind.fill_value == 0 for kind in kinds):
        return Variables(names, _compressed(frame.sparse.to_coo(), rows), [()] * len(names))
    if len(kinds) == 1 and isinstance(kind := kinds.pop(), np.dtype) and kind.kind in "fiub":
        return Variables(names, _compressed(frame.to_numpy(), rows), [()] * len(names))
    columns, levels = [], []
    blanked: dict[str, list[str]] = {}
    for name, (_, column) in zip(names, frame.items(), strict=True):
        values, own, blanked[name] = as_numbers(column.iloc[rows])
        columns.append(sparse.csc_array(values[:, None]))
        levels.append(own)
    if words := dict.fromkeys(word for own in blanked.values() for word in own):
        notes.append(
            f"The words {listing(words)} were taken as missing values, in "
            f"{listing(name for name, own in blanked.items() if own)}."
        )
    return Variables(names, sparse.hstack(columns, "csc"), levels)


def _samples_in_rows(frame: pd.DataFrame, samples: pd.Index) -> pd.DataFrame | None:
    """With their names as its index, wherever most of those stand; None if there are none."""
    some = list(samples[:: max(len(samples) // 50, 1)])

    def overlap(labels: Any) -> int:
        return 0 if isinstance(labels, pd.RangeIndex) else len(locate(some, labels_of(labels)))

    by_row, by_column = overlap(frame.index), overlap(frame.columns)
    if by_row == by_column == len(some):  # both are numbered
        by_column *= abs(frame.shape[1] - len(samples)) < abs(len(frame) - len(samples))
    if by_column > by_row:
        text = [n for n, kind in enumerate(frame.dtypes) if not pd.api.types.is_numeric_dtype(kind)]
        if len(text) < frame.shape[1] / 2:  # they describe the variables
            unnamed = isinstance(frame.index, pd.RangeIndex) and text
            frame = frame.set_axis(frame.iloc[:, text[0]]) if unnamed else frame
            frame = frame.iloc[:, np.delete(np.arange(frame.shape[1]), text)] if text else frame
        return frame.T
    if by_row:
        return frame
    return _by_its_ids(frame, overlap)


def _by_its_ids(frame: pd.DataFrame, overlap: Callable[[Any], int]) -> pd.DataFrame | None:
    """A column that can only be names is taken even if it matches none, for the error's sake."""

    def may_name(title: Any, cells: pd.Series) -> bool:
        if pd.api.types.is_integer_dtype(cells):
            return bool(_NAMES_SAMPLES.fullmatch(str(title)))
        return not pd.api.types.is_numeric_dtype(cells) and cells.nunique() > 0.9 * len(cells)

    places = [at for at, each in enumerate(frame.items()) if may_name(*each)]
    if not places:
        return None
    best = max(places, key=lambda at: overlap(frame.iloc[:, at]))
    others = np.delete(np.arange(frame.shape[1]), best)
    return frame.iloc[:, others].set_axis(frame.iloc[:, best])


def _from_frame(frame: pd.DataFrame, name: str, experiment: Experiment, notes: list[str]) -> Any:
    named = _samples_in_rows(frame, experiment.samples.index)
    if named is None and isinstance(frame.index, pd.RangeIndex):
        rows = _rows_in_order(len(frame), experiment, name)
    else:
        frame = frame if named is None else named
        rows = _rows_of_samples(frame.index, experiment, name, notes)
    if not frame.shape[1]:
        raise InputError(f"{name} holds no variables.")
    return _from_columns(frame, rows, notes)


def _from_matrix(values: Any, names: Sequence | None, rows: np.ndarray, name: str) -> Variables:
    for load in ("to_memory", "compute"):
        values = getattr(values, load)() if hasattr(values, load) else values
    if np.dtype(values.dtype).kind not in "fiub" or not values.shape[1]:
        raise InputError(f"{name} must hold numbers. Give factors as the columns of a frame.")
    labels = pd.Index(labels_of(range(values.shape[1]) if names is None else names))
    return Variables(labels, _compressed(values, rows), [()] * len(labels))


def _from_names(names: list[str], experiment: Experiment, counts: Any, notes: list[str]) -> Any:
    """Columns of the sheet, or one entry of the counts' ``obsm``."""
    sheet, stored = experiment.samples, annotated.obsm_of(counts) if is_anndata(counts) else {}
    if len(names) == 1 and names[0] not in sheet and names[0] in stored:
        (cells, values), name = stored[names[0]](), f"obsm[{names[0]!r}]"
        rows = _rows_of_samples(cells, experiment, name, [])
        if isinstance(values, pd.DataFrame):
            return _from_columns(values, rows, notes)
        return _from_matrix(values, None, rows, name)
    for name in names:
        if name not in sheet:
            kind = "file, column of the sheet or entry of obsm" if stored else "file or column"
            error = unknown(kind, name, [*sheet, *stored])
            raise InputError(f"{error}{_OF_PSEUDOBULKS * ('n_cells' in sheet)}")
    frame = pd.concat([sheet_column(sheet, name) for name in dict.fromkeys(names)], axis=1)
    return _from_columns(frame, np.arange(len(sheet)), notes)


def _gather(given: Any, experiment: Experiment, counts: Any, notes: list[str]) -> Variables:
    if isinstance(given, str) and (given in experiment.samples or not os.path.exists(given)):
        given = [given]
    if isinstance(given, list | tuple | pd.Index) and all(isinstance(e, str) for e in given):
        if not len(given):
            raise InputError("A scan needs at least one variable.")
        return _from_names(list(given), experiment, counts, notes)
    name = str(given) if is_path(given) else "The table of variables"
    if is_anndata(given):
        on_disk = is_path(given)
        data = (
            annotated.of_store(Path(given), None)
            if on_disk
            else annotated.of_object(given, None, name)
        )
        rows = _rows_of_samples(data.obs.index, experiment, name, notes)
        return _from_matrix(data.values, data.var.index, rows, name)
    if is_path(given):
        given = read_table(Path(given), notes, by_column=True)
    if isinstance(given, pd.DataFrame | pd.Series | dict):
        return _from_frame(pd.DataFrame(given), name, experiment, notes)
    given = np.ma.filled(given.astype(float), np.nan) if np.ma.isMaskedArray(given) else given
    values = given if sparse.issparse(given) else np.asarray(given)
    if values.ndim not in (1, 2):
        raise InputError(
            "The variables must be a frame, an AnnData, a matrix, a path, or names of columns."
        )
    rows = _rows_in_order(values.shape[0], experiment, name)
    return _from_matrix(values.reshape(values.shape[0], -1), None, rows, name)


def read_variables(given: Any, experiment: Experiment, counts: Any, notes: list[str]) -> Variables:
    """``counts`` are as the user gave them, for their ``obsm``."""
    found = _gather(given, experiment, counts, notes)
    found.values.sum_duplicates()
    found.values.eliminate_zeros()
    check_names(found.names)
    if len(infinite := found.names[found.per_variable(np.isinf(found.values.data)) > 0]):
        notes.append(f"Infinite values were taken as missing in {listing(infinite)}.")
        found.values.data[np.isinf(found.values.data)] = np.nan
    return found


def check_names(names: pd.Index) -> None:
    """Refuse two variables of one name."""
    if not names.is_unique:
        repeated = names[names.duplicated()].unique()
        raise InputError(f"Several variables are called {listing(repeated)}. Rename them.")
