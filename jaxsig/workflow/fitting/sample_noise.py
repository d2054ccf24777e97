"""How noisy each sample is, judged from all the genes, and the weights that follow.

References:
    Ritchie et al. (2006). Liu et al. (2015) for counts.
"""

import dataclasses
from typing import NamedTuple

import numpy as np

from jaxsig.models import moderate
from jaxsig.numerics.backend import on_host
from jaxsig.workflow.fitting.fitter import Fitter, SampleWeights, Treatment
from jaxsig.workflow.fitting.genes import GeneFits

_ROUNDS = 4  # a group's noise settles in one, and a lone sample's to a few percent in four
_GENES_A_KNOT, _MOST_KNOTS = 1000, 4  # leaves each variance an error of about 5%
_PRIOR_GENES = 10  # of typical noise, for a sample that the design fits exactly
_MARGIN = 1.25  # by which the two estimates of a sample's variance may differ in simulations
_QUIETEST = 0.25  # of the median variance; keeps two copies from taking all the weight
_FAR_NOISIER = 3.0  # than the median sample; in 4 v 4, equal weights then waste a tenth of the data
# Understating an effect's variance by this much makes p < 0.001 four times too common.
_MISSTATED = 1.3


class Residuals(NamedTuple):
    """Of the full model, (n, genes), over each gene's moderated scale."""

    values: np.ndarray
    freedom: np.ndarray  # what their squares are expected to be
    root_information: np.ndarray
    precision: np.ndarray  # (n,), the information in each sample, with a mean of one

    @property
    def noise(self) -> np.ndarray:
        """Each sample's variance, over the one that the model gives it."""
        return _ratio(self.values**2, self.freedom, np.ones((self.values.shape[1], 1)))[:, 0]


def _ratio(squares: np.ndarray, freedom: np.ndarray, basis: np.ndarray) -> np.ndarray:
    found, expected = squares @ basis, freedom @ basis
    typical = np.maximum(found.sum(axis=0), 1e-9) / np.maximum(expected.sum(axis=0), 1e-9)
    return (found / typical + _PRIOR_GENES) / (expected + _PRIOR_GENES)


def residuals_of(fitter: Fitter, fits: GeneFits, genes: np.ndarray, mean: np.ndarray) -> Residuals:
    """Fit these genes once more, and keep what each cell leaves."""
    values, freedom, information = fitter.by_cell(genes, Treatment.plain(fits.ancillary))
    df = freedom.sum(axis=0)
    own = np.square(values).sum(axis=0) / np.maximum(df, 1e-6)
    covariate = np.log(mean[genes]) if fitter.family.discrete else mean[genes]
    scale = on_host(moderate)(own, df, covariate).variance
    shares = np.sqrt(information / np.maximum(information.sum(axis=0), 1e-300)).mean(axis=1) ** 2
    precision = shares / shares.mean() if shares.any() else np.ones(len(shares))
    spread = np.sqrt(np.where(scale > 0, scale, np.inf))
    return Residuals(values / spread, freedom, np.sqrt(information) / spread, precision)


def _misstatement(noise: np.ndarray, basis: np.ndarray) -> np.ndarray:
    """For the design's effects, the true variance over the one that equal weights give."""
    left, lengths, _ = np.linalg.svd(basis - basis.mean(axis=0), full_matrices=False)
    effects = left[:, lengths > 1e-6]
    pooled = np.average(noise, weights=np.maximum(1 - np.square(basis).sum(axis=1), 1e-9))
    return np.linalg.eigvalsh(effects.T * noise @ effects) / pooled


def clearly_differ(noise: np.ndarray, basis: np.ndarray) -> bool:
    """Whether one sample stands out, or equal weights would misstate some effect's variance."""
    misstated = np.any(np.abs(np.log(_misstatement(noise, basis))) > np.log(_MISSTATED))
    return bool(misstated or noise.max() > _FAR_NOISIER * np.median(noise))


def rests_on_noisy_few(noise: np.ndarray, basis: np.ndarray) -> bool:
    """Whether some effect rests on noisy samples, while quiet ones would judge its error.

    A gene that is quiet in those may not be in the noisy ones, so its scale is kept to the trend.
    """
    return bool(np.any(_misstatement(noise, basis) > _MISSTATED))


def _unshared(fitter: Fitter, fits: GeneFits, genes: np.ndarray, found: Residuals) -> np.ndarray:
    """The variance (n,) of each sample that no other sample shares, over the median one.

    It is taken about each gene's mean, so it knows nothing of the design.
    """
    roots = found.root_information
    fitted = fitter.basis @ np.nan_to_num(fits.fit.coef[np.searchsorted(fits.genes, genes)]).T
    centre = np.sum(roots**2 * fitted, axis=0) / np.maximum(np.sum(roots**2, axis=0), 1e-300)
    values = found.values + roots * (fitted - centre)
    # No gene counts for more than a typical one with a clear effect.
    lengths = np.linalg.norm(values, axis=0)
    values /= np.maximum(lengths / (2 * np.sqrt(len(values))), 1)
    mean = np.sqrt(found.precision / len(values))
    values -= np.outer(mean, mean @ values)
    gram = values @ values.T
    ridge = 0.01 * np.square(found.values).sum() / len(gram) + 1e-300
    inverse = np.diag(np.linalg.inv(gram + ridge * np.eye(len(gram)))) - mean**2 / ridge
    variance = np.ones(len(gram))
    for _ in range(_ROUNDS):  # the mean takes more from a quiet sample
        shares = found.precision / variance
        variance = np.maximum(1 - shares / shares.sum(), 1e-9) / np.maximum(inverse, 1e-300)
    # Per degree of freedom, since a sample may lack many values.
    variance /= np.maximum(np.mean(roots > 0, axis=1), 1e-9)
    return variance / np.median(variance)


def _limits(fitter: Fitter, fits: GeneFits, genes: np.ndarray, found: Residuals) -> np.ndarray:
    """Bounds (2, n) on each sample's log variance, about the median one.

    Replicates often fall into clusters. Weights that followed those would let each group settle on
    another cluster, and invent differences. So a sample is only as noisy as it is by itself.
    """
    if len(genes) < 3 * len(fitter.basis):  # too few to regress each sample on all the others
        return np.array([[np.log(_QUIETEST)], [np.inf]])
    logs, margin = np.log(_unshared(fitter, fits, genes, found)), np.log(_MARGIN)
    low = np.maximum(np.minimum(logs - margin, 0), np.log(_QUIETEST))
    return np.stack([low, np.maximum(logs + margin, 0)])


def first_look(
    fitter: Fitter, fits: GeneFits, genes: np.ndarray, mean: np.ndarray, found: Residuals
) -> np.ndarray:
    """Each sample's variance (n,), roughly."""
    logs = np.log(found.noise / np.median(found.noise))
    logs = np.clip(logs, *_limits(fitter, fits, genes, found))
    # A noisy sample pulls the fit its way and shares its blame, until it is given less weight.
    if logs.max() > np.log(_FAR_NOISIER) / 2:
        return 1 / find_weights(fitter, fits, genes, mean).average(genes)
    return np.exp(logs)


def find_weights(
    fitter: Fitter, fits: GeneFits, genes: np.ndarray, mean: np.ndarray
) -> SampleWeights:
    """Weights that make every sample's residuals as large as expected.

    A sample's log variance is piecewise linear in the rank of the gene's mean, since extra
    dispersion hardly shows where counting noise leads.
    """
    knots = int(np.clip(len(genes) // _GENES_A_KNOT, 1, _MOST_KNOTS))
    levels = np.quantile(mean[genes], np.linspace(0, 1, 21))
    position = np.interp(mean, levels, np.linspace(0, knots - 1, len(levels)))
    hats = np.maximum(1 - np.abs(position[:, None] - np.arange(knots)), 0)
    logs = np.zeros((len(fitter.basis), knots))
    for done in range(_ROUNDS):
        found = residuals_of(fitter, fits, genes, mean)
        if not done:
            bounds = _limits(fitter, fits, genes, found)
        # Unlike the hats' own averages, this projection does not flatten a slope.
        steps = np.log(_ratio(found.values**2, found.freedom, hats[genes]))
        overlap = hats[genes].T @ hats[genes] + np.eye(knots)
        logs = logs + np.linalg.solve(overlap, (steps * overlap.sum(axis=0)).T).T
        logs -= np.median(logs, axis=0)
        average = logs @ hats[genes].mean(axis=0)
        logs *= np.where(average != 0, np.clip(average, *bounds) / (average + 1e-300), 1)[:, None]
        logs -= logs.mean(axis=0)
        fitter = dataclasses.replace(fitter, sample_weights=SampleWeights(-logs, hats))
    return SampleWeights(-logs, hats)
