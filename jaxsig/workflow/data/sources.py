"""Read counts and samples, in whatever form they came, into an ``Experiment``."""

import dataclasses
import re
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from jaxsig.errors import InputError, listing
from jaxsig.io import disk, quantifiers
from jaxsig.io.matrix import Matrix, MemoryMatrix
from jaxsig.io.numbers import typed
from jaxsig.io.tables import read_table
from jaxsig.options import DataOptions
from jaxsig.workflow.data.count_table import from_frame, note_skipped
from jaxsig.workflow.data.experiment import Experiment, is_path, per_sample
from jaxsig.workflow.data.sample_sheet import labels_of, match_samples

_MONTH = "(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)"
_DATE = re.compile(
    r"\n(?=\d|...-)"  # passes over most names at once
    rf"(\d\d?-{_MONTH}(?:-\d+)?|{_MONTH}-\d+|\d\d?[/.]\d\d?[/.]\d{{2,4}}|\d{{4}}-\d\d-\d\d.*)(?=\n)",
    re.IGNORECASE,
)


def read_sheet(samples: Any, notes: list[str]) -> tuple[pd.DataFrame, str]:
    """The sample sheet, and its name for messages."""
    if is_path(samples):
        text = read_table(Path(samples), notes, as_text=True, by_column=True)
        unused = next(
            name
            for name in (text.index.name, "sample", "row_name", "")
            if name is not None and name not in text
        )
        columns = text.reset_index(names=unused, allow_duplicates=True)
        sheet = pd.concat([typed(column) for _, column in columns.items()], axis=1)
        sheet, name = sheet.set_axis(text.index), str(samples)
    elif isinstance(samples, pd.DataFrame | pd.Series | dict):
        sheet, name = pd.DataFrame(samples), "the sample sheet"
    else:
        raise InputError("`samples` must be a DataFrame or the path of a sample sheet.")
    if len(sheet) < 2:
        raise InputError(f"{name} lists {len(sheet)} sample(s); an analysis needs at least two.")
    return sheet.rename(columns=str), name


def _from_array(values: Any, sheet: pd.DataFrame) -> Experiment:
    values = values if hasattr(values, "tocsc") else np.asarray(values)
    if values.ndim != 2 or len(sheet) not in values.shape or values.dtype.kind not in "fiub":
        raise InputError(
            f"The counts must be a numeric (samples, genes) array with {len(sheet)} samples, a "
            f"DataFrame, an AnnData or a path; got {values.dtype} values of shape {values.shape}."
        )
    values = values if values.shape[0] == len(sheet) else values.T
    genes = pd.RangeIndex(values.shape[1]).astype(str)
    samples = sheet.set_axis(labels_of(sheet.index))
    return Experiment("the counts", MemoryMatrix(values), genes, samples, pd.DataFrame(index=genes))


def _from_anndata(data: Any, samples: Any, layer: str | None, notes: list[str]) -> Experiment:
    """From memory or from disk. ``obs`` is the sheet unless another is given."""
    path = data if is_path(data) else data.filename if data.isbacked and not data.is_view else None
    name = str(data) if is_path(data) else "the AnnData"
    if path is None:
        stored = disk.Stored(
            data.obs, data.var, disk.choose_layer(data.X, data.layers, layer, name)
        )
    else:
        stored = disk.open_store(Path(path), layer)
        stored = stored if is_path(data) else stored._replace(obs=data.obs, var=data.var)
    sheet, sheet_name = read_sheet(stored.obs if samples is None else samples, notes)
    names, rows = labels_of(sheet.index), np.arange(len(sheet))
    if samples is not None:
        _, names, rows = match_samples(sheet, {0: stored.obs.index}, sheet_name, name)
        note_skipped(list(stored.obs.index.delete(rows)), notes)
    matrix: Matrix = (
        MemoryMatrix(stored.values, rows)
        if path is None
        else disk.DiskMatrix(stored.values, rows, name)
    )
    text = stored.var.select_dtypes(exclude=["number", "bool"])
    return Experiment(name, matrix, stored.var.index.astype(str), sheet.set_axis(names), text)


def _transcript_map(tx2gene: Any, notes: list[str]) -> pd.Series | None:
    if is_path(tx2gene):  # a header, if there is one, is a transcript that no sample has
        tx2gene = read_table(Path(tx2gene), notes, as_text=True, headed=False).reset_index()
    if isinstance(tx2gene, pd.DataFrame):
        if tx2gene.shape[1] < 2:
            raise InputError("`tx2gene` needs two columns: the transcript, and its gene.")
        return pd.Series(tx2gene.iloc[:, 1].to_numpy(), tx2gene.iloc[:, 0].to_numpy())
    return None if tx2gene is None else pd.Series(tx2gene)


def _from_folder(
    folder: Path, sheet: pd.DataFrame, sheet_name: str, options: DataOptions, notes: list[str]
) -> Experiment:
    files = quantifiers.list_files(folder)
    labels = pd.Index([path.relative_to(folder).as_posix() for path in files])
    _, names, chosen = match_samples(sheet, {0: labels}, sheet_name, str(folder))
    note_skipped(list(labels.delete(chosen)), notes)
    tx2gene = _transcript_map(options.tx2gene, notes)
    counts, offset = quantifiers.read_files(
        [files[n] for n in chosen], names, tx2gene, options.strand, notes
    )
    experiment = from_frame(
        counts.rename_axis(None), sheet.set_axis(names), str(folder), sheet_name, notes
    )
    if offset is None:
        return experiment
    lengths = MemoryMatrix(offset.rename(index=str).loc[experiment.genes].to_numpy().T)
    return dataclasses.replace(experiment, extras={"offset": lengths})


def is_anndata(counts: Any) -> bool:
    """Whether the counts bring their own sheet, in memory or on disk."""
    return disk.is_store(Path(counts)) if is_path(counts) else hasattr(counts, "obs_names")


def _load(counts: Any, samples: Any, options: DataOptions, notes: list[str]) -> Experiment:
    is_folder = is_path(counts) and Path(counts).is_dir() and not is_anndata(counts)
    if not is_folder and (options.tx2gene is not None or options.strand is not None):
        raise InputError("`tx2gene` and `strand` apply to a folder of a quantifier's files.")
    if is_anndata(counts):
        return _from_anndata(counts, samples, options.layer, notes)
    if options.layer is not None:
        raise InputError("`layer` applies to an AnnData, an h5ad file or a Zarr store.")
    sheet, sheet_name = read_sheet(samples, notes)
    if is_folder:
        return _from_folder(Path(counts), sheet, sheet_name, options, notes)
    if is_path(counts):
        return from_frame(read_table(Path(counts), notes), sheet, str(counts), sheet_name, notes)
    if isinstance(counts, pd.DataFrame):
        return from_frame(counts, sheet, "the counts", sheet_name, notes)
    return _from_array(counts, sheet)


def _align_extra(value: Any, name: str, counts: Any, experiment: Experiment) -> Matrix:
    """Trials, offsets or weights: a sheet column, a value a sample, a layer, or a whole table."""
    samples, genes, options = experiment.samples, experiment.genes, DataOptions()
    if isinstance(value, str) and value in samples:
        value = samples[value]
    elif (
        isinstance(value, str)
        and not Path(value).exists()
        and (hasattr(counts, "layers") or (is_path(counts) and disk.is_store(Path(counts))))
    ):
        value, options = counts, DataOptions(layer=value)
    if (
        not is_path(value)
        and len(getattr(value, "shape", np.shape(value) if not options.layer else (0, 0))) < 2
    ):
        column = per_sample(
            np.full(len(samples), value) if np.isscalar(value) else value, samples, name
        )
        return MemoryMatrix(np.broadcast_to(column[:, None], (len(samples), len(genes))))
    other = _load(value, samples, options, [])
    labelled = is_path(value) or isinstance(value, pd.DataFrame)
    if len(other.genes) != len(genes) or (labelled and other.genes.tolist() != genes.tolist()):
        raise InputError(f"`{name}` must have the same genes as the counts, in the same order.")
    return other.values


def check_gene_names(genes: pd.Index, notes: list[str]) -> None:
    """Report names that are repeated, or that a spreadsheet has turned into dates."""
    if not genes.is_unique:
        repeated = genes[genes.duplicated()].unique()
        notes.append(
            f"Some gene names are repeated; their rows are kept apart: {listing(repeated)}."
        )
    if dates := _DATE.findall("\n".join(["", *genes.tolist(), ""])):
        notes.append(
            "Some gene names look like dates, as if a spreadsheet had converted them: "
            f"{listing(dates)}. Export the table again with that column as text."
        )


def gather(counts: Any, samples: Any, options: DataOptions, notes: list[str]) -> Experiment:
    """Read and align everything."""
    experiment = _load(counts, samples, options, notes)
    if not len(experiment.genes):
        raise InputError(f"There are no genes in {experiment.name}.")
    genes = pd.Index(experiment.genes.to_numpy(object), name="gene_id")
    check_gene_names(genes, notes)
    extras = {"trials": options.trials, "offset": options.offset, "weights": options.weights}
    given = {name: value for name, value in extras.items() if value is not None}
    if given.keys() & experiment.extras.keys():
        raise InputError(
            "Transcript lengths are the offsets here, so `offset` cannot be given too."
        )
    aligned = {name: _align_extra(value, name, counts, experiment) for name, value in given.items()}
    return dataclasses.replace(experiment, genes=genes, extras=experiment.extras | aligned)
