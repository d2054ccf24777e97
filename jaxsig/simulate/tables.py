"""Count tables with a known truth: an invented knock-down, and mock comparisons of real data.

These run on the host, where NumPy draws counts twenty times faster than XLA does on a CPU, and so
they take a seed or a NumPy generator in place of a key.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxsig.errors import InputError

Seed = int | np.random.Generator


class Comparison(NamedTuple):
    """Counts (n, p), the group (n,) of each sample, and the genes (p,) that carry a signal."""

    counts: np.ndarray
    group: np.ndarray
    signal: np.ndarray


class Knockdown(NamedTuple):
    """A :class:`Comparison` with batches (n,) and the true log2 fold changes (p,)."""

    counts: np.ndarray
    group: np.ndarray
    signal: np.ndarray
    batch: np.ndarray
    log2_fold_change: np.ndarray


def knockdown(
    seed: Seed,
    *,
    genes: int = 8000,
    samples: int = 12,
    batches: int = 3,
    targets: int = 120,
    ripple: float = 0.2,
) -> Knockdown:
    """Negative binomial counts for a knock-down (group 1) and its control (group 0).

    ``targets`` genes change 3- to 11-fold, most of them downwards. Every other gene has a log2
    fold change from N(0, ``ripple``²). Samples differ in depth and batch, and share two hidden
    factors that correlate the genes.

    Returns:
        ``counts`` (n, p), ``group`` and ``batch`` (n,), ``signal`` and ``log2_fold_change`` (p,).

    Examples:
        >>> simulate.knockdown(0, genes=200).counts.shape
        (12, 200)
    """
    rng = np.random.default_rng(seed)
    group, batch = np.arange(samples) % 2, np.arange(samples) // 2 % batches
    signal = rng.permutation(genes) < targets
    large = rng.choice([-1, 1], genes, p=[0.8, 0.2]) * rng.uniform(1.5, 3.5, genes)
    change = np.where(signal, large, rng.normal(0, ripple, genes))
    base = rng.normal(4.8, 1.7, genes)
    log_mean = base + rng.normal(0, 0.2, (samples, 1)) + np.log(2) * np.outer(group, change)
    log_mean += rng.normal(0, 0.15, (batches, genes))[batch]
    log_mean += rng.normal(size=(samples, 2)) @ rng.normal(0, 0.04, (2, genes))
    dispersion = (0.02 + 0.5 * np.exp(-base)) * rng.lognormal(0, 0.5, genes)
    counts = rng.negative_binomial(1 / dispersion, 1 / (1 + dispersion * np.exp(log_mean)))
    return Knockdown(counts, group, signal, batch, change)


def screen(
    seed: Seed,
    *,
    perturbations: int = 60,
    replicates: int = 3,
    controls: int = 12,
    genes: int = 3000,
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Counts (genes × samples) and the sheet of a knock-down screen, with a plate a replicate.

    Perturbation "KD<n>" cuts gene "G<n>" tenfold. Every other one also sets off one of four
    programmes of 100 genes, which the sheet's `programme` names.

    Returns:
        The counts, genes × samples, and the sheet, as DataFrames.

    Examples:
        >>> counts, sheet = simulate.screen(0, perturbations=4, genes=200)
        >>> counts.shape, sheet.target.nunique()
        ((200, 24), 5)
    """
    rng = np.random.default_rng(seed)
    level = np.r_[np.repeat(np.arange(perturbations), replicates), np.full(controls, -1)]
    data = knockdown(rng, genes=genes, samples=len(level), batches=1, targets=0, ripple=0)
    programmes = np.zeros((5, genes))
    for row in programmes[1:]:
        row[rng.choice(genes, min(100, genes), replace=False)] = rng.normal(0, 0.7, min(100, genes))
    programme, plate = (
        np.where(level % 2 == 0, 1 + level // 2 % 4, 0),
        np.arange(len(level)) % replicates,
    )
    change = programmes[programme] + rng.normal(0, 0.1, (replicates, genes))[plate]
    change[np.flatnonzero(level >= 0), level[level >= 0] % genes] -= np.log(10)
    counts = rng.binomial(data.counts, np.exp(change - change.max(axis=0)))
    names = [f"s{number}" for number in range(len(level))]
    sheet = {
        "target": [f"KD{each}" if each >= 0 else "control" for each in level],
        "plate": [f"plate{each + 1}" for each in plate],
        "programme": programme,
    }
    return pd.DataFrame(counts.T, [f"G{n}" for n in range(genes)], names), pd.DataFrame(
        sheet, names
    )


def mock_split(seed: Seed, counts: np.ndarray, sizes: tuple[int, ...]) -> Comparison:
    """Draw groups of these sizes from replicates (n, p) of one condition: nothing differs.

    Returns:
        ``counts`` (Σ sizes, p), ``group`` (Σ sizes,), and ``signal`` (p,), which is all false.

    Examples:
        >>> print(simulate.mock_split(0, np.ones((10, 200)), (2, 3)).group)
        [0 0 1 1 1]
    """
    counts = np.asarray(counts)
    if sum(sizes) > len(counts):
        raise InputError(f"Groups of {sizes} need more than the {len(counts)} samples (rows).")
    chosen = np.random.default_rng(seed).choice(len(counts), sum(sizes), replace=False)
    group = np.repeat(np.arange(len(sizes)), sizes)
    return Comparison(counts[chosen], group, np.zeros(counts.shape[1], bool))


def spike(
    seed: Seed, counts: np.ndarray, group: np.ndarray, *, signals: int, fold: float = 2.0
) -> Comparison:
    """Give random genes of whole counts (n, p) a true change, keeping their real noise.

    In each, the counts of one group, chosen at random, are thinned: y → Binomial(y, 1/``fold``).

    Returns:
        ``counts`` (n, p), ``group`` (n,) and ``signal`` (p,).

    Examples:
        >>> print(simulate.spike(0, np.full((4, 200), 50), [0, 0, 1, 1], signals=9).signal.sum())
        9

    References:
        Gerard (2020).
    """
    rng = np.random.default_rng(seed)
    spiked, group = np.array(counts, dtype=np.int64), np.asarray(group)
    if fold < 1 or not 0 <= signals <= spiked.shape[1] or np.any(spiked != counts):
        raise InputError("Spiking needs whole counts, a fold ≥ 1 and no more signals than genes.")
    signal = rng.permutation(spiked.shape[1]) < signals
    thinned = group[:, None] == rng.choice(np.unique(group), signals)
    spiked[:, signal] = rng.binomial(spiked[:, signal], np.where(thinned, 1 / fold, 1))
    return Comparison(spiked, group, signal)
