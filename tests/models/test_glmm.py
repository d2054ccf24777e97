import numpy as np
import pandas as pd
import pytest
from helpers import REFERENCE, analyze, read
from numpy.testing import assert_allclose
from scipy import integrate, stats

from jaxsig import InputError, models

DATA, EXPECTED = read(REFERENCE / "grouped.tsv"), read(REFERENCE / "glmer.tsv")
DESIGN = np.c_[np.ones(48), DATA.treated, DATA.x]


@pytest.mark.parametrize(
    ("key", "expected"),
    list(EXPECTED.groupby(["family", "nodes"])),
    ids=lambda v: str(v[0]) if isinstance(v, tuple) else "",
)
def test_matches_lme4(key, expected):
    family, nodes = key
    trials = DATA.trials if family == "binomial" else None
    y = DATA.filter(like=family)
    fit = models.fit_glmm(
        y, DESIGN, DATA.group, family, offset=DATA.offset, trials=trials, nodes=int(nodes)
    )
    assert not fit.status.any()
    assert_allclose(fit.coef, expected.filter(like="coef"), atol=1e-4)
    assert_allclose(np.sqrt(np.einsum("pii->pi", fit.cov)), expected.filter(like="se"), rtol=1e-3)
    assert_allclose(fit.group_variance, expected.variance, rtol=1e-3, atol=1e-5)
    assert_allclose(
        models.wald(fit, [0, 1, 0]).statistic, (expected.coef2 / expected.se2) ** 2, 3e-3
    )


def test_negative_binomial_maximises_the_integral_and_odd_genes_stay_apart(rng):
    group = DATA.group.to_numpy() - 1
    y = rng.poisson(30 * rng.lognormal(0, 0.6, 12)[group] * rng.gamma(5, 0.2, 48))
    odd = [np.zeros(48), y * DATA.treated, np.full(48, np.nan), np.full(48, 20)]
    odd += list(rng.negative_binomial(8, 0.1, (59, 48)))  # no group variance: σ crosses zero
    fit = models.fit_glmm(np.column_stack([y, *odd]), DESIGN, group, "negative_binomial")
    assert not fit.status[5:].any()
    assert fit.status[:5].tolist() == [
        0,
        models.Status.CONSTANT,
        models.Status.SEPARATED,
        models.Status.INVALID,
        0,
    ]
    assert fit.group_variance[4] < 1e-8

    def log_likelihood(params):
        b = np.linspace(-6, 6, 4001)
        mu, alpha = np.exp((DESIGN @ params[:3])[:, None] + b), params[4]
        terms = stats.nbinom.logpmf(y[:, None], 1 / alpha, 1 / (1 + alpha * mu)).reshape(12, 4, -1)
        density = np.exp(terms.sum(axis=1)) * stats.norm.pdf(b, 0, np.sqrt(params[3]))
        return np.log(integrate.trapezoid(density, b)).sum()

    best = np.r_[fit.coef[0], fit.group_variance[0], fit.dispersion[0]]
    assert_allclose(fit.log_likelihood[0], log_likelihood(best), atol=1e-3)
    for step in np.vstack([np.eye(5), -np.eye(5)]) * 0.005:
        assert log_likelihood(best + step) < log_likelihood(best)


@pytest.fixture
def donors(rng):
    donor = np.arange(36) // 3
    sheet = pd.DataFrame(
        {"donor": donor, "arm": np.array(["a", "b"])[donor % 2], "time": list("xyz") * 12}
    )
    return rng.normal(size=(36, 400)) + 3 * rng.normal(size=(12, 400))[donor], sheet


@pytest.mark.parametrize("method", ["wald", "robust"])
def test_analyze_between_groups_is_the_t_test_on_their_means(donors, method):
    y, sheet = donors
    y[sheet.arm == "b", :20] += 20
    options = {"family": "gaussian", "groups": "donor", "resamples": 199, "method": method}
    result = analyze(y, sheet, "~ arm", "arm", **options)
    means = y.reshape(12, 3, -1).mean(axis=1)
    expected = stats.ttest_ind(means[::2], means[1::2])
    if method == "wald":
        assert_allclose(result.table.pvalue, expected.pvalue, rtol=1e-4)
    else:  # which is moderated
        assert stats.spearmanr(result.table.stat, -expected.statistic).statistic > 0.98
    assert (
        "whole groups" in result.summary["resampling"]["description"]
        and result.table.selected[:20].all()
    )
    assert result.table.selected[20:].sum() <= 2
    assert analyze(y, sheet, "~ arm", "arm", family="gaussian").table.padj[20:].lt(0.05).sum() > 20


def test_one_donor_who_changes_arm_does_not_decide_the_test(donors):
    y, sheet = donors
    sheet.loc[0, "arm"] = "b"
    y[0, :20] += 8
    result = analyze(y, sheet, "~ arm", "arm", family="gaussian", groups="donor")
    means, share = y.reshape(12, 3, -1).mean(axis=1), (sheet.arm == "b").groupby(sheet.donor).mean()
    expected = [abs(stats.linregress(share, each).rvalue) for each in means.T]
    assert stats.spearmanr(expected, -result.table.pvalue).statistic > 0.95
    assert result.table.padj.min() > 0.05 and "compares their means" in str(
        result.summary["warnings"]
    )


def test_analyze_within_groups_is_the_blocked_f_test(donors):
    y, sheet = donors
    options = {"test": "time", "family": "gaussian"}
    mixed = analyze(y, sheet, "~ time", groups="donor", method="wald", resamples=199, **options)
    blocked = analyze(y, sheet, "~ C(donor) + time", method="wald", **options)
    assert_allclose(mixed.table.pvalue, blocked.table.pvalue, rtol=1e-4)
    assert (
        "within blocks" in mixed.summary["resampling"]["description"]
        and mixed.summary["global_test"]["pvalue"] > 0.05
    )


@pytest.mark.parametrize(
    ("design", "groups", "words"), [("~ arm", "dnor", "'donor'"), ("~ arm", "arm", "no replicates")]
)
def test_bad_groups(donors, design, groups, words):
    with pytest.raises(InputError, match=words):
        analyze(*donors, design, "arm", family="gaussian", groups=groups)
