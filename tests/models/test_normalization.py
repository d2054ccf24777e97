import numpy as np
import pytest
from helpers import REFERENCE, read
from numpy.testing import assert_allclose

from jaxsig.models import size_factors
from jaxsig.numerics.backend import on_host


@pytest.mark.parametrize("method", ["median_ratio", "tmm"])
@pytest.mark.parametrize("function", [size_factors, on_host(size_factors)], ids=["jax", "numpy"])
def test_matches_deseq2_and_edger(method, function):
    counts, expected = read(REFERENCE / "counts.tsv"), read(REFERENCE / "size_factors.tsv")
    assert_allclose(function(counts.T, method), expected[method], rtol=1e-9)


@pytest.mark.parametrize("level", [5, -1.5], ids=["deep", "sparse"])
def test_positive_ratio_when_every_gene_has_a_zero(rng, level):
    depth = np.exp(np.linspace(-1, 1, 20))
    counts = rng.poisson(np.outer(depth, rng.lognormal(level, 1.5, 4000)))
    counts[rng.integers(20, size=4000), np.arange(4000)] = 0
    assert np.isnan(size_factors(counts)).all()
    assert_allclose(size_factors(counts, "positive_ratio"), depth, rtol=0.2 if level < 0 else 0.02)


@pytest.mark.parametrize("method", ["median_ratio", "tmm", "positive_ratio"])
def test_control_genes_see_through_a_global_change(rng, method):
    control, depth = np.arange(1000) < 100, np.array([0.5, 2, 0.5, 2])
    change = np.where(control, 1, np.array([[1], [1], [5], [5]]))
    counts = rng.poisson(depth[:, None] * change * rng.uniform(500, 5000, 1000))
    assert_allclose(size_factors(counts, method, control=control), depth, rtol=0.02)
