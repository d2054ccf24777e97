"""The pairs of a variable and a gene that a scan is limited to."""

import itertools
import re
from typing import Any

import numpy as np
import pandas as pd

from jaxsig.errors import InputError, listing
from jaxsig.workflow.data.gene_finder import Finder
from jaxsig.workflow.data.guides import as_text_columns

_NAMES_VARIABLES = re.compile("variable|perturb|target|guide|grna|trait|variant|snp", re.I)
_NAMES_GENES = re.compile("gene|response|phenotype|feature|symbol", re.IGNORECASE)


def _choose_columns(
    table: pd.DataFrame, variables: pd.Index, finder: Finder, notes: list[str]
) -> tuple[int, int]:
    """Targets are often named as genes are, so the titles count before the number of matches."""
    columns = [(str(title), cells.value_counts()) for title, cells in table.items()]
    of_variables = [own[own.index.isin(variables)].sum() for _, own in columns]
    of_genes = [sum(n for name, n in own.items() if finder.rows(name)) for _, own in columns]

    says_variable = [bool(_NAMES_VARIABLES.search(title)) for title, _ in columns]

    def merit(first: int, second: int) -> tuple:
        says_gene = bool(_NAMES_GENES.search(columns[second][0])) and not says_variable[second]
        found = of_variables[first], of_genes[second]
        return min(found) > 0, says_variable[first] + says_gene, sum(found), -first, -second

    places = range(len(columns))
    first, second = max(itertools.permutations(places, 2), key=lambda both: merit(*both))
    if merit(second, first)[0] and merit(first, second)[1] < 2:
        notes.append(
            f"In `pairs`, {columns[first][0]!r} was taken for the variables and "
            f"{columns[second][0]!r} for the genes. To be sure, call them 'variable' and 'gene'."
        )
    return first, second


def read_pairs(
    given: Any, variables: pd.Index, genes: pd.Index, symbols: np.ndarray | None, notes: list[str]
) -> np.ndarray:
    """The places (2, pairs) of their variables and genes, in the given order, without repeats."""
    table = as_text_columns(given, "pairs", variables, notes)
    finder = Finder(genes.tolist(), *([] if symbols is None else [symbols]))
    named = table.iloc[:, list(_choose_columns(table, variables, finder, notes))]
    named = named.set_axis(["variable", "gene"], axis=1).drop_duplicates()
    found = {name: sorted(set(finder.rows(name))) for name in named["gene"].unique()}
    rows, columns = variables.get_indexer(named["variable"]), named["gene"].map(found)
    has_gene = columns.map(len).to_numpy() > 0
    unmatched = {"variable": rows < 0, "gene": ~has_gene}
    usable = (rows >= 0) & has_gene
    lacking = "; ".join(
        f"{named[kind][lost].nunique():,} name(s) match no {kind}: "
        f"{listing(named[kind][lost].unique(), 5)}"
        for kind, lost in unmatched.items()
        if lost.any()
    )
    if not usable.any():
        raise InputError(
            f"No row of `pairs` names both a variable and a gene; {lacking}. The variables are "
            f"{listing(variables, 3)}. For the names of targets, give `targets`; for symbols, "
            "`gene_names`."
        )
    if lacking:
        notes.append(f"{np.sum(~usable):,} of the {len(named):,} `pairs` were left out; {lacking}.")
    places = pd.DataFrame({"row": rows, "gene": columns.to_numpy()})[usable].explode("gene")
    return places.drop_duplicates().to_numpy(np.int64).T
