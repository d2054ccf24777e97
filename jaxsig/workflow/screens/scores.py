"""``level_statistics`` of a screen, chunk by chunk."""

import functools

import jax
import numpy as np

from jaxsig.models.constants import LIMIT
from jaxsig.models.contrasts.level_scores import LevelStatistics, Membership, level_statistics
from jaxsig.models.contrasts.scores import Prior
from jaxsig.models.glm.families import Family
from jaxsig.models.glm.problem import pose
from jaxsig.models.residuals.standard import standard_residuals, with_extra_variance
from jaxsig.numerics import blocked
from jaxsig.numerics.backend import Array, on_host
from jaxsig.numerics.blocked import Blocked
from jaxsig.numerics.linalg import matmul
from jaxsig.numerics.ranks import row_medians
from jaxsig.workflow.fitting.fitter import Cells
from jaxsig.workflow.screens.fitting import ScreenFit
from jaxsig.workflow.screens.layout import Layout, Scaled


@functools.partial(jax.jit, static_argnames=("family", "gaps"))
def scores_kernel(
    chunk: Cells,
    per_gene: tuple[Array, Array, Prior],
    fitted: tuple[Blocked, Array],
    scaled: Scaled,
    members: Membership,
    family: Family,
    gaps: bool,
) -> LevelStatistics:
    """``per_gene`` has the typical levels' coefficients, the ancillaries and the priors."""
    cells, (baseline, ancillary, prior) = chunk.spelt_out(), per_gene
    extras = map(cells.get, ("offset", "weights", "trials"))
    problem, _ = pose(cells["y"], fitted[0], family, *extras)
    typical = matmul(fitted[1], baseline.T) + problem.offset
    present = (problem.weights > 0).astype(typical.dtype)
    problem = with_extra_variance(problem._replace(basis=fitted[1]), family, typical, ancillary)
    values = standard_residuals(problem, family, typical, ancillary, fitted[1].shape[1], LIMIT)
    return level_statistics(values, present, prior, scaled, members, family, gaps)


class LevelScores:
    """Those of any of the fitted genes, computed when they are wanted."""

    def __init__(self, fit: ScreenFit, layout: Layout, genes: np.ndarray) -> None:
        self.fit, self.layout, self.genes = fit, layout, genes
        self.scaled, self.plain = map(layout.scaled, (fit.precision, np.ones(len(layout.codes))))
        self.df = layout.members @ (1 - np.asarray(blocked.row_squares(self.scaled.basis)))

        # The linear predictor of every sample, had it been one of its controls.
        basis, differences = self.plain
        of_control = differences.own[layout.reference, None]
        own = (np.eye(layout.controls)[layout.reference] * of_control)[layout.codes]
        self._fitted = basis, np.c_[own, basis.dense + differences.shared[layout.codes]]

        control = layout.reference[layout.codes]
        share = fit.precision / np.maximum(np.bincount(control, fit.precision), 1e-300)[control]
        controls = Blocked(control, np.sqrt(share), np.zeros((len(share), 0)), layout.controls)
        own, others = 1 / layout.sizes, 1 / layout.sizes[layout.reference]
        skewness = (own**2 - others**2) / (own + others) ** 1.5
        self._members = Membership(controls, layout.members.astype(float), layout.strata, skewness)
        priors = [each.prior for each in fit.of_strata]
        self._prior_df = np.array([[np.nanmedian(prior.prior_df)] for prior in priors])
        self._prior_squares = self._prior_df * np.nan_to_num([e.prior_variance for e in priors])

    def _typical(self, rows: np.ndarray) -> np.ndarray:
        """The coefficients, with each control moved to the median of the levels that it serves.

        Residuals about the controls' own mean would not be exchangeable with the controls'.
        """
        layout, levels = self.layout, self.fit.levels
        coef, effect = np.array(levels.baseline[rows]), np.nan_to_num(levels.effect[rows])
        for control in range(layout.controls):
            shift = on_host(row_medians)(effect, layout.reference == control)
            coef[:, control] += shift / self.plain.differences.own[control]
        return coef

    def priors(self, genes: np.ndarray) -> Prior:
        """With a row for each stratum."""
        rows = np.searchsorted(self.genes, genes)
        squares = self._prior_squares[:, rows]
        least = np.broadcast_to(self.fit.counting[rows], squares.shape)
        return Prior(squares, self._prior_df, least)

    def of_chunk(self, full: np.ndarray) -> LevelStatistics:
        """Of a padded chunk, on the device."""
        fitter, typical = self.fit.fitter, self._typical(np.searchsorted(self.genes, full))
        per_gene = typical, self.fit.ancillary[full], self.priors(full)
        shared = self._fitted, self.scaled, self._members
        arrays = fitter.device_cells(full, padded=False), per_gene, *shared
        return fitter.launch(scores_kernel, arrays, *fitter.kind)
