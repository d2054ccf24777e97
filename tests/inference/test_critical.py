import jax
import numpy as np
import plain
import pytest
from helpers import read
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from jaxsig import InputError, inference, models, simulate


@pytest.fixture
def t(rng):
    return rng.normal(size=2000) + (np.arange(2000) < 400) * rng.uniform(2, 5, 2000)


def test_nonnull_fraction_matches_the_paper(t):
    assert_allclose(inference.nonnull_fraction(t), plain.nonnull_fraction(t), rtol=1e-8)


def test_nonnull_fraction_on_null_scores(rng):
    t = rng.normal(size=(300, 10000))
    published = jax.vmap(inference.nonnull_fraction)(t)
    steady = jax.vmap(lambda t: inference.nonnull_fraction(t, steady=True))(t)
    assert_allclose([published.mean(), np.mean(published > 0.2)], [0.06, 0.05], atol=0.025)
    assert steady.mean() < 0.02


@pytest.mark.parametrize("sides", [1, 2])
@pytest.mark.parametrize("df", [None, 12])
@pytest.mark.parametrize(
    ("error", "dependent"), [("fdr", True), ("fdp", True), ("fdp", False), ("kfwer", True)]
)
def test_critical_values_match_a_fine_grid(t, error, dependent, df, sides):
    options = {"error": error, "level": 0.05, "k": 10, "dependent": dependent}
    alternative = "greater" if sides == 1 else "two-sided"
    found = inference.critical_value(t, df=df, alternative=alternative, **options)
    null = stats.t(df) if df else stats.norm
    pi1 = float(found.nonnull_fraction)
    assert_allclose(pi1, plain.nonnull_fraction(stats.norm.isf(null.sf(t))), rtol=1e-5)
    expected = plain.critical_value(t, pi1=pi1, sides=sides, null=null, **options)
    assert_allclose(found.threshold, expected, atol=2e-4)
    assert_array_equal(found.selected, (t if sides == 1 else np.abs(t)) >= found.threshold)


def test_less_mirrors_greater_and_nothing_can_be_selected(t):
    options = {"error": "fdr", "level": 0.05}
    greater = inference.critical_value(t, alternative="greater", **options)
    assert_array_equal(
        inference.critical_value(-t, alternative="less", **options).selected, greater.selected
    )
    none = inference.critical_value(np.clip(t[400:], -2, 2), **options)
    assert none.threshold == np.inf and not none.selected.any()
    with pytest.raises(InputError, match="kfwer"):
        inference.critical_value(t, error="fwer", level=0.05)


def test_golub(data):
    values, sheet = read(data / "golub/expression.tsv.gz").T, read(data / "golub/samples.tsv")
    t = models.welch_t(values[sheet.condition == "ALL"], values[sheet.condition == "AML"]).t
    found = inference.critical_value(t, error="fdr", level=0.01)
    assert round(float(found.nonnull_fraction), 3) == 0.528 and found.selected.sum() == 876


@pytest.mark.parametrize(
    ("errors", "samples", "bound"), [("normal", 20, 0.1), ("exponential", 100, 0.25)]
)
def test_corrections_rescue_the_k_fwer(errors, samples, bound):
    signal = np.arange(4000) < 800

    def failures(key):
        test = models.one_sample_t(
            simulate.shifted_means(key, signal, samples=samples, errors=errors).x
        )
        corrections = {"df": samples - 1, "skewness": test.skewness.mean()}
        lists = [
            inference.critical_value(test.t, error="kfwer", level=0.05, k=10, **c)
            for c in ({}, corrections)
        ]
        return [(each.selected & ~signal).sum() >= 10 for each in lists]

    published, corrected = jax.lax.map(failures, jax.random.split(jax.random.key(0), 150))
    assert published.mean() > 0.8 and corrected.mean() < bound


def test_a_few_null_statistics_are_not_all_selected(rng):
    selected = jax.vmap(lambda t: inference.critical_value(t, error="kfwer", level=0.05).selected)(
        rng.normal(size=(400, 50))
    )
    assert selected.all(axis=1).mean() < 0.03


def test_the_least_c_bounds_the_grid(rng):
    z, c = rng.normal(size=5000) + 3 * (np.arange(5000) < 500), np.arange(50, 601) / 100
    observed = np.minimum(np.abs(z)[:, None] / c, 1).mean(axis=0)
    null = 2 * (stats.norm.pdf(0) - stats.norm.pdf(c)) / c + 2 * stats.norm.sf(c)
    found = inference.critical_value(z, error="fdr", level=0.05, least_c=0.5).nonnull_fraction
    assert_allclose(found, np.max((observed - null) / (1 - null)))
