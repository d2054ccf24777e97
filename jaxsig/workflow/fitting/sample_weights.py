"""Whether to weigh the samples, and by how much.

References:
    Ritchie et al. (2006). Liu et al. (2015) for counts.
"""

import dataclasses
from typing import Literal

import numpy as np

from jaxsig.workflow.fitting.fitter import Fitter, SampleWeights
from jaxsig.workflow.fitting.genes import GeneFits
from jaxsig.workflow.fitting.sample_noise import Residuals

Kind = Literal["each", "by design"]

_ROUNDS = 4  # a group's noise settles in one, and a lone sample's nearly in four
_GENES_A_KNOT, _MOST_KNOTS = 1000, 4  # leaves each variance an error of about 5%
_MARGIN = 1.25  # for the error of two estimates of one variance
_QUIETEST = 0.25  # of the median variance; keeps two copies from taking all the weight
_FAR_NOISIER = 3.0  # than the median sample; in 4 v 4, equal weights then waste a tenth of the data
MISSTATED = 1.3  # understating an effect's variance so makes p < 0.001 four times too common
_NEGLIGIBLE = 0.05  # of an effect's variance


def _limits(found: Residuals) -> np.ndarray:
    """Bounds (2, n) on each sample's log variance, about the median one.

    Replicates often fall into clusters. Weights that followed those would let each group settle on
    another cluster, and invent differences. So a sample is only as noisy as it is by itself.
    """
    if (unshared := found.unshared()) is None:
        return np.outer([np.log(_QUIETEST), np.inf], np.ones(len(found.values)))
    low = np.clip(np.log(unshared / _MARGIN), np.log(_QUIETEST), 0)
    return np.stack([low, np.maximum(np.log(unshared * _MARGIN), 0)])


def find_weights(
    fitter: Fitter, fits: GeneFits, genes: np.ndarray, mean: np.ndarray, kind: Kind
) -> SampleWeights:
    """Weights that make the residuals of each sample, or of each group, as large as expected.

    A sample's log variance is piecewise linear in the rank of the gene's mean, since extra
    dispersion hardly shows where counting noise leads.
    """
    knots = int(np.clip(len(genes) // _GENES_A_KNOT, 1, _MOST_KNOTS))
    levels = np.quantile(mean[genes], np.linspace(0, 1, 21))
    position = np.interp(mean, levels, np.linspace(0, knots - 1, len(levels)))
    hats = np.maximum(1 - np.abs(position[:, None] - np.arange(knots)), 0)
    overlap = hats[genes].T @ hats[genes] + np.eye(knots)
    weights = SampleWeights(np.zeros((len(fitter.basis), knots)), hats)

    def pooled(ratios: np.ndarray) -> np.ndarray:
        if kind == "each":
            return ratios
        return np.clip(1 + fitter.basis @ (fitter.basis.T @ (ratios - 1)), ratios.min(), None)

    for done in range(_ROUNDS):
        found = Residuals(dataclasses.replace(fitter, sample_weights=weights), fits, genes, mean)
        if not done:
            limits = _limits(found)
            limits = limits if np.isinf(limits).any() else np.log(pooled(np.exp(limits).T)).T
        # Unlike the hats' own averages, this projection does not flatten a slope.
        steps = np.log(pooled(found.noise(hats[genes]))) * overlap.sum(axis=0)
        logs = np.linalg.solve(overlap, steps.T).T - weights.logs
        logs -= np.median(logs, axis=0)
        average = logs @ hats[genes].mean(axis=0) + 1e-300
        logs *= np.clip(np.clip(average, *limits) / average, 0, 1)[:, None]
        weights = SampleWeights(logs.mean(axis=0) - logs, hats)
    return weights


def first_look(
    fitter: Fitter, fits: GeneFits, genes: np.ndarray, mean: np.ndarray, found: Residuals
) -> np.ndarray:
    """Each sample's variance (n,), roughly."""
    noise = found.noise()
    noise = np.clip(noise / np.median(noise), *np.exp(_limits(found)))
    # A noisy sample pulls the fit its way and shares its blame, until it is given less weight.
    if noise.max() > np.sqrt(_FAR_NOISIER):
        return 1 / find_weights(fitter, fits, genes, mean, "each").average(genes)
    return noise


def _helps(found: Residuals, noise: np.ndarray) -> bool:
    """Whether weights take as much out of the genes' effects as they promise, or half of it.

    A sample can stand apart because the rest of its group is off. Weights then make matters worse.
    """
    if (gram := found.covariance) is None:
        return True
    design, root = found.design, np.sqrt(found.precision)[:, None]
    plain = design - root @ (root.T @ design) / len(root)
    weighted = (
        design / noise[:, None] @ np.linalg.pinv(design.T / noise @ design) @ design.T @ plain
    )
    left = np.eye(len(gram)) - design @ design.T
    model = np.diag(noise) * np.sum(left * gram) / (np.diag(left) @ noise)
    before, after, was, now = (
        np.sum(e * (v @ e)) for v in (model, gram) for e in (plain, weighted)
    )
    return bool(was - now > (before - after) / 2 - _NEGLIGIBLE * before)


def misstatement(noise: np.ndarray, basis: np.ndarray, effects: np.ndarray) -> np.ndarray:
    """The true variance of each of these unit columns, over the one that equal weights give."""
    pooled = np.average(noise, weights=np.maximum(1 - np.square(basis).sum(axis=1), 1e-9))
    return noise @ np.square(effects) / pooled


def _misstates_an_effect(noise: np.ndarray, basis: np.ndarray) -> bool:
    left, lengths, _ = np.linalg.svd(basis - basis.mean(axis=0), full_matrices=False)
    effects = left[:, lengths > 1e-6]
    effects = effects @ np.linalg.eigh(effects.T * noise @ effects)[1]
    # One that rests on fewer than 3 degrees of freedom (Satterthwaite's), as a pair's, needs more.
    freedom = np.maximum(1 - np.square(basis).sum(axis=1), 1e-9)
    bar = np.log(MISSTATED) * np.maximum(3 * (1 / freedom) @ effects**4, 1)
    return bool(np.any(np.abs(np.log(misstatement(noise, basis, effects))) > bar))


def choose_kind(found: Residuals, noise: np.ndarray, basis: np.ndarray) -> Kind | None:
    """A weight for each sample if one stands out; else for each group, if they clearly differ."""
    # A sample that the design half fits, as in a pair, looks noisy if the pair straddles two
    # clusters. Weights for those doubled the false share in yeast, so the bar is twice as high.
    relative, freedom = noise / np.median(noise), 1 - np.square(basis).sum(axis=1)
    noise = np.where((freedom < 0.5 - 1e-6) & (relative < 2 * _FAR_NOISIER), 1, relative)
    if noise.max() > _FAR_NOISIER and _helps(found, noise):
        return "each"
    return "by design" if _misstates_an_effect(noise, basis) else None
