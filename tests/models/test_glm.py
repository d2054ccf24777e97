import jax
import numpy as np
import pytest
import statsmodels.api as sm
from helpers import REFERENCE, glm_data, read
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, stats

from jaxsig import InputError
from jaxsig.models import Status, fit_glm

NB = "negative_binomial"


def statsmodels_fit(family, y, design, keywords, j):
    offset, weights = keywords["offset"][:, j], keywords["weights"][:, j]
    if family == "gaussian":
        return sm.WLS(y[:, j] - offset, design, weights).fit()
    response, law = y[:, j], sm.families.Poisson()
    if family == "binomial":
        response, law = np.c_[y[:, j], keywords["trials"][:, j] - y[:, j]], sm.families.Binomial()
    if family == NB:
        law = sm.families.NegativeBinomial(alpha=0.3)
    return sm.GLM(response, design, law, offset=offset, freq_weights=weights).fit(tol=1e-13)


@pytest.mark.parametrize("family", ["gaussian", "poisson", "binomial", NB])
def test_matches_statsmodels(family):
    y, design, keywords = glm_data(family)
    fit = fit_glm(y, design, family, dispersion=0.3 if family == NB else None, **keywords)
    assert_array_equal(fit.status, Status.OK)
    for j in range(y.shape[1]):
        expected = statsmodels_fit(family, y, design, keywords, j)
        assert_allclose(fit.coef[j], expected.params, atol=1e-7)
        assert_allclose(fit.cov[j], expected.cov_params(), rtol=1e-5, atol=1e-9)
        if family != "gaussian":
            assert_allclose(fit.deviance[j], expected.deviance, rtol=1e-7)
            assert_allclose(fit.log_likelihood[j], expected.llf, rtol=1e-7)


def test_matches_glm_nb_and_edger():
    y, sheet, expected = (read(REFERENCE / f"{n}.tsv") for n in ("counts", "design", "glm_nb"))
    y, design = y.to_numpy().T[:, :30], np.c_[np.ones(16), sheet.group, sheet.x]
    fit = fit_glm(y, design, NB, offset=sheet.offset, weights=sheet.weight)
    assert_allclose(fit.coef, expected.filter(like="coef"), atol=1e-7)
    assert_allclose(np.sqrt(np.einsum("pii->pi", fit.cov)), expected.filter(like="se"), rtol=1e-5)
    assert_allclose(fit.dispersion, expected.alpha, rtol=1e-5, atol=2e-8)  # the Poisson limit
    posed = (expected.alpha > 1e-6).to_numpy()  # beyond that, R's own likelihood has cancelled
    assert_allclose(fit.log_likelihood[posed], expected.loglik[posed], rtol=1e-9)
    # edgeR lets the coefficients move inside the adjustment; here they are held at the estimate.
    adjusted = fit_glm(y, design, NB, offset=sheet.offset, dispersion="cox_reid")
    assert_allclose(adjusted.dispersion[posed], expected.cox_reid[posed], rtol=0.02)
    for j in np.flatnonzero(posed):
        mu = np.exp(design @ np.asarray(adjusted.coef[j]) + sheet.offset.to_numpy())

        def loss(alpha, mu=mu, counts=y[:, j]):
            penalty = np.linalg.slogdet(design.T * mu / (1 + alpha * mu) @ design)[1] / 2
            return penalty - stats.nbinom.logpmf(counts, 1 / alpha, 1 / (1 + alpha * mu)).sum()

        best = optimize.minimize_scalar(loss, bounds=(1e-3, 5), options={"xatol": 1e-9})
        assert_allclose(adjusted.dispersion[j], best.x, rtol=1e-5)


def test_odd_responses_get_a_status_and_leave_the_others_alone():
    y, design, _ = glm_data(NB)
    odd = y.copy()
    odd[:, 0] = 0
    odd[::2, 1] = 0
    odd[3, 2], odd[3, 3], odd[3, 4] = np.nan, -1, np.inf
    odd[:, 5] = 7
    fit, clean = fit_glm(odd, design, NB), fit_glm(y, design, NB)
    expected = [Status.CONSTANT, Status.SEPARATED, *[Status.INVALID] * 3, Status.OK]
    assert_array_equal(fit.status[:6], expected)
    assert np.isfinite(fit.coef[1]).all() and np.isnan(fit.coef[2]).all()
    assert fit.dispersion[5] < 1e-7
    assert_allclose(fit.coef[5], [np.log(7), 0, 0], atol=1e-9)
    assert_array_equal(fit.coef[6:], clean.coef[6:])


def test_an_unfinished_fit_says_so():
    y, design, _ = glm_data(NB)
    assert_array_equal(fit_glm(y, design, NB, max_iter=1).status, Status.NOT_CONVERGED)


def test_gaussian_uses_the_samples_that_it_has():
    y, design, _ = glm_data("gaussian")
    y[:5, 0], y[::2, 1], y[:, 2] = np.nan, np.nan, 3.3
    fit, expected = fit_glm(y, design, "gaussian"), sm.OLS(y[5:, 0], design[5:]).fit()
    assert_allclose(fit.coef[0], expected.params)
    assert_allclose(fit.cov[0], expected.cov_params())
    assert fit.df_residual[0] == expected.df_resid
    assert_array_equal(fit.status[:4], [0, Status.UNIDENTIFIED, Status.CONSTANT, 0])


@pytest.mark.parametrize("unit", [1e-12, 1e12])
def test_gaussian_is_free_of_units(unit):
    y, design, _ = glm_data("gaussian")
    fit, scaled = fit_glm(y, design, "gaussian"), fit_glm(y * unit, design, "gaussian")
    assert_array_equal(scaled.status, Status.OK)
    assert_allclose(scaled.cov, fit.cov * unit**2, rtol=1e-7)


def test_a_confounded_design_is_a_status():
    y, design, _ = glm_data(NB)
    design[:, 2] = 1 - design[:, 1]
    assert_array_equal(fit_glm(y, design, NB).status, Status.UNIDENTIFIED)


def test_hard_counts_reach_the_maximum(rng):
    """Means from 0.3 to 10¹⁰ and dispersions to 10: the score is zero wherever status is OK."""
    design = np.c_[np.ones(12), np.arange(12) % 2, rng.normal(2e6, 1e5, 12)]
    mean, alpha = np.exp(rng.uniform(-1, 23, 500)), np.exp(rng.uniform(-7, 2.3, 500))
    y = rng.poisson(mean * rng.gamma(1 / alpha, alpha, (12, 500))).astype(float)
    fit = fit_glm(y, design, NB)
    ok = np.asarray(fit.status == Status.OK)
    assert ok.mean() > 0.95 and np.mean(fit.status == Status.NOT_CONVERGED) < 0.005
    y, mu, alpha = y[:, ok], np.exp(design @ fit.coef[ok].T), fit.dispersion[ok]
    score = design.T @ ((y - mu) / (1 + alpha * mu))
    assert np.einsum("ip,pij,jp->p", score, fit.cov[ok], score).max() < 1e-8

    def log_likelihood(alpha):
        return stats.nbinom.logpmf(y, 1 / alpha, 1 / (1 + alpha * mu)).sum(axis=0)

    for factor in (0.8, 1.25):
        gain = log_likelihood(alpha * factor) - log_likelihood(alpha)
        assert gain[alpha > 1e-5].max() < 1e-2


def test_vmap_and_float32():
    y, design, _ = glm_data("poisson")
    fit = fit_glm(y, design, "poisson")
    batch = jax.vmap(lambda y: fit_glm(y, design, "poisson"))(np.stack([y, 2 * y]))
    assert_allclose(batch.coef[1] - fit.coef, np.tile([np.log(2), 0, 0], (12, 1)), atol=1e-8)
    single = fit_glm(y.astype(np.float32), design, NB)
    assert single.coef.dtype == np.float32 and not single.status.any()
    assert_allclose(single.coef, fit_glm(y, design, NB).coef, atol=2e-3)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"family": "nb"}, "negative_binomial"),
        ({"offset": np.zeros(12)}, "one value a sample"),
        ({"dispersion": "map"}, "cox_reid"),
        ({"dispersion": np.ones(5)}, "12 responses"),
        ({"y": np.ones((12, 24))}, "samples, responses"),
    ],
)
def test_bad_arguments(change, message):
    y, design, _ = glm_data(NB)
    with pytest.raises(InputError, match=message):
        fit_glm(**{"y": y, "design": design, "family": NB, **change})
