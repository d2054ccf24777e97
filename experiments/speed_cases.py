"""The tables on which speed is measured. A sheet holds the design's terms, the tested one last."""

from typing import NamedTuple

import numpy as np
import pandas as pd

import jaxsig
from experiments.benchmark_worker import TEST
from experiments.common import read

NUMERIC = 28  # with the intercept and the condition, 30 dense columns


class Table(NamedTuple):
    counts: pd.DataFrame  # genes in rows
    samples: pd.DataFrame

    def write(self, folder):
        """The paths of its two files."""
        paths = [folder / "counts.tsv", folder / "samples.tsv"]
        self.counts.to_csv(paths[0], sep="\t")
        self.samples.to_csv(paths[1], sep="\t")
        return paths


def _real(name, terms, samples=slice(None), genes=None):
    """Genes with a mean count of at least one; of those, so many at random."""
    sheet = read(f"{name}/samples.tsv").loc[samples, terms]
    counts = read(f"{name}/counts.tsv.gz")[sheet.index]
    counts = counts[counts.mean(axis=1) >= 1]
    return Table(counts.sample(genes, random_state=0) if genes else counts, sheet)


def lusc():
    return _real("lusc", ["sex_inferred", "tissue"], genes=12000)


def cohort():
    """One sample in five of lusc."""
    return _real("lusc", ["sex_inferred", "tissue"], slice(None, None, 5), 15000)


def maize():
    return _real("maize", ["genotype"])


def gasperini():
    """Single cells, with and without a guide at the start of CITED2."""
    guides = read("gasperini/guides.tsv").query("target == 'CITED2_TSS'").index
    has_guide = (read("gasperini/guide_counts.tsv.gz").loc[guides] >= 5).any()
    sheet = read("gasperini/samples.tsv").assign(
        condition=has_guide.map({True: TEST[1], False: TEST[2]})
    )
    return Table(read("gasperini/counts.tsv.gz"), sheet)


def covid():
    """The commonest cell type, with the donor as the first term."""
    sheet = read("covid/samples.tsv")
    kept = sheet.cell_type == sheet.groupby("cell_type").n_cells.sum().idxmax()
    sheet = sheet.loc[kept, ["donor", "severity"]]
    return Table(read("covid/counts.tsv.gz")[sheet.index], sheet)


def simulated(genes, samples, batches):
    """With no batches, numeric columns take their place."""
    data = jaxsig.simulate.knockdown(0, genes=genes, samples=samples, batches=batches or 1)
    counts = pd.DataFrame(data.counts.T).rename(index="gene{}".format, columns="s{}".format)
    nuisance = {"batch": [f"b{n}" for n in data.batch]}
    if not batches:
        numbers = np.random.default_rng(0).normal(size=(NUMERIC, samples))
        nuisance = {f"x{n}": each for n, each in enumerate(numbers)}
    columns = nuisance | {"condition": np.array(TEST[:0:-1])[data.group]}
    return Table(counts, pd.DataFrame(columns, counts.columns))
