"""Read a table from a file."""

from pathlib import Path

import pandas as pd

from jaxsig.errors import InputError


def read_table(path: Path, *, as_text: bool = False) -> pd.DataFrame:
    """A tab- or comma-separated table whose first column names the rows."""
    try:
        separator = "," if ".csv" in path.suffixes else "\t"
        table = pd.read_csv(
            path, sep=separator, keep_default_na=False, dtype=str if as_text else {0: str}
        )
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot read {path}: {error}") from error
    return table.set_index(table.columns[0])
