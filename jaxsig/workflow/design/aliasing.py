"""Columns that repeat others: say why, or set aside the spare ones of nested subjects."""

import itertools
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxsig.errors import InputError, listing


class Term(NamedTuple):
    """The sheet's columns that it is made of, which of them are factors, and its own columns."""

    variables: list[str]
    factors: list[str]
    columns: list[int]


def aliased(matrix: np.ndarray) -> np.ndarray:
    """Which columns take part in a linear relation."""
    lengths = np.linalg.norm(matrix, axis=0)
    scaled = matrix / np.where(lengths > 0, lengths, 1)
    _, values, directions = np.linalg.svd(scaled, full_matrices=len(matrix) < matrix.shape[1])
    return np.linalg.norm(directions[np.sum(values > 1e-11) :], axis=0) > 1e-6


def _independent(matrix: np.ndarray, order: list[int]) -> list[int]:
    """The columns that add something to those before them."""
    basis, kept = np.zeros((len(matrix), 0)), []
    for column in order:
        left = matrix[:, column]
        for _ in range(2):  # once leaves rounding
            left = left - basis @ (basis.T @ left)
        if np.linalg.norm(left) > 1e-9 * np.linalg.norm(matrix[:, column]):
            basis = np.c_[basis, left / np.linalg.norm(left)]
            kept.append(column)
    return sorted(kept)


def _within(data: pd.DataFrame, inner: str, outer: str) -> bool:
    """Whether each value of one variable goes with a single value of the other."""
    return bool(data.groupby(inner, observed=True)[outer].nunique().max() == 1)


def nested_subjects(
    matrix: np.ndarray, terms: list[Term], data: pd.DataFrame
) -> tuple[str, list[int]] | None:
    """A factor whose levels lie within groups and are measured again, and the columns to keep."""
    factors = {name for term in terms for name in term.factors}
    for subject in sorted(factors, key=lambda name: (-data[name].nunique(), name)):
        fixed = {name for name in data if _within(data, subject, name)}
        outer = [name for name in fixed & factors if name != subject]
        coarser = all(data[name].nunique() < data[subject].nunique() for name in outer)
        if len(fixed) in (1, data.shape[1]) or not coarser:
            continue
        own = [
            c
            for t in terms
            if subject in t.variables and {*t.variables} <= fixed
            for c in t.columns
        ]
        others = [column for column in range(matrix.shape[1]) if column not in own]
        if {*others} <= {*(kept := _independent(matrix, others + own))}:
            return subject, kept
    return None


def _cause(terms: list[Term], data: pd.DataFrame) -> str | None:
    """In the terms that take part in the relation."""
    names = list(dict.fromkeys(name for term in terms for name in term.variables))
    factors = {name for term in terms for name in term.factors}
    for name in names:
        if data[name].nunique() == 1:
            return f"Every sample has the same {name!r}. Remove it from the design."
    for inner, outer in itertools.permutations(names, 2):
        if inner in factors and _within(data, inner, outer):
            if data[inner].nunique() == data[outer].nunique():
                return f"{inner!r} and {outer!r} split the samples in the same way. Remove one."
            return (
                f"{inner!r} is nested in {outer!r}: each {inner} has one {outer}. Remove it from "
                f"the design, and to allow for it use `groups={inner!r}`."
            )
    for term in (term for term in terms if len(term.factors) > 1):
        seen = set(data[term.factors].itertuples(index=False, name=None))
        for levels in itertools.product(*(data[name].unique() for name in term.factors)):
            if levels not in seen:
                cell = " and ".join(
                    f"{n} {str(v)!r}" for n, v in zip(term.factors, levels, strict=True)
                )
                return (
                    f"No sample has the combination of {cell}. Leave out the interaction, or make "
                    "one factor of the combinations that exist."
                )
    return None


def confounded(
    matrix: np.ndarray, columns: list[str], terms: list[Term], data: pd.DataFrame
) -> InputError:
    """The error for a design that is not of full rank."""
    involved = aliased(matrix)
    cause = _cause([term for term in terms if involved[term.columns].any()], data)
    if cause is None and len(matrix) < len(columns):
        cause = f"It has {len(columns)} columns, which is more than there are samples."
    return InputError(
        f"The design is confounded: {len(matrix)} samples cannot separate the aliased columns "
        f"{listing(np.array(columns)[involved], 20)}. "
        + (cause or "Remove a term that repeats another.")
    )
