"""Whether to weigh the samples, and by how much.

Sample i has the weight exp(Σₖ aᵢₖ hₖ(μ)) in a response of mean μ, where the hat functions hₖ are
linear in the rank of μ: extra dispersion hardly shows where counting noise leads. The a make each
sample's squared residuals as large as expected.

References:
    Ritchie et al. (2006). Liu et al. (2015) for counts.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jaxsig.models.constants import FAR_NOISIER, FAR_NOISIER_IN_A_PAIR, MARGIN, MISSTATED, QUIETEST
from jaxsig.models.glm.hypothesis import Hypothesis
from jaxsig.models.samples.noise import (
    RESPONSES_A_SAMPLE,
    SampleResiduals,
    sample_covariance,
    sample_noise,
    unshared_noise,
)
from jaxsig.numerics import lapack
from jaxsig.numerics.backend import Array, either, namespace, repeat
from jaxsig.numerics.linalg import without

FIRST_LOOK = 1000  # responses, which tell whether weights are worth while
PANEL_CELLS = 2**22  # the samples' covariance is taken over all responses, or as many as fill this
FEWEST_RESPONSES, FEWEST_DF = 100, 3  # to judge samples by, unasked
# Newton steps of their fits. The first panel also gives the precision, so its fits converge.
STEPS_OF_FEW, STEPS_OF_MANY = 20, 3

_ROUNDS = 4  # a group's noise settles in one, and a lone sample's nearly in four
_SETTLED = 0.01  # in a log weight, far below its sampling error
_MOST_KNOTS = 4
# This leaves each variance an error of about 5%. Among many samples such errors average out, so
# there a knot needs only so many cells.
_RESPONSES_A_KNOT, _CELLS_A_KNOT, _FEWEST_A_KNOT = 1000, 2**15, 200
_WEIGHING_CELLS = 2**18


class SampleWeights(NamedTuple):
    """Log weights (n, knots), and each response's mix of the knots (all responses, knots)."""

    logs: Array
    hats: Array

    def of(self, responses: Array) -> Array:
        """The weights (n, responses)."""
        return namespace().exp(self.logs @ self.hats[responses].T)


EQUAL_WEIGHTS = SampleWeights(np.zeros((1, _MOST_KNOTS)), np.eye(1, _MOST_KNOTS))  # to broadcast


class Panel(NamedTuple):
    """Some of the responses, to judge the samples by."""

    responses: Array  # (m,), their indices
    counted: Array  # (m,), false for any that only fill it up
    residuals: Callable[[SampleWeights | None], SampleResiduals]  # of their fits at some weights

    def average(self, weights: SampleWeights) -> Array:
        """The geometric means (n,) of the weights."""
        mix = self.counted @ weights.hats[self.responses] / self.counted.sum()
        return namespace().exp(weights.logs @ mix)


def first_look_size(samples: int) -> int:
    """The responses that samples are first judged by: fewer where the samples are thousands."""
    return min(max(PANEL_CELLS // 2 // samples, FEWEST_RESPONSES), FIRST_LOOK)


def panel_size(samples: int) -> int:
    """The responses that weights are learnt from. They tell the covariance, if few enough can."""
    telling, least = RESPONSES_A_SAMPLE * samples, min(2 * first_look_size(samples), FIRST_LOOK)
    return max(_WEIGHING_CELLS // samples, least, telling * (telling * samples <= PANEL_CELLS))


def hat_functions(
    mean: Array, responses: Array, counted: Array, needed: int = _RESPONSES_A_KNOT
) -> Array:
    """(all responses, knots): a knot for every ``needed`` of these responses that are counted."""
    xp = namespace()
    knots = xp.clip(counted.sum() // needed, 1, _MOST_KNOTS)
    shares = xp.linspace(0, 1, 21, dtype=mean.dtype)
    levels = xp.nanquantile(xp.where(counted, mean[responses], xp.nan), shares)
    position = xp.interp(xp.nan_to_num(mean), levels, shares * (knots - 1))
    return xp.maximum(1 - xp.abs(position[:, None] - xp.arange(_MOST_KNOTS)), 0)


def equal_weights(samples: int, panel: Panel, mean: Array) -> SampleWeights:
    """With the hats that a panel can estimate, for responses with these means."""
    needed = min(max(_CELLS_A_KNOT // samples, _FEWEST_A_KNOT), _RESPONSES_A_KNOT)
    hats = hat_functions(mean, panel.responses, panel.counted, needed)
    return SampleWeights(namespace().zeros((samples, _MOST_KNOTS), mean.dtype), hats)


def logs_at_knots(noise: Array, mix: Array) -> Array:
    """The log variances (n, knots) that have this ``relative_noise`` under the hats ``mix``.

    Unlike the hats' own averages, this projection does not flatten a slope.
    """
    xp = namespace()
    overlap = mix.T @ mix + xp.eye(_MOST_KNOTS, dtype=mix.dtype)
    return lapack.solve(overlap, (xp.log(noise) * overlap.sum(axis=0)).T).T


def size_factor_bias(weights: Array, mean: Array, alpha: Array, precision: Array) -> Array:
    """What the logarithms (n,) of size factors lack, where counts (n, p) have these weights.

    A median of ratios is too low in a noisy sample, by Wilson and Hilferty's 3 log(1 − α/9) for its
    own α. That hardly moves one response's test, but a count over thousands would see it.
    """
    xp, variance = namespace(), 1 / mean + alpha
    own = xp.clip(variance / weights - 1 / mean, 0, 2)
    bias = -3 * xp.average(xp.log1p(-own / 9), axis=1, weights=variance**-0.5)
    return bias - xp.average(bias, weights=precision)


def _limits(found: SampleResiduals) -> Array:
    """Bounds (2, n) on each sample's variance, over the median one.

    Replicates often fall into clusters. Weights that followed those would let each group settle on
    another cluster, and invent differences. So a sample is only as noisy as it is by itself.
    """
    xp, ones = namespace(), 1 + 0 * found.precision
    if not found.tell_covariance:
        return xp.stack([QUIETEST * ones, xp.inf * ones])
    unshared = xp.where(found.values.any(), unshared_noise(found), 1)
    return xp.stack([xp.clip(unshared / MARGIN, QUIETEST, 1), xp.maximum(unshared * MARGIN, 1)])


def find_weights(
    panel: Panel, mean: Array, basis: Array, by_design: Array | bool, first: SampleResiduals
) -> SampleWeights:
    """Weights that make the residuals of each sample, or of each group, as large as expected.

    ``mean`` is that of every response. With ``by_design``, the samples' variances are regressed
    on the orthonormal ``basis`` (n, k), so that a group shares its weight. ``first`` are the
    panel's residuals at equal weights.
    """
    xp, start = namespace(), equal_weights(len(basis), panel, mean)
    mix = start.hats[panel.responses] * panel.counted[:, None]

    def pooled(ratios: Array) -> Array:
        regressed = xp.maximum(ratios - without(basis, ratios - 1), ratios.min())
        return xp.where(by_design & xp.isfinite(ratios).all(), regressed, ratios)

    limits, shares = xp.log(pooled(_limits(first).T)).T, mix.sum(axis=0) / panel.counted.sum()
    # Samples that share a weight move the fit together.
    leverage = xp.where(by_design, 1, xp.square(basis).sum(axis=1))

    def improved(logs: Array, found: SampleResiduals) -> Array:
        log_variances = logs_at_knots(pooled(sample_noise(found, mix)), mix) - logs
        log_variances -= xp.median(log_variances, axis=0)
        average = log_variances @ shares + 1e-30
        log_variances *= xp.clip(xp.clip(average, *limits) / average, 0, 1)[:, None]
        return log_variances.mean(axis=0) - log_variances

    def refitted(_: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        before, logs = state
        # A sample's new weight moves the fit, and so the next weights, by about its leverage.
        moving = xp.max(leverage * xp.abs((logs - before) @ shares)) > _SETTLED
        return logs, either(
            moving, lambda: improved(logs, panel.residuals(start._replace(logs=logs))), lambda: logs
        )

    state = start.logs, improved(start.logs, first)
    return start._replace(logs=repeat(_ROUNDS - 1, refitted, state)[1])


def first_look(panel: Panel, mean: Array, basis: Array, found: SampleResiduals) -> Array:
    """Each sample's variance (n,), roughly, from the panel's residuals at equal weights."""
    xp = namespace()
    noise = sample_noise(found, panel.counted[:, None].astype(mean.dtype))[:, 0]
    noise = xp.clip(noise / xp.median(noise), *_limits(found))
    # A noisy sample pulls the fit its way and shares its blame, until it is given less weight.
    return either(
        noise.max() > math.sqrt(FAR_NOISIER),
        lambda: 1 / panel.average(find_weights(panel, mean, basis, False, found)),
        lambda: noise,
    )


def _helps(found: SampleResiduals, noise: Array) -> Array:
    """Whether weights take as much out of the effects' variance as they promise, or half of it.

    A sample can stand apart because the rest of its group is off. Weights then make matters worse.
    """
    xp = namespace()
    if not found.tell_covariance:
        return xp.asarray(True)
    gram, design, root = sample_covariance(found), found.design, xp.sqrt(found.precision)[:, None]
    plain = design - root @ (root.T @ design) / len(root)
    weighted = design / noise[:, None] @ lapack.pinv(design.T / noise @ design)
    weighted = weighted @ (design.T @ plain)
    left = without(design, xp.eye(len(gram), dtype=gram.dtype))
    modelled = xp.diag(noise) * xp.sum(left * gram) / (xp.diag(left) @ noise)

    def variances(covariance: Array) -> list[Array]:
        return [xp.sum(effects * (covariance @ effects)) for effects in (plain, weighted)]

    (before, promised), (was, now) = variances(modelled), variances(gram)
    return was - now > (before - promised) / 2


def _misstatement(noise: Array, basis: Array, effects: Array) -> Array:
    """The true variance Σ uᵢ²σᵢ² of each unit column u, over the one that equal weights give."""
    xp = namespace()
    pooled = xp.average(noise, weights=xp.maximum(1 - xp.square(basis).sum(axis=1), 1e-9))
    return noise @ xp.square(effects) / pooled


def _misstates_an_effect(noise: Array, basis: Array) -> Array:
    xp = namespace()
    left, lengths, _ = lapack.svd(basis - basis.mean(axis=0), full_matrices=False)
    effects = left * (lengths > 1e-3)
    effects = effects @ lapack.eigh(effects.T * noise @ effects)[1]
    # One that rests on fewer than 3 degrees of freedom (Satterthwaite's), as a pair's, needs more.
    freedom = xp.maximum(1 - xp.square(basis).sum(axis=1), 1e-9)
    bar = math.log(MISSTATED) * xp.maximum(3 * (1 / freedom) @ effects**4, 1)
    misstated = xp.abs(xp.log(_misstatement(noise, basis, effects))) > bar
    return xp.any(misstated & (xp.square(effects).sum(axis=0) > 0.5))


def weights_needed(found: SampleResiduals, noise: Array, basis: Array) -> tuple[Array, Array]:
    """Whether one sample stands out, so that each needs its own; and else whether groups differ."""
    xp = namespace()
    relative, freedom = noise / xp.median(noise), 1 - xp.square(basis).sum(axis=1)
    noise = xp.where((freedom < 0.5 - 1e-4) & (relative < FAR_NOISIER_IN_A_PAIR), 1, relative)
    no = xp.asarray(False)
    each = either(noise.max() > FAR_NOISIER, lambda: _helps(found, noise), lambda: no)
    return each, either(each, lambda: no, lambda: _misstates_an_effect(noise, basis))


def rests_on_noisy_few(weights: Array, hypothesis: Hypothesis) -> Array:
    """Whether the effect rests on samples that are noisier than the rest, by these weights (n,).

    A response's variance then comes mostly from the quiet samples, and it may not be quiet in the
    others. So none should be taken below the trend.
    """
    basis = namespace().hstack(hypothesis[:2])
    return _misstatement(1 / weights, basis, hypothesis.tested).mean() > MISSTATED
