"""The sample sheet: which counts belong to which row."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxsig.errors import InputError, listing

_NAMES_SAMPLES = re.compile("sample|name|id$|library", re.IGNORECASE)


class Match(NamedTuple):
    """The axis of the counts that holds samples, and each sheet row's name and place on it."""

    axis: int
    names: list[str]
    positions: np.ndarray


def _file_stems(label: str) -> list[str]:
    """What a sample may be called whose column is named after a file, longest first."""
    *folders, name = re.split(r"[/\\]", label)
    ends = [found.start() for found in re.finditer(r"\.|_?(Aligned|ReadsPerGene)", name)]
    return [name, *(name[:end] for end in reversed(ends)), *folders[-1:]] if ends or folders else []


def _loosely(name: str) -> str:
    """The same for names that differ in case, or as R rewrites them: 1-a becomes X1.a."""
    return re.sub(r"^x(?=\d)", "", re.sub(r"[-. ]", ".", name.casefold()))


def _locate(names: list[str], labels: Sequence[str]) -> dict[str, list[int]]:
    """The positions of the labels that stand for each name."""
    wanted = set(names)
    found: dict[str, list[int]] = {}
    for position, label in enumerate(labels):
        if label in wanted:
            found.setdefault(label, []).append(position)
    exact = set(found)
    if len(exact) < len(wanted) and len(labels) < 200 * len(names) + 2000:
        spelt = {_loosely(name): name for name in wanted}
        spelt = spelt if len(spelt) == len(wanted) else {}
        for position, label in enumerate(labels):
            stems = [] if label in exact else _file_stems(label)
            name = next((stem for stem in stems if stem in wanted), None)
            name = name or (None if label in exact else spelt.get(_loosely(label)))
            # "A.1" beside no "A" is another sample, not a file of A's.
            if name and name not in exact and not re.fullmatch(re.escape(name) + r"\.\d+", label):
                found.setdefault(name, []).append(position)
    return found


def labels_of(values: Sequence) -> list[str]:
    """Names as text, without stray spaces."""
    return [str(value).strip() for value in np.asarray(values, dtype=object).tolist()]


def _possible_names(sheet: pd.DataFrame) -> list[list[str]]:
    """The row names and columns that may name the samples, the likeliest first."""
    columns = [
        labels_of(column)
        for position, (name, column) in enumerate(sheet.items())
        if position == 0 or _NAMES_SAMPLES.search(name) or not pd.api.types.is_numeric_dtype(column)
    ]
    index = labels_of(sheet.index)
    columns = [names for names in columns if len(set(names)) > len(names) / 2 and names != index]
    counting = (list(map(str, range(first, first + len(index)))) for first in (0, 1))
    return [*columns, index] if not sheet.index.name and index in counting else [index, *columns]


def match_samples(
    sheet: pd.DataFrame, axes: dict[int, Sequence], sheet_name: str, counts_name: str
) -> Match:
    """Find the sheet's samples, by name, on one of the labelled ``axes`` of the counts."""
    candidates = _possible_names(sheet)
    best: tuple = (-1,)
    for axis, values in sorted(axes.items(), key=lambda item: abs(len(item[1]) - len(sheet))):
        # Row numbers are names only if there is one for each sample.
        if isinstance(values, pd.RangeIndex) and len(values) != len(sheet) and best[0] >= 0:
            continue
        labels = labels_of(values)
        for names in candidates:
            # A few numbers can be gene ids by chance, which must not hide a misspelt sample.
            if best[0] > 0 and len(labels) > len(sheet) and names[0].isdigit():
                continue
            found = _locate(names, labels)
            if len(found) == len(sheet):
                return _checked(Match(axis, names, np.array([])), found, labels, counts_name)
            best = max(best, (len(found), names, found, labels), key=lambda each: each[0])

    _, names, found, labels = best
    repeated = [name for name, times in Counter(names).items() if times > 1]
    if repeated and found:
        raise InputError(f"{sheet_name} lists {listing(repeated)} twice. Give each sample one row.")
    raise InputError(
        f"{sheet_name} lists samples that {counts_name} lacks: "
        f"{listing(name for name in names if name not in found)}. The counts have "
        f"{listing(labels, 12)}. Correct the names, or remove those rows from the sheet."
    )


def _checked(match: Match, found: dict[str, list[int]], labels: list[str], source: str) -> Match:
    for name, positions in found.items():
        if len(positions) > 1:
            raise InputError(
                f"Sample {name!r} appears more than once in {source}, as "
                f"{listing(labels[position] for position in positions)}. Rename or merge them."
            )
    return match._replace(positions=np.array([found[name][0] for name in match.names]))
