"""The bound of any list, from the column ``false_up_to``. It needs no JAX."""

from typing import Any

import numpy as np
import pandas as pd

from jaxsig.errors import InputError, listing


def false_in(bounds: np.ndarray) -> int:
    """Of the genes with these bounds, at most so many are false; those with NaN all may be."""
    ascending = np.sort(bounds)
    weaker = np.arange(len(ascending))[::-1]
    return int(np.fmin.reduce(ascending + weaker, initial=len(ascending)))


def rows_of(genes: Any, index: pd.Index) -> np.ndarray:
    """A mask over a table's rows, from ids, from a mask, or from some of the rows themselves."""
    if isinstance(genes, pd.DataFrame):
        genes = genes.index
    values = np.asarray([genes] if isinstance(genes, str) else list(genes))
    if values.dtype == bool:
        if isinstance(genes, pd.Series) and not (
            genes.index.equals(index) or isinstance(genes.index, pd.RangeIndex)
        ):
            return rows_of(genes.index[values], index)
        if values.shape != index.shape:
            raise InputError(f"A mask needs one value for each of the {len(index):,} genes.")
        return values
    ids = pd.Index(values.astype(str))
    if len(missing := ids[~ids.isin(index)]):
        raise InputError(f"The table has no gene {listing(missing)}; ids are like {index[0]!r}.")
    return index.isin(ids)
