"""Find genes by their ids or names, whatever the letter case and the version."""

import re
from collections import defaultdict
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from jaxsig.errors import InputError, listing, unknown
from jaxsig.io.tables import read_table
from jaxsig.workflow.data.experiment import Experiment, is_path

_VERSIONED = re.compile(r"(.+)\.\d+(_par_y)?")
# Two versions are one gene only for these. The worm's F25H2.1 and F25H2.2 are two.
_ACCESSION = re.compile(r"(ens[a-z]*|[nx][mrp]_|fb[a-z]{2})\d+")
_SYMBOL = re.compile(r"(.*[ _.])?(gene)?(symbols?|names?)", re.IGNORECASE)


def as_name(value: Any) -> str:
    """Text, in which an Entrez id that was read as 7157.0 is 7157, and a missing one is empty."""
    if isinstance(value, str):
        return value.strip()
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    return "" if value is None or value is pd.NA or value != value else str(value)


class Finder:
    """The rows that bear a name. An exact match comes first: the fly has both Dl and dl."""

    def __init__(self, *columns: Iterable[str]) -> None:
        self._exact, self._folded, self._stems = (defaultdict(list) for _ in range(3))  # type: ignore[var-annotated]
        for column in columns:
            for row, name in enumerate(column):
                if name:
                    self._exact[name].append(row)
                    self._folded[folded := name.casefold()].append(row)
                    if "." in name and (found := _VERSIONED.fullmatch(folded)):
                        self._stems[found[1]].append(row)

    def rows(self, name: str) -> list[int]:
        """All of them, or none."""
        folded = name.casefold()
        if rows := self._exact.get(name) or self._folded.get(folded) or self._stems.get(folded):
            return rows
        if not (found := _VERSIONED.fullmatch(folded)):
            return []
        stem = found[1]
        return self._folded.get(stem) or self._stems.get(stem, []) * bool(
            _ACCESSION.fullmatch(stem)
        )


def _names_by_id(source: Any, notes: list[str]) -> pd.Series:
    if is_path(source):
        source = read_table(Path(source), notes, as_text=True)
    if isinstance(source, Mapping | pd.Series):
        return pd.Series(source)
    if not isinstance(source, pd.DataFrame):
        raise InputError(
            "`gene_names` must be a column of the input, or a table from ids to names."
        )
    if isinstance(source.index, pd.RangeIndex) and source.shape[1] > 1:
        source = source.set_index(source.columns[0])
    if not source.shape[1]:
        raise InputError("The table of `gene_names` needs two columns: the ids, and their names.")
    named = [n for n, name in enumerate(source) if _SYMBOL.fullmatch(str(name))]
    symbols = [n for n in named if "symbol" in str(source.columns[n]).lower()]
    return source.iloc[:, [*symbols, *named, 0][0]]


def read_gene_names(source: Any, experiment: Experiment, notes: list[str]) -> np.ndarray:
    """A name for each gene, which is empty where there is none."""
    columns = {str(name): name for name in experiment.annotation}
    if isinstance(source, str) and source in columns:
        return np.array([as_name(each) for each in experiment.annotation[columns[source]]], object)
    if isinstance(source, str) and not Path(source).exists():
        raise unknown(
            "file, or column of the input, for `gene_names` called", source, list(columns)
        )
    table = _names_by_id(source, notes)
    ids, names = ([as_name(each) for each in part.tolist()] for part in (table.index, table))
    finder = Finder(ids)
    found = [next((names[r] for r in finder.rows(g) if names[r]), "") for g in experiment.genes]
    if not any(found):
        raise InputError(
            f"`gene_names` names none of the genes. Its ids are like {listing(ids[:4])}, and those "
            f"of the counts like {listing(experiment.genes[:4])}."
        )
    return np.array(found, object)
