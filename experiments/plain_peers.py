"""Tests that know nothing of counts: least squares on logarithms, and Wilcoxon's tests."""

import formulaic
import numpy as np
from scipy import stats


def _normalized(mock):
    """By medians of ratios, over the genes that have no zero."""
    logs = np.log(mock.values[:, mock.values.min(axis=0) > 0])
    return mock.values / np.exp(np.median(logs - logs.mean(axis=0), axis=1, keepdims=True))


def t_on_logs(mock):
    """Student's test of log(count + 1), or the F test where there are more than two groups."""
    logs, fits = np.log1p(_normalized(mock)), []
    for formula in (mock.design.replace("group", "1"), mock.design):
        design = np.asarray(formulaic.model_matrix(formula, mock.samples))
        coef, _, rank, _ = np.linalg.lstsq(design, logs)
        fits.append((np.sum((logs - design @ coef) ** 2, axis=0), len(logs) - rank))
    (null, null_df), (full, df) = fits
    with np.errstate(all="ignore"):
        return stats.f.sf((null - full) / (null_df - df) / (full / df), null_df - df, df)


def wilcoxon(mock):
    """The rank-sum test, Kruskal and Wallis's, or the signed-rank test; None for other designs."""
    values, sheet = _normalized(mock), mock.samples
    if sheet.group.dtype == float:
        return None
    if "nuisance" not in sheet:
        groups = [values[sheet.group == name] for name in sheet.group.unique()]
        return (stats.mannwhitneyu if len(groups) == 2 else stats.kruskal)(*groups).pvalue
    if (sheet.nuisance.value_counts() != 2).any():
        return None
    first, second = np.split(np.log1p(values[sheet.sort_values(["group", "nuisance"]).index]), 2)
    return stats.wilcoxon(first, second, method="approx").pvalue


TESTS = {"t on logs": t_on_logs, "Wilcoxon": wilcoxon}


def adjusted_pvalues(method, mocks):
    """As in ``r_peers``; empty where the test does not fit the design."""
    found = [p for p in map(TESTS[method], mocks) if p is not None]
    return [stats.false_discovery_control(np.nan_to_num(p, nan=1)) for p in found]
