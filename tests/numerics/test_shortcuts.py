"""Routines that are written by hand for speed, against the plain ones that they replace."""

import jax
import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats

from jaxsig import inference
from jaxsig.inference.strong.spread import deciding_pvalues
from jaxsig.models.glm import negative_binomial
from jaxsig.numerics import blocked, elementary, lapack, ranks
from jaxsig.numerics.backend import in_blocks, on_host
from jaxsig.numerics.gamma import gammaln_and_digamma
from jaxsig.numerics.student import two_sided


@pytest.mark.parametrize("y", [0, 1, 17, 10**9])
@pytest.mark.parametrize("alpha", [1e-8, 0.1, 30.0])
def test_the_closed_forms_follow_from_the_negative_binomial_density(y, alpha):
    def log_density(eta, y=y):
        return y * eta - (y + 1 / mpmath.mpf(alpha)) * mpmath.log1p(alpha * mpmath.exp(eta))

    for eta in (-20.0, 0.3, np.log(y + 1) + 1e-3, 25.0):
        with mpmath.workdps(60):
            at_mean = -mpmath.diff(lambda e, eta=eta: log_density(e, mpmath.exp(eta)), eta, 2)
            slopes = mpmath.diff(log_density, eta), -mpmath.diff(log_density, eta, 2), at_mean
            best = log_density(mpmath.log(y)) if y else 0
            expected = [*slopes, 2 * (best - log_density(mpmath.mpf(eta)))]
        cell = [np.float64(each) for each in (y, eta, alpha)]
        found = [*negative_binomial.derivatives(*cell), negative_binomial.deviance(*cell)]
        assert_allclose(found, np.array(expected, float), rtol=1e-8)


def test_a_logarithm_near_one_keeps_its_digits():
    excess = np.concatenate([np.geomspace(1e-20, 1e9, 99), -np.geomspace(1e-20, 0.5, 99)])
    assert_allclose(elementary.log_near_one(1 + excess, excess), np.log1p(excess), rtol=2e-15)
    assert_allclose(elementary.log_near_one(np.float64(1e-40), np.float64(-1)), np.log(1e-40))


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("parts", [1, 2, 4])
def test_the_place_in_an_octave_gives_the_number_back(rng, dtype, parts):
    x = np.concatenate([np.exp(rng.uniform(-30, 30, 500)), [0.5, 1, 1.5, 2]]).astype(dtype)
    part, share = map(np.asarray, elementary.octave(x, parts))
    assert np.all((share >= 0) & (share < 1))
    assert_allclose(2.0 ** (part // parts) * (1 + (part % parts + share) / parts), x, rtol=1e-6)


@pytest.mark.parametrize("run", [lambda f: f, on_host], ids=["jax", "numpy"])
def test_gammaln_and_digamma_match_scipy(run):
    x = np.geomspace(1e-4, 1e9, 300)
    expected = special.gammaln(x), special.digamma(x)
    assert_allclose(run(gammaln_and_digamma)(x), expected, rtol=1e-13, atol=2e-8)


def test_the_packed_sort_is_the_stable_one(rng):
    blocks, keys = rng.integers(0, 7, 300), rng.integers(-40, 40, (20, 300)) / 8
    expected = np.lexsort((keys, np.broadcast_to(blocks, keys.shape)))
    assert_array_equal(on_host(ranks.order_within)(blocks, keys), expected)


def test_blocks_of_rows_come_back_in_order(rng):
    rows = rng.normal(size=(1003, 3))
    assert_array_equal(on_host(in_blocks)(lambda block: block[:, ::-1], rows, 10), rows[:, ::-1])
    tall = rng.normal(size=(3000, 400))
    medians = on_host(ranks.row_medians)(tall, np.ones(400, bool))
    assert_array_equal(medians, np.median(tall, axis=1))


@pytest.mark.parametrize("most", [1, 2, 50, 200])
def test_the_leading_eigenvectors_are_those_of_the_whole_decomposition(rng, most):
    matrix = np.cov(rng.normal(size=(120, 300)))
    values, vectors = on_host(lapack.leading_eigh)(matrix, most)
    assert_allclose(values, np.linalg.eigvalsh(matrix)[::-1][:most])
    assert_allclose(matrix @ vectors, vectors * values, atol=1e-12)


@pytest.mark.parametrize("unit", [1, 1e-60])
def test_steps_of_a_wide_design_solve_their_system_where_the_weights_have_moved(rng, unit):
    basis, weights = np.linalg.qr(rng.normal(size=(100, 30)))[0], rng.lognormal(size=(100, 5))
    right, moved = rng.normal(0, unit, (30, 5)), weights * rng.lognormal(0, 0.2, weights.shape)
    solve = jax.jit(lambda now: blocked.solver_near(basis, weights)[0](now, right))
    for now, tolerance in ((weights, 1e-9), (moved, 0.03)):
        exact = np.transpose(
            [np.linalg.solve(basis.T * w @ basis, b) for w, b in zip(now.T, right.T, strict=True)]
        )
        assert np.linalg.norm(solve(now) - exact) < tolerance * np.linalg.norm(exact)


@pytest.mark.parametrize("seed", range(12))
def test_pvalues_that_are_skipped_change_no_list(seed):
    rng, count = np.random.default_rng(seed), 3000
    df = np.full(count, [2.0, 8.0, 300.0][seed % 3])
    x = rng.normal(size=count) * np.where(rng.random(count) < rng.uniform(0, 0.7), 6, 1)
    s2, tau2, cap = rng.chisquare(df) / df, 0.3 * (seed % 2), [0.01, 1][seed // 6]
    exact = stats.f.sf(x**2 / (s2 + tau2), 1, df * (1 + tau2 / s2) ** 2)
    expected = (stats.false_discovery_control(exact) <= 0.1) & (exact <= cap)
    found = on_host(deciding_pvalues)(x, s2, df, tau2, np.ones(count, bool), 0.1, cap)
    assert np.isnan(on_host(deciding_pvalues)(x, 0 * s2, df, 0.0, x > 0, 0.1, cap)).all()
    assert_array_equal(on_host(inference.strong_list)(found, alpha2=cap), expected)
    assert np.isin(found, [0, 1]).mean() > 0.5


@pytest.mark.parametrize("df", [3, 100, 5000, np.inf, np.nan])
def test_students_quick_pvalues_are_scipys(df):
    stat = np.r_[np.linspace(-30, 30, 601), np.nan]
    assert_allclose(two_sided(stat, np.full(602, df)), 2 * stats.t.sf(abs(stat), df), rtol=1e-10)
