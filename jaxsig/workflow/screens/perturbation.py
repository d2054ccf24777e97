"""The table and the summary of one perturbation, as ``analyze`` gives them."""

import math
from typing import Any

import numpy as np
import pandas as pd

from jaxsig import inference
from jaxsig.inference.resampling.histograms import BINS, Tally, bin_of
from jaxsig.inference.resampling.posed_levels import thinned
from jaxsig.numerics.backend import Array, on_host
from jaxsig.numerics.tails import chi2_isf, f_logsf
from jaxsig.options import ErrorRates
from jaxsig.workflow.contrasts import effects, lists
from jaxsig.workflow.output import summary
from jaxsig.workflow.output.results_table import annotated_as, with_annotation
from jaxsig.workflow.screens.findings import Findings
from jaxsig.workflow.screens.scan_findings import PER_UNIT, ScanFindings

Parts = dict[str, Any]

NOT_ALL_KEPT = "the scan kept only its small p-values"


@on_host
def _drawn(found: Findings, row: int, logs: np.ndarray, seed: int) -> lists.Drawn:
    size, whole, rng = found.size(row), found.tally(row), np.random.default_rng(seed)
    if whole is not None:  # a gene that was not kept counts as no evidence
        logs = np.where(np.isnan(logs) & found.tested_genes, 0, logs)
    scores = chi2_isf(np.maximum(logs, -700), size)

    def observed(genes: Array) -> np.ndarray:
        return np.bincount(bin_of(np.sqrt(scores[genes]), size), minlength=BINS)

    def without(counts: Array, removed: Array) -> Array:
        return thinned(rng, np.asarray(counts), observed(removed)) if removed.any() else counts

    whole = observed(~np.isnan(logs)) if whole is None else whole
    counts = np.vstack([whole, found.draws[found.shares[row]]])
    return lists.Drawn(logs, scores, counts, without, size)


@on_host
def _pointwise_list(drawn: lists.Drawn, rates: ErrorRates) -> np.ndarray:
    order = np.argsort(drawn.log_pvalue)[: drawn.counts[0].sum()]
    counted, levels = (
        Tally(drawn.counts, drawn.counts[:, 0]),
        {"alpha": rates.alpha, "fdp": rates.fdp},
    )
    size = inference.calibrated_list_size(drawn.scores[order], counted, 1, **levels)
    return np.isin(np.arange(len(drawn.scores)), order[: int(size)])


def _from_draws(
    drawn: lists.Drawn, screen: Parts, rates: ErrorRates, notes: list[str]
) -> tuple[dict[str, Array], Parts]:
    """The list and any bounds, and the count of false hits."""
    if "exact" not in screen["resampling"]:  # saved by jaxsig 0.1, and opened as it was then
        selected = _pointwise_list(drawn, rates)
        return {"selected": selected}, {"unavailable": "a screen does not fit it"}
    bounded, logs = lists.select(drawn, rates), np.asarray(drawn.log_pvalue)
    columns = {"selected": bounded.selected, "false_up_to": bounded.false_up_to}
    if screen.get("scan", {}).get("kept_below", 1) < 1:
        return columns, {"unavailable": NOT_ALL_KEPT}
    return columns, lists.false_hits(logs, drawn, bounded, rates.alpha, notes)


def _effects(
    found: Findings, row: int, tau: float, name: str, rates: ErrorRates
) -> tuple[dict[str, Array], Parts]:
    """The columns that follow from the effects, and the summary of the strong ones."""
    if found.size(row) > 1:
        return {}, {"tau2": None, "unavailable": effects.NEEDS_ONE_DF}
    if not isinstance(found, ScanFindings) or not (found.asked.size or len(found.observed)):
        return effects.describe_effects(*found.estimates(row), name, rates)
    columns: dict[str, Array] = {}
    part: Parts = {"tau2": None, "unavailable": NOT_ALL_KEPT}
    if found.asked.size:
        columns, part = effects.describe_effects(*found.estimates(row), name, rates)
    elif not math.isnan(tau):
        columns["strong_pvalue"], columns["strong_padj"] = found.strong_pvalues(row, tau)
        count = np.sum(columns["strong_padj"] <= rates.alpha)
        part = {"tau2": tau**2, "tau": tau, "estimator": rates.strong, "count": count}
    if rates.lfc_threshold is not None:
        tests = found.threshold_pvalues(row, rates.lfc_threshold)
        columns["threshold_pvalue"], columns["threshold_padj"] = tests
    return columns, part


def _comparison(facts: pd.Series, size: int, name: str, screen: Parts) -> Parts:
    label, compares = str(facts.name), facts.get("compares")
    if "scan" in screen:
        sides = screen["scan"]["sides"].get(label)
    else:
        sides = label, facts.get("control", screen["settings"]["control"])
    description, where = f"{label}: {compares}", f"is higher where {label} is true"
    if sides:
        level, reference = sides
        where = f"is higher in {level} than in {reference}"
        if level == label:
            description = f"{level} vs {reference}"
    elif compares == PER_UNIT:
        where = f"rises with {label}"
    direction = f"{name} is positive where the gene {where}."
    if size > 1:
        direction = f"{name} is the widest difference of two levels, the later minus the earlier."
    return {"description": description, "df": size, "direction": direction}


def of_perturbation(
    found: Findings, row: int, facts: pd.Series, screen: Parts
) -> tuple[pd.DataFrame, Parts]:
    """From its row of the findings and of the screen's table, and the screen's summary."""
    settings, (name, error_name), genes = screen["settings"], screen["columns"], found.genes
    asked = ("alpha", "fdp", "strong", "lfc_threshold")
    rates = ErrorRates(**{key: settings[key] for key in asked if key in settings})
    stat, notes = found.stat[row].astype(float), list(screen["warnings"])
    logs = np.asarray(on_host(f_logsf)(stat**2, 1, genes["df"].to_numpy()))

    listed: dict[str, Any] = {"selected": False}
    answers: Parts = lists.unanswered(screen["unavailable"] or f"its status is {facts['status']}")
    if not math.isnan(facts["global_pvalue"]) and found.shares[row] >= 0:
        drawn = _drawn(found, row, logs, settings["seed"])
        listed, answers["tail"] = _from_draws(drawn, screen, rates, notes)
        answers["global_test"] = {"pvalue": facts["global_pvalue"], "padj": facts["global_padj"]}
        answers["selected"] = {"method": "calibrated", "count": listed["selected"].sum()}
    added, answers["strong"] = _effects(found, row, facts["tau"], name, rates)

    columns = {
        "baseMean": genes["baseMean"],
        name: found.effect[row],
        error_name: found.error[row],
        "stat": stat,
    }
    columns["pvalue"], columns["padj"] = found.pvalues(row)
    columns["selected"] = listed["selected"]
    for test in found.tests[1:]:
        columns[f"{test}pvalue"], columns[f"{test}padj"] = found.pvalues(row, test)
    status = np.where(found.zero_group[row], "zero_group", genes["status"].to_numpy(object))
    untested = found.untested_status(row, facts["status"])
    status = np.where(np.isnan(stat) & (genes["status"] == "ok"), untested, status)
    columns |= {key: each for key, each in added.items() if key.startswith("strong")}
    columns |= {
        "status": status,
        "log10_pvalue": logs / math.log(10),
        "dispersion": genes["dispersion"],
    }
    table = pd.DataFrame(columns | added | listed, genes.index)
    table = table.astype({name: float, error_name: float})
    annotation = genes.drop(columns=found.gene_columns)
    table = with_annotation(table, annotation)

    described = summary.of_result(
        "run",
        table,
        answers | {key: screen[key] for key in ("resampling", "samples", "dispersion_trend")},
        notes,
        comparison=_comparison(facts, found.size(row), name, screen),
        effect=name,
        settings=settings,
        names_column=annotated_as(table, annotation, screen.get("names_column")),
    )
    if (whole := found.tally(row)) is not None:
        described["genes"]["tested"] = int(whole.sum())
    return table, described
