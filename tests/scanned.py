"""A cohort and a screen of single cells with known truth, for the tests of scans."""

import functools
import warnings

import jax
import numpy as np
import pandas as pd

import jaxsig


def quietly(function, *arguments, **options):
    """As a user without x64 calls it."""
    with warnings.catch_warnings(), jax.enable_x64(False):
        warnings.simplefilter("error", RuntimeWarning)
        warnings.simplefilter("ignore", jaxsig.AnalysisWarning)
        return function(*arguments, **options)


def scan(fit, variables, **options):
    return quietly(fit.scan, variables, **{"resamples": 0, **options})


def layer(screen, name="stat"):
    return screen.to_anndata().to_df(name)


def _frame(rng, mean, sheet, alpha):
    counts = rng.poisson(mean * rng.gamma(1 / alpha, alpha, mean.shape))
    return pd.DataFrame(counts.T, [f"g{n}" for n in range(mean.shape[1])], sheet.index)


@functools.cache
def cohort():
    """`mutated` raises g0 eightfold, `age` lowers g1, `stage` III raises g2, `male` silences g3."""
    rng, size = np.random.default_rng(3), 80
    columns = {
        "batch": np.resize(["a", "b"], size),
        "mutated": np.arange(size) % 5 == 0,
        "age": rng.normal(60, 10, size).round(),
        "stage": rng.choice(["I", "II", "III"], size),
        "sex": rng.choice(["female", "male"], size),
    }
    sheet = pd.DataFrame(columns, [f"s{n}" for n in range(size)])
    mean = np.exp(rng.normal(4, 1, 200) + rng.normal(0, 0.3, (size, 1)))
    mean[:, 0] *= 8.0**sheet.mutated
    mean[:, 1] *= 2 ** (-0.1 * (sheet.age - 60))
    mean[:, 2] *= 4.0 ** (sheet.stage == "III")
    mean[:, 3] *= sheet.sex == "female"
    return _frame(rng, mean, sheet, 0.1), sheet


@functools.cache
def cohort_fit():
    return quietly(jaxsig.fit, *cohort(), "~ batch")


@functools.cache
def cells():
    """Each has one guide. Those of the target T0 take g0 to a quarter, and T1's silence g1."""
    rng, size = np.random.default_rng(4), 2560
    targets = pd.Series({f"{t}_{n}": t for t in [f"T{n}" for n in range(21)] for n in "ab"})
    targets = pd.concat([targets, pd.Series("NT", [f"NT_{n}" for n in range(8)])])
    guide = rng.choice(targets.index, size)
    columns = {"guide": guide, "target": targets[guide].to_numpy(), "donor": np.arange(size) % 8}
    sheet = pd.DataFrame(columns, [f"c{n}" for n in range(size)])
    sheet["depth"] = np.exp(rng.normal(0, 0.5, size))
    mean = np.exp(np.r_[2, 1, rng.normal(-1.5, 1.5, 126)]) * sheet.depth.to_numpy()[:, None]
    mean[:, 0] *= 0.25 ** (sheet.target == "T0")
    mean[:, 1] *= sheet.target != "T1"
    return _frame(rng, mean, sheet, 0.3), sheet, targets


@functools.cache
def cells_fit():
    return quietly(jaxsig.fit, *cells()[:2], "~ offset(log(depth))", normalization="none")
