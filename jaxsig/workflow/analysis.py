"""The steps of an analysis, in order: read, fit once, and answer each question."""

import dataclasses
from collections.abc import Sequence
from typing import Any, NamedTuple

import pandas as pd

from jaxsig.details import Details
from jaxsig.options import DataOptions, ModelOptions, QuestionOptions, column_names
from jaxsig.workflow.contrasts import hidden_factors, label_checks, mixed, robust
from jaxsig.workflow.contrasts.calibration import resample_and_answer
from jaxsig.workflow.contrasts.gene_tests import compare_models, floor_scale_at_trend
from jaxsig.workflow.contrasts.null_residuals import NullResiduals
from jaxsig.workflow.contrasts.questions import Question, run_inference
from jaxsig.workflow.contrasts.sets import SetTests, run_set_tests
from jaxsig.workflow.data import left_out, pseudobulk, sources
from jaxsig.workflow.data.experiment import Experiment, is_path
from jaxsig.workflow.design.r_spelling import split_special
from jaxsig.workflow.fitting.agreement import comparable
from jaxsig.workflow.fitting.model import Model
from jaxsig.workflow.fitting.steps import FittedModel, Setup, fit_model, with_offset_terms
from jaxsig.workflow.fitting.units import effect_units
from jaxsig.workflow.output import plot_data, results_table, sets_table, sheet, summary
from jaxsig.workflow.runtime import hosts
from jaxsig.workflow.runtime.devices import Machine


class Analysis(NamedTuple):
    """A fitted model, and the parts of the summary that all its results share."""

    fitted: FittedModel
    shared: dict[str, Any]


class ResultParts(NamedTuple):
    """What a ``Result`` holds."""

    table: pd.DataFrame
    summary: dict[str, Any]
    sets: pd.DataFrame | None
    details: Details


def read(
    counts: Any,
    samples: Any,
    design: Any,
    data: DataOptions,
    notes: list[str],
    model: Model | None = None,
    *,
    parts: Sequence[str] = (),
    needed: Sequence[str] = (),
) -> Experiment:
    """The experiment, in pseudobulks if asked. A labelled design matrix can serve as the sheet.

    The columns ``parts`` tell cell types or perturbations apart, and a cell that lacks one of
    ``needed`` belongs to none.
    """
    model = model or Model.of(ModelOptions())
    labelled = isinstance(design, pd.DataFrame) or (is_path(design) and not isinstance(design, str))
    if samples is None and labelled and not sources.is_anndata(counts):
        samples = design
    link, method = model.family.link, model.normalization
    experiment = sources.gather(counts, samples, data, notes, with_lengths=link == "log")
    unknown = left_out.not_excluded(data.exclude, experiment)
    if data.pseudobulk is not None:
        formula, groups, offsets = split_special(design if isinstance(design, str) else "")
        pooling = pseudobulk.Pooling(
            column_names([*column_names(data.pseudobulk), *parts]),
            parts,
            data.min_cells,
            f"{formula} {groups or ''}",
            link,
            "given" if not isinstance(method, str) else "none" if method == "none" else "estimated",
        )
        cells = left_out.without_unlabelled(experiment, needed, "cells", notes)
        if not any("n_cells" in term for term in offsets):  # which only the pseudobulks have
            cells = with_offset_terms(cells, offsets)
        # Warnings name pseudobulks, so `exclude` takes those names too.
        experiment = left_out.exclude(pseudobulk.pool(cells, pooling, notes), unknown, notes)
        unknown = left_out.not_excluded(unknown, experiment)
        if not model.family.discrete:
            notes.append("`pseudobulk` sums the values, which suits counts but not logarithms.")
    left_out.refuse_unknown(unknown, experiment.samples)
    return experiment


def fit(setup: Setup, machine: Machine) -> Analysis:
    """All that does not depend on the question."""
    fitted = fit_model(setup, machine)
    fits, samples = (
        fitted.fits,
        plot_data.describe_samples(fitted.fitter, fitted.overview, fitted.profiles),
    )
    shared = {
        "samples": samples | {"noise": fitted.samples.noise, "weights": fitted.samples.weights},
        "dispersion_trend": plot_data.describe_trend(
            fits.trend, fits.prior, fitted.mean[fits.genes]
        ),
    }
    return Analysis(fitted, shared)


def _settings(fitted: FittedModel, test: Any, options: QuestionOptions) -> dict[str, Any]:
    asked = {"design": fitted.setup.design.description, "test": test}
    precision = {"precision": fitted.fitter.runner.machine.precision}
    return asked | vars(fitted.setup.model) | vars(options) | fitted.chosen | precision


def _sets(
    question: Question, tests: SetTests | None, genes: pd.DataFrame, answers: dict[str, Any]
) -> tuple[pd.DataFrame | None, dict[str, Any]]:
    """Any table of sets, and each one's rows of ``genes``. Their part is added to ``answers``."""
    if (sets := question.sets) is None:
        return None, {}
    alpha, df = question.options.alpha, len(question.comparison.rows)
    rows = sets_table.members_by_evidence(sets, genes["log10_pvalue"].to_numpy())
    at_least = sets_table.changed_at_least(rows, genes)
    table = sets_table.sets_table(sets, tests, rows, genes["stat"], df, alpha, at_least)
    answers["sets"] = sets_table.describe_collection(sets) | sets_table.describe_tests(table, alpha)
    return table, dict(zip(sets.names, rows, strict=True))


def answer(analysis: Analysis, question: Question) -> ResultParts:
    """One question's findings."""
    fitted, comparison, options = analysis.fitted, question.comparison, question.options
    fits, family, notes = fitted.fits, fitted.fitter.family, [*fitted.notes, *question.notes]
    sheet.check_colors(fitted.setup.experiment, options.color_by)
    members = () if question.sets is None else question.sets.members.nonzero()
    machine = fitted.fitter.runner.machine
    if machine.joint:
        asked = comparable(comparison.contrast), summary.plain(options)
        hosts.check_agreement({"questions": asked, "sets": hosts.digest(*members)})
    runner = fitted.fitter.runner.branch(*question.hypothesis, *members, summary.plain(options))
    fitter = dataclasses.replace(fitted.fitter, runner=runner)
    if fitted.setup.model.has_scale:
        fits = floor_scale_at_trend(fits, fitted.samples.weights, question.hypothesis)
    fitted = dataclasses.replace(fitted, fitter=fitter, fits=fits)

    suspects = fitted.suspects | {
        "swapped": label_checks.swapped_samples(fitted, comparison, notes),
        "depth_ratio": label_checks.depth_ratio(fitted, question.hypothesis, notes),
    }
    adjusted = None
    if fitted.samples.factors.size:
        adjusted = hidden_factors.adjust(fitted, comparison.contrast, question.units)
        question = question._replace(hypothesis=adjusted.hypothesis)
        fits = fits._replace(scale=fits.scale * adjusted.variance_inflation)
    tests = compare_models(fitter, fits, question.hypothesis, fitted.setup.model.gene_test)
    columns = {}
    if adjusted is None:
        residuals = NullResiduals(fitted, question.hypothesis, tests.null_coef, question.units)
    else:
        residuals = adjusted.residuals
    if fitted.mixed is not None:
        if fitted.setup.model.hidden_factors:
            adjusted = hidden_factors.adjust_with_groups(
                residuals, comparison.contrast, question.units
            )
        tests, columns["group_variance"] = mixed.retest(
            fitted, question.hypothesis, question.units, adjusted, tests
        )
    scores, is_robust = None, fitted.setup.model.gene_test == "robust"
    if is_robust or options.resamples or question.sets:
        scores = robust.score_genes(residuals, question.units, tests, adjusted)
    if is_robust and scores is not None:
        tests = robust.retest(residuals, question.hypothesis, tests, scores)
    columns |= results_table.gene_columns(tests, comparison, family)
    with machine.active():
        resampled = resample_and_answer(residuals, question.units, options, tests, scores, notes)
        added, answers = run_inference(residuals, question, tests, resampled, columns)
    of_sets = None
    if question.sets is not None and scores is not None:
        asked_of = question.sets.members, residuals, question.units
        of_sets = run_set_tests(*asked_of, tests, scores, resampled.null_counts, notes)
    rows = results_table.assemble(fitted, tests.status, columns | added)
    names = results_table.with_names(
        rows, fitted.setup.experiment.annotation, question.gene_names, options.gene_names
    )
    runner.report_resumed()
    runner.kept_values.clear()

    effect = effect_units(family)[0]
    sets, members_of_sets = _sets(question, of_sets, rows, answers)
    samples = analysis.shared["samples"] | plot_data.describe_layout(fitted, comparison)
    samples |= sheet.describe_question(fitted.setup, comparison, options)
    samples |= {"suspects": suspects, "hidden_factors": adjusted and adjusted.factors.T}
    described = summary.of_result(
        "run",
        rows,
        answers | analysis.shared | {"samples": samples},
        notes,
        comparison=summary.describe_comparison(comparison, effect),
        effect=effect,
        settings=_settings(fitted, question.test, options),
        names_column=names,
    )
    counts = plot_data.leading_counts(fitted, rows, samples) if options.report_counts else None
    return ResultParts(rows, described, sets, Details(rows.index.copy(), counts, members_of_sets))
