"""From a screen's fit to its findings and its table of perturbations."""

from typing import Any

import numpy as np
import pandas as pd

from jaxsig import inference
from jaxsig.inference.strong import specific
from jaxsig.numerics.backend import on_host
from jaxsig.options import ScreenOptions
from jaxsig.workflow.contrasts import effects
from jaxsig.workflow.contrasts.gene_tests import status_words
from jaxsig.workflow.fitting.preparation import Prepared
from jaxsig.workflow.output.results_table import with_annotation
from jaxsig.workflow.screens.activity import Activity
from jaxsig.workflow.screens.estimates import Estimates
from jaxsig.workflow.screens.findings import Findings
from jaxsig.workflow.screens.fitting import ScreenFit
from jaxsig.workflow.screens.layout import Layout
from jaxsig.workflow.screens.scores import LevelScores

_STRIP = 128  # rows
_ALIKE = 0.05  # of the genes, moved clearly by the median perturbation


def _doubt(count: int, shared: float, chosen: bool) -> str | None:
    """Why not to trust the specific tests against so many perturbations, if at all."""
    if count < specific.FEWEST:
        return f"they need at least {specific.FEWEST} perturbations to compare with"
    if count < specific.FEWEST_TO_TRUST:
        return f"they rest on only {count} {'negative ' * chosen}perturbations"
    if not chosen and shared > _ALIKE:
        return (
            f"most perturbations move the same {shared:.0%} of the genes, and such a shared effect "
            "counts as none; name some that do nothing as `negative`"
        )
    return None


def _transposed(matrix: np.ndarray) -> np.ndarray:
    """A copy, made in strips that fit the cache."""
    found = np.empty(matrix.shape[::-1], matrix.dtype)
    for start in range(0, len(matrix), _STRIP):
        found[:, start : start + _STRIP] = matrix[start : start + _STRIP].T
    return found


def gather_findings(
    prepared: Prepared,
    scores: LevelScores,
    estimates: Estimates,
    negative: list[str],
    activity: Activity | None,
    notes: list[str],
) -> Findings:
    """Add the specific tests, and give every gene a column."""
    fit, layout, experiment = scores.fit, scores.layout, prepared.fitter.experiment
    genes, levels, scales, treated = prepared.genes, fit.levels, fit.scales, layout.treated
    effect, error, stat, plain_effect, tight = (
        np.asarray(getattr(estimates, name)).T[treated]
        for name in ("effect", "error", "stat", "plain_effect", "tight_error")
    )
    reference = ~layout.confounded[treated] & (
        np.isin(layout.names[treated], negative) if negative else True
    )
    alike = np.c_[layout.centres.round(9), layout.reference]
    batch = np.unique(alike[treated], axis=0, return_inverse=True)[1].ravel()
    mean = prepared.sequenced[genes]
    apart = specific.specific_scores(
        plain_effect,
        tight,
        batch,
        reference,
        bool(negative),
        np.log(mean) if prepared.model.family.discrete else mean,
    )
    if doubt := _doubt(int(reference.sum()), apart.shared, bool(negative)):
        notes.append(f"The specific tests cannot be trusted fully, as {doubt}.")

    def of_all(values: Any) -> np.ndarray:
        blank = np.nan if values.dtype.kind == "f" else False
        whole = np.full((len(experiment.genes), *values.shape[:-1]), blank, values.dtype)
        whole[genes] = values.T
        return _transposed(whole) if whole.ndim > 1 else whole

    status = prepared.status.copy()
    status[genes] = status_words(levels.status)
    facts = {"baseMean": prepared.mean, "status": status, "dispersion": of_all(scales.dispersion)}
    facts |= {"df": of_all(estimates.df), "specific_df": of_all(apart.df)}
    zero_group = (levels.all_zero | levels.all_zero[:, layout.reference]).T[treated] & ~np.isnan(
        stat
    )
    return Findings.of(
        map(of_all, (effect, error, stat, apart.stat, zero_group)),
        genes=with_annotation(pd.DataFrame(facts, experiment.genes), experiment.annotation),
        draws=np.array([each.counts for each in activity.draws] if activity else [], np.int32),
        shares=activity.shares[treated] if activity else np.zeros(len(effect), int),
    )


def perturbation_table(
    found: Findings,
    layout: Layout,
    fit: ScreenFit,
    activity: Activity | None,
    options: ScreenOptions,
) -> pd.DataFrame:
    """One row for each perturbation that was fitted."""
    rows, alpha, treated = range(len(found.effect)), options.alpha, layout.treated
    pvalue = np.where(layout.confounded, np.nan, activity.pvalue if activity else np.nan)[treated]
    tau, strong = np.transpose(
        [effects.count_strong(*found.estimates(row), options.strong, alpha) for row in rows]
    )
    columns = {
        "samples": layout.sizes[treated],
        "global_pvalue": pvalue,
        "global_padj": on_host(inference.benjamini_hochberg)(pvalue),
        "hits": [found.count_hits(row, alpha) for row in rows],
        "specific_hits": [found.count_hits(row, alpha, "specific_") for row in rows],
        "strong": strong.astype(np.int64),
        "tau": tau,
        "noise": np.where(layout.sizes > 1, fit.noise, np.nan)[treated],
        "status": np.where(layout.confounded[treated], "confounded", "ok").astype(object),
    }
    return pd.DataFrame(columns, pd.Index(layout.names[treated], name="perturbation"))


def with_empty_rows(
    table: pd.DataFrame, found: Findings, lost: pd.Series
) -> tuple[pd.DataFrame, Findings]:
    """Add the perturbations none of whose samples has a read."""
    if not len(lost):
        return table, found
    counts = dict.fromkeys(("hits", "specific_hits", "strong"), 0)
    rows = pd.DataFrame({"samples": lost, "status": "no_reads", **counts}).rename_axis(
        table.index.name
    )
    matrices = (
        np.pad(
            each, ((0, len(lost)), (0, 0)), constant_values=np.nan if each.dtype.kind == "f" else 0
        )
        for each in found.matrices
    )
    shares = np.pad(found.shares, (0, len(lost)))
    longer = Findings.of(matrices, genes=found.genes, draws=found.draws, shares=shares)
    return pd.concat([table, rows]), longer
