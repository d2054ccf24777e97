"""Unrecorded causes of variation, as the leading components of the full model's residuals."""

from typing import NamedTuple

import numpy as np

from jaxsig.errors import InputError
from jaxsig.workflow.fitting.sample_noise import Residuals

_LEFT_FOR_DRAWS = 3  # residual degrees of freedom
_MOST_FOUND = 10
_WORTH_A_COLUMN = 1.5  # times the median component; see "Hidden factors" in docs/calibration.md
_STRONG, _FEWEST_TO_SUGGEST = 4.0, 8  # the same ratio, and the degrees of freedom to spare


class Components(NamedTuple):
    """Orthonormal directions (n, m) in the space of the samples, and their variances."""

    directions: np.ndarray
    variances: np.ndarray


def components(values: np.ndarray, most: int) -> Components:
    """The leading ones of a matrix (n, genes)."""
    wide = values.shape[1] >= len(values)
    variances, axes = np.linalg.eigh(values @ values.T if wide else values.T @ values)
    count = min(most, int(np.sum(variances > 1e-10 * variances[-1])))
    variances, axes = variances[::-1][:count], axes[:, ::-1][:, :count]
    return Components(axes if wide else values @ axes / np.sqrt(variances), variances)


def check_room(wanted: int | str, df: int) -> None:
    """Refuse more factors than the replicates can spare."""
    if not isinstance(wanted, str) and wanted >= df > 0:
        raise InputError(
            f"The design leaves {df} residual degree(s) of freedom, so `hidden_factors` can be at "
            f"most {df - 1}, and at most {max(df - _LEFT_FOR_DRAWS, 0)} for a guarantee."
        )


def _of_residuals(residuals: Residuals, basis: np.ndarray) -> Components:
    """A gene's leverages are not quite the design's, so the design is taken out once more."""
    design = residuals.design
    values = residuals.values - design @ (design.T @ residuals.values)
    return components(values, len(basis) - basis.shape[1])


def _excess(found: Components, genes: int) -> np.ndarray:
    """Each variance over the median one, beyond what chance gives (Marchenko and Pastur 1967)."""
    if not len(found.variances):
        return found.variances
    chance = (1 + np.sqrt(len(found.variances) / genes)) ** 2
    return found.variances / np.median(found.variances) / chance


def find_factors(residuals: Residuals, basis: np.ndarray, wanted: int | str) -> np.ndarray:
    """Columns (n, q) to add to the design. A question later says how they lean on its effect."""
    found, df = _of_residuals(residuals, basis), len(basis) - basis.shape[1]
    if isinstance(wanted, str):
        worthy = int(np.sum(_excess(found, residuals.values.shape[1]) > _WORTH_A_COLUMN))
        wanted = max(min(worthy, df // 3, df - _LEFT_FOR_DRAWS, _MOST_FOUND), 0)
    directions = found.directions[:, :wanted]
    directions = directions * np.where(np.sum(directions**3, axis=0) < 0, -1, 1)
    root = np.sqrt(residuals.precision)[:, None]
    return np.divide(directions, root, out=np.zeros_like(directions), where=root > 0)


def suggest_factors(residuals: Residuals, basis: np.ndarray, notes: list[str]) -> None:
    """Point to the option where one factor, spread over several samples, stands out."""
    if len(basis) - basis.shape[1] < _FEWEST_TO_SUGGEST:
        return
    found = _of_residuals(residuals, basis)
    excess = _excess(found, residuals.values.shape[1])
    if len(excess) and excess[0] > _STRONG and np.max(found.directions[:, 0] ** 2) < 0.5:
        notes.append(
            "Something that is not in the design, such as a batch, makes up "
            f"{found.variances[0] / found.variances.sum():.0%} of the variation between "
            "replicates. Add it to the design if you know it; otherwise `hidden_factors='auto'` "
            "may find more genes."
        )
