"""A small calibration study, with the check that it notices draws that lose the correlation."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from jaxsig import inference, models
from jaxsig.numerics.backend import on_host

SAMPLES, GENES, DRAWS = 8, 1000, 199
HYPOTHESIS = on_host(models.split_design)(np.c_[np.ones(SAMPLES), np.arange(SAMPLES) % 2], [0, 1])


def experiment(rng, signals, independent):
    y = rng.normal(size=(SAMPLES, GENES)) + rng.normal(size=(SAMPLES, 2)) @ rng.normal(
        0, 0.8, (2, GENES)
    )
    y[:, :signals] += 8 * HYPOTHESIS.tested
    y -= y.mean(axis=0)
    drawn = models.draw_directions(rng.normal(size=(DRAWS, SAMPLES, 1)), HYPOTHESIS, "rotation")
    scores = np.array(
        models.resampled_scores(y, np.vstack([HYPOTHESIS.tested[None], drawn]), 8.0, 10.0)
    )
    if independent:
        scores[1:] = rng.permuted(scores[1:], axis=0)
    return scores[0], inference.tally(scores, 1)


def error_rates(independent):
    """The global test's size, P(FDP > 0.1) at its worst over 0 and 100 signals, and the power."""
    rng, found = np.random.default_rng(1), {0: [], 100: []}
    for signals in [0, 100] * 200:
        scores, tally = experiment(rng, signals, independent)
        order = np.argsort(-scores)
        tally = tally._make(map(np.asarray, tally))
        chosen = order[: int(on_host(inference.calibrated_list_size)(scores[order], tally, 1))]
        rejected = on_host(inference.calibrated_threshold_test)(tally, 1).pvalue <= 0.05
        false = np.sum(chosen >= signals)
        found[signals].append([rejected, false > 0.1 * len(chosen), (len(chosen) - false) / 100])
    null, spiked = (np.mean(each, axis=0) for each in found.values())
    return null[0], max(null[1], spiked[1]), spiked[2]


def test_error_rates_hold_for_correlated_genes():
    size, exceedance, power = error_rates(independent=False)
    assert 0.01 <= size <= 0.08 and exceedance <= 0.08 and power > 0.3


def test_the_same_study_fails_if_the_draws_are_independent_across_genes():
    assert error_rates(independent=True)[0] > 0.15


def test_numpy_and_jax_agree_and_the_pvalue_is_never_zero(rng):
    scores, tally = experiment(rng, 100, False)
    tally, ranked = tally._make(map(np.asarray, tally)), np.sort(scores)[::-1]
    size, test = inference.calibrated_list_size, inference.calibrated_threshold_test
    assert size(ranked, tally, 1) == on_host(size)(ranked, tally, 1) > 0
    assert size(np.r_[np.full(50, np.nan), ranked], tally, 1) == size(ranked, tally, 1)
    assert 1 / 200 <= test(tally, 1).pvalue == on_host(test)(tally, 1).pvalue <= 0.02


def test_shrinkage_is_close_to_the_oracle(rng):
    truth = rng.normal(size=20000) * 2 * (rng.uniform(size=20000) < 0.1)
    variance = rng.uniform(0.1, 1, 20000)
    effect = truth + rng.normal(size=20000) * np.sqrt(variance)
    slab, spike = (stats.norm.pdf(effect, 0, np.sqrt(variance + each)) for each in (4, 0))
    oracle = slab / (slab + 9 * spike) * effect * 4 / (4 + variance)
    shrunken = inference.shrink_effects(effect, variance)
    assert np.mean((shrunken - truth) ** 2) < 1.05 * np.mean((oracle - truth) ** 2)
    assert_allclose(inference.shrink_effects(-1e4 * effect, 1e8 * variance), -1e4 * shrunken)


@pytest.mark.parametrize("true_effect", [0.5, -0.5])
def test_threshold_pvalues_are_uniform_at_the_threshold(rng, true_effect):
    test = models.one_sample_t(rng.normal(true_effect, 0.3, (10, 4000)))
    assert abs(np.mean(inference.threshold_pvalue(*test[:3], 0.5) <= 0.05) - 0.05) < 0.012


def test_masked_effects_are_left_out(rng):
    effect, variance, mask = rng.normal(size=300), np.full(300, 0.3), np.arange(300) > 49
    effect[~mask] = 1e3
    for function, rest in ((inference.shrink_effects, ()), (inference.threshold_pvalue, (9, 0.5))):
        found = function(effect, variance, *rest, mask=mask)
        assert np.isnan(found[~mask]).all()
        assert_allclose(found[mask], function(effect[mask], variance[mask], *rest))
