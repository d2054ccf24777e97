"""Unrecorded causes of variation, as the leading components of the full model's residuals.

All of it follows from the residuals' covariance between samples. A ``panel`` is a matrix
(n, responses) of residuals, each at about unit length, so that no large effect can lead.

References:
    Gagnon-Bartsch, Jacob and Speed (2013). Wang et al. (2017).
"""

import math
from typing import NamedTuple

from jaxsig.models.constants import HIT_AMONG_FACTORS
from jaxsig.models.contrasts.scores import ResidualSpace
from jaxsig.models.glm.hypothesis import Hypothesis, split_design
from jaxsig.numerics import lapack
from jaxsig.numerics.backend import Array, namespace, repeat
from jaxsig.numerics.linalg import orthonormal, transposed, without
from jaxsig.numerics.tails import f_logsf

_SPARE_COMPONENTS = 20  # later ones are too faint to become a draw's factor
_TRIMMING_ROUNDS = 3
_ROUNDING = 1e-10  # of the largest variance
_MOST_POSED = 500  # samples, which give the inflation to about a percent


class Components(NamedTuple):
    """Orthonormal directions (n, m) in the space of the samples, and their variances."""

    directions: Array
    variances: Array


def smaller_gram(values: Array) -> Array:
    """VVᵀ or VᵀV, which have the same variances."""
    return values @ values.T if values.shape[1] >= len(values) else values.T @ values


def components(values: Array, most: int) -> Components:
    """The leading ones of a matrix (n, responses). Those beyond its rank are zero."""
    xp, wide = namespace(), values.shape[1] >= len(values)
    variances, axes = lapack.leading_eigh(smaller_gram(values), most)
    real = variances > _ROUNDING * variances[0]
    if not wide:
        axes = values @ axes / xp.sqrt(xp.where(real, variances, 1))
    return Components(axes * real, variances * real)


def excess_variance(variances: Array, responses: int) -> Array:
    """Each component's over the median one's, beyond the (1 + √(m/p))² that chance gives.

    References:
        Marchenko and Pastur (1967).
    """
    xp, real = namespace(), variances > _ROUNDING * variances[0]
    median = xp.nanmedian(xp.where(real | ~real.any(), variances, xp.nan))
    return variances / xp.maximum(median, 1e-30) / (1 + xp.sqrt(real.sum() / responses)) ** 2


def as_columns(directions: Array, precision: Array) -> Array:
    """Factors (n, q) as columns of a design, each with its longer tail upwards."""
    xp = namespace()
    directions = directions * xp.where(xp.sum(directions**3, axis=0) < 0, -1, 1)
    return directions / xp.sqrt(xp.where(precision > 0, precision, xp.inf))[:, None]


def beside_factors(
    panel: Array, space: ResidualSpace, design: Array, contrast: Array, factors: Array
) -> tuple[Hypothesis, Array]:
    """The test of Cβ − Aγ in the design with factors Z (n, q), and Z with its leaning added back.

    γ are a response's loadings, and Aγ is the effect that they alone would give it. A (d, q) comes
    from regressing Uᵀr on Zᵀr over the responses of the ``panel``.
    """
    xp, root, tested = namespace(), space.root_precision, space.tested
    slopes = lapack.lstsq(panel.T @ (root * factors), panel.T @ tested)[0]
    unit_effects = design @ lapack.pinv(contrast)
    leaning = lapack.solve(tested.T @ (root * unit_effects), slopes.T)
    hypothesis = split_design(xp.hstack([design, factors]), xp.hstack([contrast, -leaning]))
    return hypothesis, factors + unit_effects @ leaning


def with_factors(panel: Array, tested: Array, count: int) -> Array:
    """Orthonormal (draws, n, d + q): what each draw tests, and then the factors that it finds.

    A draw's factors Z lead the covariance that its directions U (n, d) leave, and it tests U − ZA.
    """
    xp = namespace()
    axes, variances = components(panel, count + tested.shape[-1] + _SPARE_COMPONENTS)
    root = axes * xp.sqrt(variances)
    effects = root.T @ tested
    values, vectors = lapack.eigh(xp.diag(variances) - effects @ transposed(effects))
    values, vectors = xp.maximum(values[:, None, -count:], 1e-12), vectors[..., -count:]
    factors = (root @ vectors - tested @ (transposed(effects) @ vectors)) / xp.sqrt(values)
    slopes = transposed(vectors / xp.sqrt(values)) @ effects  # as in `beside_factors`
    return orthonormal(xp.concatenate([tested - factors @ slopes, factors], axis=2))


def without_hits(panel: Array, space: ResidualSpace, count: int) -> Array:
    """The panel, with zeros for the responses that changed beyond what so many factors explain.

    A true effect does not lie quite along the tested directions. What is left of it looks like a
    factor that leans on them heavily, and adjusting for that would invent effects elsewhere.
    """
    xp, (samples, size) = namespace(), space.tested.shape
    df = max(samples - space.nuisance.shape[1] - size - count, 1)

    def trim(_: Array, kept: Array) -> Array:
        squares = xp.square(with_factors(kept, space.tested[None], count)[0].T @ panel)
        rest = xp.maximum(xp.square(panel).sum(axis=0) - squares.sum(axis=0), 1e-12)
        log_p = f_logsf(squares[:size].mean(axis=0) / rest * df, size, df)
        return panel * (log_p > math.log(HIT_AMONG_FACTORS))

    return repeat(_TRIMMING_ROUNDS, trim, panel)


def variance_inflation(panel: Array, design: Array, count: int) -> Array:
    """By how much residuals understate an effect's variance, once so many factors are taken out.

    The factors were chosen to make the residuals small, which does nothing for an effect. So each
    sample's own residual poses as an effect, and is adjusted by the others' factors. The result is
    the mean square of those effects over that of what is left, and at least one.
    """
    xp, samples = namespace(), len(design)
    df = samples - design.shape[1] - count - 1
    if df < 1:
        return xp.ones((), panel.dtype)
    own = without(design, xp.eye(samples, min(samples, _MOST_POSED), dtype=panel.dtype)).T
    length = xp.linalg.norm(own, axis=1)
    has_residual = length > 1e-3
    own = xp.where(has_residual[:, None], own, own[xp.argmax(length)])
    panel = without(design, panel)
    rows = with_factors(panel, orthonormal(own[..., None]), count)
    axes, variances = components(panel, samples)
    squares = xp.square(transposed(rows) @ axes) @ variances
    left = (xp.square(panel).sum() - squares.sum(axis=1)) / df
    return xp.maximum(has_residual @ squares[:, 0] / (has_residual @ left), 1)
