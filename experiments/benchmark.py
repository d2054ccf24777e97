"""Speed and memory beside the peers, on real tables and then on simulated ones.

With ``--device gpu``, jaxsig runs there and the same tables are printed.
"""

import importlib.util
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from experiments import benchmark_shapes, speed_cases
from experiments.benchmark_iteration import iteration_costs
from experiments.benchmark_worker import DESIGN, design_of, jaxsig_run
from experiments.common import has_data, parser, report
from experiments.processes import measure
from experiments.r_peers import SCRIPT
from jaxsig.workflow.runtime.devices import find_devices

PARTS = ("real", "simulated", "command", "shapes", "host", "iteration")
REAL = {"lusc": speed_cases.lusc, "cohort": speed_cases.cohort, "maize": speed_cases.maize}
# Samples and batches. With none, numeric columns take their place.
SHAPES = ((12, 3), (100, 5), (500, 5), (100, 29), (100, 0))
PYTHON_PEERS = {"edgepython": "edgepython", "PyDESeq2": "pydeseq2", "delnx": "delnx"}
R_PEERS = {"voom": "edgeR", "edgeR": "edgeR", "glmGamPoi": "glmGamPoi", "DESeq2": "DESeq2"}
OURS = {"jaxsig table": 6, "jaxsig further test": 6, "jaxsig whole": 4}
WITH_SETS = "jaxsig whole, with Reactome"
RUNS = OURS | {WITH_SETS: 4, "edgepython": 3, "delnx": 2}  # in one process
RIVALS = (*OURS, WITH_SETS, "edgepython", "voom")


def installed_peers():
    peers = [name for name, module in PYTHON_PEERS.items() if importlib.util.find_spec(module)]
    for name, package in R_PEERS.items() if shutil.which("Rscript") else ():
        loaded = subprocess.run(["Rscript", "-e", f"library({package})"], capture_output=True)
        peers += [name] * (not loaded.returncode)
    return peers


def time_tool(tool, paths, design, device):
    """Cold and warm seconds from a table in memory to results, and the peak memory."""
    if tool in R_PEERS:  # nothing is compiled, so one run serves
        command = ["Rscript", SCRIPT, tool, design, *paths, paths[0].with_name("r.tsv")]
    else:
        worker = [sys.executable, "-m", "experiments.benchmark_worker"]
        command = [*worker, tool, *paths, RUNS.get(tool, 1), device]
    found = measure(command, timeout=1200, LAST_COLUMN="yes")
    times = [float(line) for line in found.lines]
    return times[0], np.median(times[1:] or times), found.gibibytes


def time_tools(folder, table, tools, options):
    """The medians for each tool, or why it has none.

    The closest rivals take turns for several rounds, so that a slow spell of the machine hits all.
    """
    paths, found, failed = table.write(folder), {}, {}
    for tool in [name for name in tools if name in RIVALS] * (options.rounds - 1) + tools:
        try:
            measured = time_tool(tool, paths, design_of(table.samples), options.device)
        except TimeoutError as error:
            failed[tool] = str(error)
        else:
            found.setdefault(tool, []).append(measured)
    return {tool: np.median(each, axis=0) for tool, each in found.items()} | failed


def report_tools(name, tools, medians):
    """Two tables with a row for each tool, from its ``medians`` on each of some named tables."""

    def warm(own, peer):
        return f"{own[1]:.2f} s" + (
            "" if peer is None else f", {peer[1] / own[1]:#.2g}×".replace(".×", "×")
        )

    def cold(own, _):
        return f"{own[0]:.1f} s, {own[2]:.2f} GiB"

    def cell(show, tool, found):
        own = found.get(tool, "")
        return own if isinstance(own, str) else show(own, found.get("edgepython"))

    for show in (warm, cold):
        rows = [
            {"Tool": tool} | {table: cell(show, tool, found) for table, found in medians.items()}
            for tool in tools
        ]
        report(f"benchmark_{name}_{show.__name__}", rows)


def real(folder, peers, options):
    tools, medians = [*OURS, *peers], {}
    for name, make in REAL.items():
        genes, samples = (table := make()).counts.shape
        medians[f"{name}, {genes:,} × {samples}"] = time_tools(folder, table, tools, options)
    report_tools("real", tools, medians)


def simulated(folder, genes, peers, options):
    tools, medians = [*OURS, *(peer for peer in peers if peer == "edgepython")], {}
    for samples, batches in SHAPES[: 1 if options.quick else None]:
        nuisance = f"{batches} batches" if batches else f"{speed_cases.NUMERIC} numeric"
        own = tools + [WITH_SETS] * (has_data() and (samples, batches) == (100, 5))
        table = speed_cases.simulated(genes, samples, batches)
        medians[f"{samples} samples, {nuisance}"] = time_tools(folder, table, own, options)
    report_tools("simulated", [*OURS, WITH_SETS, *tools[len(OURS) :]], medians)


def commands(folder, genes, peers, options):
    """From files to files, in new processes that take turns."""
    paths, times = speed_cases.simulated(genes, *SHAPES[0]).write(folder), {}
    run = [*jaxsig_run(*paths, out=folder / "out"), "--device", options.device]
    for cache in (str(folder / f"cache{n}") for n in range(3 * options.rounds)):
        for name in ("jaxsig, first run", "jaxsig, later runs"):
            times.setdefault(name, []).append(measure(run, XDG_CACHE_HOME=cache).seconds)
        if "edgeR" in peers:
            script = ["Rscript", SCRIPT, "edgeR", DESIGN, *paths, folder / "r.tsv"]
            times.setdefault("edgeR script", []).append(measure(script).seconds)
    peer = np.median(times.get("edgeR script", np.nan))
    rows = [
        {
            "Command": name,
            "Over edgeR's": f"{np.median(each) / peer:.2f}",
            "Median, s": f"{np.median(each):.1f}",
            "Range": f"{min(each):.1f} to {max(each):.1f}",
        }
        for name, each in times.items()
    ]
    report("benchmark_command", rows)


def main():
    arguments = parser(__doc__)
    arguments.add_argument("--device", default="cpu", help="for jaxsig, such as gpu or gpu:1")
    arguments.add_argument("--parts", nargs="+", choices=PARTS, default=PARTS)
    arguments.add_argument("--only", nargs="+", metavar="TOOL", help="peers to run (default: all)")
    arguments.add_argument("--rounds", type=int, default=3, help="turns of the closest rivals")
    options = arguments.parse_args()
    genes, parts = 20000, set(options.parts)
    peers = [] if options.quick else installed_peers()
    peers = [name for name in peers if name in (options.only or peers)]
    if options.quick:
        genes, parts, options.rounds = 1000, parts - {"real", "command"}, 1
    if "real" in parts and not has_data():
        print("No real tables, as JAXSIG_DATA is not set (docs/development.md).")
    with tempfile.TemporaryDirectory() as scratch:
        if "real" in parts and has_data():
            real(Path(scratch), peers, options)
        if "simulated" in parts:
            simulated(Path(scratch), genes, peers, options)
        if "command" in parts:
            commands(Path(scratch), genes, peers, options)
    if "shapes" in parts:
        report("benchmark_shapes", list(benchmark_shapes.pairs(options)))
    if "host" in parts:
        report("benchmark_host_share", list(benchmark_shapes.host_shares(options)))
    if "iteration" in parts:
        shapes = SHAPES[: 1 if options.quick else 4]
        report("benchmark_nanoseconds", iteration_costs(shapes, options.device))
    print("jaxsig ran on:", find_devices(options.device)[0].device_kind)


if __name__ == "__main__":
    main()
