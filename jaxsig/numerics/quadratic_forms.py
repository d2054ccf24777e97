"""The law of a weighted sum of χ² variables."""

import numpy as np
from scipy import special

_HALVINGS = 60
_AT_THE_MEAN = 1e-2  # a deviate below which the correction is 0 / 0, and of no interest


def positive_chance(weights: np.ndarray, df: int) -> np.ndarray:
    """P(Σᵢ λᵢXᵢ > 0) for each row of ``weights`` λ (m, k), with independent Xᵢ ~ χ² on ``df``.

    The sum has the cumulant function K(s) = −(df / 2) Σ log(1 − 2sλᵢ). At the saddlepoint, where
    K′(s) = 0, let w = ±√(−2K) and v = s√K″. The chance is then Φ(−w − log(v / w) / w), with a
    relative error that stays small far out in the tail.

    References:
        Kuonen (1999). Barndorff-Nielsen (1986).
    """
    weights = weights / np.maximum(np.abs(weights).max(axis=1, keepdims=True), 1e-300)
    low = 0.5 / np.minimum(weights.min(axis=1, keepdims=True), -1e-12)
    high = 0.5 / np.maximum(weights.max(axis=1, keepdims=True), 1e-12)
    for _ in range(_HALVINGS):
        point = (low + high) / 2
        tilted = weights / (1 - 2 * point * weights)
        falling = tilted.sum(axis=1, keepdims=True) < 0
        low, high = np.where(falling, point, low), np.where(falling, high, point)
    exponent = df * np.log1p(-2 * point * weights).sum(axis=1)
    deviate = np.sign(point[:, 0]) * np.sqrt(np.maximum(exponent, 0))
    curved = point[:, 0] * np.sqrt(2 * df * np.square(tilted).sum(axis=1))
    with np.errstate(all="ignore"):
        corrected = deviate + np.log(curved / deviate) / deviate
    chance = special.ndtr(-np.where(np.abs(deviate) > _AT_THE_MEAN, corrected, deviate))
    return np.select([weights.min(axis=1) >= 0, weights.max(axis=1) <= 0], [1.0, 0.0], chance)
