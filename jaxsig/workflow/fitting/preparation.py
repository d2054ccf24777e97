"""Check the counts, choose the genes and normalise: all that comes before any fit."""

import dataclasses
from typing import Any, NamedTuple

import numpy as np

from jaxsig._version import __version__
from jaxsig.errors import InputError
from jaxsig.models.glm.families import FAMILIES, NEGATIVE_BINOMIAL
from jaxsig.models.variance.dispersion import sequenced_mean
from jaxsig.numerics.backend import on_host
from jaxsig.numerics.blocked import Basis, Blocked
from jaxsig.workflow.data.experiment import Experiment
from jaxsig.workflow.fitting import count_summary
from jaxsig.workflow.fitting.count_summary import CountSummary
from jaxsig.workflow.fitting.family_checks import unlike_family
from jaxsig.workflow.fitting.fitter import Fitter
from jaxsig.workflow.fitting.model import Model
from jaxsig.workflow.fitting.size_factors import find_size_factors
from jaxsig.workflow.runtime.chunks import Runner
from jaxsig.workflow.runtime.devices import Machine


class Prepared(NamedTuple):
    """A fitter, and facts about all the genes."""

    fitter: Fitter
    model: Model
    overview: CountSummary
    mean: np.ndarray  # normalised
    sequenced: np.ndarray  # the means that dispersions relate to
    status: np.ndarray  # before any fit
    chosen: dict[str, Any]  # the options that were left to the data

    @property
    def genes(self) -> np.ndarray:
        """Those to fit."""
        return np.flatnonzero(self.status == "ok")


def _filter(
    overview: CountSummary, model: Model, min_mean: float | None, hints: list[str]
) -> np.ndarray:
    status = np.array(["ok"], dtype=object).repeat(len(overview.mean))
    if not model.family.discrete:
        status[~(overview.high > overview.low)] = "constant"
    if min_mean is not None:
        status[overview.mean < min_mean] = "filtered"
    if model.family.discrete:
        status[overview.mean == 0] = "all_zero"
    status[overview.present < 2] = "too_few_samples"
    if not np.any(status == "ok"):
        raise InputError(
            "No gene can be tested: all are constant"
            + ("." if min_mean is None else f" or have a mean below {min_mean:g} (`min_mean`).")
            + "".join(f" {hint}" for hint in hints)
        )
    return status


def _note_rounding(machine: Machine, model: Model, largest: float, notes: list[str]) -> None:
    # A dispersion caps the weight of a large count; without one its deviance is lost to rounding.
    limit = 1e7 if model.family is NEGATIVE_BINOMIAL else 1e4
    if machine.precision == "float32" and largest > limit:
        notes.append(
            f"Values reach {largest:.3g}, and above {limit:g} float32 makes p-values inexact."
        )


def _normalized_mean(fitter: Fitter, overview: CountSummary) -> np.ndarray:
    if fitter.family.link != "log":
        return overview.mean
    inverse = np.exp(-fitter.log_size) / len(fitter.log_size)
    take, everything = fitter.experiment.values.take, np.arange(len(overview.mean))
    runner = fitter.runner
    width = max(runner.reading_width, runner.width * runner.machine.on_cpu)  # one pass, no copies
    return runner.read(
        "Averaging", lambda genes: np.einsum("i,ij", inverse, take(genes)), everything, width
    )


def _sequenced(fitter: Fitter, mean: np.ndarray) -> np.ndarray:
    if fitter.family.link != "log" or "offset" not in fitter.experiment.extras:
        return mean * np.exp(fitter.log_size.mean())

    def of_chunk(genes: np.ndarray) -> Any:
        cells = fitter.cells(genes)
        return on_host(sequenced_mean)(cells["y"], cells["offset"])

    return fitter.runner.read("Averaging", of_chunk, np.arange(len(mean)))


def _resumable(fitter: Fitter, model: Model, *facts: Any) -> Fitter:
    if model.family not in FAMILIES.values():  # what a user's function computes cannot be compared
        return fitter
    # The normalisation, the filter and the groups enter by what they gave.
    options = vars(model) | dict.fromkeys(("normalization", "control_genes", "groups"))
    names, options["family"] = list(fitter.experiment.samples.index), model.family.name
    runner = fitter.runner.resuming(*facts, fitter.log_size, names, options, __version__)
    return dataclasses.replace(fitter, runner=runner)


def prepare(
    experiment: Experiment,
    model: Model,
    basis: Basis,
    machine: Machine,
    facts: tuple,
    notes: list[str],
    blocks: np.ndarray | None = None,
) -> Prepared:
    """``facts`` are the arrays that tell this design from another, for resuming."""
    levels = (
        basis.levels if isinstance(basis, Blocked) else 1 if blocks is None else blocks.max() + 1
    )
    runner = Runner(machine, experiment.shape, basis.shape[1] - levels + 1)
    experiment.keep_only(runner.owned)
    overview = count_summary.summarize_counts(experiment, model.family, runner)
    notes += (unlike := unlike_family(model.family, overview))
    _note_rounding(machine, model, np.fmax.reduce(overview.high), notes)
    if model.family.link == "log" and model.groups is None:
        count_summary.note_cells_as_replicates(experiment, overview, notes)

    min_mean = model.min_mean
    if min_mean is None:
        min_mean = count_summary.default_min_mean(model.family, len(experiment.samples))
    status = _filter(overview, model, min_mean, unlike)
    genes = np.flatnonzero(status == "ok")
    log_size, normalization = find_size_factors(experiment, model, overview, genes, runner, notes)
    fitter = Fitter(
        experiment, model.family, basis, log_size, runner, overview.has_missing, blocks=blocks
    )
    mean = _normalized_mean(fitter, overview)
    fitter = _resumable(fitter, model, overview.digest, genes, *facts)
    chosen = {"min_mean": min_mean, "method": model.gene_test, "normalization": normalization}
    return Prepared(fitter, model, overview, mean, _sequenced(fitter, mean), status, chosen)
