"""One fit, many questions."""

import dataclasses

import anndata
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from helpers import REFERENCE, TEST, analyze, experiment, read
from numpy.testing import assert_allclose

import jaxsig

pytestmark = pytest.mark.filterwarnings("ignore::jaxsig.AnalysisWarning")


@pytest.fixture(scope="module")
def fit():
    return jaxsig.fit(*experiment(), "~ batch + condition")


def test_analyze_is_fit_and_test_whatever_was_asked_before(fit):
    earlier = fit.test("batch", resamples=99).table
    earlier.iloc[:, 0] = 0
    for owned in (fit.design, fit.coefficients, fit.size_factors):
        owned.iloc[:] = 0
    found = fit.test(TEST, resamples=99)
    expected = analyze(*experiment(), "~ batch + condition", resamples=99)
    pd.testing.assert_frame_equal(found.table, expected.table, check_exact=True)
    assert found.summary == expected.summary
    with pytest.raises(dataclasses.FrozenInstanceError):
        fit.design = None
    assert "600 genes in 8 samples" in repr(fit)


def test_keywords_go_to_their_own_step(fit):
    with pytest.raises(TypeError, match=r"'alpha'.*the data, the model"):
        jaxsig.fit(*experiment(), "~ condition", alpha=0.1)
    with pytest.raises(TypeError, match=r"'family'.*the question"):
        fit.test(TEST, family="poisson")


def test_coefficients_match_statsmodels():
    counts, samples = experiment()
    counts.loc["g1"], counts.loc["g2"] = 0, [0, 90] * 4
    fit = jaxsig.fit(counts, samples, "~ batch + condition", dispersion=0.1)
    family, offset = sm.families.NegativeBinomial(alpha=0.1), np.log(fit.size_factors)
    expected = sm.GLM(counts.loc["g0"], fit.design, family, offset=offset).fit(tol=1e-12)
    assert_allclose(
        fit.coefficients.loc["g0"][expected.params.index], expected.params / np.log(2), 1e-5
    )
    effects = fit.test(TEST, resamples=0).table.log2FoldChange
    assert_allclose(fit.coefficients["condition[T.treated]"], effects, atol=1e-8)
    assert fit.coefficients.loc["g1"].isna().all() and 5 < effects["g2"] < 12
    assert_allclose(fit.normalized(), counts / fit.size_factors)


def test_a_design_matrix_is_matched_by_name(fit):
    counts, samples = experiment()
    expected = fit.test(TEST, resamples=0).table
    matrix = fit.design.set_axis(["one", "b", "treated"], axis=1)[::-1]
    for sheet in (samples, None):
        own = jaxsig.fit(counts, sheet, matrix)
        pd.testing.assert_frame_equal(own.test("treated", resamples=0).table, expected)
    assert own.test(["b", "treated"], resamples=0).summary["comparison"]["df"] == 2
    with pytest.raises(jaxsig.InputError, match="'one', 'b', 'treated'"):
        own.test(TEST)
    with pytest.raises(jaxsig.InputError, match="'s7'"):
        jaxsig.fit(counts, samples, matrix[1:])
    with pytest.raises(jaxsig.InputError, match="confounded"):
        jaxsig.fit(counts, samples, matrix.assign(again=matrix.b))


def test_data_that_change_after_the_fit_are_noticed():
    counts, samples = experiment()
    values = counts.to_numpy().T.copy()
    fit = jaxsig.fit(values, samples, "~ condition")
    values[[0, 1], 5] = values[[1, 0], 5]
    for use in (lambda: fit.test(TEST), fit.normalized):
        with pytest.raises(jaxsig.InputError, match="'5' have changed"):
            use()


def test_results_can_be_written_back():
    counts, samples = experiment()
    data = anndata.AnnData(counts.T, samples)
    results = jaxsig.fit(data, None, "~ condition").test_each(
        "condition", write_back=True, resamples=0
    )
    assert data.varm["jaxsig_control"].pvalue.equals(results["control"].table.pvalue)


def test_stabilized_agrees_with_deseq2():
    counts, sheet = read(REFERENCE / "counts.tsv"), read(REFERENCE / "design.tsv")
    fit = jaxsig.fit(counts, sheet.set_axis(counts.columns), "~ C(group)")
    found = fit.stabilized()
    expected = read(REFERENCE / "vst.tsv").rename(index=str)
    assert found.corrwith(expected).min() >= 0.99
    assert_allclose(found.max(), np.log2(fit.normalized().max()), atol=0.05)  # log2 at the top


@pytest.mark.parametrize("options", [{}, {"method": "lr"}])
def test_the_stabilized_spread_does_not_follow_the_mean(rng, options):
    mean = np.geomspace(3, 30000, 3000)
    counts = rng.negative_binomial(50, 1 / (1 + mean / 50), (8, 3000))
    values = jaxsig.fit(counts, experiment()[1], "~ condition", **options).stabilized()
    spread, logged = (
        np.sqrt(np.var(each, axis=1, ddof=1).reshape(10, -1).mean(axis=1))
        for each in (values.to_numpy(), np.log2(counts.T + 1))
    )
    assert spread.max() / spread.min() < 1.15 < 3 < logged.max() / logged.min()


def test_nuisance_terms_can_be_removed(fit):
    before, after = fit.stabilized(), fit.stabilized(remove="batch")
    old, new = (np.linalg.lstsq(fit.design, each.T)[0] for each in (before, after))
    assert np.abs(old[1]).max() > 0.3
    assert_allclose(new[1:], [0 * old[1], old[2]], atol=1e-9)
    assert_allclose(after.mean(axis=1), before.mean(axis=1))
    with pytest.raises(jaxsig.InputError, match="'batch', 'condition'"):
        fit.stabilized(remove="lane")


def test_tables_keep_the_order_of_genes_over_chunks():
    counts, samples = experiment()
    fit = jaxsig.fit(counts, samples, "~ condition", chunk_size=77)
    assert_allclose(fit.normalized(), counts / fit.size_factors)
