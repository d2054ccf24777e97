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
from jaxsig.workflow.screens.findings import GENE_COLUMNS, Findings

Parts = dict[str, Any]


@on_host
def _drawn(logs: np.ndarray, draws: np.ndarray, seed: int) -> lists.Drawn:
    scores, rng = chi2_isf(np.maximum(logs, -700), 1), np.random.default_rng(seed)

    def observed(genes: Array) -> np.ndarray:
        return np.bincount(bin_of(np.sqrt(scores[genes]), 1), minlength=BINS)

    def without(counts: Array, removed: Array) -> Array:
        return thinned(rng, np.asarray(counts), observed(removed)) if removed.any() else counts

    return lists.Drawn(logs, scores, np.vstack([observed(~np.isnan(logs)), draws]), without, 1)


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
    return columns, lists.false_hits(logs, drawn, bounded, rates.alpha, notes)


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
    if not math.isnan(facts["global_pvalue"]):
        drawn = _drawn(logs, found.draws[found.shares[row]], settings["seed"])
        listed, answers["tail"] = _from_draws(drawn, screen, rates, notes)
        answers["global_test"] = {"pvalue": facts["global_pvalue"], "padj": facts["global_padj"]}
        answers["selected"] = {"method": "calibrated", "count": listed["selected"].sum()}
    added, answers["strong"] = effects.describe_effects(*found.estimates(row), name, rates)

    columns = {
        "baseMean": genes["baseMean"],
        name: found.effect[row],
        error_name: found.error[row],
        "stat": stat,
    }
    columns["pvalue"], columns["padj"] = found.pvalues(row)
    columns["selected"] = listed["selected"]
    columns["specific_pvalue"], columns["specific_padj"] = found.pvalues(row, "specific_")
    status = np.where(found.zero_group[row], "zero_group", genes["status"].to_numpy(object))
    untested = "too_few_samples" if facts["status"] == "ok" else facts["status"]
    status = np.where(np.isnan(stat) & (genes["status"] == "ok"), untested, status)
    columns |= {key: each for key, each in added.items() if key.startswith("strong")}
    columns |= {
        "status": status,
        "log10_pvalue": logs / math.log(10),
        "dispersion": genes["dispersion"],
    }
    table = pd.DataFrame(columns | added | listed, genes.index)
    table = table.astype({name: float, error_name: float})
    annotation = genes.drop(columns=GENE_COLUMNS)
    table = with_annotation(table, annotation)

    label, control = str(facts.name), facts.get("control", settings["control"])
    direction = f"{name} is positive where the gene is higher in {label} than in {control}."
    return table, summary.of_result(
        "run",
        table,
        answers | {key: screen[key] for key in ("resampling", "samples", "dispersion_trend")},
        notes,
        comparison={"description": f"{label} vs {control}", "df": 1, "direction": direction},
        effect=name,
        settings=settings,
        names_column=annotated_as(table, annotation, screen.get("names_column")),
    )
