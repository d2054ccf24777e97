"""Tally the scores of any genes under one set of draws, chunk by chunk."""

import functools
import math

import jax
import numpy as np
from jax import lax

from jaxsig.inference.tallies import Tally, merge_tallies, tally
from jaxsig.models.resampling import Draws, scores_under
from jaxsig.numerics.backend import Array, on_host
from jaxsig.workflow.fitting.fitter import to_numpy
from jaxsig.workflow.runtime.devices import Machine
from jaxsig.workflow.testing.null_residuals import NullResiduals

_CPU_TILE = 2**17  # draws × genes held at one time


@functools.partial(jax.jit, static_argnames=("size", "floored"))
def tally_kernel(
    residuals: Array,
    present: Array | None,
    prior: tuple[Array, Array],
    real: Array,
    batches: Draws,
    df: Array,
    size: int,
    floored: bool,
) -> tuple[Array, Tally]:
    """The observed scores of a chunk, and its tally under batches of draws on ``size`` df."""
    prior_squares, prior_df = prior
    least = prior_squares / prior_df if floored else None
    if present is not None:
        df = (df + size) * present.mean(axis=0, dtype=residuals.dtype) - size

    def of_batch(draws: Draws) -> tuple[Array, Tally]:
        scores = scores_under(residuals, draws, size, prior_squares, df + prior_df, present, least)
        return scores[0], tally(scores, size, mask=real)

    observed, tallies = lax.map(of_batch, batches)
    return observed[0], jax.tree.map(lambda each: each.reshape(-1, *each.shape[2:]), tallies)


def in_batches(draws: Draws, machine: Machine, width: int) -> Draws:
    """On the device, with a leading axis of batches whose scores fit its cache."""
    count, samples, rows = draws.directions.shape
    tile = _CPU_TILE if machine.on_cpu else max(8 * width * samples, _CPU_TILE)
    size = math.ceil(count / math.ceil(count * rows * width / tile))
    shape = math.ceil(count / size), size
    with machine.active():
        return jax.device_put(
            jax.tree.map(lambda each: np.resize(each, shape + each.shape[1:]), draws)
        )


class Resampler:
    """Called with a label and genes, it gives their observed scores and their tally."""

    def __init__(self, residuals: NullResiduals, draws: Draws, df_residual: int) -> None:
        self._residuals, self._df, self._count = residuals, df_residual, len(draws.directions)
        self._batches = in_batches(draws, residuals.fitted.fitter.runner.machine, residuals.width)

    def __call__(self, label: str, genes: np.ndarray) -> tuple[np.ndarray, Tally]:
        source = self._residuals
        fitted, size = source.fitted, source.hypothesis.tested.shape[1]

        def of_chunk(chunk: np.ndarray) -> tuple[np.ndarray, Tally]:
            residuals, present, prior_squares = source.of_chunk(chunk)
            scores, counted = tally_kernel(
                residuals,
                present if fitted.overview.has_missing else None,
                (prior_squares, source.prior_df),
                np.arange(source.width) < len(chunk),
                self._batches,
                float(self._df),
                size,
                fitted.fits.floored,
            )
            trimmed = Tally._make(to_numpy(each)[: self._count] for each in counted)
            return to_numpy(scores)[: len(chunk)], trimmed

        runner = fitted.fitter.runner
        return runner.map_reduce(label, of_chunk, genes, on_host(merge_tallies), source.width)
