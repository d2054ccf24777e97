"""From the per-gene results to the other four questions."""

from typing import Any

import numpy as np

from jaxsig import inference
from jaxsig.models import sample_influence
from jaxsig.models.families import Family
from jaxsig.numerics.backend import on_host
from jaxsig.options import QuestionOptions
from jaxsig.workflow.design.comparison import Comparison
from jaxsig.workflow.fitting.fitter import Fitter
from jaxsig.workflow.fitting.units import effect_units
from jaxsig.workflow.testing import effects, independent_genes
from jaxsig.workflow.testing.calibration import calibrate
from jaxsig.workflow.testing.draws import Units
from jaxsig.workflow.testing.gene_tests import Genewise

Columns = dict[str, Any]


def _effects(
    family: Family,
    question: QuestionOptions,
    result: Genewise,
    comparison: Comparison,
    columns: Columns,
) -> tuple[Columns, dict[str, Any]]:
    name, se_name, unit = effect_units(family)
    effect, variance, df = columns[name], columns[se_name] ** 2, result.test.df_denominator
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
    return added, {"tau2": None, "unavailable": "it needs a test of one degree of freedom"}


def _influence(fitter: Fitter, result: Genewise, hits: np.ndarray) -> Columns:
    """The sample that each hit leans on most, and the share of its effect that rests there."""
    names, share = np.full(len(hits), "", dtype=object), np.full(len(hits), np.nan)
    hits = hits & (result.status != "zero_group")

    def kernel(chunk: np.ndarray) -> tuple[Any, Any]:
        cells, dispersion = fitter.device_cells(chunk), result.ancillary[chunk]
        found = sample_influence(
            cells.pop("y"),
            fitter.design,
            fitter.family,
            fitter.contrast,
            dispersion=dispersion,
            **cells,
        )
        return found.sample, np.max(np.asarray(found.share), axis=1)

    if hits.any():
        sample, share[hits] = fitter.run("Influence", kernel, result.genes[hits], alone=True)
        names[hits] = fitter.experiment.samples.index[sample]
    return {"leans_on": names, "leans_by": share}


def answer(
    fitter: Fitter,
    units: Units,
    question: QuestionOptions,
    result: Genewise,
    comparison: Comparison,
    columns: Columns,
    notes: list[str],
) -> tuple[Columns, dict[str, Any]]:
    """Further columns for the tested genes, and the parts of the summary."""
    selected, parts = calibrate(fitter, units, question, result, notes)
    logs, df, fraction = result.test.log_pvalue, len(comparison.rows), None
    many = not independent_genes.too_few_genes(logs)
    if many and question.resamples:
        parts["global_test"]["published"] = independent_genes.global_test(logs, df)
        fraction = independent_genes.nonnull_fraction(logs)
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
        added |= _influence(fitter, result, hits)
    return added, {**parts, "nonnull_fraction": fraction}
