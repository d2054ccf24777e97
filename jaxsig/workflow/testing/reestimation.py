"""Estimate again, in every draw, what the table estimated under the observed labels.

Sample variances and hidden factors both follow from the residuals' covariance between samples, so a
draw needs no pass over the genes. The observed labels go through the same lines, as row 0.
"""

import numpy as np

from jaxsig.models.hypothesis import Hypothesis
from jaxsig.workflow.fitting.hidden_factors import components

_SPARE_COMPONENTS = 20  # later ones are too faint to become a draw's factor
_BLOCK_CELLS = 2**22


def _transposed(matrices: np.ndarray) -> np.ndarray:
    return matrices.swapaxes(-1, -2)


def orthonormal(columns: np.ndarray) -> np.ndarray:
    """Gram–Schmidt's basis of each matrix, whose signs do not depend on the order of the rows."""
    basis, triangle = np.linalg.qr(columns)
    return basis * np.where(np.diagonal(triangle, axis1=-2, axis2=-1) < 0, -1, 1)[..., None, :]


def _gain(gram: np.ndarray, design: np.ndarray, df: int) -> np.ndarray:
    """The pooled variance, over that of the last ``df`` columns of an orthonormal design."""
    product = gram @ design
    squares = np.diagonal(gram, axis1=-2, axis2=-1)
    squares = squares + np.sum(
        design * (design @ (_transposed(design) @ product) - 2 * product), -1
    )
    freedom = 1 - np.square(design).sum(axis=-1)
    pooled = squares.sum(axis=-1) / freedom.sum(axis=-1)
    variances = (squares + 1e-3 * pooled[..., None]) / (freedom + 1e-3)
    return pooled / np.sum(variances * np.mean(design[..., -df:] ** 2, axis=-1), axis=-1)


def gains(panel: np.ndarray, hypothesis: Hypothesis, directions: np.ndarray) -> np.ndarray:
    """Factors (draws,) that studentise each draw for unequal variances, as in Welch's test.

    ``directions`` may be whole frames (draws, n, n − k₀). They then turn the data under the
    observed design, so that every draw has the same leverages.

    References:
        Janssen (1997) and Chung and Romano (2013), for permuting studentised statistics.
    """
    gram, (nuisance, tested, _), df = panel @ panel.T, hypothesis, hypothesis.tested.shape[1]

    def of_block(block: np.ndarray) -> np.ndarray:
        if block.shape[-1] == df:
            fixed = np.broadcast_to(nuisance, (len(block), *nuisance.shape))
            return _gain(gram, np.concatenate([fixed, block], axis=2), df)
        turn = directions[0] @ _transposed(block)
        return _gain(turn @ gram @ _transposed(turn), np.hstack([nuisance, tested]), df)

    blocks = np.array_split(directions, 1 + len(directions) * gram.size // _BLOCK_CELLS)
    return np.concatenate([of_block(block) for block in blocks])


def alignment(panel: np.ndarray, factors: np.ndarray, tested: np.ndarray) -> np.ndarray:
    """How (q, d) the factors lean on the tested directions: a regression over the genes.

    Each gene enters at about unit length, so that large true effects cannot lead it.

    References:
        Gagnon-Bartsch, Jacob and Speed (2013). Wang et al. (2017).
    """
    return np.linalg.lstsq(panel.T @ factors, panel.T @ tested)[0]


def with_factors(panel: np.ndarray, tested: np.ndarray, count: int) -> np.ndarray:
    """Orthonormal (draws, n, d + q): what each draw tests, and then the factors that it finds."""
    axes, variances = components(panel, count + tested.shape[-1] + _SPARE_COMPONENTS)
    root = axes * np.sqrt(variances)
    effects = root.T @ tested
    values, vectors = np.linalg.eigh(np.diag(variances) - effects @ _transposed(effects))
    values, vectors = np.maximum(values[:, None, -count:], 1e-12), vectors[..., -count:]
    factors = (root @ vectors - tested @ (_transposed(effects) @ vectors)) / np.sqrt(values)
    leaning = _transposed(vectors / np.sqrt(values)) @ effects  # as in `alignment`
    return orthonormal(np.concatenate([tested - factors @ leaning, factors], axis=2))
