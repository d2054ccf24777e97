import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from helpers import analyze, experiment, glm_data
from jax.scipy.special import gammaln
from numpy.testing import assert_allclose
from scipy import optimize, special, stats

from jaxsig import models


def textbook(y, eta, size):
    mu = jnp.exp(eta)
    choose = gammaln(y + size) - gammaln(size) - gammaln(y + 1)
    return choose + size * jnp.log(size / (size + mu)) + y * jnp.log(mu / (size + mu))


TEXTBOOK = models.Family(textbook, "log")


@pytest.mark.parametrize("dispersion", ["ml", "cox_reid"])
def test_a_textbook_negative_binomial_gives_the_built_in_fit(dispersion):
    y, design, keywords = glm_data("negative_binomial")
    y[:, 0] = 30  # the Poisson limit
    keywords["offset"][:, 0] = 0
    own, built_in = (
        models.fit_glm(y, design, f, dispersion=dispersion, **keywords)
        for f in (TEXTBOOK, "negative_binomial")
    )
    assert TEXTBOOK.exponential and not own.status.any()
    assert_allclose(own.coef, built_in.coef, atol=1e-7)
    assert_allclose(own.cov, built_in.cov, rtol=1e-4, atol=1e-10)
    assert_allclose(1 / own.dispersion, built_in.dispersion, rtol=1e-6, atol=1.1e-6)


def test_and_the_built_in_analysis():
    own, built_in = (
        analyze(*experiment(), family=f, resamples=99) for f in (TEXTBOOK, "negative_binomial")
    )
    pd.testing.assert_frame_equal(own.table, built_in.table, rtol=1e-5, atol=1e-7)


def test_student_t_against_scipy():
    y, design, _ = glm_data("student_t", samples=150, responses=3)
    fit = models.fit_glm(y, design, "student_t")
    for j in range(3):
        params = np.r_[fit.coef[j], fit.ancillary[j]]

        def loss(params, column=y[:, j]):
            return -stats.t.logpdf(column, params[4], design @ params[:3], params[3]).sum()

        assert_allclose(fit.log_likelihood[j], -loss(params))
        assert_allclose(optimize.approx_fprime(params, loss), 0, atol=1e-4)
        scale, df = fit.ancillary[j]
        assert_allclose(
            fit.cov[j], np.linalg.inv(design.T @ design) * scale**2 * (df + 3) / (df + 1), 1e-4
        )


@pytest.mark.parametrize("more_trials", [1, 20])
def test_beta_binomial_against_scipy(rng, more_trials):
    _, design, keywords = glm_data("beta_binomial", responses=3)
    trials = keywords["trials"].astype(int) * more_trials
    y = rng.binomial(trials, rng.beta(4, 6, trials.shape))
    fit = models.fit_glm(y, design, "beta_binomial", trials=trials)

    def log_pmf(y, eta, trials, dispersion):
        return stats.betabinom.logpmf(y, trials, *special.expit([eta, -eta]) / float(dispersion))

    for j in range(3):

        def loss(params, j=j):
            return -log_pmf(y[:, j], design @ params[:3], trials[:, j], params[3]).sum()

        params = np.r_[fit.coef[j], fit.dispersion[j]]
        assert_allclose(fit.log_likelihood[j], -loss(params))
        assert_allclose(optimize.approx_fprime(params, loss, 1e-7), 0, atol=2e-3)
        information = []
        for eta, n in zip(design @ params[:3], trials[:, j], strict=True):
            low, high = (log_pmf(np.arange(n + 1), eta + h, n, params[3]) for h in (-1e-5, 1e-5))
            information.append(np.sum(np.exp(low) * ((high - low) / 2e-5) ** 2))
        assert_allclose(fit.cov[j], np.linalg.inv(design.T * information @ design), rtol=1e-2)


@pytest.mark.parametrize("family", ["beta_binomial", "student_t"])
def test_analyze_holds_its_level_and_finds_signals(family):
    y, design, keywords = glm_data(family, responses=1000, effect=0)
    changed = np.outer(design[:, 1], np.arange(1000) < 40)
    y = y + 4 * changed if family == "student_t" else np.where(changed, y // 8, y)
    sheet = pd.DataFrame({"x": design[:, 1]})
    options = {"offset": keywords["offset"], "trials": keywords.get("trials"), "resamples": 99}
    table = analyze(y, sheet, "~ x", "x", family=family, **options).table
    assert table.selected[:40].mean() > 0.8 and table.selected[40:].sum() <= 5
    assert 0.03 < np.mean(table.pvalue[40:] < 0.05) < 0.085
    assert (table.status == "not_converged").mean() < 0.01
