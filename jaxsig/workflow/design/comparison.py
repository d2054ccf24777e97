"""From what the user wants to test to a contrast matrix, and its meaning in words."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxsig.errors import InputError, listing, unknown
from jaxsig.workflow.design import interactions
from jaxsig.workflow.design.formula import Design
from jaxsig.workflow.design.levels import (
    Setting,
    find_levels,
    is_factor,
    levels_of,
    match_level,
    read_at,
)
from jaxsig.workflow.design.r_spelling import in_python
from jaxsig.workflow.design.rows import Change, change_between
from jaxsig.workflow.design.terms import term_key


class Comparison(NamedTuple):
    """A contrast (d, k) and, for each of its rows, a name and when it is positive."""

    contrast: np.ndarray
    rows: list[str]
    positive_where: list[str]
    description: str
    factor: str | None = None  # if the rows compare the levels of one factor


def _averaged(change: Change, name: str, notes: list[str]) -> np.ndarray:
    """The contrast (d, k), with a note if the samples' own changes differ."""
    if change.spread.max() > 1e-9 * np.abs(change.mean).max():
        notes.append(
            f"{name!r} is part of an interaction, so its effect is averaged over the samples. "
            "Use `at` for its effect within one level."
        )
    return change.mean


def _within(at: Setting) -> str:
    values = (f"{value:g}" if isinstance(value, float) else value for value in at.values())
    return "".join(f", at {name} {value}" for name, value in zip(at, values, strict=True))


def _side(levels: list[Any]) -> str:
    *first, last = map(str, levels)
    return f"the mean of {', '.join(first)} and {last}" if first else last


def _of_levels(design: Design, test: Any, at: Setting, notes: list[str]) -> Comparison:
    factor, *wanted = test
    levels, reference = (find_levels(design, factor, side) for side in wanted)
    if shared := [level for level in levels if level in reference]:
        raise InputError(
            f"The test compares {shared[0]!r} with itself. Put each level on one side only; "
            f"{factor!r} has {listing(levels_of(design, factor), 30)}."
        )
    if not is_factor(design, factor) and len(levels_of(design, factor)) > 2:
        notes.append(
            f"{factor!r} is a number in the design, so this comparison is read off a fit "
            f"through all its values. To compare just these, write C({factor})."
        )
    at = read_at(design, at, [factor])
    settings: list[Setting] = [{**at, factor: level} for level in [*levels, *reference]]
    sizes = len(levels), len(reference)
    change = change_between(design, settings, np.repeat([np.divide([1, -1], sizes)], sizes, axis=1))
    row = f"{_side(levels)} vs {_side(reference)}"
    if not change.mean.any():
        raise InputError(f"The design does not tell {factor} {row} apart{_within(at)}.")
    words = f"the gene is higher in {_side(levels)} than in {_side(reference)}{_within(at)}"
    contrast = _averaged(change, factor, notes)
    return Comparison(contrast, [row], [words], f"{factor}: {row}{_within(at)}", factor)


def _of_factor(design: Design, factor: str, at: Setting, notes: list[str]) -> Comparison:
    first, *others = levels = levels_of(design, factor)
    if not others:
        raise InputError(f"Every sample has {factor} {first!r}, so there is nothing to test.")
    against_first = np.c_[-np.ones(len(others)), np.eye(len(others))]
    change = change_between(design, [{**at, factor: level} for level in levels], against_first)
    names = [f"{level} vs {first}" for level in others]
    words = names[0] if len(names) == 1 else f"any difference among {listing(levels)}"
    return Comparison(
        _averaged(change, factor, notes),
        names,
        [f"the gene is higher in {level} than in {first}{_within(at)}" for level in others],
        f"{factor}: {words}{_within(at)}",
        factor,
    )


def _of_slope(design: Design, name: str, at: Setting, notes: list[str]) -> Comparison:
    """The slope's own column, and those of the interactions that it is part of."""
    terms = design.terms
    own = terms[name].columns
    within = [c for text in terms if term_key(text) > {name} for c in terms[text].columns]
    change = Change._make(np.zeros((2, 1, len(design.columns))))
    change.mean[:, own] = 1
    if within:
        start = design.data[name].min()
        ends: list[Setting] = [{**at, name: start + step} for step in (0, 1)]
        for part, rise in zip(
            change, change_between(design, ends, np.array([[-1, 1]])), strict=True
        ):
            part[:, within] = rise[:, within]
    words = f"the gene rises with {name}{_within(at)}; it is the change for one unit"
    return Comparison(_averaged(change, name, notes), [name], [words], name + _within(at))


def _of_columns(design: Design, text: str, at: Setting, notes: list[str]) -> Comparison:
    """An interaction or a transformed variable: the term's own columns."""
    terms = design.terms
    columns = terms[text].columns
    names = [design.columns[column] for column in columns]
    contrast = np.eye(len(design.columns))[columns]
    steps = interactions.read_columns(design, terms[text].variables, columns)
    if at:
        if steps is None:
            raise InputError(f"`at` needs plain factors and slopes, and cannot serve {text!r}.")
        changes = [interactions.difference_at(design, each, at) for each in steps]
        contrast = _averaged(Change._make(np.concatenate(changes, axis=1)), text, notes)
    elif any(term_key(other) > term_key(text) for other in terms):
        notes.append(
            f"{text!r} is part of a higher interaction, and is tested at the reference levels "
            "of its other factors."
        )
    if steps is None:
        return Comparison(contrast, names, [_above_zero(name) for name in names], text)
    words = [interactions.positive_where(each) + _within(at) for each in steps]
    levels = f": {' × '.join(map(str, steps[0]))}" if len(steps) == 1 else ""
    return Comparison(contrast, names, words, text + levels + _within(at))


def _above_zero(column: str) -> str:
    return f"the coefficient of {column} is above zero"


def _match_term(design: Design, name: str) -> str | None:
    name = in_python(name) if name not in design.terms else name
    return next(
        (text for text in design.terms if text == name or term_key(text) == term_key(name)), None
    )


def columns_of_term(design: Design, name: str) -> list[int]:
    """The columns of a term, or the one column of that name."""
    if (text := _match_term(design, name)) is not None:
        return design.terms[text].columns
    if name not in design.columns:
        raise unknown("term in the design", name, list(design.terms) or design.columns)
    return [design.columns.index(name)]


def _of_term(design: Design, name: str, at: Setting, notes: list[str]) -> Comparison:
    if (text := _match_term(design, name)) is None:  # such as the intercept of a one-sample design
        contrast = np.eye(len(design.columns))[columns_of_term(design, name)]
        return _of_matrix(design, contrast, at)._replace(rows=[name], description=name)
    at = read_at(design, at, design.terms[text].variables)
    variable = (
        name if name in design.data else min(term_key(text)) if len(term_key(text)) == 1 else None
    )
    if variable is not None and variable in design.data:
        if is_factor(design, variable):
            return _of_factor(design, variable, at, notes)
        if text == variable:
            return _of_slope(design, variable, at, notes)
    return _of_columns(design, text, at, notes)


def _of_terms(design: Design, names: list[str], at: Setting, notes: list[str]) -> Comparison:
    """All their rows, but for those that the earlier ones already test."""
    parts = [_of_term(design, name, at, notes) for name in names]
    if len(parts) == 1:
        return parts[0]
    kept: list[tuple[np.ndarray, str, str]] = []
    for part in parts:
        for row, name, words in zip(*part[:3], strict=True):
            if np.linalg.matrix_rank(np.array([*(each[0] for each in kept), row])) > len(kept):
                kept.append((row, f"{part.factor}: {name}" if part.factor else name, words))
    contrast, rows, positive_where = zip(*kept, strict=True)
    description = "any of " + "; ".join(part.description for part in parts)
    return Comparison(np.array(contrast), list(rows), list(positive_where), description)


def _of_matrix(design: Design, test: Any, at: Setting) -> Comparison:
    if at:
        raise InputError(
            "`at` needs a test of levels or of a term, and not of the design's columns. The terms "
            f"are: {listing(design.terms) or 'none, as the design is a matrix'}."
        )
    if isinstance(test, dict | pd.Series | pd.DataFrame):
        frame = test if isinstance(test, pd.DataFrame) else pd.Series(test).to_frame().T
        for name in frame.columns.difference(design.columns):
            raise unknown("design column", name, design.columns)
        test = frame.reindex(columns=design.columns, fill_value=0)
    try:
        contrast = np.atleast_2d(np.asarray("" if test is None else test, dtype=float))
    except (TypeError, ValueError):
        raise InputError(
            "`test` must be (factor, level, reference), the names of terms, or a contrast matrix."
        ) from None
    if contrast.ndim != 2 or contrast.shape[1] != len(design.columns):
        raise InputError(
            f"The contrast has shape {contrast.shape}, but needs one column for each of "
            f"{listing(design.columns, 30)}."
        )
    sums = [
        " ".join(f"{w:+.3g} × {name}" for w, name in zip(row, design.columns, strict=True) if w)
        for row in contrast
    ]
    words = [f"the sum of coefficients {each.removeprefix('+')} is above zero" for each in sums]
    rows = [f"contrast {number + 1}" for number in range(len(contrast))]
    return Comparison(contrast, rows, words, "the given contrast")


def build_comparison(design: Design, test: Any, at: Setting | None, notes: list[str]) -> Comparison:
    """Read ``test``: (factor, levels, reference levels), the names of terms, or a contrast."""
    test, at = [test] if isinstance(test, str) else test, at or {}
    if not (isinstance(test, tuple | list) and test and isinstance(test[0], str)):
        return _of_matrix(design, test, at)

    def is_term(word: Any) -> bool:
        return isinstance(word, str) and (word in design.columns or bool(_match_term(design, word)))

    levels = [
        word
        for word in test[1:]
        if test[0] in design.data and match_level(design, test[0], word) is not None
    ]
    if len(test) == 3 and (len(levels) == 2 or not all(map(is_term, test))):
        return _of_levels(design, test, at, notes)
    if not all(map(is_term, test)) and (levels or not all(isinstance(w, str) for w in test)):
        raise InputError(
            f"A test is a factor, a level and a reference, or the names of terms, but got "
            f"{len(test)} words. On the command line, put quotes round a name that has spaces."
        )
    return _of_terms(design, list(test), at, notes)


def each_level(design: Design, factor: str, reference: Any) -> dict[Any, tuple]:
    """A test for every other level: against the reference, or against the mean of the rest."""
    levels = levels_of(design, factor)
    base = [] if reference is None else find_levels(design, factor, reference)
    if len(levels) < 2 or len(base) == len(levels):
        raise InputError(f"No level of {factor!r} is left to test; it has {listing(levels, 30)}.")

    def against(level: Any) -> Any:
        others = base or [other for other in levels if other != level]
        return others[0] if len(others) == 1 else others

    return {level: (factor, level, against(level)) for level in levels if level not in base}
