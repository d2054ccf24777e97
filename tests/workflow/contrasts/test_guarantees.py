"""The list under wide change, and the draws on awkward data."""

import jax
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from helpers import analyze, count_residuals, experiment
from numpy.testing import assert_allclose
from scipy import stats

from experiments import real_lists
from experiments.calibration import holm_count
from experiments.cases import NULL, Change, draw, score

pytestmark = pytest.mark.filterwarnings("ignore::jaxsig.AnalysisWarning")


@pytest.mark.parametrize(("mean", "alpha"), [(0.7, 0.0), (3, 0.1), (40, 0.5), (5000, 0.02), (9, 3)])
def test_count_residuals_have_mean_zero_and_variance_one(mean, alpha):
    law = stats.nbinom(1 / alpha, 1 / (1 + alpha * mean)) if alpha else stats.poisson(mean)
    y = np.arange(20000.0)[:, None]
    found = jax.jit(count_residuals)(y, mean + 0 * y, np.array([alpha]), 1 + 0 * y)
    assert_allclose([np.sum(law.pmf(y) * found**power) for power in (1, 2)], [0, 1], atol=0.01)


def test_a_strong_wide_effect_in_four_pairs_gives_a_long_list():
    mock = draw("simulated, 4 pairs", 1000, Change(0.6, least=0.6))
    table = (result := mock.analyze(resamples=199)).table
    fdp, power = score(table.selected, mock.signal)
    assert fdp <= 0.1 and power >= 0.8 * score(table.padj <= 0.05, mock.signal)[1]
    assert table.selected.sum() > holm_count(table.pvalue)

    # No two figures disagree.
    tail = result.summary["tail"]
    assert result.false_at_most(table.selected) <= 0.1 * table.selected.sum()
    assert tail["false_positives"] <= tail["false_positives_95"]
    assert tail["false_positives_95"] == result.false_at_most(table.padj <= 0.05)


@pytest.mark.parametrize("case", ["sparse, dispersion 4", "4 v 8, the 8 are 20 times shallower"])
def test_awkward_nulls_are_not_rejected(case):
    results = (draw(case, 1000 + n, NULL).analyze(resamples=99) for n in range(8))
    assert np.median([each.summary["global_test"]["pvalue"] for each in results]) > 0.15


def test_real_lists_hold_their_share(data):
    (test,) = real_lists.genotypes("elt2", "wt", "elt7D")
    table = test().table
    assert table.selected.sum() >= 0.7 * np.sum(table.padj <= 0.05)


def test_a_gene_that_lacks_whole_pairs_is_tested_on_the_rest(rng):
    samples = experiment()[1].assign(pair=list("aabbccdd"))
    values = pd.DataFrame(rng.normal(size=(200, 8)), columns=samples.index)
    values.iloc[0, :2] = values.iloc[1, 1::2] = np.nan
    table = analyze(values, samples, "~ pair + condition", family="gaussian", method="lr").table
    design = pd.get_dummies(samples[["pair", "condition"]][2:], drop_first=True).astype(float)
    expected = sm.OLS(values.iloc[0, 2:], sm.add_constant(design)).fit()
    found = table.iloc[0][["effect", "se", "pvalue"]].astype(float)
    assert_allclose(
        found, [each.iloc[-1] for each in (expected.params, expected.bse, expected.pvalues)], 1e-5
    )
    assert table.status.iloc[:2].tolist() == ["ok", "too_few_samples"]
