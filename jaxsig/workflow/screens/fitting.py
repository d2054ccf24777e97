"""One GLM a gene over the whole screen, and each perturbation's test against the controls."""

import dataclasses
import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxsig.models.constants import NOISIER_LEVEL
from jaxsig.models.glm import solver
from jaxsig.models.glm.families import Family
from jaxsig.models.glm.levels import Differences, LevelTests, compare_levels
from jaxsig.models.glm.nested import CellFit, fit_full
from jaxsig.models.glm.problem import pose
from jaxsig.models.residuals.standard import precision_of, with_extra_variance
from jaxsig.models.samples import weights as weighing
from jaxsig.models.samples.noise import relative_noise, scale_of_responses
from jaxsig.models.variance.dispersion import counting_floor, trend_covariate
from jaxsig.numerics import linalg
from jaxsig.numerics.backend import Array, on_host
from jaxsig.numerics.blocked import Blocked
from jaxsig.workflow.fitting.dispersion import choose_ancillary
from jaxsig.workflow.fitting.fitter import Cells, FitOverrides, Fitter, with_added_counts
from jaxsig.workflow.fitting.genes import Scales, moderate_genes
from jaxsig.workflow.fitting.preparation import Prepared
from jaxsig.workflow.screens.layout import Layout

_PANEL = (1000, 4000)  # genes to judge the levels by, at least and at most
_ADDED_TO_CONTROLS = 0.5  # reads in all; each other sample gets as much as one of its controls
_STEPS = 40


class GeneLevels(NamedTuple):
    """What a chunk's kernel keeps: most of ``LevelTests``, and more."""

    effect: Array
    variance: Array
    likelihood_ratio: Array
    own_deviance: Array
    deviance: Array  # (p, strata)
    df_residual: Array  # (p, strata)
    all_zero: Array  # (p, levels)
    baseline: Array  # (p, controls + k), the coefficients of the controls and of the dense columns
    status: Array


class ScreenFit(NamedTuple):
    """The fitter that was used, and what it found."""

    fitter: Fitter
    levels: GeneLevels
    ancillary: np.ndarray
    scales: Scales  # of the whole screen
    of_strata: list[Scales]
    precision: np.ndarray  # (n,)
    noise: np.ndarray  # (levels,), over that of the stratum's median sample
    counting: np.ndarray  # (p,), the scale of counting noise alone


@functools.partial(jax.jit, static_argnames=("family", "gaps", "controls"))
def levels_kernel(
    chunk: Cells,
    basis: Blocked,
    differences: Differences,
    ancillary: Array,
    added: Array,
    strata: Array,
    family: Family,
    gaps: bool,
    controls: int,
) -> GeneLevels:
    """A little is added to the counts for the estimates, so that none is infinite.

    ``strata`` (levels, strata) has a one for each level.
    """
    cells = chunk.spelt_out()
    problem, _ = pose(cells["y"], basis, family, *map(cells.get, ("offset", "weights", "trials")))
    given: dict[str, Any] = {"basis": basis, "family": family, "dispersion": ancillary}
    given |= {"max_iter": _STEPS, "gaps": gaps, "complete": not gaps}
    given |= with_added_counts(cells, added, family)
    fit, _ = fit_full(**given)
    if family.link == "logit":
        eta = solver.predict(problem, jnp.nan_to_num(fit.coef.T))
        problem = with_extra_variance(problem, family, eta, ancillary)
        given["weights"] = problem.weights
        again, _ = fit_full(**given)
        fit = again._replace(status=jnp.maximum(fit.status, again.status))  # bad cells weigh 0
    coef = jnp.nan_to_num(fit.coef.T)
    estimate = solver.Estimate(
        coef, solver.given_ancillary(problem, family, ancillary)[0], fit.status
    )
    tests: LevelTests = compare_levels(problem, family, estimate, differences)
    all_zero = (basis.sums(problem.y) == 0).T & family.discrete
    baseline = jnp.vstack([coef[:controls], coef[basis.levels :]]).T
    deviance, df = (linalg.matmul(each, strata) for each in (tests.own_deviance, tests.own_df))
    per_level = tests.effect, tests.variance, tests.likelihood_ratio, tests.own_deviance
    return GeneLevels._make(
        [*per_level, deviance, jnp.maximum(df, 0), all_zero, baseline, fit.status]
    )


@on_host
def _noise_of_levels(layout: Layout, cells: CellFit, covariate: Array, mix: Array) -> np.ndarray:
    """``relative_noise`` (levels, q) under a mix (p, q), over the stratum's median sample's."""
    noise = np.ones((len(layout.names), mix.shape[1]))
    for stratum, rows in enumerate(layout.members):
        own, levels = CellFit._make(each[rows] for each in cells), layout.strata == stratum
        sums = own.residual**2 / scale_of_responses(own, covariate) @ mix, own.freedom @ mix
        noise[levels] = relative_noise(*(layout.sums(each, rows)[levels] for each in sums))
        noise[levels] /= np.median(noise[layout.codes[rows]], axis=0)
    return noise


def _weigh_levels(
    prepared: Prepared, layout: Layout, ancillary: np.ndarray
) -> tuple[Fitter, np.ndarray, np.ndarray]:
    """The fitter with the weights, each sample's precision, and each level's noise.

    As when ``analyze`` weighs whole groups. Each level has its own mean, so one round serves.
    """
    fitter, mean = prepared.fitter, prepared.sequenced
    size = np.clip(weighing.PANEL_CELLS // len(layout.codes), *_PANEL)
    panel, overrides = prepared.overview.draw(prepared.genes, size), FitOverrides.plain(ancillary)
    cells, _ = fitter.by_cell(panel, overrides)
    covariate = on_host(trend_covariate)(fitter.family, mean[panel])
    hats = on_host(weighing.hat_functions)(mean, panel, np.ones(len(panel), bool))
    found = _noise_of_levels(layout, cells, covariate, np.c_[np.ones(len(panel)), hats[panel]])
    noise, information = found[:, 0], cells.information
    noisy = noise > {"auto": NOISIER_LEVEL, True: 0, False: np.inf}[prepared.model.sample_weights]
    if noisy.any():
        logs = -on_host(weighing.logs_at_knots)(found[:, 1:], hats[panel]) * noisy[:, None]
        weights = weighing.SampleWeights(logs[layout.codes], hats)
        fitter = dataclasses.replace(fitter, sample_weights=weights)
        information = information * on_host(weights.of)(panel)
    return fitter, np.asarray(on_host(precision_of)(information)), noise


def fit_screen(prepared: Prepared, layout: Layout, differences: Differences) -> ScreenFit:
    """A stratum's levels share their scales, but one that is noisy in all genes counts less."""
    model, overview, genes = prepared.model, prepared.overview, prepared.genes
    ancillary, alpha = choose_ancillary(prepared.fitter, model, overview, genes, prepared.sequenced)
    fitter, precision, noise = _weigh_levels(prepared, layout, ancillary)
    added = _ADDED_TO_CONTROLS / np.maximum(layout.sizes[layout.reference[layout.codes], None], 5)

    strata = np.eye(layout.strata.max() + 1)[layout.strata]

    def kernel(chunk: np.ndarray) -> GeneLevels:
        arguments = fitter.basis, differences, ancillary[chunk], added, strata
        arrays = fitter.device_cells(chunk, padded=False), *arguments
        return fitter.launch(levels_kernel, arrays, *fitter.kind, layout.controls)

    levels = fitter.run("Fitting", kernel, genes)
    own = None if alpha is None else alpha[genes]

    def moderated(deviance: Array, df: Array) -> Scales:
        misfit = levels._replace(deviance=deviance, df_residual=df)
        return moderate_genes(model, misfit, ancillary[genes], own, prepared.sequenced[genes])

    of_strata = list(map(moderated, levels.deviance.T, levels.df_residual.T))
    scales = of_strata[0]
    if len(of_strata) > 1:
        scales = moderated(levels.deviance.sum(axis=1), levels.df_residual.sum(axis=1))
    counting = counting_floor(fitter.family, own, prepared.sequenced[genes])
    counting = np.broadcast_to(counting, len(genes))
    return ScreenFit(fitter, levels, ancillary, scales, of_strata, precision, noise, counting)
