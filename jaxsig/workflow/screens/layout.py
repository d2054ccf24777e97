"""Which sample has which perturbation, and the basis that a screen is fitted in."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxsig.errors import InputError, listing, unknown
from jaxsig.models.levels import Differences
from jaxsig.numerics.blocked import Blocked
from jaxsig.workflow.data.columns import sheet_column
from jaxsig.workflow.design.formula import Design
from jaxsig.workflow.design.r_spelling import label_of

SEPARATOR = " / "


def _words(value: Any) -> str:
    parts = value if isinstance(value, tuple | list) else [value]
    return SEPARATOR.join(label_of(each) for each in parts if not pd.isna(each) and each != "")


def named(labels: np.ndarray, wanted: Any, kind: str) -> list[str]:
    """The perturbations with this name, or with it in the first column, as a drug at any dose."""
    name, levels = _words(wanted), sorted(set(labels))
    found = [each for each in levels if each == name or each.startswith(name + SEPARATOR)]
    if not found:
        raise unknown(kind, name, levels)
    return found


def labels_of_samples(samples: pd.DataFrame, columns: Sequence[str], control: Any) -> np.ndarray:
    """Each sample's perturbation. Later columns may be empty, as a control's dose is."""
    first, *_ = cells = [sheet_column(samples, name) for name in columns]
    if (empty := first.isna() | (first.astype(str) == "")).any():
        raise InputError(
            f"The sample sheet has no {columns[0]!r} for {listing(first.index[empty])}."
        )
    labels = np.array([_words(row) for row in zip(*cells, strict=True)], object)
    controls = named(labels, control, "control level")
    return np.where(np.isin(labels, controls), _words(control), labels)


class Scaled(NamedTuple):
    """An orthonormal basis, and how each level's difference from the control is read from it."""

    basis: Blocked
    differences: Differences

    def without(self, values: np.ndarray) -> np.ndarray:
        """What the basis leaves of (n, m)."""
        own, dense = _level_columns(self.basis.codes, self.basis.values), self.basis.dense
        return values - own @ (own.T @ values) - dense @ (dense.T @ values)


def _level_columns(codes: Any, values: Any) -> Any:
    import scipy.sparse

    return scipy.sparse.csr_array((values, (np.arange(len(codes)), codes)))


class Layout:
    """Level 0 is the control. Nuisance columns count as far as they vary within levels."""

    def __init__(self, labels: np.ndarray, control: Any, design: Design) -> None:
        self.control = _words(control)
        self.names = [self.control, *sorted(set(labels) - {self.control})]
        self.codes = pd.Index(self.names).get_indexer(labels)
        self.sizes = np.bincount(self.codes)
        matrix = design.matrix / np.linalg.norm(design.matrix, axis=0)
        self.centres = _level_columns(self.codes, 1 / self.sizes[self.codes]).T @ matrix
        _, lengths, axes = np.linalg.svd(matrix - self.centres[self.codes], full_matrices=False)
        self._nuisance = matrix @ axes[lengths > 1e-9].T
        apart = (self.centres - self.centres[0]) @ axes[lengths <= 1e-9].T
        self.confounded = np.abs(apart).max(axis=1, initial=0) > 1e-9
        self.df_residual = len(labels) - len(self.names) - self._nuisance.shape[1]

    def scaled(self, precision: np.ndarray) -> Scaled:
        """For values that were multiplied by the root of each sample's precision (n,)."""
        totals = np.maximum(np.bincount(self.codes, precision), 1e-300)
        means = _level_columns(self.codes, precision / totals[self.codes]).T @ self._nuisance
        root = np.sqrt(precision)
        dense, triangle = np.linalg.qr(root[:, None] * (self._nuisance - means[self.codes]))
        basis = Blocked(self.codes, root / np.sqrt(totals[self.codes]), dense, len(totals))
        return Scaled(
            basis, Differences(totals**-0.5, (means - means[0]) @ np.linalg.pinv(triangle))
        )


def check_layout(layout: Layout, design: Design, notes: list[str]) -> None:
    """Name the batches with no control, and the perturbations that cannot be told from a batch."""
    lacking = [
        f"{name} {level}"
        for name, levels in design.levels.items()
        for level in levels
        if level not in set(design.data[name][layout.codes == 0])
    ]
    if lacking:
        notes.append(
            f"No control is in {listing(lacking)}, so comparisons there are indirect, or lost."
        )
    if len(layout.names) < 2:
        raise InputError(f"Every sample is the control, {layout.control!r}.")
    if layout.confounded.any():
        lost = listing(np.array(layout.names)[layout.confounded])
        message = (
            f"These perturbations are confounded with the design, and cannot be tested: {lost}."
        )
        if layout.confounded[1:].all():
            raise InputError(" ".join([message, *notes[-1:] * bool(lacking)]))
        notes.append(message)
    if layout.df_residual < 1:
        raise InputError("The screen has no replicates to estimate the noise from. Add controls.")
