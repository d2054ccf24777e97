"""What is resampled: the residuals of the null model, which know nothing of the tested labels."""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxsig.models.count_residuals import count_residuals
from jaxsig.models.families import NEGATIVE_BINOMIAL, Family
from jaxsig.models.hypothesis import Hypothesis
from jaxsig.models.observation import curvature_at_mean, over_cells
from jaxsig.models.problem import Problem, pose
from jaxsig.models.resampling import root_deviances
from jaxsig.models.solver import predict
from jaxsig.numerics.backend import Array
from jaxsig.numerics.linalg import matmul
from jaxsig.workflow.fitting.fitter import Fitter, to_numpy
from jaxsig.workflow.fitting.samples import PANEL_CELLS
from jaxsig.workflow.fitting.steps import FittedModel
from jaxsig.workflow.runtime.shapes import with_rows
from jaxsig.workflow.testing.plans import Units

_CPU_CELLS, _CPU_WIDTHS = 2**19, (128, 1024)  # enough genes for an efficient product


class Space(NamedTuple):
    """From a null fit to residuals of the units."""

    fitted: Array  # (n, k − d), the basis of the null fit
    nuisance: Array  # (units, ·), to project out
    members: Array | None  # (n, groups), of a mixed model
    skew: Array  # (n, 1), what the size factors' logarithms lack


def drawing_width(fitter: Fitter) -> int:
    """The genes in a chunk of the draws."""
    machine = fitter.runner.machine
    if not machine.on_cpu or machine.chunk_size is not None:
        return fitter.runner.width
    return int(np.clip(_CPU_CELLS // fitter.rows, *_CPU_WIDTHS))


def standard_residuals(problem: Problem, family: Family, eta: Array, ancillary: Array) -> Array:
    """Signed root deviances (n, p), which for counts are centred and scaled."""
    if not family.negative_binomial:
        return root_deviances(problem, family, eta, ancillary)
    if family is NEGATIVE_BINOMIAL:
        alpha = ancillary[:, 0]
    else:  # at a mean of one, the information is 1 / (1 + α)
        ones = jnp.ones_like(eta[:1])
        information = over_cells(curvature_at_mean, family)(ones, 0 * ones, ones, ancillary.T)[0]
        alpha = jnp.maximum(1 / information - 1, 0)
    return count_residuals(problem.y, jnp.maximum(jnp.exp(eta), 1e-6), alpha, problem.weights)


@functools.partial(jax.jit, static_argnames=("family", "between"))
def residual_kernel(
    cells: dict[str, Array],
    coef: Array,
    ancillary: Array,
    space: Space,
    family: Family,
    between: bool,
) -> tuple[Array, Array]:
    """A chunk's residuals (units, genes), and which of them say anything."""
    extras = map(cells.get, ("offset", "weights", "trials"))
    problem, _ = pose(cells["y"], space.fitted, family, *extras)
    eta, present = predict(problem, coef.T) + space.skew, problem.weights > 0
    residuals = standard_residuals(problem, family, eta, ancillary)
    if space.members is not None:
        sizes = matmul(space.members.T, present.astype(eta.dtype))
        means = matmul(space.members.T, residuals) / jnp.where(sizes > 0, sizes, 1)
        residuals = means if between else (residuals - matmul(space.members, means)) * present
    # A cell that is fitted exactly, as one whose partner is missing, is as good as missing.
    size = jnp.abs(residuals)
    present = size > jnp.finfo(size.dtype).eps ** 0.5 * size.max(axis=0)
    return residuals - matmul(space.nuisance, matmul(space.nuisance.T, residuals)), present


def _skew(fitted: FittedModel) -> np.ndarray:
    """A median of ratios is too low in a noisy sample, by Wilson and Hilferty's 3 log(1 − α/9).

    That hardly moves one gene's test, but a sum over thousands of genes would see it.
    """
    fitter, fits = fitted.fitter, fitted.fits
    estimated = fitter.family.link == "log" and fitted.chosen["normalization"] not in (
        "none",
        "given",
    )
    if fitter.sample_weights is None or not estimated:
        return np.zeros((len(fitter.basis), 1))
    genes = fitted.overview.draw(fits.genes, 1000)
    counting, alpha = 1 / fitted.mean[genes], fits.alpha[np.searchsorted(fits.genes, genes)]
    own = np.clip((counting + alpha) / fitter.sample_weights.of(genes) - counting, 0, 2)
    skew = -3 * np.average(np.log1p(-own / 9), axis=1, weights=(counting + alpha) ** -0.5)
    return (skew - np.average(skew, weights=fitted.samples.precision))[:, None]


class NullResiduals:
    """Those of any of the fitted genes, computed when they are wanted."""

    def __init__(
        self, fitted: FittedModel, hypothesis: Hypothesis, null_coef: np.ndarray, units: Units
    ) -> None:
        self.fitted, self._coef = fitted, null_coef
        self._between, groups = units.average is not None, fitted.setup.groups
        self.width = drawing_width(fitted.fitter)

        # Residuals have one variance, so in their space a design is scaled by the precision.
        self.root_precision = np.sqrt(fitted.samples.precision)[:, None]
        if groups is not None:
            self.root_precision = np.ones((len(units.names), 1))
        nuisance, tested, to_effect = units.hypothesis
        basis = np.linalg.qr(self.root_precision * np.hstack([nuisance, tested]))[0]
        self.hypothesis = Hypothesis._make([*np.hsplit(basis, [nuisance.shape[1]]), to_effect])
        members = None if groups is None else np.eye(len(groups.names))[groups.codes]
        members = members if units.average is None else units.average.T
        space = Space(hypothesis.nuisance, self.hypothesis.nuisance, members, _skew(fitted))
        self.rows = None if groups else fitted.fitter.rows  # of the kernels, if they are padded
        self._space = space if self.rows is None else with_rows(space, self.rows)

        # Whatever was judged gene by gene under the observed labels would favour them over the
        # draws. So the prior has one df for all, and only the trend for its variance.
        prior = fitted.fits.prior
        self.prior_df = 0.0 if groups else float(np.nanmedian(prior.prior_df))
        self.prior_squares = self.prior_df * np.nan_to_num(prior.prior_variance)

    def of_chunk(self, chunk: np.ndarray) -> tuple[Array, Array, np.ndarray]:
        """Padded and on the device: the residuals, which are present, and the prior's squares."""
        fitter, fits = self.fitted.fitter, self.fitted.fits
        full = fitter.runner.padded(chunk, self.width)
        rows = np.searchsorted(fits.genes, full)
        per_gene = self._coef[rows], fits.ancillary[full]
        arrays = fitter.device_cells(full, self.rows), *per_gene, self._space
        found = fitter.launch(residual_kernel, arrays, fitter.family, self._between)
        return *found, self.prior_squares[rows]

    def weight(self, chunk: np.ndarray, residuals: Array) -> np.ndarray:
        """About one over each effect's standard error, from nothing that depends on the labels."""
        fitted, rows = self.fitted, np.searchsorted(self.fitted.fits.genes, chunk)
        if fitted.setup.groups is not None:
            return np.ones(len(chunk))
        squares = (
            np.square(to_numpy(residuals)).sum(axis=0)[: len(chunk)] + self.prior_squares[rows]
        )
        if fitted.fitter.family.link == "log":
            squares *= 1 / fitted.mean[chunk] + fitted.fits.alpha[rows]
        return np.where(squares > 0, squares**-0.5, 0)

    @functools.cached_property
    def panel(self) -> np.ndarray:
        """(units, genes), each at about unit length; of all genes unless they are very many."""

        def scaled(chunk: np.ndarray) -> np.ndarray:
            residuals, _, prior = self.of_chunk(chunk)
            values = to_numpy(residuals)
            values = values / np.sqrt(np.square(values).sum(axis=0) + prior)
            return np.nan_to_num(values.T[: len(chunk), : len(self.root_precision)])

        fitted = self.fitted
        genes = fitted.overview.draw(fitted.fits.genes, PANEL_CELLS // len(fitted.fitter.basis))
        return fitted.fitter.runner.map("Residuals", scaled, genes, self.width).T
