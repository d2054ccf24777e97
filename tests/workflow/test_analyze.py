import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from helpers import analyze, compilations, experiment, read, warned
from numpy.testing import assert_allclose

from jaxsig import InputError, models


def test_pasilla_agrees_with_edger(data):
    folder, test = data / "pasilla", ("condition", "treated", "untreated")
    table = analyze(
        folder / "counts.tsv.gz", folder / "samples.tsv", "~ type + condition", test
    ).table
    peers = read(folder / "peers.tsv")
    assert table.log2FoldChange.corr(peers.edger_logFC) >= 0.99
    assert table.pvalue.corr(peers.edger_pvalue, method="spearman") >= 0.97
    assert 900 <= (table.padj <= 0.05).sum() <= 1400
    assert table.log2FoldChange["FBgn0261552"] < -1.5


def test_another_number_of_genes_compiles_nothing():
    with compilations() as first:
        analyze(*experiment(genes=300, samples=10), resamples=99)
    with compilations() as later:
        analyze(*experiment(genes=9000, samples=10), resamples=99)
    assert first and not later


def test_importing_changes_no_global_setting():
    code = "import jax, jaxsig; jaxsig.analyze, jaxsig.inference; assert not jax.config.x64_enabled"
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.mark.parametrize("dispersion", ["ml", "cox_reid"])
def test_unmoderated_options_give_the_core_fit(dispersion):
    counts, samples = experiment()
    options = {"method": "wald", "dispersion": dispersion, "normalization": "none"}
    table = analyze(counts + 1, samples, min_mean=0, **options).table
    design = np.c_[np.ones(8), np.arange(8) % 2]
    fit = models.fit_glm(counts.T + 1, design, "negative_binomial", dispersion=dispersion)
    assert_allclose(table.stat**2, models.wald(fit, [0, 1]).statistic, rtol=1e-4, atol=1e-8)


def test_binomial_with_trials_offsets_and_weights(rng):
    counts, samples = experiment()
    trials = counts + rng.integers(1, 200, counts.shape)
    samples["shift"], samples["weight"] = rng.normal(0, 0.2, 8), rng.uniform(1, 2, 8)
    options = {
        "family": "binomial",
        "method": "lr",
        "offset": "shift",
        "weights": samples.weight[::-1],
    }
    table = analyze(counts, samples, trials=trials.iloc[:, ::-1], **options).table
    expected = sm.GLM(
        np.c_[counts.loc["g1"], (trials - counts).loc["g1"]],
        np.c_[np.ones(8), np.arange(8) % 2],
        sm.families.Binomial(),
        offset=samples["shift"].to_numpy(),
        freq_weights=samples.weight.to_numpy(),
    ).fit()
    assert_allclose(
        table.loc["g1", ["effect", "se"]].tolist(), [expected.params[1], expected.bse[1]], rtol=1e-5
    )
    with pytest.raises(InputError, match="needs `trials`"):
        analyze(counts, samples, family="binomial")
    with pytest.raises(InputError, match="more successes"):
        analyze(counts, samples, family="binomial", trials=10)


def test_own_size_factors_and_control_genes():
    counts, samples = experiment()
    plain = analyze(counts, samples, normalization="none").table.log2FoldChange
    factors = pd.Series([1, 2] * 4, samples.index)[::-1]
    shifted = analyze(counts, samples, normalization=factors).table.log2FoldChange
    assert_allclose(shifted, plain - 1, atol=1e-6)
    edger = pd.DataFrame({"lib.size": 1e6 * factors, "norm.factors": 1.0})
    assert_allclose(
        analyze(counts, samples, normalization=edger).table.log2FoldChange, shifted, atol=1e-3
    )
    assert warned(analyze(counts * ([1, 3] * 4), samples, normalization=[1] * 8), "depth")
    mask = pd.Series(counts.index == "g3", counts.index)[::-1]
    controls = analyze(counts, samples, control_genes=mask).table
    assert abs(controls.log2FoldChange["g3"]) < 1e-7
    with pytest.raises(InputError, match="'nope'"):
        analyze(counts, samples, control_genes=["nope"])


@pytest.mark.parametrize(
    "option", [{"alpha": 5}, {"resamples": -1}, {"method": "t"}, {"dispersion": -1}, {"seed": 0.5}]
)
def test_bad_options_are_named(option):
    with pytest.raises(InputError, match=next(iter(option))):
        analyze(*experiment(), **option)


def test_a_wide_design_finishes_and_matches_statsmodels():
    """Wide designs use LAPACK, where two chunks at once have hung."""
    counts, samples = experiment(genes=6000, samples=60)
    samples["pair"] = [f"p{number // 2}" for number in range(60)]
    options = {"dispersion": 0.1, "normalization": "none"}
    table = analyze(counts, samples, "~ pair + condition", **options).table
    design = np.c_[np.eye(30)[np.arange(60) // 2], np.arange(60) % 2]
    expected = sm.GLM(counts.iloc[0], design, sm.families.NegativeBinomial(alpha=0.1)).fit(
        tol=1e-12
    )
    assert_allclose(table.log2FoldChange.iloc[0] * np.log(2), expected.params.iloc[-1], rtol=1e-6)
