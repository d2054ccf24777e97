"""Logarithms and logistic functions for the inner loop of a fit.

On the CPU, XLA computes a float64 logarithm by one libm call an element, which also keeps the
loop around it from being vectorised. The series here is several times faster.
"""

import math

import jax
import jax.numpy as jnp
from jax import lax

from jaxsig.numerics.backend import Array

_SQRT_HALF_BITS = 0x3FE6A09E667F3BCD
_MANTISSA_BITS = 52


def _series_log(x: Array, excess: Array) -> Array:
    """log x = e log 2 + 2 atanh((m − 1)/(m + 1)) for x = m 2ᵉ; ``excess`` is x − 1, unrounded."""
    bits = lax.bitcast_convert_type(x, jnp.int64)
    exponent = (bits - _SQRT_HALF_BITS) >> _MANTISSA_BITS
    mantissa = lax.bitcast_convert_type(bits - (exponent << _MANTISSA_BITS), jnp.float64)
    fraction = jnp.where(exponent == 0, excess, mantissa - 1)
    ratio = fraction / (2 + fraction)
    square = ratio * ratio
    series = 2 / 19 * square + 2 / 17
    for odd in range(15, 0, -2):
        series = series * square + 2 / odd
    value = exponent * math.log(2) + ratio * series
    edge = jnp.where(x == 0, -jnp.inf, jnp.where(x > 0, x, jnp.nan))
    return jnp.where((x > 0) & (x < jnp.inf), value, edge)


@jax.custom_jvp
@jax.jit
def log(x: Array) -> Array:
    """The natural logarithm."""
    if x.dtype != jnp.float64:
        return jnp.log(x)
    return lax.platform_dependent(x, cpu=lambda x: _series_log(x, x - 1), default=jnp.log)


@jax.custom_jvp
@jax.jit
def log1p(x: Array) -> Array:
    """log(1 + x), accurate for small x."""
    if x.dtype != jnp.float64:
        return jnp.log1p(x)
    return lax.platform_dependent(x, cpu=lambda x: _series_log(1 + x, x), default=jnp.log1p)


@jax.custom_jvp
@jax.jit
def log_near_one(x: Array, excess: Array) -> Array:
    """log x, which is accurate near one too, where ``excess`` is x − 1 without its rounding."""

    def either_form(x: Array, excess: Array) -> Array:
        return jnp.where(x > 0.5, jnp.log1p(excess), jnp.log(x))

    if x.dtype != jnp.float64:
        return either_form(x, excess)
    return lax.platform_dependent(x, excess, cpu=_series_log, default=either_form)


log_near_one.defjvps(lambda tangent, _, x, excess: tangent / x, None)
log.defjvps(lambda tangent, _, x: tangent / x)
log1p.defjvps(lambda tangent, _, x: tangent / (1 + x))


def octave(x: Array, parts: int) -> tuple[Array, Array]:
    """With each octave cut into even ``parts``: the part that holds x, and its share of the way.

    They are ⌊t⌋ and t − ⌊t⌋ for t = parts × (e + s), where x = (1 + s) 2ᵉ is normal and positive.
    """
    kind = jnp.finfo(x.dtype)
    bias = kind.maxexp - 1
    exponent = lax.bitcast_convert_type(lax.stop_gradient(x), f"int{kind.bits}") >> kind.nmant
    inverse = lax.bitcast_convert_type((2 * bias - exponent) << kind.nmant, x.dtype)
    way = parts * (x * inverse - 1)
    part = jnp.floor(way)
    return parts * (exponent - bias).astype(jnp.int32) + part.astype(jnp.int32), way - part


@jax.custom_jvp
def _sigmoids(x: Array) -> tuple[Array, Array]:
    small = jnp.exp(-jnp.abs(x))
    upper = 1 / (1 + small)
    lower = small * upper
    return jnp.where(x > 0, upper, lower), jnp.where(x > 0, lower, upper)


@_sigmoids.defjvp
def _sigmoids_jvp(primals: tuple, tangents: tuple) -> tuple:
    p, q = _sigmoids(*primals)
    slope = p * q * tangents[0]
    return (p, q), (slope, -slope)


@jax.custom_jvp
def log_sigmoids(x: Array) -> tuple[Array, Array]:
    """log σ(x) and log σ(−x) from one exponential, each accurate in both tails."""
    shared = log1p(jnp.exp(-jnp.abs(x)))
    return jnp.minimum(x, 0) - shared, jnp.minimum(-x, 0) - shared


@log_sigmoids.defjvp
def _log_sigmoids_jvp(primals: tuple, tangents: tuple) -> tuple:
    p, q = _sigmoids(*primals)
    return log_sigmoids(*primals), (q * tangents[0], -p * tangents[0])
