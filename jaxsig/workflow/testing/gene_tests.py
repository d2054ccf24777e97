"""The per-gene analysis: dispersion, fits, moderation, tests, and the rows that are special."""

import math
from typing import Any, NamedTuple

import numpy as np

from jaxsig.models import Status
from jaxsig.models.contrasts import ContrastTest, f_test, mean_deviance
from jaxsig.models.dispersion import rescale_dispersion
from jaxsig.models.families import GAUSSIAN
from jaxsig.models.moderation import Moderated
from jaxsig.models.nested import NestedFit
from jaxsig.numerics.backend import on_host
from jaxsig.workflow.fitting.count_summary import CountSummary
from jaxsig.workflow.fitting.dispersion import choose_ancillary, moderated_scale
from jaxsig.workflow.fitting.fitter import Fitter
from jaxsig.workflow.fitting.model import Model

_STATUS_WORDS = {
    Status.OK: "ok",
    Status.SEPARATED: "ok",  # unless the zeros bear on the tested effect
    Status.NOT_CONVERGED: "not_converged",
    Status.CONSTANT: "constant",
    Status.UNIDENTIFIED: "too_few_samples",
    Status.INVALID: "invalid",
}


class Genewise(NamedTuple):
    """Results for the tested genes, on the scale of the link."""

    genes: np.ndarray  # their indices
    fit: NestedFit
    ancillary: np.ndarray  # (all genes, m), at which they were fitted
    prior: Moderated
    scale: np.ndarray  # what the test divided by
    test: ContrastTest
    effect: np.ndarray  # (p, d)
    cov: np.ndarray  # (p, d, d), scaled
    dispersion: np.ndarray
    trend: np.ndarray  # of the dispersion, if the test moderated it
    status: np.ndarray  # in words


def status_words(codes: Any) -> np.ndarray:
    """The engine's statuses as the table names them."""
    return np.array(list(_STATUS_WORDS.values()), dtype=object)[codes]


def _scale(
    model: Model, fit: NestedFit, prior: Moderated, floor: np.ndarray | float
) -> tuple[np.ndarray, np.ndarray]:
    """What the test divides by, and its degrees of freedom."""
    if model.gene_test == "quasi":
        return np.maximum(prior.variance, floor), np.asarray(prior.df)
    if model.family is GAUSSIAN and model.known_dispersion is None:
        usable = (fit.df_residual > 0.5) & (fit.deviance > 0)
        return np.where(usable, on_host(mean_deviance)(fit), np.nan), np.asarray(fit.df_residual)
    estimated = model.family.ancillary and model.known_dispersion is None
    df = fit.df_residual if estimated and not model.family.discrete else math.inf
    return np.ones(len(fit.status)), np.broadcast_to(df, fit.status.shape)


def _special_rows(
    fitter: Fitter, genes: np.ndarray, ancillary: np.ndarray, fit: NestedFit, prior: Moderated
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Effects, their unscaled covariances and a status in words, after a look at odd genes.

    Where a group of zeros makes the effect infinite, it is taken from a fit with half a count
    added to each group. A gene is an outlier if one influential sample holds most of its misfit.
    """
    effect, cov = np.array(fit.effect), np.array(fit.cov)
    status = status_words(fit.status)
    typical = prior.prior_variance
    separated = fit.status == Status.SEPARATED
    suspect = (fit.cook > 4 * typical) & (fit.deviance > (fit.df_residual + 16) * typical)
    suspect &= (fit.status == Status.OK) & (fit.df_residual > 1.5)
    odd = np.flatnonzero(separated | suspect)
    if not len(odd):
        return effect, cov, status

    omit, pad = np.full(len(ancillary), -1), np.zeros(len(ancillary), bool)
    omit[genes[suspect]], pad[genes] = fit.cook_sample[suspect], separated
    refit = fitter.nested("Odd genes", genes[odd], ancillary, omit=omit, pad=pad)

    spread, padded_spread = (np.trace(each, axis1=1, axis2=2) for each in (cov[odd], refit.cov))
    infinite = separated[odd] & (spread > 10 * padded_spread)
    effect[odd[infinite]], cov[odd[infinite]] = refit.effect[infinite], refit.cov[infinite]
    status[odd[infinite]] = "zero_group"

    drop = fit.deviance[odd] - refit.deviance
    rest = np.maximum(typical[odd], on_host(mean_deviance)(refit))
    shift = np.sum((refit.effect - fit.effect[odd]) ** 2, axis=1)
    status[odd[suspect[odd] & (drop > 25 * rest) & (shift > spread * rest)]] = "outlier"
    return effect, cov, status


def fit_genes(
    fitter: Fitter, model: Model, overview: CountSummary, genes: np.ndarray, mean: np.ndarray
) -> Genewise:
    """Fit and test these genes. ``mean`` is the normalised mean of every gene."""
    family = model.family
    ancillary, alpha = choose_ancillary(fitter, model, overview, genes, mean)
    fit = fitter.nested("Fitting", genes, ancillary)
    covariate = np.log(mean[genes]) if family.discrete else mean[genes]
    prior = moderated_scale(fit, covariate)

    # No count is less variable than a Poisson or binomial one.
    floor: np.ndarray | float = 1.0 if family.discrete and not family.ancillary else 0.0
    if alpha is not None:
        floor = 1 / (1 + alpha[genes] * mean[genes])
    scale, df = _scale(model, fit, prior, floor)
    effect, cov, status = _special_rows(fitter, genes, ancillary, fit, prior)
    chi2 = fit.likelihood_ratio
    if model.gene_test == "wald":
        chi2 = np.where(status == "zero_group", chi2, fit.wald)  # Wald's is blind to such a change
    test = on_host(f_test)(chi2, effect.shape[1], scale, df)
    status[np.isnan(test.pvalue) & (fit.status < Status.CONSTANT)] = "too_few_samples"

    def as_dispersion(scale: Any) -> Any:
        if alpha is not None and model.gene_test == "quasi":
            return on_host(rescale_dispersion)(alpha[genes], scale, mean[genes])
        return ancillary[genes, 0] * scale if family.ancillary else scale

    dispersion = as_dispersion(scale)
    trend = as_dispersion(prior.prior_variance) if model.gene_test == "quasi" else np.nan * scale
    cov = cov * scale[:, None, None]
    return Genewise(
        genes, fit, ancillary, prior, scale, test, effect, cov, dispersion, trend, status
    )
