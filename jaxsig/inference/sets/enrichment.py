"""Did a set change more than the other responses?

A response's statistic is a true effect plus noise. Under the null, the members' true effects are
drawn at random from those of all responses, so they are independent, while their noise may be
correlated. The variances of the two parts add. This is Guan, Chen and Wong's null, for a set.

References:
    Wu and Smyth (2012), for the noise's correlation from the residuals. Guan, Chen and Wong (2020).
"""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from jaxsig.inference.sets.strata import precision_strata

_NODES, _NODE_WEIGHTS = np.polynomial.legendre.leggauss(48)
_REACH = 40.0  # of a log density below its peak, beyond which it adds nothing to an integral


class Enrichment(NamedTuple):
    """For each set."""

    score: np.ndarray
    pvalue: np.ndarray


def _normal_scores(values: np.ndarray) -> tuple[np.ndarray, float]:
    """Φ⁻¹ of their ranks, and the mean slope of that map over a unit of noise either way."""
    ascending = np.sort(values)
    below, through = (np.searchsorted(ascending, values, side) for side in ("left", "right"))  # type: ignore[call-overload]
    scores = special.ndtri((below + through) / (2 * len(values)))
    up, down = (np.interp(ascending + step, ascending, np.sort(scores)) for step in (1, -1))
    return scores, float(np.mean(up - down) / 2)


def behrens_fisher_tail(
    total: np.ndarray, known: np.ndarray, estimate: np.ndarray, limits: tuple[Any, Any], df: int
) -> np.ndarray:
    """P(T > ``total``) for a normal T of variance ``known`` + V, where V lies within ``limits``.

    V has an ``estimate`` on ``df`` degrees of freedom, and the normal tail is averaged over its
    fiducial law, V = estimate × df / χ², cut off above and clipped below. Satterthwaite's rule
    would take a V that is small by chance as a reason to trust the variance, which gives false hits
    in the smallest experiments.
    """
    # Over x = log(χ² / df), which has the log density df (x − eˣ) / 2, with its peak at zero.
    least, most = limits
    spread, drop = math.sqrt(4 * _REACH / df), 2 * _REACH / df
    bound = np.log(estimate / np.maximum(most, estimate))
    peak = -np.log1p(total**2 / (df * estimate))  # of the integrand, at its furthest
    low, high = np.maximum(bound, peak - spread - drop), math.log1p(spread + drop)
    x = (high + low[:, None]) / 2 + (high - low[:, None]) / 2 * _NODES
    density = np.exp(df / 2 * (1 + x - np.exp(x))) * _NODE_WEIGHTS
    variance = known[:, None] + np.maximum(estimate[:, None] / np.exp(x), least[:, None])
    tails = special.ndtr(-total[:, None] / np.sqrt(variance))
    return np.sum(density * tails, axis=1) / density.sum(axis=1)


def _as_if_symmetric(score: np.ndarray, skewness: np.ndarray) -> np.ndarray:
    """The normal deviate of a standardised gamma variable, by Wilson and Hilferty's cube root."""
    skewness = np.maximum(skewness, 1e-6)
    return 6 / skewness * (np.cbrt(1 + skewness * score / 2) - 1) + skewness / 6


def enrichment(
    members: Any, statistic: np.ndarray, noise: np.ndarray, variance: np.ndarray, df: int = 1
) -> Enrichment:
    """Refer T = Σ wⱼyⱼ, over a set's m members among p responses, to its variance V + S.

    yⱼ is the normal score of the statistic's rank within its stratum of precision, and wⱼ the
    stratum's weight. So T is normal for a random set, however heavy-tailed the true effects are.
    V is the variance of the same sum of the noise, over the residual directions, and at least that
    of independent noise. S = (1 − m/p) Σ wⱼ² (1 − bⱼ²) is that of the true effects, where bⱼ is the
    size that a unit of noise has on the scale of y.

    Args:
        members: (sets, p), sparse, with ones. Each set has some of the responses, but not all.
        statistic: (p,), t; or F for several degrees of freedom, where only more change counts.
        noise: (p, k), residuals along k orthonormal directions, over their standard deviations.
        variance: (p,), of the effects.
        df: Of the test.

    Returns:
        The ``score`` T / √(V + S), and the p-value.
    """
    if df > 1:  # √(2χ²) has about unit variance, and squares are correlated as the squared noise is
        statistic, noise = np.sqrt(2 * df * statistic), np.square(noise)
    strata, weight = precision_strata(variance)
    scores, slope, scaled = np.empty(len(weight)), np.empty(len(weight)), np.empty_like(noise)
    for rows in strata:
        scores[rows], slope[rows] = _normal_scores(statistic[rows])
        centred = noise[rows] - noise[rows].mean(axis=0)
        length = math.sqrt(np.square(centred).sum() / len(rows)) or 1
        scaled[rows] = centred * ((weight * slope)[rows, None] / length)

    outside = 1 - members.sum(axis=1) / len(weight)
    independent = outside * (members @ (weight * slope) ** 2) + 1e-300
    of_noise = np.maximum(np.square(members @ scaled).sum(axis=1, dtype=float), independent)
    of_effects = np.maximum(outside * (members @ weight**2) - independent, 0)
    in_lockstep = (members @ (weight * slope)) ** 2
    error = np.sqrt(of_noise + of_effects)
    score = members @ (weight * scores) / error
    variances = of_effects, of_noise, (independent, in_lockstep), noise.shape[1]
    if df == 1:
        return Enrichment(score, 2 * behrens_fisher_tail(np.abs(score) * error, *variances))
    # At worst one factor drives the shared noise, whose square then has the skewness of a χ².
    skewness = math.sqrt(8 / df) * ((of_noise - independent) / error**2) ** 1.5
    deviate = _as_if_symmetric(score, skewness)
    return Enrichment(score, behrens_fisher_tail(deviate * error, *variances))
