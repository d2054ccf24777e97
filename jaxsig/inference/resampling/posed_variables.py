"""The draws of a scan: random variables that are shaped like the real ones.

The joint law of a variable's null scores depends on it mainly through its number of columns, and
through how many samples its effect rests on; and for a factor through its rarest level, which sets
the allowance for skewness. Variables that agree in these share their draws.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from jaxsig.models.constants import FEWEST_BEYOND_NORMAL

_FEWEST_ARRANGEMENTS = 200  # as in `choose_scheme` at the default level
_TILTS = np.array([0, 0.4, 0.7, 1, 1.4, 2])  # each about halves the samples that an effect rests on


class Shape(NamedTuple):
    """Of a draw: so many levels beside the other samples, of ``carriers`` to 2^tilt times as many.

    With no carriers it is a number: exp(``tilt`` × normal scores), or with no tilt normal noise.
    """

    size: int
    carriers: int = 0
    tilt: float = 0.0

    @property
    def levels(self) -> np.ndarray:
        """How many samples each has, (size,)."""
        return np.rint(self.carriers * 2 ** np.linspace(0, self.tilt, self.size)).astype(int)


def _tilted(samples: int, tilt: float) -> np.ndarray:
    scores = special.ndtri((np.arange(samples) + 0.5) / samples)
    return np.exp(tilt * scores) if tilt else scores


def _resting(shape: Shape, samples: int) -> float:
    """d / Σh², for its leverages h."""
    size, carriers, tilt = shape
    if not carriers:
        values = _tilted(samples, tilt)
        squares = np.square(values - values.mean())
        return float(squares.sum() ** 2 / np.sum(squares**2))
    levels = np.r_[shape.levels, samples - shape.levels.sum()]
    return float(size / np.sum(levels * (1 / levels - 1 / samples) ** 2))


def _offered(size: int, rarest: int, samples: int) -> list[Shape]:
    if not rarest:
        return [Shape(1, 0, tilt) for tilt in _TILTS]
    most = max(samples // (size + 1), 1)
    if size == 1:
        return [Shape(1, most >> halvings) for halvings in range(most.bit_length())]
    even = Shape(size, min(2 ** round(math.log2(rarest)), most))
    uneven = [even._replace(tilt=octaves) for octaves in range(1, samples.bit_length())]
    return [even, *(e for e in uneven if e.levels.sum() + e.levels[-1] <= samples)]


def shapes_like(
    resting: np.ndarray, size: int, rarest: int, samples: int, dimensions: int
) -> list[Shape]:
    """The nearest for each of some variables, by their d / Σh². Sizes go in octaves.

    Their ``rarest`` level has so many samples; zero means that they are numbers.
    Where the samples are too few to shuffle, the draws are normal, as rotations are.
    """
    if dimensions < FEWEST_BEYOND_NORMAL:
        return [Shape(size)] * len(resting)
    offered = _offered(size, rarest, samples)
    distances = np.log(resting[:, None] / [_resting(each, samples) for each in offered])

    def too_few(shape: Shape) -> bool:
        chosen = min(int(shape.levels.sum()), FEWEST_BEYOND_NORMAL // 2)
        return chosen > 0 and math.comb(samples, chosen) < _FEWEST_ARRANGEMENTS

    offered = [Shape(size) if too_few(each) else each for each in offered]
    return [offered[nearest] for nearest in np.abs(distances).argmin(axis=1)]


def posed_carriers(
    rng: np.random.Generator, shape: Shape, order: np.ndarray, draws: int
) -> np.ndarray:
    """The samples (draws, ·) of one level after another, from those in ``order``."""
    count = shape.levels.sum()
    return order[np.array([rng.choice(len(order), count, replace=False) for _ in range(draws)])]


def posed_values(
    rng: np.random.Generator, shape: Shape, order: np.ndarray, draws: int
) -> np.ndarray:
    """The draws' columns (draws, n, size)."""
    values = np.zeros((draws, shape.size, len(order)))
    if shape.carriers:
        level = np.repeat(np.arange(shape.size), shape.levels)
        values[np.arange(draws)[:, None], level, posed_carriers(rng, shape, order, draws)] = 1
        # A draw can land inside the design's span; this noise then takes its place.
        values[..., order] += rng.normal(0, 0.01 / len(order), values.shape[1:])
    elif shape.tilt:
        values[..., order] = rng.permuted(values + _tilted(len(order), shape.tilt), axis=2)
    else:
        values[..., order] = rng.normal(size=values.shape)
    return values.swapaxes(1, 2)
