"""Make the draws of a question, the observed labels first."""

import numpy as np

from jaxsig.models.hypothesis import Hypothesis
from jaxsig.models.resampling import draw_directions
from jaxsig.models.scores import Draws
from jaxsig.numerics.backend import on_host
from jaxsig.workflow.testing.null_residuals import NullResiduals
from jaxsig.workflow.testing.plans import Plan, Units
from jaxsig.workflow.testing.reestimation import gains, orthonormal, with_factors

MOST_TO_STUDENTIZE = 256  # samples; the cost grows as their square, and the need shrinks
# One weight serves genes whose own ratios of variances differ. In simulations that left observed
# scores up to this much too large, so with weights the draws are given the same.
_WEIGHTS_ERROR = 1.03
_BALANCED = 0.25  # the tested leverages' coefficient of variation, up to which pooling serves


def _without(basis: np.ndarray, columns: np.ndarray) -> np.ndarray:
    return columns - basis @ (basis.T @ columns)


def _directions(
    hypothesis: Hypothesis, plan: Plan, order: np.ndarray, noise: np.ndarray
) -> np.ndarray:
    ordered = Hypothesis(hypothesis.nuisance[order], hypothesis.tested[order], hypothesis.to_effect)
    strata = None
    if plan.strata is not None:  # named by their first sample, whatever the design's coding
        _, first, inverse = np.unique(plan.strata[order], return_index=True, return_inverse=True)
        strata = first[inverse]
    drawn = on_host(draw_directions)(noise, ordered, plan.scheme, strata=strata)
    return np.concatenate([hypothesis.tested[None], drawn[:, np.argsort(order)]])


def _rotations(hypothesis: Hypothesis, noise: np.ndarray) -> np.ndarray:
    """Frames of all that the nuisance leaves. The first starts with the tested directions."""
    frames, tested = _without(np.asarray(hypothesis.nuisance), noise), hypothesis.tested
    frames[0, :, : tested.shape[1]] = tested @ (tested.T @ frames[0, :, : tested.shape[1]])
    return orthonormal(frames)


def draw(residuals: NullResiduals, units: Units, plan: Plan, resamples: int, seed: int) -> Draws:
    """Samples enter in the order of their names, so the order of the sheet does not matter."""
    scaled, model = residuals.hypothesis, residuals.fitted.samples
    (samples, df), factors = scaled.tested.shape, model.factors.shape[1]
    leverage = np.square(scaled.tested).sum(axis=1)
    unbalanced = leverage.std() > _BALANCED * leverage.mean()
    studentize = unbalanced and not factors and samples <= MOST_TO_STUDENTIZE

    order, rng = np.argsort(units.names, kind="stable"), np.random.default_rng(seed)
    if plan.scheme != "rotation":
        drawn = _directions(
            units.hypothesis, plan, order, rng.normal(size=(resamples, samples, df))
        )
        drawn = orthonormal(_without(np.asarray(scaled.nuisance), residuals.root_precision * drawn))
    elif studentize:
        noise = rng.normal(size=(1 + resamples, samples, df + units.df_residual))
        drawn = _rotations(scaled, noise[:, np.argsort(order)])
    else:
        drawn = _directions(scaled, plan, order, rng.normal(size=(resamples, samples, df)))

    gain = None if model.weights is None else np.ones(len(drawn))
    if studentize:
        drawn, gain = drawn[..., :df], gains(residuals.panel, scaled, drawn)
    if gain is not None and model.weights is not None:
        gain[1:] *= _WEIGHTS_ERROR
    return Draws(with_factors(residuals.panel, drawn, factors) if factors else drawn, gain)
