"""The score of every response under every draw, reduced at once to histograms."""

import functools
import math

import jax
import jax.numpy as jnp
from jax import lax

from jaxsig.inference.resampling.histograms import Tally, tally_and_bins
from jaxsig.models.contrasts.scores import (
    Draws,
    Gaps,
    Prior,
    as_chi2,
    df_with_gaps,
    direction_moments,
    split_squares,
)
from jaxsig.numerics.backend import Array, in_blocks, namespace

CPU_TILE = 2**17  # draws × responses held at one time


def in_batches(draws: Draws, responses: int, tile: int = CPU_TILE) -> Draws:
    """With a leading axis of batches whose scores fill a tile. The last is filled with repeats."""
    xp, (count, samples, rows) = namespace(), draws.directions.shape
    moments = in_blocks(direction_moments, draws.directions[..., 0], max(CPU_TILE // samples, 1))
    size = math.ceil(count / math.ceil(count * rows * responses / tile))
    shape = math.ceil(count / size), size
    repeats = xp.arange(math.prod(shape)) % count if count % size else slice(None)
    return jax.tree.map(
        lambda each: each[repeats].reshape(shape + each.shape[1:]), draws._replace(moments=moments)
    )


@functools.partial(jax.jit, static_argnames="size")
def tally_kernel(
    chunks: list[tuple[Array, Gaps | None]],
    prior: Prior,
    real: Array,
    batches: Draws,
    df: tuple[Array, Array],
    size: int,
) -> tuple[Array, Tally, Array]:
    """The observed scores, tally and bins (draws, responses), under draws on ``size`` df.

    ``chunks`` are the residuals (n, ·) and any gaps of responses that lie side by side.
    ``df`` is that of the residuals, with the number of samples before any padding.
    """
    residuals, gaps = jnp.hstack([each for each, _ in chunks]), chunks[0][1]
    if gaps is not None:
        gaps = gaps._replace(present=jnp.hstack([each.present for _, each in chunks if each]))
    df_residual = df_with_gaps(df[0], size, df[1], gaps)

    def of_batch(draws: Draws) -> tuple[Array, Tally, Array]:
        squares = split_squares(residuals, draws.directions, size, gaps, draws.moments)
        found = as_chi2(squares, size, df_residual, prior, draws)
        return found[0], *tally_and_bins(found, size, real)

    scores, tallies, bins = lax.map(of_batch, batches)
    tallies = jax.tree.map(lambda each: each.reshape(-1, *each.shape[2:]), tallies)
    return scores[0], tallies, bins.reshape(-1, len(real))
