"""The steps of a scan, in order."""

import dataclasses
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxsig.errors import InputError, listing
from jaxsig.options import ScanOptions
from jaxsig.workflow.contrasts import independent_genes
from jaxsig.workflow.contrasts.questions import describe_source
from jaxsig.workflow.data import guides
from jaxsig.workflow.data.gene_names import read_gene_names
from jaxsig.workflow.data.pairs import read_pairs
from jaxsig.workflow.data.variables import Variables, read_variables
from jaxsig.workflow.fitting.steps import FittedModel, Setup
from jaxsig.workflow.fitting.units import effect_units
from jaxsig.workflow.output import sheet, summary
from jaxsig.workflow.output.results_table import with_names
from jaxsig.workflow.runtime import hosts
from jaxsig.workflow.scans import assembly, keeping
from jaxsig.workflow.scans.plan import Plan, plan_scan
from jaxsig.workflow.scans.residuals import depth_terms
from jaxsig.workflow.scans.scoring import score
from jaxsig.workflow.screens.scan_findings import ScanFindings
from jaxsig.workflow.screens.steps import FAMILIES

_CELLS_AT_A_TIME = 2**24  # of residuals that a thread multiplies by the variables


class Scan(NamedTuple):
    """What is asked, matched to the samples and the genes. It needs no fit."""

    variables: Variables
    negative: np.ndarray  # (variables,)
    asked: np.ndarray  # (2, pairs), or no pairs for all
    gene_names: np.ndarray | None
    options: ScanOptions
    notes: tuple[str, ...]


def _check_model(setup: Setup) -> None:
    model = setup.model
    if model.family.name not in FAMILIES:
        raise InputError(f"A scan's family is one of {listing(FAMILIES)}.")
    if model.gene_test != "robust":
        raise InputError(
            "A scan uses the robust test, so fit with no `method` or known `dispersion`."
        )
    if model.hidden_factors and setup.groups is not None:
        raise InputError("A scan takes `hidden_factors` or `groups`, but not both.")


def check_scan(setup: Setup, given: Any, counts: Any, options: ScanOptions) -> Scan:
    """Read the variables and any pairs. ``counts`` are as the user gave them."""
    _check_model(setup)
    experiment, names, asked = setup.experiment, None, np.zeros((2, 0), np.int64)
    notes: list[str] = []
    sheet.check_colors(experiment, options.color_by)
    variables = read_variables(given, experiment, counts, notes)
    variables, negative = guides.assign(variables, options, notes)
    if options.gene_names is not None:
        names = read_gene_names(options.gene_names, experiment, notes).shown
    if options.pairs is not None:
        asked = read_pairs(options.pairs, variables.names, experiment.genes, names, notes)
    sources: Any = {
        n: describe_source(getattr(options, n)) for n in ("pairs", "targets", "gene_names")
    }
    options = dataclasses.replace(options, **sources)
    return Scan(variables, negative, asked, names, options, tuple(notes))


def _with_own_runner(fitted: FittedModel, scan: Scan) -> FittedModel:
    """One that resumes just this scan, after any other hosts have shown that they have the same."""
    runner, (names, values, levels, controls) = fitted.fitter.runner, scan.variables
    facts: dict[str, Any] = {"settings": summary.plain(scan.options)}
    if runner.machine.joint or runner.resumable:
        arrays = values.data, values.indices.astype(np.int64), values.indptr.astype(np.int64)
        facts["variables"] = hosts.digest(list(names), levels, controls, scan.negative, *arrays)
        facts["pairs"] = hosts.digest(scan.asked)
    if runner.machine.joint:
        hosts.check_agreement(facts)
    runner = runner.branch(facts).drawing_at_most(_CELLS_AT_A_TIME // len(fitted.fitter.basis))
    return dataclasses.replace(fitted, fitter=dataclasses.replace(fitted.fitter, runner=runner))


def _plan(fitted: FittedModel, scan: Scan, notes: list[str]) -> Plan:
    wanted, options = np.ones(len(scan.negative), bool), scan.options
    no_draws = independent_genes.too_few_genes(np.asarray(fitted.fits.fit.deviance))
    if scan.asked.size:
        wanted = scan.negative | np.isin(np.arange(len(wanted)), scan.asked[0])
        no_draws = "`pairs` leave each variable its own few genes"
    plan = plan_scan(fitted, scan.variables, wanted, options, no_draws, notes)
    if plan.unavailable and options.resamples and not scan.asked.size:
        whose = " between the groups" * bool(plan.facts["draws"].max() >= 0)
        notes.append(f"No global tests or calibrated lists{whose}, as {plan.unavailable}.")
    factors = scan.variables.names[(plan.facts["size"] > 1) & (plan.facts["status"] == "ok")]
    if options.lfc_threshold is not None and len(factors):
        notes.append(
            "`lfc_threshold` needs a test of one degree of freedom, so these factors of three "
            f"levels or more have no threshold_pvalue: {listing(factors)}."
        )
    return plan


def _common_df(fitted: FittedModel, plan: Plan) -> float:
    """On which every t is reported: that of one column with no missing value, beside the design."""
    if fitted.setup.groups is None and plan.strata:
        residuals = plan.strata[0].residuals
        return residuals.units.df_residual - 1 + float(residuals.prior.df)
    return max(len(fitted.fitter.basis) - fitted.fitter.basis.shape[1] - 1.0, 1)


def _check_negatives(
    found: ScanFindings, table: pd.DataFrame, kept: keeping.Keeping, alpha: float, notes: list[str]
) -> dict[str, Any] | None:
    if not len(rows := np.flatnonzero(table["negative"] & (table["status"] == "ok"))):
        if table["negative"].any():
            notes.append("No negative control could be tested, so the calibration is unchecked.")
        return None
    checked = assembly.check_calibration(found, rows, kept, alpha)
    if checked["fails"]:
        smallest = [np.fmin.reduce(found.pvalues(row)[0]) for row in rows.tolist()]
        worst = table.index[rows[np.argsort(smallest)]]
        notes.insert(
            0,
            "The calibration check failed: the negative controls have too many small p-values, "
            f"above all {listing(worst[:3])}. Expect more false hits than `padj` promises. Add "
            "what they follow to the design, such as the batch or the number of guides in a cell; "
            "name any donors as `groups`; and where a cell has one guide, be sure of `control`.",
        )
    return checked


def run_scan(
    fitted: FittedModel, shared: dict[str, Any], scan: Scan
) -> tuple[pd.DataFrame, dict[str, Any], ScanFindings]:
    """The table of variables, the summary, and what is kept of each pair."""
    fitted, notes = _with_own_runner(fitted, scan), [*fitted.notes, *scan.notes]
    (variables, negative, asked, names, options, _), setup = scan, fitted.setup
    plan, runner = _plan(fitted, scan, notes), fitted.fitter.runner
    df = _common_df(fitted, plan)
    kept = (
        keeping.of_asked(fitted, asked, negative)
        if asked.size
        else keeping.of_all(fitted, len(negative), df)
    )
    if not len(kept.genes):
        raise InputError("None of the genes in `pairs` has the reads to be tested (`min_mean`).")
    if kept.panel is not None:
        notes.append(
            f"Beyond {keeping.MOST_PAIRS:,} pairs of a variable and a gene, a scan keeps only the "
            f"small p-values: here those up to {kept.below:g}, and all of {len(kept.panel):,} "
            "genes, which give τ. The others count as one in `padj`. For all of them, scan fewer "
            "variables at a time."
        )
    scored = score(fitted, plan, kept.genes, df, options.resamples, kept.rule)
    found, tallies = assembly.gather_findings(fitted, plan, kept, scored, asked, df), scored[1]
    del scored
    assembly.refit_hits(found, fitted, variables, plan, options.alpha)
    with runner.machine.active():
        table = assembly.variable_table(found, variables, plan, kept, tallies, options)
    table["negative"] = negative
    runner.report_resumed()
    runner.kept_values.clear()

    described = {
        "negatives": _check_negatives(found, table, kept, options.alpha, notes),
        "kept_below": kept.below,
        "pairs": asked.shape[1] or None,
        "sides": assembly.sides_of(variables, options.controls),
        "adjusted_for_depth": bool(depth_terms(fitted).size),
    }
    chosen = fitted.chosen | {
        "design": setup.design.description,
        "precision": runner.machine.precision,
    }
    parts = shared | {
        "scan": described,
        "perturbations": table.index,
        "columns": effect_units(setup.model.family)[:2],
        "genes": {"total": len(found.genes), "tested": found.tested_genes.sum()},
        "unavailable": plan.unavailable,
        "resampling": {"scheme": "carriers", "description": "random variables", "exact": False},
        "names_column": with_names(
            found.genes, setup.experiment.annotation, names, options.gene_names
        ),
        "settings": vars(setup.model) | vars(options) | chosen,
        "samples": shared["samples"] | sheet.describe_scan(setup, options.color_by),
    }
    return table, summary.finish("screen", table, parts, notes), found
