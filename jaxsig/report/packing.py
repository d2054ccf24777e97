"""Numbers and tables as a page holds them. ``scripts/base.js`` reads them back."""

import base64
import json
from typing import Any

import numpy as np
import pandas as pd

LONGEST_TEXT = 200
BYTE = 4 / 3  # what one takes of a page, in base 64


def packed(values: Any, kind: str = "f4") -> dict[str, str]:
    """An array as text, which is shorter than JSON and several times faster to read."""
    with np.errstate(over="ignore"):
        content = np.asarray(values).astype(f"<{kind}").tobytes()
    return {"packed": kind, "bytes": base64.b64encode(content).decode()}


def coarse(matrix: np.ndarray, kind: str = "u2") -> dict[str, Any]:
    """Each row in whole steps of its own range. The largest code stands for NaN."""
    matrix, missing = np.where(np.isfinite(matrix), matrix, np.nan), np.iinfo(kind).max
    low = np.nan_to_num(np.fmin.reduce(matrix, axis=1)).astype(float)
    step = np.fmax(np.fmax.reduce(matrix, axis=1) - low, 1e-30) / (missing - 1)
    codes = np.nan_to_num(np.rint((matrix - low[:, None]) / step[:, None]), nan=missing)
    scales = {"low": packed(low, "f8"), "step": packed(step, "f8")}
    return scales | {"codes": packed(codes, kind), "missing": missing, "width": matrix.shape[1]}


def texts(values: Any) -> list[str]:
    """Users' names, none of which may fill the page."""
    return [str(each)[:LONGEST_TEXT] for each in np.asarray(values, object).tolist()]


def column(name: str, values: pd.Series | pd.Index, log10: Any = None) -> dict[str, Any]:
    """One of a table. p-values are held as logarithms, which ``log10`` may give more exactly."""
    if not pd.api.types.is_numeric_dtype(values):
        return {"name": name, "kind": "text", "values": texts(values)}
    if values.dtype == bool:
        return {"name": name, "kind": "flag", "values": packed(values, "u1")}
    numbers = values.to_numpy(float, na_value=np.nan)
    if name.endswith(("pvalue", "padj", "qvalue")):
        with np.errstate(all="ignore"):
            logs = np.log10(numbers) if log10 is None else log10
        return {"name": name, "kind": "log10", "values": packed(logs)}
    return {"name": name, "kind": "number", "values": packed(numbers)}


def columns(first: str, rows: pd.DataFrame, log10: Any = None) -> list[dict[str, Any]]:
    """A table, with its index under the name ``first``. ``log10`` is that of its ``pvalue``."""
    return [
        column(first, rows.index.astype(str)),
        *(column(str(k), each, log10 if k == "pvalue" else None) for k, each in rows.items()),
    ]


def _listed(values: Any) -> Any:
    """For JSON, which has no NaN."""
    array = np.asarray(values)
    if array.dtype.kind != "f":
        return array.tolist()
    finite = np.isfinite(array)
    digits = 5 - int(np.log10(np.abs(array[finite]).max(initial=0) + 1e-290))
    return np.where(finite, array.astype(float).round(digits), None).tolist()  # type: ignore[call-overload]


def script_text(data: Any) -> str:
    """JSON in ASCII, in which no name can end the script."""
    text = json.dumps(data, default=_listed, allow_nan=False, separators=(",", ":"))
    return text.replace("<", "\\u003c")
