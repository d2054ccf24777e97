"""Closed forms for the default family, which read half as many arrays as autodiff's do.

A count y has the mean μ = exp(η) and the variance μ + αμ².
"""

import math

import jax.numpy as jnp

from jaxsig.numerics.backend import Array
from jaxsig.numerics.elementary import log_near_one


def _mean(eta: Array) -> Array:
    """Kept so far inside the range of the numbers that its products and quotients are finite."""
    reach = math.log(jnp.finfo(eta.dtype).max) * 0.45
    return jnp.exp(jnp.clip(eta, -reach, reach))


def derivatives(y: Array, eta: Array, alpha: Array) -> tuple[Array, Array, Array]:
    """The score (y − μ)q, the curvature (1 + αy)μq² and the information μq; q = 1 / (1 + αμ)."""
    mean = _mean(eta)
    damping = 1 / (1 + alpha * mean)
    information = mean * damping
    return (y - mean) * damping, (1 + alpha * y) * damping * information, information


def deviance(y: Array, eta: Array, alpha: Array) -> Array:
    """2y log(y / μρ) − 2 log(ρ) / α, where ρ = (1 + αy) / (1 + αμ). Neither term grows with y."""
    mean, count = _mean(eta), jnp.where(y > 0, y, 1)
    damping, inverse = 1 / (1 + alpha * mean), 1 / (mean * (1 + alpha * count))
    own = log_near_one(count * (1 + alpha * mean) * inverse, (count - mean) * inverse)
    spread = log_near_one((1 + alpha * y) * damping, alpha * (y - mean) * damping)
    return 2 * (y * own - spread * (1 / alpha))
