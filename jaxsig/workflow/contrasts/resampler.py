"""Tally the scores of any genes under one set of draws, chunk by chunk."""

import operator
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from jaxsig.inference.resampling.drawn_scores import CPU_TILE, in_batches, tally_kernel
from jaxsig.inference.resampling.draws import draw, noise_block, noise_blocks, sorting_responses
from jaxsig.inference.resampling.histograms import BINS, Tally, merge_tallies
from jaxsig.inference.resampling.schemes import Scheme
from jaxsig.models.contrasts.scores import Draws, Prior
from jaxsig.numerics.backend import Array, on_host
from jaxsig.workflow.contrasts.hidden_factors import Adjusted
from jaxsig.workflow.contrasts.null_residuals import NullResiduals
from jaxsig.workflow.contrasts.units import Units
from jaxsig.workflow.fitting.fitter import to_numpy
from jaxsig.workflow.fitting.steps import FittedModel
from jaxsig.workflow.runtime import kernels
from jaxsig.workflow.runtime.devices import Machine, resident

_KEPT_CELLS = 2**26  # draws × genes whose bins are kept, so that none is drawn twice


@jax.jit
def noise_kernel(key_data: jax.Array, index: Array) -> Array:
    """``noise_block``, for a key that was made without compiling anything."""
    return noise_block(jax.random.wrap_key_data(key_data, impl="threefry2x32"), index)


def merge_each(first: list[Tally], second: list[Tally]) -> list[Tally]:
    """Join two chunks' tallies, where each has several."""
    return list(map(on_host(merge_tallies), first, second))


def sample_order(fitted: FittedModel, units: Units) -> np.ndarray:
    """As in ``inference.calibrate``, and by name where that leaves a tie."""
    fitter, genes = fitted.fitter, fitted.fits.genes

    def sums(chunk: np.ndarray) -> tuple[tuple, np.ndarray]:
        return (), np.nansum(fitter.experiment.values.take(chunk), axis=1)

    highest = genes[on_host(sorting_responses)(fitted.overview.high[genes])]
    _, totals = fitter.runner.read_and_add("Sorting", sums, highest)
    return np.lexsort((units.names, totals if units.average is None else units.average @ totals))


def make_draws(
    residuals: NullResiduals,
    units: Units,
    scheme: Scheme,
    adjusted: Adjusted | None,
    resamples: int,
    seed: int,
) -> Draws:
    """Those that ``jax.random.key(seed)`` gives ``inference.calibrate``."""
    fitted, key_data = residuals.fitted, np.array(divmod(int(seed) % 2**64, 2**32), np.uint32)
    blocks = np.arange(noise_blocks(units.hypothesis, scheme, resamples), dtype=np.uint32)
    noise = [kernels.launch(noise_kernel, (key_data, at), (), little_work=True) for at in blocks]
    return on_host(draw)(
        np.array(noise),
        units.hypothesis,
        residuals.space,
        scheme,
        resamples=resamples,
        order=sample_order(fitted, units),
        panel=lambda: adjusted.panel if adjusted else residuals.panel,
        factors=adjusted.factors.shape[1] if adjusted else 0,
    )


def resident_batches(draws: Draws, machine: Machine, width: int) -> Callable[[], Draws]:
    """``in_batches`` on the active device, in tiles that fit its cache."""
    tile = CPU_TILE if machine.on_cpu else max(8 * width * draws.directions.shape[1], CPU_TILE)
    return resident(lambda: on_host(in_batches)(draws, width, tile))


class Resampler:
    """The draws of the fitted genes, of which the ``usable`` (p,) are tallied.

    All passes take the fitted genes in the same chunks, whose residuals may then be kept.
    """

    def __init__(
        self,
        residuals: NullResiduals,
        draws: Draws,
        df_residual: int,
        prior: Prior,
        usable: np.ndarray,
    ) -> None:
        self._prior, self._usable, self._runner = prior, usable, residuals.fitted.fitter.runner
        self._residuals, self._df, self._count = residuals, df_residual, len(draws.directions)
        self._genes, self._width = residuals.fitted.fits.genes, self._runner.drawing_width
        draws = draws._replace(directions=residuals.padded(draws.directions))
        self._batches = resident_batches(draws, self._runner.machine, self._width)
        kept = len(usable) * (len(usable) * self._count <= _KEPT_CELLS)
        self._bins = np.empty((self._count, kept), np.int16)
        self._binned = np.zeros(len(usable), bool)

    def _of_chunk(self, chunk: np.ndarray) -> tuple[Any, Tally]:
        source = self._residuals
        fitted, size = source.fitted, source.space.tested.shape[1]
        parts, full = self._runner.side_by_side(source.of_chunk, chunk)
        rows, (squares, prior_df, least) = np.searchsorted(self._genes, full), self._prior
        arrays = (
            parts,
            Prior(np.asarray(squares)[rows], float(prior_df), np.asarray(least)[rows]),
            (np.arange(len(rows)) < len(chunk)) & self._usable[rows],
            self._batches(),
            (float(self._df), float(len(source.space.mean))),
        )
        scores, counted, bins = fitted.fitter.launch(tally_kernel, arrays, size, light=False)
        trimmed, own = Tally._make(to_numpy(e)[: self._count] for e in counted), rows[: len(chunk)]
        if self._bins.size and own[-1] - own[0] + 1 == len(own):
            self._bins[:, own[0] : own[-1] + 1] = np.asarray(bins)[: self._count, : len(own)]
            self._binned[own] = True
        return np.asarray(scores)[: len(chunk)], trimmed

    def __call__(self, label: str) -> tuple[np.ndarray, Tally]:
        """The observed scores of the usable genes, and their tally."""
        merge = on_host(merge_tallies)
        scores, counted = self._runner.map_reduce(
            label, self._of_chunk, self._genes, merge, self._width
        )
        return to_numpy(scores)[self._usable], counted

    def counts_of(self, label: str, genes: np.ndarray) -> np.ndarray:
        """The counts of a tally of some genes that have been drawn before."""
        first = (BINS + 1) * np.arange(self._count)

        def of_chunk(chunk: np.ndarray) -> tuple[tuple, Any]:
            rows = np.searchsorted(self._genes, chunk)
            if not self._binned[rows].all():  # they were too many to keep, or were resumed
                return (), self._of_chunk(chunk)[1].counts
            places = self._bins.take(rows, axis=1) + first[:, None]
            counts = np.bincount(places.ravel(), minlength=first[-1] + BINS + 1)
            return (), counts.reshape(self._count, -1)[:, :BINS].astype(np.int32)

        add, width = operator.add, self._width
        return self._runner.map_reduce(label, of_chunk, genes, add, width, keep=False)[1]
