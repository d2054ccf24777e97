"""Time and memory to read a text table into an experiment, over those of pandas' C parser."""

import sys
import tempfile
from pathlib import Path

import numpy as np

from experiments.common import parser, report
from experiments.processes import measure

_WORKER = """
import resource, sys, time
import pandas as pd
from jaxsig.options import DataOptions
from jaxsig.workflow.data.sources import gather
tool, path, samples = sys.argv[1:]
sheet = pd.DataFrame(index=[f"s{n}" for n in range(int(samples))])
before, start = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss, time.process_time()
if tool == "pandas":
    pd.read_csv(path, sep="\\t", index_col=0)
else:
    gather(path, sheet, DataOptions(), [])
print(time.process_time() - start)
print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before)
"""


def write_table(path, genes, samples, kind):
    """A thousand distinct rows, repeated, since writing them all would take longest."""
    rng = np.random.default_rng(0)
    values = rng.negative_binomial(2, 0.01, (1000, samples))
    cells = (np.log2(values + 1).round(3) if kind == "logged" else values).astype(str)
    rows, awkward = ["\t".join(row) for row in cells], kind != "counts"
    with path.open("w") as file:
        print("gene", *["chr"] * awkward, *(f"s{n}" for n in range(samples)), sep="\t", file=file)
        for gene in range(genes):
            row = rows[gene % 1000]
            row = row.rpartition("\t")[0] + "\tNA" if awkward and gene == genes // 2 else row
            chromosome = ["1", "2", "X", "MT"][4 * gene // genes]
            print(f"g{gene}", *[chromosome] * awkward, row, sep="\t", file=file)


def compare(path, genes, samples, kind, rounds):
    write_table(path, genes, samples, kind)
    found = {"pandas": [], "jaxsig": []}
    for tool in list(found) * rounds:
        lines = measure([sys.executable, "-c", _WORKER, tool, path, samples]).lines
        found[tool].append([float(line) for line in lines])
    theirs, ours = (np.median(each, axis=0) for each in found.values())
    time, memory = ours / np.maximum(theirs, 1e-9)
    return {"Samples": samples, "Table": kind, "pandas, s": f"{theirs[0]:.2f}"} | {
        "Time": f"{time:.2f}",
        "Memory": f"{memory:.2f}",
    }


def main():
    quick = parser(__doc__).parse_args().quick
    genes, widths, rounds = (4000, [100], 1) if quick else (60000, [100, 1000], 3)
    kinds = ["counts with an NA and chromosomes", "counts", "logged"][: 1 if quick else None]
    with tempfile.TemporaryDirectory() as scratch:
        path = Path(scratch) / "table.tsv"
        report("reading", [compare(path, genes, n, kind, rounds) for n in widths for kind in kinds])


if __name__ == "__main__":
    main()
