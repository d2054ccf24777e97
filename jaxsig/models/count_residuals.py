"""Residuals of counts that have mean zero and variance one at any depth.

Plain root deviances have neither at low counts, so shallow samples would not be exchangeable with
deep ones.
"""

import functools

import jax.numpy as jnp
import numpy as np
from jax.scipy.ndimage import map_coordinates

from jaxsig.numerics.backend import Array, namespace, on_host, special

# Beyond these ranges the moments no longer change.
_LOG_MEANS, _LOG_ALPHAS = np.linspace(-7, 10, 69), np.linspace(-9, 4, 27)
_NODES = 400
_LEAST_SPREAD = 0.5  # a cell that is nearly always zero is not blown up to a normal one's size


def _root_deviance(y: Array, mean: Array, alpha: Array) -> Array:
    xp = namespace()
    own = y * xp.log(xp.where(y > 0, y / mean, 1))
    half = own - (y + 1 / alpha) * xp.log1p(alpha * (y - mean) / (1 + alpha * mean))
    return xp.sign(y - mean) * xp.sqrt(xp.maximum(2 * half, 0))


@functools.cache
@on_host
def _moments() -> tuple[np.ndarray, np.ndarray]:
    """The mean and standard deviation on the grid, summed over runs of whole counts."""
    mean, alpha = np.exp(_LOG_MEANS)[:, None, None], np.exp(_LOG_ALPHAS)[:, None]
    spread, gammaln = np.sqrt(mean + alpha * mean**2), special().gammaln
    low, high = np.maximum(mean - 8 * spread, 0), mean + 8 * spread + 20 * (1 + alpha * mean)
    edges = np.round(np.expm1(np.linspace(np.log1p(low), np.log1p(high), _NODES, axis=2)[..., 0]))
    width = np.diff(edges)
    y, size = np.maximum(edges[..., :-1] + (width - 1) / 2, 0), 1 / alpha
    logs = gammaln(y + size) - gammaln(y + 1) + y * np.log(mean / (mean + size))
    mass = width * np.exp(logs - logs.max(axis=2, keepdims=True))
    roots = _root_deviance(y, mean, alpha)
    first, second = (np.average(roots**power, axis=2, weights=mass) for power in (1, 2))
    return first, np.sqrt(second - first**2)


def count_residuals(y: Array, mean: Array, alpha: Array, weights: Array) -> Array:
    """(r − E r) / sd(r) for the root deviance r of counts (n, p) with the variance μ + αμ².

    A cell with less weight than the others of its gene is taken to have a larger α.
    """
    present = weights > 0
    logs = jnp.log(jnp.where(present, weights, 1))
    typical = jnp.exp(logs.sum(axis=0) / jnp.maximum(present.sum(axis=0), 1))
    relative_variance = 1 / mean + alpha
    own = relative_variance * typical * jnp.exp(-logs) - 1 / mean
    own = jnp.clip(own, *np.exp(_LOG_ALPHAS[[0, -1]]).tolist())
    place = [
        (jnp.log(value) - float(grid[0])) / float(grid[1] - grid[0])
        for value, grid in ((mean, _LOG_MEANS), (own, _LOG_ALPHAS))
    ]
    centre, spread = (
        map_coordinates(jnp.asarray(table, y.dtype), place, order=1, mode="nearest")
        for table in _moments()
    )
    standard = (_root_deviance(y, mean, own) - centre) / jnp.maximum(spread, _LEAST_SPREAD)
    return standard * jnp.sqrt(weights * (1 / mean + own) / relative_variance)
