import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

from jaxsig.numerics import linalg, newton, ranks
from jaxsig.numerics.backend import on_host


@pytest.mark.parametrize("size", [1, 4, 12, 20])
def test_batched_algebra_matches_numpy(rng, size):
    design, weights = rng.normal(size=(40, size)), rng.uniform(size=(40, 7))
    right = rng.normal(size=(size, 7))
    gram = linalg.gram(design, weights)
    inverse, pivots = linalg.invert(gram)
    for j in range(7):
        expected = design.T @ (weights[:, [j]] * design)
        assert_allclose(gram[..., j], expected, atol=1e-12)
        assert_allclose(inverse[..., j], np.linalg.inv(expected), atol=1e-11)
        assert_allclose(np.prod(pivots[:, j]), np.linalg.det(expected), rtol=1e-10)
        assert_allclose(linalg.solve(gram, right)[:, j], np.linalg.solve(expected, right[:, j]))
        forms = np.diag(design @ np.linalg.solve(expected, design.T))
        assert_allclose(linalg.quadratic_forms(design, inverse)[:, j], forms)


def test_safeguard_rescues_a_start_where_newton_diverges():
    def propose(x, _):  # for −√(1 + x²), whose plain Newton step is x → −x³
        return -x / jnp.sqrt(1 + x**2), -x * (1 + x**2)

    start = jnp.array([[0.5, 3.0, -40.0, jnp.nan]])
    skip = jnp.zeros(4, bool)
    solution = newton.ascend(propose, start, skip=skip, tolerance=1e-20, max_iter=200)
    assert solution.converged.tolist() == [True, True, True, False]
    assert_allclose(solution.params[0, :3], 0, atol=1e-10)


@pytest.mark.parametrize("size", [1, 2, 17, 500, 4001])
def test_row_medians_match_numpy(rng, size):
    in_step_with_the_pilot = np.arange(size) % 16 == 0
    rows = np.stack([rng.normal(size=size), rng.poisson(1, size), in_step_with_the_pilot])
    rows = np.vstack([rows, -rows, np.sort(rows), rows + 9 * in_step_with_the_pilot])
    for use in (np.ones(size, bool), np.arange(size) % 3 == 0):
        assert_allclose(on_host(ranks.row_medians)(rows, use), np.median(rows[:, use], axis=1))
