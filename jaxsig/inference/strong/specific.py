"""Each effect against what the gene does under the other perturbations.

Wells differ, and most perturbations stress a cell alike. The controls show neither.

References:
    Li et al. (2025) for the idea, and Guan, Chen and Wong (2020) for a null with a spread.
"""

from typing import NamedTuple

import numpy as np

from jaxsig.models.variance.moderation import moderate
from jaxsig.numerics.backend import on_host

FEWEST, FEWEST_TO_TRUST, _FEWEST_IN_A_BATCH = 2, 10, 5  # perturbations
_MAD_TO_SD, _MAD_EFFICIENCY = 1.4826, 0.37  # for normal values
_CLEARLY = 4  # standard errors


class Specific(NamedTuple):
    """t statistics (levels, p) and their degrees of freedom (p,)."""

    stat: np.ndarray
    df: np.ndarray
    shared: float  # the share of the genes that the typical reference level clearly moves


def _median(values: np.ndarray) -> np.ndarray:
    """Of each column's known values. NumPy sorts rows faster than it partitions columns."""
    ordered = np.sort(np.ascontiguousarray(values.T))
    count = np.count_nonzero(~np.isnan(ordered), axis=1)[:, None]
    middle = np.maximum(np.hstack([count - 1, count]) // 2, 0)
    return np.take_along_axis(ordered, middle, axis=1).mean(axis=1)


def _rows(values: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    return values if wanted.all() else values[wanted]


def specific_scores(
    effect: np.ndarray,
    error: np.ndarray,
    batch: np.ndarray,
    reference: np.ndarray,
    chosen: bool,
    mean: np.ndarray,
) -> Specific:
    """t = (effect − m) / √((error² + τ²)(1 + 1/L)), for effects and errors (levels, p).

    m is a gene's median over the L ``reference`` levels, within a ``batch`` that has enough of
    them. τ² is their spread beyond their errors, moderated along the genes' ``mean``. A few levels
    that were ``chosen`` to do nothing need no median, and give their mean.
    """
    count = int(reference.sum())
    if count < FEWEST:
        blank = np.full(effect.shape, np.nan, effect.dtype)
        return Specific(blank, blank[0], 0.0)
    robust = count >= FEWEST_TO_TRUST or not chosen
    centre = (
        _median
        if robust
        else lambda values: np.ma.masked_invalid(values).mean(axis=0).filled(np.nan)
    )
    overall, typical = centre(_rows(effect, reference)), _median(_rows(error, reference))
    centred, centres = effect - overall, 1
    # A batch's perturbations share the error of its controls.
    for each in (
        np.flatnonzero(np.bincount(batch[reference]) >= _FEWEST_IN_A_BATCH) if np.ptp(batch) else ()
    ):
        centred[batch == each] -= centre(centred[reference & (batch == each)])
        centres += 1
    df = count - min(centres, count // _FEWEST_IN_A_BATCH + 1)
    standard = _rows(centred / error, reference)
    if robust:
        ratio, df_own = (_MAD_TO_SD * _median(np.abs(standard))) ** 2, _MAD_EFFICIENCY * df
    else:
        ratio, df_own = np.nanmean(standard**2, axis=0), df
    spread = on_host(moderate)(ratio.astype(float) * count / df, df_own, mean)
    beyond = (np.maximum(spread.variance, 1) - 1) * typical**2
    stat = centred / np.sqrt((error**2 + beyond) * (1 + 1 / count))
    shared = float(np.mean(np.abs(overall / typical) > _CLEARLY))
    return Specific(stat.astype(effect.dtype), np.asarray(spread.df), shared)
