"""Fit the genes; then weigh the samples and add hidden factors, where wanted, and fit again."""

import dataclasses
from typing import NamedTuple

import numpy as np

from jaxsig.workflow.fitting import hidden_factors, sample_weights
from jaxsig.workflow.fitting.count_summary import CountSummary
from jaxsig.workflow.fitting.fitter import Fitter
from jaxsig.workflow.fitting.genes import GeneFits, fit_genes
from jaxsig.workflow.fitting.model import Model
from jaxsig.workflow.fitting.sample_noise import Residuals

PANEL_CELLS = 2**22  # what is learnt about samples uses all genes, or as many as fill this
_FIRST_LOOK = 1000  # genes, which tell whether that is worth while
_FEWEST_GENES, _FEWEST_DF = 100, 3  # to judge samples by, unasked


class SampleModel(NamedTuple):
    """What the genes tell about each sample (n,)."""

    noise: np.ndarray | None  # its variance, over that of the median sample
    weights: np.ndarray | None  # for the average gene, if any were used
    precision: np.ndarray  # its information, from its depth and weights, with a mean of one
    factors: np.ndarray  # (n, q), the hidden ones


def fit_with_samples(
    fitter: Fitter,
    model: Model,
    overview: CountSummary,
    genes: np.ndarray,
    mean: np.ndarray,
    notes: list[str],
) -> tuple[Fitter, GeneFits, SampleModel]:
    """The fitter that was used in the end, and its fits."""
    samples, columns = fitter.basis.shape
    plain, fits = fitter, fit_genes(fitter, model, overview, genes, mean)
    few, many = (overview.draw(genes, n) for n in (_FIRST_LOOK, PANEL_CELLS // samples))
    residuals = Residuals(fitter, fits, few, mean)
    judged = len(genes) >= _FEWEST_GENES and samples - columns >= _FEWEST_DF
    noise = sample_weights.first_look(fitter, fits, few, mean, residuals) if judged else None

    weights = None
    kind: sample_weights.Kind | None = "each" if model.sample_weights is True else None
    # Only a scale can take up a change of weights, and a user's are final.
    free = model.has_scale and model.groups is None and "weights" not in fitter.experiment.extras
    if model.sample_weights == "auto" and free and noise is not None:
        kind = sample_weights.choose_kind(residuals, noise, fitter.basis)
    if kind:
        found = sample_weights.find_weights(fitter, fits, many, mean, kind)
        fitter, weights = dataclasses.replace(fitter, sample_weights=found), found.average(many)
        noise = 1 / weights if kind == "each" else noise
    if kind or model.hidden_factors:
        residuals = Residuals(fitter, fits, many if model.hidden_factors else few, mean)

    factors = np.zeros((samples, 0))
    if model.hidden_factors:
        factors = hidden_factors.find_factors(residuals, fitter.basis, model.hidden_factors)
    elif judged and model.groups is None:
        hidden_factors.suggest_factors(residuals, fitter.basis, notes)
    if factors.size:
        added = np.linalg.qr(np.hstack([fitter.basis, factors]))[0][:, columns:]
        fitter = dataclasses.replace(fitter, basis=np.hstack([fitter.basis, added]))
    if fitter is not plain:
        fits = fit_genes(fitter, model, overview, genes, mean)
    noise = None if noise is None else noise / np.median(noise)
    return fitter, fits, SampleModel(noise, weights, residuals.precision, factors)
