import jax
import numpy as np
import plain
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from jaxsig import inference, models, simulate

ESTIMATORS = [inference.iteb, inference.truncated_mle, inference.central_matching]


def statistics(tau, responses=1500, share=0.02):
    data = simulate.strong_signals(jax.random.key(3), tau=tau, share=share, responses=responses)
    effect, variance, *_ = models.one_sample_t(data.x)
    return np.asarray(effect), np.asarray(variance)


@pytest.mark.parametrize("tau", [0.0, 0.3, 2.0])
def test_estimators_match_the_paper(tau):
    x, s2 = statistics(tau)
    found = inference.iteb(x, s2, 9)
    assert_allclose(found.tau2, plain.iteb(x, s2, 9))
    assert_allclose(found.pvalue, plain.strong_pvalue(x, s2, 9, found.tau2), rtol=1e-4, atol=1e-100)
    assert_allclose(inference.central_matching(x, s2, 9).tau2, plain.central_matching(x, s2), 1e-5)
    found = inference.truncated_mle(x, s2, 9)
    assert found.converged
    assert_allclose(found.tau2, plain.truncated_mle(x, s2, 9), rtol=1e-3, atol=1e-6)


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_recovers_tau2_in_any_units(estimator):
    x, s2 = statistics(1.0, 15000, 0.01)
    tau2 = estimator(x, s2, 9).tau2
    assert abs(tau2 - 1) < 0.15
    for unit in (1e-8, 1e8):
        assert_allclose(estimator(x * unit, s2 * unit**2, 9).tau2, tau2 * unit**2, rtol=1e-6)
    single = estimator(x.astype(np.float32), s2.astype(np.float32), 9)
    assert single.converged
    assert_allclose(single.tau2, tau2, rtol=5e-3)


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_zero_is_an_answer(rng, estimator):
    found = estimator(rng.normal(0, 0.7, 1500), np.ones(1500), 9)
    assert found.tau2 == 0 and found.converged


@pytest.mark.parametrize("estimator", ESTIMATORS[1:])
def test_effects_with_a_hole_in_the_middle_have_no_estimate(rng, estimator):
    x = rng.choice([-1, 1], 1500) * rng.normal(3, 0.5, 1500)
    assert not estimator(x, np.full(1500, 0.01), 9).converged


def test_one_huge_variance_zeroes_iteb_unless_masked():
    x, s2 = statistics(1.0)
    s2 = np.r_[s2[:-1], 7e7]
    assert inference.iteb(x, s2, 9).tau2 == 0
    assert inference.iteb(x, s2, 9, mask=s2 < 100).tau2 > 0.8


def test_a_tiny_variance_does_not_slow_the_truncated_mle():
    x, s2 = statistics(0.3)
    x, s2 = np.r_[x, 0.2], np.r_[s2, 1e-9]
    found = inference.truncated_mle(x, s2, 9, max_iter=12)
    assert found.converged
    assert_allclose(found.tau2, plain.truncated_mle(x, s2, 9), rtol=1e-3)


def test_the_list_of_theorem_3_8(rng):
    pvalues = rng.uniform(size=500) ** 4
    adjusted = stats.false_discovery_control(pvalues)
    assert np.any((adjusted <= 0.1) & (pvalues > 0.01))
    assert_allclose(inference.strong_list(pvalues), (adjusted <= 0.1) & (pvalues <= 0.01))
