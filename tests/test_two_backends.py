"""Every function that is written for both NumPy and JAX traces, and gives the same in each.

The arguments are recorded from whole analyses, so that a new function is checked unasked.
"""

import contextlib
import copy
import importlib
import inspect
import pkgutil
import sys
import threading

import jax
import numpy as np
import pytest
from helpers import analyze, experiment
from numpy.testing import assert_allclose
from scanned import cohort, cohort_fit, scan
from scipy import sparse

import jaxsig
from jaxsig import inference, models
from jaxsig.inference.resampling import global_test
from jaxsig.models.samples import weights
from jaxsig.models.variance import dispersion
from jaxsig.numerics import backend, lapack
from jaxsig.numerics.backend import on_host

# These take Python functions. test_calibrate.py compares them, as parts of the whole analysis.
IN_CALIBRATE = {"bound_and_select", "draw", "equal_weights", "find_weights", "first_look"}
IN_CALIBRATE |= {"_root_deviance"}


def written_for_both():
    """By their code."""
    found = {}
    for package in ("numerics", "models", "inference"):
        path = importlib.import_module(f"jaxsig.{package}").__path__
        for info in pkgutil.walk_packages(path, f"jaxsig.{package}."):
            for function in map(inspect.unwrap, vars(importlib.import_module(info.name)).values()):
                if inspect.isfunction(function) and "namespace()" in inspect.getsource(function):
                    found[function.__code__] = function
    plumbing = backend.__name__, lapack.__name__
    return {code: each for code, each in found.items() if each.__module__ not in plumbing}


@contextlib.contextmanager
def on_every_call(notice):
    def profile(frame, event, _):
        if event == "call":
            notice(frame)

    sys.setprofile(profile)
    threading.setprofile(profile)
    try:
        yield
    finally:
        sys.setprofile(None)
        threading.setprofile(None)


def analyses(rng):
    counts, sheet = experiment()
    noisy = counts.copy()
    noisy.iloc[:, 0] = rng.poisson(counts.iloc[:, 0] * rng.gamma(2, 0.5, len(counts)))
    sets = {"first": counts.index[:30], "last": counts.index[-50:]}
    analyze(noisy, sheet, resamples=99, gene_sets=sets, lfc_threshold=0.5, normalization="tmm")
    analyze(*experiment(samples=12), resamples=99, hidden_factors=1, strong="central_matching")
    analyze(counts, sheet.assign(donor=np.arange(len(sheet)) // 2), resamples=0, groups="donor")
    analyze(counts, sheet, resamples=0, selection="critical_fdp")
    scan(cohort_fit(), cohort()[1][["stage", "age"]][1:].reindex(cohort()[1].index))
    jaxsig.analyze_pvalues(rng.uniform(size=500) ** 2)


def other_calls(rng):
    """Of those that these analyses do not need."""
    y, mean, pvalues = rng.poisson(9.0, (6, 200)) + 0.0, np.geomspace(1, 99, 200), rng.random(500)
    scores = rng.chisquare(1, (50, 200))
    counted, mixture = jax.tree.map(
        np.asarray, (inference.tally(scores, 1), inference.fit_tail_mixture(pvalues**2, 0.5))
    )
    calls = [
        (inference.merge_tallies, counted, counted),
        (inference.calibrated_list_size, np.sort(3 * scores[0])[::-1], counted, 1),
        (global_test.against_draws, counted, counted, 1),
        (inference.false_positives, mixture, 0.001),
        (lambda p: inference.gamma_test(inference.fit_tail(p, 0.1)), pvalues),
        (lambda wald: inference.threshold_scan(wald[0], 1, null=wald), scores),
        (models.size_factors, y),
        (lambda y: models.size_factors(y, "positive_ratio"), y),
        (dispersion.median_trend, y.T, mean, mean),
        (dispersion.stabilize, y, mean, mean + mean**2 / 9),
        (dispersion.sequenced_mean, y, y / 9),
        (weights._misstates_an_effect, np.linspace(1, 2, 6), np.linalg.qr(y[:, :2])[0]),
    ]
    return [(lambda given, call=call: call(*given), {"given": given}) for call, *given in calls]


def outermost_calls(functions, rng):
    """The first arguments of each that was called in NumPy with no Python function among them."""
    calls = {}

    def arguments(frame):
        names = inspect.signature(functions[frame.f_code]).parameters
        given = {name: frame.f_locals[name] for name in names}
        return None if any(map(callable, jax.tree.leaves(given))) else given

    def notice(frame):
        if frame.f_code in functions and frame.f_code not in calls and backend.namespace() is np:
            caller = frame.f_back
            while caller and caller.f_code not in calls:
                caller = caller.f_back
            if not caller and (given := arguments(frame)) is not None:
                calls[frame.f_code] = copy.deepcopy(given)

    with on_every_call(notice):
        analyses(rng)
    return [(functions[code], given) for code, given in calls.items()]


def jitted(function, given):
    leaves, tree = jax.tree.flatten(given)
    leaves = [each.toarray() if sparse.issparse(each) else each for each in leaves]
    traced = {n: each for n, each in enumerate(leaves) if isinstance(each, np.ndarray)}

    def call(arrays):
        return function(**tree.unflatten([arrays.get(n, each) for n, each in enumerate(leaves)]))

    return jax.jit(call)(traced)


@pytest.mark.filterwarnings("ignore::jaxsig.AnalysisWarning")
def test_each_traces_and_agrees(rng):
    functions, reached = written_for_both(), set()
    for function, given in outermost_calls(functions, rng) + other_calls(rng):
        with on_every_call(lambda frame: reached.add(frame.f_code)):
            expected = on_host(function)(**given)
        for pair in zip(*map(jax.tree.leaves, (jitted(function, given), expected)), strict=True):
            assert_allclose(*pair, rtol=1e-4, atol=1e-6, err_msg=function.__name__)
    assert {functions[code].__name__ for code in functions.keys() - reached} == IN_CALIBRATE
