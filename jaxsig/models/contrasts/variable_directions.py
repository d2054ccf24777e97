"""Each variable of a scan as a direction in the space of the null model's residuals.

With the root precisions D and the nuisance basis N, a variable x has the direction
u ∝ Dx − Nc, where c regresses Dx on N over the samples that have a value. Elsewhere u is zero.
"""

from typing import NamedTuple

import numpy as np

from jaxsig.models.contrasts.scores import ResidualSpace, direction_moments
from jaxsig.numerics import lapack
from jaxsig.numerics.backend import Array, namespace
from jaxsig.numerics.linalg import gram_schmidt, transposed, without
from jaxsig.numerics.loadings import Listed, Loadings

# Of a variable's squares. With less left by the design, single precision would decide its test.
LEAST_SHARE = 1e-6


class Directions(NamedTuple):
    """Of b variables with d columns each."""

    tested: Loadings  # (d · b, n), orthonormal within a variable
    present: Loadings | None  # (b, n), ones where it has a value; None if all have all
    moments: Array  # (b, 2), ``direction_moments`` of the effect that rests on fewest samples
    to_effect: Array  # (b, d, d), from projections to the coefficients of its columns
    df: Array  # (b,), that it leaves
    share: Array  # (b,), of its squares that the design leaves, in the worst of its columns
    samples: Array  # (b,), how many its effect rests on: d / Σh², for leverages h
    excess_precision: Array  # (b,), of those samples, Σhw / d, over the mean of all that it has


def precision_and_freedom(space: ResidualSpace) -> tuple[Array, Array]:
    """Each sample's precision w (n,), and its share of the residual df."""
    precision = space.root_precision[:, 0] ** 2
    left = namespace().maximum(1 - (space.nuisance**2).sum(axis=1), 0)
    return precision, left * (precision > 0)


def _excess_precision(leverage: Array, of: Array, seen: Array, space: ResidualSpace) -> Array:
    """From the leverages (b, m) of samples whose precisions are ``of``; ``seen`` is (b or 1, n)."""
    xp, (precision, freedom) = namespace(), precision_and_freedom(space)
    own = xp.sum(leverage * of, axis=1) / xp.maximum(leverage.sum(axis=1), 1e-12)
    return own - seen @ (freedom * precision) / xp.maximum(seen @ freedom, 1e-12)


def _coefficients(gram: Array, pull: Array) -> Array:
    """The ridge stands in for any nuisance column that has lost all its samples."""
    xp = namespace()
    ridge = xp.finfo(pull.dtype).eps ** 0.75 * xp.eye(gram.shape[-1], dtype=pull.dtype)
    return lapack.solve(gram + ridge, pull)


def _left_over(space: ResidualSpace, count: Array, leverage: Array, size: int) -> Array:
    """The df of so many samples, about their own mean and beside the tested columns."""
    return count - leverage - size - (1 - count / len(space.mean))


def dense_directions(values: Array, space: ResidualSpace, present: Array | None) -> Directions:
    """Of variables (b, n, d), which count only where they are ``present`` (b, n)."""
    xp, (count, samples, size), basis = namespace(), values.shape, space.nuisance
    seen = xp.ones((1, samples), values.dtype) if present is None else present.astype(values.dtype)
    values = xp.where(seen[..., None] > 0, values, 0)
    # Centred first, so that a year or a count in the millions keeps its digits.
    centre = values.sum(axis=1, keepdims=True) / xp.maximum(seen.sum(axis=1), 1)[:, None, None]
    scaled = (values - centre * xp.any(space.mean != 0)) * seen[..., None] * space.root_precision
    if present is None or not basis.shape[1]:
        left = without(basis, scaled)
    else:
        own = seen[..., None] * basis
        left = scaled - own @ _coefficients(transposed(own) @ own, transposed(own) @ scaled)
    tested, lengths = gram_schmidt(left)
    share = xp.min(lengths**2 / xp.maximum(xp.sum(scaled**2, axis=1), 1e-30), axis=1)
    usable, identity = (share > LEAST_SHARE)[:, None, None], xp.eye(size, dtype=values.dtype)
    triangle = xp.where(usable, transposed(tested) @ left, identity)
    to_effect = 1 / triangle if size == 1 else lapack.solve(triangle, identity + 0 * triangle)

    leverage = xp.sum(tested**2, axis=2)
    rarest = tested[..., 0]
    if size > 1:
        row = xp.take_along_axis(tested, xp.argmax(leverage, axis=1)[:, None, None], axis=1)
        rarest = gram_schmidt(tested @ transposed(row))[0][..., 0]
    df = _left_over(space, seen.sum(axis=1), seen @ xp.sum(basis**2, axis=1), size)
    return Directions(
        Loadings(xp.moveaxis(tested, 2, 0).reshape(-1, samples)),
        None if present is None else Loadings(seen),
        direction_moments(rarest),
        to_effect,
        xp.broadcast_to(df, (count,)),
        share,
        size / xp.sum(leverage**2, axis=1),
        _excess_precision(leverage, space.root_precision.T**2, seen, space),
    )


def listed_directions(
    entries: Listed, space: ResidualSpace, controls: np.ndarray | None = None
) -> Directions:
    """The same in NumPy for variables that are zero in nearly all samples, which cost nothing.

    Residuals are orthogonal to N, so only Dx is multiplied by them. With ``controls`` (n,), a
    variable is zero in those samples, and has no value in any other that it does not list.
    """
    places, values = (np.asarray(each[: int(entries.used)]).T for each in entries[:2])
    basis, listed, scaled = space.nuisance, values != 0, values * space.root_precision[places, 0]
    own = basis[places] * listed[..., None]
    coef = pull = transposed(own) @ scaled[..., None]
    shared = basis[:0] if controls is None else basis[controls]
    if controls is not None:
        listed &= ~controls[places]  # a control is in the dense part already
        own *= listed[..., None]
        coef = _coefficients(shared.T @ shared + transposed(own) @ own, pull)
    squares = np.sum(scaled**2, axis=1)
    left = squares - np.sum(coef * pull, axis=(1, 2))
    length = np.sqrt(np.maximum(left, 1e-30))[:, None]
    on_listed, mix = (scaled - (own @ coef)[..., 0]) / length, -coef[..., 0] / length
    # Without controls, the other samples share too little of u to add to its powers.
    direction = np.hstack([on_listed * listed, mix @ shared.T])
    if controls is not None:
        row, entry = np.nonzero((values != 0) & ~listed)
        direction[row, values.shape[1] + np.cumsum(controls)[places[row, entry]] - 1] += on_listed[
            row, entry
        ]

    def padded(weights: np.ndarray) -> Listed:
        return entries._replace(
            values=np.pad(weights.T, ((0, len(entries.values) - weights.shape[1]), (0, 0)))
        )

    tested, present = Loadings(listed=padded(scaled / length)), None
    seen, rows = np.ones(len(basis)), places
    df: Array = np.full(len(values), len(basis) - basis.shape[1] - 1.0)
    if controls is not None:
        tested = Loadings((basis * controls[:, None]).T, mix, padded(on_listed))
        present = Loadings(1.0 * controls[None], None, padded(1.0 * listed))
        leverage = np.sum(shared**2) + np.sum(own**2, axis=(1, 2))
        df = _left_over(space, len(shared) + listed.sum(axis=1), leverage, 1)
        seen = 1.0 * controls
        rows = np.hstack([places, np.tile(np.flatnonzero(controls), (len(places), 1))])
    return Directions(
        tested,
        present,
        direction_moments(direction),
        1 / length[..., None],
        df,
        left / np.maximum(squares, 1e-30),
        1 / np.sum(np.square(direction**2), axis=1),
        _excess_precision(direction**2, space.root_precision[rows, 0] ** 2, seen[None], space),
    )
