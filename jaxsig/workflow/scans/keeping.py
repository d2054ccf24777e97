"""Which of a scan's pairs are tested and kept, so that memory does not grow with their number."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse, special

from jaxsig.workflow.fitting.steps import FittedModel
from jaxsig.workflow.scans.scoring import Keep, Pairs
from jaxsig.workflow.screens.scan_findings import Thinned

MOST_PAIRS = 2**24  # that are all kept; beyond them, about a quarter as many are
_FEWEST_FOR_TAU = 200  # genes


class Keeping(NamedTuple):
    """The genes to score, and the rule for their pairs; None keeps them all."""

    genes: np.ndarray
    rule: Keep | None = None
    below: float = 1.0  # the p-value up to which every tested pair is kept
    panel: np.ndarray | None = None  # genes whose pairs are all kept, if others' are not


def of_asked(fitted: FittedModel, asked: np.ndarray, negative: np.ndarray) -> Keeping:
    """Those pairs (2, ·). A ``negative`` variable is tested in all their genes, for the check."""
    shape = len(negative), len(fitted.mean)
    wanted = sparse.csc_array((np.ones(asked.shape[1], bool), tuple(asked)), shape)

    def rule(rows: np.ndarray, genes: np.ndarray, _: Any) -> np.ndarray:
        return wanted[:, genes][rows].toarray() | negative[rows, None]

    return Keeping(np.intersect1d(fitted.fits.genes, asked[1]), rule)


def of_all(fitted: FittedModel, variables: int, df: float) -> Keeping:
    """All of them; or if they are too many, the small p-values, and a panel of genes for τ."""
    genes, share = fitted.fits.genes, MOST_PAIRS / 8 / (variables * len(fitted.mean))
    if variables * len(fitted.mean) <= MOST_PAIRS:
        return Keeping(genes)
    below = float(f"{share:.1g}")
    panel = fitted.overview.draw(genes, max(int(share * len(genes)), _FEWEST_FOR_TAU))
    least = -special.stdtrit(df, below / 2)

    def rule(rows: np.ndarray, genes: np.ndarray, stat: np.ndarray | None) -> np.ndarray:
        return np.array(True) if stat is None else (np.abs(stat) >= least) | np.isin(genes, panel)

    return Keeping(genes, rule, below, panel)


def as_matrices(pairs: Pairs, keeping: Keeping, shape: tuple[int, int]) -> list[Any]:
    """Effects, errors and statistics (variables, all genes); and a blank for groups of zeros."""
    if keeping.rule is not None and shape[0] * shape[1] > MOST_PAIRS:
        cells = pairs.places[:, 0].astype(np.int64) * shape[1] + pairs.places[:, 1]
        order = np.argsort(cells)
        values, cells = (
            [*(each[order] for each in pairs.values.T), np.zeros(len(order), bool)],
            cells[order],
        )
        return [Thinned(cells, each, shape) for each in values]
    matrices = np.full((3, *shape), np.nan, np.float32)
    if keeping.rule is None:
        matrices[:, :, keeping.genes] = pairs.values.T
    else:
        matrices[:, pairs.places[:, 0], pairs.places[:, 1]] = pairs.values.T
    return [*matrices, np.zeros(shape, bool)]
