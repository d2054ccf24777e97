"""What the terms of an evaluated formula are made of."""

import re
from collections.abc import Iterable
from typing import Any

import pandas as pd

from jaxsig.workflow.design.aliasing import Term
from jaxsig.workflow.design.r_spelling import label_of, variables

# A variable that is made a factor as it stands, perhaps with its levels in another order.
_AS_FACTOR = r"(?:(?:C_?|factor_?|relevel_?)\(\s*)+(?:x\s*=\s*)?(`[^`]*`|[^,()]*?)\s*[,)].*"


def _named_in(expression: str, columns: Iterable[str]) -> list[str]:
    if expression in columns:
        return [expression]
    named = variables(expression, list(columns))
    return [name for name in columns if name in named]


def _plain_variable(expression: str) -> str:
    expression = re.sub(r"""Q\(['"]([^'"]*)['"]\)""", r"`\1`", expression)
    found = re.fullmatch(_AS_FACTOR, expression)
    return (found[1] if found else expression).strip("`")


def factor_levels(spec: Any, data: pd.DataFrame) -> dict[str, list[Any]]:
    """The values of each variable that serves as a factor, with its reference first."""
    found = {name: list(data[name].cat.categories) for name in data.select_dtypes("category")}
    for factor, state in spec.factor_contrasts.items():
        if (name := factor.expr if factor.expr in data else _plain_variable(factor.expr)) in data:
            spelt = {
                text: v for v in data[name].unique().tolist() for text in (str(v), label_of(v))
            }
            levels = [spelt[str(level)] for level in state.levels if str(level) in spelt]
            base = spelt.get(str(getattr(state.contrasts, "base", None)))
            found[name] = sorted(levels, key=lambda level: level != base)
    return found


def describe_terms(spec: Any, data: pd.DataFrame, factors: Iterable[str]) -> dict[str, Term]:
    """By their text, without the intercept."""
    terms = {}
    for term in spec.terms:
        names = [name for factor in term.factors for name in _named_in(factor.expr, data)]
        names = list(dict.fromkeys(names))
        if str(term) != "1":
            among = [name for name in names if name in factors]
            terms[str(term)] = Term(names, among, list(spec.term_indices[term]))
    return terms


def term_key(text: str) -> frozenset[str]:
    """The same for a term whatever the order of its parts, and with or without C() or factor()."""
    parts = (_plain_variable(part.strip()) for part in text.split(":"))
    return frozenset(
        part.replace(" ", "") if re.match(r"[\w.]+\(", part) else part for part in parts
    )
