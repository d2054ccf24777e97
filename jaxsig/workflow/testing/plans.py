"""Choose how to resample a design."""

import math
from typing import NamedTuple

import numpy as np

from jaxsig.models.hypothesis import Hypothesis
from jaxsig.models.resampling import Scheme

_FEWEST_FOR_FREE_SHUFFLES = 12


class Units(NamedTuple):
    """What is resampled: samples, or the groups that ``average`` (groups, n) makes of them."""

    hypothesis: Hypothesis
    names: np.ndarray
    rising: np.ndarray  # (units,), a direction in which the first effect is positive
    average: np.ndarray | None = None
    groups: int = 0  # of a mixed model

    @property
    def noun(self) -> str:
        """What they are called."""
        return "samples" if self.average is None else "groups"

    @property
    def df_residual(self) -> int:
        """The dimensions that neither the nuisance nor the tested columns take."""
        return len(self.names) - self.hypothesis.nuisance.shape[1] - self.hypothesis.tested.shape[1]


class Plan(NamedTuple):
    """A scheme, the strata (n,) that permutations stay within, and both in words."""

    scheme: Scheme
    strata: np.ndarray | None
    description: str


def _classes(basis: np.ndarray) -> np.ndarray:
    """A label for each sample, shared by those with the same row."""
    return np.unique(np.round(basis, 7) + 0.0, axis=0, return_inverse=True)[1].ravel()


def _log_arrangements(strata: np.ndarray, labels: np.ndarray, df: int) -> float:
    """How many different tests shuffling within strata gives; renaming groups gives none."""
    cells = np.unique(np.c_[strata, labels], axis=0, return_counts=True)[1]
    orders = [sum(math.lgamma(size + 1) for size in each) for each in (np.bincount(strata), cells)]
    return orders[0] - orders[1] - math.lgamma(df + 2)


def choose_plan(hypothesis: Hypothesis, alpha: float) -> Plan:
    """Permutations or sign flips where the design has enough of them; else rotations."""
    nuisance, tested = np.asarray(hypothesis.nuisance), np.asarray(hypothesis.tested)
    samples, df = tested.shape
    enough = math.log(10 / alpha)
    if not math.isclose(np.sum(nuisance.sum(axis=0) ** 2), samples):  # the mean itself is tested
        if (samples - nuisance.shape[1] - 1) * math.log(2) >= enough:
            return Plan("sign_flip", None, "sign flips of whole samples")
        return Plan("rotation", None, "rotations of the samples")

    strata, labels = _classes(nuisance), _classes(tested)
    if _log_arrangements(strata, labels, df) >= enough:
        sizes = np.bincount(strata)
        words = "permutations of whole samples" + " within blocks" * (len(sizes) > 1)
        return Plan("permutation", strata, "sign flips of pairs" if sizes.max() == 2 else words)
    roomy = samples - nuisance.shape[1] >= _FEWEST_FOR_FREE_SHUFFLES
    if roomy and _log_arrangements(0 * strata, labels, df) >= enough:
        return Plan("permutation", None, "permutations of residuals")
    return Plan("rotation", None, "rotations of the samples")
