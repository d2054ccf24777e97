"""What one Newton iteration costs, and what jaxsig's own logarithm saves."""

import jax
import jax.numpy as jnp
import numpy as np

import jaxsig
from experiments.common import seconds
from jaxsig import models
from jaxsig.numerics import elementary
from jaxsig.workflow.runtime.devices import chunk_width, find_devices


def iteration_cost(samples, batches, device):
    """Nanoseconds a cell for one more Newton iteration on one chunk, and for its exp and log."""
    width = chunk_width([device], (samples, 20000), batches + 1, None)
    data = jaxsig.simulate.knockdown(0, genes=width, samples=samples, batches=batches)
    design = np.column_stack([np.eye(batches)[data.batch], data.group])
    y, hypothesis = (
        jnp.asarray(data.counts + 1.0),
        models.split_design(design, np.eye(batches + 1)[-1]),
    )

    def fit(iterations):
        return models.fit_nested(
            y, hypothesis, "negative_binomial", dispersion=0.1, max_iter=iterations
        )

    def repeated(function):  # inside one call, so that dispatch is not what is timed
        return jax.jit(lambda y: jax.lax.fori_loop(0, 20, lambda _, y: function(y), y))

    # Two iterations of each of two fits, which neither has finished before.
    costs = {
        "Iteration": (seconds(fit, 2, runs=200) - seconds(fit, 0, runs=200)) / 4,
        "XLA's exp and log": seconds(repeated(lambda y: jnp.log(jnp.exp(-y) + 2)), y, runs=30) / 20,
        "With jaxsig's log": seconds(
            repeated(lambda y: elementary.log(jnp.exp(-y) + 2)), y, runs=30
        )
        / 20,
    }
    return {"Samples": samples, "Columns": batches + 1} | {
        name: f"{1e9 * cost / y.size:.1f}" for name, cost in costs.items()
    }


def iteration_costs(shapes, device):
    with jax.enable_x64(True), jax.default_device(first := find_devices(device)[0]):
        return [iteration_cost(*shape, first) for shape in shapes]
