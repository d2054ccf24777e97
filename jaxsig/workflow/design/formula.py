"""From a formula and a sample sheet to a design matrix."""

import os
import re
import unicodedata
import warnings
from collections import Counter, defaultdict
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxsig.errors import InputError, listing, unknown
from jaxsig.io.numbers import looks_numeric
from jaxsig.io.tables import read_table
from jaxsig.workflow.data.columns import as_variable, sheet_column
from jaxsig.workflow.data.experiment import is_path, per_sample

MAX_COLUMNS = 500


class Design(NamedTuple):
    """The matrix (n, k), its column names, the sheet columns it uses, and formulaic's recipe."""

    matrix: np.ndarray
    columns: list[str]
    data: pd.DataFrame
    spec: Any  # None if the matrix was given
    description: str


def _spelt_as_in(formula: str, samples: pd.DataFrame) -> pd.DataFrame:
    """Give a column the formula's name for it, if the two differ only in case."""
    folded = Counter(name.casefold() for name in samples.columns)
    words = {word.casefold(): word for word in re.findall(r"\b\w+\b(?!\s*[(.])", formula)}
    loose = [
        name for name in samples.columns if folded[name.casefold()] == 1 and name not in formula
    ]
    return samples.rename(columns={name: words.get(name.casefold(), name) for name in loose})


def _quote_awkward_names(formula: str, columns: list[str]) -> str:
    """Put backticks round the column names that are not Python names."""
    awkward = [name for name in columns if not name.isidentifier() and re.search(r"[^\W\d]", name)]
    if not awkward:
        return formula
    names = "|".join(re.escape(name) for name in sorted(awkward, key=len, reverse=True))
    pattern = rf"""`[^`]*`|(?<![\w.])({names})(?![\w.])|'[^']*'|"[^"]*\""""
    return re.sub(pattern, lambda found: f"`{found[1]}`" if found[1] else found[0], formula)


def _check_levels(name: str, column: pd.Series, notes: list[str]) -> None:
    """A slip in typing makes a level of its own, and would take a sample out of its group."""
    sizes, spellings = column.value_counts(), defaultdict(list)
    for level in sizes.index:
        spellings[unicodedata.normalize("NFKC", level).casefold().strip(" .,;")].append(level)
    for key, alike in spellings.items():
        words = (
            f"The levels {listing(alike)} of {name!r} differ only in case, spaces or punctuation."
        )
        if len(alike) > 1 and len(key) > 3 and sizes[alike].min() == 1:
            raise InputError(f"{words} Spell them alike, or give them distinct names.")
        if len(alike) > 1:
            notes.append(f"{words} They are kept apart.")
    if "NA" in sizes:
        notes.append(f"'NA' in {name!r} is taken as a level, not as a missing value.")
    text = [level for level in sizes.index if not looks_numeric(level)]
    if 0 < len(text) < len(sizes) / 3:
        notes.append(
            f"{name!r} holds numbers, but is taken as a factor because of {listing(text)}."
        )


def _note_doubtful_columns(data: pd.DataFrame, spec: Any, notes: list[str]) -> None:
    bare = {factor.expr for term in spec.terms for factor in term.factors}
    for name, column in data.items():
        if isinstance(column.dtype, pd.CategoricalDtype):
            _check_levels(name, column, notes)
        elif name in bare and (column % 1 == 0).all() and 2 < column.nunique() < len(column):
            quoted = name if name.isidentifier() else f"`{name}`"
            notes.append(
                f"{name!r} holds numbers, so it is fitted as a numeric slope. If they are labels, "
                f"write C({quoted}) in the design to make it a factor."
            )


def _check_rank(matrix: np.ndarray, columns: list[str]) -> None:
    if not np.isfinite(matrix).all():
        bad = [name for name, ok in zip(columns, np.isfinite(matrix).all(0), strict=True) if not ok]
        raise InputError(f"The design has values that are not finite in {listing(bad)}.")
    lengths = np.linalg.norm(matrix, axis=0)
    scaled = matrix / np.where(lengths > 0, lengths, 1)
    _, values, directions = np.linalg.svd(scaled, full_matrices=len(matrix) < len(columns))
    null_space = directions[np.sum(values > 1e-11) :]
    if len(null_space):
        involved = np.linalg.norm(null_space, axis=0) > 1e-6
        raise InputError(
            f"The design is confounded: {len(matrix)} samples cannot separate the aliased columns "
            f"{listing(np.array(columns)[involved], 20)}. Remove a term that repeats another."
        )


def _check_width(formula: Any, data: pd.DataFrame) -> None:
    """Refuse a design that is far too wide before building it."""
    for term in formula:
        width = 1
        for factor in term.factors:
            name = re.sub(r"^C\(`?(.*?)`?\)$", r"\1", factor.expr)
            if name in data and (name != factor.expr or data[name].dtype == "category"):
                width *= max(data[name].nunique() - 1, 1)
        if width > MAX_COLUMNS:
            raise InputError(
                f"The term {str(term)!r} needs {width:,} columns, and the limit is {MAX_COLUMNS}. "
                "For a factor with many levels, use `groups`."
            )


def _from_matrix(given: Any, samples: pd.DataFrame, notes: list[str]) -> Design:
    """Rows are matched by name, or else are in the order of the sheet."""
    frame = read_table(Path(given), notes) if is_path(given) else pd.DataFrame(given)
    names = [str(name) for name in frame.columns]
    if not 0 < len(names) <= MAX_COLUMNS or len(set(names)) < len(names):
        raise InputError(f"A design matrix needs 1 to {MAX_COLUMNS} columns, with distinct names.")
    matrix = np.column_stack([per_sample(frame[name], samples, "design") for name in frame])
    _check_rank(matrix, names)
    unused = pd.DataFrame(index=range(len(matrix)))
    return Design(matrix, names, unused, None, f"a matrix of {listing(names)}")


def build_design(formula: Any, samples: pd.DataFrame, notes: list[str]) -> Design:
    """Evaluate a formula, or align a matrix. No sample is ever dropped."""
    if isinstance(formula, os.PathLike) or len(getattr(formula, "shape", ())) == 2:
        return _from_matrix(formula, samples, notes)
    import formulaic

    if not isinstance(formula, str) or not formula.strip() or re.match(r"[^~]*[^~\s]\s*~", formula):
        raise InputError(
            "`design` must be a formula with no left side, such as '~ condition', or a matrix."
        )
    samples = _spelt_as_in(formula, samples)
    columns = list(samples.columns)
    try:
        quoted = _quote_awkward_names(formula, columns)
        parsed = formulaic.Formula(quoted)
        # formulaic reports a quoted name only up to its first dot.
        bare = formulaic.Formula(re.sub("`[^`]*`", "_quoted", quoted)) if "`" in quoted else parsed
        needed = {*map(str, bare.required_variables), *re.findall("`([^`]*)`", quoted)} - {
            "_quoted"
        }
        for name in sorted(needed - set(columns)):
            raise unknown("sample sheet column", name, columns)
        # Nor does it report the arguments of bs(), scale() and the like.
        inner = re.findall(r"[(,]\s*(\w+)\s*(?![\w(=.])", quoted)
        used = [name for name in columns if name in needed or name in inner]
        data = pd.DataFrame(
            {name: as_variable(sheet_column(samples, name)) for name in used}, index=samples.index
        )
        data = data.reset_index(drop=True)
        _check_width(parsed, data)
        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
            model = parsed.get_model_matrix(data, context={}, na_action="raise", output="numpy")
        matrix, spec = np.asarray(model, dtype=float), model.model_spec
    except InputError:
        raise
    except Exception as error:  # a formula is Python, so it can raise anything
        reason = re.sub(r"\x1b\[[0-9;]*m", "", str(error)).split("\n")[0]
        raise InputError(f"Cannot evaluate the design {formula!r}: {reason}") from error
    if not 0 < matrix.shape[1] <= MAX_COLUMNS:
        raise InputError(
            f"The design has {matrix.shape[1]:,} columns; 1 to {MAX_COLUMNS} can be fitted."
        )
    names = list(spec.column_names)
    _note_doubtful_columns(data, spec, notes)
    _check_rank(matrix, names)
    return Design(matrix, names, data, spec, formula)
