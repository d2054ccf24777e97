"""Warn of samples that lie with another group, and of depth that follows the groups."""

import functools

import numpy as np

from jaxsig.models.glm.hypothesis import Hypothesis
from jaxsig.workflow.design.comparison import Comparison
from jaxsig.workflow.design.levels import is_factor
from jaxsig.workflow.fitting.steps import FittedModel

# Clean replicates fall into clusters too, but seldom with such a gap, and then many of them move.
# The bars were set on mock comparisons of yeast; docs/calibration.md says how often those pass.
_GAP, _GAP_IF_FEW, _FEW = 10.0, 4.5, 0.15
_FEWEST_GENES = 50
_DEEPER, _CONSISTENT = 2.5, 4.0  # a ratio of depths, and its t statistic


def _beside_other_terms(fitted: FittedModel, factor: str) -> np.ndarray:
    """The samples' profiles, less what the terms without this factor explain."""
    design, values = fitted.setup.design, np.nan_to_num(fitted.profiles)
    coef = np.linalg.pinv(design.matrix) @ values
    for term in design.terms.values():
        if factor not in term.variables:
            values = values - design.matrix[:, term.columns] @ coef[term.columns]
    return values


def _distances(values: np.ndarray, codes: np.ndarray, levels: int) -> np.ndarray:
    """Squared, (n, levels), from each sample to each level's other samples, less their noise."""
    members = np.eye(levels)[codes]
    others = members.sum(axis=0) - members
    sums, lengths = members.T @ values, np.square(values).sum(axis=1)[:, None]
    products = values @ sums.T - members * lengths
    pairs = np.square(sums).sum(axis=1) - members * (2 * products + lengths)
    alone = members.T @ lengths[:, 0] - members * lengths
    # Products of distinct samples estimate a centre's length without its noise.
    centre = np.where(others > 1, (pairs - alone) / np.maximum(others * (others - 1), 1), alone)
    return np.where(others > 0, lengths - 2 * products / np.maximum(others, 1) + centre, np.nan)


def _gap(distances: np.ndarray, codes: np.ndarray, first: int, second: int) -> float:
    """Between two levels, in standard deviations of the samples across it."""
    sides = [
        (distances[:, first] - distances[:, second])[codes == each] for each in (first, second)
    ]
    if min(map(len, sides)) < 2:
        return 0.0
    variance = sum(len(side) * side.var() for side in sides) / (sum(map(len, sides)) - 2)
    return float((sides[1].mean() - sides[0].mean()) / np.sqrt(variance + 1e-300))


def swapped_samples(
    fitted: FittedModel, comparison: Comparison, notes: list[str]
) -> dict[str, str]:
    """The samples that belong to another level, by a clear margin, and that level."""
    design, factor = fitted.setup.design, comparison.factor
    if (
        not factor
        or design.subjects
        or not is_factor(design, factor)
        or fitted.profiles.shape[1] < _FEWEST_GENES
    ):
        return {}
    levels, codes = np.unique(design.data[factor].to_numpy(str), return_inverse=True)
    values = _beside_other_terms(fitted, factor)
    distances = _distances(values, codes, len(levels))
    alone = np.bincount(codes)[codes] == 1
    nearest = np.where(alone, codes, np.nan_to_num(distances, nan=np.inf).argmin(axis=1))
    distances = _distances(values, nearest, len(levels))
    moved = np.flatnonzero(nearest != codes)
    few = len(moved) <= _FEW * len(codes) and np.bincount(codes).min() * _FEW > 1
    bar = _GAP_IF_FEW if few else _GAP
    gap = functools.cache(functools.partial(_gap, distances, nearest))
    strays = [row for row in moved if gap(codes[row], nearest[row]) > bar]
    names = fitted.setup.experiment.samples.index
    found = {names[row]: str(levels[nearest[row]]) for row in strays}
    if found:
        shown = "; ".join(f"{name!r} with {level}" for name, level in list(found.items())[:6])
        notes.append(
            f"These samples lie with another {factor} than the sheet gives them: {shown}. Their "
            "labels may have been swapped. They were analysed as labelled."
        )
    return found


def depth_ratio(fitted: FittedModel, hypothesis: Hypothesis, notes: list[str]) -> float | None:
    """How much the depth changes along the tested effect, if it clearly does."""
    nuisance, tested = np.asarray(hypothesis.nuisance), np.asarray(hypothesis.tested)
    df = len(tested) - nuisance.shape[1] - tested.shape[1]
    if fitted.fitter.family.link != "log" or df < 1:
        return None
    logs = np.log(fitted.overview.library_size)
    along = tested @ (tested.T @ logs)
    left = logs - along - nuisance @ (nuisance.T @ logs)
    clear = along @ along / tested.shape[1] > _CONSISTENT**2 * (left @ left) / df
    if not clear or (ratio := float(np.exp(np.ptp(along)))) < _DEEPER:
        return None
    names = fitted.setup.experiment.samples.index
    notes.append(
        f"Sequencing depth follows the groups, and differs {ratio:,.1f}-fold between them: "
        f"{names[np.argmin(logs)]!r} is the shallowest sample and {names[np.argmax(logs)]!r} the "
        "deepest. The tests allow for depth, but not for whatever else differed between the runs."
    )
    return ratio
