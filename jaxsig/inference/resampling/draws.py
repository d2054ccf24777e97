"""The draws: directions in the space of the samples that take the place of the tested ones.

Row 0 is the observed labels. Whatever the table estimates under those labels, each draw estimates
again under its own, by the same lines. That needs only the residuals' covariance between samples.

References:
    Janssen (1997) and Chung and Romano (2013), for permuting studentised statistics.
"""

import itertools
import math
from collections.abc import Callable

import jax
import jax.numpy as jnp

from jaxsig.inference.resampling.schemes import Scheme
from jaxsig.models.contrasts.directions import draw_directions
from jaxsig.models.contrasts.scores import Draws, ResidualSpace
from jaxsig.models.glm.hypothesis import Hypothesis
from jaxsig.models.samples.hidden_factors import with_factors
from jaxsig.numerics.backend import Array, either, in_blocks, namespace, special
from jaxsig.numerics.linalg import orthonormal, transposed, without
from jaxsig.numerics.sphere import spread_directions

NOISE_BLOCK = 2**16
_SORTING_RESPONSES = 64  # whose sums put the samples in order
# Draws that cover the possibilities evenly make a list depend less on the seed.
_SPREAD, _MOST_DIMENSIONS = 1000, 16  # rotations; beyond those, so few cannot cover a sphere
_CANDIDATES = 8  # shuffles, of which one is kept
# Studentising is skipped where it would change next to nothing, and only cost time.
_MOST_TO_STUDENTIZE = 256  # samples
_BALANCED = 0.25  # the tested leverages' coefficient of variation
_BLOCK_CELLS, _CACHED = 2**22, 2**18


def noise_block(key: Array, index: Array) -> Array:
    """Uniform numbers that are exact in either precision. One shape serves every design."""
    bits = jax.random.bits(jax.random.fold_in(key, index), (NOISE_BLOCK,), jnp.uint32)
    return ((bits >> 9).astype(jnp.float32) + 0.5) / 2**23


def _noise_shapes(hypothesis: Hypothesis, scheme: Scheme, resamples: int) -> list[tuple[int, ...]]:
    """One array for the draws, and one to spread them evenly, which may be empty."""
    samples, size = hypothesis.tested.shape
    if scheme.kind != "rotation":
        few = scheme.log_arrangements < math.log(_CANDIDATES * max(resamples, 1))
        return [(resamples * (_CANDIDATES if few else 1), samples, size), (int(few), samples, 1)]
    dimensions = samples - hypothesis.nuisance.shape[1]
    turns = math.ceil(resamples / _SPREAD) if size == 1 and dimensions <= _MOST_DIMENSIONS else 0
    width = dimensions if samples <= _MOST_TO_STUDENTIZE else size
    return [(1 + resamples, samples, width), (turns, samples, dimensions)]


def noise_blocks(hypothesis: Hypothesis, scheme: Scheme, resamples: int) -> int:
    """How many of ``noise_block`` the draws take."""
    return math.ceil(
        sum(map(math.prod, _noise_shapes(hypothesis, scheme, resamples))) / NOISE_BLOCK
    )


def sorting_responses(highest: Array) -> Array:
    """Which responses (p,) put the samples in order: those with the ``highest`` values."""
    return highest >= namespace().sort(highest)[-min(_SORTING_RESPONSES, len(highest))]


def _rotations(space: ResidualSpace, noise: Array, turns: Array) -> Array:
    """Frames (draws, n, ·), uniform in the space that the nuisance leaves, and not yet orthonormal.

    Their first d columns are the draws. The first frame starts with the tested directions.
    """
    xp, (samples, size), tested = namespace(), space.tested.shape, space.tested
    frames = without(space.nuisance, noise)
    observed = tested[None] if size == 1 else tested @ (tested.T @ frames[:1, :, :size])
    drawn = frames[1:, :, :size]
    if len(turns):
        spread = xp.asarray(spread_directions(_SPREAD, turns.shape[2]), noise.dtype)
        turned = spread @ transposed(orthonormal(without(space.nuisance, turns)))
        drawn = turned.reshape(-1, samples, 1)[: len(drawn)]
    return xp.concatenate([xp.concatenate([observed, drawn]), frames[..., size:]], axis=2)


def _shuffles(
    hypothesis: Hypothesis,
    space: ResidualSpace,
    scheme: Scheme,
    order: Array,
    uniform: Array,
    probe: Array,
) -> Array:
    """The tested directions (draws, n, d), and then permutations or sign flips of them.

    They are orthonormal, and as the residuals see them. The ``uniform`` noise is in ``order``.
    """
    xp, dtype, back = namespace(), space.tested.dtype, namespace().argsort(order)
    nuisance, tested = (xp.asarray(each, dtype) for each in hypothesis[:2])
    strata = None if scheme.strata is None else xp.asarray(scheme.strata)[order]
    ordered = Hypothesis(nuisance[order], tested[order], hypothesis.to_effect)

    def shuffled(noise: Array) -> Array:  # only its order and its signs matter
        drawn = draw_directions(noise.astype(dtype) - 0.5, ordered, scheme.kind, strata=strata)
        return xp.take(drawn, back, axis=1)

    def seen(directions: Array) -> Array:
        return orthonormal(without(space.nuisance, space.root_precision * directions))

    if len(probe):  # equal shuffles sort together, so each is kept about as often as the others
        drawn = shuffled(uniform)
        along = xp.square(transposed(probe) @ drawn).sum(axis=(1, 2))
        ranked = xp.argsort(along.astype(xp.float32), stable=True)  # rounding must break no tie
        drawn = seen(drawn[ranked[_CANDIDATES // 2 :: _CANDIDATES]])
    else:
        drawn = in_blocks(lambda noise: seen(shuffled(noise)), uniform, _CACHED // tested.size + 1)
    return xp.concatenate([seen(tested[None]), drawn])


def _pooled_over_own(gram: Array, design: Array, size: int) -> Array:
    """The pooled variance, over that of the last ``size`` columns of an orthonormal design."""
    xp = namespace()
    product = gram @ design
    squares = xp.diagonal(gram, axis1=-2, axis2=-1)
    squares = squares + xp.sum(design * (design @ (transposed(design) @ product) - 2 * product), -1)
    freedom = 1 - xp.square(design).sum(axis=-1)
    pooled = squares.sum(axis=-1) / freedom.sum(axis=-1)
    variances = (squares + 1e-3 * pooled[..., None]) / (freedom + 1e-3)
    return pooled / xp.sum(variances * xp.mean(design[..., -size:] ** 2, axis=-1), axis=-1)


def studentizing_factors(panel: Array, space: ResidualSpace, directions: Array) -> Array:
    """Factors (draws,) on F that allow for unequal variances, as Welch's test does: s² / Σ uᵢ²sᵢ².

    sᵢ² is sample i's mean squared residual over the ``panel`` (n, responses), under the draw's own
    design. ``directions`` may be whole frames (draws, n, n − k₀). They then turn the data under
    the observed design, so that every draw has the same leverages.
    """
    xp, gram, size = namespace(), panel @ panel.T, space.tested.shape[1]

    def of_block(block: Array) -> Array:
        if block.shape[-1] == size:
            nuisance = xp.broadcast_to(space.nuisance, (len(block), *space.nuisance.shape))
            return _pooled_over_own(gram, xp.concatenate([nuisance, block], axis=2), size)
        turn = directions[0] @ transposed(block)
        design = xp.hstack([space.nuisance, space.tested])
        return _pooled_over_own(turn @ gram @ transposed(turn), design, size)

    return in_blocks(of_block, directions, max(_BLOCK_CELLS // gram.size, 1))


def draw(
    noise: Array,
    hypothesis: Hypothesis,
    space: ResidualSpace,
    scheme: Scheme,
    *,
    resamples: int,
    order: Array,
    panel: Callable[[], Array],
    factors: int = 0,
) -> Draws:
    """The observed labels and so many draws of a scheme.

    Args:
        noise: ``noise_blocks`` of ``noise_block``.
        hypothesis: In the design as it was given.
        space: The same, as the residuals see it.
        scheme: From ``choose_scheme``.
        resamples: How many draws.
        order: (n,), in which the samples take the noise. If it follows from their values, the order
            in which they were given does not matter.
        panel: Gives the residuals (n, responses) at about unit length, if they are needed.
        factors: How many hidden factors each draw adjusts for.
    """
    xp, (samples, size) = namespace(), space.tested.shape
    shapes = _noise_shapes(hypothesis, scheme, resamples)
    middle, end = itertools.accumulate(map(math.prod, shapes))
    own, shared = map(xp.reshape, xp.split(noise.ravel()[:end], [middle]), shapes)

    def normal(uniform: Array) -> Array:
        return special().ndtri(uniform.astype(space.tested.dtype))[:, xp.argsort(order)]

    if scheme.kind == "rotation":
        frames = _rotations(space, normal(own), normal(shared))
        drawn = orthonormal(frames[..., :size])
    else:
        frames = drawn = _shuffles(hypothesis, space, scheme, order, own, normal(shared))
    # Along a uniform direction, any residuals have a symmetric law.
    skewed = (xp.arange(len(drawn)) == 0) | (scheme.kind != "rotation")
    if factors:
        return Draws(with_factors(panel(), drawn, factors), skewed=skewed)
    if samples > _MOST_TO_STUDENTIZE:
        return Draws(drawn, skewed=skewed)

    def studentized() -> Array:
        return studentizing_factors(panel(), space, orthonormal(frames))

    leverage = xp.square(space.tested).sum(axis=1)
    unbalanced = leverage.std() > _BALANCED * leverage.mean()
    gain = either(unbalanced, studentized, lambda: xp.ones(len(drawn), drawn.dtype))
    return Draws(drawn, gain, skewed)
