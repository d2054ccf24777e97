"""A table of counts, either way round: which of its rows and columns are what."""

import re

import numpy as np
import pandas as pd

from jaxsig.errors import listing
from jaxsig.io.matrix import MemoryMatrix
from jaxsig.workflow.data.experiment import Experiment, numbers
from jaxsig.workflow.data.sample_sheet import labels_of, match_samples

_FEATURE_COUNTS = {"Chr", "Start", "End", "Strand", "Length"}
_GENE_COLUMN = re.compile(r"gene[ _.]?id", re.IGNORECASE)
_HTSEQ = ("no_feature", "ambiguous", "too_low_aQual", "not_aligned", "alignment_not_unique")
_STAR = ("N_unmapped", "N_multimapping", "N_noFeature", "N_ambiguous")
_NOT_GENES = {*_HTSEQ, *(f"__{name}" for name in _HTSEQ), *_STAR}
_TOTAL = re.compile(r"(grand )?totals?:?", re.IGNORECASE)


def note_skipped(names: list, notes: list[str]) -> None:
    """Say which samples of the counts the sheet leaves out."""
    if names:
        notes.append(f"Not in the sample sheet, and so skipped: {listing(names)}.")


def _is_text(frame: pd.DataFrame) -> np.ndarray:
    text = {kind: not pd.api.types.is_numeric_dtype(kind) for kind in set(frame.dtypes)}
    return np.array([text[kind] for kind in frame.dtypes], bool)


def _with_names_in_place(frame: pd.DataFrame, sheet: pd.DataFrame) -> pd.DataFrame:
    """Undo a first column that was taken for row names but is a sample, and the reverse."""
    known = {name.casefold() for name in labels_of(sheet.index)}
    if frame.index.name is not None and str(frame.index.name).casefold() in known:
        return frame.reset_index(allow_duplicates=True)
    if isinstance(frame.index, pd.RangeIndex):
        first = np.flatnonzero(_is_text(frame))[:1]
        cells = (
            known | {name.casefold() for name in labels_of(sheet.to_numpy().ravel())}
            if len(first)
            else known
        )
        if len(first) and str(frame.columns[first[0]]).casefold() not in cells:
            rest = np.delete(np.arange(frame.shape[1]), first)
            return frame.iloc[:, rest].set_axis(pd.Index(frame.iloc[:, first[0]]))
    return frame


def _gene_names(index: pd.Index, annotation: pd.DataFrame) -> tuple[pd.Index, pd.DataFrame]:
    """The rows' names, unless a column is plainly the genes' and they are not."""
    named = [name for name in annotation if _GENE_COLUMN.fullmatch(str(name))]
    if isinstance(index, pd.RangeIndex):
        named = named or list(annotation.columns[:1])
    if not named or _GENE_COLUMN.fullmatch(str(index.name)) or not annotation.columns.is_unique:
        return index, annotation
    rest = annotation.drop(columns=named[0]).reset_index(drop=isinstance(index, pd.RangeIndex))
    return pd.Index(annotation[named[0]]), rest


def _summary_rows(genes: list[str], values: np.ndarray) -> np.ndarray:
    """Quantifiers' tallies of unassigned reads, and a spreadsheet's row of totals."""
    rows = np.zeros(len(genes), bool)
    if not _NOT_GENES.isdisjoint(genes):
        rows[:] = [gene in _NOT_GENES for gene in genes]
    rows[-1] |= bool(_TOTAL.fullmatch(genes[-1]))
    last = values[:, -1].astype(float)
    if (
        len(genes) > 10
        and last[0] > 0
        and np.isclose(values[0].sum(dtype=float), 2 * last[0], 1e-9)
    ):
        rows[-1] |= np.allclose(values.sum(axis=1, dtype=float), 2 * last, 1e-9)
    return rows


def from_frame(
    frame: pd.DataFrame, sheet: pd.DataFrame, name: str, sheet_name: str, notes: list[str]
) -> Experiment:
    """Sample names decide the orientation. Text columns beside the samples are annotation."""
    frame = _with_names_in_place(frame, sheet)
    match = match_samples(sheet, {1: frame.columns, 0: frame.index}, sheet_name, name)
    positions = np.sort(match.positions)
    others = np.setdiff1d(np.arange(frame.shape[match.axis]), positions)
    if match.axis == 0:
        note_skipped(list(frame.index[others]), notes)
        values = numbers(frame.iloc[positions] if len(others) else frame, name)
        index, annotation = frame.columns, pd.DataFrame(index=range(frame.shape[1]))
    else:
        values = numbers(frame.iloc[:, positions] if len(others) else frame, name).T
        rest = frame.iloc[:, others]
        describes = (
            _is_text(rest)
            | rest.columns.isin(_FEATURE_COUNTS)
            | np.array([bool(_GENE_COLUMN.fullmatch(str(c))) for c in rest], bool)
        )
        note_skipped(list(rest.columns[~describes]), notes)
        index, annotation = _gene_names(frame.index, rest.loc[:, describes])

    genes = pd.Index(np.fromiter(map(str, index.tolist()), object, len(index)), dtype=object)
    if len(genes) and (summary := _summary_rows(genes.tolist(), values)).any():
        notes.append(f"Summary rows are not genes, and were left out: {listing(genes[summary])}.")
        genes, values, annotation = genes[~summary], values[:, ~summary], annotation[~summary]
    matrix = MemoryMatrix(values, np.searchsorted(positions, match.positions))
    return Experiment(name, matrix, genes, sheet.set_axis(match.names), annotation)
