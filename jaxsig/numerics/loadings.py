"""A matrix that is dense, sparse, or sparse beside a few dense rows; and its products."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import lax

from jaxsig.numerics.backend import Array
from jaxsig.numerics.linalg import matmul


class Listed(NamedTuple):
    """The entries of b sparse rows, each padded with zeros to m."""

    places: Array  # (m, b), their columns
    values: Array  # (m, b)
    used: Any  # the most that a row has, so that the padding costs nothing


class Loadings(NamedTuple):
    """The matrix (b, n) ``mix @ dense + listed``, of which any part may be absent."""

    dense: Array | None = None  # (q, n)
    mix: Array | None = None  # (b, q)
    listed: Listed | None = None

    def times(self, values: Array) -> Array:
        """The product (b, p) with values (n, p)."""
        product: Array = jnp.zeros((), values.dtype)
        if self.dense is not None:
            product = matmul(self.dense, values)
        if self.mix is not None:
            product = matmul(self.mix, product)
        return product if self.listed is None else product + _listed_times(self.listed, values)


def _listed_times(listed: Listed, values: Array) -> Array:
    places, weights, table = map(jnp.asarray, (listed.places, listed.values, values))

    def add(entry: Array, sums: Array) -> Array:
        return sums + weights[entry][:, None] * table.at[places[entry]].get(
            mode="promise_in_bounds"
        )

    start = jnp.zeros((listed.places.shape[1], values.shape[1]), values.dtype)
    return lax.fori_loop(0, listed.used, add, start)
