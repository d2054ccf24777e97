"""A linear hypothesis Cβ = 0, expressed in the space of the samples."""

from typing import NamedTuple

from jaxsig.errors import InputError
from jaxsig.numerics.backend import Array, compiled, floating, namespace


class Hypothesis(NamedTuple):
    """Orthonormal bases of the null model and of what the full model adds to it."""

    nuisance: Array  # (n, k − d)
    tested: Array  # (n, d)
    to_effect: Array  # (d, d), from the coefficients of `tested` to Cβ


def as_contrast(contrast: Array, size: int) -> Array:
    """A (d, k) matrix from a (k,) vector or a matrix."""
    contrast = namespace().atleast_2d(floating(contrast))
    if contrast.ndim != 2 or contrast.shape[1] != size or not 0 < len(contrast) <= size:
        raise InputError(
            f"The contrast has shape {contrast.shape}; it needs {size} columns, one for each "
            f"coefficient, and at most {size} rows."
        )
    return contrast


@compiled()
def split_design(design: Array, contrast: Array) -> Hypothesis:
    """Split the column space of X (n, k) into {Xβ : Cβ = 0} and its complement, for C (d, k).

    The two spaces do not depend on how the design is coded, centred or scaled.
    """
    xp = namespace()
    basis, triangle = xp.linalg.qr(floating(design))
    contrast = as_contrast(contrast, design.shape[1]).astype(basis.dtype)
    rotation, to_effect = xp.linalg.qr(xp.linalg.solve(triangle.T, contrast.T), mode="complete")
    df = len(contrast)
    return Hypothesis(basis @ rotation[:, df:], basis @ rotation[:, :df], to_effect[:df].T)
