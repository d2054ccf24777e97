"""The steps of a fit, in order. Cheap checks come first."""

import dataclasses
import re
from typing import Any

import numpy as np

from jaxsig.errors import InputError
from jaxsig.io.store.matrix import PerSample
from jaxsig.workflow.data.experiment import Experiment
from jaxsig.workflow.design.formula import (
    MAX_COLUMNS,
    Design,
    build_design,
    evaluate,
    orthonormal_basis,
)
from jaxsig.workflow.design.r_spelling import split_special
from jaxsig.workflow.fitting import hidden_factors, sample_checks
from jaxsig.workflow.fitting.agreement import check_same_work
from jaxsig.workflow.fitting.count_summary import CountSummary
from jaxsig.workflow.fitting.fitter import Fitter
from jaxsig.workflow.fitting.genes import GeneFits
from jaxsig.workflow.fitting.mixed import Groups, MixedFits, fit_mixed, read_groups
from jaxsig.workflow.fitting.model import Model
from jaxsig.workflow.fitting.preparation import prepare
from jaxsig.workflow.fitting.samples import SampleModel, fit_with_samples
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


def resolve_terms(
    experiment: Experiment, formula: Any, model: Model
) -> tuple[Experiment, Any, Model]:
    """(1|donor) becomes `groups`, offset(…) becomes `offset`, and bare arrays get their names."""
    named = {name: experiment.by_name(getattr(model, name)) for name in ("groups", "normalization")}
    model = dataclasses.replace(model, **named)
    if not isinstance(formula, str) or re.match(r"[^~]*[^~\s]\s*~", formula):
        return experiment, experiment.by_name(formula), model
    formula, groups, offsets = split_special(formula)
    if groups is not None:
        if model.groups is not None and not (
            isinstance(model.groups, str) and model.groups == groups
        ):
            raise InputError(f"The design has (1|{groups}), so leave out `groups`.")
        model = dataclasses.replace(model, groups=groups)
    return with_offset_terms(experiment, offsets), formula, model


def with_offset_terms(experiment: Experiment, terms: list[str]) -> Experiment:
    """With the sum of the design's offset(…) terms as its offset."""
    if not terms or experiment.has_offset_terms:
        return experiment
    if "offset" in experiment.extras:
        raise InputError(
            "There are offsets or lengths already, so leave offset(…) out of the design."
        )
    total = evaluate(f"~ 0 + {' + '.join(terms)}", experiment.samples).matrix.sum(axis=1)
    extras = experiment.extras | {"offset": PerSample(total, experiment.shape[1])}
    return dataclasses.replace(experiment, extras=extras, has_offset_terms=True)


def set_up(experiment: Experiment, design: Any, model: Model, notes: list[str]) -> Setup:
    """Build the design, and check that it leaves replicates."""
    notes = list(notes)
    written = design
    experiment, design, model = resolve_terms(experiment, design, model)
    design = build_design(design, experiment.samples, notes)
    design = design._replace(description=written) if isinstance(written, str) else design
    samples, columns = design.matrix.shape
    known = model.known_dispersion is not None or not model.family.ancillary
    if samples == columns and (model.has_scale or not known):
        fix = "give a `dispersion`, such as 0.1" if model.family.ancillary else "use method='lr'"
        raise InputError(
            f"The design has no replicates: {samples} samples for {columns} coefficients leave "
            f"nothing to estimate the noise from. Add samples, drop a term, or {fix}."
        )
    plain = model.groups is None and model.dispersion not in ("ml", "cox_reid")
    if columns > MAX_COLUMNS and not (plain and model.family.exponential):
        raise InputError(
            f"Beyond {MAX_COLUMNS} columns, there are no `groups`, and no dispersions or other "
            "parameters that are fitted gene by gene."
        )
    hidden_factors.check_room(model.hidden_factors, samples - columns)
    groups = None if model.groups is None else read_groups(model.groups, experiment.samples)
    return Setup(experiment, design, model, groups, tuple(notes))


def fit_model(setup: Setup, machine: Machine) -> FittedModel:
    """Check the counts, normalise them, and fit the genes that pass the filter."""
    experiment, model, notes = setup.experiment, setup.model, list(setup.notes)
    check_same_work(experiment, machine, model, setup.design.matrix)
    basis, codes = orthonormal_basis(setup.design), setup.groups and setup.groups.codes
    prepared = prepare(
        experiment, model, basis, machine, (basis, codes), notes, setup.design.blocks
    )
    (fitter, _, overview, mean, _, status, chosen), genes = prepared, prepared.genes
    fitter, fits, samples = fit_with_samples(
        fitter, model, overview, genes, prepared.sequenced, notes
    )
    mixed = None if setup.groups is None else fit_mixed(fitter, setup.groups, fits)
    names = experiment.samples.index
    some = sample_checks.looked_at(overview, genes, len(names))
    profiles = sample_checks.profiles(fitter, some)
    suspects = {
        "noisy": sample_checks.noisy_samples(
            samples.noise, names, samples.weights is not None, notes
        ),
        "copies": sample_checks.copies(profiles, None if mixed else basis, fitter, some, notes),
    }
    fitter.runner.report_resumed()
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
