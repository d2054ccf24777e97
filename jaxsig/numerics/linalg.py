"""Linear algebra for many small matrices, with the batch on the last axis.

A LAPACK call for each 4 × 4 matrix costs more than its arithmetic, so small systems are solved by
elementwise operations across the batch.
"""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxsig.numerics import lapack
from jaxsig.numerics.backend import Array, namespace

LARGEST_ELEMENTWISE = 12


def matmul(a: Array, b: Array) -> jax.Array:
    """A product at full precision: GPUs round float32 products to ten bits by default."""
    return jnp.matmul(a, b, precision=lax.Precision.HIGHEST)


def transposed(matrices: Array) -> Array:
    """Of each matrix of a stack."""
    return matrices.swapaxes(-1, -2)


def without(basis: Array, columns: Array) -> Array:
    """What an orthonormal basis (n, k) leaves of columns (..., n, m)."""
    if columns.ndim == 3 and columns.shape[2] == 1:  # one product, and not one for each column
        return columns - (columns[..., 0] @ basis @ basis.T)[..., None]
    return columns - basis @ (basis.T @ columns)


def gram_schmidt(columns: Array) -> tuple[Array, Array]:
    """The basis of each matrix (..., n, m), and the lengths (..., m) that its columns had left."""
    xp = namespace()
    if columns.shape[-1] == 1:
        squares = xp.einsum("...nm,...nm->...m", columns, columns)
        lengths = xp.sqrt(xp.maximum(squares, xp.finfo(columns.dtype).tiny))
        return columns * (1 / lengths[..., None, :]), lengths
    basis, triangle = lapack.qr(columns)
    lengths = xp.diagonal(triangle, axis1=-2, axis2=-1)
    return basis * xp.where(lengths < 0, -1, 1)[..., None, :], xp.abs(lengths)


def orthonormal(columns: Array) -> Array:
    """Gram–Schmidt's basis of each matrix, whose signs do not depend on the order of the rows."""
    return gram_schmidt(columns)[0]


def total(values: Array) -> jax.Array:
    """The sum over the first axis, as a product.

    XLA's CPU backend fuses a long formula into a ``sum`` and then runs it many times slower.
    """
    flat = values.reshape(len(values), -1)
    return matmul(jnp.ones(len(values), values.dtype), flat).reshape(values.shape[1:])


def dot(first: Array, second: Array) -> Array:
    """Σₖ aₖbₖ for every column: (k, p), (k, p) → (p,). For few rows XLA's own sum is slow."""
    products = first * second
    if not 0 < len(products) <= LARGEST_ELEMENTWISE:
        return products.sum(axis=0)
    return functools.reduce(lax.add, jnp.unstack(products))


def project(design: Array, values: Array) -> jax.Array:
    """Xᵀv for every column of values: (n, k), (n, p) → (k, p)."""
    # Folded into the product, the transpose would halve its speed on the CPU.
    return matmul(lax.optimization_barrier(design.T), values)


def gram(design: Array, weights: Array) -> jax.Array:
    """XᵀWX for every column of weights, as one product: (n, k), (n, p) → (k, k, p)."""
    rows, columns = np.triu_indices(design.shape[1])
    position = np.zeros((design.shape[1],) * 2, dtype=np.int32)
    position[rows, columns] = position[columns, rows] = np.arange(len(rows))
    return matmul(design.T[rows] * design.T[columns], weights)[position]


def quadratic_forms(design: Array, matrices: Array) -> jax.Array:
    """xᵢᵀAxᵢ for every row and matrix: (n, k), (k, k, p) → (n, p)."""
    rows, columns = np.triu_indices(design.shape[1])
    products = design[:, rows] * design[:, columns] / (1 + (rows == columns)).astype(design.dtype)
    # Both triangles: the rounding errors of an ill-conditioned inverse cancel only together.
    return matmul(products, matrices[rows, columns] + matrices[columns, rows])


def diagonal(matrices: Array) -> Array:
    """(k, k, p) → (k, p)."""
    index = np.arange(matrices.shape[0])
    return matrices[index, index]


def _eliminate(matrices: Array, right: Array, floor: Array) -> tuple[Array, Array]:
    size = matrices.shape[0]

    def clear_column(system: jax.Array, index: Array) -> tuple[jax.Array, Array]:
        row, column = system[index], system[:, index]
        pivot = jnp.maximum(jnp.abs(row[index]), floor[index])
        is_pivot_row = (jnp.arange(size) == index)[:, None, None]
        row = row / pivot
        return jnp.where(is_pivot_row, row, system - column[:, None] * row), pivot

    system, pivots = lax.scan(
        clear_column, jnp.concatenate([matrices, right], axis=1), jnp.arange(size)
    )
    return system[:, size:], pivots


def _factorize(matrices: Array, right: Array, floor: Array) -> tuple[Array, Array]:
    def solve_one(matrix: Array, right: Array, floor: Array) -> tuple[Array, Array]:
        factor = jnp.linalg.cholesky(matrix + jnp.diag(floor), symmetrize_input=False)
        return jax.scipy.linalg.cho_solve((factor, True), right), jnp.diag(factor) ** 2

    stacks = (jnp.moveaxis(each, -1, 0) for each in (matrices, right, floor))
    solution, pivots = lapack.over_stacks(lapack.one_at_a_time(solve_one))(*stacks)
    return jnp.moveaxis(solution, 0, -1), pivots.T


def _solve(matrices: Array, right: Array) -> tuple[Array, Array]:
    # Pivots are floored, so a singular matrix gives a large finite answer and no NaN.
    precision = jnp.finfo(matrices.dtype)
    floor = 16 * precision.eps * jnp.abs(diagonal(matrices)) + precision.tiny**0.5
    method = _eliminate if len(matrices) <= LARGEST_ELEMENTWISE else _factorize
    return method(matrices, right, lax.stop_gradient(floor))


def solve(matrices: Array, vectors: Array) -> Array:
    """A⁻¹b for positive definite A: (k, k, p), (k, p) → (k, p)."""
    return _solve(matrices, vectors[:, None])[0][:, 0] if len(matrices) else vectors


def invert(matrices: Array, last: int | None = None) -> tuple[Array, Array]:
    """A⁻¹ and the pivots, whose product is det A: (k, k, p) → (k, k, p), (k, p).

    With ``last``, just so many of its last columns.
    """
    if not len(matrices):
        return matrices, diagonal(matrices)
    identity = jnp.eye(len(matrices), dtype=matrices.dtype)[:, -(last or len(matrices)) :]
    return _solve(matrices, jnp.repeat(identity[..., None], matrices.shape[2], axis=2))
