"""What every summary has in common."""

import dataclasses
import math
import os
import platform
import sys
from typing import Any

import numpy as np
import pandas as pd

from jaxsig._version import __version__
from jaxsig.io.saved import FORMAT_VERSION, describe_table
from jaxsig.models.families import Family


def plain(value: Any) -> Any:
    """The same in JSON's own types, with None for NaN and infinity."""
    if isinstance(value, Family):
        return value.name
    if isinstance(value, os.PathLike):
        return os.path.basename(value)
    if dataclasses.is_dataclass(value):
        return {
            field.name: plain(getattr(value, field.name)) for field in dataclasses.fields(value)
        }
    if isinstance(value, dict):
        return {str(key): plain(item) for key, item in value.items()}
    if hasattr(value, "__array__"):
        value = np.asarray(value).tolist()
    if isinstance(value, list | tuple | set | range):
        return [plain(item) for item in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return value if isinstance(value, str | int | None) else str(value)


def count_genes(table: pd.DataFrame) -> dict[str, Any]:
    """How many rows there are, have a p-value, and have each status."""
    return {
        "total": len(table),
        "tested": table["pvalue"].notna().sum(),
        "status": table["status"].value_counts().to_dict(),
    }


def count_discoveries(table: pd.DataFrame, effect: str | None, alpha: float) -> dict[str, Any]:
    """How many genes pass Benjamini–Hochberg, and which way if they have one effect."""
    passed = table["padj"].to_numpy() <= alpha
    if effect is None:
        return {"count": passed.sum()}
    signs = np.sign(table[effect].to_numpy()[passed])
    return {"count": passed.sum(), "up": np.sum(signs > 0), "down": np.sum(signs < 0)}


def finish(
    kind: str, table: pd.DataFrame, parts: dict[str, Any], notes: list[str]
) -> dict[str, Any]:
    """Wrap an analysis's own parts with the format, the warnings and the versions."""
    libraries = ("jax", "numpy", "scipy", "pandas", "formulaic")
    versions = {name: sys.modules[name].__version__ for name in libraries if name in sys.modules}
    return plain(
        {
            "generator": "jaxsig",
            "format_version": FORMAT_VERSION,
            "kind": kind,
            "warnings": notes,
            **parts,
            "table": describe_table(table),
            "versions": {"jaxsig": __version__, "python": platform.python_version(), **versions},
        }
    )
