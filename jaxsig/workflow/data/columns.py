"""Columns of the sample sheet, as numbers or as factors."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from jaxsig.errors import InputError, listing, unknown

SEPARATOR = " / "  # between the values of several columns


def sheet_column(samples: pd.DataFrame, name: str) -> pd.Series:
    """The one column of this name."""
    if name not in samples:
        raise unknown("sample sheet column", name, list(samples))
    if isinstance(samples[name], pd.DataFrame):
        raise InputError(f"The sample sheet has two columns named {name!r}. Rename one.")
    return samples[name]


def is_blank(column: pd.Series) -> np.ndarray:
    """Where a column has no value."""
    return column.isna().to_numpy() | column.isin([""]).to_numpy(bool)


def as_variable(column: pd.Series) -> pd.Series:
    """A sheet column as numbers or as a factor with text levels."""
    numeric = pd.api.types.is_numeric_dtype(column) and not pd.api.types.is_bool_dtype(column)
    missing = ~np.isfinite(column.astype(float)) if numeric else is_blank(column)
    if missing.any():
        raise InputError(
            f"The sample sheet has no {column.name!r} for {listing(column.index[missing])}. "
            "Fill it in, alike for all of a sample's rows, or `exclude` those samples."
        )
    if numeric:
        return column.astype(np.int64 if pd.api.types.is_integer_dtype(column) else float)
    text = column.astype(str)
    if isinstance(column.dtype, pd.CategoricalDtype):
        levels = [str(level) for level in column.cat.remove_unused_categories().cat.categories]
    else:
        levels = sorted(set(text))
    return text.astype(pd.CategoricalDtype(levels))


def labels_in(samples: pd.DataFrame, name: str) -> np.ndarray:
    """A column of the sheet as text, which is empty where it has no value."""
    column = sheet_column(samples, name)
    codes, values = pd.factorize(column.to_numpy())
    if column.dtype.kind == "f":  # whole numbers become floats beside a missing one
        values = values.astype(int) if column.hasnans and np.all(values % 1 == 0) else values
    return np.array([*map(str, values), ""], object)[codes]


def joined(columns: Iterable[Iterable[str]]) -> np.ndarray:
    """One label a sample from several columns of them, without the empty ones."""
    rows = list(zip(*columns, strict=True))
    labels = {row: SEPARATOR.join(filter(None, row)) for row in dict.fromkeys(rows)}
    seen: dict[str, tuple] = {}
    for row, label in labels.items():
        if seen.setdefault(label, row) != row:
            raise InputError(
                f"The values {seen[label]} and {row} of the sample sheet would both be called "
                f"{label!r}. Fill in the empty cells, or rename one."
            )
    return np.array([labels[row] for row in rows], object)
