"""What the plots need beyond the table, small enough to keep in the summary."""

from typing import Any

import numpy as np
import pandas as pd

from jaxsig.details import Counts
from jaxsig.models.samples.hidden_factors import components
from jaxsig.models.variance.moderation import Moderated
from jaxsig.numerics.backend import on_host
from jaxsig.workflow.design.comparison import Comparison
from jaxsig.workflow.fitting.count_summary import CountSummary
from jaxsig.workflow.fitting.fitter import Fitter
from jaxsig.workflow.fitting.steps import FittedModel
from jaxsig.workflow.output.fit_tables import normalize, without_columns
from jaxsig.workflow.output.sheet import groups_name, samples_at, tested_variables

_TREND_POINTS = 60
_MOST_CELLS, _MOST_SAMPLES = 1_600_000, 1000  # of counts in a report, where they take 4 MB


def _principal_components(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Two scores (n, 2) for each sample, and their shares of the variance."""
    values = np.nan_to_num(values)
    axes, variances = on_host(components)(values, 2)
    scores = axes * np.sqrt(variances) * np.where(np.sum(axes**3, axis=0) < 0, -1, 1)
    missing = 2 - len(variances)
    shares = variances / max(np.square(values).sum(), 1e-300)
    return np.pad(scores, ((0, 0), (0, missing))), np.pad(shares, (0, missing))


def describe_samples(
    fitter: Fitter, overview: CountSummary, profiles: np.ndarray
) -> dict[str, Any]:
    """Names, depths, and a PCA of the most variable genes."""
    family, (scores, shares) = fitter.family, _principal_components(profiles)
    return {
        "names": fitter.experiment.samples.index,
        "library_size": overview.library_size if family.link == "log" else None,
        "size_factors": np.exp(fitter.log_size),
        "pca": scores.T,
        "pca_share": shares,
    }


def _pairs(fitted: FittedModel, group: Any, tested: set[str]) -> dict[str, Any] | None:
    """The subjects or blocks that have at most one sample in each group."""
    design, groups = fitted.setup.design, fitted.setup.groups
    candidates = {name: design.data[name] for name in design.levels if name in design.data}
    if groups is not None:
        candidates = {groups_name(fitted.setup): groups.names[groups.codes], **candidates}
    for name, labels in candidates.items() if group is not None else ():
        labels = np.asarray(labels, str)
        distinct = len(set(zip(labels, group, strict=True))) == len(labels)
        if name not in tested and distinct and len(set(labels)) < len(labels):
            return {"column": name, "labels": labels}
    return None


def describe_layout(fitted: FittedModel, comparison: Comparison) -> dict[str, Any]:
    """The samples' groups and pairs, and their PCA without the terms that are not tested."""
    design = fitted.setup.design
    tested = tested_variables(design, comparison)
    factor = comparison.factor or min(tested & set(design.data), default=None)
    group = None if factor is None else design.data[factor].astype(str)
    nuisance = {
        name: term.columns
        for name, term in design.terms.items()
        if term.variables and tested.isdisjoint(term.variables)
    }
    matrix, adjusted = np.c_[design.matrix, fitted.samples.factors], None
    if fitted.samples.factors.size:
        nuisance["hidden factors"] = list(range(len(design.columns), matrix.shape[1]))
    if nuisance:
        columns = sorted({column for each in nuisance.values() for column in each})
        values = without_columns(np.nan_to_num(fitted.profiles), matrix, columns)
        scores, shares = _principal_components(values)
        adjusted = {"without": list(nuisance), "pca": scores.T, "pca_share": shares}
    return {
        "group": group,
        "group_column": factor,
        "levels": list(map(str, design.levels[factor])) if factor in design.levels else None,
        "pairs": _pairs(fitted, group, tested),
        "adjusted": adjusted,
    }


def leading_counts(fitted: FittedModel, table: pd.DataFrame, samples: dict[str, Any]) -> Counts:
    """Those of all genes, or of as many with the smallest p-values as a report has room for."""
    chosen = samples_at(fitted.setup.design, samples["layout"]["at"])
    if len(chosen) > _MOST_SAMPLES:  # the first of each group, with pairs kept together
        group = pd.Series(
            0 if samples["group"] is None else np.asarray(samples["group"])[chosen], chosen
        )
        if samples["pairs"]:
            group = group.iloc[np.argsort(samples["pairs"]["labels"][chosen], kind="stable")]
        turn = group.groupby(group).cumcount().sort_values(kind="stable")
        chosen = np.sort(turn.index[:_MOST_SAMPLES])
    rows, room = np.arange(len(table)), _MOST_CELLS // len(chosen)
    if len(rows) > room:
        rows = np.sort(np.argpartition(table["log10_pvalue"].to_numpy(), room)[:room])
    values = fitted.fitter.runner.columns(
        "Keeping counts", lambda genes: normalize(fitted, genes)[chosen].astype(np.float32), rows
    )
    return Counts(values, chosen, rows)


def describe_trend(trend: np.ndarray, prior: Moderated, mean: np.ndarray) -> dict[str, Any]:
    """Points on the curve that the fitted genes' dispersions were moderated towards."""
    known = np.flatnonzero(np.isfinite(trend))
    order = known[np.argsort(mean[known])]
    points = order[np.linspace(0, len(order) - 1, min(_TREND_POINTS, len(order))).astype(int)]
    prior_df = np.median(prior.prior_df[known]) if len(known) else None
    return {"mean": mean[points], "dispersion": trend[points], "prior_df": prior_df}
