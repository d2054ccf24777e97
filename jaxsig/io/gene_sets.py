"""GMT files: a set a line, with its name, a description and then its genes, between tabs."""

import csv
from pathlib import Path

from jaxsig.errors import InputError
from jaxsig.io.text import decode, read_bytes


def read_gmt(path: Path, notes: list[str]) -> list[tuple[str, list[str]]]:
    """Each set's name and genes. Empty cells, as a spreadsheet leaves them, are skipped."""
    sets = []
    for number, line in enumerate(decode(read_bytes(path), path, notes).split("\n"), 1):
        if not line.strip():
            continue
        quoted = line.startswith('"') or '\t"' in line
        name, *rest = next(csv.reader([line], delimiter="\t")) if quoted else line.split("\t")
        if not name.strip() or not rest:
            raise InputError(
                f"{path} is not a GMT file: line {number} needs a name, a description and genes, "
                f"with tabs between them, but is {line[:60]!r}."
            )
        sets.append((name.strip(), list(filter(None, map(str.strip, rest[1:])))))
    return sets
