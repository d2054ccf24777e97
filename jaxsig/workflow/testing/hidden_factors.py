"""Test an effect beside hidden factors, which may lean on it."""

import dataclasses
from typing import NamedTuple

import numpy as np

from jaxsig.models.hypothesis import Hypothesis, split_design
from jaxsig.numerics.backend import on_host
from jaxsig.workflow.fitting.fitter import Treatment
from jaxsig.workflow.fitting.hidden_factors import components
from jaxsig.workflow.fitting.steps import FittedModel
from jaxsig.workflow.testing.gene_tests import fit_null_model
from jaxsig.workflow.testing.null_residuals import NullResiduals
from jaxsig.workflow.testing.plans import Units
from jaxsig.workflow.testing.reestimation import alignment, with_factors

_MOST_POSED = 500  # samples


class Adjusted(NamedTuple):
    """The hypothesis in the design with the factors, and the factors (n, q) as it sees them."""

    hypothesis: Hypothesis
    factors: np.ndarray
    optimism: float  # by which the residuals understate an effect's variance
    residuals: NullResiduals  # of the model without them, which the draws start from


def _optimism(panel: np.ndarray, design: np.ndarray, count: int) -> float:
    """The factors were chosen to make the residuals small, which does nothing for an effect.

    So each sample's own residual poses as an effect, and is adjusted by the others' factors.
    """
    df = len(design) - design.shape[1] - count - 1
    own = np.eye(min(len(design), _MOST_POSED), len(design))
    own = own - own @ design @ design.T
    own = own[np.linalg.norm(own, axis=1) > 1e-3]
    if df < 1:
        return 1.0
    panel = panel - design @ (design.T @ panel)
    rows = with_factors(panel, (own / np.linalg.norm(own, axis=1)[:, None])[..., None], count)
    axes, variances = components(panel, len(panel))
    squares = np.square(rows.swapaxes(1, 2) @ axes) @ variances
    left = (np.square(panel).sum() - squares.sum(axis=1)) / df
    return max(float(squares[:, 0].mean() / left.mean()), 1.0)


def adjust(fitted: FittedModel, contrast: np.ndarray, units: Units) -> Adjusted:
    """Test Cβ − Aγ, where γ are a gene's loadings and Aγ the effect that they alone would give."""
    fitter, fits, design = fitted.fitter, fitted.fits, fitted.setup.design.matrix
    columns, factors = design.shape[1], fitted.samples.factors
    plain = dataclasses.replace(fitter, basis=fitter.basis[:, :columns])
    start, treatment = fits.fit.coef[:, :columns], Treatment.plain(fits.ancillary)
    null = fit_null_model(plain, units.hypothesis, fits.genes, start, treatment)
    residuals = NullResiduals(fitted, units.hypothesis, np.asarray(null.null_coef), units)

    root, tested = residuals.root_precision, np.asarray(residuals.hypothesis.tested)
    # The likelihood's tests are adjusted by the likelihood's residuals.
    robust = fitted.setup.model.gene_test == "robust"
    panel = residuals.panel if robust else residuals.of_panel(tamed=False)
    leaning = alignment(panel, root * factors, tested)
    unit_effects = design @ np.linalg.pinv(contrast)
    explained = np.linalg.solve(tested.T @ (root * unit_effects), leaning.T)
    hypothesis = on_host(split_design)(np.hstack([design, factors]), np.c_[contrast, -explained])
    factors = factors + unit_effects @ explained
    return Adjusted(
        hypothesis,
        (factors - factors.mean(axis=0)) / factors.std(axis=0),
        _optimism(panel, np.hstack(residuals.hypothesis[:2]), factors.shape[1]),
        residuals,
    )
