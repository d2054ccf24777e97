"""Columns of the sample sheet, as numbers or as factors."""

import numpy as np
import pandas as pd

from jaxsig.errors import InputError, listing, unknown


def sheet_column(samples: pd.DataFrame, name: str) -> pd.Series:
    """The one column of this name."""
    if name not in samples:
        raise unknown("sample sheet column", name, list(samples))
    if isinstance(samples[name], pd.DataFrame):
        raise InputError(f"The sample sheet has two columns named {name!r}. Rename one.")
    return samples[name]


def as_variable(column: pd.Series) -> pd.Series:
    """A sheet column as numbers or as a factor with text levels."""
    numeric = pd.api.types.is_numeric_dtype(column) and not pd.api.types.is_bool_dtype(column)
    missing = ~np.isfinite(column.astype(float)) if numeric else column.isna() | (column == "")
    if missing.any():
        raise InputError(
            f"The sample sheet has no {column.name!r} for {listing(column.index[missing])}. "
            "Fill it in, alike for all of a sample's rows, or remove those samples from the sheet."
        )
    if numeric:
        return column.astype(np.int64 if pd.api.types.is_integer_dtype(column) else float)
    text = column.astype(str)
    if isinstance(column.dtype, pd.CategoricalDtype):
        levels = [str(level) for level in column.cat.remove_unused_categories().cat.categories]
    else:
        levels = sorted(set(text))
    return text.astype(pd.CategoricalDtype(levels))


def labels_in(samples: pd.DataFrame, name: str) -> pd.Series:
    """A column of the sheet as text, with none missing."""
    return as_variable(sheet_column(samples, name)).astype(str)
