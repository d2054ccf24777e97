"""Samples that come in groups: the mixed model's test, and what may be resampled."""

import numpy as np

from jaxsig.errors import InputError
from jaxsig.models import Status
from jaxsig.models.contrasts.mixed import mixed_wald
from jaxsig.models.glm.hypothesis import Hypothesis
from jaxsig.numerics.backend import on_host
from jaxsig.workflow.contrasts.gene_tests import GeneTests, contrast_in, status_words
from jaxsig.workflow.contrasts.hidden_factors import Adjusted
from jaxsig.workflow.contrasts.units import Units
from jaxsig.workflow.fitting.mixed import Groups, fit_mixed
from jaxsig.workflow.fitting.steps import FittedModel

FEW_GROUPS = 6
# Of a tested direction's squares. With less of them within the groups, a few groups would decide
# the test, while the effect comes from all.
LEAST_WITHIN = 1 / 3


def span(columns: np.ndarray) -> np.ndarray:
    vectors, values, _ = np.linalg.svd(columns, full_matrices=False)
    return vectors[:, values > 1e-8]


def _after(nuisance: np.ndarray, tested: np.ndarray) -> Hypothesis | None:
    """The hypothesis in a reduced space, unless some of it is lost there."""
    nuisance = span(nuisance)
    left = span(tested - nuisance @ (nuisance.T @ tested))
    return Hypothesis(nuisance, left, np.eye(left.shape[1])) if left.shape == tested.shape else None


def _as_tested(members: np.ndarray, tested: np.ndarray) -> np.ndarray:
    """Averages (groups, n) of just the samples that the test uses, as where some are seen once."""
    weights = members * np.linalg.norm(tested, axis=1, keepdims=True)
    weights = np.where(weights.sum(axis=0) > 1e-8, weights, members)
    return (weights / weights.sum(axis=0)).T


def _is_mostly_between(within: Hypothesis, between: Hypothesis, tested: np.ndarray) -> bool:
    """Whether little of the test lies within the groups, and they have replicates for it."""
    spare = len(between.tested) - between.nuisance.shape[1] - tested.shape[1]
    return bool(spare > 0 and np.linalg.norm(within.tested.T @ tested, -2) ** 2 < LEAST_WITHIN)


def choose_units(groups: Groups, samples: Units, notes: list[str]) -> Units:
    """The samples, if the test lies within the groups; or the groups, if it lies between them."""
    (names, codes), hypothesis = groups, samples.hypothesis
    members = np.eye(len(names))[codes]
    average = (members / members.sum(axis=0)).T
    nuisance, tested = np.asarray(hypothesis.nuisance), np.asarray(hypothesis.tested)
    used = _as_tested(members, tested)
    within = _after(np.hstack([members, nuisance]), tested)
    between = _after(average @ nuisance, average @ tested)
    if within and between and _is_mostly_between(within, between, tested):
        notes.append(
            "What is tested differs mostly between the levels of `groups`, such as donors, and "
            "little within them. So the test compares their means."
        )
        within = None
    if within:
        units = samples._replace(hypothesis=within, groups=len(names))
    elif between:
        units = Units(between, names, average @ samples.rising, average, len(names))
    elif between := _after(used @ nuisance, used @ tested):
        units = Units(between, names, used @ samples.rising, used, len(names))
    else:
        raise InputError(
            "The test lies partly within the groups and partly between them, or the design has a "
            "term for them. Test one contrast at a time, and leave the groups out of the design."
        )
    if units.df_residual < 1:
        raise InputError(f"{len(names)} groups leave no replicates for this test.")
    if not within and len(names) < FEW_GROUPS:
        notes.append(f"With only {len(names)} groups, the per-gene p-values are rough.")
    return units


def retest(
    fitted: FittedModel,
    hypothesis: Hypothesis,
    units: Units,
    adjusted: Adjusted | None,
    fixed: GeneTests,
) -> tuple[GeneTests, np.ndarray]:
    """Replace the fixed-effect results with the mixed model's; and give the groups' variances."""
    fitter, fits, df_residual, inflation = fitted.fitter, fitted.mixed, units.df_residual, 1.0
    if adjusted is not None and fitted.setup.groups is not None:
        fitter, hypothesis = fitter.with_columns(adjusted.factors), adjusted.hypothesis
        fits = fit_mixed(fitter, fitted.setup.groups, fitted.fits)
        df_residual -= adjusted.factors.shape[1]
        inflation = adjusted.variance_inflation
    assert fits is not None
    contrast, codes = contrast_in(fitter.basis, hypothesis), fits.status.copy()
    effect, cov = fits.coef @ contrast.T, inflation * contrast @ fits.cov @ contrast.T
    samples, groups = (np.array([len(fitter.basis), units.groups]) - fits.absent).T
    between = units.average is not None
    level, whole = (groups, units.groups)
    if not between:
        level, whole = samples - groups, len(fitter.basis) - units.groups
    df = df_residual - (whole - level).astype(float)
    codes[(df < 1) & (codes < Status.CONSTANT)] = Status.UNIDENTIFIED
    df[df < 1] = np.nan
    definite = np.linalg.eigvalsh(np.nan_to_num(cov)).min(axis=1) > 0
    codes[~definite & (codes < Status.CONSTANT)] = Status.NOT_CONVERGED
    cov[~definite] = np.nan
    scale_is_known = not (between or fitter.family.ancillary)
    test, scaled, df = on_host(mixed_wald)(effect, cov, level, df, scale_is_known)
    status = status_words(codes)
    status[(status == "ok") & (fixed.status == "zero_group")] = "zero_group"
    tests = fixed._replace(
        test=test,
        effect=effect,
        cov=np.asarray(scaled),
        dispersion=fits.dispersion,
        status=status,
        effect_df=df,
    )
    return tests, fits.group_variance
