"""One variable of a scan, from a column of any kind to numbers or to the codes of a factor."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxsig.io.text.decoding import hints
from jaxsig.io.text.numbers import MISSING, typed
from jaxsig.workflow.data.columns import as_variable
from jaxsig.workflow.data.gene_finder import as_name

_TRUTH = {"true": 1.0, "false": 0.0}
# Different numbers for each different word, from which the words are remarks such as ">89".
_NUMBERS_A_WORD = 5


class Trait(NamedTuple):
    """NaN is a missing value."""

    values: np.ndarray
    levels: Sequence[str]  # none for a number, or for true and false
    blanked: list[str]  # the words that were taken as missing


def _without_blanks(column: pd.Series) -> tuple[pd.Series, list[str]]:
    """Text as truth values, numbers or words; and the words that stood for no value."""
    text = column.astype(object).map(as_name)
    words = (MISSING - {"none"}) | {word.lower() for word in hints().missing}
    absent = text.str.lower().isin(words)
    if (truth := text.str.lower().map(_TRUTH))[~absent].notna().all():
        return truth, []
    if pd.api.types.is_numeric_dtype(found := typed(text.mask(absent, ""))):
        return found, []
    numbers = pd.to_numeric(text.mask(absent), errors="coerce")
    remarks = numbers.isna() & ~absent
    if 0 < _NUMBERS_A_WORD * text[remarks].nunique() <= numbers.nunique():
        return numbers, list(text[remarks].unique())
    blanked = list(text[absent & (text != "")].unique())
    return column.mask(absent) if column.dtype == "category" else found, blanked


def as_numbers(column: pd.Series) -> Trait:
    """Dates and durations are counted in days. A Categorical stays a factor, in its own order."""
    blanked: list[str] = []
    if column.dtype.kind in "mM":
        column = (column - column.min()) / pd.Timedelta(days=1)
    elif column.dtype == "category":
        if not pd.api.types.is_numeric_dtype(column.cat.categories):
            found, blanked = _without_blanks(column)
            column = found if blanked else column.mask(found.isna())
    elif not pd.api.types.is_numeric_dtype(column):
        column, blanked = _without_blanks(column)
    if pd.api.types.is_numeric_dtype(column):
        return Trait(column.to_numpy(float, na_value=np.nan), (), blanked)
    known, codes = column.notna().to_numpy(), np.full(len(column), np.nan)
    factor = as_variable(column[known]).cat
    codes[known] = factor.codes
    return Trait(codes, list(factor.categories), blanked)
