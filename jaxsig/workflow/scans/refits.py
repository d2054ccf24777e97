"""The effects of a scan's hits, fitted as ``analyze`` fits them.

One step from the null fit serves a small effect, but understates a large one.
"""

import functools
import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxsig.models import Status
from jaxsig.models.contrasts.bounded import fit_bounded
from jaxsig.models.contrasts.variable_scores import widest_difference
from jaxsig.models.glm.families import Family
from jaxsig.models.glm.hypothesis import Hypothesis
from jaxsig.models.glm.nested import fit_full
from jaxsig.models.mixed import fit_numbered_groups
from jaxsig.models.residuals.extremes import allowance_for
from jaxsig.numerics.backend import Array, on_host
from jaxsig.numerics.linalg import without
from jaxsig.workflow.data.variables import Variables
from jaxsig.workflow.fitting.fitter import to_numpy, with_pseudo_counts
from jaxsig.workflow.fitting.steps import FittedModel
from jaxsig.workflow.scans.blocks import as_columns
from jaxsig.workflow.scans.plan import Plan

_CELLS_A_FIT, _CELLS_A_TASK, _MOST_IN_A_TASK = 2**14, 2**21, 1024
_MOST_STEPS = 50
# A rare variable among very many cells is fitted on its carriers and a sample of the others. With
# so many others a carrier, the noise that this adds is at most a quarter of the effect's error.
_OTHERS_A_CARRIER, _FEWEST_ROWS = 16, 8192
_UNRELATED = 0.9  # the share of such a variable that the design must leave


class Refitted(NamedTuple):
    """For some pairs, on the scale of the link; NaN where the fit failed."""

    pair: np.ndarray  # their places among those asked for
    effect: np.ndarray
    error: np.ndarray
    zero_group: np.ndarray


class _Model(NamedTuple):
    """The full model of one variable, in some rows of the data."""

    rows: np.ndarray | slice
    columns: np.ndarray  # (rows, d), with zeros where it has no value
    present: np.ndarray | None
    hypothesis: Hypothesis


@functools.partial(jax.jit, static_argnames=("family", "gaps"))
def refit_kernel(
    cells: dict[str, Array],
    hypothesis: Hypothesis,
    per_gene: dict[str, Array],
    limit: Array,
    family: Family,
    gaps: bool,
) -> tuple[Array, Array]:
    """The bounded effects (p, d), and their covariances at a scale moderated by the null fit's."""
    basis, (typical, prior_df) = jnp.hstack(hypothesis[:2]), per_gene["prior"]
    given: dict[str, Any] = {"family": family, "dispersion": per_gene["ancillary"], "gaps": gaps}
    given |= with_pseudo_counts(cells, basis, per_gene["pad"], family)
    full = fit_full(basis=basis, max_iter=_MOST_STEPS, **given)[0]
    fit = fit_bounded(hypothesis=hypothesis, coef=full.coef, limit=limit, typical=typical, **given)
    scale = (fit.df * fit.scale + prior_df * typical) / (fit.df + prior_df)
    # A group of zeros shows no variance, which is no sign that it has none.
    least = jnp.maximum(per_gene["least"], per_gene["pad"] * typical)
    return fit.effect, fit.cov * jnp.maximum(scale, least)[:, None, None]


@functools.partial(jax.jit, static_argnames=("family", "count"))
def mixed_refit_kernel(
    cells: dict[str, Any],
    hypothesis: Hypothesis,
    pad: Array,
    codes: Array,
    family: Family,
    count: int,
) -> tuple[Array, Array]:
    """The same from the mixed model."""
    basis, to_effect = jnp.hstack(hypothesis[:2]), hypothesis.to_effect
    cells, size = with_pseudo_counts(cells, basis, pad, family), len(to_effect)
    fit = fit_numbered_groups(design=basis, group=codes, count=count, family=family, **cells)
    effect = jnp.where((fit.status < Status.CONSTANT)[:, None], fit.coef[:, -size:], jnp.nan)
    return effect @ to_effect.T, to_effect @ fit.cov[:, -size:, -size:] @ to_effect.T


def _sampled_rows(fitted: FittedModel, values: np.ndarray, order: np.ndarray) -> np.ndarray | None:
    carriers = np.flatnonzero(np.nan_to_num(values))
    wanted = 2 ** math.ceil(math.log2(max((1 + _OTHERS_A_CARRIER) * len(carriers), _FEWEST_ROWS)))
    if 2 * wanted > len(values) or fitted.setup.groups is not None:
        return None
    # Samples with no value come last, and only fill the kernel's shape.
    in_order = values[order]
    return np.r_[carriers, order[in_order == 0], order[np.isnan(in_order)]][:wanted]


def _model_of(fitted: FittedModel, values: np.ndarray, size: int, rows: Any) -> _Model:
    nuisance = fitted.fitter.basis if rows is None else np.linalg.qr(fitted.fitter.basis[rows])[0]
    rows = slice(None) if rows is None else rows
    present, columns = (
        ~np.isnan(values[rows]),
        np.nan_to_num(as_columns(values[None, rows], size)[0]),
    )
    filled = np.where(present[:, None], columns, columns[present].mean(axis=0))
    tested, triangle = np.linalg.qr(without(nuisance, filled))
    hypothesis = Hypothesis(nuisance, tested, np.linalg.inv(triangle))
    return _Model(rows, columns, None if present.all() else present, hypothesis)


def _has_group_of_zeros(cells: dict[str, np.ndarray], model: _Model, family: Family) -> np.ndarray:
    if not family.discrete or not np.isin(model.columns, (0, 1)).all():
        return np.zeros(cells["y"].shape[1], bool)
    levels, counted = np.c_[1 - model.columns.sum(axis=1), model.columns].T, cells["weights"] > 0
    ends = [0, cells.get("trials", 1)] if family.link == "logit" else [0]
    return np.any([levels @ (counted & (cells["y"] != end)) == 0 for end in ends], axis=(0, 1))


def _fit(
    fitted: FittedModel, model: _Model, data: dict[str, np.ndarray], at: np.ndarray, genes: Any
) -> tuple[Array, ...]:
    """Of the columns ``at`` of the data, which are these ``genes``."""
    fitter, fits, groups = fitted.fitter, fitted.fits, fitted.setup.groups
    rows, width = np.searchsorted(fits.genes, genes), data["y"].shape[1]
    chosen = (model.rows, at) if isinstance(model.rows, slice) else np.ix_(model.rows, at)
    cells = {name: np.broadcast_to(e, (len(e), width))[chosen] for name, e in data.items()}
    present = np.ones(len(model.columns)) if model.present is None else model.present
    cells["weights"] = cells.get("weights", np.ones(len(at))) * present[:, None]
    pad = _has_group_of_zeros(cells, model, fitter.family)
    if groups is not None:
        arrays: tuple = cells, model.hypothesis, pad, groups.codes
        found = fitter.launch(
            mixed_refit_kernel, arrays, fitter.family, len(groups.names), light=False
        )
    else:
        prior = fits.prior.prior_variance[rows], fits.prior.prior_df[rows]
        per_gene = {
            "prior": prior,
            "ancillary": fits.ancillary[genes],
            "least": fits.counting[rows],
        }
        limit = on_host(allowance_for)(model.hypothesis.tested).limit
        arrays = cells, model.hypothesis, per_gene | {"pad": pad}, limit
        gaps = fitter.gaps or model.present is not None
        found = fitter.launch(refit_kernel, arrays, fitter.family, gaps)
    effect, variance = on_host(widest_difference)(*map(to_numpy, found))
    return effect, np.sqrt(variance), pad


def refit(fitted: FittedModel, variables: Variables, plan: Plan, places: np.ndarray) -> Refitted:
    """Of the pairs whose variables and genes are at these ``places`` (pairs, 2)."""
    fitter, sizes, shares = (
        fitted.fitter,
        plan.facts["size"].to_numpy(),
        plan.facts["share"].to_numpy(),
    )
    by_name = np.argsort(fitter.experiment.samples.index.to_numpy(str), kind="stable")
    order = np.random.default_rng(0).permutation(by_name)
    by_gene = np.argsort(places[:, 1], kind="stable")
    sorted_genes = places[by_gene, 1]

    def of_task(genes: np.ndarray) -> Refitted:
        own = by_gene[slice(*np.searchsorted(sorted_genes, [genes[0], genes[-1] + 1]))]
        own, data, parts = own[np.argsort(places[own, 0], kind="stable")], fitter.cells(genes), []
        for pairs in np.split(own, np.flatnonzero(np.diff(places[own, 0])) + 1):
            values = variables.dense(variable := places[pairs[:1], 0])[0]
            plain = shares[variable[0]] > _UNRELATED and sizes[variable[0]] == 1
            rows = _sampled_rows(fitted, values, order) if plain else None
            model = _model_of(fitted, values, sizes[variable[0]], rows)
            width = 2 ** int(math.log2(np.clip(_CELLS_A_FIT / len(model.columns), 1, 64)))
            for some in np.split(pairs, range(width, len(pairs), width)):
                full = np.resize(places[some, 1], width)
                found = _fit(fitted, model, data, np.searchsorted(genes, full), full)
                parts.append((some, *(each[: len(some)] for each in found)))
        return Refitted._make(map(np.concatenate, zip(*parts, strict=True)))

    width = int(np.clip(_CELLS_A_TASK // len(order), 1, _MOST_IN_A_TASK))
    return fitter.runner.map("Effects", of_task, np.unique(sorted_genes), width)
