"""Find genes by their ids or names, whatever the letter case, the punctuation and the version."""

import functools
import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Any

_VERSIONED = re.compile(r"(.+)\.\d+(_par_y)?")
# Two versions are one gene only for these. The worm's F25H2.1 and F25H2.2 are two.
ACCESSION = re.compile(r"(ens[a-z]*|[nx][mrp]_|fb[a-z]{2})\d+")


def as_name(value: Any) -> str:
    """Text, in which an Entrez id that was read as 7157.0 is 7157, and a missing one is empty."""
    if isinstance(value, str):
        return value.strip()
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    return "" if str(value) in ("None", "nan", "<NA>", "NaT") else str(value)


def are_row_numbers(names: Sequence[str]) -> bool:
    """Whether these count from 0 or from 1, as the rows of a table with no ids do."""
    first = 0 if len(names) and names[0] == "0" else 1
    return all(name == str(number) for number, name in enumerate(names, first))


def _unpunctuated(folded: str) -> str:
    """R makes HLA.A of HLA-A and X7SK of 7SK, and Seurat makes a hyphen of an underscore."""
    return re.sub(r"^x(?=\d)", "", re.sub(r"[-_ ]", ".", folded))


class Finder:
    """The rows that bear a name. An exact match comes first: the fly has both Dl and dl."""

    def __init__(self, *columns: Iterable[str], aliases: Iterable[tuple[int, str]] = ()) -> None:
        self._exact, self._folded, self._stems = (defaultdict(list) for _ in range(3))  # type: ignore[var-annotated]
        for pairs in (*map(enumerate, columns), aliases):
            for row, name in pairs:
                if name:
                    self._exact[name].append(row)
                    self._folded[folded := name.casefold()].append(row)
                    if "." in name and (found := _VERSIONED.fullmatch(folded)):
                        self._stems[found[1]].append(row)

    @functools.cached_property
    def _loose(self) -> dict[str, list[int]]:
        """Only where a single spelling is meant."""
        found: dict[str, list[int]] = {}
        for name, rows in self._folded.items():
            key = _unpunctuated(name)
            found[key] = [] if key in found else rows
        return found

    def rows(self, name: str) -> list[int]:
        """All of them, or none."""
        folded = name.casefold()
        if rows := self._exact.get(name) or self._folded.get(folded) or self._stems.get(folded):
            return rows
        if not name.isdecimal() and (loose := self._loose.get(_unpunctuated(folded))):
            return loose
        if not (found := _VERSIONED.fullmatch(folded)):
            return []
        stem = found[1]
        return self._folded.get(stem) or self._stems.get(stem, []) * bool(ACCESSION.fullmatch(stem))
