"""What the plots need beyond the table, small enough to keep in the summary."""

from typing import Any

import numpy as np

from jaxsig.models.moderation import Moderated
from jaxsig.workflow.fitting.count_summary import CountSummary
from jaxsig.workflow.fitting.fitter import Fitter

_TREND_POINTS = 60


def _principal_components(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Two scores (n, 2) for each sample, and their shares of the variance."""
    values = np.nan_to_num(values)
    wide = values.shape[1] > len(values)
    variances, axes = np.linalg.eigh(values @ values.T if wide else values.T @ values)
    variances, axes = np.maximum(variances[::-1], 0), axes[:, ::-1][:, :2]
    scores = axes * np.sqrt(variances[:2]) if wide else values @ axes
    scores *= np.sign(np.sum(scores**3, axis=0)) + (np.sum(scores**3, axis=0) == 0)
    shares = variances[:2] / max(variances.sum(), 1e-300)
    return np.pad(scores, ((0, 0), (0, 2 - len(shares)))), np.pad(shares, (0, 2 - len(shares)))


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


def describe_trend(trend: np.ndarray, prior: Moderated, mean: np.ndarray) -> dict[str, Any]:
    """Points on the curve that the fitted genes' dispersions were moderated towards."""
    known = np.flatnonzero(np.isfinite(trend))
    order = known[np.argsort(mean[known])]
    points = order[np.linspace(0, len(order) - 1, min(_TREND_POINTS, len(order))).astype(int)]
    prior_df = np.median(prior.prior_df[known]) if len(known) else None
    return {"mean": mean[points], "dispersion": trend[points], "prior_df": prior_df}
