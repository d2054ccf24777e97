"""Degenerate genes leave the values and the derivatives of the others finite and right."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import glm_data
from numpy.testing import assert_allclose

from jaxsig import inference, models

NB, CONTRAST, ODD = "negative_binomial", np.array([0.0, 1, 0]), 5


def nested(y, design, family=NB, **cells):
    hypothesis = models.split_design(design, CONTRAST)
    return hypothesis, models.fit_nested(y, hypothesis, family, dispersion=0.25, **cells)


def resampled(y, design, **cells):
    hypothesis, fit = nested(y, design, **cells)
    residuals = models.null_residuals(y, hypothesis, NB, fit.null_coef, dispersion=0.25, **cells)
    return models.resampled_scores(residuals, hypothesis.tested[None], 2.0, 20)[0]


def wald(y, design, **cells):
    return models.wald(models.fit_glm(y, design, NB, **cells), CONTRAST).log_pvalue


def moderated_t(y, design, **cells):
    fit = models.fit_glm(y / 40, design, "gaussian", **cells)
    return models.moderated_t(fit, CONTRAST, fit.coef[:, 0]).statistic


def mixed(y, design, **cells):
    fit = models.fit_glmm(y[:, :8], design, np.arange(24) // 4, "poisson", nodes=1)
    return jnp.pad(fit.coef[:, 1], (0, y.shape[1] - 8))


def levels(y, design, **cells):
    codes = np.arange(24) // 6
    return models.fit_levels(y, codes, design[:, 1:], NB, levels=4, dispersion=0.25, **cells).coef


OF_COUNTS = {
    "fit_glm, wald": wald,
    "fit_glm, moderated_t": moderated_t,
    "fit_glmm": mixed,
    "fit_levels": levels,
    "fit_nested, quasi_f": lambda **data: models.quasi_f(nested(**data)[1]).log_pvalue,
    "null_residuals, resampled_scores": resampled,
    "likelihood_ratio": lambda **data: (
        models.likelihood_ratio(family="poisson", contrast=CONTRAST, **data).log_pvalue
    ),
    "robust_test": lambda **data: models.robust_test(contrast=CONTRAST, **data).log_pvalue,
    "quasi_test": lambda **data: models.quasi_test(contrast=CONTRAST, **data).log_pvalue,
    "moderate_dispersion": lambda **data: jnp.stack(models.moderate_dispersion(**data), axis=1),
    "size_factors": lambda y, **_: sum(
        models.size_factors(y, method)[0] for method in ("median_ratio", "positive_ratio", "tmm")
    ),
    "t statistics": lambda y, **_: jnp.stack(
        [f(y[:12], y[12:]).t for f in (models.paired_t, models.pooled_t, models.welch_t)], axis=1
    ),
}


def with_tau2(estimate):
    return lambda effect, variance: estimate(effect, variance, 8).pvalue


def of_pvalues(function):
    return lambda effect, variance: function(inference.strong_pvalue(effect, variance, 8, 0.0))


OF_STATISTICS = {
    "moderate": lambda effect, variance: models.moderate(variance, 8 + 0 * effect, effect).variance,
    "iteb": with_tau2(inference.iteb),
    "truncated_mle": with_tau2(inference.truncated_mle),
    "shrink_effects": inference.shrink_effects,
    "threshold_pvalue": lambda effect, variance: inference.threshold_pvalue(effect, variance, 8, 1),
    "smooth_threshold_statistic": lambda _, s2: inference.smooth_threshold_statistic(20 * s2, 1),
    "fit_tail": of_pvalues(lambda p: inference.fit_tail(p, 0.3).gamma),
    "fit_tail_mixture": of_pvalues(lambda p: inference.fit_tail_mixture(p, 1.0, gamma0=1).gamma1),
}


def check(function, inputs, rng, size=1e-4, rtol=2e-4):
    """Each input moves in one random direction; the odd genes stay as they are."""
    directions = [rng.normal(size=each.shape) * (each != 0) for each in inputs]

    @jax.jit
    @jax.value_and_grad
    def total(inputs):
        values = function(*inputs)
        return jnp.sum(values[ODD:] if values.ndim else values)

    value, gradients = total(inputs)
    assert np.isfinite(value) and all(np.isfinite(each).all() for each in gradients)
    for moved, (gradient, direction) in enumerate(zip(gradients, directions, strict=True)):
        direction[..., : min(ODD, direction.shape[-1] - 1)] = 0  # of a design, the groups' columns
        high, low = (
            total(
                [each + step * direction if at == moved else each for at, each in enumerate(inputs)]
            )[0]
            for step in (size, -size)
        )
        assert_allclose(
            np.sum(gradient * direction), (high - low) / (2 * size), rtol=rtol, atol=1e-5
        )
    assert any(each.any() for each in gradients)


@pytest.mark.parametrize("name", OF_COUNTS)
def test_functions_of_counts(rng, name):
    y, design, cells = glm_data(NB, responses=30)
    y[:, 0], y[::2, 1], y[3, 2], y[:, 3], cells["weights"][1:, 4] = 0, 0, np.nan, 7, 0
    if name == "size_factors":
        y[3, 2] = 0

    def function(y, design, offset, weights):
        return OF_COUNTS[name](y=y, design=design, offset=offset, weights=weights)

    # A longer step crosses some residual's limit, and this one has more rounding.
    precision = (1e-6, 1e-3) if name == "robust_test" else ()
    check(function, [y, design, cells["offset"], cells["weights"]], rng, *precision)


def test_cells_of_no_trial_or_one_in_single_precision(rng):
    trials = rng.choice([0, 1, 1, 20], (12, 40)).astype(np.float32)
    y, design = rng.binomial(trials.astype(int), 0.4), np.c_[np.ones(12), np.arange(12) % 2]

    def total(offset):
        test = models.robust_test(y, design, [0, 1], "binomial", offset=offset, trials=trials)
        return jnp.nansum(test.log_pvalue + test.se)

    with jax.enable_x64(False):
        gradient = jax.grad(total)(np.zeros_like(trials))
    assert np.isfinite(gradient).all() and gradient.any()


@pytest.mark.parametrize("name", OF_STATISTICS)
def test_functions_of_statistics(rng, name):
    effect, variance = rng.standard_t(3, 400), rng.uniform(0.2, 0.5, 400)
    effect[:ODD], variance[:ODD] = [np.nan, 0, 1, 0, 1], [np.nan, 0, 0, 1, np.nan]
    check(OF_STATISTICS[name], [effect, variance], rng, 1e-6)  # too short to cross the median
