import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from helpers import analyze, experiment, warned
from numpy.testing import assert_allclose

from jaxsig import InputError


def test_every_gene_has_a_zero(rng):
    counts, samples = experiment()
    expected = analyze(counts, samples).summary["samples"]["size_factors"]
    result = analyze(counts.mask(np.eye(8, dtype=bool)[rng.integers(8, size=600)], 0), samples)
    assert warned(result, "positive_ratio")
    assert_allclose(result.summary["samples"]["size_factors"], expected, rtol=0.05)


@pytest.mark.parametrize("method", ["quasi", "lr", "wald"])
def test_a_group_of_zeros(method):
    counts, samples = experiment()
    counts.loc["g0"] = [0, 200, 0, 240, 0, 180, 0, 210]
    row = analyze(counts, samples, method=method).table.loc["g0"]
    assert row.status == "zero_group" and 0 < row.pvalue < 1e-5
    assert 8 < row.log2FoldChange < 13 and row.lfcSE < 4


def test_zeros_in_a_batch_leave_the_tested_effect_alone():
    counts, samples = experiment()
    counts.loc["g0"] = [0, 0, 100, 400, 0, 0, 100, 400]
    row = analyze(counts, samples, "~ batch + condition", normalization="none").table.loc["g0"]
    assert row.status == "ok"
    assert_allclose(row.log2FoldChange, 2, atol=1e-5)


@pytest.mark.parametrize(("method", "flat"), [("quasi", 0.999), ("robust", 0.99)])
def test_zero_constant_and_poisson_genes(rng, method, flat):
    (counts, samples), options = experiment(), {"normalization": "none", "method": method}
    odd = pd.DataFrame(
        [[0] * 8, [50] * 8, rng.poisson(50, 8)], ["zero", "flat", "poisson"], counts.columns
    )
    before = analyze(counts, samples, **options).table
    after = analyze(pd.concat([counts, odd]), samples, **options).table
    assert after.status[odd.index].tolist() == ["all_zero", "ok", "ok"]
    assert after.pvalue["flat"] > flat and after.pvalue["poisson"] > 0.01
    assert_allclose(after.log10_pvalue[:600], before.log10_pvalue, rtol=0.05, atol=0.01)
    only_zero = analyze(pd.concat([counts, odd[:1]]), samples, **options).table
    assert_allclose(only_zero.pvalue[:600], before.pvalue, rtol=1e-12)


def test_six_samples_against_thousands(rng):
    mean, alpha = np.exp(rng.uniform(-4, 2, 400)), 1.0
    counts = rng.negative_binomial(1 / alpha, 1 / (1 + alpha * mean), (2006, 400))
    samples = pd.DataFrame({"condition": ["treated"] * 6 + ["control"] * 2000})
    table = analyze(counts, samples).table
    zeros = table.status == "zero_group"
    assert zeros.sum() > 100 and table.pvalue[zeros].min() > 1e-3
    assert table.pvalue.min() > 1e-4


def test_one_wild_count():
    counts, samples = experiment()
    counts.loc["g0"] = [100, 110, 90, 20000, 105, 95, 98, 102]
    table = analyze(counts, samples).table
    assert table.status["g0"] == "outlier" and 0.001 < table.pvalue["g0"] < 1
    assert (table.status == "outlier").sum() < 5


def test_huge_and_fractional_counts_are_used_as_they_are():
    counts, samples = experiment()
    counts.loc["g0"] = [3 * 2**31, 6 * 2**31] * 4
    table = analyze(counts, samples, normalization="none").table
    assert_allclose(table.loc["g0", ["baseMean", "log2FoldChange"]].tolist(), [4.5 * 2**31, 1])
    counts = counts.astype(float)
    counts.loc["g0"] = [2.4, 3.6] * 4
    table = analyze(counts, samples, normalization="none").table
    assert_allclose(table.log2FoldChange["g0"], np.log2(1.5))


def test_values_that_are_not_counts():
    counts, samples = experiment()
    with pytest.raises(InputError, match=r"'g\d+', sample 's\d'.*negative.*Gaussian"):
        analyze(np.log((counts + 1) / 100), samples)
    assert warned(analyze(np.log2(counts + 1), samples), "look logged")
    assert warned(analyze(counts / counts.sum() * 1e6, samples), "TPM")
    assert not analyze(counts + 0.25, samples).summary["warnings"]


def test_a_missing_count():
    counts, samples = experiment()
    counts = counts.astype(float)
    counts.loc["g7", "s3"] = np.nan
    with pytest.raises(InputError, match="gene 'g7', sample 's3': the count is missing"):
        analyze(counts, samples)
    logs = np.log1p(counts)
    logs.loc["g8", ::2] = np.nan
    table = analyze(logs, samples, family="gaussian", method="wald").table
    design = sm.add_constant((samples.condition == "treated") * 1.0)
    expected = sm.OLS(logs.loc["g7"], design, missing="drop").fit()
    assert_allclose(
        table.loc["g7", ["effect", "se", "pvalue"]].tolist(),
        [expected.params.condition, expected.bse.condition, expected.pvalues.condition],
    )
    assert table.status["g8"] == "too_few_samples"


def test_text_in_a_count():
    counts, samples = experiment()
    counts = counts.astype(object)
    counts.loc["g7", "s3"] = "1O"
    with pytest.raises(InputError, match="row 'g7', column 's3': '1O' is not a number"):
        analyze(counts, samples)


def test_a_sample_with_no_reads():
    counts, samples = experiment()
    with pytest.raises(InputError, match="sample 's5' has no reads"):
        analyze(counts.assign(s5=0), samples)


@pytest.mark.parametrize("genes", [1, 2, 20])
def test_few_genes(genes):
    counts, samples = experiment()
    result = analyze(counts[:genes] + 5, samples, resamples=99)
    assert result.table.pvalue.between(0, 1).all() and warned(result, "Normalisation rests on")


def test_no_replicates():
    counts, samples = experiment()
    with pytest.raises(InputError, match=r"no replicates.*dispersion"):
        analyze(counts, samples[:2])
    table = analyze(counts, samples[:2], dispersion=0.05, normalization="none", resamples=99).table
    pair = counts.loc["g0"][:2]
    fit = sm.GLM(pair, np.ones(2), sm.families.NegativeBinomial(alpha=0.05)).fit()
    assert_allclose(table.stat["g0"] ** 2, fit.deviance, rtol=1e-6)


def test_nothing_left_to_test():
    with pytest.raises(InputError, match="min_mean"):
        analyze(*experiment(), min_mean=1e9)
