"""Read a formula as R would: its functions, its powers, and its special terms."""

import itertools
import keyword
import re
from collections.abc import Callable, Collection, Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxsig.errors import InputError, listing, unknown

_QUOTED = r"""`[^`]*`|'[^']*'|"[^"]*\""""
_SYNONYMS = dict.fromkeys(("as.factor", "as.character", "as.ordered", "ordered"), "factor")
_SYNONYMS |= dict.fromkeys(("as.numeric", "as.double"), "as_numeric")
_RANDOM = (
    "jaxsig takes one random intercept, as (1|donor) or as `groups`. It has no random slopes, and "
    "for nested groups the outermost one serves."
)


class Special(NamedTuple):
    """A formula without its random intercept and its offsets, and those."""

    formula: str
    groups: str | None
    offsets: list[str]


def _masked(formula: str) -> str:
    """The same length, with nothing to match inside quotes."""
    return re.sub(_QUOTED, lambda found: "_" * len(found[0]), formula)


def _with_depth(formula: str) -> Iterator[tuple[int, str, list[bool]]]:
    """Each character, and the brackets that are open there: True for those of a call."""
    masked = _masked(formula)
    stack: list[bool] = []
    for position, character in enumerate(masked):
        if character in "({[":
            stack.append(character != "(" or bool(re.search(r"\w\s*$", masked[:position])))
        yield position, character, stack
        if character in ")}]" and stack:
            stack.pop()


def split_special(formula: str) -> Special:
    """Take out (1|donor) and offset(…)."""
    side = formula.partition("~")[2] if "~" in _masked(formula) else formula
    cuts = [-1, *(n for n, c, open_ in _with_depth(side) if c == "+" and not open_), len(side)]
    kept, groups, offsets = [], [], []
    for start, stop in itertools.pairwise(cuts):
        term = side[start + 1 : stop].strip()
        if found := re.fullmatch(r"\(\s*1\s*\|\s*(`[^`]*`|[^|/:()]+?)\s*\)", term):
            groups.append(found[1].strip("`"))
        elif found := re.fullmatch(r"offset\s*(\(.*\))", term):
            offsets.append(f"I{found[1]}")
        else:
            kept.append(term)
    rest = " + ".join(kept) or "1"
    if len(groups) > 1 or any(c == "|" and not any(open_) for _, c, open_ in _with_depth(rest)):
        raise InputError(_RANDOM)
    if re.search(r"\boffset\s*\(", _masked(rest)):
        raise InputError(
            "offset(…) must be a term of its own, between plus signs; or use `offset`."
        )
    if re.search(r"\bError\s*\(", _masked(rest)):
        raise InputError(_RANDOM)
    return Special(f"~ {rest}" if groups or offsets else formula, next(iter(groups), None), offsets)


def outside_quotes(pattern: str, new: Callable[[re.Match], str], formula: str) -> str:
    """``re.sub`` that leaves quoted names and texts alone."""
    return re.sub(f"(?P<quoted>{_QUOTED})|{pattern}", lambda m: m["quoted"] or new(m), formula)


def quote_awkward_names(formula: str, columns: list[str]) -> str:
    """Put backticks round the column names that are not Python names."""
    awkward = [
        name
        for name in columns
        if keyword.iskeyword(name) or (not name.isidentifier() and re.search(r"[^\W\d]", name))
    ]
    names = "|".join(re.escape(name) for name in sorted(awkward, key=len, reverse=True))
    pattern = rf"(?<![\w.])(?:{names})(?![\w.])"
    return outside_quotes(pattern, lambda found: f"`{found[0]}`", formula) if awkward else formula


def in_python(formula: str) -> str:
    """Within a call, ^ is a power. R's names become those of ``functions``."""
    carets = [n for n, c, open_ in _with_depth(formula) if c == "^" and any(open_)]
    for position in reversed(carets):
        formula = f"{formula[:position]}**{formula[position + 1 :]}"
    formula = outside_quotes(r"\b(splines|stats|base)::", lambda _: "", formula)
    formula = outside_quotes(r"\s*%in%\s*(?!\s*c\()", lambda _: ":", formula)
    # formulaic drops the backticks of a Python keyword.
    keywords = "|".join(keyword.kwlist)
    formula = re.sub(rf"(?<=[(,])\s*`({keywords})`(?=\s*[,)])", r"Q('\1')", formula)
    synonyms = "|".join(map(re.escape, _SYNONYMS))
    return outside_quotes(rf"\b({synonyms})(?=\s*\()", lambda found: _SYNONYMS[found[0]], formula)


def variables(formula: str, columns: Collection[str] = ()) -> list[str]:
    """The names that are neither called, nor a module's, nor a keyword of a call.

    Before a full stop, as in ``time.mean()``, only one of ``columns`` is told from a module.
    """
    pattern = r"""Q\(['"]([^'"]*)['"]\)|'[^']*'|"[^"]*"|`([^`]*)`(?!\s*\()|"""
    pattern += r"(?<![\w.])([^\W\d]\w*)(?!\w|\s*\(|\s*=(?!=))(\.?)"
    found = re.findall(pattern, formula)
    return [
        q or ticked or name
        for q, ticked, name, stop in found
        if (q or ticked or name) and (not stop or name in columns)
    ]


def label_of(value: Any) -> str:
    """A value as a level: 2.0 is 2."""
    return f"{value:.15g}" if isinstance(value, float) else str(value)


def _factor(x: pd.Series, levels: Any = None) -> pd.Series:
    present = x.cat.categories if x.dtype == "category" else sorted(x.unique())
    labels = {value: label_of(value) for value in present}
    order = (
        list(labels.values())
        if levels is None
        else [_level(labels.values(), each) for each in levels]
    )
    if left := [label for label in labels.values() if label not in order]:
        raise InputError(f"The levels that the design gives for {x.name!r} lack {listing(left)}.")
    return x.map(labels).astype(pd.CategoricalDtype(order))


def _level(labels: Any, wanted: Any) -> str:
    label = label_of(wanted)
    if label not in labels:
        raise unknown("level", label, list(labels))
    return label


def _relevel(x: pd.Series, ref: Any) -> pd.Series:
    levels = list((x := _factor(x)).cat.categories)
    if isinstance(ref, int) and str(ref) not in levels and 0 < ref <= len(levels):  # R's position
        ref = levels[ref - 1]
    first = _level(levels, ref)
    return x.cat.reorder_categories([first, *(each for each in levels if each != first)])


def _natural_spline(x: pd.Series, df: int = 1, knots: Any = None, *, _state: dict) -> np.ndarray:
    """The space of R's ns(): cubic between knots at quantiles, and straight beyond the ends."""
    from scipy.interpolate import CubicSpline

    if not _state:
        inner = np.quantile(x, np.arange(1, df) / df) if knots is None else np.sort(np.ravel(knots))
        _state["knots"] = np.unique([x.min(), *inner, x.max()])
    knots = _state["knots"]
    spline, inside = (
        CubicSpline(knots, np.eye(len(knots))[:, 1:], bc_type="natural"),
        np.clip(x, *knots[[0, -1]]),
    )
    return spline(inside) + spline(inside, 1) * np.asarray(x - inside)[:, None]


def _as_numeric(x: pd.Series) -> pd.Series:
    values = pd.to_numeric(x.astype(object), errors="coerce")
    if values.isna().any():
        raise InputError(f"{x.name!r} has words, so give the sheet a column with their numbers.")
    return values.astype(float)


def _interaction(*factors: pd.Series) -> pd.Series:
    first, *others = (_factor(each).astype(str) for each in factors)
    return first.str.cat(others, sep=".").astype("category")


def functions() -> dict[str, Any]:
    """What a formula may call, besides formulaic's own."""
    from formulaic.utils.stateful_transforms import stateful_transform

    def log(x: Any, base: float = np.e) -> Any:
        return np.log(x) / np.log(base)

    def ns(x: pd.Series, df: int = 1, knots: Any = None, _state: Any = None) -> Any:
        return dict(enumerate(_natural_spline(x, df, knots, _state=_state).T, 1))

    numpy = {name: getattr(np, name) for name in ("sqrt", "abs", "log1p", "sin", "cos", "pi")}
    words = {"TRUE": True, "FALSE": False, "T": True, "F": False, "c": lambda *each: list(each)}
    factors: dict[str, Callable] = {
        "factor": _factor,
        "relevel": _relevel,
        "interaction": _interaction,
    }
    factors["as_numeric"] = _as_numeric
    return numpy | words | factors | {"log": log, "ifelse": np.where, "ns": stateful_transform(ns)}
