"""Small experiments and shortcuts that many tests share."""

import contextlib
import re
import warnings
from pathlib import Path

import jax
import numpy as np
import pandas as pd

import jaxsig
from jaxsig.models.residuals.counts import Counts

REFERENCE = Path(__file__).parent / "reference"
TEST = ("condition", "treated", "control")


def read(path, **options):
    return pd.read_csv(path, sep="\t", index_col=0, **options)


def experiment(seed=0, genes=600, samples=8, targets=30, ripple=0.0):
    """Counts (genes, samples) and a sheet with `condition` and `batch`."""
    data = jaxsig.simulate.knockdown(
        seed, genes=genes, samples=samples, batches=2, targets=targets, ripple=ripple
    )
    names = [f"s{number}" for number in range(samples)]
    counts = pd.DataFrame(data.counts.T, [f"g{number}" for number in range(genes)], names)
    condition = np.array(["control", "treated"])[data.group]
    return counts, pd.DataFrame(
        {"condition": condition, "batch": np.array(["a", "b"])[data.batch]}, names
    )


def analyze(counts, samples, design="~ condition", test=TEST, **options):
    """The per-gene table alone unless told otherwise, as a user without x64 gets it."""
    with warnings.catch_warnings(), jax.enable_x64(False):
        warnings.simplefilter("error", RuntimeWarning)
        warnings.simplefilter("ignore", jaxsig.AnalysisWarning)
        return jaxsig.analyze(counts, samples, design, test, **{"resamples": 0, **options})


def warned(result, words):
    return any(words in note for note in result.summary["warnings"])


def glm_data(family, seed=1, samples=24, responses=12, effect=0.4):
    """Well-posed data for `fit_glm`: y, the design, and keywords."""
    rng = np.random.default_rng(seed)
    design = np.column_stack([np.ones(samples), np.arange(samples) % 2, rng.normal(size=samples)])
    offset = rng.normal(0, 0.2, (samples, responses))
    eta = design @ rng.normal(0, effect, (3, responses)) + offset
    keywords = {"offset": offset, "weights": rng.uniform(0.5, 2, eta.shape)}
    if family in ("binomial", "beta_binomial"):
        share = 1 / (1 + np.exp(-eta))
        keywords["trials"] = rng.integers(20, 40, eta.shape).astype(float)
        y = rng.binomial(
            keywords["trials"].astype(int),
            share if family == "binomial" else rng.beta(10 * share, 10 - 10 * share),
        )
    elif family == "student_t":
        y = eta + rng.standard_t(3, eta.shape)
    elif family == "gaussian":
        y = eta + rng.normal(size=eta.shape)
    else:
        noise = rng.gamma(4, 1 / 4, eta.shape) if family == "negative_binomial" else 1
        y = rng.poisson(40 * np.exp(eta) * noise)
    return y.astype(float), design, keywords


@contextlib.contextmanager
def compilations():
    """A list that gains a name for each XLA compilation."""
    events = []

    def listen(event, duration, fun_name="", **_):
        if "backend_compile" in event:
            events.append(fun_name)

    jax.monitoring.register_event_duration_secs_listener(listen)
    try:
        yield events
    finally:
        jax.monitoring.unregister_event_duration_listener(listen)


def batched_lapack_calls(jitted, *arguments):
    """Those that JAX's CPU backend may split among its threads, and then wait on for ever."""
    calls = re.findall(r"custom_call @lapack.*", jitted.lower(*arguments).as_text())
    return [call for call in calls if re.search(r'num_batch_dims = "[1-9]', call)]


def host_calls(module):
    # Call targets only: the text also has source locations, with the names of these tests.
    return re.findall(r"custom_call @(\w*(?:callback|lapack)\w*)", module)


def rounded_products(module):
    products = re.findall(r".*stablehlo.dot_general.*", module)
    assert products
    return [line for line in products if "precision = [HIGHEST, HIGHEST]" not in line]


def count_residuals(y, mean, alpha, weights):
    return Counts.of(y, jax.numpy.log(mean), weights).residuals(1 + 0 * mean[0], alpha)[0]


def spying(launch, name, spy):
    """In place of ``kernels.launch``: ``spy(kernel, *arguments)`` comes before that kernel."""

    def call(kernel, arrays, static, **options):
        if name in (None, kernel.__name__):
            spy(kernel, *arrays, *static)
        return launch(kernel, arrays, static, **options)

    return call
