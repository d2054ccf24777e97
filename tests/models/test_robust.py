"""``robust_test`` is the test that ``analyze`` runs, and no few samples can decide it."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from helpers import analyze, count_residuals, experiment, glm_data
from numpy.testing import assert_allclose
from scipy import stats

from jaxsig import models
from jaxsig.models.contrasts import scores
from jaxsig.models.residuals import extremes


def test_with_a_panel_of_genes_for_the_trend():
    counts, sheet = experiment(genes=1500)
    counts.iloc[0], counts.iloc[1, ::2] = 0, 0
    design = np.c_[np.ones(8), sheet.batch == "b", sheet.condition == "treated"]
    table = analyze(counts, sheet, "~ batch + condition", min_mean=0, sample_weights=False).table
    offset = np.log(models.size_factors(counts.T))
    test = models.robust_test(counts.T, design, [0, 0, 1], offset=offset)
    assert_allclose(test.log_pvalue / np.log(10), table.log10_pvalue, rtol=1e-3, atol=1e-3)
    ok = (table.status == "ok").to_numpy()
    assert_allclose(test.effect[ok] / np.log(2), table.log2FoldChange[ok], atol=1e-3)
    assert_allclose(test.se[ok] / np.log(2), table.lfcSE[ok], rtol=0.01)


@pytest.mark.parametrize("family", ["poisson", "binomial", "gaussian"])
def test_with_offsets_and_weights(family):
    y, design, cells = glm_data(family, responses=200)
    sheet = pd.DataFrame(design[:, 1:], columns=["x", "z"])
    table = analyze(y, sheet, "~ x + z", "x", family=family, normalization="none", **cells).table
    test = models.robust_test(y, design, [0, 1, 0], family, **cells)
    assert_allclose(test.log_pvalue, np.log(table.pvalue), atol=1e-3)


def test_its_derivative_is_that_of_finite_differences(rng):
    y = rng.negative_binomial(5, 0.1, (12, 150)).astype(float)
    design, step = np.c_[np.ones(12), np.arange(12) % 2], rng.normal(size=12)

    @jax.jit  # one program for the values and all three derivatives
    @jax.value_and_grad
    def summary(size, part):
        test = models.robust_test(y, design, [0, 1], "poisson", offset=size * step)
        return jnp.stack([test.log_pvalue.sum(), test.effect.sum(), test.se.sum()])[part]

    for part in range(3):
        expected = (summary(1e-6, part)[0] - summary(-1e-6, part)[0]) / 2e-6
        assert_allclose(summary(0.0, part)[1], expected, rtol=1e-3)


def test_the_limited_variance_is_that_of_a_clipped_normal():
    expected = stats.norm.expect(lambda z: min(z * z, 4))
    assert_allclose(extremes.limited_variance(2.0), expected, rtol=1e-6)


def test_taming_keeps_the_squares_and_is_blind_to_the_order_of_samples(rng):
    residuals, order = rng.lognormal(size=(60, 40)), rng.permutation(60)
    nuisance = np.linalg.qr(np.c_[np.ones(60), rng.normal(size=60)])[0]
    residuals -= nuisance @ (nuisance.T @ residuals)
    allowance, present = extremes.Allowance(2.0, 0.0), np.ones(residuals.shape, bool)
    tamed = np.asarray(extremes.tame(residuals, present, nuisance, allowance))
    assert_allclose((tamed**2).sum(axis=0), (residuals**2).sum(axis=0))
    assert_allclose(nuisance.T @ tamed, 0, atol=1e-10)
    assert np.median(stats.kurtosis(tamed)) < 0 < 3 < np.median(stats.kurtosis(residuals))
    shuffled = extremes.tame(residuals[order], present, nuisance[order], allowance)
    assert_allclose(shuffled, tamed[order], atol=1e-10)


def test_with_no_prior_it_is_students_test_and_the_draws_have_the_same_order(rng):
    values, group = rng.normal(size=(10, 50)), np.arange(10) % 2
    direction = (group - 0.5)[None, :, None] / np.sqrt(2.5)
    squares = scores.split_squares(values - values.mean(axis=0), direction, 1, None)
    prior = scores.Prior(0.0, 0.0, 0.0)
    expected = stats.ttest_ind(values[::2], values[1::2]).pvalue
    assert_allclose(scores.score_test(squares, 1, 8.0, prior).pvalue[0], expected, rtol=1e-8)
    assert_allclose(
        stats.chi2.sf(scores.as_chi2(squares, 1, 8.0, prior, scores.Draws(None))[0], 1),
        expected,
        atol=0.005,
    )


@pytest.mark.parametrize("uneven", ["weights", "gaps"])
def test_a_responses_own_weights_or_gaps_put_no_ceiling_on_its_evidence(rng, uneven):
    sheet = pd.DataFrame({"condition": ["control", "treated"] * 8, "batch": np.arange(16) < 8})
    weights = rng.lognormal(0, 1.5 * (uneven == "weights"), (16, 600))
    y = rng.normal(size=weights.shape) / np.sqrt(weights)
    y[1::2, :20] += 10
    options = {"family": "gaussian", "weights": weights}
    if uneven == "gaps":
        y[[0, 2, 4, 11, 13, 15], :300] = np.nan
        del options["weights"]
    robust, quasi = (
        analyze(y, sheet, "~ batch + condition", method=method, **options).table
        for method in ("robust", "quasi")
    )
    assert (robust.padj[:20] < 0.001).all() and 0.03 < (robust.pvalue[20:] < 0.05).mean() < 0.075
    assert np.median(robust.se[:20] / quasi.se[:20]) < 1.1


def test_proportions_that_vary_between_samples_hold_their_level_at_uneven_depths(rng):
    trials = 1 + rng.poisson(rng.lognormal(3.7, 1, (16, 4000)))
    y = rng.binomial(trials, rng.beta(20, 30, trials.shape))
    sheet = pd.DataFrame({"condition": ["control", "treated"] * 8})
    pvalues = analyze(y, sheet, family="binomial", trials=trials).table.pvalue
    assert 0.035 < (pvalues < 0.05).mean() < 0.065 and (pvalues < 0.001).mean() < 0.003


@pytest.mark.parametrize("precision", ["float64", "float32"])
def test_a_sample_whose_partner_is_missing_adds_no_degrees_of_freedom(rng, precision):
    sheet = pd.DataFrame({"condition": ["control", "treated"] * 6, "pair": list("aabbccddeeff")})
    y = rng.normal(size=(12, 2000)) * rng.lognormal(0, 0.4, 2000)
    y[1::2, :100] += 5
    y[rng.uniform(size=y.shape) < 0.3] = np.nan
    options = {"family": "gaussian", "precision": precision}
    robust, quasi = (
        analyze(y, sheet, "~ pair + condition", method=method, **options).table.pvalue[:100]
        for method in ("robust", "quasi")
    )
    assert_allclose(np.nanmedian(np.log(robust) / np.log(quasi)), 1, atol=0.025)


def test_a_gap_in_one_response_leaves_the_others_alone_beside_batches_of_one_sample(rng):
    sheet = pd.DataFrame({"condition": ["control", "treated"] * 8, "batch": [*"aaaaaaaaaabcdefg"]})
    y = rng.normal(size=(16, 600))
    complete = analyze(y, sheet, "~ batch + condition", family="gaussian").table
    y[5, -1] = np.nan
    found = analyze(y, sheet, "~ batch + condition", family="gaussian").table
    assert_allclose(found.stat[:-1], complete.stat[:-1], atol=0.005)


def test_resampled_scores_keep_their_formula_for_skewed_residuals(rng):
    residuals, direction = rng.lognormal(size=(60, 200)), (np.arange(60) < 5) - 5 / 60
    residuals, direction = residuals - residuals.mean(axis=0), direction / np.linalg.norm(direction)
    share = (direction @ residuals) ** 2 / ((residuals**2).sum(axis=0) + 3)
    found = models.resampled_scores(residuals, direction[None, :, None], 3.0, 60)
    assert_allclose(found[0], -59.5 * np.log1p(-share), atol=1e-10)


def test_a_response_with_no_residuals_of_its_own_is_tested_by_the_prior(rng):
    y = rng.normal(size=(20, 400))
    y[2:, 0], y[:2, 0] = np.nan, [0, 10]
    sheet = pd.DataFrame({"condition": ["control", "treated"] * 10})
    row = analyze(y, sheet, family="gaussian").table.iloc[0]
    assert_allclose(row.stat, 10 / np.sqrt(2), rtol=0.15)


def test_huge_counts_have_the_same_residuals_in_single_precision():
    y, mean = np.array([[2, 2.1, 1.9, 4, 4.1, 0.1]]).T * 1e8, np.full((6, 1), 3e8)
    single, double = (
        count_residuals(*(jnp.asarray(each, dtype) for each in (y, mean, 0.1, np.ones((6, 1)))))
        for dtype in (jnp.float32, jnp.float64)
    )
    assert_allclose(single, double, atol=1e-3)
