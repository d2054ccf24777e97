"""Mock comparisons: experiments in which nothing differs but the signals that are spiked in."""

import functools
import zlib
from typing import NamedTuple

import numpy as np
import pandas as pd

import jaxsig
from experiments.common import read
from jaxsig.simulate import mock_split, spike

SIMULATED_GENES = 5000


class Mock(NamedTuple):
    values: np.ndarray  # (samples, genes)
    samples: pd.DataFrame  # "group", and perhaps "nuisance"
    signal: np.ndarray
    family: str = "negative_binomial"
    trials: np.ndarray | None = None

    @property
    def design(self):
        return "~ nuisance + group" if "nuisance" in self.samples else "~ group"

    def analyze(self, **options):
        options |= {"family": self.family, "trials": self.trials, "progress": False}
        return jaxsig.analyze(self.values, self.samples, self.design, "group", **options)


@functools.cache
def replicates(name):
    """Counts (samples, genes) of one condition."""
    if name == "pickrell":
        return read("pickrell/counts.tsv.gz").to_numpy().T
    sheet = read("yeast/samples.tsv")
    wild = sheet.condition == "WT"
    chosen = sheet.index[(wild if name == "yeast" else ~wild) & ~sheet.bad_replicate]
    return read("yeast/counts.tsv.gz")[chosen].to_numpy().T


def _sheet(group, nuisance=None):
    columns = {"group": [f"g{each}" for each in group]}
    return pd.DataFrame(columns if nuisance is None else {**columns, "nuisance": nuisance})


def _spiked(rng, counts, group, signals, fold, nuisance=None):
    counts = counts[:, counts.mean(axis=0) >= 10]
    data = spike(rng, counts, group, signals=signals, fold=fold)
    return Mock(data.counts, _sheet(group, nuisance), data.signal)


def groups(name, sizes, rng, signals, fold):
    data = mock_split(rng, replicates(name), sizes)
    return _spiked(rng, data.counts, data.group, signals, fold)


def with_strain(rng, signals, fold):
    """Wild type and the snf2 deletion, which differ in most genes, unevenly over the groups."""
    wild = mock_split(rng, replicates("yeast"), (5, 3))
    mutant = mock_split(rng, replicates("snf2"), (3, 5))
    counts, group = np.vstack([wild.counts, mutant.counts]), np.r_[wild.group, mutant.group]
    return _spiked(rng, counts, group, signals, fold, np.repeat(["wild", "snf2"], 8))


def with_slope(rng, signals, fold):
    """A numeric covariate that is correlated with the group, thinned into every gene."""
    data = mock_split(rng, replicates("pickrell"), (10, 10))
    covariate = data.group + rng.normal(size=20)
    effect = np.outer(covariate, rng.normal(0, 0.15, data.counts.shape[1]))
    counts = rng.binomial(data.counts, np.exp(effect - effect.max(axis=0)))
    return _spiked(rng, counts, data.group, signals, fold, covariate)


def paired(rng, signals, fold):
    """Six pairs of yeast replicates; each pair has its own level of every gene, by thinning."""
    data = mock_split(rng, replicates("yeast"), (6, 6))
    pair = np.arange(12) % 6
    counts = rng.binomial(data.counts, rng.uniform(0.3, 1, (6, data.counts.shape[1]))[pair])
    return _spiked(rng, counts, data.group, signals, fold, [f"p{each}" for each in pair])


def correlated(family, rng, signals, fold):
    """6 v 6 from a family whose genes share three hidden factors."""
    group, size = np.arange(12) % 2, SIMULATED_GENES
    signal = rng.permutation(size) < signals
    eta = np.outer(group - 0.5, signal * rng.choice([-1, 1], size) * np.log(fold))
    eta += rng.normal(size=(12, 3)) @ rng.normal(0, 0.07, (3, size))
    if family == "poisson":
        values = rng.poisson(np.exp(eta + rng.uniform(2.3, 4.5, size)))
    elif family == "gaussian":
        values = eta + rng.normal(size=eta.shape) * rng.lognormal(-1.7, 0.4, size)
    else:
        trials = rng.integers(60, 240, eta.shape)
        values = rng.binomial(trials, 1 / (1 + np.exp(-eta - rng.normal(0, 1, size))))
        return Mock(values, _sheet(group), signal, family, trials)
    return Mock(values, _sheet(group), signal, family)


CASES = {
    "yeast 3 v 3": functools.partial(groups, "yeast", (3, 3)),
    "yeast 5 v 5": functools.partial(groups, "yeast", (5, 5)),
    "yeast 10 v 10": functools.partial(groups, "yeast", (10, 10)),
    "Pickrell 10 v 10": functools.partial(groups, "pickrell", (10, 10)),
    "Pickrell 30 v 30": functools.partial(groups, "pickrell", (30, 30)),
    "Pickrell 5 v 25": functools.partial(groups, "pickrell", (5, 25)),
    "yeast 8 v 8, strain as nuisance": with_strain,
    "Pickrell 10 v 10, numeric nuisance": with_slope,
    "yeast, 6 pairs": paired,
    "yeast 4 v 4 v 4": functools.partial(groups, "yeast", (4, 4, 4)),
    "Poisson 6 v 6": functools.partial(correlated, "poisson"),
    "binomial 6 v 6": functools.partial(correlated, "binomial"),
    "Gaussian 6 v 6": functools.partial(correlated, "gaussian"),
}


def draw(case, repetition, signals=300, fold=2.0):
    """The same mock for every method that asks."""
    rng = np.random.default_rng([zlib.crc32(case.encode()), repetition])
    return CASES[case](rng, signals, fold)


def score(selected, signal):
    """The false discovery proportion and the power of a list."""
    selected = np.asarray(selected, bool)
    true = np.sum(selected & signal)
    return (selected.sum() - true) / max(selected.sum(), 1), true / max(signal.sum(), 1)
