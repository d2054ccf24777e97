"""Time one Python tool in a process of its own: ``TOOL COUNTS SAMPLES RUNS DEVICE``.

It prints the seconds of each run.
"""

import contextlib
import functools
import io
import sys
import time
import warnings

import numpy as np
import pandas as pd

from experiments.common import data_path

DESIGN, TEST = "~ batch + condition", ("condition", "treated", "control")
FITS = {}  # the first run of a further test keeps its fit here


def jaxsig_run(*inputs, out):
    """The command line for the same analysis."""
    options = ["--design", DESIGN, "--test", *TEST, "--out", out]
    return [sys.executable, "-m", "jaxsig", "run", *inputs, *options]


def design_of(samples):
    return "~ " + " + ".join(samples)


def contrast_of(samples):
    """The last level of the last term, against its first."""
    levels = sorted(set(samples.iloc[:, -1]))
    return samples.columns[-1], levels[-1], levels[0]


def jaxsig_analysis(counts, samples, **options):
    import jaxsig

    return jaxsig.analyze(
        counts, samples, design_of(samples), contrast_of(samples), progress=False, **options
    ).table


def jaxsig_further_test(counts, samples, **options):
    import jaxsig

    if not FITS:
        FITS[DESIGN] = jaxsig.fit(counts, samples, design_of(samples), progress=False, **options)
    return FITS[DESIGN].test(contrast_of(samples), resamples=0).table


def reactome():
    return data_path("genesets/reactome.gmt")


def with_symbols(counts):
    """Reactome's genes lend their names to as many of the simulated ones."""
    listed = {gene for line in reactome().read_text().splitlines() for gene in line.split("\t")[2:]}
    names = [*sorted(listed), *counts.index[len(listed) :]]
    return counts.set_axis(np.random.default_rng(0).permutation(names))


def edgepython(counts, samples):
    import edgepython

    design = pd.get_dummies(samples, drop_first=True).to_numpy(float)
    design = np.column_stack([np.ones(len(design)), design])
    data = edgepython.calc_norm_factors(edgepython.make_dgelist(counts=counts.to_numpy(float)))
    return edgepython.glm_ql_ftest(edgepython.glm_ql_fit(data, design), coef=design.shape[1] - 1)


def pydeseq2(counts, samples):
    from pydeseq2.dds import DeseqDataSet
    from pydeseq2.ds import DeseqStats

    data = DeseqDataSet(counts=counts.T, metadata=samples, design=design_of(samples), quiet=True)
    data.deseq2()
    return DeseqStats(data, contrast=list(contrast_of(samples)), quiet=True).summary()


def delnx(counts, samples):
    import anndata
    import delnx

    data = anndata.AnnData(counts.T.astype(float), obs=samples.copy())
    factor, level, _ = contrast_of(samples)
    fit = delnx.tl.nb_fit(
        data, condition_key=factor, covariate_keys=list(samples)[:-1], verbose=False
    )
    return delnx.tl.nb_test(data, fit, contrast=f"{factor}[T.{level}]")


TOOLS = {
    "jaxsig table": functools.partial(jaxsig_analysis, resamples=0),
    "jaxsig further test": jaxsig_further_test,
    "jaxsig whole": jaxsig_analysis,
    "jaxsig whole, with Reactome": lambda *data, **options: jaxsig_analysis(
        *data, gene_sets=reactome(), **options
    ),
    "edgepython": edgepython,
    "PyDESeq2": pydeseq2,
    "delnx": delnx,
}

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    tool, *paths, runs, device = sys.argv[1:]
    options = {"device": device} if tool.startswith("jaxsig") else {}
    data = [pd.read_csv(path, sep="\t", index_col=0) for path in paths]
    if "Reactome" in tool:
        data[0] = with_symbols(data[0])
    for _ in range(int(runs)):
        start = time.perf_counter()
        with contextlib.redirect_stdout(io.StringIO()):
            TOOLS[tool](*data, **options)
        print(time.perf_counter() - start, flush=True)
