"""One sample's file from a quantifier. Its layout is known by its header or its own rows."""

import re
from pathlib import Path
from typing import Literal, NamedTuple

import pandas as pd

from jaxsig.errors import InputError, listing
from jaxsig.io.numbers import looks_numeric, mostly_numeric
from jaxsig.io.tables import read_table
from jaxsig.io.text import read_blocks

Kind = Literal["counts", "strands", "genes", "transcripts"]

# Counts, abundance and effective length, from salmon, kallisto and RSEM.
_WITH_LENGTHS = (
    ["NumReads", "TPM", "EffectiveLength"],
    ["est_counts", "tpm", "eff_length"],
    ["expected_count", "TPM", "effective_length"],
)
_GDC_STRANDS = ["unstranded", "stranded_first", "stranded_second"]
_FEATURE_COUNTS = ["Chr", "Start", "End", "Strand", "Length"]
_COUNT = re.compile(r"((raw|read|expected|est|num|n)[ _.]?)*(counts?|reads)", re.IGNORECASE)
_NOT_COUNT = re.compile(r"(?<![a-z])(tpm|[fr]pkm|[cr]pm|length)(?![a-z])", re.IGNORECASE)
_ROW_LABEL = re.compile(
    r"#?((ensembl|entrez)?[ _.]?(genes?|features?|transcripts?|target|locus|orf|tracking|probe)?"
    r"[ _.]?(ids?|names?|symbols?|tag)?|ensembl_gene_id)",
    re.IGNORECASE,
)


class SampleFile(NamedTuple):
    """Rows with a count; with STAR's three; or with a count, an abundance and a length."""

    kind: Kind
    values: pd.DataFrame
    annotation: pd.DataFrame


def _has_header(path: Path) -> bool | None:
    """By its first line; None if that is not plain text."""
    head = next(read_blocks(path, 2**14), b"").decode("utf-8-sig", "replace")
    lines = [
        line for line in head.splitlines() if line.strip() and not re.match("#[^\t]*$|# ", line)
    ]
    if not lines or "\0" in head:
        return None
    first, *rest = (
        cell.strip(' "') for cell in re.split("\t" if "\t" in lines[0] else "[,; ]", lines[0])
    )
    named_after_file = rest[-1:] == path.name.split(".")[:1] and not any(map(str.isdigit, first))
    return (
        bool(_ROW_LABEL.fullmatch(first)) or named_after_file or not any(map(looks_numeric, rest))
    )


def _numeric_columns(table: pd.DataFrame) -> list[str]:
    return [name for name, cells in table[:200].items() if mostly_numeric(list(map(str, cells)))]


def _count_column(table: pd.DataFrame, numeric: list[str], path: Path) -> str:
    names = list(table.columns)
    if names[:5] == _FEATURE_COUNTS:
        numeric = [name for name in numeric if name not in _FEATURE_COUNTS][-1:]
    elif "__no_feature" in table.index and names[0] == "column 2":  # HTSeq's attributes come first
        numeric = names[-1:]
    elif len(numeric) > 1:
        numeric = [name for name in numeric if _COUNT.fullmatch(name)]
    if len(numeric) != 1 or _NOT_COUNT.fullmatch(numeric[0]):
        raise InputError(
            f"Cannot tell which column of {path} holds the counts: it has {listing(names)}. Name "
            "that column 'count' in a header, or merge the files into one table."
        )
    return numeric[0]


def read_sample_file(path: Path, notes: list[str]) -> SampleFile:
    """From HTSeq, featureCounts, STAR, the GDC, RSEM, salmon or kallisto, or with a `count`."""
    headed = _has_header(path)
    table = read_table(path, notes, headed=bool(headed))
    if headed is None and not any(looks_numeric(str(cell)) for cell in table.iloc[0]):
        table = read_table(path, notes)
    if not table.columns.is_unique or not table.shape[1]:
        raise InputError(f"{path} needs a column of genes and one of counts, with distinct names.")
    numeric = _numeric_columns(table)
    kind: Kind = "counts"
    wanted = next((each for each in (*_WITH_LENGTHS, _GDC_STRANDS) if {*each} <= {*table}), None)
    from_star = "N_noFeature" in table.index or "ReadsPerGene" in path.name
    if wanted in _WITH_LENGTHS:
        by_gene = table.index.name == "gene_id" or re.search(r"[._]genes?\.sf", path.name)
        kind = "genes" if by_gene else "transcripts"
    elif wanted or (from_star and len(numeric) == 3):
        kind, wanted = "strands", wanted or numeric
    else:
        wanted = [_count_column(table, numeric, path)]
    describing = [name for name in table if name not in numeric or name in _FEATURE_COUNTS[:4]]
    describing += ["Length"] * (list(table)[:5] == _FEATURE_COUNTS)
    return SampleFile(kind, table[wanted], table[[n for n in describing if n not in wanted]])
