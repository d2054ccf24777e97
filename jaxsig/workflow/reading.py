"""The steps from the user's input to the experiment that is analysed, in order."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import pandas as pd

from jaxsig.options import DataOptions, column_names
from jaxsig.workflow.data import left_out, pseudobulk, sources
from jaxsig.workflow.data.experiment import Experiment, is_path
from jaxsig.workflow.fitting.model import Model


class Parts(NamedTuple):
    """The columns that divide the samples into cell types, or into perturbations."""

    columns: Sequence[str] = ()
    needed: Sequence[str] = ()  # a cell with no value in one of these belongs to none


def _pooling(design: Any, data: DataOptions, model: Model, parts: Parts) -> pseudobulk.Pooling:
    method = model.normalization
    return pseudobulk.Pooling(
        column_names([*column_names(data.pseudobulk), *parts.columns]),
        parts.columns,
        data.min_cells,
        design if isinstance(design, str) else "",
        model.family.link,
        "given" if not isinstance(method, str) else "none" if method == "none" else "estimated",
    )


def read(
    counts: Any,
    samples: Any,
    design: Any,
    data: DataOptions,
    model: Model,
    parts: Parts,
    notes: list[str],
) -> Experiment:
    """The experiment, in pseudobulks if asked. A labelled design matrix can serve as the sheet."""
    labelled = isinstance(design, pd.DataFrame) or (is_path(design) and not isinstance(design, str))
    if samples is None and labelled and not sources.is_anndata(counts):
        samples = design
    counted = model.family.link == "log"
    experiment = sources.read_counts(counts, samples, data, notes, with_lengths=counted)
    marked, not_found = left_out.read_exclude(data.exclude, experiment.samples)
    experiment = sources.with_extras(left_out.exclude(experiment, marked, notes), counts, data)
    if data.pseudobulk is not None:
        experiment = left_out.without_unlabelled(experiment, parts.needed, "cells", notes)
        experiment = pseudobulk.pool(experiment, _pooling(design, data, model, parts), notes)
        if not model.family.discrete:
            notes.append("`pseudobulk` sums the values, which suits counts but not logarithms.")
        # Warnings name pseudobulks, so `exclude` takes those names too.
        marked, not_found = left_out.read_exclude(not_found, experiment.samples)
        experiment = left_out.exclude(experiment, marked, notes)
    left_out.refuse_unknown(not_found, experiment.samples)
    return experiment
