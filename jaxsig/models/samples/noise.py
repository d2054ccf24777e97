"""How noisy each sample is, judged from what the full model leaves in many responses."""

from typing import NamedTuple

from jaxsig.models.glm.nested import CellFit
from jaxsig.models.residuals.standard import precision_of
from jaxsig.models.variance.moderation import moderate
from jaxsig.numerics import lapack
from jaxsig.numerics.backend import Array, namespace

_PRIOR_RESPONSES = 10  # of typical noise, for a sample that the design fits exactly
RESPONSES_A_SAMPLE = 3  # with fewer, the covariance between samples is mostly error


class SampleResiduals(NamedTuple):
    """Of the full model, in units of each response's moderated scale; zero where it has no fit."""

    values: Array  # (n, p)
    freedom: Array  # (n, p), their expected squares
    information: Array  # (n, p)
    fitted: Array  # (n, p), the linear predictor without offsets
    precision: Array  # (n,), each sample's information, with a mean of one
    design: Array  # (n, k), orthonormal, with its rows scaled by the root of that

    @property
    def tell_covariance(self) -> bool:
        """Whether the responses are enough to estimate the covariance between samples."""
        return self.values.shape[1] >= RESPONSES_A_SAMPLE * len(self.values)


def scale_of_responses(cells: CellFit, covariate: Array) -> Array:
    """Each response's variance (p,), along a trend in ``covariate``; infinite where it has none."""
    xp, df = namespace(), cells.freedom.sum(axis=0)
    own = xp.einsum("np,np->p", cells.residual, cells.residual) / xp.maximum(df, 1e-6)
    scale = moderate(own, df, covariate).variance
    return xp.where(scale > 0, scale, xp.inf)


def sample_residuals(
    cells: CellFit, coef: Array, basis: Array, covariate: Array
) -> SampleResiduals:
    """From fits (p, k) in a ``basis``. Scales follow a trend in ``covariate``; NaN is ignored."""
    xp = namespace()
    (values, freedom, information), scale = cells, scale_of_responses(cells, covariate)
    information = information * (1 / scale)
    precision = precision_of(information)
    design = lapack.qr(xp.sqrt(precision)[:, None] * basis)[0]
    fitted = basis @ xp.nan_to_num(coef).T
    return SampleResiduals(
        values * (1 / xp.sqrt(scale)), freedom, information, fitted, precision, design
    )


def relative_noise(squares: Array, expected: Array) -> Array:
    """Sums of squared residuals over those expected, relative to that ratio in all the rows.

    Rows are samples or groups of them, and each column sums over some mix of the responses.
    """
    xp = namespace()
    typical = xp.maximum(squares.sum(axis=0), 1e-9) / xp.maximum(expected.sum(axis=0), 1e-9)
    return (squares / typical + _PRIOR_RESPONSES) / (expected + _PRIOR_RESPONSES)


def sample_noise(found: SampleResiduals, mix: Array) -> Array:
    """Σⱼ mⱼ rᵢⱼ² / Σⱼ mⱼ E rᵢⱼ², over that of all samples: (n, q), for a ``mix`` m (p, q)."""
    return relative_noise(found.values**2 @ mix, found.freedom @ mix)


def sample_covariance(found: SampleResiduals) -> Array:
    """Σⱼ rⱼrⱼᵀ (n, n), for residuals about each response's mean, blind to the design."""
    xp, samples, information = namespace(), len(found.values), found.information
    level = xp.sum(information * found.fitted, axis=0) / xp.maximum(information.sum(axis=0), 1e-30)
    values = found.values + xp.sqrt(information) * (found.fitted - level)
    # No response counts for more than one with twice the typical spread.
    values = values / xp.maximum(xp.linalg.norm(values, axis=0) / (2 * samples**0.5), 1)
    mean = xp.sqrt(found.precision / samples)
    values = values - xp.outer(mean, mean @ values)
    return values @ values.T


def unshared_noise(found: SampleResiduals) -> Array:
    """Each sample's variance (n,) given all the others, 1 / (S⁻¹)ᵢᵢ, over the median one."""
    xp, gram, samples = namespace(), sample_covariance(found), len(found.values)
    ridge = 0.01 * xp.square(found.values).sum() / samples + 1e-12  # for copies
    inverse = xp.diag(lapack.inv(gram + ridge * xp.eye(samples, dtype=gram.dtype)))
    inverse = xp.maximum(inverse - found.precision / samples / ridge, 1e-30)
    variance = xp.ones_like(inverse)
    for _ in range(4):  # the mean takes more from a quiet sample
        shares = found.precision / variance
        variance = xp.maximum(1 - shares / shares.sum(), 1e-9) / inverse
    variance = variance / xp.maximum(xp.sum(found.information > 0, axis=1), 1e-6)
    return variance / xp.median(variance)
