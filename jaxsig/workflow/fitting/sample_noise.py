"""How noisy each sample is, judged from all the genes."""

import functools

import numpy as np

from jaxsig.models import moderate
from jaxsig.models.residuals import precision_of
from jaxsig.numerics.backend import on_host
from jaxsig.workflow.fitting.fitter import Fitter, Treatment
from jaxsig.workflow.fitting.genes import GeneFits

_PRIOR_GENES = 10  # of typical noise, for a sample that the design fits exactly
_GENES_A_SAMPLE = 3  # with fewer, the covariance between samples is mostly error


class Residuals:
    """What the full model leaves in some genes, (n, genes), over each gene's moderated scale."""

    def __init__(self, fitter: Fitter, fits: GeneFits, genes: np.ndarray, mean: np.ndarray) -> None:
        values, self.freedom, information = fitter.by_cell(genes, Treatment.plain(fits.ancillary))
        df = self.freedom.sum(axis=0)
        own = np.square(values).sum(axis=0) / np.maximum(df, 1e-6)
        covariate = np.log(mean[genes]) if fitter.family.discrete else mean[genes]
        scale = on_host(moderate)(own, df, covariate).variance
        scale = np.where(scale > 0, scale, np.inf)
        self.values, self._information = values / np.sqrt(scale), information / scale
        self._basis, self._coef = fitter.basis, fits.fit.coef[np.searchsorted(fits.genes, genes)]

        self.precision = np.asarray(on_host(precision_of)(information))
        self.design = np.linalg.qr(np.sqrt(self.precision)[:, None] * fitter.basis)[0]

    def noise(self, mix: np.ndarray | None = None) -> np.ndarray:
        """Each sample's squares over their expectation: (n,), or (n, m) for mixes (genes, m)."""
        mix = np.ones(self.values.shape[1]) if mix is None else mix
        found, expected = np.square(self.values) @ mix, self.freedom @ mix
        typical = np.maximum(found.sum(axis=0), 1e-9) / np.maximum(expected.sum(axis=0), 1e-9)
        return (found / typical + _PRIOR_GENES) / (expected + _PRIOR_GENES)

    @functools.cached_property
    def covariance(self) -> np.ndarray | None:
        """Between samples, about each gene's mean, so that it knows nothing of the design."""
        samples, genes = self.values.shape
        if genes < _GENES_A_SAMPLE * samples or not self.values.any():
            return None
        fitted, information = self._basis @ np.nan_to_num(self._coef).T, self._information
        fitted -= np.sum(information * fitted, axis=0) / np.maximum(information.sum(axis=0), 1e-300)
        values = self.values + np.sqrt(information) * fitted
        # No gene counts for more than one with twice the typical spread.
        values /= np.maximum(np.linalg.norm(values, axis=0) / (2 * np.sqrt(samples)), 1)
        mean = np.sqrt(self.precision / samples)
        values -= np.outer(mean, mean @ values)
        return values @ values.T

    def unshared(self) -> np.ndarray | None:
        """Each sample's variance after regression on all the others, over the median one."""
        if (gram := self.covariance) is None:
            return None
        ridge = 0.01 * np.square(self.values).sum() / len(gram)  # for copies
        inverse = np.diag(np.linalg.inv(gram + ridge * np.eye(len(gram))))
        inverse = np.maximum(inverse - self.precision / len(gram) / ridge, 1e-300)
        variance = np.ones(len(gram))
        for _ in range(4):  # the mean takes more from a quiet sample
            shares = self.precision / variance
            variance = np.maximum(1 - shares / shares.sum(), 1e-9) / inverse
        variance /= np.maximum(np.mean(self._information > 0, axis=1), 1e-9)
        return variance / np.median(variance)
