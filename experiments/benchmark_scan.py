"""A scan's time and memory beside its peers: on real guides, and on a large simulated screen."""

import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
from scipy import sparse

import jaxsig
from experiments import scan_peers
from experiments.common import has_data, parser, report, seconds
from experiments.host_share import host_share
from experiments.processes import measure
from experiments.scans import fit, gasperini
from experiments.simulated_cells import write_screen
from jaxsig.workflow.runtime.devices import usable_cores

DESIGN = "~ batch"
OF_PYSCEPTRE = 100  # guides and genes; all pairs would take it hours


def real_rows():
    counts, sheet, guides, _ = gasperini()
    with_guide, fitted = sheet.assign(guide=guides.iloc[:, 0]), fit(counts, sheet, DESIGN)
    runs = {
        "`analyze` of one guide": lambda: jaxsig.analyze(
            counts, with_guide, f"{DESIGN} + guide", "guide", progress=False
        ),
        "`fit` and `scan` of all 79": lambda: fit(counts, sheet, DESIGN).scan(guides),
        "`scan` alone": lambda: fitted.scan(guides),
    }
    times = {name: seconds(run, runs=2) for name, run in runs.items()}
    if scan_peers.has("pysceptre"):
        times["pysceptre, all 79"] = seconds(scan_peers.pysceptre, counts, sheet, guides, runs=1)
    single = next(iter(times.values()))
    for name, own in times.items():
        yield {"Run": name, "Seconds": f"{own:.1f}", "Single analyses": f"{own / single:.2f}"}


def _more_guides(path, times):
    """The file's guides, and as many more times that do nothing."""
    import anndata

    own = anndata.read_h5ad(path, backed="r").obsm["guides"]
    rng = np.random.default_rng(0)
    return sparse.hstack([own, *(own[rng.permutation(own.shape[0])] for _ in range(times - 1))])


def _jaxsig(path, times=1, **options):
    variables = "guides" if times == 1 else _more_guides(path, times)
    start, fitted = time.perf_counter(), fit(path, None, DESIGN, **options)
    middle, screen = time.perf_counter(), fitted.scan(variables)
    return (
        len(screen) * screen.summary["genes"]["tested"],
        middle - start,
        time.perf_counter() - middle,
    )


def _peer(path, name):
    import anndata

    start, cells = time.perf_counter(), anndata.read_h5ad(path)
    if name == "illico":
        found = scan_peers.illico(cells, "guide", usable_cores())
        return len(found), 0, time.perf_counter() - start
    guides, counts = cells.obsm["guides"].tocsc(), cells.X.T.tocsr()
    carriers = {str(n): guides[:, n].indices for n in range(OF_PYSCEPTRE)}
    pairs = scan_peers.every_pair(list(carriers), cells.var_names[:OF_PYSCEPTRE])
    start = time.perf_counter()
    scan_peers.sceptre_pvalues(counts, cells.var_names, cells.obs, carriers, pairs)
    return len(pairs), 0, time.perf_counter() - start


WORK = {
    "jaxsig": _jaxsig,
    "jaxsig, float32": lambda path: _jaxsig(path, precision="float32"),
    "jaxsig, ten times the guides": lambda path: _jaxsig(path, 10),
    "illico": lambda path: _peer(path, "illico"),
    "pysceptre": lambda path: _peer(path, "pysceptre"),
}


def simulated_rows(path, tools):
    """Each in a new process, from the file, with any compiling."""
    for tool in tools:
        found = measure([sys.executable, "-m", "experiments.benchmark_scan", "--work", tool, path])
        pairs, fitting, testing = map(float, found.lines[-1].split())
        yield {
            "Tool": tool,
            "Pairs": f"{pairs:,.0f}",
            "Fit, s": f"{fitting:.0f}" * bool(fitting),
            "Tests, s": f"{testing:.1f}",
            "µs a pair": f"{1e6 * (fitting + testing) / pairs:,.1f}",
            "Peak GiB": f"{found.gibibytes:.2f}",
        }


def main():
    arguments, parts = parser(__doc__), ["real", "simulated", "host"]
    arguments.add_argument("--parts", nargs="+", choices=parts, default=parts)
    arguments.add_argument("--work", nargs=2, help="time one tool on a file, in this process")
    options = arguments.parse_args()
    warnings.simplefilter("ignore", jaxsig.AnalysisWarning)
    if options.work:
        return print(*WORK[options.work[0]](options.work[1]))
    if "real" in options.parts and has_data() and not options.quick:
        report("benchmark_scan_real", list(real_rows()))
    with tempfile.TemporaryDirectory() as folder:
        path = str(Path(folder, "cells.h5ad"))
        write_screen(path, *((2500, 120, 50) if options.quick else (100_000, 5000, 1000)))
        tools = [name for name in WORK if "jaxsig" in name or scan_peers.has(name)]
        if "simulated" in options.parts:
            report(
                "benchmark_scan", list(simulated_rows(path, tools[:1] if options.quick else tools))
            )
        if "host" in options.parts and not options.quick:
            total, share = host_share(lambda: _jaxsig(path))
            report(
                "benchmark_scan_host", [{"Seconds": f"{total:.0f}", "On the host": f"{share:.0%}"}]
            )


if __name__ == "__main__":
    main()
