"""The steps of a screen, in order."""

import dataclasses
from typing import Any

import numpy as np
import pandas as pd

from jaxsig.errors import InputError, listing
from jaxsig.models import Status
from jaxsig.options import ScreenOptions
from jaxsig.workflow.data.experiment import Experiment
from jaxsig.workflow.design.formula import build_design
from jaxsig.workflow.fitting import count_summary, sample_checks
from jaxsig.workflow.fitting.agreement import check_same_work
from jaxsig.workflow.fitting.model import Model
from jaxsig.workflow.fitting.preparation import prepare
from jaxsig.workflow.fitting.units import effect_units
from jaxsig.workflow.output import plot_data, summary
from jaxsig.workflow.runtime.chunks import Runner
from jaxsig.workflow.runtime.devices import Machine
from jaxsig.workflow.screens.activity import test_activity
from jaxsig.workflow.screens.assembly import gather_findings, perturbation_table, with_empty_rows
from jaxsig.workflow.screens.findings import Findings
from jaxsig.workflow.screens.fitting import fit_screen
from jaxsig.workflow.screens.layout import Layout, check_layout, labels_of_samples, named
from jaxsig.workflow.testing import independent_genes
from jaxsig.workflow.testing.calibration import obstacle

_FAMILIES = ("negative_binomial", "poisson", "binomial", "gaussian")
_LEAST_MEAN = 0.5  # below it, a perturbation's few samples have about one read between them


def _check_model(model: Model) -> None:
    unusable = {"groups": model.groups, "method": model.method, "dispersion": model.dispersion}
    given = [name for name, value in unusable.items() if value is not None]
    if given := given + ["hidden_factors"] * bool(model.hidden_factors):
        raise InputError(f"A screen takes no {listing(given)}.")
    if model.family.name not in _FAMILIES:
        raise InputError(f"A screen's family is one of {listing(_FAMILIES)}.")


def _with_reads(
    experiment: Experiment, labels: np.ndarray, model: Model, machine: Machine, notes: list[str]
) -> np.ndarray:
    """The samples to keep. One well that failed must not stop a screen."""
    if model.family.link != "log":
        return np.arange(len(labels))
    runner, take = Runner(machine, experiment.shape, 1), experiment.values.take
    experiment.keep_only(runner.owned)
    seen = runner.read(
        "Checking",
        lambda genes: np.array([take(genes).any(axis=1)]),
        np.arange(experiment.shape[1]),
    )
    if len(empty := experiment.samples.index[~seen.any(axis=0)]):
        notes.append(f"These samples have no reads, and were left out: {listing(empty)}.")
    return np.flatnonzero(seen.any(axis=0))


def run_screen(
    experiment: Experiment,
    formula: Any,
    model: Model,
    options: ScreenOptions,
    machine: Machine,
    notes: list[str],
) -> tuple[pd.DataFrame, dict[str, Any], Findings]:
    """The table of perturbations, the summary, and what is kept of each gene."""
    _check_model(model)
    every = labels_of_samples(experiment.samples, options.columns, options.control)
    negative = [
        name for each in options.negatives for name in named(every, each, "negative perturbation")
    ]
    check_same_work(experiment, machine, model, formula, options)
    kept = _with_reads(experiment, every, model, machine, notes)
    experiment, labels = experiment.of_samples(kept), every[kept]
    named(labels, options.control, "sample with reads for the control")
    design = build_design(formula, experiment.samples, notes)
    if shared := [name for name in options.columns if name in design.data]:
        raise InputError(
            f"The design holds the nuisance terms only, so leave out {listing(shared)}."
        )
    layout = Layout(labels, options.control, design)
    check_layout(layout, design, notes)

    if model.min_mean is None and model.family.link == "log":
        least = count_summary.default_min_mean(
            model.family, layout.sizes[0] + np.median(layout.sizes[1:])
        )
        model = dataclasses.replace(model, min_mean=max(least or 0, _LEAST_MEAN))
    basis, differences = layout.scaled(np.ones(len(labels)))
    prepared = prepare(experiment, model, basis, machine, (layout.codes, basis.dense), notes)
    fit = fit_screen(prepared, layout, differences)
    fitted = np.where(fit.levels.status < Status.CONSTANT, 0.0, np.nan)
    reason = obstacle(layout.df_residual, options) or independent_genes.too_few_genes(fitted)
    if reason and options.resamples:
        notes.append(f"No global tests or calibrated lists, as {reason}.")
    activity = None if reason else test_activity(fit, layout, prepared.genes, options)

    found = gather_findings(prepared, fit, layout, negative, activity, notes)
    lost = pd.Series(every[~np.isin(every, labels)]).value_counts().sort_index()
    with machine.active():
        table = perturbation_table(found, layout, fit, activity, options)
    table, found = with_empty_rows(table, found, lost)
    table["negative"] = table.index.isin(negative)
    if len(active := table.index[table["negative"] & (table["global_padj"] <= options.alpha)]):
        notes.append(
            f"The negative perturbations {listing(active)} differ from the controls, so wells or "
            "reagents differ by themselves. Trust the specific tests over the others."
        )
    elif not negative and len(table) >= 10 and np.mean(table["global_padj"] <= options.alpha) > 0.9:
        notes.append(
            "Nearly every perturbation differs from the controls. That also happens when wells or "
            "reagents differ by themselves; `specific_hits` allows for it."
        )
    fit.fitter.runner.report_resumed()
    fit.fitter.runner.forget()

    profiles = sample_checks.profiles(fit.fitter, prepared.overview, prepared.genes)
    samples = plot_data.describe_samples(fit.fitter, prepared.overview, profiles)
    kinds = np.select(
        [labels == layout.control, np.isin(labels, negative)], ["control", "negative"], "perturbed"
    )
    chosen = prepared.chosen | {"design": design.description, "control": layout.control}
    parts = {
        "perturbations": table.index,
        "columns": effect_units(model.family)[:2],
        "genes": {"total": len(prepared.status), "tested": np.sum(~np.isnan(fitted))},
        "controls": {"samples": layout.sizes[0], "noise": fit.noise[0]},
        "unavailable": reason,
        "resampling": {"scheme": "residuals", "description": "draws of the replicates' residuals"},
        "settings": vars(model) | vars(options) | chosen | {"precision": machine.precision},
        "samples": samples | {"group": kinds},
        "dispersion_trend": plot_data.describe_trend(
            fit.scales.trend, fit.scales.prior, prepared.mean[prepared.genes]
        ),
    }
    return table, summary.finish("screen", table, parts, notes), found
