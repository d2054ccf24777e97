"""One source for two array libraries.

A method that works on one number a gene takes less time to run than XLA takes to compile it.
Such methods are written against ``xp = namespace()``. Called as they are, they are jitted JAX
functions. Called through :func:`on_host`, the same lines run in NumPy and compile nothing.
"""

import contextlib
import functools
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextvars import ContextVar
from typing import Any, ParamSpec, TypeAlias, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxsig.errors import InputError

Array: TypeAlias = jax.Array | np.ndarray
Numeric: TypeAlias = Array | float

P = ParamSpec("P")
T = TypeVar("T")

_ON_HOST = ContextVar("on_host", default=False)
_BLOCKS_AT_ONCE = 4  # NumPy takes one core for each


def namespace() -> Any:
    """``jax.numpy``, or ``numpy`` under :func:`on_host`."""
    return np if _ON_HOST.get() else jnp


def special() -> Any:
    """``jax.scipy.special``, or ``scipy.special`` under :func:`on_host`."""
    if _ON_HOST.get():
        import scipy.special

        return scipy.special
    import jax.scipy.special

    return jax.scipy.special


def on_host(function: Callable[P, T]) -> Callable[P, T]:
    """Run a function that is written against :func:`namespace` in NumPy."""

    @functools.wraps(function)
    def hosted(*args: P.args, **kwargs: P.kwargs) -> T:
        token = _ON_HOST.set(True)
        try:
            with np.errstate(all="ignore"):  # as in JAX, `where` discards the bad branch
                return function(*args, **kwargs)
        finally:
            _ON_HOST.reset(token)

    return hosted


@contextlib.contextmanager
def in_jax() -> Iterator[None]:
    """For kernels that a function under :func:`on_host` calls back to."""
    token = _ON_HOST.set(False)
    try:
        yield
    finally:
        _ON_HOST.reset(token)


def as_array(value: Any) -> Any:
    """Turn lists, pandas objects and masked arrays into arrays; leave the rest alone."""
    if isinstance(value, np.ma.MaskedArray):
        return np.ma.filled(value.astype(np.result_type(value, np.float32)), np.nan)
    if hasattr(value, "to_numpy"):
        return value.to_numpy()
    if isinstance(value, list):
        return namespace().asarray(value)
    return value


def full_precision() -> Any:
    """A context for tracing. Outside it, a GPU rounds float32 factors to ten bits."""
    return jax.default_matmul_precision("highest")


def at_full_precision(function: Callable[P, T]) -> Callable[P, T]:
    """Trace in that context. A rule for derivatives needs this too, as it is traced later."""

    @functools.wraps(function)
    def traced(*args: P.args, **kwargs: P.kwargs) -> T:
        with full_precision():
            return function(*args, **kwargs)

    return traced


def compiled(*static: str) -> Callable[[Callable[P, T]], Callable[P, T]]:
    """``jax.jit`` with these static arguments, which steps aside under :func:`on_host`."""

    def fixed(value: Any) -> Any:
        return tuple(value) if isinstance(value, list) else value

    def decorate(function: Callable[P, T]) -> Callable[P, T]:
        jitted = jax.jit(at_full_precision(function), static_argnames=static)

        @functools.wraps(function)
        def call(*args: Any, **kwargs: Any) -> T:
            for name, value in kwargs.items():
                if isinstance(value, str) and name not in static:
                    raise InputError(f"`{name}` must be numbers here, not {value!r}.")
            target: Any = function if _ON_HOST.get() else jitted
            return target(
                *map(as_array, args),
                **{
                    name: fixed(value) if name in static else as_array(value)
                    for name, value in kwargs.items()
                },
            )

        return call

    return decorate


def floating(value: Any) -> Any:
    """An array in the input's float type; integers take the default one."""
    xp = namespace()
    array = xp.asarray(value)
    return array if xp.issubdtype(array.dtype, xp.floating) else array.astype(float)


def is_traced(value: Any) -> bool:
    """Whether a transformation hides the value, so that it cannot be checked."""
    return isinstance(value, jax.core.Tracer)


def while_loop(condition: Callable[[T], Any], body: Callable[[T], T], state: T) -> T:
    """``lax.while_loop`` for either library."""
    if not _ON_HOST.get():
        return lax.while_loop(condition, body, state)
    while condition(state):
        state = body(state)
    return state


def repeat(times: int, body: Callable[[Any, T], T], state: T) -> T:
    """``lax.fori_loop`` from zero, for either library."""
    if not _ON_HOST.get():
        return lax.fori_loop(0, times, body, state)
    for index in range(times):
        state = body(index, state)
    return state


def either(condition: Any, if_true: Callable[[], T], if_false: Callable[[], T]) -> T:
    """``lax.cond`` for either library."""
    if not _ON_HOST.get():
        return lax.cond(condition, if_true, if_false)
    return if_true() if condition else if_false()


def in_blocks(function: Callable[[Array], Array], rows: Array, size: int) -> Array:
    """``function(rows)``, where that treats each row alone, with so many in memory at a time."""
    if not _ON_HOST.get():
        return lax.map(lambda row: function(row[None])[0], rows, batch_size=size)
    first = function(rows[:size])
    if len(rows) <= size:
        return first
    found = np.empty((len(rows), *first.shape[1:]), first.dtype)
    found[:size] = first

    def fill(at: int) -> None:
        found[at : at + size] = function(rows[at : at + size])

    with ThreadPoolExecutor(_BLOCKS_AT_ONCE) as pool:
        list(pool.map(on_host(fill), range(size, len(rows), size)))
    return found


def cumulative_min(values: Array) -> Array:
    """The running minimum of a vector."""
    return np.minimum.accumulate(values) if _ON_HOST.get() else lax.cummin(jnp.asarray(values))


def only_where(
    needed: Array, function: Callable[..., Array], *vectors: Array, fill: float
) -> Array:
    """``where(needed, function(*vectors), fill)``; NumPy computes just the elements needed."""
    if not _ON_HOST.get():
        return jnp.where(needed, function(*vectors), fill)
    result = np.full(len(needed), fill, vectors[0].dtype)
    if len(places := np.flatnonzero(needed)):
        result[places] = function(*(vector[places] for vector in vectors))
    return result
