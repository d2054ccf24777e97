import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from jaxsig import models


@pytest.mark.parametrize("name", ["one_sample", "paired", "pooled", "welch"])
def test_matches_scipy_with_missing_values(rng, name):
    x, z = rng.normal(1, 2, (9, 30)), rng.exponential(size=(9, 30))
    x[0, :5] = z[1, 3:9] = np.nan
    found = getattr(models, f"{name}_t")(*([x] if name == "one_sample" else [x, z]))
    expected = {
        "one_sample": stats.ttest_1samp(x, 0, nan_policy="omit"),
        "paired": stats.ttest_rel(x, z, nan_policy="omit"),
        "pooled": stats.ttest_ind(x, z, nan_policy="omit"),
        "welch": stats.ttest_ind(x, z, equal_var=False, nan_policy="omit"),
    }[name]
    assert_allclose([found.t, found.df], [expected.statistic, expected.df])


def test_skewness_is_that_of_the_mean(rng):
    x = rng.exponential(size=(40, 6))
    assert_allclose(models.one_sample_t(x).skewness, stats.skew(x, bias=False) / np.sqrt(40))


def test_constant_responses_have_no_t():
    x, z = np.full((3, 2), 0.1), np.tile([0.1, 0.7], (7, 1))
    assert np.isnan(
        [models.one_sample_t(x).t, models.welch_t(x, z).t, models.pooled_t(x, z).t]
    ).all()
