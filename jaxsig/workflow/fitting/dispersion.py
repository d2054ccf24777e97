"""Choose the dispersions, or other ancillary parameters, at which the genes are fitted."""

import dataclasses
import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxsig.models import moderate, observation
from jaxsig.models.contrasts import mean_deviance
from jaxsig.models.dispersion import FIRST_GUESS, rescale_dispersion
from jaxsig.models.families import GAUSSIAN, NEGATIVE_BINOMIAL, Family
from jaxsig.models.moderation import Moderated
from jaxsig.models.nested import FullFit
from jaxsig.models.solver import log_bounds
from jaxsig.numerics.backend import Array, on_host
from jaxsig.numerics.bisect import first_true
from jaxsig.workflow.fitting.count_summary import CountSummary
from jaxsig.workflow.fitting.fitter import Fitter, Treatment
from jaxsig.workflow.fitting.model import Model

_PANEL = 1000
_GENES_A_BIN = 120
_HIGHEST_ANCHOR = 0.9  # a quantile of the means; above it too few genes hold the trend


def moderated_scale(fit: FullFit, covariate: np.ndarray) -> Moderated:
    """The mean deviances, moderated."""
    return on_host(moderate)(on_host(mean_deviance)(fit), fit.df_residual, covariate)


def _held_up(trend: Any, mean: np.ndarray) -> np.ndarray:
    """Below the mean at which αμ = 1, counting noise hides α, so it may not fall any further."""
    order = np.argsort(mean)
    order = order[np.isfinite(trend[order])]
    hidden = np.flatnonzero((trend * mean)[order] < 1)
    if not len(hidden):
        return trend
    anchor = order[min(hidden[-1], int(_HIGHEST_ANCHOR * len(order)))]
    return np.where(mean < mean[anchor], np.maximum(trend, trend[anchor]), trend)


def with_trend_held_up(prior: Moderated, alpha: np.ndarray, mean: np.ndarray) -> Moderated:
    """The moderation of fits at this α, under a prior whose dispersion does not collapse."""
    trend = _held_up(on_host(rescale_dispersion)(alpha, prior.prior_variance, mean), mean)
    raised = np.maximum(prior.prior_variance, (1 + trend * mean) / (1 + alpha * mean))
    variance = prior.variance + (raised - prior.prior_variance) * prior.prior_df / prior.df
    return prior._replace(variance=variance, prior_variance=raised)


def _alpha_trend(fitter: Fitter, panel: np.ndarray, mean: np.ndarray) -> np.ndarray:
    """α for every gene, from a panel of them. The scale s² absorbs what this leaves."""
    trend = np.full(len(mean), FIRST_GUESS)
    order = np.argsort(mean[panel])
    for wanted in (panel, slice(None)):  # two rounds, of which the first only serves the second
        fit = fitter.full("Finding the trend", panel, Treatment.plain(trend[:, None]), rough=True)
        scale = moderated_scale(fit, np.log(mean[panel])).prior_variance
        updated = on_host(rescale_dispersion)(trend[panel], scale, mean[panel])
        updated = _held_up(updated, mean[panel])
        known = order[np.isfinite(updated[order])]
        if len(known):
            trend[wanted] = np.interp(mean[wanted], mean[panel][known], updated[known])
    return trend


def _alpha(
    fitter: Fitter, moderated: bool, panel: np.ndarray, genes: np.ndarray, mean: np.ndarray
) -> np.ndarray:
    fitter = dataclasses.replace(fitter, family=NEGATIVE_BINOMIAL)
    alpha = _alpha_trend(fitter, panel, mean)
    if moderated:
        fit = fitter.full("Dispersion", genes, Treatment.plain(alpha[:, None]))
        scale = np.nan_to_num(moderated_scale(fit, np.log(mean[genes])).variance, nan=1)
        alpha[genes] = on_host(rescale_dispersion)(alpha[genes], scale, mean[genes])
    return alpha


@functools.partial(jax.vmap, in_axes=(None, 0, 0))
def _with_variance(family: Family, mean: Array, alpha: Array) -> Array:
    """The family's own parameter (1,) that gives a count of this mean the variance μ + αμ²."""
    low, high = (jnp.clip(each[0], -40, 40) for each in log_bounds(family, mean.dtype))

    def excess(log_value: Array) -> Array:
        cell = mean, jnp.log(mean), jnp.ones(()), jnp.exp(log_value)
        return observation.curvature_at_mean(family, *cell) - mean / (1 + alpha * mean)

    direction = jnp.sign(excess(high) - excess(low))
    return jnp.exp(first_true(lambda value: direction * excess(value) >= 0, low, high))


_matching_ancillary = jax.jit(_with_variance, static_argnums=0)


def _median_trend(fitter: Fitter, panel: np.ndarray, mean: np.ndarray) -> np.ndarray:
    """Running medians (all genes, m) of a panel's Cox–Reid estimates, against the mean."""
    own = fitter.joint("Finding the trend", panel, "cox_reid").ancillary
    order = np.argsort(mean[panel])
    order = order[np.isfinite(own[order]).all(axis=1)]
    if not len(order):
        return np.ones((len(mean), own.shape[1]))
    bins = np.array_split(order, max(len(order) // _GENES_A_BIN, 1))
    centres = [np.median(mean[panel][each]) for each in bins]
    medians = np.log([np.median(own[each], axis=0) for each in bins])
    return np.exp(np.column_stack([np.interp(mean, centres, each) for each in medians.T]))


def choose_ancillary(
    fitter: Fitter, model: Model, overview: CountSummary, genes: np.ndarray, mean: np.ndarray
) -> tuple[np.ndarray, np.ndarray | None]:
    """The parameters (all genes, m), and the α in μ + αμ² if they amount to one."""
    family = model.family
    values = np.ones((len(mean), len(family.ancillary)))
    default = "trend" if model.gene_test == "quasi" else "moderated"
    method = model.dispersion or default
    if model.known_dispersion is not None:
        values *= model.known_dispersion
    elif family is GAUSSIAN or not family.ancillary:
        pass
    elif (
        method in ("trend", "moderated")
        and family.link == "log"
        and family.exponential
        and values.shape[1] == 1
    ):
        alpha = _alpha(fitter, method == "moderated", overview.draw(genes, _PANEL), genes, mean)
        values[:, 0] = alpha
        if family is not NEGATIVE_BINOMIAL:
            values[genes] = fitter.run(
                "Dispersion",
                lambda chunk: _matching_ancillary(family, mean[chunk], alpha[chunk]),
                genes,
            )
        return values, alpha
    elif method == "trend" and family.discrete:
        values = _median_trend(fitter, overview.draw(genes, _PANEL), mean)
    else:
        own = fitter.joint("Dispersion", genes, "ml" if method == "ml" else "cox_reid").ancillary
        values[genes] = np.nan_to_num(own, nan=1.0)
    return values, values[:, 0] if family is NEGATIVE_BINOMIAL else None
