"""Levels of the design's variables, and the values that a question sets them to."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

import pandas as pd

from jaxsig.errors import InputError, listing, unknown
from jaxsig.workflow.design.formula import Design

Setting = Mapping[str, Any]  # a value for some of the variables


def column_of(design: Design, name: str) -> pd.Series:
    """A variable of the design."""
    if design.spec is None:
        raise InputError(
            f"A design that is given as a matrix has no factor {name!r}. Test its columns, by "
            f"name or by a contrast: {listing(design.columns, 30)}."
        )
    if name not in design.data:
        raise unknown("column in the design", name, list(design.data))
    return design.data[name]


def levels_of(design: Design, name: str) -> list[Any]:
    """The values that a variable takes. A factor's reference comes first."""
    return design.levels.get(name) or sorted(column_of(design, name).unique().tolist())


def _matcher(design: Design, name: str) -> Callable[[Any], Any]:
    levels = levels_of(design, name)
    known: dict[Any, Any] = {str(level): level for level in reversed(levels)}
    if not pd.api.types.is_numeric_dtype(design.data[name]):
        return lambda wanted: known.get(str(wanted))
    known |= {level: level for level in levels}
    return lambda word: known.get(str(word), known.get(pd.to_numeric(str(word), errors="coerce")))


def match_level(design: Design, name: str, wanted: Any) -> Any:
    """The level that the user means, or None."""
    return _matcher(design, name)(wanted)


def find_levels(design: Design, name: str, wanted: Any) -> list[Any]:
    """One level or several: a list, or on the command line words joined by commas."""
    match = _matcher(design, name)
    if isinstance(wanted, Iterable) and not isinstance(wanted, str):
        words = list(wanted)
    else:
        words = [wanted] if match(wanted) is not None else str(wanted).split(",")
    found = list(map(match, words))
    if None in found or not found:
        missing = words[found.index(None)] if found else ""
        raise unknown(f"level of {name!r} named", missing, list(map(str, levels_of(design, name))))
    return list(dict.fromkeys(found))


def is_factor(design: Design, name: str) -> bool:
    """Whether a variable has levels, and not a slope."""
    return name in design.levels


def _value(design: Design, name: str, wanted: Any) -> Any:
    if is_factor(design, name):
        level, *others = find_levels(design, name, wanted)
        if others:
            raise InputError(
                f"`at` takes one level of {name!r}, among {listing([level, *others])}."
            )
        return level
    number = float(pd.to_numeric(str(wanted), errors="coerce"))
    low, high = design.data[name].min(), design.data[name].max()
    if not low <= number <= high:
        raise InputError(
            f"`at` cannot be {wanted!r} for {name!r}, whose values run from {low:g} to {high:g}."
        )
    return number


def read_at(design: Design, at: Setting, tested: list[str]) -> dict[str, Any]:
    """Check that the design lets the effect of the ``tested`` variables depend on ``at``."""
    if not at:
        return {}
    terms = (term.variables for term in design.terms.values())
    partners = {name for names in terms if {*tested} <= {*names} for name in names} - {*tested}
    for name in at:
        column_of(design, name)
        if name not in partners:
            advice = f"With no interaction, the design gives one answer for every {name}."
            advice = "That is what is tested." if name in tested else advice
            raise InputError(
                f"`at` cannot name {name!r}. {advice} What {':'.join(tested)} interacts with: "
                f"{listing(sorted(partners)) or 'nothing'}."
            )
    return {name: _value(design, name, wanted) for name, wanted in at.items()}
