"""Did a perturbation do anything? The thresholding scan, against draws that the screen shares.

Each stratum has its own draws and its own sums of squares.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import numpy as np

from jaxsig.inference.resampling.drawn_scores import tally_kernel
from jaxsig.inference.resampling.global_test import against_draws
from jaxsig.inference.resampling.histograms import Tally, merge_tallies, tally
from jaxsig.inference.resampling.posed_levels import posed_contrasts
from jaxsig.models.contrasts.level_scores import squared_normal_score
from jaxsig.models.contrasts.scores import Draws, Prior
from jaxsig.numerics import blocked
from jaxsig.numerics.backend import Array, on_host
from jaxsig.options import ScreenOptions
from jaxsig.workflow.contrasts.resampler import resident_batches
from jaxsig.workflow.fitting.fitter import to_numpy
from jaxsig.workflow.screens.scores import LevelScores

_SIZES = np.array([1, 2, 3, 6])  # a perturbation shares the draws of the largest that it reaches


class Activity(NamedTuple):
    """For each level: its p-value, and which of the tallies of draws is its."""

    pvalue: np.ndarray
    shares: np.ndarray
    draws: list[Tally]


@jax.jit
def observed_kernel(stat: Array, df: Array, strata: Array, real: Array) -> Tally:
    """The tally of each level's t statistics, as the scores that the draws give."""
    return tally(squared_normal_score(stat, df[strata]), 1, mask=real)


def global_tests(scores: LevelScores, options: ScreenOptions) -> Activity:
    """One pass over the genes serves every perturbation."""
    fitter, layout, scaled, plain = scores.fit.fitter, scores.layout, scores.scaled, scores.plain
    runner, treated = fitter.runner.branch(options.resamples, options.seed), layout.treated
    width, rng = runner.width, np.random.default_rng(options.seed)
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
        shape = len(scaled.basis), options.resamples
        contrasts = posed_contrasts(rng, pools[stratum], (size, controls), shape)
        drawn = scaled.without(contrasts).T[..., None]
        drawn *= members[stratum][:, None]  # a nuisance term reaches into the other strata
        drawn /= np.linalg.norm(drawn, axis=1, keepdims=True)
        return resident_batches(Draws(drawn), runner.machine, width)

    batches = [batches_of(*kind) for kind in kinds]

    def of_chunk(chunk: np.ndarray) -> tuple[tuple, list[Tally]]:
        found, priors = scores.of_chunk(runner.padded(chunk, width))
        residuals, real = found.residuals, np.arange(found.stat.shape[1]) < len(chunk)
        observed = fitter.launch(observed_kernel, (found.stat, found.df, layout.strata, real))

        def tallied(stratum: int, draws: Callable[[], Draws]) -> Tally:
            own = residuals if len(members) == 1 else residuals * members[stratum][:, None]
            prior = Prior(*(np.asarray(each)[stratum] for each in priors))
            left = float(scores.df[stratum]) - 1, 1.0
            arrays = [(own, None)], prior, real, draws(), left
            return fitter.launch(tally_kernel, arrays, 1, light=False)[1]

        drawn = map(tallied, kinds[:, 0], batches)
        trimmed = (
            Tally._make(to_numpy(part)[: options.resamples] for part in each) for each in drawn
        )
        return (), [Tally._make(map(to_numpy, observed)), *trimmed]

    def merge(first: list[Tally], second: list[Tally]) -> list[Tally]:
        return list(map(on_host(merge_tallies), first, second))

    usable = scores.genes[np.isfinite(scores.fit.scales.scale)]
    observed, *draws = runner.map_reduce("Resampling", of_chunk, usable, merge, width)[1]
    pvalue = np.full(len(layout.names), np.nan)
    for number, each in enumerate(draws):
        levels = layout.controls + np.flatnonzero(shares == number)
        own = Tally._make(part[levels] for part in observed)
        pvalue[levels] = on_host(against_draws)(own, each, 1)
    return Activity(pvalue, np.pad(shares, (layout.controls, 0)), draws)
