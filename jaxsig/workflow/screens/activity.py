"""Did a perturbation do anything? The thresholding scan, against draws that the screen shares.

A draw lets a few samples' residuals pose as a perturbation. Residuals are taken within levels, so
no true effect leaks into them. Each stratum has its own draws and its own sums of squares.
"""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxsig.inference.calibrated import against_draws
from jaxsig.inference.tallies import Tally, merge_tallies, tally
from jaxsig.models.families import Family
from jaxsig.models.problem import pose
from jaxsig.models.residuals import standard_residuals
from jaxsig.models.scores import Draws, Prior
from jaxsig.numerics import blocked, linalg
from jaxsig.numerics.backend import Array, on_host
from jaxsig.numerics.blocked import Blocked
from jaxsig.options import ScreenOptions
from jaxsig.workflow.fitting.fitter import to_numpy
from jaxsig.workflow.screens.fitting import ScreenFit
from jaxsig.workflow.screens.layout import Layout, Scaled
from jaxsig.workflow.testing.null_residuals import drawing_width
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
    strata: tuple[Array, Array, Array],
    family: Family,
) -> tuple[Array, Tally]:
    """A chunk's residuals within levels, and the tally of each level's scores.

    ``strata`` holds their members (strata, n), their df with the prior's, and each level's stratum.
    """
    (basis, rows), differences, (members, df, stratum) = fitted, scaled.differences, strata
    problem, _ = pose(cells["y"], basis, family, *map(cells.get, ("offset", "weights", "trials")))
    as_controls = linalg.matmul(rows, per_gene["baseline"].T) + problem.offset
    residuals = standard_residuals(problem, family, as_controls, per_gene["ancillary"])
    coef = blocked.project(scaled.basis, residuals)
    residuals -= blocked.times(scaled.basis, coef)
    own = differences.own**2
    lengths = own + own[differences.reference] + jnp.sum(differences.shared**2, axis=1)
    squares = differences.of(coef) ** 2 / lengths[:, None]
    left = linalg.matmul(members, residuals**2) + per_gene["prior"].T
    scores = (df[stratum, None] - 0.5) * jnp.log1p(squares / left[stratum])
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
    return scaled.without(contrasts).T[..., None]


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
    members, freedom = layout.members, 1 - np.asarray(blocked.row_squares(scaled.basis))
    pools = [order[(rows & (freedom > 1e-6))[order]] for rows in members]
    reached = _SIZES[np.searchsorted(_SIZES, layout.sizes, "right") - 1]
    kinds, shares = np.unique(np.c_[layout.strata, reached][treated], axis=0, return_inverse=True)
    shares = shares.ravel()
    # How many controls it takes to know a level's baseline as well as the design knows it.
    of_control = plain.differences.own[layout.reference]
    baseline = (of_control**2 + np.sum(plain.differences.shared**2, axis=1))[treated]

    def batches_of(stratum: int, size: int) -> Callable[[], Draws]:
        controls = math.ceil(1 / np.median(baseline[layout.strata[treated] == stratum]) - 1e-9)
        drawn = _directions(scaled, pools[stratum], size, controls, rng, options.resamples)
        drawn *= members[stratum][:, None]  # a nuisance term reaches into the other strata
        drawn /= np.linalg.norm(drawn, axis=1, keepdims=True)
        return in_batches(Draws(drawn), runner.machine, width)

    batches = [batches_of(*kind) for kind in kinds]
    # The linear predictor of every sample, had it been one of its controls.
    rows = np.c_[
        (np.eye(layout.controls)[layout.reference] * of_control[:, None])[layout.codes],
        plain.basis.dense + plain.differences.shared[layout.codes],
    ]
    priors = [each.prior for each in fit.of_strata]
    prior_df = np.array([np.nanmedian(prior.prior_df) for prior in priors])
    df = (members @ freedom).round(4)
    strata = members.astype(float), df + prior_df, layout.strata
    stored = {
        "baseline": fit.levels.baseline,
        "ancillary": fit.ancillary[genes],
        "prior": prior_df * np.nan_to_num([prior.prior_variance for prior in priors]).T,
    }

    def of_chunk(chunk: np.ndarray) -> tuple[tuple, list[Tally]]:
        full = runner.padded(chunk, width)
        per_gene = {name: each[np.searchsorted(genes, full)] for name, each in stored.items()}
        per_gene["real"] = real = np.arange(len(full)) < len(chunk)
        residuals, observed = activity_kernel(
            fitter.device_cells(full), per_gene, (plain.basis, rows), scaled, strata, fitter.family
        )

        def tallied(stratum: int, draws: Callable[[], Draws]) -> Tally:
            own = residuals if len(members) == 1 else residuals * members[stratum][:, None]
            prior = Prior(per_gene["prior"][:, stratum], float(prior_df[stratum]), 0.0)
            left = float(df[stratum]) - 1, 1.0
            return tally_kernel(own, None, prior, real, draws(), left, 1)[1]

        drawn = map(tallied, kinds[:, 0], batches)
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
