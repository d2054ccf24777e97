"""Warn of samples that are far noisier than the rest, or copies. Only `exclude` drops one."""

import numpy as np
import pandas as pd

from jaxsig.errors import listing
from jaxsig.workflow.fitting.count_summary import CountSummary
from jaxsig.workflow.fitting.fitter import Fitter

_LOOKED_AT, _FEWEST_LOOKED_AT, _KEPT = 2**18, 1000, 500  # cells, genes and genes
# Clean yeast and human replicates reach the higher bar in under one experiment in ten. The lower
# one serves where the other samples are very much alike.
_NOISY = (4.0, 6.0)
_COPY = 0.03  # of the typical squared distance between replicates
_MOST_TO_PAIR = 2000  # samples; among more, only identical ones are found


def profiles(fitter: Fitter, overview: CountSummary, genes: np.ndarray) -> np.ndarray:
    """The most variable genes (n, 500), on the scale of the link and centred; NaN where missing."""
    link = fitter.family.link

    def transformed(chunk: np.ndarray) -> np.ndarray:
        cells = fitter.centred_cells(chunk)
        y = cells["y"]
        if link == "logit":
            return np.log2((y + 0.5) / (cells.get("trials", 1) - y + 0.5))
        # Five reads are added so that the noise of low counts does not lead.
        return np.log2(y * np.exp(-cells["offset"]) + 5) if link == "log" else y - cells["offset"]

    genes = overview.draw(genes, max(_LOOKED_AT // len(fitter.basis), _FEWEST_LOOKED_AT))
    values = fitter.runner.columns("Sampling genes", transformed, genes)
    values = values - np.nanmean(values, axis=0)
    return values[:, np.argsort(-np.nansum(values**2, axis=0), kind="stable")[:_KEPT]]


def noisy_samples(
    noise: np.ndarray | None, names: pd.Index, weighted: bool, notes: list[str]
) -> list[str]:
    """Those more than five standard deviations from the rest, in log variance."""
    if noise is None:
        return []
    spread = np.sqrt(np.mean(np.log(noise[noise < _NOISY[0]]) ** 2))
    far = np.flatnonzero(noise > np.clip(np.exp(5 * spread), *_NOISY))
    far = far[np.argsort(-noise[far])]
    if len(far):
        action = "They count for less" if weighted else "They count as much as the others"
        notes.append(
            f"Far noisier than the other samples: {listing(names[far])}, with up to "
            f"{noise.max():.2g} times their variance. {action} (`sample_weights`). Check them, and "
            "`exclude` any that failed."
        )
    return list(names[far])


def copies(
    values: np.ndarray, basis: np.ndarray | None, names: pd.Index, notes: list[str]
) -> list[list[str]]:
    """Pairs far closer than replicates are. With no ``basis`` to tell replicates by, equal ones."""
    values = np.nan_to_num(values)
    if values.shape[1] < _KEPT / 10:  # a few genes agree by chance
        return []
    if len(values) > _MOST_TO_PAIR:
        marks = pd.util.hash_pandas_object(pd.DataFrame(values.round(6) + 0.0), index=False)
        _, first, inverse = np.unique(marks, True, True)
        pairs = np.c_[first[inverse], np.arange(len(values))]
        pairs = pairs[pairs[:, 0] != pairs[:, 1]]
    else:
        gram = values @ values.T
        lengths, bar = np.diag(gram), 1e-9 * np.trace(gram) / len(gram)
        if basis is not None and np.any(free := (freedom := 1 - np.sum(basis**2, axis=1)) > 1e-6):
            squares = np.square(values - basis @ (basis.T @ values)).sum(axis=1)
            bar = max(bar, 2 * _COPY * np.quantile(squares[free] / freedom[free], 0.25))
        pairs = np.argwhere(np.triu(lengths[:, None] + lengths - 2 * gram < bar, 1))
    found = [list(names[pair]) for pair in pairs[:100]]
    if found:
        shown = "; ".join(f"{first!r} and {second!r}" for first, second in found[:5])
        notes.append(
            f"These samples look like copies of each other: {shown}{' and more' * (len(found) > 5)}"
            ". A copy is no replicate, and makes p-values too small. `exclude` one of each."
        )
    return found
