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


def batches(experiments, size):
    """Each method on many experiments, in one call and in a Python loop over compiled calls."""
    rng = np.random.default_rng(0)
    effect = rng.normal(0, 0.6, (experiments, size)) + 3 * (np.arange(size) < size // 50)
    variance = rng.chisquare(9, effect.shape) / 90
    wald, pvalues = rng.chisquare(1, effect.shape), rng.random(effect.shape) ** 1.5
    tasks = {
        "Threshold scan": (lambda w: inference.threshold_scan(w, 1), wald),
        "Threshold test": (lambda w: inference.threshold_test(w, 1), wald),
        "ITEB": (lambda x, v: inference.iteb(x, v, 9), effect, variance),
        "Truncated MLE": (lambda x, v: inference.truncated_mle(x, v, 9), effect, variance),
        "Tail fit": (lambda p: inference.fit_tail(p, 0.05), pvalues),
    }
    for name, (function, *arrays) in tasks.items():
        one = jax.jit(function)

        def loop(*arrays, one=one):
            return [one(*each) for each in zip(*arrays, strict=True)]

        mapped, looped = (seconds(f, *arrays, runs=4) for f in (jax.jit(jax.vmap(one)), loop))
        times = {"vmap, s": f"{mapped:.4f}", "Loop, s": f"{looped:.4f}"}
        yield {"Method": name, "Responses": size, **times, "Loop / vmap": f"{looped / mapped:.1f}"}


if __name__ == "__main__":
    shrink = 20 if parser(__doc__).parse_args().quick else 1
    jax.config.update("jax_enable_x64", True)
    sizes = [10**power // shrink for power in (4, 5, 6)]
    found = [*truncated_mle(15000 // shrink), *scan(sizes), *step_down(60000 // shrink)]
    rows = [{"Task": task, "Seconds": f"{time:.4f}", "Ratio": ratio} for task, time, ratio in found]
    report("benchmark_methods", rows)
    sizes = (100, 1000) if shrink == 1 else (100,)
    report("benchmark_batches", [row for size in sizes for row in batches(1000 // shrink, size)])
