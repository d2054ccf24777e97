"""The samples that an analysis goes without. Each gets a note."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from jaxsig.errors import InputError, listing, unknown
from jaxsig.workflow.data.columns import is_blank, labels_in, sheet_column
from jaxsig.workflow.data.experiment import Experiment
from jaxsig.workflow.data.sample_sheet import labels_of
from jaxsig.workflow.runtime.chunks import Runner
from jaxsig.workflow.runtime.devices import Machine

_TRUE = {"true", "t", "yes", "y", "1", "1.0"}
_FALSE = {"false", "f", "no", "n", "0", "0.0", "", "na"}


def without(experiment: Experiment, left_out: np.ndarray) -> Experiment:
    """The experiment on the samples that the mask does not mark."""
    return experiment.of_samples(np.flatnonzero(~left_out)) if left_out.any() else experiment


def _marked_in(samples: pd.DataFrame, name: str) -> np.ndarray:
    words = pd.Series(labels_in(samples, name)).str.strip().str.lower()
    if others := sorted(set(words) - _TRUE - _FALSE):
        raise InputError(
            f"`exclude` takes a column that is true or false, but {name!r} has {listing(others)}."
        )
    return words.isin(_TRUE).to_numpy()


def _are_true(mask: Any) -> np.ndarray:
    return np.array([pd.notna(each) and bool(each) for each in mask], bool)


def _from_mask(mask: Any, samples: pd.DataFrame) -> np.ndarray:
    if isinstance(mask, pd.Series) and not isinstance(mask.index, pd.RangeIndex):
        marked = pd.Index(labels_of(mask.index))[_are_true(mask)]
        if not samples.index.isin(labels_of(mask.index)).any():
            raise InputError(
                f"`exclude` is indexed by {listing(mask.index, 3)}, not by the samples."
            )
        return samples.index.isin(marked)
    if len(mask) != len(samples):
        raise InputError(f"As a mask, `exclude` needs a value for each of {len(samples)} samples.")
    return _are_true(mask)


def _as_list(given: Any) -> list:
    several = isinstance(given, Iterable) and not isinstance(given, str)
    return list(given) if several else [] if given is None else [given]


def _is_mask(given: Any) -> bool:
    words = _as_list(given)
    kind = pd.api.types.infer_dtype(words)
    return kind == "boolean" or (kind == "integer" and len(words) > 2 and {*words} <= {0, 1})


def _names(given: Any) -> pd.Index:
    words = [] if _is_mask(given) else _as_list(given)
    return pd.Index([str(word).strip() for word in words], dtype=object)


def exclude(experiment: Experiment, given: Any, notes: list[str]) -> Experiment:
    """Leave out the samples that the user chose, by name, by a column of the sheet or by a mask."""
    samples, names = experiment.samples, _names(given)
    marked = _from_mask(given, samples) if _is_mask(given) else samples.index.isin(names)
    for name in names[names.isin(samples.columns)]:
        if name in samples.index:
            raise InputError(f"`exclude` names {name!r}, which is both a sample and a column.")
        marked = marked | _marked_in(samples, name)
    if marked.any():
        if np.sum(~marked) < 2:
            raise InputError(f"`exclude` leaves {np.sum(~marked)} of the {len(marked)} samples.")
        notes.append(f"Left out by `exclude`: {listing(samples.index[marked], 30)}.")
    return without(experiment, marked)


def not_excluded(given: Any, experiment: Experiment) -> list[str]:
    """The words of ``exclude`` that named nothing in this experiment."""
    names = _names(given)
    return list(
        names[~(names.isin(experiment.first_samples) | names.isin(experiment.samples.columns))]
    )


def refuse_unknown(names: list[str], samples: pd.DataFrame) -> None:
    """A misspelt name would leave its sample in."""
    if names:
        real = [*samples.index, *samples.select_dtypes("bool")]
        raise unknown("sample, or column of the sheet, for `exclude` called", names[0], real)


def without_unlabelled(
    experiment: Experiment, columns: Sequence[str], noun: str, notes: list[str]
) -> Experiment:
    """Leave out those with no value in one of the columns, such as cells with no guide."""
    for name in columns:
        blank = is_blank(sheet_column(experiment.samples, name))
        if blank.all():
            raise InputError(f"The sample sheet has no {name!r} for any of the {noun}.")
        if blank.any():
            notes.append(
                f"{blank.sum():,} of the {len(blank):,} {noun} have no {name!r}, and were left "
                f"out: {listing(experiment.samples.index[blank], 3)}."
            )
        experiment = without(experiment, blank)
    return experiment


def have_no_reads(experiment: Experiment, machine: Machine, notes: list[str]) -> np.ndarray:
    """Which samples are empty. One well or pseudobulk among many must not stop the rest."""
    runner, take = Runner(machine, experiment.shape, 1), experiment.values.take
    experiment.keep_only(runner.owned)
    everything = np.arange(experiment.shape[1])
    _, seen = runner.read_and_add(
        "Checking", lambda genes: ((), take(genes).any(axis=1)), everything
    )
    if (empty := ~seen).all():
        raise InputError(f"No sample of {experiment.name} has any reads.")
    if empty.any():
        names = listing(experiment.samples.index[empty])
        notes.append(f"These samples have no reads, and were left out: {names}.")
    return empty
