"""Factorisations for either array library, of a matrix or a stack, that are safe under ``vmap``.

On the CPU, JAX hands a batched LAPACK call to XLA's pool of threads, and waits for it inside that
pool. With as many such calls at once as there are cores, they wait for ever. A call for one matrix
is never split, so there a batch becomes a loop. Other devices keep their batched routines.

A caller's own ``vmap`` of a derivative is not covered; docs/extending.md says what to do.
"""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.custom_batching import custom_vmap

from jaxsig.numerics.backend import Array, at_full_precision, namespace

_FEW_OF = 50  # one eigenvector in so many is quicker to find alone, in half the time


def over_stacks(function: Callable[..., Any]) -> Callable[..., Any]:
    """``jax.vmap(function)``, which on the CPU is a loop, as are its derivatives."""

    def loop(*stacks: Array) -> Any:
        return lax.map(lambda each: function(*each), stacks)

    return lambda *stacks: lax.platform_dependent(*stacks, cpu=loop, default=jax.vmap(function))


def one_at_a_time(function: Callable[..., Any]) -> Any:
    """The same function of arrays, over which ``vmap`` loops on the CPU."""
    looped = custom_vmap(function)

    @looped.def_vmap
    @at_full_precision
    def batch(size: int, batched: list[bool], *arrays: Array) -> tuple[Any, Any]:
        stacks = tuple(
            each if is_batched else jnp.broadcast_to(each, (size, *each.shape))
            for each, is_batched in zip(arrays, batched, strict=True)
        )
        result = lax.platform_dependent(
            *stacks,
            cpu=lambda *stacks: lax.map(lambda each: looped(*each), stacks),
            default=jax.vmap(function),
        )
        return result, jax.tree.map(lambda _: True, result)

    # `custom_vmap` has no reverse mode, and JAX's own rules round their products on a GPU.
    differentiable = jax.custom_jvp(looped)
    differentiable.defjvp(at_full_precision(functools.partial(jax.jvp, function)))
    return differentiable


_inverse = one_at_a_time(jnp.linalg.inv)


@_inverse.defjvp
@at_full_precision
def _inverse_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    """Needs no further LAPACK call, as a mixed model's inverses lie under a ``vmap`` of our own."""
    inverse = _inverse(*primals)
    return inverse, -inverse @ tangents[0] @ inverse


def _routine(name: str) -> Callable[..., Any]:
    def call(*arrays: Array, **options: Any) -> Any:
        stacks = {np.shape(each)[:-2] for each in arrays}
        assert len(stacks) == 1, "stacks are not broadcast"
        if namespace() is np:
            return getattr(np.linalg, name)(*arrays, **options)
        function = one_at_a_time(lambda *each: getattr(jnp.linalg, name)(*each, **options))
        function = _inverse if name == "inv" else function
        for _ in stacks.pop():
            function = over_stacks(function)
        return function(*map(jnp.asarray, arrays))

    return call


# As in `numpy.linalg`, with the options by keyword. All arguments have the same leading axes.
eigh, inv, lstsq, pinv, qr, solve, svd = map(
    _routine, ("eigh", "inv", "lstsq", "pinv", "qr", "solve", "svd")
)


def leading_eigh(matrix: Array, most: int) -> tuple[Array, Array]:
    """The largest eigenvalues of one symmetric matrix, in descending order, and their vectors."""
    size = len(matrix)
    if namespace() is np and size > _FEW_OF * most and np.isfinite(matrix).all():
        import scipy.linalg

        values, vectors = scipy.linalg.eigh(matrix, subset_by_index=(size - most, size - 1))
    else:
        values, vectors = eigh(matrix)
    return values[::-1][:most], vectors[:, ::-1][:, :most]
