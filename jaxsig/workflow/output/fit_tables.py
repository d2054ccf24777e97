"""The tables of a fit that need no question: coefficients, and normalised or stabilised values."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from jaxsig.models import Status
from jaxsig.models.variance.dispersion import stabilize
from jaxsig.numerics.backend import on_host
from jaxsig.workflow.design.comparison import columns_of_term
from jaxsig.workflow.fitting.steps import FittedModel
from jaxsig.workflow.fitting.units import effect_units

_TREND_POINTS = 200


def coefficients(fitted: FittedModel) -> pd.DataFrame:
    """Genes × design columns, in the units of the table's effects."""
    fits, design = fitted.fits, fitted.setup.design
    coef = np.array(fits.fit.coef if fitted.mixed is None else fitted.mixed.coef)
    if fits.odd is not None and fitted.mixed is None:
        separated = fits.fit.status[fits.odd.rows] == Status.SEPARATED
        coef[fits.odd.rows[separated]] = fits.odd.fit.coef[separated]
    values = np.full((len(fitted.mean), len(design.columns)), np.nan)
    coef[fits.fit.incomplete] = np.nan
    to_design = np.linalg.inv(fitted.fitter.basis.T @ np.c_[design.matrix, fitted.samples.factors])
    values[fits.genes] = coef @ to_design[: len(design.columns)].T
    unit = effect_units(fitted.fitter.family)[2]
    return pd.DataFrame(values * unit, fitted.setup.experiment.genes, design.columns)


def normalize(fitted: FittedModel, genes: np.ndarray, *, centred: bool = True) -> np.ndarray:
    """The values (samples, genes) without the depths and offsets; see ``Fitter.centred_cells``."""
    fitter, link = fitted.fitter, fitted.fitter.family.link
    cells = fitter.centred_cells(genes) if centred else fitter.cells(genes)
    if link == "logit":
        return cells["y"] / cells.get("trials", 1)
    return cells["y"] * np.exp(-cells["offset"]) if link == "log" else cells["y"] - cells["offset"]


def _of_every_gene(fitted: FittedModel, of_chunk: Callable[[np.ndarray], Any]) -> pd.DataFrame:
    experiment = fitted.setup.experiment
    values = fitted.fitter.runner.columns("Normalising", of_chunk, np.arange(len(experiment.genes)))
    return pd.DataFrame(values.T, experiment.genes.copy(), experiment.samples.index.copy())


def normalized(fitted: FittedModel) -> pd.DataFrame:
    """Genes × samples, without the depths and offsets."""
    return _of_every_gene(fitted, lambda genes: normalize(fitted, genes, centred=False))


def _variance_trend(fitted: FittedModel) -> tuple[np.ndarray, np.ndarray]:
    """Points (mean, variance) for normalised counts."""
    fits, inverse_size = fitted.fits, np.exp(-fitted.fitter.log_size).mean()
    mean, scale = fitted.mean[fits.genes], np.nan_to_num(fits.prior.prior_variance, nan=1.0)
    variance = scale * (mean * inverse_size + fits.alpha * mean**2)
    # Where each gene has its own α, medians make a trend of them.
    order = np.argsort(mean)
    bins = np.array_split(order, np.clip(len(order) // 50, 1, _TREND_POINTS))
    centres = np.array([np.median(mean[each]) for each in bins])
    return centres, centres**2 * [np.median((variance / mean**2)[each]) for each in bins]


def without_columns(values: np.ndarray, design: np.ndarray, columns: list[int]) -> np.ndarray:
    """Take out what these columns explain, beside the others. The mean stays."""
    coef = np.linalg.pinv(design) @ np.nan_to_num(values)
    for gene in np.flatnonzero(np.isnan(values).any(axis=0)):
        seen = ~np.isnan(values[:, gene])
        coef[:, gene] = np.linalg.lstsq(design[seen], values[seen, gene])[0]
    return values - (design - design.mean(axis=0))[:, columns] @ coef[columns]


def stabilized(fitted: FittedModel, remove: list[str]) -> pd.DataFrame:
    """Genes × samples, on a scale where the variance does not follow the mean."""
    design, link = fitted.setup.design, fitted.fitter.family.link
    columns = sorted({column for term in remove for column in columns_of_term(design, term)})
    trend = _variance_trend(fitted) if link == "log" else None

    def transform(genes: np.ndarray) -> np.ndarray:
        values = normalize(fitted, genes)
        if trend is not None:
            values = np.asarray(on_host(stabilize)(values, *trend))
        elif link == "logit":
            values = 2 * np.arcsin(np.sqrt(values))
        return without_columns(values, design.matrix, columns) if columns else values

    return _of_every_gene(fitted, transform)
