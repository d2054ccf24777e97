"""Choose and compute the size factors."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from jaxsig.errors import InputError, listing
from jaxsig.io.formats.pvalues import find_column
from jaxsig.io.store.matrix import PerSample
from jaxsig.io.text.decoding import decode, read_bytes
from jaxsig.io.text.tables import read_table
from jaxsig.models.samples.normalization import size_factors
from jaxsig.numerics.backend import on_host
from jaxsig.workflow.data.experiment import Experiment, per_sample
from jaxsig.workflow.data.gene_finder import Finder, as_name
from jaxsig.workflow.fitting.count_summary import CountSummary, look_like_cells
from jaxsig.workflow.fitting.model import Model
from jaxsig.workflow.runtime.chunks import Runner

_FEW_GENES = 100
_GENES_TO_CHECK = 2000
_MANY_CELLS = 2100  # beyond which memory allows ratios of under 4,000 genes
_SHIFTED = 0.4  # of the median deviation; ten samples a group then shift a t statistic by half
_FEW_READS = 20  # a gene, below which a median of ratios is off by several percent
_LEFT = 0.2  # of the share that the other genes have in the least dominated sample


def _genes_to_use(samples: int) -> int:
    """A million cells settle a median. Keep to 4,000 genes at least, as far as memory allows."""
    return max(2**20 // samples, min(4000, 2**23 // samples), 500)


def _names_in(source: Any) -> list[str]:
    """One name, or those of a file: the first of each line, which may go on with other columns."""
    if not isinstance(source, Path):
        return [as_name(source)]
    lines = decode(read_bytes(source), source, []).split("\n")
    names = (re.split("[\t,;]", line)[0].strip().strip('"') for line in lines)
    return [name for name in names if name and not name.startswith("#")]


def _control_genes(given: Any, experiment: Experiment, notes: list[str]) -> np.ndarray:
    labelled = isinstance(given, pd.Series) and not isinstance(given.index, pd.RangeIndex)
    given = given.index[given] if labelled and given.dtype == bool else given
    given = [given] if isinstance(given, str | Path) else list(given)
    if np.asarray(given).dtype == bool:
        if len(given) != len(experiment.genes):
            raise InputError("As a mask, `control_genes` needs a value for each gene.")
        return np.flatnonzero(given)
    finder = Finder(experiment.genes.tolist())
    rows = {name: finder.rows(name) for each in given for name in _names_in(each)}
    missing = [name for name, found in rows.items() if not found]
    if len(missing) == len(rows):
        raise InputError(f"These control genes are not in the counts: {listing(missing)}.")
    if missing:
        notes.append(
            f"{len(missing):,} of the {len(rows):,} control genes are not in the counts, so the "
            f"others were used: {listing(missing)}."
        )
    return np.unique([row for found in rows.values() for row in found])


def _own_factors(given: Any, experiment: Experiment, notes: list[str]) -> np.ndarray:
    if isinstance(given, Path):
        given = read_table(given, notes)
    if isinstance(given, pd.DataFrame):
        if {"lib.size", "norm.factors"} <= set(given):  # edgeR's factors leave out the depth
            effective = given["lib.size"] * given["norm.factors"]
            given = effective / effective.mean()
        elif column := find_column(given, ("sizefactor", "sizefactors")) or (
            given.shape[1] == 1 and given.columns[0]
        ):
            given = given[column]
        else:
            raise InputError("Size factors need a table of one column, or a column `size_factor`.")
    factors = per_sample(given, experiment.samples, "normalization")
    bad = ~(np.isfinite(factors) & (factors > 0))
    if bad.any():
        raise InputError(
            f"Size factors must be positive: see {listing(experiment.samples.index[bad])}."
        )
    return factors


def _cells(
    experiment: Experiment, runner: Runner, genes: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The values and the offsets of these genes."""
    values, offset = (
        runner.columns("Normalising", experiment.values.take, genes),
        experiment.extras.get("offset"),
    )
    return values, np.zeros((len(values), 1)) if offset is None else runner.columns(
        "Normalising", offset.take, genes
    )


def _beside_offset(
    estimate: Callable[[np.ndarray], np.ndarray], offset: np.ndarray, notes: list[str]
) -> np.ndarray:
    """Normalising cancels an offset for each sample, which is right only if that is a depth."""
    logs = estimate(offset)
    if np.ptp(offset, axis=1).max() > 0 or not np.ptp(offset):
        return logs
    shift = offset[:, 0] - offset.mean()
    if logs.var() < (logs + shift).var():
        notes.append(
            "The offset follows the samples' depths, so normalisation replaced it with a finer "
            "estimate. To use it as it is, set `normalization='none'`."
        )
        return logs
    notes.append(
        "The offset does not follow the samples' depths, and is added to the size factors."
    )
    return logs + shift


def _median_shifts(values: np.ndarray) -> tuple[np.ndarray, float]:
    """How far each sample lies above the genes' means, and the spread that this leaves."""
    shifts = np.zeros((len(values), 1))
    for _ in range(3 if np.isnan(values).any() else 1):  # a gene's mean depends on who is missing
        centred = values - np.ma.masked_invalid(values - shifts).mean(axis=0).filled(0)
        shifts = np.ma.median(np.ma.masked_invalid(centred), axis=1, keepdims=True).filled(0)
    return (shifts - shifts.mean())[:, 0], float(np.nanmedian(np.abs(centred - shifts)))


def _of_continuous(
    experiment: Experiment, model: Model, runner: Runner, genes: np.ndarray, notes: list[str]
) -> tuple[np.ndarray, str]:
    values, offset = _cells(experiment, runner, genes)
    if model.normalization == "median" or model.control_genes is not None:
        _check_seen(experiment, ~np.isnan(values))
        return _beside_offset(
            lambda each: _median_shifts(values - each)[0], offset, notes
        ), "median"
    shifts, spread = _median_shifts(values - offset)
    if len(genes) >= _FEW_GENES and shifts.std() > spread * (_SHIFTED + 6 / np.sqrt(len(genes))):
        notes.append(
            f"The samples' medians differ by up to {np.ptp(shifts):.2g}, so the values look "
            "unnormalised. Use `normalization='median'` or `control_genes`; or 'none' if that "
            "shift is real."
        )
    return np.zeros(len(values)), "none"


def _check_seen(experiment: Experiment, seen: np.ndarray) -> None:
    if len(empty := experiment.samples.index[~seen.any(axis=1)]):
        raise InputError(
            f"Sample {listing(empty)} has no reads in the genes that normalisation uses. "
            "Leave it out with `exclude`, or give your own size factors."
        )


def _left_by_dominant(
    experiment: Experiment,
    overview: CountSummary,
    runner: Runner,
    genes: np.ndarray,
    notes: list[str],
) -> np.ndarray | None:
    """The other genes' totals, if a few take nearly all the reads of some samples."""
    if len(genes) < _FEW_GENES or not np.any(overview.low[genes] < _FEW_READS):
        return None
    count = min(max(len(genes) // 100, 10), _genes_to_use(len(experiment.samples)))
    top = np.sort(np.argpartition(-overview.high, count)[:count])
    rest = overview.library_size - runner.columns("Normalising", experiment.values.take, top).sum(
        axis=1
    )
    share = rest / overview.library_size
    starved = (share < _LEFT * share.max()) & (rest < _FEW_READS * len(genes))
    if not starved.any() or rest.min() < 1:
        return None
    notes.append(
        f"A few genes dominate {listing(experiment.samples.index[starved])}, with up to "
        f"{1 - share.min():.1%} of the reads, which leaves too few for ratios. The default "
        "normalisation then uses the totals of the other genes; `control_genes` is safer."
    )
    return rest


def _too_large_for_ratios(
    experiment: Experiment, overview: CountSummary, genes: np.ndarray
) -> bool:
    """Among thousands of cells, ratios could use so few genes that a cell's total says far more."""
    plain = isinstance(experiment.extras.get("offset"), PerSample | None)
    many = len(experiment.samples) > _MANY_CELLS and len(genes) > _genes_to_use(
        len(experiment.samples)
    )
    return plain and many and look_like_cells(overview)


def _choose_method(method: str, genes: np.ndarray, complete: np.ndarray, notes: list[str]) -> str:
    if method != "auto":
        return "median_ratio" if method == "median" else method
    if len(complete) >= min(_FEW_GENES, len(genes) / 2) and len(complete) > 0:
        return "median_ratio"
    but = f"All genes but {len(complete)} have" if len(complete) else "Every gene has"
    notes.append(
        f"{but} a zero, so normalisation used the median ratio of positive counts (positive_ratio)."
    )
    return "positive_ratio"


def find_size_factors(
    experiment: Experiment,
    model: Model,
    overview: CountSummary,
    tested: np.ndarray,
    runner: Runner,
    notes: list[str],
) -> tuple[np.ndarray, str]:
    """Their logarithms (n,), or the shifts of continuous values; and the method that gave them."""
    method, samples, controls = model.normalization, len(experiment.samples), model.control_genes
    if controls is not None and (not isinstance(method, str) or method == "none"):
        notes.append(
            "`control_genes` were not used, as `normalization` leaves nothing to estimate."
        )
    if not isinstance(method, str):
        factors = _own_factors(method, experiment, notes)
        if np.ptp(np.log(overview.library_size / factors)) > max(
            np.log(2), np.ptp(np.log(factors))
        ):
            notes.append(
                "The given size factors do not follow the library sizes. They must include "
                "the depth, unlike edgeR's norm.factors."
            )
        return np.log(factors), "given"
    if method == "none" or model.family.link == "logit":
        return np.zeros(samples), "none"

    genes = tested if controls is None else _control_genes(controls, experiment, notes)
    if controls is None and len(genes) < _FEW_GENES and (model.family.discrete or method != "auto"):
        notes.append(
            f"Normalisation rests on only {len(genes)} genes, so real changes can distort it. "
            "Give your own size factors or control genes if you can."
        )
    if model.family.link == "identity":
        wanted = _genes_to_use(samples) if method == "median" else _GENES_TO_CHECK
        return _of_continuous(experiment, model, runner, overview.draw(genes, wanted), notes)
    rest = (
        None
        if controls is not None
        else _left_by_dominant(experiment, overview, runner, genes, notes)
    )
    if rest is not None and method == "auto" and "offset" not in experiment.extras:
        return np.log(rest) - np.log(rest).mean(), "trimmed_total"
    if method == "auto" and controls is None and _too_large_for_ratios(experiment, overview, genes):
        totals = np.log(overview.library_size)
        offset = getattr(experiment.extras.get("offset"), "column", np.zeros(samples))[:, None]

        def beside(each: np.ndarray) -> np.ndarray:
            return totals - each[:, 0] - np.mean(totals - each[:, 0])

        return _beside_offset(beside, offset, notes), "total"

    complete = genes[overview.low[genes] > 0]
    method = _choose_method(method, genes, complete, notes)
    genes = complete if method == "median_ratio" else genes
    if not len(genes):
        raise InputError(
            f"No gene can serve for {method} normalisation, as every one has a zero. "
            "Use positive_ratio, or other control genes."
        )
    counts, offset = _cells(experiment, runner, overview.draw(genes, _genes_to_use(samples)))
    _check_seen(experiment, counts > 0)

    def estimate(offset: np.ndarray) -> np.ndarray:
        return np.log(
            on_host(size_factors)(counts * np.exp(-offset) if offset.any() else counts, method)
        )

    return _beside_offset(estimate, offset, notes), method
