"""Run edgeR, limma-voom, sva or DESeq2 on mock comparisons, and keep their answers."""

import hashlib
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from experiments.common import output

SCRIPT = Path(__file__).with_name("peers.R")


def _kept(method, mock):
    content = np.ascontiguousarray(mock.values).tobytes() + mock.samples.to_csv().encode()
    output("peers").mkdir(exist_ok=True)
    return output("peers") / f"{method}-{hashlib.sha256(content).hexdigest()[:20]}.npy"


def _is_kept(method, mock):
    path = _kept(method, mock)
    return path.exists() and path.stat().st_size > 0  # an interrupted study leaves an empty file


def adjusted_pvalues(method, mocks):
    """The peer's own adjusted p-values for each mock; all share one design formula."""
    missing = [mock for mock in mocks if not _is_kept(method, mock)]
    with tempfile.TemporaryDirectory() as folder:
        files = [[f"{folder}/{kind}{n}.tsv" for kind in "cso"] for n in range(len(missing))]
        for mock, (counts, samples, _) in zip(missing, files, strict=True):
            pd.DataFrame(mock.values.T).to_csv(counts, sep="\t")
            mock.samples.to_csv(samples, sep="\t")
        if missing:
            command = ["Rscript", SCRIPT, method, missing[0].design, *np.ravel(files)]
            subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
        for mock, (_, _, table) in zip(missing, files, strict=True):
            np.save(_kept(method, mock), pd.read_csv(table, sep="\t")["padj"].to_numpy())
    return [np.load(_kept(method, mock)) for mock in mocks]
