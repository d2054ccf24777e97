"""A whole screen, beside a loop of edgepython over its perturbations, and limma-voom's one fit."""

import importlib.util
import shutil
import sys
import tempfile
import time
import warnings
from pathlib import Path

import pandas as pd

import jaxsig
from experiments.benchmark_worker import edgepython
from experiments.common import parser, report
from experiments.processes import measure
from experiments.r_peers import SCRIPT

LOOPED = 10  # perturbations that edgepython is timed on; every one costs the same


def simulated(perturbations, genes):
    return jaxsig.simulate.screen(0, perturbations=perturbations, controls=30, genes=genes)


def work(tool, folder):
    """Print the seconds of a cold run and of a warm one."""
    warnings.simplefilter("ignore")
    counts, sheet = (pd.read_pickle(Path(folder, name)) for name in ("counts", "sheet"))
    names = sheet.target[sheet.target != "control"].unique()
    for _ in range(2):
        start, share = time.perf_counter(), 1
        if tool == "jaxsig":
            jaxsig.analyze_screen(
                counts, sheet, perturbation="target", control="control", progress=False
            )
        else:
            share = LOOPED / len(names)
            for name in names[:LOOPED]:
                pair = sheet.loc[sheet.target.isin([name, "control"]), ["target"]]
                edgepython(counts[pair.index], pair)
        print((time.perf_counter() - start) / share, flush=True)


def rows(perturbations, genes, tools):
    counts, sheet = simulated(perturbations, genes)
    with tempfile.TemporaryDirectory() as folder:
        counts.to_pickle(f"{folder}/counts"), sheet.to_pickle(f"{folder}/sheet")
        for tool in tools:
            command = [sys.executable, "-m", "experiments.benchmark_screen", "--work", tool, folder]
            if tool == "voom":
                paths = [f"{folder}/{name}.tsv" for name in "cso"]
                counts.to_csv(paths[0], sep="\t"), sheet.to_csv(paths[1], sep="\t")
                command = ["Rscript", SCRIPT, tool, "~ target", *paths]
            found = measure(command)
            yield {
                "Perturbations": perturbations,
                "Tool": tool,
                "Cold, s": f"{float(found.lines[0]):.1f}",
                "Warm, s": f"{float(found.lines[-1]):.1f}",
                "Peak GiB": f"{found.gibibytes:.2f}",
            }


def main():
    arguments = parser(__doc__)
    arguments.add_argument("--work", nargs=2, help="time one tool on a folder, in this process")
    arguments.add_argument("--no-voom", action="store_true", help="its dense fit takes minutes")
    options = arguments.parse_args()
    if options.work:
        return work(*options.work)
    if options.quick:
        return report("benchmark_screen", list(rows(10, 500, ["jaxsig"])))
    peers = ["edgepython"] * bool(importlib.util.find_spec("edgepython"))
    peers += ["voom"] * bool(shutil.which("Rscript") and not options.no_voom)
    report(
        "benchmark_screen", [*rows(200, 8000, ["jaxsig", *peers]), *rows(2000, 8000, ["jaxsig"])]
    )


if __name__ == "__main__":
    main()
