"""Did a perturbation do anything? The thresholding scan, against draws that the screen shares.

Each stratum has its own draws and its own sums of squares.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxsig.inference.resampling.drawn_scores import tally_kernel
from jaxsig.inference.resampling.global_test import against_draws
from jaxsig.inference.resampling.histograms import Tally, tally
from jaxsig.inference.resampling.posed_levels import posed_contrasts
from jaxsig.models.contrasts.level_scores import LevelStatistics, squared_normal_score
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
def observed_kernel(chunks: list[tuple[Array, Array]], strata: Array, real: Array) -> Tally:
    """The tally of each level's t statistics, as the scores that the draws give."""
    stat, df = map(jnp.hstack, zip(*chunks, strict=True))
    return tally(squared_normal_score(stat, df[strata]), 1, mask=real)


class SharedDraws:
    """A set of draws for each stratum and size, which serves all such perturbations."""

    def __init__(self, scores: LevelScores, options: ScreenOptions) -> None:
        self._scores, self._count = scores, options.resamples
        layout, scaled, plain = scores.layout, scores.scaled, scores.plain
        fitter, treated, members = scores.fit.fitter, layout.treated, layout.members
        rng = np.random.default_rng(options.seed)
        order = np.argsort(fitter.experiment.samples.index.to_numpy(str), kind="stable")
        freedom = 1 - np.asarray(blocked.row_squares(scaled.basis))
        pools = [order[(rows & (freedom > 1e-6))[order]] for rows in members]
        reached = _SIZES[np.searchsorted(_SIZES, layout.sizes, "right") - 1]
        of_levels = np.c_[layout.strata, reached][treated]
        kinds, shares = np.unique(of_levels, axis=0, return_inverse=True)
        self._strata, self._shares, self._members = kinds[:, 0], shares.ravel(), members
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
            return resident_batches(
                Draws(drawn), fitter.runner.machine, fitter.runner.drawing_width
            )

        self._batches = [batches_of(*kind) for kind in kinds]

    def tallies(
        self, found: Sequence[LevelStatistics], genes: np.ndarray, real: int
    ) -> list[Tally]:
        """Of the levels, and then of each set of draws, for the first ``real`` of these genes."""
        scores, launch = self._scores, self._scores.fit.fitter.launch
        usable = np.isfinite(scores.fit.scales.scale[np.searchsorted(scores.genes, genes)])
        usable[real:], priors = False, scores.priors(genes)
        scored = [(each.stat, each.df) for each in found]
        observed = launch(observed_kernel, (scored, scores.layout.strata, usable))

        def tallied(stratum: int, draws: Callable[[], Draws]) -> Tally:
            own = [each.residuals for each in found]
            if len(self._members) > 1:
                own = [each * self._members[stratum][:, None] for each in own]
            prior = Prior(*(np.asarray(each)[stratum] for each in priors))
            left = float(scores.df[stratum]) - 1, 1.0
            arrays = [(each, None) for each in own], prior, usable, draws(), left
            counted = launch(tally_kernel, arrays, 1, light=False)[1]
            return Tally._make(to_numpy(part)[: self._count] for part in counted)

        return [Tally._make(map(to_numpy, observed)), *map(tallied, self._strata, self._batches)]

    def global_tests(self, tallies: list[Tally]) -> Activity:
        """From the sums of ``tallies`` over all genes."""
        (observed, *draws), layout = tallies, self._scores.layout
        pvalue = np.full(len(layout.names), np.nan)
        for number, each in enumerate(draws):
            levels = layout.controls + np.flatnonzero(self._shares == number)
            own = Tally._make(part[levels] for part in observed)
            pvalue[levels] = on_host(against_draws)(own, each, 1)
        return Activity(pvalue, np.pad(self._shares, (layout.controls, 0)), draws)
