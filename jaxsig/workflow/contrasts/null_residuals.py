"""What is resampled: the residuals of the null model, which know nothing of the tested labels."""

import functools
import math
from typing import NamedTuple

import jax
import numpy as np

from jaxsig.models.contrasts.scores import Gaps, at_unit_length, residual_space
from jaxsig.models.contrasts.variable_scores import Response, response_of
from jaxsig.models.glm.families import Family
from jaxsig.models.glm.hypothesis import Hypothesis
from jaxsig.models.glm.problem import pose
from jaxsig.models.glm.solver import predict
from jaxsig.models.residuals.alignment import Target, align, own_direction
from jaxsig.models.residuals.extremes import (
    Allowance,
    allowance_for,
    allowance_for_any,
    beyond_one_read,
    tame,
)
from jaxsig.models.residuals.standard import (
    by_groups,
    cell_information,
    informative,
    standard_residuals,
    tied_share,
    with_extra_variance,
)
from jaxsig.models.samples.weights import PANEL_CELLS, first_look_size, size_factor_bias
from jaxsig.numerics.backend import Array, on_host
from jaxsig.workflow.contrasts.units import Units
from jaxsig.workflow.fitting.fitter import Cells, to_numpy
from jaxsig.workflow.fitting.steps import FittedModel
from jaxsig.workflow.runtime.kept import Kept
from jaxsig.workflow.runtime.shapes import with_rows


class Space(NamedTuple):
    """From a null fit to residuals of the units."""

    fitted: Array  # (n, k − d), the basis of the null fit
    nuisance: Array  # (units, ·), to project out
    members: Array | None  # (n, groups), of a mixed model
    bias: Array  # (n, 1), what the size factors' logarithms lack
    target: Target | None  # where genes weigh the samples in their own ways


class Tamed(NamedTuple):
    """A chunk's tamed residuals (units, genes), and which of them say anything."""

    residuals: Array
    present: Array
    response: Response | None  # in a scan


@functools.partial(jax.jit, static_argnames=("family", "gaps", "between", "scan"))
def residual_kernel(
    chunk: Cells,
    coef: Array,
    ancillary: Array,
    prior: tuple[Array, Array],
    space: Space,
    allowance: Allowance,
    family: Family,
    gaps: bool,
    between: bool,
    scan: bool,
) -> Tamed:
    """From a chunk's null fit. A ``scan`` limits no single read, and needs the ``Response``."""
    cells = chunk.spelt_out()
    extras = map(cells.get, ("offset", "weights", "trials"))
    problem, _ = pose(cells["y"], space.fitted, family, *extras)
    eta, present = predict(problem, coef.T) + space.bias, problem.weights > 0
    problem = with_extra_variance(problem, family, eta, ancillary, prior)
    tied = tied_share(problem, family)
    allowance = beyond_one_read(allowance, tied) if scan else allowance
    residuals = standard_residuals(
        problem, family, eta, ancillary, space.fitted.shape[1], allowance.limit
    )
    if space.members is not None:
        information = problem.weights * cell_information(problem, family, eta, ancillary)
        residuals, present = by_groups(residuals, information, space.members, between)
    elif gaps:
        present = informative(problem)
    residuals = tame(residuals * present, present, space.nuisance, allowance, tied)
    if space.target is not None:
        own = own_direction(problem, family, eta, ancillary, space.target.column)
        residuals = align(residuals, own, space.nuisance, space.target, present if gaps else 1)
    response = response_of(problem, family, eta, ancillary, tied) if scan else None
    return Tamed(residuals, present, response)


def _size_factor_bias(fitted: FittedModel) -> np.ndarray:
    fitter, fits = fitted.fitter, fitted.fits
    estimated = fitted.chosen["normalization"] not in ("none", "given")
    if fitter.sample_weights is None or fitter.family.link != "log" or not estimated:
        return np.zeros((len(fitter.basis), 1))
    genes = fitted.overview.draw(fits.genes, first_look_size(len(fitter.basis)))
    weights = on_host(fitter.sample_weights.of)(genes)
    per_gene = fitted.mean[genes], fits.alpha[np.searchsorted(fits.genes, genes)]
    bias = on_host(size_factor_bias)(weights, *per_gene, fitted.samples.precision)
    return np.asarray(bias)[:, None]


class NullResiduals:
    """Those of any of the fitted genes, computed when they are wanted.

    If the hypothesis of the ``units`` tests no column, they are a scan's, and serve any variable.
    """

    def __init__(
        self, fitted: FittedModel, hypothesis: Hypothesis, null_coef: np.ndarray, units: Units
    ) -> None:
        self.fitted, self._coef = fitted, null_coef
        self._between, groups = units.average is not None, fitted.setup.groups
        runner = fitted.fitter.runner
        self.width = runner.width
        self._kept = Kept(runner.machine.devices, math.prod(fitted.setup.experiment.shape))

        precision = fitted.samples.precision
        precision = precision if units.average is None else units.average @ precision
        self.space = on_host(residual_space)(units.hypothesis, precision)
        nuisance, tested, mean, _ = self.space
        self._scan = not tested.size
        self.allowance = (
            on_host(allowance_for_any)(len(mean)) if self._scan else on_host(allowance_for)(tested)
        )
        members = None if groups is None else np.eye(len(groups.names))[groups.codes]
        members = members if units.average is None else units.average.T
        given = {"weights", "trials"} & set(fitted.fitter.experiment.extras)
        self.uneven = bool(given or fitted.overview.has_missing or fitted.fitter.sample_weights)
        target = None
        if (given or fitted.fitter.gaps) and groups is None and tested.shape[1] == 1:
            target = Target(hypothesis.tested, tested, mean[:, None])
        space = Space(hypothesis.nuisance, nuisance, members, _size_factor_bias(fitted), target)
        self.rows = None if groups else fitted.fitter.rows  # of the kernels, if they are padded
        rows = self.rows or len(mean)
        self._from_fit: Space = space if self.rows is None else with_rows(space, rows)
        self._mean = with_rows(mean, rows)

        # Enough of a prior to put the genes on one scale, before the test finds its own.
        prior = fitted.fits.prior
        prior_df = 0.0 if groups else float(np.nanmedian(prior.prior_df))
        self._prior_squares = prior_df * np.nan_to_num(prior.prior_variance)

    def tamed(self, chunk: np.ndarray) -> Tamed:
        """Padded, and on the device."""
        fitter, fits = self.fitted.fitter, self.fitted.fits
        full = fitter.runner.padded(chunk, self.width)

        def compute() -> Tamed:
            rows = np.searchsorted(fits.genes, full)
            prior = fits.prior.prior_variance[rows], fits.prior.prior_df[rows]
            cells = fitter.device_cells(full, padded=self.rows is not None)
            arrays = cells, self._coef[rows], fits.ancillary[full], prior, self._from_fit
            static = *fitter.kind, self._between, self._scan
            return fitter.launch(residual_kernel, (*arrays, self.allowance), *static)

        return self._kept(full, compute)

    def of_chunk(self, chunk: np.ndarray) -> tuple[Array, Gaps | None]:
        """The same, as the residuals and any gaps."""
        residuals, present, _ = self.tamed(chunk)
        gaps = Gaps(present, self._mean) if self.fitted.overview.has_missing else None
        return residuals, gaps

    def padded(self, directions: Array) -> np.ndarray:
        """Directions (draws, units, ·) with as many rows as the residuals have."""
        added = 0 if self.rows is None else self.rows - directions.shape[1]
        return np.pad(directions, ((0, 0), (0, added), (0, 0))) if added else np.asarray(directions)

    @functools.cached_property
    def panel(self) -> np.ndarray:
        """(units, genes), each at about unit length; of all genes unless they are very many."""

        def scaled(chunk: np.ndarray) -> np.ndarray:
            residuals = to_numpy(self.of_chunk(chunk)[0])[: len(self.space.mean), : len(chunk)]
            squares = self._prior_squares[np.searchsorted(fitted.fits.genes, chunk)]
            return np.asarray(on_host(at_unit_length)(residuals, squares)).T

        fitted = self.fitted
        genes = fitted.overview.draw(fitted.fits.genes, PANEL_CELLS // len(fitted.fitter.basis))
        return fitted.fitter.runner.map("Residuals", scaled, genes, self.width).T
