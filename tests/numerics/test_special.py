import jax
import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats

from jaxsig.numerics import elementary, ranks, tails
from jaxsig.numerics.backend import on_host
from jaxsig.numerics.gamma import log_rising

both_libraries = pytest.mark.parametrize("run", [lambda f: f, on_host], ids=["jax", "numpy"])


def test_logarithms_match_numpy_to_rounding(rng):
    x = np.concatenate([np.geomspace(1e-300, 1e300, 999), rng.uniform(0.5, 2, 999)])
    assert_allclose(elementary.log(x), np.log(x), rtol=1e-15)
    x = np.concatenate([x, -np.geomspace(1e-20, 0.5, 99)])
    assert_allclose(elementary.log1p(x), np.log1p(x), rtol=2e-15)
    edges = np.array([0, np.inf, -1, np.nan, 1])
    assert_array_equal(elementary.log(edges), [-np.inf, np.inf, np.nan, np.nan, 0])


def test_log_sigmoids_and_their_slopes():
    x = np.linspace(-700, 700, 141)
    values, slopes = jax.jvp(elementary.log_sigmoids, (x,), (np.ones_like(x),))
    assert_allclose(values, [special.log_expit(x), special.log_expit(-x)], rtol=1e-14)
    assert_allclose(slopes, [special.expit(-x), -special.expit(x)], rtol=1e-14)


@pytest.mark.parametrize("x", [1e-4, 0.7, 9.0, 1e4, 1e12])
@pytest.mark.parametrize("n", [1e-2, 0.3, 5.0, 3e9])
def test_log_rising_does_not_cancel(x, n):
    with mpmath.workdps(50):
        total = mpmath.mpf(x) + n
        value = mpmath.loggamma(total) - mpmath.loggamma(x)
        first, second, third = (mpmath.psi(k, total) - mpmath.psi(k, x) for k in (0, 1, 2))
    assert_allclose(log_rising(x, n), float(value), rtol=1e-11)
    assert_allclose(jax.grad(log_rising)(x, n), float(first), rtol=1e-11)
    assert_allclose(jax.grad(jax.grad(log_rising))(x, n), float(second), rtol=1e-9)
    assert_allclose(jax.grad(jax.grad(jax.grad(log_rising)))(x, n), float(third), rtol=1e-8)
    assert_allclose(jax.grad(jax.grad(log_rising), 1)(x, n), special.polygamma(1, x + n), 1e-10)
    assert_allclose(jax.grad(log_rising, 1)(x, n), special.digamma(x + n), rtol=1e-11)


@both_libraries
@pytest.mark.parametrize("df1", [1, 2, 3, 29, 300])
def test_f_and_chi2_tails_match_scipy(run, df1):
    f = np.geomspace(1e-6, 4, 200)
    for df2 in (0.5, 1, 4.3, 50, 5000):
        assert_allclose(run(tails.f_logsf)(f, df1, df2), stats.f.logsf(f, df1, df2), atol=1e-10)
    expected = stats.chi2.logsf(f * df1, df1)
    assert_allclose(run(tails.chi2_logsf)(f * df1, df1), expected, atol=1e-10)
    assert_allclose(run(tails.f_logsf)(f, df1, 1e13), expected, atol=1e-7)


def test_tails_below_the_smallest_float():
    with mpmath.workdps(50):
        chi2 = mpmath.log(mpmath.gammainc(1.5, 5000, regularized=True))
        f = mpmath.log(mpmath.betainc(250, 0.5, 0, mpmath.mpf(500) / 1000500, regularized=True))
    assert_allclose(tails.chi2_logsf(np.array(1e4), 3), float(chi2), rtol=1e-12)
    assert_allclose(tails.chi2_logsf(np.array(1e4), 3.0), float(chi2), rtol=1e-12)
    assert_allclose(tails.f_logsf(1e6, 1, 500), float(f), rtol=1e-12)


@both_libraries
def test_tails_at_the_edges(run):
    edges = np.array([0, np.inf, np.nan])
    assert_array_equal(run(tails.f_logsf)(edges, 2, 7), [0, -np.inf, np.nan])
    assert_array_equal(run(tails.chi2_logsf)(edges, 1), [0, -np.inf, np.nan])
    assert_array_equal(run(tails.chi2_isf)(-edges, 1), edges)
    t = np.array([-4, 0, 0.3, 30])
    assert_allclose(run(tails.t_logsf)(t, 5.5), stats.t.logsf(t, 5.5), rtol=1e-11)


@both_libraries
@pytest.mark.parametrize("df", [1, 3, 40])
def test_chi2_quantiles(run, df):
    log_p = -np.geomspace(1e-5, 600, 100)
    assert_allclose(run(tails.chi2_isf)(log_p, df), stats.chi2.isf(np.exp(log_p), df), rtol=1e-7)
    assert_allclose(tails.chi2_logsf(run(tails.chi2_isf)(np.array(-1e7), df), df), -1e7)


def test_float32_tails_stay_float32():
    f = np.geomspace(0.01, 300, 50, dtype=np.float32)
    for df in (6.0, np.inf):
        value = tails.f_logsf(f, 1, df)
        assert value.dtype == np.float32
        assert_allclose(value, tails.f_logsf(f.astype(float), 1, df), rtol=2e-3, atol=2e-5)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_sort_matches_numpy(rng, dtype):
    values = np.r_[rng.normal(size=200), np.nan, -np.nan, np.inf, -np.inf, 0].astype(dtype)
    assert_array_equal(ranks.sort(values), np.sort(values))
