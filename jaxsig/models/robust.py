"""The default test of ``analyze`` as one differentiable function."""

from typing import Any, NamedTuple

import jax.numpy as jnp

from jaxsig.models import dispersion, scores, solver
from jaxsig.models.alignment import Target, align, own_direction
from jaxsig.models.bounded import fit_bounded, moderated_scale
from jaxsig.models.contrasts import ContrastTest
from jaxsig.models.extremes import allowance_for, root, tame
from jaxsig.models.families import Family, as_family
from jaxsig.models.hypothesis import Hypothesis, split_design, takes_contrast
from jaxsig.models.nested import CellFit, fit_full, fit_null, known_dispersion
from jaxsig.models.problem import Status, pose
from jaxsig.models.residuals import (
    informative,
    precision_of,
    standard_residuals,
    tied_share,
    with_extra_variance,
)
from jaxsig.models.trended import Arranged, arrange, panel_genes, trended_ancillary
from jaxsig.numerics.backend import Array, Numeric, compiled
from jaxsig.numerics.linalg import qr


class RobustTest(NamedTuple):
    """For p responses; NaN for one that has no fit."""

    effect: Array  # Cβ on the scale of the link: (p,) for one contrast (k,), or else (p, d)
    se: Array  # of the same shape
    statistic: Array  # (p,), F; its signed root is the table's `stat` for one contrast
    pvalue: Array
    log_pvalue: Array  # natural; finite where the p-value underflows


@takes_contrast
def robust_test(
    y: Array,
    design: Array,
    contrast: Array,
    family: str | Family = "negative_binomial",
    *,
    offset: Numeric | None = None,
    weights: Numeric | None = None,
    trials: Numeric | None = None,
) -> RobustTest:
    """The default test of ``analyze``: F = (‖Uᵀr‖² / d) / s̃² against F(d, df + d₀), for y (n, p).

    r are the root deviances of the null model, made symmetric and limited, so that a few extreme
    samples cannot decide the test. U (n, d) spans what the contrast adds to the null model, and s̃²
    is what U leaves of r, moderated over the responses. The null hypothesis is that the samples'
    residuals are exchangeable. The effect solves the GLM's equations with limited Pearson
    residuals, and has a sandwich standard error. docs/methods.md has the details.

    The arguments are as in ``fit_glm``. It filters and normalises nothing, and estimates no sample
    weights: give the logarithms of the size factors as ``offset``. Derivatives go through all of
    it, the trends too. Unlike ``analyze`` it adds no counts to a group of zeros, whose effect is
    therefore huge, as is its standard error; its p-value is the same.

    Returns:
        ``effect`` and ``se``, (p,) for a contrast (k,) and (p, d) for one (d, k); and
        ``statistic``, ``pvalue`` and ``log_pvalue``, each (p,).

    Examples:
        >>> data = simulate.knockdown(0, genes=200, targets=10, ripple=0)
        >>> design = np.c_[np.ones(12), data.group]
        >>> offset = np.log(models.size_factors(data.counts))
        >>> test = models.robust_test(data.counts, design, [0, 1], offset=offset)
        >>> bool(test.pvalue[data.signal].max() < 0.05)
        True

    References:
        Smyth (2004) for the moderation. Huber (1964), and Cantoni and Ronchetti (2001), for limits.
    """
    return _robust_test(y, design, contrast, as_family(family), offset, weights, trials)


def _in_residual_space(
    data: Arranged, hypothesis: Hypothesis, cells: CellFit
) -> tuple[Array, Array, Array]:
    """Residuals have one variance, so there a design is scaled by the samples' root precision."""
    genes, drawn = panel_genes(data)
    scale = root(precision_of(cells.information[:, genes] * drawn))[:, None]
    basis, triangle = qr(scale * jnp.hstack(hypothesis[:2]))
    basis, kept = basis * jnp.sign(jnp.diag(triangle)), hypothesis.nuisance.shape[1]
    nuisance, tested = basis[:, :kept], basis[:, kept:]
    mean = scale[:, 0] / jnp.linalg.norm(scale)
    return nuisance, tested, mean * (jnp.sum((mean @ nuisance) ** 2) > 1 - 1e-4)


def _score(
    residuals: Array,
    space: tuple[Array, Array, Array],
    present: Array,
    failed: Array,
    trend: tuple[Array, Numeric],
) -> tuple[ContrastTest, Array]:
    """The test, and the residuals' length along the first direction."""
    nuisance, tested, mean = space
    (samples, size), gaps = tested.shape, scores.Gaps(present, mean)
    found = scores.split_squares(residuals, tested[None], size, gaps)
    squares = scores.Squares._make(each[0] for each in found)
    df = jnp.asarray(scores.df_with_gaps(samples - nuisance.shape[1] - size, size, samples, gaps))
    prior = scores.find_prior(squares.rest, jnp.where(failed, jnp.nan, df), *trend)
    return scores.score_test(squares, size, jnp.where(failed, 1, df), prior), squares.along


@compiled("family")
def _robust_test(
    y: Array,
    design: Array,
    contrast: Array,
    family: Family,
    offset: Numeric | None,
    weights: Numeric | None,
    trials: Numeric | None,
) -> RobustTest:
    data = arrange(y, design, family, offset, weights, trials)
    ancillary, alpha = trended_ancillary(data, family)
    hypothesis, known = split_design(design, contrast), known_dispersion(family, ancillary)
    given: dict[str, Any] = {"family": family, "dispersion": known, **data.cells}
    full, cells = fit_full(basis=jnp.hstack(hypothesis[:2]), **given)
    null = fit_null(hypothesis=hypothesis, coef=full.coef, **given)
    failed = jnp.maximum(full.status, null.status) >= Status.CONSTANT
    trend = (
        dispersion.trend_covariate(family, data.mean),
        dispersion.counting_floor(family, alpha, data.mean),
    )

    problem, _ = pose(data.cells["y"], hypothesis.nuisance, family, offset, weights, trials)
    eta = solver.predict(problem, jnp.where(failed, 0, null.null_coef.T))
    at = solver.given_ancillary(problem, family, known)[0].T
    space = _in_residual_space(data, hypothesis, cells)
    allowance, has_gaps = allowance_for(space[1]), jnp.any((problem.weights == 0) & ~failed)
    prior, scale = dispersion.quasi_scale(full, family, alpha, data.mean)
    problem = with_extra_variance(problem, family, eta, at, (prior.prior_variance, prior.prior_df))
    residuals = standard_residuals(problem, family, eta, at, space[0].shape[1], allowance.limit)
    present = informative(problem) | ~has_gaps
    residuals = jnp.where(failed | ~present, 0, residuals)
    residuals = tame(residuals, present, space[0], allowance, tied_share(problem, family))
    if hypothesis.tested.shape[1] == 1:
        target = Target(hypothesis.tested, space[1], space[2][:, None])
        own = own_direction(problem, family, eta, at, target.column)
        uneven = has_gaps | (weights is not None or trials is not None)
        residuals = jnp.where(uneven, align(residuals, own, space[0], target, present), residuals)
    test, along = _score(residuals, space, present, failed, trend)

    effect, cov = null.effect, null.cov
    if family.exponential:
        given |= {"limit": allowance.limit, "typical": prior.prior_variance}
        fit = fit_bounded(hypothesis=hypothesis, coef=full.coef, **given)
        effect, cov, scale = fit.effect, fit.cov, moderated_scale(fit, *trend)[0]
    effect, cov, scale = (
        jnp.where(failed, 1, each.T).T for each in (effect, cov, scale)
    )  # so that no NaN enters a derivative
    sign = jnp.sign(along * hypothesis.to_effect[0, 0])
    effect, cov = scores.in_agreement(
        effect, cov * scale[:, None, None], test.statistic, test.log_pvalue, sign
    )
    se = root(jnp.diagonal(cov, axis1=1, axis2=2))
    if jnp.ndim(contrast) == 1:
        effect, se = effect[:, 0], se[:, 0]
    found = effect, se, test.statistic, test.pvalue, test.log_pvalue
    return RobustTest._make(jnp.where(failed, jnp.nan, each.T).T for each in found)
