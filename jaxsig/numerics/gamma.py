"""Differences of log-gamma functions that do not cancel."""

from collections.abc import Callable

import jax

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


def _digamma_remainder(x: Array) -> Array:
    """log x − ψ(x) for large x."""
    inverse = 1 / x
    total = 0 * inverse
    for k in range(len(_BERNOULLI), 0, -1):
        total = (total + _BERNOULLI[k - 1] / (2 * k)) * inverse * inverse
    return total + inverse / 2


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


def portable_log_rising(x: Array, n: Array) -> Array:
    """:func:`log_rising` for code that is written against ``namespace()``."""
    xp = namespace()
    return _log_rising(x, n, xp.log, xp.log1p)


@jax.custom_jvp
@jax.jit
def log_rising(x: Array, n: Array) -> Array:
    """log Γ(x + n) − log Γ(x) for x > 0 and n ≥ 0, accurate even when x is huge."""
    return _log_rising(x, n, elementary.log, elementary.log1p)


@jax.jit
def _digamma_gap(x: Array, n: Array) -> Array:
    """ψ(x + n) − ψ(x)."""
    shifted = x + _SHIFT
    gap = elementary.log1p(n / shifted)
    gap += _digamma_remainder(shifted) - _digamma_remainder(shifted + n)
    return gap + n * sum(1 / ((x + step) * (x + n + step)) for step in range(_SHIFT))


def _digamma(x: Array) -> Array:
    shifted = x + _SHIFT
    recurrence = sum(1 / (x + step) for step in range(_SHIFT))
    return elementary.log(shifted) - _digamma_remainder(shifted) - recurrence


log_rising.defjvps(
    lambda tangent, _, x, n: tangent * _digamma_gap(x, n),
    lambda tangent, _, x, n: tangent * _digamma(x + n),
)
