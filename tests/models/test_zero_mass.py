"""Zero-inflated and hurdle families, and densities that must be refused."""

import warnings

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from helpers import analyze
from jax.scipy import stats
from jax.scipy.special import gammaln
from numpy.testing import assert_allclose
from statsmodels.discrete.count_model import ZeroInflatedNegativeBinomialP, ZeroInflatedPoisson
from statsmodels.discrete.truncated_model import TruncatedLFNegativeBinomialP, TruncatedLFPoisson

from jaxsig import InputError, models
from jaxsig.models import Status


def poisson(y, eta):
    return y * eta - jnp.exp(eta) - gammaln(y + 1)


def negative_binomial(y, eta, alpha):
    size, log_total = 1 / alpha, jnp.log1p(alpha * jnp.exp(eta))
    choose = gammaln(y + size) - gammaln(size) - gammaln(y + 1)
    return choose + y * (eta + jnp.log(alpha)) - (y + size) * log_total


def inflated(y, count, share):
    return jnp.where(
        y == 0, jnp.logaddexp(jnp.log(share), jnp.log1p(-share) + count), jnp.log1p(-share) + count
    )


def hurdle(y, count, count_at_zero, share):
    positive = jnp.log1p(-share) + count - jnp.log(-jnp.expm1(count_at_zero))
    return jnp.where(y < 0.5, jnp.log(share), positive)


DENSITIES = {
    "zip": lambda y, eta, share: inflated(y, poisson(y, eta), share),
    "zinb": lambda y, eta, alpha, share: inflated(y, negative_binomial(y, eta, alpha), share),
    "hurdle": lambda y, eta, share: hurdle(y, poisson(y, eta), poisson(0.0, eta), share),
    "hurdle_nb": lambda y, eta, alpha, share: hurdle(
        y, negative_binomial(y, eta, alpha), negative_binomial(0.0, eta, alpha), share
    ),
}
PEERS = {
    "zip": ZeroInflatedPoisson,
    "zinb": ZeroInflatedNegativeBinomialP,
    "hurdle": TruncatedLFPoisson,
    "hurdle_nb": TruncatedLFNegativeBinomialP,
}


def counts(rng, name, mean):
    def draw():
        return rng.poisson(mean * (rng.gamma(5, 0.2, mean.shape) if "nb" in name else 1))

    y = draw()
    for _ in range(50 * ("hurdle" in name)):
        y = np.where(y == 0, draw(), y)
    return y * (rng.random(mean.shape) > 0.25) * 1.0


@pytest.mark.parametrize("name", DENSITIES)
def test_fits_against_statsmodels(rng, name):
    family = models.Family(DENSITIES[name], "log")
    design = np.c_[np.ones(300), np.arange(300) % 2, rng.normal(size=300)]
    y = counts(rng, name, np.exp(design @ [[1, 2, 4, 2], [0.3] * 4, [0.2] * 4]))
    y[::2, 3] = 0
    fit = models.fit_glm(y, design, family)
    assert not family.exponential and not fit.status[:3].any()
    assert fit.status[3] == (Status.UNIDENTIFIED if "hurdle" in name else Status.SEPARATED)
    for j in range(3):
        rows = y[:, j] > (0 if "hurdle" in name else -1)
        first = int("hurdle" not in name)  # statsmodels puts the logit of the zeros' share first
        start = np.r_[[-1.0] * first, fit.coef[j].round(1), [0.3] * ("nb" in name)]
        with warnings.catch_warnings(action="ignore"):
            peer = PEERS[name](y[rows, j], design[rows]).fit(
                start, "nm", 2000, disp=0, xtol=1e-9, ftol=1e-12, maxfun=5000
            )
        assert_allclose(fit.coef[j], peer.params[first : first + 3], atol=1e-5)
        share = jax.nn.sigmoid(peer.params[0]) if first else 1 - rows.mean()
        assert_allclose(fit.ancillary[j], [*peer.params[first + 3 :], share], rtol=1e-4)
        if name != "zip":  # there its Hessian leaves out the block between the two parts
            assert_allclose(np.diag(fit.cov[j]) ** 0.5, peer.bse[first : first + 3], rtol=1e-3)


@pytest.mark.parametrize("name", ["zinb", "hurdle"])
def test_analyze_holds_its_level(rng, name):
    group, changed = np.arange(20) % 2, np.arange(1500) < 60
    y = counts(rng, name, rng.lognormal(3, 1.2, 1500) * np.where(np.outer(group, changed), 4, 1))
    family = models.Family(DENSITIES[name], "log")
    options = {"family": family, "normalization": "none", "resamples": 99}
    table = analyze(y, pd.DataFrame({"x": group}), "~ x", "x", **options).table
    assert 0.03 < np.mean(table.pvalue[60:] < 0.05) < 0.07
    assert table.selected[:60].sum() > 30 and table.selected[60:].sum() <= 6


@pytest.mark.parametrize(
    ("density", "link", "reason"),
    [
        (lambda y, eta, scale: stats.laplace.logpdf(y, eta, scale), "identity", "peak|smooth"),
        (lambda y, eta, scale: -((y - eta) ** 2) / scale**2, "identity", "changes with `scale`"),
        (lambda y, eta: stats.expon.logpdf(y, eta), "identity", "range of y"),
        (lambda y, eta: stats.poisson.logpmf(y, jnp.exp(eta)), "log", "between whole numbers"),
        (lambda y, eta: jnp.where(y == 0, -1.0, poisson(y, eta)), "log", "changes with `eta`"),
        (lambda y, eta: poisson(y, eta - 3), "log", "peak"),
        (lambda y, eta: jnp.stack([y * eta, eta]), "log", "one number"),
    ],
)
def test_a_density_that_breaks_the_solver_is_refused(density, link, reason):
    with pytest.raises(InputError, match=reason):
        models.Family(density, link)


def test_a_false_claim_to_be_exponential_is_refused():
    with pytest.raises(InputError, match="not linear"):
        models.Family(DENSITIES["zip"], "log", exponential=True)


@pytest.mark.parametrize(
    ("density", "link", "exponential"),
    [
        (lambda y, eta: y * eta - jnp.exp(eta), "log", True),
        (lambda y, eta, a: negative_binomial(y, eta, a) + gammaln(y + 1), "log", True),
        (lambda y, eta, k: stats.gamma.logpdf(y, k, scale=jnp.exp(eta) / k), "log", True),
        (lambda y, eta, trials: y * eta - jax.nn.softplus(eta), "logit", True),
        (lambda y, eta, scale: stats.cauchy.logpdf(y, eta, scale), "identity", False),
        (lambda y, eta, scale: stats.norm.logpdf(y, eta, scale), "identity", True),
        (lambda y, eta: -jnp.sqrt(1 + (y - eta) ** 2), "identity", False),
    ],
)
def test_proper_densities_pass_even_without_their_constants(density, link, exponential):
    family = models.Family(density, link)
    assert family.exponential == exponential and not family.zero_mass


@pytest.mark.parametrize("family", ["negative_binomial", "beta_binomial"])
def test_separated_genes_converge_under_cox_reid(rng, family):
    design = np.c_[np.ones(12), np.arange(12) % 2, rng.normal(size=12)]
    y = rng.negative_binomial(2, 2 / (2 + rng.lognormal(0, 3, 300)), (12, 300)) * design[:, 1:2]
    trials = 2 * y + 5 if family == "beta_binomial" else None
    status = models.fit_glm(y, design, family, trials=trials, dispersion="cox_reid").status
    assert_allclose(status, np.where(y.any(axis=0), Status.SEPARATED, Status.CONSTANT))
