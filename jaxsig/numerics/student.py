"""Student's tail in NumPy, faster than SciPy's."""

import numpy as np
from scipy import special

_LEAST_DF, _LARGEST_T = 100, 5  # within which Hill's series has 10 digits


def two_sided(stat: np.ndarray, df: np.ndarray) -> np.ndarray:
    """The p-values of t statistics, for as many as 10⁸ at a time.

    Most go to normal scores by the series of Hill (1970, Algorithm 395), at a fifth of the cost.
    """
    size, pvalue = np.abs(stat).astype(float), np.empty(len(stat))
    common = (df >= _LEAST_DF) & (df < np.inf) & (size <= _LARGEST_T)
    a = df[common] - 0.5
    y, b = a * np.log1p(size[common] ** 2 / df[common]), 48 * a**2
    further = (((-0.4 * y - 3.3) * y - 24) * y - 85.5) / (0.8 * y**2 + 100 + b)
    pvalue[common] = 2 * special.ndtr(-np.sqrt(y) * (1 + (further + y + 3) / b))
    pvalue[~common] = 2 * special.stdtr(df[~common], -size[~common])
    return pvalue
