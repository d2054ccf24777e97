"""The calibrated list. True signals leak into the draws, so those that are sure are taken out."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jaxsig.inference.calibrated import SHARES, false_in_top
from jaxsig.inference.tallies import Tally, null_position
from jaxsig.numerics.backend import on_host
from jaxsig.options import QuestionOptions

_WORTH_A_ROUND = 1.05  # growth of the sure signals
_LEAST_LEFT = 0.1  # of the genes, to draw from
# Where many faint signals are found, more are left in the draws, and make the bounds too cautious.
# So their shares of alpha grow, as the sure genes beyond twice Holm's go from 1% to 5% of all.
# These and the next were chosen on yeast and Pickrell; docs/calibration.md has the error rates.
_FAINT, _SHARES_IF_FAINT = (0.01, 0.05), (1.3, 0.5)
_HOLM_RISK = 1.5  # times alpha


class Selection(NamedTuple):
    """The length of the list, how many signals are sure, and the tally without those."""

    size: int
    sure: int
    nulls: Tally


def most_to_remove(genes: int) -> int:
    """The draws need genes that may be null."""
    return genes - int(genes * _LEAST_LEFT)


def _holm(logs: np.ndarray, alpha: float) -> int:
    return int(np.argmin(np.append(logs <= np.log(alpha / np.arange(len(logs), 0, -1)), False)))


def step_down(
    logs: np.ndarray,
    scores: np.ndarray,
    counted: Tally,
    without: Callable[[Tally, int, int], Tally],
    df: int,
    question: QuestionOptions,
    changed: bool,
) -> Selection:
    """Log p-values (ascending) and scores of the same genes; ``without`` drops a run of ranks.

    A bound of v false among the top R makes R − v signals sure. Without them the draws give a lower
    bound, and so on: a short cut through closed testing. If the global test found a change, it
    starts from Holm's list, unless the draws show that one to be unsafe.

    References:
        Romano and Wolf (2007). Hemerik, Solari and Goeman (2019).
    """
    alpha, fdp, genes = question.alpha, question.fdp, len(logs)
    lengths, holm, most = np.arange(1, genes + 1), _holm(logs, alpha), most_to_remove(genes)
    scores = np.fmin.accumulate(scores)  # genes with gaps have other df, so may be out of step
    size, sure, nulls = 0, 0, counted
    if changed and holm:
        rest = without(counted, 0, min(holm, most))
        edge = round(float(on_host(null_position)(math.log(alpha / genes), df)))
        risk = np.mean(rest.counts[1:, edge:].sum(axis=1) > fdp * holm)
        # Studentised scores can be smaller than the p-values imply.
        vouched = risk <= _HOLM_RISK * alpha and counted.counts[0, edge:].sum() >= holm
        if vouched or fdp * holm >= 2:
            size, sure, nulls = holm, min(holm, most), rest
    while True:
        rising, fixed = (
            alpha * np.interp((sure - 2 * holm) / genes, _FAINT, ends)
            for ends in zip(SHARES, _SHARES_IF_FAINT, strict=True)
        )
        false = on_host(false_in_top)(scores, nulls, df, (rising, fixed))
        size = int(lengths[false <= fdp * lengths + 1e-6].max(initial=size))
        found = min(int(np.max(lengths - false)), most)
        if found <= _WORTH_A_ROUND * sure:
            return Selection(size, sure, nulls)
        nulls, sure = without(nulls, sure, found), found
