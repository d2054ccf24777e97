"""The steps of a fit, in order. Cheap checks come first."""

import dataclasses
import re
from typing import Any

import numpy as np

from jaxsig._version import __version__
from jaxsig.errors import InputError
from jaxsig.io.matrix import MemoryMatrix
from jaxsig.models.families import FAMILIES, NEGATIVE_BINOMIAL
from jaxsig.workflow.data.experiment import Experiment
from jaxsig.workflow.design.formula import Design, build_design, evaluate
from jaxsig.workflow.design.r_spelling import split_special
from jaxsig.workflow.fitting import count_summary, hidden_factors, sample_checks
from jaxsig.workflow.fitting.count_summary import CountSummary
from jaxsig.workflow.fitting.family_checks import note_unlike_family
from jaxsig.workflow.fitting.fitter import Fitter
from jaxsig.workflow.fitting.genes import GeneFits
from jaxsig.workflow.fitting.mixed import Groups, MixedFits, fit_mixed, read_groups
from jaxsig.workflow.fitting.model import Model
from jaxsig.workflow.fitting.samples import SampleModel, fit_with_samples
from jaxsig.workflow.fitting.size_factors import find_size_factors
from jaxsig.workflow.runtime.chunks import Runner
from jaxsig.workflow.runtime.devices import Machine


@dataclasses.dataclass(frozen=True)
class Setup:
    """A model that is ready to be fitted. Questions can be checked against it."""

    experiment: Experiment
    design: Design
    model: Model
    groups: Groups | None
    notes: tuple[str, ...]


@dataclasses.dataclass(frozen=True)
class FittedModel:
    """A few numbers a gene, and a handle on the data."""

    setup: Setup
    fitter: Fitter
    overview: CountSummary
    mean: np.ndarray  # (all genes,), normalised
    status: np.ndarray  # (all genes,), before any fit; "ok" ones were fitted
    fits: GeneFits
    mixed: MixedFits | None
    samples: SampleModel
    profiles: np.ndarray  # (n, 500), of the most variable genes
    suspects: dict[str, Any]  # the samples that were warned of, by the reason
    chosen: dict[str, Any]  # the options that were left to the data
    notes: tuple[str, ...]


def _with_special_terms(
    experiment: Experiment, formula: str, model: Model
) -> tuple[Experiment, str, Model]:
    """(1|donor) is `groups`, and offset(…) is `offset`."""
    formula, groups, offsets = split_special(formula)
    if groups is not None:
        if model.groups is not None and not (
            isinstance(model.groups, str) and model.groups == groups
        ):
            raise InputError(f"The design has (1|{groups}), so leave out `groups`.")
        model = dataclasses.replace(model, groups=groups)
    if offsets:
        if "offset" in experiment.extras:
            raise InputError("There are offsets already, so leave offset(…) out of the design.")
        total = evaluate(f"~ 0 + {' + '.join(offsets)}", experiment.samples).matrix.sum(axis=1)
        offset = MemoryMatrix(np.broadcast_to(total[:, None], experiment.shape))
        experiment = dataclasses.replace(experiment, extras=experiment.extras | {"offset": offset})
    return experiment, formula, model


def set_up(experiment: Experiment, design: Any, model: Model, notes: list[str]) -> Setup:
    """Build the design, and check that it leaves replicates."""
    notes = list(notes)
    written = design
    if isinstance(design, str) and not re.match(r"[^~]*[^~\s]\s*~", design):
        experiment, design, model = _with_special_terms(experiment, design, model)
    design = build_design(design, experiment.samples, notes)
    design = design._replace(description=written) if isinstance(written, str) else design
    samples, columns = design.matrix.shape
    known = model.known_dispersion is not None or not model.family.ancillary
    if samples == columns and (model.gene_test == "quasi" or not known):
        fix = "give a `dispersion`, such as 0.1" if model.family.ancillary else "use method='lr'"
        raise InputError(
            f"The design has no replicates: {samples} samples for {columns} coefficients leave "
            f"nothing to estimate the noise from. Add samples, drop a term, or {fix}."
        )
    hidden_factors.check_room(model.hidden_factors, samples - columns)
    groups = None if model.groups is None else read_groups(model.groups, experiment.samples)
    return Setup(experiment, design, model, groups, tuple(notes))


def _filter(overview: CountSummary, model: Model, min_mean: float | None) -> np.ndarray:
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
    return fitter.runner.read(
        "Averaging", lambda genes: np.einsum("i,ij", inverse, take(genes)), everything
    )


def _resumable(fitter: Fitter, setup: Setup, overview: CountSummary, genes: np.ndarray) -> Fitter:
    model = setup.model
    if model.family not in FAMILIES.values():  # what a user's function computes cannot be compared
        return fitter
    # The normalisation, the filter and the groups enter by what they gave.
    options = vars(model) | dict.fromkeys(("normalization", "control_genes", "groups"))
    runner = fitter.runner.resuming(
        overview.digest,
        fitter.log_size,
        fitter.basis,
        genes,
        None if setup.groups is None else setup.groups.codes,
        list(setup.experiment.samples.index),
        options | {"family": model.family.name},
        __version__,
    )
    return dataclasses.replace(fitter, runner=runner)


def fit_model(setup: Setup, machine: Machine) -> FittedModel:
    """Check the counts, normalise them, and fit the genes that pass the filter."""
    experiment, model, notes = setup.experiment, setup.model, list(setup.notes)
    runner = Runner(machine, experiment.shape, setup.design.matrix.shape[1])
    experiment.keep_only(runner.owned)
    overview = count_summary.summarize_counts(experiment, model.family, runner, notes)
    note_unlike_family(model.family, overview, notes)
    _note_rounding(machine, model, np.fmax.reduce(overview.high), notes)
    if model.family.link == "log" and setup.groups is None:
        count_summary.note_cells_as_replicates(experiment, overview, notes)

    min_mean = model.min_mean
    if min_mean is None:
        min_mean = count_summary.default_min_mean(model.family, len(experiment.samples))
    status = _filter(overview, model, min_mean)
    genes = np.flatnonzero(status == "ok")
    log_size, normalization = find_size_factors(experiment, model, overview, genes, runner, notes)
    basis = np.linalg.qr(setup.design.matrix)[0]
    fitter = Fitter(experiment, model.family, basis, log_size, runner, overview.has_missing)
    mean = _normalized_mean(fitter, overview)

    fitter = _resumable(fitter, setup, overview, genes)
    # Dispersions relate to counts as they were sequenced, whatever the scale of given factors.
    sequenced = mean * np.exp(fitter.log_size.mean())
    fitter, fits, samples = fit_with_samples(fitter, model, overview, genes, sequenced, notes)
    mixed = None if setup.groups is None else fit_mixed(fitter, setup.groups, fits)
    profiles, names = sample_checks.profiles(fitter, overview, genes), experiment.samples.index
    suspects = {
        "noisy": sample_checks.noisy_samples(
            samples.noise, names, samples.weights is not None, notes
        ),
        "copies": sample_checks.copies(profiles, None if mixed else basis, names, notes),
    }
    fitter.runner.report_resumed()
    chosen = {"min_mean": min_mean, "method": model.gene_test, "normalization": normalization}
    return FittedModel(
        setup,
        fitter,
        overview,
        mean,
        status,
        fits,
        mixed,
        samples,
        profiles,
        suspects,
        chosen,
        tuple(notes),
    )
