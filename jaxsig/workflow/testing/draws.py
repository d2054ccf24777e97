"""Choose how to resample a design, and tally the draws chunk by chunk."""

import functools
import math
from typing import NamedTuple

import jax
import numpy as np
from jax import lax

from jaxsig.inference.tallies import Tally, merge_tallies, tally
from jaxsig.models.families import Family
from jaxsig.models.hypothesis import Hypothesis
from jaxsig.models.resampling import Scheme, draw_directions, null_residuals, resampled_scores
from jaxsig.numerics.backend import Array, on_host
from jaxsig.numerics.linalg import matmul
from jaxsig.workflow.fitting.fitter import Fitter, to_numpy
from jaxsig.workflow.fitting.genes import GeneFits
from jaxsig.workflow.runtime.chunks import padded

_CPU_TILE = 2**17  # draws × genes held at one time
_CPU_CELLS, _CPU_WIDTHS = 2**19, (128, 512)  # enough genes for an efficient product
_FEWEST_FOR_FREE_SHUFFLES = 12


class Units(NamedTuple):
    """What is resampled: samples, or the groups that ``average`` (groups, n) makes of them."""

    hypothesis: Hypothesis
    names: np.ndarray
    average: np.ndarray | None = None
    groups: int = 0  # of a mixed model

    @property
    def noun(self) -> str:
        """What they are called."""
        return "samples" if self.average is None else "groups"

    @property
    def df_residual(self) -> int:
        """The dimensions that neither the nuisance nor the tested columns take."""
        return len(self.names) - self.hypothesis.nuisance.shape[1] - self.hypothesis.tested.shape[1]


class Plan(NamedTuple):
    """A scheme, the strata (n,) that permutations stay within, and both in words."""

    scheme: Scheme
    strata: np.ndarray | None
    description: str


def _classes(basis: np.ndarray) -> np.ndarray:
    """A label for each sample, shared by those with the same row."""
    return np.unique(np.round(basis, 7) + 0.0, axis=0, return_inverse=True)[1].ravel()


def _log_arrangements(strata: np.ndarray, labels: np.ndarray, df: int) -> float:
    """How many different tests shuffling within strata gives; renaming groups gives none."""
    cells = np.unique(np.c_[strata, labels], axis=0, return_counts=True)[1]
    orders = [sum(math.lgamma(size + 1) for size in each) for each in (np.bincount(strata), cells)]
    return orders[0] - orders[1] - math.lgamma(df + 2)


def choose_plan(hypothesis: Hypothesis, alpha: float) -> Plan:
    """Permutations or sign flips where the design has enough of them; else rotations."""
    nuisance, tested = np.asarray(hypothesis.nuisance), np.asarray(hypothesis.tested)
    samples, df = tested.shape
    enough = math.log(10 / alpha)
    if not math.isclose(np.sum(nuisance.sum(axis=0) ** 2), samples):  # the mean itself is tested
        if (samples - nuisance.shape[1] - 1) * math.log(2) >= enough:
            return Plan("sign_flip", None, "sign flips of whole samples")
        return Plan("rotation", None, "rotations of the samples")

    strata, labels = _classes(nuisance), _classes(tested)
    if _log_arrangements(strata, labels, df) >= enough:
        sizes = np.bincount(strata)
        words = "permutations of whole samples" + " within blocks" * (len(sizes) > 1)
        return Plan("permutation", strata, "sign flips of pairs" if sizes.max() == 2 else words)
    roomy = samples - nuisance.shape[1] >= _FEWEST_FOR_FREE_SHUFFLES
    if roomy and _log_arrangements(0 * strata, labels, df) >= enough:
        return Plan("permutation", None, "permutations of residuals")
    return Plan("rotation", None, "rotations of the samples")


def draw(
    hypothesis: Hypothesis, plan: Plan, names: np.ndarray, resamples: int, seed: int
) -> np.ndarray:
    """Directions (1 + resamples, n, d), the observed ones first.

    They are drawn with the samples in the order of their names, so their order does not matter.
    """
    order = np.argsort(names, kind="stable")
    noise = np.random.default_rng(seed).normal(size=(resamples, *hypothesis.tested.shape))
    ordered = Hypothesis(hypothesis.nuisance[order], hypothesis.tested[order], hypothesis.to_effect)
    strata = None
    if plan.strata is not None:  # named by their first sample, whatever the design's coding
        _, first, inverse = np.unique(plan.strata[order], return_index=True, return_inverse=True)
        strata = first[inverse]
    drawn = on_host(draw_directions)(noise, ordered, plan.scheme, strata=strata)
    return np.concatenate([hypothesis.tested[None], drawn[:, np.argsort(order)]])


@functools.partial(jax.jit, static_argnames="family")
def tally_kernel(
    cells: dict[str, Array],
    per_gene: dict[str, Array],
    hypothesis: Hypothesis,
    regroup: tuple[Array | None, Array] | None,
    batches: Array,
    df: Array,
    family: Family,
) -> tuple[Array, Tally]:
    """The observed scores of a chunk, and its tally under (batches, draws, n, d) directions."""
    residuals = null_residuals(
        hypothesis=hypothesis,
        family=family,
        null_coef=per_gene["null_coef"],
        dispersion=per_gene["ancillary"],
        **cells,
    )
    if regroup is not None:
        average, nuisance = regroup
        residuals = residuals if average is None else matmul(average, residuals)
        residuals -= matmul(nuisance, matmul(nuisance.T, residuals))

    def of_batch(directions: Array) -> tuple[Array, Tally]:
        scores = resampled_scores(residuals, directions, per_gene["prior_squares"], df)
        return scores[0], tally(scores, batches.shape[-1], mask=per_gene["real"])

    observed, tallies = lax.map(of_batch, batches)
    return observed[0], jax.tree.map(lambda each: each.reshape(-1, *each.shape[2:]), tallies)


class Resampler:
    """Tallies any of the tested genes under one set of draws."""

    def __init__(
        self,
        fitter: Fitter,
        result: GeneFits,
        hypothesis: Hypothesis,
        null_coef: np.ndarray,
        units: Units,
        directions: np.ndarray,
    ) -> None:
        self._fitter, self._genes, self._draws = fitter, result.genes, len(directions)
        machine, self._width, tile = fitter.runner.machine, fitter.runner.width, _CPU_TILE
        if not machine.on_cpu:
            tile = 8 * self._width * len(fitter.log_size)
        elif machine.chunk_size is None:
            each = np.clip(_CPU_CELLS // len(fitter.log_size), *_CPU_WIDTHS)
            self._width = int(each) * len(machine.devices)
        count = math.ceil(
            len(directions) * directions.shape[-1] * self._width / max(tile, _CPU_TILE)
        )
        size = math.ceil(len(directions) / count)
        batches = np.resize(
            directions, (math.ceil(len(directions) / size), size, *directions.shape[1:])
        )
        with machine.active():
            self._batches = jax.device_put(batches)

        # One prior df for all: an outlier's own was judged under the observed labels, and would
        # favour them over the draws.
        prior_df = np.nanmedian(result.prior.prior_df)
        self._hypothesis, self._regroup = hypothesis, None
        if units.groups:  # a mixed model, whose table is unmoderated
            prior_df, self._regroup = 0.0, (units.average, units.hypothesis.nuisance)
        self._df = prior_df + units.df_residual
        per_dimension = result.prior.prior_variance * result.fit.df_residual / units.df_residual
        self._per_gene = {
            "null_coef": null_coef,
            "ancillary": result.ancillary[result.genes],
            "prior_squares": prior_df * per_dimension,
        }

    def __call__(self, label: str, genes: np.ndarray) -> tuple[np.ndarray, Tally]:
        """The observed scores of these genes, in ascending order of index, and their tally."""
        fitter = self._fitter

        def of_chunk(chunk: np.ndarray) -> tuple[np.ndarray, Tally]:
            full = padded(chunk, self._width)
            rows = np.searchsorted(self._genes, full)
            per_gene = {name: values[rows] for name, values in self._per_gene.items()}
            per_gene["real"] = np.arange(self._width) < len(chunk)
            scores, counted = tally_kernel(
                fitter.device_cells(full),
                per_gene,
                self._hypothesis,
                self._regroup,
                self._batches,
                self._df,
                fitter.family,
            )
            trimmed = Tally._make(to_numpy(each)[: self._draws] for each in counted)
            return to_numpy(scores)[: len(chunk)], trimmed

        return fitter.runner.map_reduce(label, of_chunk, genes, on_host(merge_tallies), self._width)
