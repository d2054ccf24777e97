"""The residuals that a scan's variables are multiplied by: of the samples, or of their groups."""

import contextlib
import dataclasses
import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from scipy import sparse

from jaxsig.models import Status
from jaxsig.models.constants import DF_WITHOUT_PRIOR
from jaxsig.models.contrasts import scores
from jaxsig.models.contrasts.scores import Gaps, Prior, ResidualSpace
from jaxsig.models.contrasts.variable_scores import Scanned, scanned
from jaxsig.models.glm.hypothesis import nothing_tested
from jaxsig.numerics.backend import Array, on_host
from jaxsig.numerics.linalg import total
from jaxsig.workflow.contrasts.mixed import span
from jaxsig.workflow.contrasts.null_residuals import NullResiduals, Tamed
from jaxsig.workflow.contrasts.units import Units
from jaxsig.workflow.fitting.count_summary import look_like_cells
from jaxsig.workflow.fitting.fitter import to_numpy
from jaxsig.workflow.fitting.steps import FittedModel


@functools.partial(jax.jit, static_argnames="has_gaps")
def scanned_kernel(
    chunks: list[Tamed], space: ResidualSpace, prior: Prior, has_gaps: bool
) -> Scanned:
    """Chunks that lie side by side, in single precision, which halves the products' time."""
    residuals, present, response = jax.tree.map(lambda *each: jnp.hstack(each), *chunks)
    units = len(space.mean)
    gaps = Gaps(present[:units], space.mean) if has_gaps else None
    return scanned(residuals[:units], gaps, space, prior, response, jnp.float32)


@jax.jit
def whole_squares_kernel(residuals: Array, gaps: Gaps | None, df: tuple[Array, Array]) -> Any:
    """Σr² of a chunk, and its df."""
    own_df = scores.df_with_gaps(df[0], 0, df[1], gaps)
    return total(residuals**2), jnp.broadcast_to(own_df, residuals.shape[1:])


def _are_cells(fitted: FittedModel) -> bool:
    return fitted.fitter.family.link == "log" and look_like_cells(fitted.overview)


def depth_terms(fitted: FittedModel) -> np.ndarray:
    """For single cells, the log depth and its square (n, 2); otherwise no columns.

    No gene is quite proportional to a cell's depth, and deep cells show more guides.
    """
    fitter = fitted.fitter
    if not _are_cells(fitted):
        return np.zeros((len(fitter.basis), 0))
    depth = fitter.log_size + getattr(fitter.experiment.extras.get("offset"), "column", 0)
    depth = depth if np.ptp(depth) > 1e-6 else np.log(fitted.overview.library_size)
    depth = (depth - depth.mean()) / max(depth.std(), 1e-6)
    return np.c_[depth, depth**2 - 1] / np.sqrt(len(depth))


def _units(fitted: FittedModel, between: bool) -> Units:
    basis, groups = fitted.fitter.basis, fitted.setup.groups
    names, nuisance = fitted.setup.experiment.samples.index.to_numpy(str), basis
    average, count = None, 0 if groups is None else len(groups.names)
    if groups is not None and between:
        members = np.eye(count)[groups.codes]
        names, average = groups.names, (members / members.sum(axis=0)).T
        nuisance = average @ basis
    else:
        members = basis[:, :0] if groups is None else np.eye(count)[groups.codes]
        nuisance = np.hstack([members, basis, depth_terms(fitted)])
    return Units(nothing_tested(span(nuisance)), names, np.zeros(len(names)), average, count)


class ScanResiduals:
    """With ``groups``, those ``between`` the groups or else those within them."""

    def __init__(self, fitted: FittedModel, between: bool) -> None:
        self.fitted, self.units = fitted, _units(fitted, between)
        null, coef = nothing_tested(fitted.fitter.basis), np.asarray(fitted.fits.fit.coef)
        # Single precision halves the time for cells, whose counts are small.
        self._single = _are_cells(fitted) and self.units.df_residual >= DF_WITHOUT_PRIOR
        if self._single:
            fitter = dataclasses.replace(
                fitted.fitter, runner=fitted.fitter.runner.keeping_nothing()
            )
            fitted = dataclasses.replace(fitted, fitter=fitter)
        self._source = NullResiduals(fitted, null, coef, self.units)
        self.space = self._source.space

    def of_units(self, values: np.ndarray) -> np.ndarray:
        """Values (..., samples) as those of the units: a group has the mean of its known ones."""
        if self.units.average is None:
            return values
        members = sparse.csc_array(1.0 * (self.units.average.T > 0))
        flat, known = np.nan_to_num(values).reshape(-1, values.shape[-1]), ~np.isnan(values)
        with np.errstate(invalid="ignore"):
            means = (flat @ members) / (known.reshape(flat.shape) @ members)
        return means.reshape(*values.shape[:-1], -1)

    @functools.cached_property
    def prior(self) -> Prior:
        """For the fitted genes. It comes from the null model, so it favours no variable."""
        fitter, fits, df = self.fitted.fitter, self.fitted.fits, self.units.df_residual
        least = fits.counting * (self.units.average is None)  # means vary less than counts do
        # With gaps, a gene may have few df however many the samples are.
        if df <= 0 or (df >= DF_WITHOUT_PRIOR and not self.fitted.overview.has_missing):
            return Prior(np.zeros(len(fits.genes)), 0.0, least)

        def of_chunk(chunk: np.ndarray) -> tuple[np.ndarray, ...]:
            arrays = *self._source.of_chunk(chunk), (float(df), float(len(self.space.mean)))
            found = fitter.launch(whole_squares_kernel, arrays)
            return tuple(to_numpy(each)[: len(chunk)] for each in found)

        squares, own_df = fitter.runner.map("Variances", of_chunk, fits.genes, fitter.runner.width)
        own_df = np.where(fits.fit.status < Status.CONSTANT, own_df, np.nan)
        return on_host(scores.find_prior)(squares, own_df, fits.covariate, least)

    def of_genes(self, genes: np.ndarray) -> tuple[Scanned, np.ndarray]:
        """Of at most ``drawing_width`` genes, on the device; and those genes, padded."""
        fitter, (squares, df, least) = self.fitted.fitter, self.prior
        with jax.enable_x64(False) if self._single else contextlib.nullcontext():
            chunks, full = fitter.runner.side_by_side(self._source.tamed, genes)
        rows = np.searchsorted(self.fitted.fits.genes, full)
        prior = Prior(np.asarray(squares)[rows], float(df), np.asarray(least)[rows])
        has_gaps = self.fitted.overview.has_missing
        return fitter.launch(scanned_kernel, (chunks, self.space, prior), has_gaps), full
