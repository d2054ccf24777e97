"""The time and peak memory of ``jaxsig run`` on large h5ad and Zarr files."""

import tempfile
from pathlib import Path

import anndata
import numpy as np
import pandas as pd
import scipy.sparse

import jaxsig
from experiments.benchmark_worker import DESIGN, TEST, jaxsig_run
from experiments.common import parser, report
from experiments.processes import measure

LAYOUTS = {"dense": np.asarray, "csr": scipy.sparse.csr_matrix, "csc": scipy.sparse.csc_matrix}


def simulate(genes, samples):
    counts = np.empty((samples, genes), np.float32)
    for start in range(0, genes, 300):
        data = jaxsig.simulate.knockdown(
            start, genes=300, samples=samples, batches=5, targets=5, ripple=0
        )
        counts[:, start : start + 300] = data.counts
    columns = {
        "batch": [f"b{n}" for n in data.batch],
        "condition": np.array(TEST[:0:-1])[data.group],
    }
    return anndata.AnnData(counts, pd.DataFrame(columns).rename(index="s{}".format))


def streamed(data, layout, suffix, expected, weighted=False):
    with tempfile.TemporaryDirectory() as scratch:
        path, out = Path(scratch, f"data.{suffix}"), Path(scratch, "out")
        getattr(anndata.AnnData(LAYOUTS[layout](data.X), data.obs.copy()), f"write_{suffix}")(path)
        command = jaxsig_run(path, out=out) + ["--sample-weights", "true"] * weighted
        found = measure(command, XDG_CACHE_HOME=scratch)
        same = "" if expected is None else jaxsig.load(out).table.equals(expected)
    shape = {"Genes": data.n_vars, "Samples": data.n_obs, "File": f"{layout} {suffix}"}
    shape["File"] += ", with sample weights" * weighted
    return shape | {
        "Seconds": f"{found.seconds:.1f}",
        "Peak GiB": f"{found.gibibytes:.2f}",
        "Equals in-memory": same,
    }


if __name__ == "__main__":
    quick = parser(__doc__).parse_args().quick
    genes, samples = (600, 40) if quick else (60000, 5000)
    data = simulate(genes, samples)
    expected = jaxsig.analyze(data, design=DESIGN, test=TEST, progress=False).table
    files = [("dense", "h5ad"), ("csr", "h5ad"), ("csc", "zarr")][: 1 if quick else None]
    rows = [streamed(data, *file, expected) for file in files]
    rows += [] if quick else [streamed(data, *files[1], None, weighted=True)]
    for part in [] if quick else (data[:, : genes // 10], data[: samples // 10]):
        rows.append(streamed(part.copy(), "dense", "h5ad", None))
    report("scale", rows)
