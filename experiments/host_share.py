"""The share of a warm run that is spent outside the kernels, which no device can speed up.

Chunks are taken one at a time here, so that nothing overlaps and the two parts can be told apart.
Sending a kernel its arguments counts as the kernel's time.
"""

import time
from unittest import mock

import jax

from experiments.common import seconds
from jaxsig.numerics import backend
from jaxsig.workflow.runtime import kernels
from jaxsig.workflow.runtime.devices import Machine


def host_share(run):
    """The seconds of a second ``run()``, and the share of them on the host."""
    launch, in_kernels = kernels.launch, []

    def timed(*arguments, **options):
        start = time.perf_counter()
        found = jax.block_until_ready(launch(*arguments, **options))
        in_kernels.append(time.perf_counter() - start)
        return found

    run()
    with (
        mock.patch.object(Machine, "threads", 1),
        mock.patch.object(backend, "_BLOCKS_AT_ONCE", 1),
        mock.patch.object(kernels, "launch", timed),
    ):
        total = seconds(run, runs=1)
    return total, 1 - sum(in_kernels) / total
