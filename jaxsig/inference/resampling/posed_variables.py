"""The draws of a scan, in which random samples pose as the carriers of a variable.

The joint law of a variable's null scores depends on it mainly through its number of columns, and
through how many samples its effect rests on. Variables that agree in both share their draws.
"""

import math

import numpy as np

from jaxsig.models.constants import FEWEST_BEYOND_NORMAL

ROTATED = 0  # in place of a number of carriers
_FEWEST_ARRANGEMENTS = 200  # as in `choose_scheme` at the default level
_SIZES_AN_OCTAVE = 1


def carriers_like(resting: np.ndarray, size: int, samples: int, dimensions: int) -> np.ndarray:
    """For each variable, the m with which ``size`` levels of m samples each are most like it.

    ``resting`` is its d / Σh². Where the samples are too few to shuffle, m is ``ROTATED``.
    """
    most = samples / (size + 1)
    steps = np.arange(_SIZES_AN_OCTAVE * math.log2(max(most, 2)))
    sizes = np.unique(np.maximum(most / 2 ** (steps / _SIZES_AN_OCTAVE), 1).astype(int))
    others = samples - size * sizes
    squares = (
        size * sizes * (1 / sizes - 1 / samples) ** 2 + others * (1 / others - 1 / samples) ** 2
    )
    nearest = sizes[np.abs(np.log(resting[:, None] * squares / size)).argmin(axis=1)]
    few = [m for m in sizes[:8] if math.comb(samples, int(m * size)) < _FEWEST_ARRANGEMENTS]
    return np.where(np.isin(nearest, few) | (dimensions < FEWEST_BEYOND_NORMAL), ROTATED, nearest)


def posed_carriers(
    rng: np.random.Generator, order: np.ndarray, draws: int, carriers: int, size: int
) -> np.ndarray:
    """The samples (draws, size, carriers) of each level but the first, from those in ``order``."""
    picks = [rng.choice(len(order), size * carriers, replace=False) for _ in range(draws)]
    return order[np.reshape(picks, (draws, size, carriers))]
