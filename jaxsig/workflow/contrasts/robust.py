"""The steps of ``models.robust_test``, chunk by chunk."""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxsig.models.contrasts import scores
from jaxsig.models.contrasts.bounded import BoundedFit, fit_bounded, moderated_scale
from jaxsig.models.contrasts.classical import ContrastTest
from jaxsig.models.contrasts.mixed import moderation_of_mixed
from jaxsig.models.contrasts.scores import Gaps, Prior, Squares
from jaxsig.models.glm.families import Family
from jaxsig.models.glm.hypothesis import Hypothesis
from jaxsig.models.samples.hidden_factors import with_factors
from jaxsig.numerics.backend import Array, on_host
from jaxsig.workflow.contrasts.gene_tests import GeneTests, in_own_columns
from jaxsig.workflow.contrasts.hidden_factors import Adjusted
from jaxsig.workflow.contrasts.null_residuals import NullResiduals
from jaxsig.workflow.contrasts.units import Units
from jaxsig.workflow.fitting.fitter import Cells, to_numpy
from jaxsig.workflow.fitting.genes import GeneFits

_MOST = 0.5  # the share beyond the limits from which a gene is extreme in a few samples only


class Scores(NamedTuple):
    """The robust test of the p fitted genes, and the prior that its draws share."""

    test: ContrastTest
    sign: np.ndarray  # of the effect, if there is just one
    prior: Prior
    adjusted: Adjusted | None
    directions: np.ndarray  # (n, d + q), the tested ones and then any hidden factors
    rest: np.ndarray  # the squares that those leave
    df_residual: np.ndarray  # of those squares


@functools.partial(jax.jit, static_argnames="size")
def squares_kernel(
    residuals: Array, gaps: Gaps | None, directions: Array, df: tuple[Array, Array], size: int
) -> tuple[Array, ...]:
    """A chunk's ``Squares`` under the observed labels, and their df; as in ``tally_kernel``."""
    squares = scores.split_squares(residuals, directions, size, gaps)
    own_df = scores.df_with_gaps(df[0], size, df[1], gaps)
    return *(each[0] for each in squares), jnp.broadcast_to(own_df, residuals.shape[1:])


@functools.partial(jax.jit, static_argnames=("family", "gaps"))
def bounded_kernel(
    chunk: Cells,
    hypothesis: Hypothesis,
    per_gene: dict[str, Array],
    limit: Array,
    family: Family,
    gaps: bool,
) -> BoundedFit:
    """``fit_bounded`` for a chunk."""
    cells = chunk.spelt_out()
    return fit_bounded(
        hypothesis=hypothesis, family=family, limit=limit, gaps=gaps, **per_gene, **cells
    )


def score_genes(
    residuals: NullResiduals, units: Units, fixed: GeneTests, adjusted: Adjusted | None
) -> Scores:
    """The statistic that is drawn, under the observed labels, for the genes that have a test."""
    fitter, fits = residuals.fitted.fitter, residuals.fitted.fits
    tested = residuals.space.tested
    directions, size, factors = tested[None], tested.shape[1], 0
    if adjusted is not None:
        factors = adjusted.factors.shape[1]
        directions = on_host(with_factors)(adjusted.panel, directions, factors)
    padded, df = (
        residuals.padded(directions),
        (float(units.df_residual - factors), 1.0 * len(tested)),
    )

    def of_chunk(chunk: np.ndarray) -> tuple[np.ndarray, ...]:
        found = fitter.launch(squares_kernel, (*residuals.of_chunk(chunk), padded, df), size)
        return tuple(to_numpy(each)[: len(chunk)] for each in found)

    found = fitter.runner.map("Scoring", of_chunk, fits.genes, fitter.runner.width)
    *parts, own_df = (np.where(np.isnan(fixed.test.pvalue), np.nan, each) for each in found)
    squares = Squares._make(parts)
    # Means of groups vary less than counts do.
    least = fits.counting * (units.average is None)
    prior = on_host(scores.find_prior)(squares.rest, own_df, fits.covariate, least, fits.floored)
    if adjusted is not None:  # a draw finds its own factors, and so has this inflation too
        squares = squares._replace(tested=squares.tested / adjusted.variance_inflation)
    facing = tested[:, 0] @ (residuals.space.root_precision[:, 0] * units.rising)
    test = on_host(scores.score_test)(squares, size, own_df, prior)
    sign = np.sign(squares.along * facing)
    return Scores(
        test, sign, prior, adjusted, np.asarray(directions[0]), np.asarray(squares.rest), own_df
    )


def _bounded_fit(residuals: NullResiduals, hypothesis: Hypothesis) -> BoundedFit:
    fitter, fits = residuals.fitted.fitter, residuals.fitted.fits
    longer, coef, _ = in_own_columns(fitter, hypothesis, fits.fit.coef)

    def kernel(chunk: np.ndarray) -> BoundedFit:
        rows = np.searchsorted(fits.genes, chunk)
        per_gene = {
            "coef": coef[rows],
            "typical": fits.prior.prior_variance[rows],
            "dispersion": fits.ancillary[chunk],
        }
        cells, limit = fitter.device_cells(chunk), residuals.allowance.limit
        return fitter.launch(bounded_kernel, (cells, longer, per_gene, limit), *fitter.kind)

    return fitter.run("Effects", kernel, fits.genes)


def _with_effects(fixed: GeneTests, fit: BoundedFit, fits: GeneFits, inflation: float) -> GeneTests:
    """A group of zeros keeps the effect that half a count gave it."""
    least = np.maximum(fits.counting, fits.prior.prior_variance * fits.floored)
    scale, df = on_host(moderated_scale)(fit, fits.covariate, least)
    cov = fit.cov * scale[:, None, None]
    kept = (fixed.status == "zero_group") | np.isnan(fixed.test.pvalue)
    return fixed._replace(
        effect=np.where(kept[:, None], fixed.effect, fit.effect),
        cov=np.where(kept[:, None, None], fixed.cov, cov * inflation),
        effect_df=np.where(kept, fixed.effect_df, df),
    )


def _moderated_mixed(mixed: GeneTests, fit: BoundedFit, fits: GeneFits, samples: int) -> GeneTests:
    """A group of zeros keeps its own covariance."""
    cov = np.where((mixed.status == "zero_group")[:, None, None], np.nan, mixed.cov)
    own_df = np.minimum(mixed.effect_df, samples)
    factor, df = on_host(moderation_of_mixed)(cov, own_df, fit, fits.covariate, fits.counting)
    known = np.isfinite(factor)
    return mixed._replace(
        cov=mixed.cov * np.where(known, factor, 1)[:, None, None],
        effect_df=np.where(known, df, mixed.effect_df),
    )


def retest(
    residuals: NullResiduals,
    hypothesis: Hypothesis,
    fixed: GeneTests,
    scored: Scores,
) -> GeneTests:
    """Put the robust test and its effects in place of the likelihood's, and flag the extremes."""
    fitted, tests, status, adjusted = residuals.fitted, fixed, fixed.status, scored.adjusted
    if fitted.fitter.family.exponential:
        fit = _bounded_fit(residuals, hypothesis)
        if fitted.setup.groups is not None:
            tests = _moderated_mixed(fixed, fit, fitted.fits, len(fitted.fitter.basis))
        else:
            tests = _with_effects(
                fixed, fit, fitted.fits, adjusted.variance_inflation if adjusted else 1
            )
        unremarked = (status == "ok") | ((status == "zero_group") & (scored.test.pvalue > 0.05))
        status = np.where(unremarked & (fit.beyond > _MOST), "outlier", status)
    verdict = scored.test.statistic, scored.test.log_pvalue, scored.sign
    effect, cov = map(np.asarray, on_host(scores.in_agreement)(tests.effect, tests.cov, *verdict))
    return tests._replace(test=scored.test, effect=effect, cov=cov, status=status)
