"""What every summary has in common."""

import dataclasses
import math
import os
import platform
import sys
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from jaxsig._version import __version__
from jaxsig.io.store.saved import FORMAT_VERSION, describe_table
from jaxsig.models.glm.families import Family
from jaxsig.workflow.design.comparison import Comparison

_MOST_DIRECTIONS = 4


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
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if hasattr(value, "__array__"):
        array = np.asarray(value)
        value = array.tolist()
        if array.dtype.kind in "biuU" or (array.dtype.kind == "f" and np.isfinite(array).all()):
            return value
    if isinstance(value, list) and set(map(type, value)) <= {str}:
        return list(value)
    if isinstance(value, list | tuple | set | range):
        return [plain(item) for item in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return value if isinstance(value, str | int | None) else str(value)


def describe_comparison(comparison: Comparison, effect: str) -> dict[str, Any]:
    """What is compared, and which way each sign points."""
    rows = dict(zip(comparison.rows, comparison.positive_where, strict=True))
    direction = f"{effect} is positive where {comparison.positive_where[0]}."
    if len(rows) > 1:
        each = [f"{effect}[{row}] is positive where {words}." for row, words in rows.items()]
        leading = "the largest of those"
        if comparison.factor:
            leading = "the widest difference of two levels, the later-named minus the earlier"
        more = ["And so on."] * (len(each) > _MOST_DIRECTIONS)
        direction = " ".join([*each[:_MOST_DIRECTIONS], *more, f"{effect} is {leading}."])
    return {
        "description": comparison.description,
        "df": len(comparison.rows),
        "direction": direction,
        "positive_where": rows,
    }


def count_genes(table: pd.DataFrame) -> dict[str, Any]:
    """How many rows there are, have a p-value, and have each status."""
    return {
        "total": len(table),
        "tested": table["pvalue"].notna().sum(),
        "status": table["status"].value_counts().to_dict(),
    }


def _count_discoveries(table: pd.DataFrame, effect: str | None, alpha: float) -> dict[str, Any]:
    """How many genes pass Benjamini–Hochberg, and which way if they have one effect."""
    passed = table["padj"].to_numpy() <= alpha
    if effect is None:
        return {"count": passed.sum()}
    signs = np.sign(table[effect].to_numpy()[passed])
    return {"count": passed.sum(), "up": np.sum(signs > 0), "down": np.sum(signs < 0)}


def of_result(
    kind: str,
    table: pd.DataFrame,
    answers: dict[str, Any],
    notes: list[str],
    *,
    comparison: dict[str, Any],
    effect: str | None,
    settings: dict[str, Any],
    names_column: str | None = None,
) -> dict[str, Any]:
    """The summary of a table of genes, from an experiment, a screen or another tool."""
    signed = effect if comparison["df"] == 1 else None
    parts = {
        "comparison": comparison,
        "genes": count_genes(table),
        "effect": effect,
        "names_column": names_column,
        "discoveries": _count_discoveries(table, signed, settings["alpha"]),
        "nonnull_fraction": None,
        **answers,
        "settings": settings,
    }
    return finish(kind, table, parts, notes)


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
