"""Choose and compute the size factors."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from jaxsig.errors import InputError, listing
from jaxsig.io.pvalues import find_column
from jaxsig.io.tables import read_table
from jaxsig.io.text import decode, read_bytes
from jaxsig.models.normalization import size_factors
from jaxsig.numerics.backend import on_host
from jaxsig.workflow.data.experiment import Experiment, per_sample
from jaxsig.workflow.fitting.count_summary import CountSummary
from jaxsig.workflow.fitting.model import Model
from jaxsig.workflow.runtime.chunks import Runner

_FEW_GENES = 100


def _genes_to_use(samples: int) -> int:
    """A million cells settle a median. Keep to 4,000 genes at least, as far as memory allows."""
    return max(2**20 // samples, min(4000, 2**23 // samples), 500)


def _control_genes(names: Any, experiment: Experiment) -> np.ndarray:
    if isinstance(names, Path):
        names = [
            line.strip()
            for line in decode(read_bytes(names), names, []).split("\n")
            if line.strip()
        ]
    if (
        isinstance(names, pd.Series)
        and names.dtype == bool
        and not isinstance(names.index, pd.RangeIndex)
    ):
        names = names.index[names]
    if np.asarray(names).dtype == bool and len(names) == len(experiment.genes):
        return np.flatnonzero(names)
    names = [names] if isinstance(names, str) else [str(name) for name in names]
    missing = set(names) - set(experiment.genes)
    if missing:
        raise InputError(f"These control genes are not in the counts: {listing(sorted(missing))}.")
    return np.flatnonzero(experiment.genes.isin(names))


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


def find_size_factors(
    experiment: Experiment,
    model: Model,
    overview: CountSummary,
    tested: np.ndarray,
    runner: Runner,
    notes: list[str],
) -> tuple[np.ndarray, str]:
    """The factors (n,), and the name of the method that gave them."""
    method, samples = model.normalization, experiment.samples.index
    if not isinstance(method, str):
        factors = _own_factors(method, experiment, notes)
        if np.ptp(np.log(overview.library_size / factors)) > max(
            np.log(2), np.ptp(np.log(factors))
        ):
            notes.append(
                "The given size factors do not follow the library sizes. They must include "
                "the depth, unlike edgeR's norm.factors."
            )
        return factors, "given"
    if method == "none" or model.family.link != "log":
        return np.ones(len(samples)), "none"

    genes = tested
    if model.control_genes is not None:
        genes = _control_genes(model.control_genes, experiment)
    elif len(genes) < _FEW_GENES:
        notes.append(
            f"Normalisation rests on only {len(genes)} genes, so real changes can distort it. "
            "Give your own size factors or control genes if you can."
        )
    complete = genes[~overview.has_zero[genes]]
    if method == "auto":
        enough = len(complete) >= min(_FEW_GENES, len(genes) / 2) and len(complete) > 0
        method = "median_ratio" if enough else "positive_ratio"
        if not enough:
            notes.append(
                f"Only {len(complete)} genes have no zero, so normalisation used the median ratio "
                "of positive counts (positive_ratio)."
            )
    genes = complete if method == "median_ratio" else genes
    if not len(genes):
        raise InputError(
            f"No gene can serve for {method} normalisation, as every one has a zero. "
            "Use positive_ratio, or other control genes."
        )
    genes = overview.draw(genes, _genes_to_use(len(samples)))

    def without_offsets(chunk: np.ndarray) -> np.ndarray:
        counts, offset = experiment.values.take(chunk), experiment.extras.get("offset")
        return counts if offset is None else counts * np.exp(-offset.take(chunk))

    counts = runner.columns("Normalising", without_offsets, genes)
    empty = ~counts.any(axis=1)
    if empty.any():
        raise InputError(
            f"Sample {listing(samples[empty])} has no reads in the genes that normalisation uses. "
            "Remove it from the sample sheet, or give your own size factors."
        )
    return np.asarray(on_host(size_factors)(counts, method)), method
