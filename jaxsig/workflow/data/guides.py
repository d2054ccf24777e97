"""From guide counts, or a column of labels, to who carries what: targets, negatives, controls."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from jaxsig.errors import InputError, listing, unknown
from jaxsig.io.text.tables import read_table
from jaxsig.options import ScanOptions
from jaxsig.workflow.data.experiment import is_path
from jaxsig.workflow.data.gene_finder import as_name
from jaxsig.workflow.data.variables import Variables, check_names

_MOSTLY_ZERO, _MANY_READS = 0.9, 10  # of a matrix that looks like guide counts
_TITLES_OF_TARGETS = [  # the likeliest first
    re.compile(each, re.IGNORECASE)
    for each in (
        r"((s?g(rna)?|guide)[ _.])?targets?",
        r"target[ _.](gene[ _.]?)?(name|symbol|gene|id)",
        r"genes?([ _.]?(name|symbol|id))?|symbol",
    )
]


def as_text_columns(
    given: Any, keyword: str, variables: pd.Index, notes: list[str]
) -> pd.DataFrame:
    """A small table as text, with any row names as a column. A header may be its first row."""
    table = (
        read_table(Path(given), notes, as_text=True, by_column=True) if is_path(given) else given
    )
    if isinstance(table, Mapping) and not any(map(pd.api.types.is_list_like, table.values())):
        table = pd.Series(table)
    try:
        frame = pd.DataFrame(table)
    except (ValueError, TypeError):
        frame = pd.DataFrame()
    numbered = frame.index.name is None and frame.index.dtype.kind == "i" and frame.shape[1] > 1
    frame = frame.reset_index(drop=numbered, allow_duplicates=True).rename(columns=str)
    if is_path(given) and frame.columns.isin(variables).any():
        frame = pd.DataFrame([list(frame.columns), *frame.to_numpy()]).rename(columns=str)
    if frame.shape[1] < 2 or not len(frame):
        raise InputError(f"`{keyword}` needs a table of two columns, with a header and some rows.")
    return frame.astype(object).map(as_name)


def _with_values(names: Any, values: Any) -> Variables:
    values = sparse.csc_array(values, dtype=float)
    values.eliminate_zeros()
    check_names(names := pd.Index(names))
    return Variables(names, values, [()] * len(names))


def _each_level(variables: Variables) -> Variables:
    """A factor becomes a variable for each level. A sample with no level has no value."""
    if not any(variables.levels):
        return variables
    names: list[str] = []
    columns, labelled = [], np.ones(variables.values.shape[0], bool)
    for place, (name, levels) in enumerate(zip(variables.names, variables.levels, strict=True)):
        column = variables.values[:, [place]]
        if levels:
            codes = column.toarray()[:, 0]
            rows, labelled = np.flatnonzero(~np.isnan(codes)), labelled & ~np.isnan(codes)
            entries = np.ones(len(rows)), (rows, codes[rows].astype(int))
            column = sparse.csc_array(entries, (len(codes), len(levels)))
        names += levels or [name]
        columns.append(column)
    each = _with_values(names, sparse.hstack(columns))
    return each if labelled.all() else each._replace(controls=labelled)


def _assigned(variables: Variables, threshold: float) -> Variables:
    if factors := [n for n, own in zip(variables.names, variables.levels, strict=True) if own]:
        raise InputError(f"`threshold` applies to counts, and {listing(factors)} hold words.")
    values = variables.values.copy()
    values.data = np.where(np.isnan(values.data), np.nan, values.data >= threshold)
    return _with_values(variables.names, values)


def _note_counts(variables: Variables, notes: list[str]) -> None:
    data, cells = variables.values.data, np.prod(variables.values.shape, dtype=float)
    rare = 0 < len(data) < (1 - _MOSTLY_ZERO) * cells and not any(variables.levels)
    if rare and data.max() >= _MANY_READS and np.all(data % 1 == 0):
        notes.append(
            "The variables look like guide counts, and were tested as numbers. To say from how "
            "many reads a cell carries a guide, give a `threshold`."
        )


def _guides_by_target(given: Any, names: pd.Index) -> bool:
    """Whether this maps each target to a list of its guides."""
    lists = isinstance(given, Mapping) and all(map(pd.api.types.is_list_like, given.values()))
    return lists and all(names.isin(list(map(as_name, own))).any() for own in given.values())


def _column_of_targets(titles: pd.Index, guides: int) -> int:
    others = [place for place in range(len(titles)) if place != guides]
    for pattern in _TITLES_OF_TARGETS:
        if len(others) > 1 and (named := [at for at in others if pattern.fullmatch(titles[at])]):
            return named[0]
    if len(others) > 1:
        raise InputError(
            f"Any of {listing(titles[others])} could be the `targets`. Call that column 'target'."
        )
    return others[0]


def _targets_of(names: pd.Index, given: Any, notes: list[str]) -> pd.Series:
    """Each variable's target. One that has none is its own."""
    if _guides_by_target(given, names):
        given = [(guide, target) for target, own in given.items() for guide in own]
    table = as_text_columns(given, "targets", names, notes)
    found = [each[each.isin(names)].nunique() for _, each in table.items()]
    if not max(found):
        raise InputError(
            f"No column of `targets` names the variables, such as {listing(names, 3)}."
        )
    guides = int(np.argmax(found))
    column = _column_of_targets(table.columns, guides)
    rows = table.iloc[:, [guides, column]].set_axis(["guide", "target"], axis=1).drop_duplicates()
    rows = rows[rows["guide"].isin(names) & (rows["target"] != "")].set_index("guide")["target"]
    if len(twice := rows.index[rows.index.duplicated()]):
        raise InputError(f"`targets` gives {listing(twice)} more than one target. Choose one.")
    if len(lacking := names.difference(rows.index)):
        notes.append(
            f"{len(lacking):,} of the guides have no target in `targets`, and were tested by "
            f"themselves: {listing(lacking)}."
        )
    return rows.reindex(names).fillna(names.to_series())


def _named(wanted: list[str], targets: pd.Series, kind: str) -> np.ndarray:
    """Which guides have one of these names, or such a target."""
    real = dict.fromkeys([*targets, *targets.index])
    for name in wanted:
        if name not in real:
            raise unknown(kind, name, list(real))
    return targets.index.isin(wanted) | targets.isin(wanted).to_numpy()


def _joined(variables: Variables, names: pd.Series, kept: np.ndarray) -> Variables:
    """A sample carries a target if it carries any of its guides."""
    codes, labels = pd.factorize(names[kept])
    shape = len(names), len(labels)
    members = sparse.csc_array((np.ones(len(codes)), (np.flatnonzero(kept), codes)), shape)
    carried, absent = variables.values.copy(), variables.values.copy()
    carried.data, absent.data = 1.0 * (carried.data == 1), 1.0 * np.isnan(absent.data)
    values = sparse.csc_array(2.0 * (carried @ members > 0) + 1.0 * (absent @ members > 0))
    values.data = np.where(values.data >= 2, 1, np.nan)
    return _with_values(labels, values)._replace(controls=variables.controls)


def assign(
    variables: Variables, options: ScanOptions, notes: list[str]
) -> tuple[Variables, np.ndarray]:
    """The variables to test, and which of them are negative controls.

    Negative guides are never joined, as the check needs many. Those that are also controls are
    each compared with the other controls.
    """
    if options.threshold is None:
        _note_counts(variables, notes)
    else:
        variables = _assigned(variables, options.threshold)
    if options.targets is None and options.control is None:
        return variables, _named(options.negatives, variables.names.to_series(), "variable")

    variables = _each_level(variables)
    if len(numbers := variables.names[~variables.binary]):
        raise InputError(
            f"`targets` and `control` need variables that are true or false, and "
            f"{listing(numbers)} are numbers. For guide counts, give a `threshold`; "
            "labels must be words or a Categorical."
        )
    targets = variables.names.to_series()
    if options.targets is not None:
        targets = _targets_of(variables.names, options.targets, notes)
    negative = _named(options.negatives, targets, "variable")
    control = _named(options.controls, targets, "control")
    if (control & ~negative).all():
        raise InputError("All the variables are controls, which leaves none to test.")
    joined = _joined(variables, targets.mask(negative, variables.names), negative | ~control)
    if control.any():
        carried = variables.values == 1
        controls = (carried @ (1.0 * control) > 0) & (carried @ (1.0 * ~control) == 0)
        if controls.sum() < 2:
            raise InputError(
                f"{controls.sum()} samples carry {listing(options.controls)} and nothing else. "
                "Where cells carry several guides, leave out `control`: each guide's cells are "
                "then compared with all the others."
            )
        joined = joined._replace(controls=controls)
    return joined, joined.names.isin(variables.names[negative])
