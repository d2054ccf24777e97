"""Strata of like precision. A true change of one size gives a precise response a larger score."""

import numpy as np

_MOST, _FEWEST_IN_ONE = 8, 200  # strata; and responses, enough for their ranks to look normal


def precision_strata(variance: np.ndarray) -> tuple[list[np.ndarray], np.ndarray]:
    """The rows of each stratum, and each response's weight (p,), from its effect's ``variance``.

    A faint change of a whole set shows best with weights of one over the standard error. Those are
    taken at the stratum's median, so that no single response can decide a set.
    """
    count = int(np.clip(len(variance) // _FEWEST_IN_ONE, 1, _MOST))
    variance = np.clip(np.nan_to_num(variance, nan=np.inf), 1e-300, 1e300)
    strata, weight = np.array_split(np.argsort(variance, kind="stable"), count), variance.copy()
    for rows in strata:
        weight[rows] = np.median(variance[rows]) ** -0.5
    return strata, weight / weight.max()
