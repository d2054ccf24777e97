"""Read a list of p-values."""

from pathlib import Path

import pandas as pd

from jaxsig.errors import InputError
from jaxsig.io.tables import read_table


def read_pvalue_table(path: Path) -> pd.DataFrame:
    """The cells as text: one p-value a line, or a table with a header."""
    try:
        lines = [line.strip() for line in path.read_text(encoding="utf-8").splitlines()]
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot read {path}: {error}") from error
    if any("\t" in line or "," in line for line in lines):
        return read_table(path, as_text=True)
    return pd.DataFrame({"pvalue": [line for line in lines if line]})
