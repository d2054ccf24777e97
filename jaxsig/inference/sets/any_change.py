"""Did anything in a set change? Three tests, each for one kind of change, and their combination.

If nothing changed, the tested directions are like any others in the space of the residuals. The law
of a sum over all rotations of that space can be computed, so these tests need no draws.

References:
    Wu et al. (2010), for rotation tests of sets. Simes (1986).
"""

from typing import Any

import numpy as np
from scipy import special

from jaxsig.inference.sets.strata import precision_strata
from jaxsig.numerics.quadratic_forms import positive_chance

_MOST_DIRECTIONS = 48  # for the squares, whose cost is cubic in them; more add little power
_SETS_AT_ONCE = 512


def few_strong_pvalues(members: Any, pvalue: np.ndarray) -> np.ndarray:
    """Simes's min over i of m p₍ᵢ₎ / i, for each set of m of the responses' p-values (p,)."""
    order = np.argsort(pvalue, kind="stable")
    ranked = members[:, order].sorted_indices()
    starts, sizes = ranked.indptr[:-1], np.diff(ranked.indptr)
    ranks = np.arange(1, len(ranked.indices) + 1) - np.repeat(starts, sizes)
    return np.minimum.reduceat(pvalue[order][ranked.indices] / ranks, starts) * sizes


def one_way_pvalues(members: Any, vectors: np.ndarray) -> np.ndarray:
    """A t test of each set's sum of ``vectors`` (p, 1 + k): its first entry against the others."""
    sums = (members @ vectors).astype(float)
    error = np.sqrt(np.mean(sums[:, 1:] ** 2, axis=1) + 1e-300)
    return 2 * special.stdtr(sums.shape[1] - 1, -np.abs(sums[:, 0]) / error)


def both_ways_pvalues(members: Any, vectors: np.ndarray, df: int) -> np.ndarray:
    """For each set's sum of squares along the first ``df`` entries of ``vectors`` x (p, df + k).

    A direction u that lines up with a hidden factor inflates every square, so the set's share c of
    all responses' sum is taken off. What is left is uᵀBu, with B = Σ xⱼxⱼᵀ over the set − c Σ xⱼxⱼᵀ
    over all. It exceeds q with the chance that Σ (λᵢ − q) χ²ᵢ is positive, for B's eigenvalues λ.
    Several directions are taken as independent, which errs on the safe side.
    """
    vectors = vectors[:, : df + _MOST_DIRECTIONS].astype(float)
    overall = vectors.T @ vectors
    overall /= np.trace(overall) + 1e-300

    def of_some(sets: list[np.ndarray]) -> np.ndarray:
        forms = np.array([own.T @ own for own in map(vectors.__getitem__, sets)])
        forms -= np.trace(forms, axis1=1, axis2=2)[:, None, None] * overall
        observed = np.trace(forms[:, :df, :df], axis1=1, axis2=2) / df
        return positive_chance(np.linalg.eigvalsh(forms) - observed[:, None], df)

    sets = np.split(members.indices, members.indptr[1:-1])
    starts = range(0, len(sets), _SETS_AT_ONCE)
    pvalues = np.concatenate([of_some(sets[at : at + _SETS_AT_ONCE]) for at in starts])
    return np.where(np.diff(members.indptr) < len(vectors), pvalues, 1.0)


def any_change(
    members: Any,
    pvalue: np.ndarray,
    tested: np.ndarray,
    noise: np.ndarray,
    variance: np.ndarray,
    df_variance: np.ndarray,
) -> np.ndarray:
    """The p-values (sets,), by Simes's rule over the three tests.

    Args:
        members: (sets, p), sparse, with ones. No set is empty.
        pvalue: (p,), of the responses.
        tested: (p, d), their residuals along the tested directions, over their standard deviations.
        noise: (p, k), the same along k orthonormal directions that the full model leaves.
        variance: (p,), of their effects.
        df_variance: (p,), of those standard deviations.
    """
    # Each response is scaled by its length in all directions, which no rotation changes.
    df, length = tested.shape[1], np.sqrt(np.square(tested).sum(axis=1) + df_variance)
    weight = precision_strata(variance * length**2 / df_variance)[1][:, None]
    vectors = np.hstack([tested, noise], dtype=noise.dtype) / length[:, None].astype(noise.dtype)
    found = [
        few_strong_pvalues(members, pvalue),
        both_ways_pvalues(members, np.sqrt(weight) * vectors, df),
    ]
    if df == 1:
        found.append(one_way_pvalues(members, weight * vectors))
    return np.min(np.sort(found, axis=0).T * len(found) / np.arange(1, len(found) + 1), axis=1)
