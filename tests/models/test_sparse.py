import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.linear_model import Lasso

from jaxsig import inference, models


def correlated(rng, shape, rho):
    index = np.arange(shape[-1])
    return rng.normal(size=shape) @ np.linalg.cholesky(rho ** np.abs(index[:, None] - index)).T


@pytest.mark.parametrize("shape", [(40, 90), (4, 40, 90)], ids=["shared", "own"])
def test_lasso_matches_scikit_learn(rng, shape):
    design = correlated(rng, shape, 0.5) * rng.uniform(0.5, 2, 90) + 1
    designs = np.broadcast_to(design, (4, 40, 90))
    y, penalty = (
        designs[..., :3].sum(axis=2).T + rng.normal(size=(40, 4)),
        np.array([0.05, 0.2, 9, 1]),
    )
    y[0, 3] = np.nan
    fit = models.lasso(y, design, penalty)
    assert fit.converged.tolist() == [True, True, True, False]
    for j in range(3):
        expected = Lasso(penalty[j], tol=1e-13, max_iter=100000).fit(designs[j], y[:, j])
        assert_allclose(
            np.r_[fit.coef[j], fit.intercept[j]], [*expected.coef_, expected.intercept_], atol=1e-6
        )


@pytest.mark.parametrize(("rho", "size", "signals"), [(0.0, 1.0, 3), (0.5, 2.0, 5), (0.9, 0.5, 3)])
def test_intervals_cover_null_coefficients(rng, rho, size, signals):
    design, coef = correlated(rng, (100, 200), rho), size * (rng.permutation(200) < signals)
    fit = models.desparsified_lasso((design @ coef)[:, None] + rng.normal(size=(100, 100)), design)
    assert fit.converged.all()
    assert 0.93 <= np.mean(np.abs(fit.coef / fit.se)[:, coef == 0] < 1.96) <= 0.97
    assert abs(fit.coef[:, coef > 0].mean() / size - 1) < 0.25


def test_a_design_for_each_response_feeds_the_thresholding_test(rng):
    design = correlated(rng, (300, 60, 80), 0.3)
    null = design[..., 5].T + rng.normal(size=(60, 300))
    for y, rejects in (
        (null, False),
        (null + 0.6 * design[..., 0].T * (np.arange(300) < 15), True),
    ):
        fit = models.desparsified_lasso(y, design, which=0)
        assert (inference.threshold_test(fit.statistic[:, 0], 1).pvalue < 0.01) == rejects
    alone = models.desparsified_lasso(1e3 * y[:, :1], design[0])
    assert_allclose(alone.coef[0, 0], 1e3 * fit.coef[0, 0], rtol=1e-6)


def test_constant_and_absent_columns_are_nan(rng):
    design = np.c_[np.full(30, 0.1), rng.normal(size=(30, 7))]
    fit = models.desparsified_lasso(rng.normal(size=(30, 2)), design, which=[0, 1, 8])
    assert np.isnan(fit.coef[0]).tolist() == [True, False, True]
