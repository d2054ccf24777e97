"""Choose the dispersions, or other ancillary parameters, at which the genes are fitted."""

import dataclasses

import numpy as np

from jaxsig.models.glm.families import GAUSSIAN, NEGATIVE_BINOMIAL
from jaxsig.models.variance import dispersion
from jaxsig.numerics.backend import on_host
from jaxsig.workflow.fitting.count_summary import CountSummary
from jaxsig.workflow.fitting.fitter import FitOverrides, Fitter
from jaxsig.workflow.fitting.model import Model


def _alpha_trend(fitter: Fitter, panel: np.ndarray, mean: np.ndarray) -> np.ndarray:
    """α for every gene, from a panel of them."""
    trend = np.full(len(mean), dispersion.FIRST_GUESS)
    # The earlier rounds only serve the last.
    for wanted in [panel] * (dispersion.TREND_ROUNDS - 1) + [np.arange(len(mean))]:
        fit = fitter.full("Finding the trend", panel, FitOverrides.plain(trend[:, None]))
        trend[wanted] = on_host(dispersion.next_trend)(fit, trend[panel], mean[panel], mean[wanted])
    return trend


def _alpha(
    fitter: Fitter, moderated: bool, panel: np.ndarray, genes: np.ndarray, mean: np.ndarray
) -> np.ndarray:
    fitter = dataclasses.replace(fitter, family=NEGATIVE_BINOMIAL)
    alpha = _alpha_trend(fitter, panel, mean)
    if moderated:
        fit = fitter.full("Dispersion", genes, FitOverrides.plain(alpha[:, None]))
        scale = on_host(dispersion.quasi_scale)(fit, fitter.family, alpha[genes], mean[genes]).scale
        scale = np.nan_to_num(scale, nan=1)
        alpha[genes] = on_host(dispersion.rescale_dispersion)(alpha[genes], scale, mean[genes])
    return alpha


def choose_ancillary(
    fitter: Fitter, model: Model, overview: CountSummary, genes: np.ndarray, mean: np.ndarray
) -> tuple[np.ndarray, np.ndarray | None]:
    """The parameters (all genes, m), and the α in μ + αμ² if they amount to one."""
    family, panel = model.family, overview.draw(genes, dispersion.panel_size(len(fitter.basis)))
    values = np.ones((len(mean), len(family.ancillary)))
    default = "trend" if model.has_scale else "moderated"
    method = model.dispersion or default
    if model.known_dispersion is not None:
        values *= model.known_dispersion
    elif family is GAUSSIAN or not family.ancillary:
        pass
    elif method in ("trend", "moderated") and dispersion.has_alpha(family):
        values[:, 0] = alpha = _alpha(fitter, method == "moderated", panel, genes, mean)
        if family is not NEGATIVE_BINOMIAL:
            values[genes] = fitter.run(
                "Dispersion",
                lambda chunk: dispersion.matching_ancillary(family, mean[chunk], alpha[chunk]),
                genes,
            )
        return values, alpha
    elif method == "trend" and family.discrete:
        own = fitter.joint("Finding the trend", panel, "cox_reid").ancillary
        values[:] = on_host(dispersion.median_trend)(own, mean[panel], mean)
    else:
        own = fitter.joint("Dispersion", genes, "ml" if method == "ml" else "cox_reid").ancillary
        values[genes] = np.nan_to_num(own, nan=1.0)
    return values, values[:, 0] if family is NEGATIVE_BINOMIAL else None
