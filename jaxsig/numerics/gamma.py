"""Differences of log-gamma functions that do not cancel."""

import functools
import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax.custom_derivatives import SymbolicZero

from jaxsig.numerics import elementary
from jaxsig.numerics.backend import Array, namespace

_SHIFT = 8
_BERNOULLI = (1 / 6, -1 / 30, 1 / 42, -1 / 30, 5 / 66)


def _stirling_remainder(x: Array) -> Array:
    """Σ B₂ₖ / (2k (2k − 1) x²ᵏ⁻¹)."""
    inverse = 1 / x
    total = 0 * inverse
    for k in range(len(_BERNOULLI), 0, -1):
        total = total * inverse * inverse + _BERNOULLI[k - 1] / (2 * k * (2 * k - 1))
    return total * inverse


def _log_rising(x: Array, n: Array, log: Callable, log1p: Callable) -> Array:
    # Stirling's series at x + 8, with the recurrence for the way back. The product is kept as
    # its excess over one, and in two halves so that it overflows only for absurd counts.
    shifted = x + _SHIFT
    value = (shifted - 0.5) * log1p(n / shifted) + n * (log(shifted + n) - 1)
    value += _stirling_remainder(shifted + n) - _stirling_remainder(shifted)
    for steps in (range(0, _SHIFT, 2), range(1, _SHIFT, 2)):
        excess = 0 * n
        for step in steps:
            excess += n / (x + step) * (1 + excess)
        value -= log1p(excess)
    return value


def gammaln_and_digamma(x: Array) -> tuple[Array, Array]:
    """To eight decimals, for 0 < x < 10⁹. In NumPy it takes a third of the time of SciPy's."""
    xp, pair = namespace(), x * (x + 3)
    product, shifted = pair * (pair + 2), x + 4  # x (x + 1)(x + 2)(x + 3)
    log, inverse = xp.log(shifted), 1 / shifted
    square, series, slope = inverse * inverse, xp.zeros((), x.dtype), xp.zeros((), x.dtype)
    for k in range(len(_BERNOULLI), 0, -1):
        series = series * square + _BERNOULLI[k - 1] / (2 * k * (2 * k - 1))
        slope = slope * square + _BERNOULLI[k - 1] / (2 * k)
    value = (shifted - 0.5) * log - shifted + series * inverse - xp.log(product)
    digamma = log - inverse / 2 - slope * square - (4 * x + 6) * (pair + 1) / product
    return value + math.log(2 * math.pi) / 2, digamma


def portable_log_rising(x: Array, n: Array) -> Array:
    """:func:`log_rising` for code that is written against ``namespace()``."""
    xp = namespace()
    return _log_rising(x, n, xp.log, xp.log1p)


@jax.custom_jvp
@jax.jit
def log_rising(x: Array, n: Array) -> Array:
    """log Γ(x + n) − log Γ(x) for x > 0 and n ≥ 0, accurate even when x is huge."""
    return _log_rising(x, n, elementary.log, elementary.log1p)


def _polygamma_rest(order: int, x: Array) -> Array:
    """ψ⁽ᵏ⁾(x) without the leading term of its series at x + 8, divided by (−1)ᵏ⁺¹."""
    inverse = 1 / (x + _SHIFT)
    series = 0 * inverse
    for j in range(len(_BERNOULLI), 0, -1):
        weight = math.factorial(2 * j + order - 1) / math.factorial(2 * j)
        series = (series + _BERNOULLI[j - 1] * weight) * inverse * inverse
    recurrence = sum((1 / (x + step)) ** (order + 1) for step in range(_SHIFT))
    return series * inverse**order + math.factorial(order) * (
        inverse ** (order + 1) / 2 + recurrence
    )


# Each derivative is the next order's own short formula. Differentiating one formula again and again
# gives expressions that take XLA minutes to compile.
@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
@functools.partial(jax.jit, static_argnums=0)
def _polygamma(order: int, x: Array) -> Array:
    shifted = x + _SHIFT
    leading = math.factorial(order - 1) / shifted**order if order else -elementary.log(shifted)
    return (-1) ** (order + 1) * (leading + _polygamma_rest(order, x))


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
@functools.partial(jax.jit, static_argnums=0)
def _polygamma_gap(order: int, x: Array, n: Array) -> Array:
    """ψ⁽ᵏ⁾(x + n) − ψ⁽ᵏ⁾(x), with the leading terms subtracted by algebra."""
    near, far = 1 / (x + _SHIFT), 1 / (x + n + _SHIFT)
    if order:
        powers = sum(near**i * far ** (order - 1 - i) for i in range(order))
        leading = -math.factorial(order - 1) * n * near * far * powers
    else:
        leading = -elementary.log1p(n * near)
    rest = _polygamma_rest(order, x + n) - _polygamma_rest(order, x)
    return (-1) ** (order + 1) * (leading + rest)


def _tangent(order: int, primals: tuple, tangents: tuple) -> Array:
    """Of the function whose derivative in x is the gap of this order. Counts seldom have one."""
    (x, n), (dx, dn) = primals, tangents
    total = jnp.zeros(jnp.broadcast_shapes(jnp.shape(x), jnp.shape(n)), jnp.result_type(x, n))
    if not isinstance(dx, SymbolicZero):
        total += dx * _polygamma_gap(order, x, n)
    if not isinstance(dn, SymbolicZero):
        total += dn * _polygamma(order, x + n)
    return total


_polygamma.defjvp(lambda k, x, dx: (_polygamma(k, *x), dx[0] * _polygamma(k + 1, *x)))
_polygamma_gap.defjvp(
    lambda k, x, dx: (_polygamma_gap(k, *x), _tangent(k + 1, x, dx)), symbolic_zeros=True
)
log_rising.defjvp(lambda x, dx: (log_rising(*x), _tangent(0, x, dx)), symbolic_zeros=True)
