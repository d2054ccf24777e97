"""The share of null responses, and the q-values that it gives."""

import functools
import warnings
from typing import NamedTuple

import numpy as np

from jaxsig.errors import AnalysisWarning
from jaxsig.inference.adjust import benjamini_hochberg
from jaxsig.inference.inputs import masked, takes_pvalues
from jaxsig.numerics.backend import Array, Numeric, compiled, is_traced, namespace, on_host
from jaxsig.numerics.bisect import first_true
from jaxsig.numerics.ranks import count_known

_CUTS = np.arange(1, 20) / 20
PI0_WARNING = "There are too few large p-values to estimate the null share, so π₀ = 1 is used."


class QValues(NamedTuple):
    """q-values (p,), the null share π₀, and whether it could be estimated or is just 1."""

    qvalue: Array
    pi0: Array
    estimated: Array


@functools.cache
def _spline_weights() -> np.ndarray:
    """The last row of the cubic smoothing spline with 3 degrees of freedom on the cuts."""
    size = len(_CUTS)
    second = np.diff(np.eye(size), 2, axis=0)
    overlap = (4 * np.eye(size - 2) + np.eye(size - 2, k=1) + np.eye(size - 2, k=-1)) / 6
    roughness, vectors = np.linalg.eigh(second.T @ np.linalg.solve(overlap, second))
    smoothing = on_host(first_true)(
        lambda penalty: np.sum(1 / (1 + penalty * roughness)) <= 3, np.array(0.0), np.array(1e4)
    )
    return vectors[-1] / (1 + smoothing * roughness) @ vectors.T


def _or_one(pi0: Array, estimated: Array) -> Array:
    xp = namespace()
    return xp.where(estimated, xp.minimum(pi0, 1), 1)


def _warn_unless(estimated: Array) -> None:
    if not is_traced(estimated) and not estimated:
        warnings.warn(PI0_WARNING, AnalysisWarning, stacklevel=4)


@compiled()
def storey(pvalues: Array, mask: Array | None = None) -> QValues:
    """:func:`qvalues` without its warning."""
    xp = namespace()
    values = masked(pvalues, mask)
    cuts = _CUTS.astype(values.dtype)
    shares = (values >= cuts[:, None]).sum(axis=1) / (count_known(values) * (1 - cuts))
    pi0 = shares @ _spline_weights().astype(values.dtype)
    estimated = (shares[-1] > 0) & (pi0 > 0)
    pi0 = _or_one(pi0, estimated)
    return QValues(pi0 * benjamini_hochberg(values)[: len(pvalues)], pi0, xp.asarray(estimated))


@takes_pvalues
def qvalues(pvalues: Array, *, mask: Array | None = None) -> QValues:
    """q = π₀ × Benjamini–Hochberg, for p-values (p,).

    π₀ is #{p ≥ λ} / (p (1 − λ)) at λ = 0.05, …, 0.95, smoothed by a spline and read at 0.95.
    With no p-value that large it is 1, with a warning.

    Returns:
        ``qvalue`` (p,), ``pi0``, and whether it was ``estimated``.

    Examples:
        >>> pvalues = (jnp.arange(1000) + 0.5) / 1000
        >>> print(f"{inference.qvalues(pvalues).pi0:.2f}")
        1.00

    References:
        Storey and Tibshirani (2003).
    """
    result = storey(pvalues, mask)
    _warn_unless(result.estimated)
    return result


@compiled()
def share_above(
    pvalues: Array, null: Array | None, cut: Numeric, mask: Array | None = None
) -> tuple[Array, Array]:
    """:func:`null_share` without its warning, and whether it could be estimated."""

    def above(values: Array) -> Array:
        return (values > cut).sum() / count_known(values)

    observed = above(masked(pvalues, mask))
    expected = 1 - cut if null is None else above(masked(null, None))
    estimated = (observed > 0) & (expected > 0)
    return _or_one(observed / expected, estimated), estimated


@takes_pvalues
def null_share(
    pvalues: Array, *, null: Array | None = None, cut: Numeric = 0.5, mask: Array | None = None
) -> Array:
    """π₀: the share of p-values (p,) above ``cut`` over that share in the null sample, at most 1.

    Without a sample the null is uniform. With none above the cut it is 1, with a warning.

    Returns:
        π₀, a scalar.

    Examples:
        >>> pvalues = (jnp.arange(1000) + 0.5) / 1000
        >>> print(f"{inference.null_share(pvalues**2):.2f}")
        0.59

    References:
        Rootzén and Zholud (2015).
    """
    pi0, estimated = share_above(pvalues, null, cut, mask)
    _warn_unless(estimated)
    return pi0
