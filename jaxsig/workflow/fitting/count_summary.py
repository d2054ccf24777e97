"""One pass over the data, to refuse what the family cannot take and to choose the genes."""

import functools
import hashlib
from typing import Any, NamedTuple

import numpy as np

from jaxsig.errors import InputError, listing
from jaxsig.io.store.matrix import MemoryMatrix
from jaxsig.models.glm.families import Family
from jaxsig.models.variance.dispersion import lottery
from jaxsig.numerics.backend import on_host
from jaxsig.workflow.data.experiment import Experiment
from jaxsig.workflow.runtime.chunks import Runner

_TOTAL_COUNT = 15
_LARGEST_OFFSET = 50  # a depth of 10¹⁰ times a length of 10⁶ has the logarithm 37
GAUSSIAN_HINT = "For logged or normalised values, use the Gaussian family (--family gaussian)."


class CountSummary(NamedTuple):
    """Facts about each gene (p,), and the total (n,) of each sample."""

    mean: np.ndarray
    low: np.ndarray
    next_low: np.ndarray  # the least value above `low`, for continuous values
    high: np.ndarray
    present: np.ndarray  # how many samples have a value, with some weight and trials
    lottery: np.ndarray  # uniform on [0, 1), and a function of the gene's values alone
    library_size: np.ndarray
    digest: np.ndarray  # of every value, if the run may be resumed
    checksum: np.ndarray

    @property
    def has_missing(self) -> bool:
        """Whether any gene lacks a sample."""
        return bool(self.present.min() < len(self.library_size))

    def check_unchanged(self, experiment: Experiment, runner: Runner) -> None:
        """Refuse values that were edited after the fit, which holds no copy of them."""
        if isinstance(experiment.values, MemoryMatrix):  # a streamed one has its scratch file
            everything, take = np.arange(len(self.mean)), experiment.values.take
            now = runner.read("Checking", lambda genes: _checksum(take(genes)), everything)
            if len(changed := np.flatnonzero(~np.isclose(now, self.checksum, 1e-12, 0))):
                raise InputError(
                    f"The values of {listing(experiment.genes[changed])} have changed since the "
                    "fit. Fit again, or give `fit` a copy."
                )

    def draw(self, genes: np.ndarray, count: int) -> np.ndarray:
        """About ``count`` of these genes, the same whatever the order of genes and samples."""
        if len(genes) <= count:
            return genes
        tickets = self.lottery[genes]
        return genes[tickets < np.partition(tickets, count)[count]] if np.ptp(tickets) else genes


@functools.lru_cache(maxsize=1)
def _uneven_weights(samples: int) -> np.ndarray:
    return np.sqrt(np.arange(1.0, samples + 1))


def _checksum(y: np.ndarray) -> np.ndarray:
    """A number for each gene that an edit, or a swap of samples, would change."""
    weights = _uneven_weights(len(y))
    sums = weights @ y
    return weights @ np.nan_to_num(y, nan=np.pi) if np.isnan(sums).any() else sums


def _refuse(experiment: Experiment, genes: np.ndarray, bad: np.ndarray, problem: str) -> None:
    if bad.any():
        gene, sample = np.argwhere(bad.T)[0]
        raise InputError(
            f"In {experiment.name}, gene {experiment.genes[genes[gene]]!r}, sample "
            f"{experiment.samples.index[sample]!r}: {problem}"
        )


def _check_cells(experiment: Experiment, family: Family, genes: np.ndarray, y: np.ndarray) -> None:
    if not np.isfinite(y.sum()):
        _refuse(experiment, genes, np.isinf(y), "the value is infinite. Correct or remove it.")
        missing = "the count is missing. Fill it in (0 if there were no reads) or remove the gene."
        _refuse(experiment, genes, np.isnan(y) & family.discrete, missing)
    if family.discrete and y.min() < 0:
        _refuse(experiment, genes, y < 0, f"a count cannot be negative. {GAUSSIAN_HINT}")
    for name, matrix in experiment.extras.items():
        values = matrix.take(genes)
        _refuse(experiment, genes, ~np.isfinite(values), f"`{name}` is missing or infinite.")
        if name == "offset" and family.link != "identity":
            unlogged = "`offset` is too large for a natural logarithm. Give the log of a length."
            _refuse(experiment, genes, values > _LARGEST_OFFSET, unlogged)
        if name != "offset":
            _refuse(experiment, genes, values < 0, f"`{name}` cannot be negative.")
        if name == "trials":
            _refuse(experiment, genes, y > values, "there are more successes than `trials`.")
    if family.link == "logit" and "trials" not in experiment.extras:
        _refuse(
            experiment, genes, y > 1, f"the {family.name} family needs `trials` for counts above 1."
        )


def _digest(experiment: Experiment, genes: np.ndarray, y: np.ndarray) -> np.ndarray:
    digest = hashlib.sha256(y.tobytes())
    for name, matrix in experiment.extras.items():
        digest.update(name.encode() + matrix.take(genes).tobytes())
    return np.frombuffer(digest.digest(), np.uint8)


def summarize_counts(experiment: Experiment, family: Family, runner: Runner) -> CountSummary:
    """Check every cell, and summarise genes and samples."""
    if "trials" in experiment.extras and family.link != "logit":
        raise InputError(f"The {family.name} family takes no `trials`; did you mean binomial?")

    def summarize(genes: np.ndarray) -> tuple[CountSummary, np.ndarray]:
        y = experiment.values.take(genes)
        _check_cells(experiment, family, genes, y)
        digest = _digest(experiment, genes, y) if runner.resumable else np.zeros(0, np.uint8)
        low, high, checksum = np.fmin.reduce(y), np.fmax.reduce(y), _checksum(y)
        seen, next_low = np.broadcast_to(True, y.shape), low
        if not family.discrete:
            seen, next_low = ~np.isnan(y), np.where(y > low, y, np.inf).min(axis=0)
            y = np.nan_to_num(y)
        present = np.full(len(genes), len(y)) if family.discrete else seen.sum(axis=0)
        mean = y.sum(axis=0) / present
        for name in experiment.extras.keys() - {"offset"}:
            seen = seen & (experiment.extras[name].take(genes) > 0)
            present = seen.sum(axis=0)
        tickets: Any = on_host(lottery)(np.rint(y) if family.discrete else y)
        later = np.zeros(0)  # the library sizes, which add up over the chunks
        own = CountSummary(mean, low, next_low, high, present, tickets, later, digest, checksum)
        return own, y.sum(axis=1)

    found, totals = runner.read_and_add("Checking", summarize, np.arange(len(experiment.genes)))
    if family.link == "log" and (empty := listing(experiment.samples.index[totals == 0])):
        raise InputError(
            f"In {experiment.name}, sample {empty} has no reads. Leave it out with `exclude`."
        )
    return CountSummary._make(found._replace(library_size=totals))


def look_like_cells(overview: CountSummary) -> bool:
    """Whether the samples are many, shallow and full of zeros."""
    shallow = np.median(overview.library_size) < 1e5 and np.median(overview.mean) < 1
    return bool(len(overview.library_size) >= 100 and shallow)


def note_cells_as_replicates(
    experiment: Experiment, overview: CountSummary, notes: list[str]
) -> None:
    """Warn if the samples look like single cells, by their counts or by their barcodes."""
    names = experiment.samples.index
    if look_like_cells(overview) or np.mean(names[:100].str.contains("[ACGT]{12}")) > 0.5:
        notes.append(
            f"These {len(names):,} samples look like single cells. Cells of one donor are not "
            "replicates, and treating them so makes p-values far too small. Sum them first with "
            "`pseudobulk`, or name the donors with `groups`. Only what is given cell by cell, as "
            "guides are, needs neither."
        )


def default_min_mean(family: Family, samples: int) -> float | None:
    """Counts need 15 reads in all: a bar that falls as samples are added, as shallow data need."""
    return _TOTAL_COUNT / samples if family.link == "log" else None
