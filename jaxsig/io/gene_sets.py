"""Sets of genes in files: a set a line (GMT), a set a column (GMX), a gene a line, or one list.

The content decides, not the file's name. Only what is a gene tells a description from a member, or
a line of names from a set, so the readers are told which words the experiment knows.
"""

import csv
import itertools
import re
from collections.abc import Callable, Iterable
from pathlib import Path, PurePath
from typing import TypeAlias

from jaxsig.errors import InputError, listing
from jaxsig.io.numbers import looks_numeric
from jaxsig.io.text import decode, read_bytes
from jaxsig.io.workbook import workbook_text

Rows: TypeAlias = list[list[str]]
NamedLists: TypeAlias = list[tuple[str, list[str]]]
IsGene: TypeAlias = Callable[[str], bool]

# What MSigDB, clusterProfiler, decoupler, Reactome and BioMart call the columns, the best first.
_TERM_TITLES = (
    r"gs_name|(gene_?)?set(_?name)?|(term|pathway)_?name|signature|module",
    r"term|pathway|source|category|cell_?type|cluster|ont|go(_.*)?|(gs|set|term|pathway)_?id",
)
_GENE_TITLE = r"(.*_)?(genes?|symbols?|targets?|members?|entrez(gene)?)(_?(id|symbol|name)s?)?"
_NO_DESCRIPTION = {"", "na", "n/a", "none", "null", "nan", "-"}
_WEIGHTED = re.compile(r"([^,]*[^\d,][^,]*),\s*[-+]?[\d.]+(?:e[-+]?\d+)?|(\d+),\s*[-+]?\d*\.\d+")
# A quoted cell may hold one tab or line break. Any more, and its quote was left open.
_BROKEN_CELL = re.compile(r'(?<![^\t\n,;])"([^"\t\n]+)[\t\n]([^"\t\n]+)"(?![^\t\n,;])')
_SAMPLED = 200  # cells, from which a row or column is judged
_FORMATS = (
    "Give a GMT or GMX file, a table with a column of terms and one of genes, or a list with one "
    "gene a line."
)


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


def _read_rows(path: Path, notes: list[str]) -> Rows:
    """The cells of each line. Comments go, and so does a name that stands above one, as in GRP."""
    data = read_bytes(path)
    workbook = data.startswith(b"PK\x03\x04")
    text = workbook_text(data, path, (), notes) if workbook else decode(data, path, notes)
    text = (
        _BROKEN_CELL.sub(r'"\1 \2"', text.replace("\xa0", " "))
        if '"' in text or not text.isascii()
        else text
    )
    lines = [line for line in text.split("\n") if line.strip(' \t,;"')]
    lines = [line for line in lines if not re.fullmatch(r'"?sep=."?|```.*', line.strip())]
    remarks = [bool(re.fullmatch(r"[#>][^\t]*\t*", line)) for line in lines]
    if remarks[:2] == [False, True] and not re.search("[\t,;]", lines[0]):
        remarks[0] = True
    lines = [line for line, remark in zip(lines, remarks, strict=True) if not remark]
    counts = {mark: sum(mark in line for line in lines[:_SAMPLED]) for mark in "\t;,"}
    separator = (
        "\t" if counts["\t"] or not any(counts.values()) else max(";,", key=counts.__getitem__)
    )
    try:
        return [_split(line, separator) for line in lines]
    except csv.Error as error:
        raise InputError(f"Cannot read {path}: {error}. {_FORMATS}") from None


def _members(cells: Iterable[str], is_gene: IsGene) -> list[str]:
    """A cell may have a weight, as Enrichr's TP53,1.0 does, or be several genes."""
    members = []
    for cell in filter(None, cells):
        if cell.isalnum() or is_gene(cell):
            members.append(cell)
        elif weighted := _WEIGHTED.fullmatch(cell):
            members.append((weighted[1] or weighted[2]).strip())
        else:
            parts = list(filter(None, re.split(r"[,;/|\s]+", cell)))
            several = len(parts) > 1 and 4 * sum(map(is_gene, parts)) >= len(parts)
            members += parts if several else [cell]
    return members


def _share_of_genes(cells: Iterable[str], is_gene: IsGene) -> float:
    filled = list(filter(None, cells))
    sampled = filled[:: max(len(filled) // _SAMPLED, 1)]
    found = [any(map(is_gene, _members([cell], is_gene))) for cell in sampled]
    return sum(found) / max(len(found), 1)


def _columns(rows: Rows) -> Rows:
    return list(map(list, itertools.zip_longest(*rows, fillvalue="")))


def _is_titled(cell: str, pattern: str) -> bool:
    return bool(re.fullmatch(pattern, re.sub(r"\W+", "_", cell.lower()).strip("_")))


def _term_column(columns: Rows, genes: int) -> int | None:
    """In a table with a row for each member: a column that is so titled, or whose words repeat."""
    others = [number for number in range(len(columns)) if number != genes]
    if _is_titled(columns[genes][0], _GENE_TITLE):
        for pattern, number in itertools.product(_TERM_TITLES, others):
            if _is_titled(columns[number][0], pattern):
                return number
    for number in others:
        cells = list(filter(None, columns[number]))
        repeats = len(set(cells)) <= len(cells) / 2 and len(cells) > 0.9 * len(columns[number])
        blank = all(cell.lower() in _NO_DESCRIPTION for cell in cells[1:])
        if repeats and not blank and not (number and all(map(looks_numeric, cells[1:_SAMPLED]))):
            return number
    return None


def _long_table(rows: Rows, is_gene: IsGene, name: str, notes: list[str]) -> NamedLists | None:
    """The sets of a table of terms and genes, or None if this is not one."""
    width = max(map(len, rows))
    if len(rows) < 2 or width > _SAMPLED or sum(len(row) == width for row in rows) < len(rows) / 2:
        return None
    if len(rows[0]) == width - 1 and all(row[0].isdecimal() for row in rows[1:]):
        rows = [rows[0], *(row[1:] for row in rows[1:])]  # R's header lacks its row numbers
    columns = [each for each in _columns(rows) if any(each[1:])]
    if len(columns) > 2 and not columns[0][0] and all(map(str.isdecimal, columns[0][1:])):
        del columns[0]  # row numbers, which could pass for Entrez ids
    shares = [_share_of_genes(each[1:], is_gene) for each in columns]
    titled = [_is_titled(each[0], _GENE_TITLE) for each in columns]
    if len(columns) < 2 or not (any(shares) or any(titled)):
        return None
    # Sets may be named for genes, as a factor's targets are, but then there are fewer of those.
    genes = max(range(len(columns)), key=lambda n: (shares[n] * len(set(columns[n])), titled[n]))
    terms = _term_column(columns, genes)
    if terms is None:
        return None
    headed = titled[genes] or columns[terms].count(columns[terms][0]) == 1
    headed &= not is_gene(columns[genes][0])
    if terms and not titled[genes] and sum(share > max(shares) / 2 for share in shares) > 1:
        return None  # sets of one size, whose descriptions repeat
    sets: dict[str, list[str]] = {}
    for term, cell in zip(columns[terms][headed:], columns[genes][headed:], strict=True):
        if term:
            sets.setdefault(term, []).append(cell)
    if len(columns) > 2:
        notes.append(
            f"{name} was read as a row for each member, with sets such as "
            f"{listing(list(sets)[:1])}. Its other columns, any weights among them, were not used."
        )
    return [(term, _members(cells, is_gene)) for term, cells in sets.items()]


def _is_by_column(rows: Rows, is_gene: IsGene, ending: str) -> bool:
    """Whether the first line names the sets. In a GMT, that is the first column."""
    if len(rows) < 2 or max(map(len, rows)) > len(rows[0]):
        return False
    across = _share_of_genes(rows[0][1:], is_gene)
    down = _share_of_genes((row[0] for row in rows[1:]), is_gene)
    if bool(across) != bool(down):
        return bool(down)
    # Sets that are named for genes
    undescribed = all(cell.lower() in _NO_DESCRIPTION for cell in rows[1])
    return ending == ".gmx" or undescribed or (bool(down) and not all(row[0] for row in rows))


def _without_descriptions(rows: Rows, is_gene: IsGene, name: str, notes: list[str]) -> NamedLists:
    """Each row is a name, perhaps a description, and the members."""

    def is_member(second: str, others: list[str]) -> bool:
        if second.lower() in _NO_DESCRIPTION or second == str(sum(map(bool, others))):
            return False
        return any(map(is_gene, _members([second], is_gene))) and (" " not in second or not others)

    rows = [[*row, ""] for row in rows]
    bare = [is_member(second, list(filter(None, rest))) for _, second, *rest in rows]
    if all(row[1] == row[0] for row in rows):  # each is described by its own name
        bare = [False] * len(rows)
    if any(bare):
        notes.append(
            f"In {name}, {sum(bare):,} of the {len(rows):,} sets have a gene in place of a "
            "description, and it was taken as a member."
        )
    return [
        (row[0], _members(row[2 - each :], is_gene)) for row, each in zip(rows, bare, strict=True)
    ]


def _is_matrix(rows: Rows) -> bool:
    """Whether all but the first column are scores, or ones and zeros. Entrez ids are neither."""

    def are_scores(cells: list[str]) -> bool:
        if {cell.lower() for cell in cells} <= {"0", "1", "true", "false"}:
            return True
        numbers = all(looks_numeric(cell) and not _WEIGHTED.fullmatch(cell) for cell in cells)
        return numbers and not all(map(str.isdecimal, cells))

    columns = [list(filter(None, each)) for each in _columns(rows[1:_SAMPLED])[1:_SAMPLED]]
    return any(columns) and all(map(are_scores, columns))


def _one_list(words: list[str], is_gene: IsGene, name: str) -> list[str]:
    """The genes of a file with one a line, less any header."""
    spaced = [word for word in words if " " in word and not is_gene(word)]
    if 2 * len(spaced) > len(words):
        raise InputError(f"{name} has no tabs, and lines such as {spaced[0][:60]!r}. {_FORMATS}")
    titled = len(words) > 1 and _is_titled(words[0], _GENE_TITLE) and not is_gene(words[0])
    return words[titled:]


def sets_in_rows(rows: Rows, is_gene: IsGene, name: str, notes: list[str]) -> NamedLists:
    """Each set's name and genes. ``name`` is that of the file, and of its set if it has but one."""
    unpacked = PurePath(re.sub(r"\.(gz|bz2|xz)$", "", name))
    ending, filled = unpacked.suffix.lower(), [list(filter(None, row)) for row in rows]
    if all(len(row) < 2 for row in filled) or (ending == ".grp" and _is_matrix(rows)):
        words = [row[0] for row in filled if row]
        if words and ending == ".gmx":
            return _without_descriptions([words], is_gene, name, notes)
        return [(unpacked.stem, _one_list(words, is_gene, name))]
    if len(filled[0]) == 1 and len(filled) > 2 and min(map(len, filled[1:3])) > 1:
        notes.append(f"In {name}, the first line was skipped as a title: {filled[0][0][:60]!r}.")
        rows = rows[1:]
    margin = min(next(n for n, cell in enumerate(row) if cell) for row in rows if any(row))
    rows = [row[margin:] for row in rows if any(row)]
    if _is_matrix(rows):
        raise InputError(f"{name} has columns of numbers, which say of no set. {_FORMATS}")
    if (sets := _long_table(rows, is_gene, name, notes)) is not None:
        return sets
    if _is_by_column(rows, is_gene, ending):
        rows = [column for column in _columns(rows) if any(column)]
    for row in rows:
        if not row[0]:
            raise InputError(
                f"In {name}, the set of {listing(filter(None, row), 3)} has no name. {_FORMATS}"
            )
    return _without_descriptions(rows, is_gene, name, notes)


def read_sets(path: Path, is_gene: IsGene, notes: list[str]) -> NamedLists:
    """``sets_in_rows`` for a text file, perhaps compressed, or a workbook."""
    return sets_in_rows(_read_rows(path, notes), is_gene, path.name, notes)
