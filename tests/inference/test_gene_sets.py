"""The tests of sets on plain arrays, against SciPy and simulation."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, sparse, stats

from jaxsig.inference.resampling.histograms import BINS, bin_of
from jaxsig.inference.sets import any_change
from jaxsig.inference.sets.enrichment import behrens_fisher_tail, enrichment
from jaxsig.inference.sets.heavy_tail import allow_for_tail
from jaxsig.numerics.backend import on_host
from jaxsig.numerics.quadratic_forms import positive_chance


def blocks(sets, size):
    return sparse.csr_array(np.repeat(np.eye(sets), size, axis=1))


@pytest.mark.parametrize(("above", "below", "df"), [(1, 4, 1), (1, 48, 1), (3, 10, 1), (2, 6, 3)])
def test_the_saddlepoint_gives_the_tail_of_f(above, below, df):
    chances = np.array([0.9, 0.3, 0.05, 1e-3, 1e-8])
    ratio = stats.f.isf(chances, above * df, below * df) * above / below
    weights = np.c_[np.ones((5, above)), -np.outer(ratio, np.ones(below))]
    assert_allclose(positive_chance(weights, df), chances, rtol=0.2)
    assert positive_chance(np.array([[1.0, 0], [0, -1]]), df).tolist() == [1, 0]


@pytest.mark.parametrize("df", [3, 20, 256])
def test_the_fiducial_tail_against_student_and_quadrature(df):
    total, one = np.array([0.0, 2, 6, 15]), np.ones(4)
    found = behrens_fisher_tail(total, 0 * one, one, (0 * one, 1e300 * one), df)
    assert_allclose(found, stats.t.sf(total, df), rtol=1e-2)

    def averaged(value):
        def tail(x):
            return stats.norm.sf(value / np.sqrt(2 + max(df / x, 0.5))) * stats.chi2.pdf(x, df)

        area = integrate.quad(tail, df / 5, 30 * df, points=[df], epsabs=0, limit=200)[0]
        return area / stats.chi2.sf(df / 5, df)

    found = behrens_fisher_tail(total, 2 * one, one, (one / 2, 5 * one), df)
    assert_allclose(found, list(map(averaged, total)), rtol=1e-3)
    known = behrens_fisher_tail(total, 0 * one, one, (one, one), df)
    assert_allclose(known, stats.norm.sf(total))


def test_simes_within_each_set(rng):
    members, pvalues = (rng.random((30, 50)) < 0.3) * 1.0, rng.random(50) ** 3
    expected = [stats.false_discovery_control(pvalues[each > 0]).min() for each in members]
    assert_allclose(any_change.few_strong_pvalues(sparse.csr_array(members), pvalues), expected)


def test_the_law_of_the_squares_is_that_of_rotations(rng):
    vectors = rng.normal(size=(60, 7)) + np.repeat(rng.normal(size=(3, 7)), 20, axis=0)
    vectors[:20, 0] *= 2
    members = blocks(3, 20)
    turns = stats.uniform_direction(7).rvs(100_000, random_state=rng)
    squares = np.square(vectors @ np.vstack([np.eye(7)[0], turns]).T)
    share = members @ np.square(vectors).sum(axis=1) / np.square(vectors).sum()
    sums = members @ squares - np.outer(share, squares.sum(axis=0))
    expected = np.mean(sums[:, 1:] >= sums[:, :1], axis=1)
    assert_allclose(any_change.both_ways_pvalues(members, vectors, 1), expected, rtol=0.15)


@pytest.mark.parametrize(("df", "df_residual"), [(1, 4), (1, 30), (2, 30)])
@pytest.mark.parametrize("spread", [0, 3])
def test_enrichment_holds_among_correlated_noise_and_heavy_tailed_effects(
    rng, df, df_residual, spread
):
    sets, size = 3000, 10
    shared = np.repeat(rng.normal(size=(sets, df + df_residual)), size, axis=0)
    values = 0.6 * shared + 0.8 * rng.normal(size=shared.shape)
    error = rng.uniform(0.3, 3, len(values))
    moved = values[:, :df] + spread * rng.standard_t(3, (len(values), df)) / error[:, None]
    statistic = moved[:, 0] if df == 1 else np.mean(moved**2, axis=1)
    members = sparse.kron(sparse.eye_array(sets), np.ones((1, size)), "csr")
    pvalue = enrichment(members, statistic, values[:, df:], error**2, df).pvalue
    assert 0.015 < np.mean(pvalue < 0.05) < 0.065 and np.sum(pvalue < 0.001) <= 8


def drawn_histogram(pvalues, df):
    return np.bincount(on_host(bin_of)(np.sqrt(stats.chi2.isf(pvalues, df)), df), minlength=BINS)


@pytest.mark.parametrize("df", [1, 3])
def test_a_heavy_tail_of_the_draws_makes_the_genes_pvalues_uniform_again(df):
    uniform = (np.arange(400_000) + 0.5) / 400_000
    true = np.array([1e-8, 1e-5, 1e-3])
    logs, df_variance = np.r_[1.5 * np.log(true), np.log(0.5), -1e4], np.full(5, 9.0)
    f = np.r_[stats.f.isf(np.exp(logs[:4]), df, 9), 1e90]
    found, weaker = allow_for_tail(logs, f, df, df_variance, drawn_histogram(uniform**1.5, df))
    assert_allclose(found[:4], np.log([*true, 0.5]), rtol=0.02)
    assert_allclose(stats.f.logsf(weaker[:4], df, 9), found[:4], rtol=1e-4)
    assert found[4] < -6000 and weaker[4] == 1e90
    for light in (uniform**0.7, np.full(5000, 0.9)):
        same = allow_for_tail(logs, f, df, df_variance, drawn_histogram(light, df))
        assert_allclose(same, (logs, f))


def test_one_wild_score_among_few_draws_does_not_decide_the_tail():
    drawn = drawn_histogram(np.r_[1e-20, (np.arange(4000) + 0.5) / 4000], 1)
    logs, f = np.log([1e-6]), stats.f.isf([1e-6], 1, 9)
    assert allow_for_tail(logs, f, 1, np.array([9.0]), drawn)[0] < np.log(2e-6)
