"""Batches of experiments: the same answers as one at a time, and code that a GPU can run."""

import jax
import pytest
from numpy.testing import assert_allclose

from jaxsig import inference

METHODS = {
    "threshold_scan": lambda z: inference.threshold_scan(z**2, 1).standardized,
    "threshold_test": lambda z: inference.threshold_test(z**2, 1).pvalue,
    "iteb": lambda z: inference.iteb(z, 0.3, 8).tau2,
    "truncated_mle": lambda z: inference.truncated_mle(z, 0.3, 8).tau2,
    "fit_tail": lambda z: inference.fit_tail(jax.scipy.special.ndtr(z), 0.05).gamma,
}


@pytest.mark.parametrize("name", METHODS)
def test_a_thousand_experiments_in_one_call(rng, name):
    z, batched = rng.normal(size=(1000, 100)), jax.jit(jax.vmap(METHODS[name]))
    assert_allclose(batched(z)[:5], [METHODS[name](each) for each in z[:5]], rtol=1e-6)
    assert "callback" not in jax.export.export(batched, platforms=["cuda"])(z).mlir_module()
