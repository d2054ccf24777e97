"""``quasi_test`` is the test that ``analyze`` runs with ``method="quasi"``."""

import numpy as np
import pandas as pd
import pytest
from helpers import analyze, experiment, glm_data
from numpy.testing import assert_allclose

from jaxsig import models


def test_with_a_panel_of_genes_for_the_trend():
    counts, sheet = experiment(genes=1500)
    counts.iloc[0], counts.iloc[1, ::2] = 0, 0
    design = np.c_[np.ones(8), sheet.batch == "b", sheet.condition == "treated"]
    options = {"min_mean": 0, "sample_weights": False, "method": "quasi"}
    table = analyze(counts, sheet, "~ batch + condition", **options).table
    offset = np.log(models.size_factors(counts.T))
    test = models.quasi_test(counts.T, design, [0, 0, 1], offset=offset)
    assert_allclose(test.log_pvalue / np.log(10), np.log10(table.pvalue), atol=1e-5)
    alpha = models.moderate_dispersion(counts.T, design, offset=offset).dispersion
    assert np.nanmedian(np.abs(np.log(alpha / table.dispersion.to_numpy()))) < 0.02


@pytest.mark.parametrize("family", ["negative_binomial", "poisson", "binomial", "gaussian"])
def test_with_offsets_and_weights(family):
    y, design, cells = glm_data(family, responses=200)
    sheet = pd.DataFrame(design[:, 1:], columns=["x", "z"])
    options = {"family": family, "normalization": "none", "method": "quasi"}
    table = analyze(y, sheet, "~ x + z", "x", **options, **cells).table
    test = models.quasi_test(y, design, [0, 1, 0], family, **cells)
    assert_allclose(test.log_pvalue, np.log(table.pvalue), atol=1e-5)
