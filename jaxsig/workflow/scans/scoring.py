"""One pass over the genes scores every variable and every draw."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxsig.inference.resampling.histograms import BINS, Tally, tally_and_bins
from jaxsig.models import Status
from jaxsig.models.contrasts import scores
from jaxsig.models.contrasts.level_scores import on_other_df
from jaxsig.models.contrasts.scores import Draws
from jaxsig.models.contrasts.variable_directions import Directions
from jaxsig.models.contrasts.variable_scores import (
    Scanned,
    Split,
    effects_from_scores,
    split_by_variables,
)
from jaxsig.numerics.backend import Array
from jaxsig.numerics.tails import chi2_isf
from jaxsig.workflow.contrasts.resampler import merge_each
from jaxsig.workflow.fitting.steps import FittedModel
from jaxsig.workflow.scans.plan import Plan

_CELLS_A_TASK, _MOST_IN_A_TASK = 2**22, 2048  # each task's tallies are added up, and may be saved

# Which pairs to keep, from some variables, some genes and any of their t statistics.
Keep = Callable[[np.ndarray, np.ndarray, np.ndarray | None], np.ndarray]


class Pairs(NamedTuple):
    """Effects on the scale of the link, errors and t statistics, (pairs, 3); and whose they are.

    If all are kept, the values are (genes, variables, 3) and there are no places.
    """

    values: np.ndarray
    places: np.ndarray  # (pairs, 2): the variable and the gene


def _tally(data: Scanned, split: Split, real: Array) -> Tally:
    size = len(split.along)
    found = scores.as_chi2(split.squares, size, split.df, data.prior, Draws(split.along))
    return tally_and_bins(found, size, real & split.known)[0]


@jax.jit
def drawn_kernel(data: Scanned, directions: Directions, real: Array) -> Tally:
    """The tally of a block of draws."""
    return _tally(data, split_by_variables(data, directions), real)


@jax.jit
def scan_kernel(data: Scanned, directions: Directions, real: Array, df: Array) -> tuple[Any, Tally]:
    """A block's values for ``Pairs``, and its tally. Every t has the same p-value on ``df``."""
    split = split_by_variables(data, directions)
    effect, error = effects_from_scores(data, directions, split)
    if (size := len(split.along)) == 1:
        ratio, own_df = scores.ratio_of(split.squares, split.df, data.prior)
        stat = on_other_df(jnp.sqrt(ratio), own_df, df)
    else:
        precise = jax.tree.map(lambda each: each.astype(float), (split.squares, split.df))
        test = scores.score_test(precise[0], size, precise[1], data.prior)
        stat = on_other_df(jnp.sqrt(chi2_isf(test.log_pvalue, 1)), jnp.array(jnp.inf), df)
    # Few df, or skewness, can make the test less sure than the effect's error would suggest.
    error = jnp.maximum(error, jnp.abs(effect) / jnp.maximum(stat, 1))
    values = jnp.stack([effect, error, jnp.copysign(stat, effect)], axis=-1).astype(jnp.float32)
    known = real & split.known & ~jnp.isnan(effect + error + stat)
    return jnp.where(known[..., None], values, jnp.nan), _tally(data, split, real)


def _empty(rows: int) -> Tally:
    return Tally(np.zeros((rows, BINS), np.int32), np.zeros(rows))


def _add(whole: Tally, rows: np.ndarray, part: Tally) -> None:
    whole.counts[rows] += np.asarray(part.counts)[: len(rows)]
    whole.largest[rows] = np.maximum(whole.largest[rows], np.asarray(part.largest)[: len(rows)])


def score(
    fitted: FittedModel, plan: Plan, genes: np.ndarray, df: float, resamples: int, keep: Keep | None
) -> tuple[Pairs, list[Tally]]:
    """Of these fitted genes. The tallies are the variables', and then each set of draws'."""
    fitter, runner, count = fitted.fitter, fitted.fitter.runner, len(plan.facts)
    testable, sets = (plan.facts["status"] == "ok").to_numpy(), plan.facts["draws"].max() + 1
    has_fit = np.zeros(len(fitted.mean), bool)
    has_fit[fitted.fits.genes] = fitted.fits.fit.status < Status.CONSTANT

    def of_group(group: np.ndarray, tallies: list[Tally]) -> list[Pairs]:
        found = [Pairs(np.zeros((0, 3), np.float32), np.zeros((0, 2), np.int32))]
        if keep is None:
            found = [found[0]._replace(values=np.full((len(group), count, 3), np.nan, np.float32))]
        of_draws = iter(tallies[1:])
        for stratum in plan.strata:
            data, full = stratum.residuals.of_genes(group)
            real = has_fit[full] & (np.arange(len(full)) < len(group))
            for members, directions in stratum.variables:
                if keep is not None and not keep(members, group, None).any():
                    continue
                arrays: tuple = data, directions(), real, np.float32(df)
                values, counted = fitter.launch(scan_kernel, arrays, light=False)
                values, usable = np.asarray(values)[: len(members), : len(group)], testable[members]
                _add(tallies[0], members, counted)
                if keep is None:
                    found[0].values[:, members[usable]] = values[usable].swapaxes(0, 1)
                    continue
                kept = keep(members, group, values[..., 2]) & ~np.isnan(values[..., 2])
                rows, columns = np.nonzero(kept & usable[:, None])
                places = np.c_[members[rows], group[columns]].astype(np.int32)
                found.append(Pairs(values[rows, columns], places))
            for draws, whole in zip(stratum.draws, of_draws, strict=False):
                for members, directions in draws:
                    arrays = data, directions(), real
                    _add(whole, members, fitter.launch(drawn_kernel, arrays, light=False))
        return found

    def of_task(chunk: np.ndarray) -> tuple[Pairs, list[Tally]]:
        tallies = [_empty(count), *(_empty(resamples) for _ in range(sets))]
        groups = np.split(chunk, range(runner.drawing_width, len(chunk), runner.drawing_width))
        parts = [part for group in groups for part in of_group(group, tallies)]
        return Pairs._make(map(np.concatenate, zip(*parts, strict=True))), tallies

    for stratum in plan.strata:
        stratum.residuals.prior  # noqa: B018, as its pass cannot run inside this one
    wanted = min(_CELLS_A_TASK // len(fitter.basis), _MOST_IN_A_TASK) * runner.machine.on_cpu
    width = runner.drawing_width * max(wanted // runner.drawing_width, 1)
    width = runner.machine.chunk_size or width
    return runner.map_reduce("Scanning", of_task, genes, merge_each, width)
