"""Did a perturbation do anything? The thresholding scan, against draws that the screen shares.

A draw lets a few samples' residuals pose as a perturbation. Residuals are taken within levels, so
no true effect leaks into them.
"""

import functools
import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxsig.inference.calibrated import against_draws
from jaxsig.inference.tallies import Tally, merge_tallies, tally
from jaxsig.models.families import Family
from jaxsig.models.problem import pose
from jaxsig.models.resampling import Draws
from jaxsig.numerics import blocked, linalg
from jaxsig.numerics.backend import Array, on_host
from jaxsig.numerics.blocked import Blocked
from jaxsig.options import ScreenOptions
from jaxsig.workflow.fitting.fitter import to_numpy
from jaxsig.workflow.screens.fitting import ScreenFit
from jaxsig.workflow.screens.layout import Layout, Scaled
from jaxsig.workflow.testing.null_residuals import drawing_width, standard_residuals
from jaxsig.workflow.testing.resampler import in_batches, tally_kernel

_SIZES = np.array([1, 2, 3, 6])  # a perturbation shares the draws of the largest that it reaches


class Activity(NamedTuple):
    """For each level: its p-value, and which of the tallies of draws is its."""

    pvalue: np.ndarray
    shares: np.ndarray
    draws: list[Tally]


@functools.partial(jax.jit, static_argnames="family")
def activity_kernel(
    cells: dict[str, Array],
    per_gene: dict[str, Array],
    fitted: tuple[Blocked, Array],
    scaled: Scaled,
    df: Array,
    family: Family,
) -> tuple[Array, Tally]:
    """A chunk's residuals within levels, and the tally of each level's scores."""
    (basis, rows), differences = fitted, scaled.differences
    problem, _ = pose(cells["y"], basis, family, *map(cells.get, ("offset", "weights", "trials")))
    as_controls = linalg.matmul(rows, per_gene["baseline"].T) + problem.offset
    residuals = standard_residuals(problem, family, as_controls, per_gene["ancillary"])
    coef = blocked.project(scaled.basis, residuals)
    residuals -= blocked.times(scaled.basis, coef)
    own = differences.own**2
    lengths = own + own[differences.reference] + jnp.sum(differences.shared**2, axis=1)
    squares = differences.of(coef) ** 2 / lengths[:, None]
    scores = (df - 0.5) * jnp.log1p(squares / (linalg.total(residuals**2) + per_gene["prior"]))
    return residuals, tally(scores, 1, mask=per_gene["real"])


def _directions(
    scaled: Scaled, pool: np.ndarray, size: int, controls: int, rng: np.random.Generator, count: int
) -> np.ndarray:
    """(count, n, 1): so many samples of the pool against so many others, in the residual space."""
    contrasts = np.zeros((len(scaled.basis), count))
    # A residual is already a mix of samples. Half as many keep the tails of a mean of samples.
    for whole, sign in ((size, 1), (controls, -1)):
        number = max(whole // 2, 1)
        weight = sign / math.sqrt(whole * number)
        np.add.at(contrasts, (rng.choice(pool, (number, count)), np.arange(count)), weight)
    contrasts[pool] += 1e-6 * rng.normal(size=(len(pool), count))  # a whole level leaves nothing
    contrasts = scaled.without(contrasts)
    return (contrasts / np.linalg.norm(contrasts, axis=0)).T[..., None]


def test_activity(
    fit: ScreenFit, layout: Layout, genes: np.ndarray, options: ScreenOptions
) -> Activity:
    """One pass over the genes serves every perturbation."""
    fitter, scaled, plain = (
        fit.fitter,
        layout.scaled(fit.precision),
        layout.scaled(np.ones(len(layout.codes))),
    )
    runner, treated = fitter.runner.branch(options.resamples, options.seed), layout.treated
    width, rng = drawing_width(fitter), np.random.default_rng(options.seed)
    order = np.argsort(fitter.experiment.samples.index.to_numpy(str), kind="stable")
    pool = order[blocked.row_squares(scaled.basis)[order] < 1 - 1e-6]
    sizes, shares = np.unique(
        _SIZES[np.searchsorted(_SIZES, layout.sizes[treated], "right") - 1], return_inverse=True
    )
    # How many controls it takes to know a level's baseline as well as the design knows it.
    of_control = plain.differences.own[layout.reference]
    baseline = of_control**2 + np.sum(plain.differences.shared**2, axis=1)
    controls = math.ceil(1 / np.median(baseline[treated]) - 1e-9)
    batches = [
        in_batches(
            Draws(_directions(scaled, pool, size, controls, rng, options.resamples)),
            runner.machine,
            width,
        )
        for size in sizes
    ]
    # The linear predictor of every sample, had it been one of its controls.
    rows = np.c_[
        (np.eye(layout.controls)[layout.reference] * of_control[:, None])[layout.codes],
        plain.basis.dense + plain.differences.shared[layout.codes],
    ]
    prior = fit.scales.prior
    prior_df = float(np.nanmedian(prior.prior_df))
    stored = {
        "baseline": fit.levels.baseline,
        "ancillary": fit.ancillary[genes],
        "prior": prior_df * np.nan_to_num(prior.prior_variance),
    }

    def of_chunk(chunk: np.ndarray) -> tuple[tuple, list[Tally]]:
        full = runner.padded(chunk, width)
        per_gene = {name: each[np.searchsorted(genes, full)] for name, each in stored.items()}
        per_gene["real"] = real = np.arange(len(full)) < len(chunk)
        cells, df = fitter.device_cells(full), float(layout.df_residual)
        residuals, observed = activity_kernel(
            cells, per_gene, (plain.basis, rows), scaled, df + prior_df, fitter.family
        )
        drawn = (
            tally_kernel(
                residuals,
                None,
                (per_gene["prior"], prior_df),
                real,
                each(),
                (df - 1, 1.0),
                1,
                False,
            )[1]
            for each in batches
        )
        trimmed = (
            Tally._make(to_numpy(part)[: options.resamples] for part in each) for each in drawn
        )
        return (), [Tally._make(map(to_numpy, observed)), *trimmed]

    def merge(first: list[Tally], second: list[Tally]) -> list[Tally]:
        return list(map(on_host(merge_tallies), first, second))

    usable = genes[np.isfinite(fit.scales.scale)]
    observed, *draws = runner.map_reduce("Resampling", of_chunk, usable, merge, width)[1]
    pvalue = np.full(len(layout.names), np.nan)
    for number, each in enumerate(draws):
        levels = layout.controls + np.flatnonzero(shares == number)
        own = Tally._make(part[levels] for part in observed)
        pvalue[levels] = on_host(against_draws)(own, each, 1)
    return Activity(pvalue, np.pad(shares, (layout.controls, 0)), draws)
