"""Read sets of genes, and match their members to the experiment's."""

import functools
import itertools
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxsig.errors import InputError, listing
from jaxsig.io.sets.cells import IsGene, NamedLists, members_in
from jaxsig.io.sets.layouts import read_sets, sets_in_rows
from jaxsig.workflow.data.experiment import Experiment, is_path
from jaxsig.workflow.data.gene_finder import Finder, are_row_numbers, as_name
from jaxsig.workflow.data.gene_names import GeneNames

# Shares of the sets' genes and of the experiment's. One of the two may be small, as for a single
# set or a small panel of genes; both are small only if the ids are of different kinds.
_TOO_FEW, _FEW = 0.1, 0.5
MAX_SETS = 100_000  # about three times all of MSigDB


class GeneSets(NamedTuple):
    """The sets' names, their members as a sparse matrix (sets, all genes), and how many matched."""

    names: pd.Index
    members: Any
    listed: int
    matched: int
    gene_names: np.ndarray | None


def _as_cell(value: Any) -> str:
    several = isinstance(value, list | tuple | set | np.ndarray)
    return ";".join(map(as_name, value)) if several else as_name(value)


def _named_lists(source: Any, is_gene: IsGene, notes: list[str]) -> NamedLists:
    if is_path(source):
        return read_sets(Path(source), is_gene, notes)
    if isinstance(source, list | tuple) and source and all(map(is_path, source)):
        return [
            each for path in dict.fromkeys(source) for each in _named_lists(path, is_gene, notes)
        ]
    if isinstance(source, pd.Series) and len(source) > 1 and all(map(np.isscalar, source)):
        source = source.reset_index()
    if isinstance(source, pd.DataFrame):
        table = source if source.index.dtype.kind == "i" else source.reset_index()
        rows = [list(map(_as_cell, row)) for row in (table.columns, *table.to_numpy(object))]
        return sets_in_rows(rows, is_gene, "`gene_sets`", notes)
    if not isinstance(source, Mapping | pd.Series):
        raise InputError(
            "`gene_sets` must be files, a table of terms and genes, or a mapping from names to "
            "their genes."
        )
    for name, genes in source.items():
        if isinstance(genes, str) or not isinstance(genes, Iterable):
            raise InputError(f"The set {str(name)!r} must be a list of genes, not {genes!r}.")
    lists = ((str(name), list(map(as_name, genes))) for name, genes in source.items())
    return [(name, members_in(genes, is_gene)) for name, genes in lists]


def _finders(genes: list[str], names: GeneNames | None) -> list[Finder]:
    """By the ids and the names; and then with each further column of the table of names."""
    if names is None:
        return [Finder(genes)]

    def numeric(words: Iterable[str]) -> bool:
        digits = [word.isdecimal() for word in words if word]
        return 2 * sum(digits) > len(digits)

    columns = names.aliases or (list(enumerate(names.shown)),)
    numbered = numeric(genes) and max(int(g) for g in genes if g.isdecimal()) <= 3 * len(genes)
    # Beside true numeric ids, the numbers of the rows would find other genes.
    rival = numbered and any(numeric(name for _, name in column) for column in columns)
    return [Finder([] if rival else genes, aliases=column) for column in columns]


def _check_not_row_numbers(
    source: Any, listed: np.ndarray, rows: list[list[int]], genes: list[str], notes: list[str]
) -> None:
    """Where the genes have no ids, a number finds a row. It may have meant an Entrez id."""
    numbers = [(name, each) for name, each in zip(listed, rows, strict=True) if name.isdecimal()]
    if not are_row_numbers(genes) or not any(each and genes[each[0]] == n for n, each in numbers):
        return
    if any(each and genes[each[0]] != name for name, each in numbers):  # names found them
        return
    beyond = [name for name, each in numbers if not each]
    if len(beyond) > _TOO_FEW * len(numbers) or max(map(int, beyond), default=0) > 2 * len(genes):
        raise InputError(
            f"The genes have row numbers for ids, and `gene_sets` has numbers beyond them, such as "
            f"{listing(beyond, 3)}. If those are Entrez ids, give the genes theirs by `gene_names`."
        )
    meant = isinstance(source, Mapping) and not any(
        isinstance(gene, str) for each in source.values() for gene in itertools.islice(each, 1)
    )
    if beyond or not meant:
        notes.append(
            "The genes have row numbers for ids, so the members of `gene_sets` were taken as "
            "positions. If they are Entrez ids, give the genes theirs by `gene_names`."
        )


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
    source: Any, experiment: Experiment, names: GeneNames | None, notes: list[str]
) -> GeneSets:
    """Members are looked for among the ids, and among ``gene_names``."""
    from scipy import sparse

    genes, gene_names = experiment.genes.tolist(), None if names is None else names.shown
    finders = _finders(genes, names)
    is_gene = functools.cache(lambda word: any(finder.rows(word) for finder in finders))
    sets = _named_lists(source, is_gene, notes)
    if len(sets) > MAX_SETS:
        raise InputError(
            f"`gene_sets` holds {len(sets):,} sets, and the limit is {MAX_SETS:,}. Test one "
            "collection at a time."
        )
    everything = np.array(list(itertools.chain.from_iterable(each for _, each in sets)), object)
    codes, listed = pd.factorize(everything)
    if not len(listed):
        raise InputError("`gene_sets` holds no genes.")
    # Each member goes to the first kind of id that knows it, the kind that knows most coming first.
    kinds = sorted(([f.rows(n) for n in listed] for f in finders), key=lambda k: -sum(map(bool, k)))
    rows: list[list[int]] = [next(filter(None, each), []) for each in zip(*kinds, strict=True)]
    _check_not_row_numbers(source, listed, rows, genes, notes)

    def incidence(columns: Any, sizes: list[int], width: int) -> Any:
        parts = np.ones(len(columns), np.float32), columns, np.cumsum([0, *sizes])
        return sparse.csr_array(parts, (len(sizes), width))

    found = np.fromiter(itertools.chain.from_iterable(rows), int)
    members = incidence(codes, [len(each) for _, each in sets], len(listed))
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
        notes.append(f"{problem} If the counts just lack those genes, the sets go without them.")
    titles = _distinct([name for name, _ in sets], notes)
    return GeneSets(titles, members, len(listed), matched, gene_names)
