"""Are the p-values of variables that do nothing as even as they should be?

References:
    Barry et al. (2024), whose SCEPTRE checks itself so before it reports.
"""

from typing import Any

import numpy as np
from scipy import special

LEVELS = (1e-2, 1e-3, 1e-4)
_TOO_COMMON = 1.5  # times the level; less would hardly change a false discovery rate
_BEYOND_CHANCE = 0.005  # for each of the levels and for the hits, so 2% in all
_CURVE_POINTS = 200


def check_negatives(
    pvalues: np.ndarray, tests: int, known_below: float, spreads: np.ndarray, alpha: float
) -> dict[str, Any]:
    """From the p-values up to ``known_below`` among so many ``tests``.

    The count N at a level is too high if it exceeds its mean E by half, and lies beyond chance for
    N / φ from Poisson's law. Correlated genes make the ``spreads`` φ, one for each of ``LEVELS``,
    exceed one. Simes's test catches a few p-values that are far too small.
    """
    ordered = np.sort(pvalues[pvalues <= known_below])
    ranks = np.arange(1, len(ordered) + 1)
    adjusted, rates = ordered * tests / ranks, []
    for level, spread in zip(LEVELS, np.maximum(spreads, 1), strict=True):
        count, expected = int(np.sum(ordered <= level)), level * tests
        chance = special.gammainc(count / spread, expected / spread)
        if level <= known_below:
            fails = count > _TOO_COMMON * expected and chance < _BEYOND_CHANCE
            rates.append({"level": level, "count": count, "expected": expected, "fails": fails})
    shown = np.unique(np.geomspace(1, max(len(ordered), 1), _CURVE_POINTS).astype(int))
    shown = shown[: len(ordered)]
    low, high = (special.betaincinv(shown, tests + 1 - shown, each) for each in (0.025, 0.975))
    curve = {"expected": (shown - 0.5) / max(tests, 1), "observed": ordered[shown - 1]}
    return {
        "tests": tests,
        "hits": ranks[adjusted <= alpha].max(initial=0),
        "rates": rates,
        "fails": any(each["fails"] for each in rates) or adjusted.min(initial=1) < _BEYOND_CHANCE,
        "quantiles": {
            name: -np.log10(np.maximum(each, 1e-300))
            for name, each in (curve | {"low": high, "high": low}).items()
        },
    }
