"""Fix the numbers that a formula computes from whole columns, such as ``time.mean()``.

A contrast asks for the rows that samples would have at other values. Evaluated there afresh, a mean
or a median would be that of those values, and not the one that the design was built with.
"""

import ast
import contextlib
import re
import warnings
from typing import Any

import numpy as np
import pandas as pd

_BACKTICKS = r"""('[^']*'|"[^"]*")|`([^`]*)`"""


class _Fixer(ast.NodeTransformer):
    """Puts a name for its value in place of each part that is not one value a sample."""

    def __init__(self, data: pd.DataFrame, functions: dict[str, Any]) -> None:
        self.constants: dict[str, Any] = {}
        self._data, self._scope = data, {**functions, **data, "Q": data.__getitem__}

    def _uses_data(self, node: ast.AST) -> bool:
        names = {each.id for each in ast.walk(node) if isinstance(each, ast.Name)}
        return not names.isdisjoint([*self._data.columns, "Q"])

    def _fixed(self, node: Any) -> ast.AST:
        with contextlib.suppress(Exception):  # formulaic's own functions may need its arguments
            value = eval(ast.unparse(node), self._scope) if self._uses_data(node) else None
            few = isinstance(value, np.ndarray | pd.Series | list) and len(value) != len(self._data)
            if few or np.isscalar(value):
                self.constants[name := f"constant_{len(self.constants)}_"] = value
                return ast.Name(name, ast.Load())
        return self.generic_visit(node)

    visit_Call = visit_Subscript = visit_Attribute = _fixed

    def rewrite(self, expression: str) -> str:
        quoted = re.sub(_BACKTICKS, lambda m: m[1] or f"Q({m[2]!r})", expression)
        before, tree = len(self.constants), self.visit(ast.parse(quoted.strip(), mode="eval"))
        return ast.unparse(tree) if len(self.constants) > before else expression


def with_fixed_constants(
    spec: Any, data: pd.DataFrame, context: dict[str, Any]
) -> tuple[Any, dict[str, Any]]:
    """A recipe for the same matrix, and its context; the given ones if there is nothing to fix."""
    from formulaic import Formula
    from formulaic.parser.types import Factor, Term
    from formulaic.transforms import TRANSFORMS

    fixer = _Fixer(data, TRANSFORMS | context)
    computed = {f.expr for t in spec.terms for f in t.factors if f.eval_method.value == "python"}
    with warnings.catch_warnings(action="ignore"):
        fixed = {
            text: Factor(fixer.rewrite(text), eval_method="python") for text in sorted(computed)
        }
        if not fixer.constants:
            return spec, context
        terms = [Term([fixed.get(f.expr, f) for f in term.factors]) for term in spec.terms]
        context = context | fixer.constants
        model = Formula(terms, _ordering="none").get_model_matrix(
            data, context=context, na_action="raise", output="numpy"
        )
    return model.model_spec, context
