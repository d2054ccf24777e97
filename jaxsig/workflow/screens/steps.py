"""The steps of a screen, in order."""

import dataclasses
from typing import Any

import numpy as np
import pandas as pd

from jaxsig.errors import InputError, listing
from jaxsig.inference.resampling.schemes import why_not_calibrated
from jaxsig.io.store.saved import describe_table
from jaxsig.models import Status
from jaxsig.options import ScreenOptions
from jaxsig.workflow.contrasts import independent_genes
from jaxsig.workflow.contrasts.limits import bytes_of_draws
from jaxsig.workflow.contrasts.questions import read_genes, with_sources_described
from jaxsig.workflow.data import left_out
from jaxsig.workflow.data.experiment import Experiment
from jaxsig.workflow.design.formula import build_design
from jaxsig.workflow.fitting import count_summary, sample_checks
from jaxsig.workflow.fitting.agreement import check_same_work
from jaxsig.workflow.fitting.model import Model
from jaxsig.workflow.fitting.preparation import prepare
from jaxsig.workflow.fitting.steps import resolve_terms
from jaxsig.workflow.fitting.units import effect_units
from jaxsig.workflow.output import plot_data, sheet, summary
from jaxsig.workflow.output.results_table import with_names
from jaxsig.workflow.output.sets_table import describe_collection
from jaxsig.workflow.runtime.devices import Machine
from jaxsig.workflow.runtime.limits import check_memory
from jaxsig.workflow.screens.activity import SharedDraws
from jaxsig.workflow.screens.assembly import gather_findings, perturbation_table, with_empty_rows
from jaxsig.workflow.screens.controls import assign_controls
from jaxsig.workflow.screens.estimates import estimate
from jaxsig.workflow.screens.findings import Findings, nearly_all_active
from jaxsig.workflow.screens.fitting import fit_screen
from jaxsig.workflow.screens.layout import Layout, check_layout
from jaxsig.workflow.screens.scores import LevelScores
from jaxsig.workflow.screens.sets import screen_sets, shared_noise

FAMILIES = ("negative_binomial", "poisson", "binomial", "gaussian")
_LEAST_MEAN = 0.5  # below it, a perturbation's few samples have about one read between them
_MAY_BE_CELLS = 100  # samples; among fewer, one with no label is a slip and not an unassigned cell
_BYTES_A_PAIR = 100  # of a perturbation and a gene, from the peak memory of the benchmark
_BYTES_A_SET = 600  # of a perturbation and a set; its leading genes are text
_SETS_OF_DRAWS = 2  # of a typical stratum; perturbations of a similar size share one


def _check_model(model: Model) -> None:
    method = None if model.method == "robust" else model.method
    unusable = {"groups": model.groups, "method": method, "dispersion": model.dispersion}
    given = [name for name, value in unusable.items() if value is not None]
    if given := given + ["hidden_factors"] * bool(model.hidden_factors):
        random = ", nor (1|…) in the design" * ("groups" in given)
        raise InputError(f"A screen takes no {listing(given)}{random}.")
    if model.family.name not in FAMILIES:
        raise InputError(f"A screen's family is one of {listing(FAMILIES)}.")


def _check_size(experiment: Experiment, layout: Layout, options: ScreenOptions, sets: int) -> None:
    (samples, genes), count = experiment.shape, len(layout.names) - layout.controls
    needed = _BYTES_A_PAIR * count * genes
    check_memory(
        needed,
        f"A screen of {count:,} perturbations, the levels of {listing(options.columns)}, in "
        f"{genes:,} genes",
        "Run it in parts, each with the controls.",
    )
    needed += _BYTES_A_SET * count * sets
    check_memory(needed, f"{sets:,} `gene_sets` in {count:,} perturbations", "Test fewer sets.")
    cause = f"{options.resamples:,} `resamples` of {samples:,} samples"
    check_memory(
        needed + bytes_of_draws(_SETS_OF_DRAWS * len(layout.members) * options.resamples, samples),
        cause,
        "Ask for fewer.",
    )


def run_screen(
    experiment: Experiment,
    formula: Any,
    model: Model,
    options: ScreenOptions,
    machine: Machine,
    notes: list[str],
) -> tuple[pd.DataFrame, dict[str, Any], Findings, pd.DataFrame | None]:
    """The table of perturbations, the summary, what is kept of each gene, and any sets."""
    experiment, formula, model = resolve_terms(experiment, formula, model)
    _check_model(model)
    sheet.check_colors(experiment, options.color_by)
    if len(experiment.samples) >= _MAY_BE_CELLS:
        experiment = left_out.without_unlabelled(experiment, options.columns[:1], "samples", notes)
    everyone = assign_controls(
        experiment.samples, options.columns, options.control, options.negatives, notes
    )
    every, negative = everyone.labels, everyone.negatives
    names, gene_sets, said = read_genes(experiment, options)
    notes += said
    options = with_sources_described(options)
    check_same_work(experiment, machine, model, formula, options)
    empty = np.zeros(len(every), bool)
    if model.family.link == "log":
        empty = left_out.have_no_reads(experiment, machine, notes)
    experiment, labels = left_out.without(experiment, empty), every[~empty]
    model = dataclasses.replace(model, normalization=experiment.by_name(model.normalization))
    design = build_design(experiment.by_name(formula), experiment.samples, notes)
    if shared := [name for name in options.columns if name in design.data]:
        raise InputError(
            f"The design holds the nuisance terms only, so leave out {listing(shared)}."
        )
    layout = Layout(everyone._replace(labels=labels), design)
    check_layout(layout, design, notes)
    _check_size(experiment, layout, options, len(gene_sets.names) if gene_sets else 0)

    if model.min_mean is None and model.family.link == "log":
        compared = (layout.sizes + layout.sizes[layout.reference])[layout.treated]
        least = count_summary.default_min_mean(model.family, np.median(compared))
        model = dataclasses.replace(model, min_mean=max(least or 0, _LEAST_MEAN))
    basis, differences = layout.scaled(np.ones(len(labels)))
    facts = layout.codes, layout.reference, basis.dense
    prepared = prepare(experiment, model, basis, machine, facts, notes)
    fit = fit_screen(prepared, layout, differences)
    fitted = np.where(fit.levels.status < Status.CONSTANT, 0.0, np.nan)
    reason = why_not_calibrated(layout.df_residual, options.resamples, options.alpha)
    reason = reason or independent_genes.too_few_genes(fitted)
    if reason and options.resamples:
        notes.append(f"No global tests or calibrated lists, as {reason}.")
    scores = LevelScores(fit, layout, prepared.genes)
    draws = None if reason else SharedDraws(scores, options)
    estimates, tallies = estimate(scores, draws, options)
    activity = draws.global_tests(tallies) if draws else None

    found = gather_findings(prepared, scores, estimates, negative, activity, notes)
    names_column = with_names(found.genes, experiment.annotation, names, options.gene_names)
    lost = pd.Series(every[empty]).value_counts().sort_index()
    lost = lost.drop([*layout.names, *everyone.control_of.values()], errors="ignore")
    with machine.active():
        table = perturbation_table(found, layout, fit, activity, options)
    table, found = with_empty_rows(table, found, lost)
    table["negative"] = table.index.isin(negative)
    table["control"] = [everyone.control_of[name] for name in table.index]
    if len(active := table.index[table["negative"] & (table["global_padj"] <= options.alpha)]):
        notes.append(
            f"The negative perturbations {listing(active)} differ from the controls, so wells or "
            "reagents differ by themselves. Trust the specific tests over the others."
        )
    elif not negative and nearly_all_active(table, options.alpha):
        notes.append(
            "Nearly every perturbation differs from the controls. That also happens when wells or "
            "reagents differ by themselves; `specific_hits` allows for it."
        )
    sets, of_sets = None, {}
    if gene_sets is not None:
        sets = screen_sets(
            gene_sets, found, table.index, shared_noise(scores, notes), options.alpha
        )
        of_sets = {
            "sets": describe_collection(gene_sets) | {"table": describe_table(sets.iloc[:, 1:])}
        }
    fit.fitter.runner.report_resumed()
    fit.fitter.runner.forget()

    some = sample_checks.looked_at(prepared.overview, prepared.genes, len(fit.fitter.basis))
    profiles = sample_checks.profiles(fit.fitter, some)
    samples = plot_data.describe_samples(fit.fitter, prepared.overview, profiles)
    is_control = layout.codes < layout.controls
    kinds = np.select([is_control, np.isin(labels, negative)], ["control", "negative"], "perturbed")
    samples |= sheet.describe_screen(kinds, design, experiment, options.color_by)
    chosen = prepared.chosen | {"design": design.description, "control": layout.control}
    parts = {
        "perturbations": table.index,
        "columns": effect_units(model.family)[:2],
        "genes": {"total": len(prepared.status), "tested": np.sum(~np.isnan(fitted))},
        "controls": {
            "samples": is_control.sum(),
            "noise": fit.noise[layout.codes[is_control]].mean(),
            "groups": dict(zip(layout.names[: layout.controls], layout.sizes, strict=False)),
        },
        "unavailable": reason,
        "resampling": {
            "scheme": "residuals",
            "description": "draws of the replicates' residuals",
            "exact": False,
        },
        "names_column": names_column,
        "settings": vars(model) | vars(options) | chosen | {"precision": machine.precision},
        "samples": samples | {"group": kinds},
        "dispersion_trend": plot_data.describe_trend(
            fit.scales.trend, fit.scales.prior, prepared.mean[prepared.genes]
        ),
    }
    return table, summary.finish("screen", table, parts | of_sets, notes), found, sets
