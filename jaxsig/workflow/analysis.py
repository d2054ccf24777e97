"""The steps of an analysis, in order."""

from typing import Any

import numpy as np
import pandas as pd

from jaxsig._version import __version__
from jaxsig.errors import InputError
from jaxsig.models import split_design
from jaxsig.models.families import FAMILIES, NEGATIVE_BINOMIAL
from jaxsig.models.hypothesis import Hypothesis
from jaxsig.numerics.backend import on_host
from jaxsig.options import QuestionOptions
from jaxsig.workflow.data.experiment import Experiment
from jaxsig.workflow.design.comparison import Comparison, build_comparison
from jaxsig.workflow.design.formula import Design, build_design
from jaxsig.workflow.fitting.count_summary import (
    CountSummary,
    default_min_mean,
    note_cells_as_replicates,
    summarize_counts,
)
from jaxsig.workflow.fitting.fitter import Fitter
from jaxsig.workflow.fitting.model import Model
from jaxsig.workflow.fitting.size_factors import find_size_factors
from jaxsig.workflow.fitting.units import effect_units
from jaxsig.workflow.output import plot_data, summary, table
from jaxsig.workflow.runtime.chunks import Runner
from jaxsig.workflow.runtime.devices import Machine
from jaxsig.workflow.testing import mixed
from jaxsig.workflow.testing.draws import Units
from jaxsig.workflow.testing.gene_tests import fit_genes
from jaxsig.workflow.testing.questions import answer


def _check_replicates(design: Design, model: Model) -> None:
    samples, columns = design.matrix.shape
    known = model.known_dispersion is not None or not model.family.ancillary
    if samples == columns and (model.gene_test == "quasi" or not known):
        fix = "give a `dispersion`, such as 0.1" if model.family.ancillary else "use method='lr'"
        raise InputError(
            f"The design has no replicates: {samples} samples for {columns} coefficients leave "
            f"nothing to estimate the noise from. Add samples, drop a term, or {fix}."
        )


def _screen(overview: CountSummary, model: Model, min_mean: float | None) -> np.ndarray:
    """The status of each gene before any fit; "ok" ones are tested."""
    status = np.array(["ok"], dtype=object).repeat(len(overview.mean))
    if not model.family.discrete:
        status[overview.constant] = "constant"
    if min_mean is not None:
        status[overview.mean < min_mean] = "filtered"
    if model.family.discrete:
        status[overview.mean == 0] = "all_zero"
    if not np.any(status == "ok"):
        raise InputError(
            "No gene can be tested: all are constant"
            + ("." if min_mean is None else f" or have a mean below {min_mean:g} (`min_mean`).")
        )
    return status


def _note_rounding(
    machine: Machine, model: Model, overview: CountSummary, notes: list[str]
) -> None:
    # A dispersion caps the weight of a large count; without one its deviance is lost to rounding.
    limit = 1e7 if model.family is NEGATIVE_BINOMIAL else 1e4
    if machine.precision == "float32" and overview.largest > limit:
        notes.append(
            f"Values reach {overview.largest:.3g}, and above {limit:g} float32 makes "
            "p-values inexact."
        )


def _normalized_mean(fitter: Fitter, overview: CountSummary) -> np.ndarray:
    if fitter.family.link != "log":
        return overview.mean
    inverse = np.exp(-fitter.log_size) / len(fitter.log_size)
    take, everything = fitter.experiment.values.take, np.arange(len(overview.mean))
    return fitter.runner.read(
        "Averaging", lambda genes: np.einsum("i,ij", inverse, take(genes)), everything
    )


def _pose(
    samples: pd.DataFrame,
    formula: str,
    test: Any,
    model: Model,
    question: QuestionOptions,
    notes: list[str],
) -> tuple[Design, Comparison, Hypothesis]:
    if model.groups is not None and question.influence:
        raise InputError("A mixed model has no `influence`, so leave out that or `groups`.")
    design = build_design(formula, samples, notes)
    comparison = build_comparison(design, test, notes)
    _check_replicates(design, model)
    if question.lfc_threshold is not None and len(comparison.rows) > 1:
        raise InputError("`lfc_threshold` needs a test of one degree of freedom.")
    return design, comparison, on_host(split_design)(design.matrix, comparison.contrast)


def _resume(
    fitter: Fitter,
    model: Model,
    question: QuestionOptions,
    overview: CountSummary,
    groups: np.ndarray | None,
) -> None:
    if model.family in FAMILIES.values():  # what a user's function computes cannot be compared
        names = list(fitter.experiment.samples.index)
        facts = overview.digest, fitter.log_size, *fitter.hypothesis, groups, names
        fitter.runner.resume(*facts, summary.plain(model), summary.plain(question), __version__)


def run_analysis(
    experiment: Experiment,
    formula: str,
    test: Any,
    model: Model,
    question: QuestionOptions,
    machine: Machine,
    notes: list[str],
) -> tuple[pd.DataFrame, dict[str, Any]]:
    """The table and the summary. Cheap checks come first."""
    family, samples = model.family, experiment.samples
    design, comparison, hypothesis = _pose(samples, formula, test, model, question, notes)
    grouping, units = None, Units(hypothesis, samples.index.to_numpy(str))
    if model.groups is not None:
        grouping = mixed.group_samples(model.groups, samples, hypothesis, notes)
        units = grouping.units

    runner = Runner(machine, experiment.shape, design.matrix.shape[1])
    experiment.keep_only(runner.owned)
    overview = summarize_counts(experiment, family, runner, notes)
    _note_rounding(machine, model, overview, notes)
    if family.link == "log" and grouping is None:
        note_cells_as_replicates(experiment, overview, notes)
    min_mean = model.min_mean
    min_mean = default_min_mean(family, len(samples)) if min_mean is None else min_mean
    status = _screen(overview, model, min_mean)
    tested = np.flatnonzero(status == "ok")
    factors, normalization = find_size_factors(experiment, model, overview, tested, runner, notes)
    fitter = Fitter(experiment, family, hypothesis, np.log(factors), runner)
    mean = _normalized_mean(fitter, overview)
    _resume(fitter, model, question, overview, None if grouping is None else grouping.codes)

    # Dispersions relate to counts as they were sequenced, whatever the scale of given factors.
    genewise = fit_genes(fitter, model, overview, tested, mean * np.exp(fitter.log_size.mean()))
    columns = {}
    if grouping is not None:
        genewise, columns["group_variance"] = mixed.refit(fitter, grouping, genewise)
    status[tested] = genewise.status
    columns |= table.gene_columns(genewise, comparison, family)
    added, answers = answer(fitter, units, question, genewise, comparison, columns, notes)
    rows = table.assemble(experiment, mean, status, tested, columns | added)

    effect, df = effect_units(family)[0], len(comparison.rows)
    chosen = {"min_mean": min_mean, "method": model.gene_test, "normalization": normalization}
    parts = {
        "comparison": {"description": comparison.description, "df": df},
        "genes": summary.count_genes(rows),
        "effect": effect,
        "discoveries": summary.count_discoveries(rows, effect if df == 1 else None, question.alpha),
        **answers,
        "settings": {"design": formula, "test": test}
        | vars(model)
        | vars(question)
        | chosen
        | {"precision": machine.precision},
        "samples": plot_data.describe_samples(fitter, overview, tested, design, comparison),
        "dispersion_trend": plot_data.describe_trend(genewise, mean),
    }
    runner.finish()
    return rows, summary.finish("run", rows, parts, notes)
