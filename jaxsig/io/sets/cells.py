"""From the text of a file of sets to its cells, and from a cell to its genes."""

import csv
import itertools
import re
from collections.abc import Callable, Iterable
from typing import TypeAlias

Rows: TypeAlias = list[list[str]]
NamedLists: TypeAlias = list[tuple[str, list[str]]]
IsGene: TypeAlias = Callable[[str], bool]

SAMPLED = 200  # cells, from which a row or a column is judged
NO_DESCRIPTION = {"", "na", "n/a", "none", "null", "nan", "-"}
GENE_TITLE = r"names|(.*_)?(genes?|symbols?|targets?|members?|entrez(gene)?)(_?(id|symbol|name)s?)?"
# After an Entrez id, a whole number but 1 is another id.
WEIGHTED = re.compile(r"([^,]*[^\d,][^,]*),\s*[-+]?[\d.]+(?:e[-+]?\d+)?|(\d+),(?:[-+]?\d*\.\d+|1)")
# A quoted cell may hold one tab or line break. Any more, and its quote was left open.
_BROKEN_CELL = re.compile(r'(?<![^\t\n,;])"([^"\t\n]+)[\t\n]([^"\t\n]+)"(?![^\t\n,;])')
_COMMENT = re.compile(r"[#>!][^\t]*\t*")


def _unquoted(cell: str) -> str:
    """Cell by cell, so that a quote that is left open swallows nothing."""
    cell = cell.strip()
    if len(cell) > 1 and cell[0] == cell[-1] == '"':
        return cell[1:-1].replace('""', '"').strip()
    return cell.strip('"')


def _split(line: str, separator: str) -> list[str]:
    if separator != "\t" and line.count('"') % 2 == 0:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
        return [cell.strip() for cell in cells]
    return list(map(_unquoted if '"' in line else str.strip, line.split(separator)))


def _separator(lines: list[str]) -> str:
    if any("\t" in line for line in lines):
        return "\t"
    if all('" ' in line for line in lines):  # as R's write.table leaves it
        return " "
    counts = {mark: sum(mark in line for line in lines) for mark in ";,"}
    return max(counts, key=counts.__getitem__) if any(counts.values()) else "\t"


def split_text(text: str, is_gene: IsGene) -> Rows:
    """The cells of each line. Comments go, and so does a name that stands above one, as in GRP."""
    text = text.replace("\xa0", " ")
    text = _BROKEN_CELL.sub(r'"\1 \2"', text) if '"' in text else text
    lines = [line for line in text.split("\n") if line.strip(' \t,;"')]
    lines = [line for line in lines if not re.fullmatch(r'"?sep=."?|```.*', line.strip())]
    above_a_comment = len(lines) > 1 and _COMMENT.fullmatch(lines[1])
    if above_a_comment and not (re.search("[\t,;]", lines[0]) or is_gene(lines[0].strip())):
        del lines[0]
    lines = [line for line in lines if not _COMMENT.fullmatch(line)]
    separator = _separator(lines[:SAMPLED])
    return [_split(line, separator) for line in lines]


def columns_of(rows: Rows) -> Rows:
    """The same cells, turned. Short rows are filled with empty ones."""
    return list(map(list, itertools.zip_longest(*rows, fillvalue="")))


def is_titled(cell: str, pattern: str) -> bool:
    """Whether a title matches, in lower case and with underscores between its words."""
    return bool(re.fullmatch(pattern, re.sub(r"\W+", "_", cell.lower()).strip("_")))


def members_in(cells: Iterable[str], is_gene: IsGene) -> list[str]:
    """A cell may have a weight, as Enrichr's TP53,1.0 does, or be several genes."""
    members = []
    for cell in filter(None, cells):
        if cell.isalnum() or is_gene(cell) or "://" in cell:
            members.append(cell)
        elif weighted := WEIGHTED.fullmatch(cell):
            members.append((weighted[1] or weighted[2]).strip())
        else:  # prose may mention a gene, but a list is largely of them
            parts = list(filter(None, re.split(r"[,;/|\s]+", cell)))
            is_list = len(parts) > 1 and sum(map(is_gene, parts)) >= len(parts) / 4
            members += parts if is_list else [cell]
    return members


def share_of_genes(cells: Iterable[str], is_gene: IsGene) -> float:
    """Of the cells that are not empty."""
    filled = list(filter(None, cells))
    sampled = filled[:: max(len(filled) // SAMPLED, 1)]
    found = [any(map(is_gene, members_in([cell], is_gene))) for cell in sampled]
    return sum(found) / max(len(found), 1)
