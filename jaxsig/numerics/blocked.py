"""A design basis, dense or with one column for each level of a factor.

Those columns do not overlap, so XᵀWX is an arrow: a diagonal beside a few dense columns. Solving it
as one costs time linear in the levels. Each function takes either kind of basis.
"""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
from jax import lax

from jaxsig.numerics import linalg
from jaxsig.numerics.backend import Array

_CONJUGATE_STEPS = 2


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Blocked:
    """Column l holds ``values`` in the rows whose code is l. The dense columns come after those."""

    codes: Array  # (n,)
    values: Array  # (n,)
    dense: Array  # (n, k)
    levels: int = dataclasses.field(metadata={"static": True})

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.codes), self.levels + self.dense.shape[1]

    def __len__(self) -> int:
        return len(self.codes)

    def sums(self, rows: Array) -> Array:
        """(n, …) → (levels, …)."""
        return jax.ops.segment_sum(rows, self.codes, self.levels)


Basis: TypeAlias = Array | Blocked


class Arrow(NamedTuple):
    """XᵀWX after the levels are eliminated."""

    diagonal: Array  # (levels, p)
    slopes: Array  # (levels, k, p), of each dense column on each level's
    rest: Array  # (k, k, p), the Schur complement


def cast(basis: Basis, dtype: Any) -> Basis:
    """On the device, in this precision."""
    if not isinstance(basis, Blocked):
        return jnp.asarray(basis, dtype)
    values, dense = (jnp.asarray(each, dtype) for each in (basis.values, basis.dense))
    return Blocked(jnp.asarray(basis.codes), values, dense, basis.levels)


def joined(basis: Basis, columns: Array) -> Basis:
    """With these dense columns at its end."""
    if isinstance(basis, Blocked):
        return dataclasses.replace(basis, dense=jnp.hstack([basis.dense, columns]))
    return jnp.hstack([basis, columns])


def leading(basis: Basis, count: int) -> Basis:
    """Its first columns, among which are all those of the levels."""
    if isinstance(basis, Blocked):
        return dataclasses.replace(basis, dense=basis.dense[:, : count - basis.levels])
    return basis[:, :count]


def row_squares(basis: Basis) -> Array:
    """The squared length (n,) of each row."""
    if isinstance(basis, Blocked):
        return basis.values**2 + row_squares(basis.dense)
    return (basis**2).sum(axis=1)


def times(basis: Basis, coef: Array) -> Array:
    """Xβ for every column of coefficients."""
    if not isinstance(basis, Blocked):
        return linalg.matmul(basis, coef)
    return basis.values[:, None] * coef[basis.codes] + times(basis.dense, coef[basis.levels :])


def project(basis: Basis, values: Array) -> Array:
    """Xᵀv for every column of values."""
    if not isinstance(basis, Blocked):
        return linalg.project(basis, values)
    return jnp.vstack([basis.sums(basis.values[:, None] * values), project(basis.dense, values)])


def eliminate(basis: Blocked, weights: Array) -> Arrow:
    """For every column of weights (n, p)."""
    diagonal = basis.sums(basis.values[:, None] ** 2 * weights)
    cross = basis.sums((basis.values[:, None] * basis.dense)[..., None] * weights[:, None])
    slopes = cross / jnp.where(diagonal != 0, diagonal, 1)[:, None]
    taken = jnp.einsum("lip,ljp->ijp", cross, slopes, precision="highest")
    return Arrow(diagonal, slopes, linalg.gram(basis.dense, weights) - taken)


def solve(basis: Basis, weights: Array, right: Array) -> Array:
    """(XᵀWX)⁻¹ b for every column of weights (n, p) and of b."""
    if not isinstance(basis, Blocked):
        return linalg.solve(linalg.gram(basis, weights), right)
    diagonal, slopes, rest = eliminate(basis, weights)
    own, shared = jnp.split(right, [basis.levels])
    dense = linalg.solve(rest, shared - jnp.sum(slopes * own[:, None], axis=0))
    own = own / jnp.where(diagonal != 0, diagonal, jnp.inf)
    return jnp.vstack([own - jnp.sum(slopes * dense, axis=1), dense])


def _conjugate_gradients(basis: Array, nearly: Array, weights: Array, right: Array) -> Array:
    """``solve``, roughly, given ``nearly`` the inverse (k, k, p)."""
    found, direction, before = jnp.zeros_like(right), jnp.zeros_like(right), jnp.ones_like(right[0])
    # At unit length, the floor under the quotients does not depend on the data's units.
    squares = lax.stop_gradient(linalg.dot(jnp.sum(nearly * right[:, None], axis=0), right))
    unit, tiny = jnp.sqrt(jnp.where(squares > 0, squares, 1)), jnp.finfo(right.dtype).tiny ** 0.25
    right = right / unit
    for _ in range(_CONJUGATE_STEPS):
        guess = jnp.sum(nearly * right[:, None], axis=0)
        size = linalg.dot(guess, right) + tiny
        direction = guess + size / before * direction
        response = project(basis, weights * times(basis, direction))
        length = size / (linalg.dot(direction, response) + tiny)
        found, right, before = found + length * direction, right - length * response, size
    return found * unit


def solver_near(basis: Basis, weights: Array) -> tuple[Callable[[Array, Array], Array], Array]:
    """``solve`` for steps whose weights stay near these, and the leverages (n, p) at these.

    A wide system is inverted once, and each step then takes a few conjugate gradients.
    """
    cov, leverage, _ = invert(basis, weights)
    if isinstance(basis, Blocked) or basis.shape[1] <= linalg.LARGEST_ELEMENTWISE:
        return functools.partial(solve, basis), leverage
    return functools.partial(_conjugate_gradients, basis, cov), leverage


def _invert(information: Array, last: int | None = None) -> tuple[Array, Array]:
    empty = linalg.diagonal(information) == 0
    filled = information + jnp.eye(len(empty), dtype=bool)[..., None] * empty
    cov, pivots = linalg.invert(filled, last)
    return cov, pivots * ~empty


def last_covariance(basis: Basis, weights: Array, size: int) -> Array:
    """The part (size, size, p) of (XᵀWX)⁻¹ for the last columns, which are dense."""
    if isinstance(basis, Blocked):
        return _invert(eliminate(basis, weights).rest, size)[0][-size:]
    return _invert(linalg.gram(basis, weights), size)[0][-size:]


def forms(rows: Array, cov: Array) -> Array:
    """xᵀAx where each response has its own rows: (m, k, p), (k, k, p) → (m, p)."""
    return jnp.einsum("mip,ijp,mjp->mp", rows, cov, rows, precision="highest")


def invert(basis: Basis, weights: Array) -> tuple[Array, Array, Array]:
    """The dense columns' part of (XᵀWX)⁻¹, the leverages (n, p), and the pivots of all columns."""
    if not isinstance(basis, Blocked):
        cov, pivots = _invert(linalg.gram(basis, weights))
        return cov, weights * linalg.quadratic_forms(basis, cov), pivots
    diagonal, slopes, rest = eliminate(basis, weights)
    (cov, pivots), values = _invert(rest), basis.values[:, None]
    own = values**2 / jnp.where(diagonal != 0, diagonal, 1)[basis.codes]
    shared = forms(basis.dense[..., None] - values[..., None] * slopes[basis.codes], cov)
    return cov, weights * (own + shared), jnp.vstack([diagonal, pivots])
