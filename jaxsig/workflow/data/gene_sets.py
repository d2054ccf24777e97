"""Read sets of genes, and match their members to the experiment's."""

import itertools
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxsig.errors import InputError, listing
from jaxsig.io.gene_sets import read_gmt
from jaxsig.workflow.data.experiment import Experiment, is_path
from jaxsig.workflow.data.gene_names import Finder, as_name

# Shares of the sets' genes and of the experiment's. One of the two may be small, as for a single
# set or a small panel of genes; both are small only if the ids are of different kinds.
_TOO_FEW, _FEW = 0.1, 0.5


class GeneSets(NamedTuple):
    """The sets' names, their members as a sparse matrix (sets, all genes), and how many matched."""

    names: pd.Index
    members: Any
    listed: int
    matched: int
    gene_names: np.ndarray | None


def _named_lists(source: Any, notes: list[str]) -> list[tuple[str, list[str]]]:
    if is_path(source):
        return read_gmt(Path(source), notes)
    if not isinstance(source, Mapping | pd.Series):
        raise InputError("`gene_sets` must be a GMT file, or a mapping from names to their genes.")
    for name, genes in source.items():
        if isinstance(genes, str) or not isinstance(genes, Iterable):
            raise InputError(f"The set {str(name)!r} must be a list of genes, not {genes!r}.")
    return [(str(name), list(map(as_name, genes))) for name, genes in source.items()]


def _distinct(names: list[str], notes: list[str]) -> pd.Index:
    given, seen = pd.Index(names, dtype=object), dict.fromkeys(names, 0)
    if not given.is_unique:
        repeated = listing(given[given.duplicated()].unique())
        notes.append(f"Some sets share a name, and the later ones were numbered: {repeated}.")
    for place, name in enumerate(names):
        while seen[names[place]]:
            names[place] = f"{name} ({seen[name] + 1})"
            seen[name] += 1
            seen.setdefault(names[place], 0)
        seen[names[place]] += 1
    return pd.Index(names, name="set")


def read_gene_sets(
    source: Any, experiment: Experiment, gene_names: np.ndarray | None, notes: list[str]
) -> GeneSets:
    """Members are looked for among the ids, and among ``gene_names``."""
    from scipy import sparse

    sets = _named_lists(source, notes)
    everything = np.array(list(itertools.chain.from_iterable(genes for _, genes in sets)), object)
    codes, listed = pd.factorize(everything)
    if not len(listed):
        raise InputError("`gene_sets` holds no genes.")
    finder = Finder(experiment.genes.tolist(), [] if gene_names is None else gene_names)
    rows = [finder.rows(name) for name in listed]

    def incidence(columns: Any, sizes: list[int], width: int) -> Any:
        parts = np.ones(len(columns), np.float32), columns, np.cumsum([0, *sizes])
        return sparse.csr_array(parts, (len(sizes), width))

    found = np.fromiter(itertools.chain.from_iterable(rows), int)
    members = incidence(codes, [len(genes) for _, genes in sets], len(listed))
    members = (members @ incidence(found, list(map(len, rows)), len(experiment.genes))).sign()
    matched = sum(map(bool, rows))
    share = max(matched / len(listed), len(np.unique(found)) / len(experiment.genes))
    if share < _FEW:
        own = experiment.genes if gene_names is None else gene_names[gene_names != ""]
        missing = [name for name, each in zip(listed, rows, strict=True) if not each]
        problem = (
            f"Only {matched:,} of the {len(listed):,} genes in `gene_sets` were found. The sets "
            f"have names like {listing(missing[:4])}, and the experiment like {listing(own[:4])}. "
            "If those are different kinds of id, give `gene_names`."
        )
        if share < _TOO_FEW:
            raise InputError(problem)
        notes.append(problem)
    names = _distinct([name for name, _ in sets], notes)
    return GeneSets(names, members, len(listed), matched, gene_names)
