"""Weigh the samples and add hidden factors, where wanted, and fit the genes."""

import dataclasses
from typing import NamedTuple

import numpy as np

from jaxsig.models.samples import weights as weighing
from jaxsig.models.samples.hidden_factors import as_columns
from jaxsig.models.samples.noise import SampleResiduals, sample_residuals
from jaxsig.models.samples.weights import Panel, SampleWeights
from jaxsig.models.variance.dispersion import trend_covariate
from jaxsig.numerics.backend import on_host
from jaxsig.workflow.fitting import hidden_factors
from jaxsig.workflow.fitting.count_summary import CountSummary
from jaxsig.workflow.fitting.dispersion import choose_ancillary
from jaxsig.workflow.fitting.fitter import FitOverrides, Fitter
from jaxsig.workflow.fitting.genes import GeneFits, fit_genes
from jaxsig.workflow.fitting.model import Model


class SampleModel(NamedTuple):
    """What the genes tell about each sample (n,)."""

    noise: np.ndarray | None  # its variance, over that of the median sample
    weights: np.ndarray | None  # for the average gene, if any were used
    precision: np.ndarray  # its information, from its depth and weights, with a mean of one
    factors: np.ndarray  # (n, q), the hidden ones


def _panel(
    fitter: Fitter, ancillary: np.ndarray, mean: np.ndarray, genes: np.ndarray, steps: int
) -> Panel:
    def residuals(weights: SampleWeights | None) -> SampleResiduals:
        weighted = dataclasses.replace(fitter, sample_weights=weights)
        cells, coef = weighted.by_cell(genes, FitOverrides.plain(ancillary), steps)
        covariate = on_host(trend_covariate)(fitter.family, mean[genes])
        return on_host(sample_residuals)(cells, coef, fitter.basis, covariate)

    return Panel(genes, np.ones(len(genes), bool), residuals)


def fit_with_samples(
    fitter: Fitter,
    model: Model,
    overview: CountSummary,
    genes: np.ndarray,
    mean: np.ndarray,
    notes: list[str],
) -> tuple[Fitter, GeneFits, SampleModel]:
    """The fitter that was used in the end, and its fits."""
    basis, (samples, columns) = fitter.basis, fitter.basis.shape
    trend = choose_ancillary(fitter, model, overview, genes, mean)
    few = overview.draw(genes, weighing.first_look_size(samples)), weighing.STEPS_OF_FEW
    many = overview.draw(genes, weighing.panel_size(samples)), weighing.STEPS_OF_MANY
    panel, noise, weights = _panel(fitter, trend[0], mean, *few), None, None
    residuals = panel.residuals(None)
    judged = len(genes) >= weighing.FEWEST_RESPONSES and samples - columns >= weighing.FEWEST_DF
    if judged:
        noise = np.asarray(on_host(weighing.first_look)(panel, mean, basis, residuals))

    each, by_design = model.sample_weights is True, False
    # Only a scale can take up a change of weights, and a user's are final.
    free = model.has_scale and "weights" not in fitter.experiment.extras
    if model.sample_weights == "auto" and free and noise is not None:
        each, by_design = map(bool, on_host(weighing.weights_needed)(residuals, noise, basis))
    if each or by_design:
        del residuals  # of thousands of samples, they take much of the memory
        panel = _panel(fitter, trend[0], mean, *many)
        found = on_host(weighing.find_weights)(panel, mean, basis, by_design, panel.residuals(None))
        weights = np.asarray(on_host(panel.average)(found))
        noise = 1 / weights if each else noise
        fitter = dataclasses.replace(fitter, sample_weights=found)
        trend = choose_ancillary(fitter, model, overview, genes, mean)
    # With groups, the factors are those of whatever a question resamples.
    wanted = model.hidden_factors if model.groups is None else 0
    if weights is not None or wanted:
        wide = overview.draw(genes, weighing.PANEL_CELLS // samples), weighing.STEPS_OF_MANY
        panel = _panel(fitter, trend[0], mean, *(wide if wanted else few))
        residuals = panel.residuals(fitter.sample_weights)

    factors, sheet = np.zeros((samples, 0)), fitter.experiment.samples
    if wanted:
        leading = hidden_factors.leading_factors(residuals.values, residuals.design, wanted)
        factors = np.asarray(on_host(as_columns)(leading, residuals.precision))
        hidden_factors.name_factors(factors, sheet, samples - columns, notes)
    elif judged and model.groups is None:
        hidden_factors.suggest_factors(residuals, sheet, notes)
    if factors.size:
        fitter = fitter.with_columns(factors)
        trend = choose_ancillary(fitter, model, overview, genes, mean)
    noise = None if noise is None else noise / np.median(noise)
    described = SampleModel(noise, weights, np.asarray(residuals.precision), factors)
    return fitter, fit_genes(fitter, model, genes, mean, *trend), described
