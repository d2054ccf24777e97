import jax
import numpy as np
import plain
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from jaxsig import inference, simulate


@pytest.fixture
def screen(data):
    return lambda name: np.loadtxt(data / "screens" / f"{name}.txt")


@pytest.mark.parametrize(
    ("name", "u", "count", "gamma", "pfdr"),
    [("arabidopsis_kw", 0.001, 99, 2.596, 0.0133), ("arabidopsis_qk", 0.01, 76, 1.470, 0.164)],
)
def test_arabidopsis(screen, name, u, count, gamma, pfdr):
    fit = inference.fit_tail(screen(name), u)
    assert fit.count == count
    assert_allclose(fit.gamma, gamma, atol=5e-4)
    # The reference counts every line of the file as a test, even those that are NaN.
    counted = inference.false_positives(fit._replace(total=len(screen(name))), 1e-4)
    assert_allclose(counted.pfdr, pfdr, rtol=4e-3)
    assert fit.total == np.isfinite(screen(name)).sum()


def test_arabidopsis_mixtures(screen):
    fixed = inference.fit_tail_mixture(screen("arabidopsis_kw"), 0.01, gamma0=1)
    assert_allclose(fixed[:3], [0.268, 1, 2.401], atol=1e-3)
    interval = inference.mixture_intervals(fixed)
    assert_allclose([interval.low[::2], interval.high[::2]], [[0, 1.85], [0.54, 2.96]], atol=0.03)
    free = inference.fit_tail_mixture(screen("arabidopsis_kw"), 0.01)
    assert_allclose(free[:3], [0.406, 1.224, 2.582], atol=1e-3)


def test_yeast(screen):
    fit = inference.fit_tail(screen("yeast_genome_wide"), 0.01)
    null = inference.fit_tail(screen("yeast_wild_type"), 0.05)
    rates = inference.false_positives(fit, 0.001, null=null)
    assert (fit.count, null.count) == (441, 226)
    assert_allclose([fit.gamma, null.gamma, rates.pfdr], [1.049, 0.983, 0.244], atol=5e-4)
    assert inference.false_count_bound(rates, 44) == 16


def test_rates_follow_their_formulas(rng):
    p, p0, u, x = rng.uniform(size=4000) ** 1.8, rng.uniform(size=3000) ** 1.1, 0.02, 0.001
    (gamma, count), (gamma0, count0) = plain.fit_tail(p, u), plain.fit_tail(p0, u)
    cdf, cdf0 = count / 4000 * (x / u) ** (1 / gamma), count0 / 3000 * (x / u) ** (1 / gamma0)
    fit = inference.fit_tail(p, u)
    rates = inference.false_positives(fit, x, null=inference.fit_tail(p0, u), pi0=0.8, k=5)
    pfdr, mean = 0.8 * cdf0 / cdf, 4000 * 0.8 * cdf0
    assert_allclose(
        [rates.pfdr, rates.fdr, rates.local_fdr, rates.fwer, rates.kfwer],
        [
            pfdr,
            pfdr * (1 - np.exp(-4000 * cdf)),
            pfdr * gamma / gamma0,
            *stats.poisson.sf([0, 4], mean),
        ],
    )
    v = np.arange(32)
    assert_allclose(inference.false_count_cdf(rates, v), stats.poisson.cdf(v, mean))
    assert_allclose(inference.false_count_cdf(rates, v, positives=30), stats.binom.cdf(v, 30, pfdr))
    variance = cdf**2 / count * (1 - count / 4000 + (np.log(x / u) / gamma) ** 2)
    assert_allclose(inference.tail_cdf(fit, x).se ** 2, variance)
    assert_allclose(inference.tail_efficiency(fit, x), cdf * (1 - cdf) / 4000 / variance)
    assert np.isnan(inference.tail_cdf(fit, 0.5).estimate)
    assert_allclose(inference.null_share(p, null=p0), np.mean(p > 0.5) / np.mean(p0 > 0.5))


def test_sandwich_sees_dependence(rng):
    p = np.repeat(rng.uniform(size=1000) ** 1.5, 4)
    blocked = inference.tail_cdf(
        inference.fit_tail(p, 0.05, blocks=10**6 + np.arange(4000) // 8), 1e-3
    ).se
    assert_allclose(blocked, plain.sandwich_se(p, 0.05, 1e-3, 8))
    assert_allclose(blocked / inference.tail_cdf(inference.fit_tail(p, 0.05), 1e-3).se, 2, rtol=0.2)


@pytest.mark.parametrize("case", ["sampled", "uniform", "free"])
def test_mixture_matches_a_plain_search(rng, case):
    p = np.asarray(
        simulate.tail_mixture(jax.random.key(1), 3000, q=0.6, gamma1=4, threshold=0.01)[0]
    )
    options = {"sampled": {"null": rng.uniform(size=20000)}, "uniform": {"gamma0": 1}, "free": {}}
    fit = inference.fit_tail_mixture(p, 0.01, **options[case])
    assert fit.converged and fit.identified
    assert_allclose(fit[:3], plain.tail_mixture(p, 0.01, **options[case]), rtol=1e-4)
    rates, truth = inference.false_positives(fit, 1e-4), 0.006 / (0.006 + 0.4 * 0.01**0.25)
    assert rates.pfdr_low < truth < rates.pfdr_high


def test_a_mixture_of_one_tail_says_so():
    fit = inference.fit_tail_mixture(np.linspace(0.05, 1, 500), 1.0)
    assert not fit.identified and inference.mixture_intervals(fit).high[0] == 1


def test_checks_and_intervals_hold_their_level(rng):
    def checks(p, other):
        fit = inference.fit_tail(p, 0.1)
        gamma, cdf = inference.gamma_interval(fit), inference.tail_cdf(fit, 1e-3)
        return [
            inference.tail_goodness_of_fit(p, 0.1).pvalue < 0.05,
            inference.gamma_test(fit, 2).pvalue < 0.05,
            inference.equal_gamma_test(fit, inference.fit_tail(other, 0.3)).pvalue < 0.05,
            (gamma.low > 2) | (gamma.high < 2),
            (cdf.low > 1e-3**0.5) | (cdf.high < 1e-3**0.5),
        ]

    assert_allclose(
        np.mean(jax.vmap(checks)(*rng.uniform(size=(2, 3000, 400)) ** 2), 1), 0.05, atol=0.015
    )
    for size in (10, 50, 1000):
        found = jax.vmap(lambda p: inference.tail_goodness_of_fit(p, 1.0))(
            rng.uniform(size=(4000, size))
        )
        assert_allclose(np.quantile(found.pvalue, [0.01, 0.05, 0.1]), [0.01, 0.05, 0.1], atol=0.015)
        assert stats.kstest(found.pvalue, "uniform").statistic < 0.05


def test_scan_stops_below_a_bend(rng):
    p = np.r_[0.003 * rng.uniform(size=400) ** 2, rng.uniform(0.003, 1, 20000)]
    scan = inference.tail_scan(p)
    assert 5e-4 < scan.chosen.threshold < 0.006 and scan.goodness.pvalue[-1] < 0.001
    u = float(scan.fits.threshold[5])
    assert_allclose(scan.fits.gamma[5], plain.fit_tail(p, u)[0])
    distance = stats.kstest(-np.log(p[p <= u] / u), "expon", (0, scan.fits.gamma[5])).statistic
    assert_allclose(scan.goodness.statistic[5], distance)


def test_a_mixture_that_is_not_identified_does_not_clear_noise(rng):
    def rates(p):
        fit = inference.fit_tail_mixture(p, 0.05, gamma0=1.0)
        return fit.identified, inference.false_positives(fit, 1e-3).pfdr

    identified, pfdr = jax.vmap(rates)(rng.uniform(size=(60, 5000)))
    assert identified.mean() < 0.5 and pfdr[~identified].min() > 0.4


def test_a_tail_with_gamma_one_is_a_binomial_share_scaled_down(rng):
    pvalues = rng.uniform(size=4000) / 2
    share = np.mean(pvalues <= 0.05)
    found = inference.tail_cdf(inference.fit_tail(pvalues, 0.05, gamma=1.0), 0.005)
    assert_allclose(found[:2], np.array([share, np.sqrt(share * (1 - share) / 4000)]) / 10)


@pytest.mark.parametrize(
    ("name", "u", "expected"),
    [("wild_type", 0.05, 2.27), ("genome_wide", 0.01, 1.39), ("salt_stress", 0.01, 1.52)],
)
def test_the_papers_efficiencies(data, name, u, expected):
    pvalues = np.loadtxt(data / f"screens/yeast_{name}.txt")
    observed = np.mean(pvalues <= 0.001)
    found = inference.tail_efficiency(inference.fit_tail(pvalues, u), 0.001, observed=observed)
    assert_allclose(found, expected, atol=0.005)
