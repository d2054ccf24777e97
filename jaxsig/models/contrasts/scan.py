"""The scores of ``Fit.scan`` as one differentiable function."""

from typing import Any

import jax.numpy as jnp

from jaxsig.errors import InputError
from jaxsig.models.constants import DF_WITHOUT_PRIOR
from jaxsig.models.contrasts import scores
from jaxsig.models.contrasts.robust import RobustTest, at_null_fit, space_of
from jaxsig.models.contrasts.variable_directions import LEAST_SHARE, dense_directions
from jaxsig.models.contrasts.variable_scores import (
    Scanned,
    effects_from_scores,
    response_of,
    scanned,
    split_by_variables,
)
from jaxsig.models.glm.families import Family, as_family
from jaxsig.models.glm.hypothesis import nothing_tested
from jaxsig.models.glm.nested import fit_full, known_dispersion
from jaxsig.models.glm.problem import Status
from jaxsig.models.residuals import standard
from jaxsig.models.residuals.extremes import allowance_for_any, beyond_one_read, tame
from jaxsig.models.variance import dispersion
from jaxsig.models.variance.trended import Arranged, arrange, trended_ancillary
from jaxsig.numerics.backend import Array, Numeric, compiled
from jaxsig.numerics.linalg import total


def robust_scan(
    y: Array,
    design: Array,
    variables: Array,
    family: str | Family = "negative_binomial",
    *,
    offset: Numeric | None = None,
    weights: Numeric | None = None,
    trials: Numeric | None = None,
) -> RobustTest:
    """``robust_test`` of each column of ``variables`` (n, v) beside the ``design``, for y (n, p).

    The null model is fitted once, and its residuals R (n, p) are tamed once. With the variables'
    unit directions U (n, v), the v × p statistics are F = (UᵀR)² / s̃², with an allowance for
    skewness. A NaN leaves that sample out for that variable alone. The effects are one step from
    the null fit, which understates large ones: ``robust_test`` fits those. docs/scans.md has the
    details.

    Returns:
        ``effect``, ``se``, ``statistic``, ``pvalue`` and ``log_pvalue``, each (v, p); NaN for a
        response that has no fit, and for a variable that the design explains.

    Examples:
        >>> data = simulate.knockdown(0, genes=200, targets=10, ripple=0)
        >>> variables = np.c_[data.group, np.arange(12) % 3]
        >>> offset = np.log(models.size_factors(data.counts))
        >>> scan = models.robust_scan(data.counts, np.ones((12, 1)), variables, offset=offset)
        >>> print((scan.pvalue[:, data.signal] < 0.05).mean(axis=1).round())
        [1. 0.]

    References:
        Barry et al. (2024), for score tests in screens of single cells.
    """
    if jnp.ndim(variables) != 2 or len(variables) != len(y):
        raise InputError(
            f"The variables have shape {jnp.shape(variables)}; they need a row for each of the "
            f"{len(y)} samples, and a column each."
        )
    return _robust_scan(y, design, variables, as_family(family), offset, weights, trials)


def _null_residuals(
    data: Arranged, family: Family, gaps: bool
) -> tuple[Scanned, scores.ResidualSpace, Array]:
    """As ``fit_and_score`` finds them; their space; and which responses have no fit."""
    ancillary, alpha = trended_ancillary(data, family)
    known, (samples, columns) = known_dispersion(family, ancillary), data.basis.shape
    given: dict[str, Any] = {"family": family, "dispersion": known, "gaps": gaps, **data.cells}
    fit, cells = fit_full(basis=data.basis, **given)
    failed = fit.status >= Status.CONSTANT
    typical = dispersion.quasi_scale(fit, family, alpha, data.mean)[0]
    space = space_of(nothing_tested(data.basis), data, cells.information)

    coef = jnp.where(failed, 0, fit.coef.T)
    problem, eta, at = at_null_fit(data, data.basis, coef, family, known, typical)
    tied = standard.tied_share(problem, family)
    allowance = beyond_one_read(allowance_for_any(samples), tied)
    residuals = standard.standard_residuals(problem, family, eta, at, columns, allowance.limit)
    present = (standard.informative(problem) if gaps else problem.weights > 0) | failed
    residuals = tame(
        jnp.where(failed | ~present, 0, residuals), present, space.nuisance, allowance, tied
    )

    own = scores.Gaps(present, space.mean) if gaps else None
    least = dispersion.counting_floor(family, alpha, data.mean)
    prior = scores.Prior(0.0, 0.0, least)
    if gaps or samples - columns < DF_WITHOUT_PRIOR:
        df = jnp.where(failed, jnp.nan, scores.df_with_gaps(samples - columns, 0, samples, own))
        covariate = dispersion.trend_covariate(family, data.mean)
        prior = scores.find_prior(total(residuals**2), df, covariate, least)
    prior = prior._replace(least=jnp.where(failed, 1, prior.least))  # so that no NaN arises
    response = response_of(problem, family, eta, at, tied)
    return scanned(residuals, own, space, prior, response, residuals.dtype), space, failed


@compiled("family")
def _robust_scan(
    y: Array,
    design: Array,
    variables: Array,
    family: Family,
    offset: Numeric | None,
    weights: Numeric | None,
    trials: Numeric | None,
) -> RobustTest:
    data = arrange(y, design, family, offset, weights, trials)
    gaps = weights is not None or trials is not None or not family.discrete
    residuals, space, failed = _null_residuals(data, family, gaps)
    values = variables.T.astype(data.basis.dtype)
    directions = dense_directions(values[..., None], space, ~jnp.isnan(values))
    split = split_by_variables(residuals, directions)
    test = scores.score_test(split.squares, 1, split.df, residuals.prior)
    untested = failed | ~(directions.share[:, None] > LEAST_SHARE) | ~split.known
    columns = *effects_from_scores(residuals, directions, split), test.statistic, test.pvalue
    return RobustTest._make(jnp.where(untested, jnp.nan, e) for e in (*columns, test.log_pvalue))
