"""The default test of ``analyze`` as one differentiable function."""

from typing import Any, NamedTuple

import jax.numpy as jnp

from jaxsig.models.contrasts import scores
from jaxsig.models.contrasts.bounded import fit_bounded, moderated_scale
from jaxsig.models.glm import solver
from jaxsig.models.glm.families import Family, as_family
from jaxsig.models.glm.hypothesis import Hypothesis, split_design, takes_contrast
from jaxsig.models.glm.nested import fit_full, fit_null, known_dispersion
from jaxsig.models.glm.problem import Problem, Status, pose
from jaxsig.models.residuals.alignment import Target, align, own_direction
from jaxsig.models.residuals.extremes import allowance_for, root, tame
from jaxsig.models.residuals.standard import (
    informative,
    precision_of,
    standard_residuals,
    tied_share,
    with_extra_variance,
)
from jaxsig.models.samples.weights import first_look_size
from jaxsig.models.variance import dispersion
from jaxsig.models.variance.moderation import Moderated
from jaxsig.models.variance.trended import Arranged, arrange, panel_genes, trended_ancillary
from jaxsig.numerics.backend import Array, Numeric, compiled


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
    design = design.astype(data.basis.dtype)
    uneven = weights is not None or trials is not None
    return fit_and_score(data, design, contrast, family, uneven=uneven).test


class Scored(NamedTuple):
    """The test, and all that its draws share with it."""

    test: RobustTest
    residuals: Array  # (n, p), tamed
    gaps: scores.Gaps
    space: scores.ResidualSpace
    prior: scores.Prior
    typical_squares: Array  # (p,), d₀s₀² of the full model's deviances


def space_of(hypothesis: Hypothesis, data: Arranged, information: Array) -> scores.ResidualSpace:
    """At the samples' precisions, from the ``information`` (n, p) of a panel of the responses."""
    genes, drawn = panel_genes(data, first_look_size(len(data.basis)))
    return scores.residual_space(hypothesis, precision_of(information[:, genes] * drawn))


def at_null_fit(
    data: Arranged, basis: Array, coef: Array, family: Family, known: Any, typical: Moderated
) -> tuple[Problem, Array, Array]:
    """The problem with any extra variance in its weights, η (n, p), and the ancillaries (p, ·)."""
    y, *extras = data.cells.values()
    problem, _ = pose(y, basis, family, *extras)
    eta, at = solver.predict(problem, coef), solver.given_ancillary(problem, family, known)[0].T
    prior = typical.prior_variance, typical.prior_df
    return with_extra_variance(problem, family, eta, at, prior), eta, at


def fit_and_score(
    data: Arranged,
    design: Array,
    contrast: Array,
    family: Family,
    *,
    uneven: bool,
    floored: Array | bool = False,
) -> Scored:
    """The steps of ``robust_test``.

    ``uneven`` says that each response weighs the samples in its own way, and ``floored`` that no
    variance may lie below the trend.
    """
    ancillary, alpha = trended_ancillary(data, family)
    hypothesis, known = split_design(design, contrast), known_dispersion(family, ancillary)
    given: dict[str, Any] = {"family": family, "dispersion": known, **data.cells}
    given["gaps"] = uneven or not family.discrete
    full, cells = fit_full(basis=jnp.hstack(hypothesis[:2]), **given)
    null = fit_null(hypothesis=hypothesis, coef=full.coef, **given)
    failed = jnp.maximum(full.status, null.status) >= Status.CONSTANT
    covariate = dispersion.trend_covariate(family, data.mean)
    counting = dispersion.counting_floor(family, alpha, data.mean)
    typical, scale = dispersion.quasi_scale(full, family, alpha, data.mean)

    space = space_of(hypothesis, data, cells.information)
    coef = jnp.where(failed, 0, null.null_coef.T)
    problem, eta, at = at_null_fit(data, hypothesis.nuisance, coef, family, known, typical)
    allowance, has_gaps = allowance_for(space.tested), jnp.any((problem.weights == 0) & ~failed)
    residuals = standard_residuals(
        problem, family, eta, at, space.nuisance.shape[1], allowance.limit
    )
    present = informative(problem) | ~has_gaps
    residuals = jnp.where(failed | ~present, 0, residuals)
    residuals = tame(residuals, present, space.nuisance, allowance, tied_share(problem, family))
    (samples, size), gaps = space.tested.shape, scores.Gaps(present, space.mean)
    if size == 1:
        target = Target(hypothesis.tested, space.tested, space.mean[:, None])
        own = own_direction(problem, family, eta, at, target.column)
        aligned = align(residuals, own, space.nuisance, target, present)
        residuals = jnp.where(has_gaps | uneven, aligned, residuals)

    found = scores.split_squares(residuals, space.tested[None], size, gaps)
    squares = scores.Squares._make(each[0] for each in found)
    df = jnp.asarray(scores.df_with_gaps(samples - design.shape[1], size, samples, gaps))
    prior = scores.find_prior(
        squares.rest, jnp.where(failed, jnp.nan, df), covariate, counting, floored
    )
    test = scores.score_test(squares, size, jnp.where(failed, 1, df), prior)

    effect, cov = null.effect, null.cov
    if family.exponential:
        given |= {"limit": allowance.limit, "typical": typical.prior_variance}
        fit = fit_bounded(hypothesis=hypothesis, coef=full.coef, **given)
        least = jnp.maximum(counting, jnp.where(floored, typical.prior_variance, 0))
        effect, cov, scale = fit.effect, fit.cov, moderated_scale(fit, covariate, least)[0]
    effect, cov, scale = (
        jnp.where(failed, 1, each.T).T for each in (effect, cov, scale)
    )  # so that no NaN enters a derivative
    sign = jnp.sign(squares.along * hypothesis.to_effect[0, 0])
    effect, cov = scores.in_agreement(
        effect, cov * scale[:, None, None], test.statistic, test.log_pvalue, sign
    )
    se = root(jnp.diagonal(cov, axis1=1, axis2=2))
    if jnp.ndim(contrast) == 1:
        effect, se = effect[:, 0], se[:, 0]
    columns = effect, se, test.statistic, test.pvalue, test.log_pvalue
    result = RobustTest._make(jnp.where(failed, jnp.nan, each.T).T for each in columns)
    typical_squares = jnp.nanmedian(typical.prior_df) * jnp.nan_to_num(typical.prior_variance)
    return Scored(result, residuals, gaps, space, prior, typical_squares)
