"""What a result carries for its report alone. ``load`` cannot restore it."""

from typing import NamedTuple

import numpy as np
import pandas as pd


class Counts(NamedTuple):
    """Normalised values (samples, genes) of some samples and some rows of the table."""

    values: np.ndarray
    samples: np.ndarray
    rows: np.ndarray


class Details(NamedTuple):
    """Rows are places in ``genes``, which stays as it is if the user sorts the table."""

    genes: pd.Index
    counts: Counts | None
    members: dict[str, np.ndarray]  # each set's tested rows, best first
