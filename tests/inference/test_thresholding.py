import jax
import numpy as np
import plain
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from jaxsig import inference


def scores(rng, size=600, signals=40, df=1, shift=14):
    return stats.ncx2.rvs(df, 1e-9 + shift * (rng.permutation(size) < signals), random_state=rng)


@pytest.mark.parametrize(("size", "expected"), [(100, 2.784), (1000, 2.947), (20000, 3.082)])
def test_reference_critical_values(size, expected):
    assert_allclose(inference.threshold_test(np.ones(size), 1).critical_value, expected, atol=5e-4)


@pytest.mark.parametrize("df", [1, 3, 2.5])
@pytest.mark.parametrize("lowest", [0.0, 0.6])
@pytest.mark.parametrize("digits", [12, 0], ids=["distinct", "tied"])
def test_scan_and_step_down_match_the_paper(rng, df, lowest, digits):
    wald = scores(rng, df=df).round(digits)
    test = inference.threshold_test(wald, df, lowest=lowest)
    assert_allclose(test, plain.threshold_test(wald, df, lowest=lowest), rtol=1e-8)
    scan = inference.threshold_scan(wald, df, lowest=lowest)
    shown = ~np.isnan(scan.standardized)
    expected = plain.standardized_sum(wald, df, scan.level[shown])
    assert_allclose(scan.standardized[shown], expected, atol=1e-9)
    selected = inference.step_down(wald, df, lowest=lowest).selected
    assert selected.any()
    assert_array_equal(selected, plain.step_down(wald, df, lowest=lowest))


def test_step_down_over_many_experiments_in_one_call(rng):
    wald = np.stack([scores(rng, 200, rng.integers(60), 1, rng.uniform(4, 60)) for _ in range(25)])
    selected = jax.vmap(lambda w: inference.step_down(w, 1).selected)(wald)
    assert_array_equal(selected, [plain.step_down(w, 1) for w in wald])


def test_single_level(rng):
    wald = scores(rng)
    expected = plain.standardized_sum(wald, 1, 2 * 0.7 * np.log(600))
    test = inference.single_threshold_test(wald, 1, 0.7)
    assert_allclose(test, [expected, stats.norm.isf(0.05), stats.norm.sf(expected)], rtol=1e-8)


@pytest.mark.parametrize(("df", "size"), [(1, 0.05), (3, 0.03)])
def test_size_on_independent_scores(rng, df, size):
    pvalue = jax.vmap(lambda w: inference.threshold_test(w, df).pvalue)(
        rng.chisquare(df, (2000, 1000))
    )
    assert abs(np.mean(pvalue <= 0.05) - size) < 0.02


@pytest.mark.parametrize(("strength", "measured"), [(0.4, 0.76), (0.8, 0.45), (1.2, 0.12)])
def test_the_published_list_breaks_its_promise_at_finite_p(rng, strength, measured):
    signal = np.arange(10000) < 50
    z = rng.normal(size=(200, 10000)) + signal * np.sqrt(2 * strength * np.log(10000))
    selected = jax.lax.map(lambda w: inference.step_down(w, 1).selected, z**2)
    exceeded = selected[:, 50:].sum(axis=1) > 0.1 * selected.sum(axis=1)
    assert abs(exceeded.mean() - measured) < 0.13


def test_edges(rng):
    with pytest.raises(ValueError, match="Square z"):
        inference.threshold_test(rng.normal(size=100), 1)
    huge = np.r_[np.inf, np.full(99, 500.0)]
    assert inference.threshold_test(huge, 1).pvalue == 0
    assert inference.step_down(huge, 1).selected.all()
    assert np.isnan(inference.threshold_test(huge[:15], 1).pvalue)
    assert not inference.step_down(huge[:15], 1).selected.any()
    assert inference.step_down(np.r_[np.inf, 1e300, rng.chisquare(1, 98) / 2], 1).steps == 2


def test_planning_matches_table_1():
    assert_allclose(inference.detection_boundary(np.array([0.4, 0.6, 0.84])), [0, 0.1, 0.36])
    information = {0.15: np.e**2, 0.4: 1 / (np.exp(-2.5) + 1 / 13)}  # Poisson, negative binomial
    for (r, each), expected in zip(information.items(), (0.28, 0.63), strict=True):
        effect = np.sqrt(2 * r * np.log(1000) / 20)
        assert_allclose(
            inference.signal_strength(effect, 4 / 20 / each, 1000), expected, atol=0.005
        )


def test_comparators(rng):
    p = stats.chi2.sf(scores(rng), 1)
    assert_allclose(inference.higher_criticism(p).statistic, plain.higher_criticism(p))
    least = inference.min_pvalue_test(p)
    assert_allclose(least.pvalue, stats.beta.cdf(p.min(), 1, 600))
    assert_allclose(np.exp(-least.critical_value), stats.beta.ppf(0.05, 1, 600))


@pytest.mark.parametrize("orders", [(1,), (3,), (1, 2, 3)])
def test_genovese_wasserman_equals_testing_every_subset(rng, orders):
    for p in rng.uniform(size=(8, 9)) ** rng.uniform(2, 9, (8, 1)):
        size = inference.genovese_wasserman(p, k=list(orders), alpha=0.1, fdp=0.35).selected.sum()
        assert size == plain.genovese_wasserman(p, orders, 0.1, 0.35)


def test_a_null_sample_restores_the_size_of_heavy_tailed_statistics(rng):
    wald, null = rng.f(1, 10, (300, 1000)), rng.f(1, 10, (50, 1000))
    plain_rate, rate = (
        jax.vmap(lambda w, null=each: inference.threshold_test(w, 1, null=null).pvalue < 0.05)(wald)
        for each in (None, null)
    )
    assert plain_rate.mean() > 0.9 and 0.01 < rate.mean() < 0.09
    kept = null * (null >= np.log(1000))
    expected = (wald[0] @ (wald[0] >= np.log(1000)) - 1000 * kept.mean()) / kept.std() / 1000**0.5
    assert_allclose(inference.single_threshold_test(wald[0], 1, 0.5, null=null).statistic, expected)


def test_higher_criticism_has_the_limit_of_half_the_range(rng):
    """Jaeschke's b = 2 log log p + ½ log log log p − ½ log π, less log 2 for half the range."""
    test = inference.higher_criticism(rng.uniform(size=600))
    twice = np.log(np.log(600))
    b = 2 * twice + np.log(twice / np.pi) / 2 - np.log(2)
    assert_allclose(test.pvalue, stats.gumbel_r.sf(np.sqrt(2 * twice) * test.statistic - b))
