"""The arrow solver, against the dense one."""

import jax
import numpy as np
import pandas as pd
import pytest
from helpers import analyze, experiment, glm_data
from numpy.testing import assert_allclose
from scipy import stats

import jaxsig
from jaxsig import models
from jaxsig.workflow.design import formula

CODES = np.arange(24) % 5


@pytest.mark.parametrize("family", ["negative_binomial", "gaussian"])
def test_estimates_and_gradients_equal_the_dense_fit(family):
    y, design, keywords = glm_data(family, responses=3)

    def arrow(y, nuisance):
        fit = models.fit_levels(y, CODES, nuisance, family, levels=5, dispersion=0.25, **keywords)
        return jax.numpy.hstack([fit.intercepts, fit.coef])

    def dense(y, nuisance):
        design = jax.numpy.hstack([np.eye(5)[CODES], nuisance])
        return models.fit_glm(y, design, family, dispersion=0.25, **keywords).coef

    def with_gradients(function):
        value, pull = jax.vjp(function, y, design[:, 1:])
        return value, *pull(np.sin(np.arange(value.size)).reshape(value.shape))

    found, expected = jax.jit(lambda: (with_gradients(arrow), with_gradients(dense)))()
    for each, other in zip(found, expected, strict=True):
        assert_allclose(each, other, atol=1e-6)


def test_analyze_gives_the_same_with_blocks_as_without(monkeypatch):
    counts, samples = experiment(samples=28, genes=300)
    samples["donor"] = [f"d{number // 2}" for number in range(28)]
    counts.iloc[0, :6] = counts.iloc[1, ::2] = 0
    found = analyze(counts, samples, "~ donor + condition", resamples=99)
    between = analyze(counts, samples, "~ donor + condition", ("donor", "d1", "d0"))
    monkeypatch.setattr(formula, "_FEWEST_TO_BLOCK", 99)
    expected = analyze(counts, samples, "~ donor + condition", resamples=99)
    pd.testing.assert_frame_equal(found.table, expected.table, rtol=2e-3, atol=2e-3)
    expected = analyze(counts, samples, "~ donor + condition", ("donor", "d1", "d0"))
    assert_allclose(between.table.pvalue, expected.table.pvalue, atol=2e-3)


def test_more_than_five_hundred_donors(rng):
    samples = pd.DataFrame(
        {"donor": np.arange(1020) // 2, "condition": ["control", "treated"] * 510}
    )
    values = rng.normal(size=(1020, 30)) + rng.normal(size=(510, 30))[samples.donor]
    fit = jaxsig.fit(values, samples, "~ C(donor) + condition", family="gaussian", method="lr")
    paired = stats.ttest_rel(values[1::2], values[::2])
    assert_allclose(fit.test("condition", resamples=0).table.pvalue, paired.pvalue, rtol=1e-6)
    with pytest.raises(jaxsig.InputError, match="analyze_screen"):
        fit.test(("donor", 1, 0))
