"""From what the user wants to test to a contrast matrix."""

import re
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxsig.errors import InputError, listing, unknown
from jaxsig.workflow.design.formula import Design

_AVERAGED = "{!r} is part of an interaction, so its effect is averaged over the samples."


class Comparison(NamedTuple):
    """A contrast (d, k), a name for each of its rows, and the whole in words."""

    contrast: np.ndarray
    rows: list[str]
    description: str
    factor: str | None = None  # if the rows compare the levels of one factor


def _column(design: Design, name: str) -> pd.Series:
    if name not in design.data:
        raise unknown("column in the design", name, list(design.data))
    return design.data[name]


def _levels(column: pd.Series) -> list[Any]:
    return sorted(column.unique().tolist())


def _level(column: pd.Series, wanted: Any) -> Any:
    levels = _levels(column)
    for level in levels:
        if str(level) == str(wanted):
            return level
    if pd.api.types.is_numeric_dtype(column):
        number = pd.to_numeric(str(wanted), errors="coerce")
        if number in levels:
            return levels[levels.index(number)]
    raise unknown(f"level of {column.name!r} named", wanted, [str(level) for level in levels])


def _differences(design: Design, factor: str, levels: list[Any], notes: list[str]) -> np.ndarray:
    """Each level against the first: how the mean design row changes if all samples switch.

    This reads no column name, so it holds for any coding and any names.
    """
    size = len(design.data)
    stacked = design.data.iloc[np.tile(np.arange(size), len(levels))].reset_index(drop=True)
    stacked[factor] = pd.Series(np.repeat(levels, size)).astype(design.data[factor].dtype)
    rows = np.asarray(design.spec.get_model_matrix(stacked, context={}), dtype=float)
    rows = rows.reshape(len(levels), size, -1)
    changes = rows[1:] - rows[0]
    if np.ptp(changes, axis=1).max() > 1e-9 * np.abs(changes).max():
        notes.append(_AVERAGED.format(factor))
    return changes.mean(axis=1)


def _term_key(text: str) -> frozenset[str]:
    return frozenset(
        re.sub(r"^C\((`.*`|[^,]*).*\)$", r"\1", part.strip()).strip("`") for part in text.split(":")
    )


def _of_term(design: Design, name: str, notes: list[str]) -> Comparison:
    terms = {str(term): list(columns) for term, columns in design.spec.term_indices.items()}
    terms.pop("1", None)
    matches = [text for text in terms if text == name or _term_key(text) == _term_key(name)]
    if not matches:
        if name in design.columns:  # such as the intercept of a one-sample design
            contrast = np.eye(len(design.columns))[[design.columns.index(name)]]
            return Comparison(contrast, [name], name)
        raise unknown("term in the design", name, list(terms) or design.columns)
    term, key = matches[0], _term_key(matches[0])
    variable = name if name in design.data else next(iter(key)) if len(key) == 1 else None
    if variable in design.data and (
        design.data[variable].dtype == "category" or term.startswith("C(")
    ):
        assert variable is not None
        first, *others = levels = _levels(design.data[variable])
        if not others:
            raise InputError(f"Every sample has {variable} {first!r}, so there is nothing to test.")
        rows = [f"{level} vs {first}" for level in others]
        words = rows[0] if len(rows) == 1 else f"any difference among {listing(levels)}"
        contrast = _differences(design, variable, levels, notes)
        return Comparison(contrast, rows, f"{variable}: {words}", variable)
    columns = terms[term]
    contrast = np.eye(len(design.columns))[columns]
    within = [column for text in terms if _term_key(text) > key for column in terms[text]]
    if within and variable in design.data and term == variable:
        shifted = design.data.assign(**{term: design.data[term] + 1})
        change = np.asarray(design.spec.get_model_matrix(shifted, context={})) - design.matrix
        contrast[0, within] = change.mean(axis=0)[within]
        notes.append(_AVERAGED.format(term))
    elif within:
        notes.append(
            f"{term!r} is part of a higher interaction, and is tested at the reference levels "
            "of its other factors."
        )
    return Comparison(contrast, [design.columns[column] for column in columns], term)


def _of_matrix(design: Design, test: Any) -> Comparison:
    if isinstance(test, dict | pd.Series | pd.DataFrame):
        frame = test if isinstance(test, pd.DataFrame) else pd.Series(test).to_frame().T
        for name in frame.columns.difference(design.columns):
            raise unknown("design column", name, design.columns)
        test = frame.reindex(columns=design.columns, fill_value=0)
    try:
        contrast = np.atleast_2d(np.asarray("" if test is None else test, dtype=float))
    except (TypeError, ValueError):
        raise InputError(
            "`test` must be (factor, level, reference), the name of a term, or a contrast matrix."
        ) from None
    if contrast.ndim != 2 or contrast.shape[1] != len(design.columns):
        raise InputError(
            f"The contrast has shape {contrast.shape}, but needs one column for each of "
            f"{listing(design.columns, 30)}."
        )
    rows = [f"contrast {number + 1}" for number in range(len(contrast))]
    return Comparison(contrast, rows, "the given contrast")


def build_comparison(design: Design, test: Any, notes: list[str]) -> Comparison:
    """Read ``test``: (factor, level, reference), the name of a term, or a contrast matrix."""
    words = isinstance(test, tuple | list) and len(test) > 0 and isinstance(test[0], str)
    if isinstance(test, str) or (words and len(test) == 1):
        comparison = _of_term(design, test if isinstance(test, str) else test[0], notes)
    elif words and len(test) == 3:
        column = _column(design, test[0])
        level, reference = _level(column, test[1]), _level(column, test[2])
        if level == reference:
            raise InputError(f"The test compares {level!r} with itself. Name two levels.")
        contrast = _differences(design, test[0], [reference, level], notes)
        row = f"{level} vs {reference}"
        comparison = Comparison(contrast, [row], f"{test[0]}: {row}", test[0])
    else:
        comparison = _of_matrix(design, test)
    return comparison
