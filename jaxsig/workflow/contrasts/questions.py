"""Check a question, and go from its per-gene tests to the other four answers."""

import dataclasses
import os
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pandas as pd

from jaxsig import inference
from jaxsig.bounds import false_in
from jaxsig.errors import InputError
from jaxsig.models import sample_influence
from jaxsig.models.glm.families import Family
from jaxsig.models.glm.hypothesis import Hypothesis, split_design
from jaxsig.numerics.backend import on_host
from jaxsig.options import QuestionOptions, ScreenOptions
from jaxsig.workflow.contrasts import effects, independent_genes, limits
from jaxsig.workflow.contrasts.calibration import Resampled
from jaxsig.workflow.contrasts.gene_tests import GeneTests, contrast_in
from jaxsig.workflow.contrasts.mixed import choose_units
from jaxsig.workflow.contrasts.null_residuals import NullResiduals
from jaxsig.workflow.contrasts.units import Units
from jaxsig.workflow.data.experiment import Experiment, is_path
from jaxsig.workflow.data.gene_names import read_gene_names
from jaxsig.workflow.data.gene_sets import GeneSets, read_gene_sets
from jaxsig.workflow.design.comparison import Comparison, build_comparison
from jaxsig.workflow.design.formula import Design
from jaxsig.workflow.fitting.fitter import Fitter
from jaxsig.workflow.fitting.genes import GeneFits
from jaxsig.workflow.fitting.hidden_factors import check_room
from jaxsig.workflow.fitting.steps import Setup
from jaxsig.workflow.fitting.units import effect_units

Columns = dict[str, Any]
Asked = TypeVar("Asked", QuestionOptions, ScreenOptions)


class Genes(NamedTuple):
    """The names and the sets that the options give, which all questions of a run share."""

    names: np.ndarray | None
    sets: GeneSets | None
    notes: tuple[str, ...]


class Question(NamedTuple):
    """A test that the design can answer. Its bases are as large as the design, so keep only one."""

    test: Any  # as the user gave it
    options: QuestionOptions
    comparison: Comparison
    hypothesis: Hypothesis
    units: Units
    notes: tuple[str, ...]
    gene_names: np.ndarray | None
    sets: GeneSets | None


def _check_within_subjects(design: Design, hypothesis: Hypothesis) -> None:
    if (name := design.subjects) is None:
        return
    totals = pd.DataFrame(hypothesis.tested).groupby(design.data[name], observed=True).sum()
    if totals.abs().to_numpy().max() > 1e-6:
        raise InputError(
            f"This test compares different levels of {name!r}, which is nested in the other terms "
            f"and confounded with it. Take {name} out of the design, and use `groups={name!r}`."
        )


def _note_test_of_means(setup: Setup, hypothesis: Hypothesis, notes: list[str]) -> None:
    """The intercept alone is a one-sample test, which is plain where zero means something."""
    samples, nuisance = len(hypothesis.tested), np.asarray(hypothesis.nuisance)
    one_sample = setup.model.family.link != "log" and setup.design.columns == ["Intercept"]
    if not one_sample and not np.isclose(np.sum(nuisance.sum(axis=0) ** 2), samples):
        notes.append(
            "This tests the genes' means against zero, not just differences between samples, so "
            "nearly every gene may pass. For differences keep the intercept, or name two levels."
        )


def describe_source(given: Any) -> str | None:
    """The names of its files, or that it was given in memory."""
    paths = given if isinstance(given, list | tuple) and len(given) < 20 else [given]
    named = all(is_path(each) and os.path.exists(each) for each in paths) or is_path(given)
    return None if given is None else ", ".join(map(os.path.basename, paths)) if named else "given"


def with_sources_described(options: Asked) -> Asked:
    """Once the sets and the names are read, the options only say where they came from."""
    sets, names = map(describe_source, (options.gene_sets, options.gene_names))
    return dataclasses.replace(options, gene_sets=sets, gene_names=names)


def read_genes(experiment: Experiment, options: QuestionOptions | ScreenOptions) -> Genes:
    """Read ``gene_names`` and ``gene_sets``."""
    notes: list[str] = []
    names = sets = None
    if options.gene_names is not None:
        names = read_gene_names(options.gene_names, experiment, notes)
    if options.gene_sets is not None:
        sets = read_gene_sets(options.gene_sets, experiment, names, notes)
    return Genes(None if names is None else names.shown, sets, tuple(notes))


def check_question(setup: Setup, test: Any, options: QuestionOptions, genes: Genes) -> Question:
    """Check a question against the design. It needs no fit."""
    limits.check_levels(test, setup.design.data, setup.design.description)
    notes: list[str] = []
    comparison = build_comparison(setup.design, test, options.at, notes)
    if options.lfc_threshold is not None and len(comparison.rows) > 1:
        raise InputError("`lfc_threshold` needs a test of one degree of freedom.")
    if options.influence and setup.groups is not None:
        raise InputError("A mixed model has no `influence`, so leave out that or `groups`.")
    hypothesis = on_host(split_design)(setup.design.matrix, comparison.contrast)
    _check_within_subjects(setup.design, hypothesis)
    limits.check_width(setup, hypothesis, options)
    limits.check_sizes(setup, hypothesis, options)
    _note_test_of_means(setup, hypothesis, notes)
    rising = np.asarray(hypothesis.tested @ hypothesis.to_effect[0])
    units = Units(hypothesis, setup.experiment.samples.index.to_numpy(str), rising)
    if setup.groups is not None:
        units = choose_units(setup.groups, units, notes)
        check_room(setup.model.hidden_factors, units.df_residual)
    options = with_sources_described(options)
    notes += genes.notes
    return Question(
        test, options, comparison, hypothesis, units, tuple(notes), genes.names, genes.sets
    )


def _effects(
    family: Family,
    question: QuestionOptions,
    result: GeneTests,
    comparison: Comparison,
    columns: Columns,
) -> tuple[Columns, dict[str, Any]]:
    name, se_name, unit = effect_units(family)
    effect, variance, df = columns[name], columns[se_name] ** 2, result.effect_df
    if len(comparison.rows) == 1:
        return effects.describe_effects(effect, variance, df, result.status == "ok", name, question)

    shrink, added = on_host(inference.shrink_effects), {}
    if not independent_genes.too_few_genes(result.test.log_pvalue):
        rows = result.effect * unit, np.einsum("pii->pi", result.cov) * unit**2
        # The leading effect was picked for its size, so it cannot set its own prior.
        added[f"shrunken_{name}"] = shrink(
            effect, variance, like=(rows[0].ravel(), rows[1].ravel())
        )
        for row, *estimate in zip(comparison.rows, rows[0].T, rows[1].T, strict=True):
            added[f"shrunken_{name}[{row}]"] = shrink(*estimate)
    return added, {"tau2": None, "unavailable": effects.NEEDS_ONE_DF}


def _influence(
    fitter: Fitter, fits: GeneFits, hypothesis: Hypothesis, result: GeneTests, hits: np.ndarray
) -> Columns:
    """The sample that each hit leans on most, and the share of its effect that rests there."""
    names, share = np.full(len(hits), "", dtype=object), np.full(len(hits), np.nan)
    hits = hits & (result.status != "zero_group")

    def kernel(chunk: np.ndarray) -> tuple[Any, Any]:
        cells, dispersion = fitter.cells(chunk), fits.ancillary[chunk]
        found = sample_influence(
            cells.pop("y"),
            fitter.basis,
            fitter.family,
            contrast_in(fitter.basis, hypothesis),
            dispersion=dispersion,
            **cells,
        )
        return found.sample, np.max(np.asarray(found.share), axis=1)

    if hits.any():
        sample, share[hits] = fitter.run("Influence", kernel, fits.genes[hits])
        names[hits] = fitter.experiment.samples.index[sample]
    return {"leans_on": names, "leans_by": share}


def run_inference(
    residuals: NullResiduals,
    asked: Question,
    result: GeneTests,
    resampled: Resampled,
    columns: Columns,
) -> tuple[Columns, dict[str, Any]]:
    """Further columns for the tested genes, and the parts of the summary."""
    question, comparison = asked.options, asked.comparison
    fitter, fits = residuals.fitted.fitter, residuals.fitted.fits
    parts, selected, bounds = resampled.parts, resampled.selected, resampled.false_up_to
    logs, df, fraction = result.test.log_pvalue, len(comparison.rows), None
    many = not independent_genes.too_few_genes(logs)
    if many and question.resamples:
        parts["global_test"]["published"] = independent_genes.global_test(logs, df)
        fraction = independent_genes.nonnull_fraction(logs)
        if bounds is not None:  # the estimate may not be less than what is sure
            tested = bounds[~np.isnan(bounds)]
            fraction = max(fraction, 1 - false_in(tested) / len(tested))
    if many and question.selection != "calibrated":
        levels: dict[str, Any] = {"alpha": question.alpha, "fdp": question.fdp, "k": question.k}
        selected, parts["selected"] = (
            independent_genes.select(question.selection, logs, df, **levels),
            {},
        )

    added, parts["strong"] = _effects(fitter.family, question, result, comparison, columns)
    if selected is not None:
        parts["selected"] = {"method": question.selection, "count": selected.sum()}
    if selected is not None or question.resamples:
        added = {"selected": np.zeros(len(logs), bool) if selected is None else selected, **added}
    if question.influence:
        hits = (columns["padj"] <= question.alpha) | added.get("selected", False)
        added |= _influence(fitter, fits, asked.hypothesis, result, hits)
    if bounds is not None:
        added["false_up_to"] = bounds
    return added, {**parts, "nonnull_fraction": fraction}
