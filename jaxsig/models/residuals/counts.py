"""Residuals of counts that have mean zero and variance one at any depth.

Plain root deviances have neither at low counts, so shallow samples would not be exchangeable with
deep ones.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

from jaxsig.models.residuals.extremes import root
from jaxsig.numerics.backend import Array, namespace, on_host, special
from jaxsig.numerics.elementary import log, log1p, octave
from jaxsig.numerics.linalg import total

# Beyond these ranges the moments no longer change.
_LOG_MEANS, _LOG2_ALPHAS = np.linspace(-7, 10, 69), np.arange(-13, 7)
# α's grid is even within each octave, where a number's bits give its place without a logarithm.
_IN_AN_OCTAVE = 2
_ALPHAS = np.interp(np.arange(-13, 6.1, 1 / _IN_AN_OCTAVE), _LOG2_ALPHAS, 2.0**_LOG2_ALPHAS)
_NODES = 400
LEAST_MEAN = 1e-6
_VANISHING = 30.0  # −log of a mean that no level brings up to that, and whose inverse is finite
_NEARLY = -1 + 1e-7  # the least argument of log1p that single precision tells from −1


def _root_deviance(y: Array, mean: Array, alpha: Array, log1p: Callable) -> Array:
    xp = namespace()
    # Neither term grows with the count, so single precision serves for huge ones.
    own = y * log1p(xp.where(y > 0, xp.maximum((y - mean) / (mean + alpha * mean * y), _NEARLY), 0))
    half = own - log1p(xp.maximum(alpha * (y - mean) / (1 + alpha * mean), _NEARLY)) / alpha
    # At the mean itself, Pearson's residual has the root's value and derivative.
    apart = half > 1e-12
    root = xp.sqrt(xp.where(apart, 2 * half, mean + alpha * mean**2))
    return xp.where(apart, xp.where(y > mean, root, -root), (y - mean) / root)


@functools.cache
@on_host
def _moments() -> tuple[np.ndarray, np.ndarray]:
    """The mean and standard deviation on the grid, summed over runs of whole counts."""
    mean, alpha = np.exp(_LOG_MEANS)[:, None, None], _ALPHAS[:, None]
    spread, gammaln = np.sqrt(mean + alpha * mean**2), special().gammaln
    low, high = np.maximum(mean - 8 * spread, 0), mean + 8 * spread + 20 * (1 + alpha * mean)
    edges = np.round(np.expm1(np.linspace(np.log1p(low), np.log1p(high), _NODES, axis=2)[..., 0]))
    width = np.diff(edges)
    y, size = np.maximum(edges[..., :-1] + (width - 1) / 2, 0), 1 / alpha
    logs = gammaln(y + size) - gammaln(y + 1) + y * np.log(mean / (mean + size))
    mass = width * np.exp(logs - logs.max(axis=2, keepdims=True))
    roots = _root_deviance(y, mean, alpha, np.log1p)
    first, second = (np.average(roots**power, axis=2, weights=mass) for power in (1, 2))
    return first, np.sqrt(second - first**2)


def _look_up(log_mean: Array, alpha: Array) -> list[Array]:
    """Both moments, by bilinear interpolation in log μ and α."""
    columns, step = len(_ALPHAS) + 1, float(_LOG_MEANS[1] - _LOG_MEANS[0])
    place = jnp.clip((log_mean - float(_LOG_MEANS[0])) * (1 / step), 0, len(_LOG_MEANS) - 1)
    row, (part, across) = jnp.floor(place), octave(alpha, _IN_AN_OCTAVE)
    first = row.astype(jnp.int32) * columns + part - _IN_AN_OCTAVE * int(_LOG2_ALPHAS[0])

    def interpolated(table: np.ndarray) -> Array:
        flat = jnp.asarray(np.pad(table, (0, 1), "edge").ravel(), jnp.float32)
        corners = (flat.at[first + further] for further in (0, 1, columns, columns + 1))
        a, b, c, d = (
            each.get(mode="promise_in_bounds", wrap_negative_indices=False).astype(place.dtype)
            for each in corners
        )
        low, high = a + across * (b - a), c + across * (d - c)
        return low + (place - row) * (high - low)

    return list(map(interpolated, _moments()))


def typical_weight(weights: Array) -> Array:
    """The geometric mean (p,) over the cells that have any."""
    present = weights > 0
    count = jnp.maximum(total(present.astype(weights.dtype)), 1)
    return jnp.exp(total(log(jnp.where(present, weights, 1))) / count)


class Counts(NamedTuple):
    """What of counts (n, p) stays the same while their law is looked for."""

    y: Array
    mean: Array
    log_mean: Array
    inverse_mean: Array
    weights: Array
    excess: Array  # each cell's variance, over that at its gene's typical weight

    @classmethod
    def of(cls, y: Array, log_mean: Array, weights: Array) -> "Counts":
        """For a fit with these log means."""
        excess = typical_weight(weights) / jnp.where(weights > 0, weights, 1)
        log_mean = jnp.maximum(log_mean, -_VANISHING)
        mean = jnp.exp(log_mean)
        return cls(y, mean, log_mean, 1 / mean, weights, excess)

    def residuals(self, level: Array, alpha: Array) -> tuple[Array, Array]:
        """(r − E r) / sd(r) for the root deviance r at the variance μ + αμ²; and 1 / √(1/μ + α).

        μ is ``level`` (p,) times the means. A cell with less weight than the others of its gene is
        taken to have a larger α.
        """
        mean = jnp.maximum(self.mean * level, LEAST_MEAN)
        counting = jnp.minimum(self.inverse_mean * (1 / level), 1 / LEAST_MEAN)
        own = (counting + alpha) * self.excess - counting
        own = jnp.clip(own, *_ALPHAS[[0, -1]].tolist())
        centre, spread = _look_up(self.log_mean + jnp.log(level), own)
        standard = (_root_deviance(self.y, mean, own, log1p) - centre) / spread
        precision = 1 / jnp.sqrt(counting + alpha)
        return standard * root(self.weights * (counting + own)) * precision, precision
