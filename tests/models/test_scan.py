"""The batched scores, against least squares, the single test and finite differences."""

import jax
import numpy as np
import pytest
import statsmodels.api as sm
from helpers import host_calls, rounded_products
from numpy.testing import assert_allclose
from scipy import stats

from jaxsig import InputError, models, simulate
from jaxsig.inference.negative_controls import check_negatives
from jaxsig.models.contrasts import scores
from jaxsig.models.contrasts.variable_directions import dense_directions, listed_directions
from jaxsig.models.contrasts.variable_scores import Response, scanned, split_by_variables
from jaxsig.models.glm.hypothesis import nothing_tested
from jaxsig.numerics.backend import on_host
from jaxsig.numerics.loadings import Listed


@pytest.fixture
def null(rng):
    """A design, the root precisions, their space, and residuals in it."""
    design, root = np.c_[np.ones(300), rng.normal(size=(300, 2))], rng.uniform(0.7, 1.4, 300)
    space = on_host(scores.residual_space)(nothing_tested(np.linalg.qr(design)[0]), root**2)
    values = rng.normal(size=(300, 5))
    values -= space.nuisance @ (space.nuisance.T @ values)
    values /= np.sqrt(np.mean(values**2, axis=0))
    prior, response = scores.Prior(0.0, 0.0, 0.0), Response(np.ones(5), np.zeros(5))
    return design, root, space, scanned(values, None, space, prior, response, float)


@pytest.mark.parametrize(("size", "missing"), [(1, 0), (1, 0.4), (3, 0), (3, 0.4)])
def test_projections_give_the_coefficients_of_least_squares(null, rng, size, missing):
    (design, root, space, data), values = null, 2000 + rng.normal(size=(2, 300, size))
    present = rng.random((2, 300)) >= missing
    directions = on_host(dense_directions)(values, space, present if missing else None)
    split = split_by_variables(data, directions)
    for row, own in enumerate(present):
        full = (root[:, None] * np.c_[design, values[row]])[own]
        fit = sm.OLS(np.asarray(data.residuals)[own, 0], full).fit()
        assert_allclose(directions.to_effect[row] @ split.along[:, row, 0], fit.params[3:], 1e-6)
        assert_allclose(split.squares.rest[row, 0] / split.df[row, 0], fit.scale, 0.02)


@pytest.mark.parametrize("with_controls", [False, True])
def test_lists_give_what_dense_variables_give(null, rng, with_controls):
    _, _, space, data = null
    places = np.array([rng.choice(300, 12, replace=False) for _ in range(3)]).T
    entries = Listed(places, np.where(np.arange(12)[:, None] < [9, 6, 7], 1.0, 0), 9)
    values, controls = np.zeros((3, 300)), np.arange(300) < 100 if with_controls else None
    np.put_along_axis(values, places.T, entries.values.T, axis=1)
    present = (values > 0) | controls if with_controls else None
    both = (
        on_host(dense_directions)(values[..., None], space, present),
        on_host(listed_directions)(entries, space, controls),
    )
    dense, listed = (split_by_variables(data, each) for each in both)
    assert_allclose(listed.along, dense.along, atol=1e-8)
    assert_allclose(listed.squares.rest, dense.squares.rest, 1e-8)
    assert_allclose(listed.df, dense.df)
    assert_allclose(listed.gain, dense.gain, 0.01)
    assert_allclose(both[1].moments[:, 0], both[0].moments[:, 0], 0.02)


@pytest.mark.parametrize(("slope", "paired"), [(0.8, False), (-0.3, False), (0, True)])
def test_the_variance_of_a_score_follows_the_samples_that_it_rests_on(rng, slope, paired):
    """In pairs the precise sample has the smaller residual, which is no sign of less variance."""
    precision = rng.uniform(0.2, 1.8, size := 600 if paired else 10000)
    design = np.eye(300).repeat(2, axis=0) if paired else np.ones((size, 1))
    space = on_host(scores.residual_space)(nothing_tested(np.linalg.qr(design)[0]), precision)
    variance = 1 + slope * (precision - precision.mean())
    values = rng.normal(size=(size, 400)) * np.sqrt(variance)[:, None]
    values -= space.nuisance @ (space.nuisance.T @ values)
    prior, response = scores.Prior(0.0, 0.0, 0.0), Response(np.ones(400), np.zeros(400))
    variables = np.c_[rng.normal(size=size), (precision > 1.4) & (rng.random(size) < 0.3)]
    directions = on_host(dense_directions)(variables.T[..., None], space, None)
    split = split_by_variables(scanned(values, None, space, prior, response, float), directions)
    assert_allclose(split.gain.mean(axis=1), directions.tested.dense**2 @ variance, atol=0.04)


def test_a_scan_is_close_to_one_test_a_variable(rng):
    data = simulate.knockdown(0, genes=150, samples=60, targets=10, ripple=0)
    variables, ones = np.c_[data.group, rng.normal(size=60), np.full(60, 3)], np.ones((60, 1))
    offset = np.log(models.size_factors(data.counts))
    counts = np.c_[data.counts, np.zeros(60)]
    found = models.robust_scan(counts, ones, variables, offset=offset)
    assert np.isnan(found.pvalue[2]).all() and np.isnan(found.pvalue[:, -1]).all()
    for row in (0, 1):
        alone = models.robust_test(counts, np.c_[ones, variables[:, row]], [0, 1], offset=offset)
        small = np.asarray(alone.pvalue > 1e-3)
        assert_allclose(found.statistic[row, small] ** 0.5, alone.statistic[small] ** 0.5, atol=0.3)
        assert np.quantile(np.abs((found.effect[row] - alone.effect) / alone.se)[small], 0.9) < 0.4
        assert abs(np.median((found.se[row] / alone.se)[small]) - 1) < 0.1
    with pytest.raises(InputError, match="a row for each of the 60 samples"):
        models.robust_scan(counts, ones, variables.T)


def test_derivatives_and_lowering(rng):
    y, variables = rng.normal(size=(30, 40)), rng.normal(size=(30, 2))
    variables[3, 1] = np.nan

    def evidence(y, variables):
        found = models.robust_scan(y, np.ones((30, 1), y.dtype), variables, "gaussian")
        return (found.log_pvalue + found.effect + found.se).sum()

    both, steps = jax.jit(jax.value_and_grad(evidence, (0, 1))), rng.normal(size=(30, 42))
    moved = [both(y + h * steps[:, 2:], variables + h * steps[:, :2])[0] for h in (1e-6, -1e-6)]
    slope = np.sum(np.hstack(both(y, variables)[1][::-1]) * steps)
    assert_allclose(slope, np.subtract(*moved) / 2e-6, 1e-4)
    module = jax.export.export(jax.jit(evidence), platforms=["cuda"])(y, variables).mlir_module()
    assert not host_calls(module) and not rounded_products(module)


def test_the_check_of_negatives_passes_even_pvalues_and_fails_others(rng):
    def fails(pvalues, spread=1):
        return check_negatives(pvalues, len(pvalues), 1, np.full(3, spread), 0.05)["fails"]

    assert np.mean([fails(rng.random(10000)) for _ in range(300)]) < 0.04
    inflated = 2 * stats.norm.sf(np.abs(rng.normal(0, 1.12, 10000))).clip(1e-5)
    assert fails(inflated) and not fails(inflated, spread=200)
    assert fails(np.r_[1e-12, rng.random(10000)])
