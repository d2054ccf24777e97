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


class Resampler:
    """Called with a label and genes, it gives their observed scores and their tally."""

    def __init__(self, residuals: NullResiduals, draws: Draws, df_residual: int) -> None:
        self._residuals, self._df, self._count = residuals, df_residual, len(draws.directions)
        machine, (_, samples, rows) = residuals.fitted.fitter.runner.machine, draws.directions.shape
        tile = _CPU_TILE if machine.on_cpu else max(8 * residuals.width * samples, _CPU_TILE)
        batches = math.ceil(self._count * rows * residuals.width / tile)
        size = math.ceil(self._count / batches)
        shape = math.ceil(self._count / size), size
        with machine.active():
            self._batches = jax.device_put(
                jax.tree.map(lambda each: np.resize(each, shape + each.shape[1:]), draws)
            )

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
