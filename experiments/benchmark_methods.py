"""The speed of the papers' methods, warm, as ratios within one run."""

import jax
import numpy as np

from experiments.common import parser, report, seconds
from jaxsig import inference, models, simulate
from tests import plain


def truncated_mle(size):
    for tau in (0.0, 0.3, 1.0):
        data = simulate.strong_signals(jax.random.key(0), tau=tau, responses=size)
        effect, variance = map(np.asarray, models.one_sample_t(data.x)[:2])
        ours = seconds(inference.truncated_mle, effect, variance, 9)
        theirs = seconds(plain.truncated_mle, effect, variance, 9, runs=1)
        yield (
            f"Truncated MLE, τ = {tau:g}, against SciPy",
            ours,
            f"{theirs / ours:.0f} times faster",
        )


def scan(sizes):
    costs = []
    for size in sizes:
        time = seconds(inference.threshold_test, np.random.default_rng(0).chisquare(1, size), 1)
        costs.append(time / (size * np.log(size)))
        yield f"Scan of {size:,}", time, f"{costs[-1] / costs[0]:.2f} of p log p"


def step_down(size):
    rng = np.random.default_rng(0)
    for mean in (3, 4.5, 8):
        wald = (rng.normal(size=size) + mean * (np.arange(size) < size // 12)) ** 2
        time = seconds(inference.step_down, wald, 1)
        ratio = time / seconds(inference.threshold_test, wald, 1)
        yield (
            f"Step-down, {size // 12:,} signals of mean {mean:g} in {size:,}",
            time,
            f"{ratio:.1f} scans",
        )


if __name__ == "__main__":
    shrink = 20 if parser(__doc__).parse_args().quick else 1
    jax.config.update("jax_enable_x64", True)
    sizes = [10**power // shrink for power in (4, 5, 6)]
    found = [*truncated_mle(15000 // shrink), *scan(sizes), *step_down(60000 // shrink)]
    rows = [{"Task": task, "Seconds": f"{time:.4f}", "Ratio": ratio} for task, time, ratio in found]
    report("benchmark_methods", rows)
