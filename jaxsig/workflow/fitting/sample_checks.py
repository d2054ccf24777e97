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
# A hidden batch puts replicates far apart, so a copy must also be close by a measure that is blind
# to one: within so many times the counting noise, or so much of the usual distance to a neighbour.
_COUNTING, _NEIGHBOUR = 2.0, 0.25
_MEDIAN_CHI2, _FEWEST_READS = 0.455, 20  # on one df; and of a gene in a pair, for that law to hold
_MOST_CELLS = 2**24  # that are looked at, of which several copies are held
_MOST_TO_PAIR = 2000  # samples; among more, only identical ones are found
_MOST_PAIRS = 2000  # that are compared read by read


def looked_at(overview: CountSummary, genes: np.ndarray, samples: int) -> np.ndarray:
    """As many of these genes as it takes to compare samples."""
    wanted = max(_LOOKED_AT // samples, _FEWEST_LOOKED_AT)
    return overview.draw(genes, min(wanted, max(_MOST_CELLS // samples, _KEPT // 10)))


def profiles(fitter: Fitter, genes: np.ndarray) -> np.ndarray:
    """The most variable genes (n, 500), on the scale of the link and centred; NaN where missing."""
    link = fitter.family.link

    def transformed(chunk: np.ndarray) -> np.ndarray:
        cells = fitter.centred_cells(chunk)
        y = cells["y"]
        if link == "logit":
            return np.log2((y + 0.5) / (cells.get("trials", 1) - y + 0.5))
        # Five reads are added so that the noise of low counts does not lead.
        return np.log2(y * np.exp(-cells["offset"]) + 5) if link == "log" else y - cells["offset"]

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


def _over_counting_noise(first: np.ndarray, second: np.ndarray) -> float:
    """How much two samples' counts differ, where one is what two runs of a library would give."""
    both = np.nan_to_num(first + second)
    if not (enough := both >= _FEWEST_READS).any():
        return 0.0
    first, both = first[enough], both[enough]
    share = np.median(first / both)
    squares = (first - share * both) ** 2 / (both * share * (1 - share) + 1e-30)
    return float(np.median(squares)) / _MEDIAN_CHI2


def _are_close(
    pairs: np.ndarray, distances: np.ndarray, fitter: Fitter, genes: np.ndarray
) -> np.ndarray:
    """Which of these pairs (m, 2) are as close as copies, whatever separates the other samples."""
    if fitter.family.link == "log":
        samples, places = np.unique(pairs, return_inverse=True)
        counts = fitter.runner.columns(
            "Comparing samples", lambda chunk: fitter.cells(chunk)["y"][samples], genes
        )
        ratios = [_over_counting_noise(*counts[pair]) for pair in places.reshape(-1, 2)]
        return np.array(ratios) < _COUNTING
    nearest = np.partition(distances, 1, axis=1)[:, 1]
    return distances[*pairs.T] <= _NEIGHBOUR * np.median(nearest)


def copies(
    values: np.ndarray,
    basis: np.ndarray | None,
    fitter: Fitter,
    genes: np.ndarray,
    notes: list[str],
) -> list[list[str]]:
    """Pairs far closer than replicates are. With no ``basis`` to tell replicates by, equal ones.

    ``values`` are the ``profiles``, and ``genes`` a sample of the tested ones.
    """
    values, names = np.nan_to_num(values), fitter.experiment.samples.index
    if values.shape[1] < _KEPT / 10:  # a few genes agree by chance
        return []
    if len(values) > _MOST_TO_PAIR:
        marks = pd.util.hash_pandas_object(pd.DataFrame(values.round(6) + 0.0), index=False)
        _, first, inverse = np.unique(marks, True, True)
        pairs = np.c_[first[inverse], np.arange(len(values))]
        pairs = pairs[pairs[:, 0] != pairs[:, 1]]
    else:
        gram = values @ values.T
        distances = np.diag(gram)[:, None] + np.diag(gram) - 2 * gram
        equal = bar = 1e-9 * np.trace(gram) / len(gram)
        if basis is not None and np.any(free := (freedom := 1 - np.sum(basis**2, axis=1)) > 1e-6):
            squares = np.square(values - basis @ (basis.T @ values)).sum(axis=1)
            bar = max(bar, 2 * _COPY * np.quantile(squares[free] / freedom[free], 0.25))
        if len(pairs := np.argwhere(np.triu(distances < bar, 1))[:_MOST_PAIRS]):
            pairs = pairs[
                (distances[*pairs.T] < equal) | _are_close(pairs, distances, fitter, genes)
            ]
    found = [list(names[pair]) for pair in pairs[:100]]
    if found:
        shown = "; ".join(f"{first!r} and {second!r}" for first, second in found[:5])
        notes.append(
            f"These samples look like copies of each other: {shown}{' and more' * (len(found) > 5)}"
            ". A copy is no replicate, and makes p-values too small. `exclude` one of each."
        )
    return found
