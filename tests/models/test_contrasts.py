import numpy as np
import pytest
import statsmodels.api as sm
from helpers import REFERENCE, glm_data, read
from numpy.testing import assert_allclose
from scipy import stats

from jaxsig import InputError, models

NB = "negative_binomial"
CONTRAST = np.array([[0.0, 1, -2], [0, 1, 1]])


def test_wald_and_likelihood_ratio_match_statsmodels():
    y, design, _ = glm_data("poisson")
    wald = models.wald(models.fit_glm(y, design, "poisson"), CONTRAST)
    ratio = models.likelihood_ratio(y, design, "poisson", CONTRAST)
    nested = models.fit_nested(y, models.split_design(design, CONTRAST), "poisson")
    assert wald.df == ratio.df == 2
    for j in range(y.shape[1]):
        full = sm.GLM(y[:, j], design, sm.families.Poisson()).fit(tol=1e-13)
        expected, gain = full.wald_test(CONTRAST, scalar=True), full.null_deviance - full.deviance
        assert_allclose([wald.statistic[j], nested.wald[j]], expected.statistic, rtol=1e-6)
        assert_allclose(wald.pvalue[j], expected.pvalue, rtol=1e-4)
        assert_allclose([ratio.statistic[j], nested.likelihood_ratio[j]], gain, rtol=1e-7)
        assert_allclose(ratio.log_pvalue[j], stats.chi2.logsf(gain, 2), rtol=1e-7)
        assert_allclose(nested.effect[j], CONTRAST @ full.params, atol=1e-7)
        assert_allclose(nested.cov[j], CONTRAST @ full.cov_params() @ CONTRAST.T, rtol=1e-5)


def test_moderated_t_is_close_to_limma():
    y, sheet, expected = (read(REFERENCE / f"{n}.tsv") for n in ("counts", "design", "limma"))
    fit = models.fit_glm(np.log(y.T + 1), np.c_[np.ones(16), sheet.group, sheet.x], "gaussian")
    test = models.moderated_t(fit, [0, 1, 0])
    # limma fits its prior by moments, and with no allowance for outliers.
    assert np.median(np.abs(test.statistic / expected.t.to_numpy() - 1)) < 0.02
    assert np.corrcoef(test.log_pvalue, np.log(expected.p))[0, 1] > 0.998


@pytest.mark.parametrize(("df", "prior_df"), [(1, 4), (4, 10), (60, 3)])
def test_moderation_recovers_its_prior(rng, df, prior_df):
    x = rng.uniform(-2, 2, 20000)
    prior = models.moderate(np.exp(np.sin(x)) * rng.f(df, prior_df, len(x)), df, x)
    assert_allclose(np.median(prior.prior_df), prior_df, rtol=0.15)
    assert np.abs(np.log(prior.prior_variance) - np.sin(x)).mean() < 0.06


def test_wild_variances_neither_set_the_prior_nor_get_shrunk(rng):
    variance = rng.f(6, 20, 5000)
    wild = np.r_[variance[:50] * 1e4, np.nan, variance[51:]]
    clean, dirty = models.moderate(variance, 6), models.moderate(wild, 6)
    assert_allclose(np.median(dirty.prior_df[51:]), np.median(clean.prior_df), rtol=0.1)
    assert_allclose(dirty.prior_variance[51:], clean.prior_variance[51:], rtol=0.02)
    assert np.all(dirty.variance[:50] > 0.8 * wild[:50]) and np.isnan(dirty.variance[50])


@pytest.mark.parametrize("log_mean", [(3, 8), (-1, 1)], ids=["deep", "shallow"])
def test_moderated_dispersion_and_the_quasi_f_test(rng, log_mean):
    design = np.c_[np.ones(12), np.arange(12) % 2]
    mean, alpha = np.exp(rng.uniform(*log_mean, 6000)), 0.15 * rng.lognormal(0, 0.5, 6000)
    y = rng.negative_binomial(1 / alpha, 1 / (1 + alpha * mean), (12, 6000)).astype(float)
    moderated = models.moderate_dispersion(y, design)
    own = models.fit_glm(y, design, NB, dispersion="cox_reid").dispersion
    error = [np.nanmean((each - alpha) ** 2) for each in (*moderated[:2], own)]
    assert error[0] < 0.7 * error[2] and error[0] < 1.02 * error[1]

    fit = models.fit_nested(y, models.split_design(design, [0, 1]), NB, dispersion=moderated.trend)
    pvalue = models.quasi_f(fit, np.log(y.mean(axis=0) + 0.01)).pvalue
    assert 0.04 < np.mean(pvalue < 0.05) < 0.07
    assert np.mean(pvalue < 0.001) < 0.003


def test_groups_of_zeros_add_no_degrees_of_freedom(rng):
    """Two samples are left to estimate one mean, so there is one, at any depth."""
    design = np.c_[np.ones(7), [0, 0, 1, 1, 0, 1, 1], [0, 0, 0, 0, 1, 1, 1]]
    y = np.vstack([rng.lognormal(7, 2, (2, 200)) + 100, np.zeros((5, 200))])
    hypothesis = models.split_design(design, [0, 0, 1])
    fit = models.fit_nested(y, hypothesis, NB, dispersion=0.01, offset=rng.normal(0, 0.3, 7))
    assert (fit.status == models.Status.SEPARATED).all()
    assert_allclose(fit.df_residual, 1, atol=0.02)


def test_a_contrast_with_a_redundant_row_is_refused():
    y, design, _ = glm_data("poisson")
    with pytest.raises(InputError, match="repeat"):
        models.wald(models.fit_glm(y, design, "poisson"), [[1, -1, 0], [1, 0, -1], [0, 1, -1]])


@pytest.mark.parametrize("dispersion", [None, "ml"])
def test_nested_fits_never_guess_a_dispersion(dispersion):
    hypothesis = models.split_design(np.eye(2)[np.arange(6) % 2], [1, -1])
    with pytest.raises(InputError, match="dispersion"):
        models.fit_nested(np.ones((6, 3)), hypothesis, NB, dispersion=dispersion)
