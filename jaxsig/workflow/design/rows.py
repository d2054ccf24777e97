"""The rows that samples would have at other values of the design's variables.

Contrasts are differences of such rows. That reads no column name, so it holds for any coding.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxsig.errors import InputError, listing
from jaxsig.workflow.design.formula import Design
from jaxsig.workflow.design.levels import Setting, is_factor

_CELLS = 2**22  # of rows that are built at a time


class Change(NamedTuple):
    """Contrasts (d, k): their mean over the samples, and how much they differ between samples."""

    mean: np.ndarray
    spread: np.ndarray


def _check_unmoved(design: Design, rows: np.ndarray, columns: list[int]) -> None:
    """Beside the imagined samples, the real ones must keep their rows."""
    wanted, moved = design.matrix[:, columns], np.zeros(len(design.columns), bool)
    moved[columns] = np.any(~(np.abs(rows - wanted) <= 1e-9 * np.abs(wanted).max(axis=0)), axis=0)
    if terms := [text for text, term in design.terms.items() if moved[term.columns].any()]:
        raise InputError(
            f"The design computes {listing(terms[:1])} from all the samples at once, as a rank or "
            "a mean within groups is, so it has no value at a chosen level or `at`. Put the "
            "computed values in a column of the sheet, and use that."
        )


def rows_at(
    design: Design, settings: list[Setting], samples: np.ndarray, columns: list[int]
) -> np.ndarray:
    """(settings, samples, columns), if these samples had each setting's values.

    Every setting names the same variables.
    """
    data = design.data
    imagined = data.iloc[np.tile(samples, len(settings))].reset_index(drop=True)
    for name in settings[0]:
        values = pd.Series([each[name] for each in settings]).repeat(len(samples))
        values = values.astype(data[name].dtype) if is_factor(design, name) else values
        imagined[name] = values.reset_index(drop=True)
    computes = any(f.eval_method.value == "python" for t in design.spec.terms for f in t.factors)
    stacked = pd.concat([imagined, data], ignore_index=True) if computes else imagined
    rows = np.asarray(design.spec.get_model_matrix(stacked, context=design.context), dtype=float)
    rows = rows[:, np.arange(rows.shape[1])[design.kept][columns]]
    if computes:
        _check_unmoved(design, rows[len(imagined) :], columns)
    return rows[: len(imagined)].reshape(len(settings), len(samples), -1)


def change_between(design: Design, settings: list[Setting], weights: np.ndarray) -> Change:
    """Sums of each sample's rows at these settings, with ``weights`` (d, settings)."""
    columns, others = list(range(len(design.columns))), set(design.data)
    if np.allclose(weights.sum(axis=1), 0):  # then the terms that do not change cancel
        changed = {name for name in settings[0] if len({each[name] for each in settings}) > 1}
        terms = [term for term in design.terms.values() if changed & {*term.variables}]
        columns = [column for term in terms for column in term.columns]
        others = {name for term in terms for name in term.variables}
    # Samples that are alike in all else that those terms use have the same rows.
    kinds = np.zeros(len(design.data), int)
    if partners := sorted(others - {*settings[0]}):
        kinds = design.data.groupby(partners, observed=True).ngroup().to_numpy()
    try:
        return _over_kinds(design, settings, weights, kinds, columns)
    except InputError:  # a mean within groups stays as it is only if every sample is imagined
        return _over_kinds(design, settings, weights, np.arange(len(kinds)), columns)


def _over_kinds(
    design: Design,
    settings: list[Setting],
    weights: np.ndarray,
    kinds: np.ndarray,
    columns: list[int],
) -> Change:
    _, first, counts = np.unique(kinds, return_index=True, return_counts=True)
    total, low, high = np.zeros((3, len(weights), len(design.columns)))
    low[:, columns], high[:, columns] = np.inf, -np.inf
    step = max(_CELLS // (len(settings) * len(design.columns)), 1)
    for block in (slice(start, start + step) for start in range(0, len(first), step)):
        sums = np.tensordot(weights, rows_at(design, settings, first[block], columns), 1)
        total[:, columns] += counts[block] @ sums
        low[:, columns] = np.minimum(low[:, columns], sums.min(axis=1))
        high[:, columns] = np.maximum(high[:, columns], sums.max(axis=1))
    return Change(total / len(kinds), high - low)
