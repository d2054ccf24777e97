"""Small experiments in which the first genes are known to change, for tests of input."""

from pathlib import Path

import anndata
import numpy as np
import pandas as pd
import scipy.sparse

import jaxsig

GENES, CHANGED = 300, 30
NAMES = [f"GENE{number}" for number in range(GENES)]
IDS = [f"ENSG{number:011}" for number in range(GENES)]
ENTREZ = np.random.default_rng(0).permutation(np.arange(1, 400))[:GENES]
TEST = ("condition", "trt", "ctl")
QUICK = {"resamples": 0, "progress": False}


def sheet(**columns):
    samples = pd.DataFrame(columns)
    return samples.set_axis([f"s{number + 1}" for number in range(len(samples))])


def each(times, *levels):
    return [level for level in levels for _ in range(times)]


def two_groups():
    return sheet(condition=["ctl", "trt"] * 6, donor=list("aabbccddeeff"))


def counts_of(samples, raised=None, scale=1.0):
    """The first ``CHANGED`` genes are four times higher in the ``raised`` samples."""
    rng = np.random.default_rng(0)
    raised = samples.condition == "trt" if raised is None else raised
    means = rng.uniform(5, 10, (GENES, 1)) + np.zeros(len(samples))
    means[:CHANGED] += 2 * np.asarray(raised, float)
    means = 2**means * scale * rng.gamma(50, 1 / 50, means.shape)
    return pd.DataFrame(rng.poisson(means), NAMES, samples.index)


def annotated(counts, samples, **parts):
    values = scipy.sparse.csr_matrix(counts.to_numpy().T)
    return anndata.AnnData(values, samples, pd.DataFrame(index=counts.index), **parts)


def cells_of(samples, raised, number=12, depth=1.0):
    """So many cells of each sample, which the column ``well`` names."""
    rows = np.arange(len(samples)).repeat(number)
    obs = sheet(**samples.rename_axis("well").reset_index().iloc[rows])
    raised, depth = (np.broadcast_to(part, len(samples))[rows] for part in (raised, depth))
    return annotated(counts_of(obs, raised, depth / 50), obs)


def run(values, samples, design="~ condition", test=TEST, **options):
    return jaxsig.analyze(values, samples, design, test, **QUICK | options)


def effect(result, genes=slice(CHANGED)):
    return result.table.log2FoldChange.iloc[genes].mean()


def said(result):
    return " ".join(result.summary["warnings"])


def written(name, rows, separator="\t"):
    Path(name).write_text("".join(separator.join(map(str, row)) + "\n" for row in rows), "utf-8")
    return name


def files(counts, samples):
    counts.to_csv("counts.tsv", sep="\t")
    samples.to_csv("samples.tsv", sep="\t", index_label="sample")
    return ["counts.tsv", "samples.tsv"]
