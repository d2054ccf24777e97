"""Folders with one file a sample, as HTSeq, STAR, salmon and kallisto write them."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxsig.errors import InputError, listing
from jaxsig.io.tables import read_table

# A file's name, and its columns of counts, abundance and effective length.
_TRANSCRIPTS = {
    "quant.sf": ["NumReads", "TPM", "EffectiveLength"],
    "abundance.tsv": ["est_counts", "tpm", "eff_length"],
}
_BESIDE_COUNTS = (".bam", ".bai", ".sam", ".log", ".out", "SJ.out.tab", ".summary", ".h5", ".json")
STRANDS = ("unstranded", "forward", "reverse")


class Quantified(NamedTuple):
    """Counts (genes, samples), and the logarithms of their relative lengths if there are any."""

    counts: pd.DataFrame
    offset: pd.DataFrame | None = None


def list_files(folder: Path) -> list[Path]:
    """The files, in the folder or one below, that may hold a sample's counts."""
    found = [path for pattern in ("*", "*/*") for path in sorted(folder.glob(pattern))]
    files = [path for path in found if path.is_file() and not path.name.startswith(".")]
    for telling in (tuple(_TRANSCRIPTS), ("ReadsPerGene.out.tab",)):
        if known := [path for path in files if path.name.removesuffix(".gz").endswith(telling)]:
            return known
    return [path for path in files if not path.name.endswith(_BESIDE_COUNTS)]


def _side_by_side(tables: list[pd.DataFrame], files: list[Path]) -> np.ndarray:
    """(rows, columns, files), in the first file's order of rows."""
    first, aligned = tables[0], []
    for table, path in zip(tables, files, strict=True):
        if not table.index.equals(first.index):
            differing = first.index.symmetric_difference(table.index)
            if len(differing) or not (table.index.is_unique and first.index.is_unique):
                raise InputError(
                    f"{path} and {files[0]} do not list the same genes: see {listing(differing)}. "
                    "Quantify every sample against one annotation."
                )
            table = table.loc[first.index]
        values = table.apply(pd.to_numeric, errors="coerce").to_numpy(float)
        if values.shape != first.shape or np.isnan(values).any():
            rows = table.index[np.isnan(values).any(axis=1)]
            raise InputError(
                f"{path} has other columns than {files[0]}, or text among its numbers: "
                f"{listing(rows)}."
            )
        aligned.append(values)
    return np.stack(aligned, axis=-1)


def _star_column(values: np.ndarray, strand: str | None, notes: list[str]) -> int:
    if strand is not None:
        return STRANDS.index(strand)
    forward, reverse = values[:, 1].sum(axis=0), values[:, 2].sum(axis=0)
    share = forward / np.maximum(forward + reverse, 1)
    for column, fits in enumerate((abs(share - 0.5) < 0.1, share > 0.75, share < 0.25)):
        if fits.all():
            notes.append(
                f"STAR's {STRANDS[column]} counts were used: {share.mean():.0%} of reads "
                "are forward."
            )
            return column
    raise InputError(
        f"The libraries' strandedness is unclear: {share.min():.0%} to {share.max():.0%} of reads "
        f"are forward. Set `strand` to one of {listing(STRANDS)}."
    )


def _genes_of(transcripts: pd.Index, tx2gene: pd.Series, notes: list[str]) -> pd.Series:
    def bare(names: pd.Index) -> pd.Index:
        return (
            names.astype(str)
            .str.replace(r"\|.*", "", regex=True)
            .str.replace(r"\.\d+$", "", regex=True)
        )

    if not transcripts.isin(tx2gene.index).any():  # versions, or GENCODE's further fields
        transcripts, tx2gene = bare(transcripts), tx2gene.set_axis(bare(tx2gene.index))
    tx2gene = tx2gene[
        ~tx2gene.reset_index(drop=True)
        .to_frame("gene")
        .assign(name=tx2gene.index)
        .duplicated()
        .to_numpy()
    ]
    if not tx2gene.index.is_unique:
        twice = tx2gene.index[tx2gene.index.duplicated()]
        raise InputError(f"`tx2gene` gives two genes for {listing(twice)}. Keep one for each.")
    genes = tx2gene.reindex(transcripts).replace("", np.nan)
    unknown = transcripts[genes.isna().to_numpy()]
    if 2 * len(unknown) > len(transcripts):
        raise InputError(
            f"`tx2gene` lacks most transcripts, such as {listing(unknown, 3)}. Its first two "
            "columns must be transcript and gene."
        )
    if len(unknown):
        notes.append(
            f"`tx2gene` lacks {len(unknown):,} transcripts, which are left out: "
            f"{listing(unknown, 3)}."
        )
    return genes


def _sum_transcripts(values: np.ndarray, genes: pd.Series, names: list[str]) -> Quantified:
    """A gene's length is its transcripts', averaged by abundance (Soneson et al. 2015)."""

    def by_gene(rows: np.ndarray) -> pd.DataFrame:
        return pd.DataFrame(rows, columns=names).groupby(genes.to_numpy(), sort=False).sum()

    counts, abundance, length = np.moveaxis(values, 1, 0)
    mean_length = by_gene(abundance * length) / by_gene(abundance)
    logs = np.log(mean_length.where(mean_length > 0))
    return Quantified(by_gene(counts), logs.sub(logs.mean(axis=1), axis=0).fillna(0))


def read_files(
    files: list[Path],
    names: list[str],
    tx2gene: pd.Series | None,
    strand: str | None,
    notes: list[str],
) -> Quantified:
    """Join one file a sample into a table."""
    kind = next(
        (kind for kind in _TRANSCRIPTS if files[0].name.removesuffix(".gz").endswith(kind)), None
    )
    if kind is not None:
        if tx2gene is None:
            raise InputError(
                f"{files[0]} counts transcripts. Give `tx2gene`, a table of transcripts and "
                "their genes."
            )
        tables = [read_table(path, notes).reindex(columns=_TRANSCRIPTS[kind]) for path in files]
        return _sum_transcripts(
            _side_by_side(tables, files), _genes_of(tables[0].index, tx2gene, notes), names
        )

    tables = [read_table(path, notes, headed=False) for path in files]
    # HTSeq writes no header, but people add one.
    tables = [
        t[1:] if pd.to_numeric(t.iloc[0], errors="coerce").isna().all() else t for t in tables
    ]
    if tables[0].shape[1] not in (1, 3):
        raise InputError(
            f"{files[0]} is not from HTSeq, STAR, salmon or kallisto. Merge the files "
            "into one table."
        )
    values, genes = _side_by_side(tables, files), tables[0].index
    column = (
        _star_column(values[~genes.str.startswith("N_")], strand, notes)
        if values.shape[1] == 3
        else 0
    )
    return Quantified(pd.DataFrame(values[:, column], genes, names))
