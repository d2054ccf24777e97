"""Speed and memory beside the peers, on 20,000 simulated genes and ``~ batch + condition``.

jaxsig runs on JAX's default device, so the same command benchmarks a GPU.
"""

import importlib.util
import shutil
import sys
import tempfile
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

import jaxsig
from experiments.benchmark_worker import DESIGN, TEST, design_of, jaxsig_run
from experiments.common import has_data, parser, report, seconds
from experiments.host_share import host_share
from experiments.processes import measure
from experiments.r_peers import SCRIPT
from experiments.scale import simulate
from jaxsig import models
from jaxsig.numerics import elementary
from jaxsig.workflow.runtime.devices import chunk_width

# Samples and batches. With none, 28 numeric columns take their place.
SHAPES = ((12, 3), (100, 5), (500, 5), (100, 29), (100, 0))
NUMERIC = 28
PYTHON_PEERS = {"edgepython": "edgepython", "PyDESeq2": "pydeseq2", "delnx": "delnx"}
R_PEERS = ("edgeR", "voom", "DESeq2")
SLOW = ("PyDESeq2", "delnx", "edgeR", "DESeq2")
OURS = {"jaxsig table": 8, "jaxsig further test": 8, "jaxsig whole": 4}
WITH_SETS = "jaxsig whole, with Reactome"
RUNS = OURS | {WITH_SETS: 4, "edgepython": 3, "delnx": 2}  # in one process
RIVALS = (*OURS, WITH_SETS, "edgepython")


def write_experiment(folder, genes, samples, batches):
    data = jaxsig.simulate.knockdown(0, genes=genes, samples=samples, batches=batches or 1)
    counts = pd.DataFrame(data.counts.T).rename(index="gene{}".format, columns="s{}".format)
    columns = {
        "batch": [f"b{n}" for n in data.batch],
        "condition": np.array(TEST[:0:-1])[data.group],
    }
    if not batches:
        numbers = np.random.default_rng(0).normal(size=(NUMERIC, samples))
        columns = {f"x{n}": each for n, each in enumerate(numbers)} | {
            "condition": columns["condition"]
        }
    paths = [folder / "counts.tsv", folder / "samples.tsv"]
    for table, path in zip((counts, pd.DataFrame(columns, counts.columns)), paths, strict=True):
        table.to_csv(path, sep="\t")
    return paths


def time_tool(tool, paths, times_over):
    """Cold and warm seconds from a table in memory to results, and the peak memory."""
    if tool in R_PEERS:  # nothing is compiled, so one run serves
        design = design_of(pd.read_csv(paths[1], sep="\t", index_col=0))
        command = ["Rscript", SCRIPT, tool, design, *paths, paths[0].with_name("r.tsv")]
    else:
        worker = [sys.executable, "-m", "experiments.benchmark_worker"]
        command = [*worker, tool, *paths, RUNS.get(tool, 1)]
    found = measure(command, timeout=1200 // times_over)
    times = [float(line) for line in found.lines]
    warm = float(np.median(times[1:] or times))
    return times[0] + (times_over - 1) * warm, times_over * warm, found.gibibytes


def tools(folder, genes, shapes, names, thin, rounds):
    """Slow peers may get one gene in ``thin``, with their time scaled up; † marks those.

    The closest rivals take turns for several rounds, so that a slow spell of the machine hits all.
    """
    turns = [name for name in names if name in RIVALS] * (rounds - 1) + names
    for samples, batches in shapes:
        paths, found, failed = {}, {}, {}
        for tool in turns:
            if tool == WITH_SETS and (samples, batches) != (100, 5):
                continue
            step = thin if tool in SLOW and (samples > 12 or tool == "delnx") else 1
            if step not in paths:
                (folder / str(step)).mkdir(exist_ok=True)
                paths[step] = write_experiment(folder / str(step), genes // step, samples, batches)
            label = tool + " †" * (step > 1)
            try:
                measured = time_tool(tool, paths[step], step)
            except TimeoutError as error:
                failed[label] = str(error)
            else:
                found.setdefault(label, []).append(measured)
        shape = {
            "Samples": samples,
            "Design": f"{batches} batches" if batches else f"{NUMERIC} numeric",
        }
        medians = {tool: np.median(each, axis=0) for tool, each in found.items()}
        for tool, (cold, warm, memory) in medians.items():
            yield shape | {
                "Tool": tool,
                "Cold, s": f"{cold:.1f}",
                "Warm, s": f"{warm:.2f}",
                "Speed over edgepython": f"{medians.get('edgepython', [0, np.nan])[1] / warm:.3g}",
                "Peak GiB": f"{memory:.2f}",
            }
        yield from (shape | {"Tool": tool, "Cold, s": why} for tool, why in failed.items())


def commands(folder, genes, peers, rounds):
    """From files to files, in new processes that take turns."""
    paths = write_experiment(folder, genes, 12, 3)
    run, times = jaxsig_run(*paths, out=folder / "out"), {}
    for cache in (str(folder / f"cache{n}") for n in range(rounds)):
        for name in ("jaxsig, first run", "jaxsig, later runs"):
            times.setdefault(name, []).append(measure(run, XDG_CACHE_HOME=cache).seconds)
        for peer in peers:
            script = ["Rscript", SCRIPT, peer, DESIGN, *paths, folder / "r.tsv"]
            times.setdefault(f"{peer} script", []).append(measure(script).seconds)
    peer = np.median(times.get("edgeR script", np.nan))
    return [
        {
            "Command": name,
            "Over edgeR's": f"{np.median(each) / peer:.2f}",
            "Median, s": f"{np.median(each):.1f}",
            "Range": f"{min(each):.1f} to {max(each):.1f}",
        }
        for name, each in times.items()
    ]


def iteration_cost(samples, batches):
    """Nanoseconds a cell for one more Newton iteration on one chunk, and for its exp and log."""
    width = chunk_width(jax.local_devices()[:1], (samples, 20000), batches + 1, None)
    data = jaxsig.simulate.knockdown(0, genes=width, samples=samples, batches=batches)
    design = np.column_stack([np.eye(batches)[data.batch], data.group])
    y, hypothesis = (
        jnp.asarray(data.counts + 1.0),
        models.split_design(design, np.eye(batches + 1)[-1]),
    )

    def fit(iterations):
        return models.fit_nested(
            y, hypothesis, "negative_binomial", dispersion=0.1, max_iter=iterations
        )

    def repeated(function):  # inside one call, so that dispatch is not what is timed
        return jax.jit(lambda y: jax.lax.fori_loop(0, 20, lambda _, y: function(y), y))

    # Two iterations of each of two fits, which neither has finished before.
    costs = {
        "Iteration": (seconds(fit, 2, runs=200) - seconds(fit, 0, runs=200)) / 4,
        "XLA's exp and log": seconds(repeated(lambda y: jnp.log(jnp.exp(-y) + 2)), y, runs=30) / 20,
        "With jaxsig's log": seconds(
            repeated(lambda y: elementary.log(jnp.exp(-y) + 2)), y, runs=30
        )
        / 20,
    }
    return {"Samples": samples, "Columns": batches + 1} | {
        name: f"{1e9 * cost / y.size:.1f}" for name, cost in costs.items()
    }


def host_shares(shrink):
    """For a large experiment and a large screen."""
    data = simulate(60000 // shrink // 300 * 300, 2000 // shrink)
    counts, sheet = jaxsig.simulate.screen(0, perturbations=1000 // shrink, genes=8000 // shrink)
    screened = {"perturbation": "target", "control": "control", "progress": False}
    runs = {
        f"{data.n_vars:,} genes × {data.n_obs:,} samples": lambda: jaxsig.analyze(
            data, design=DESIGN, test=TEST, progress=False
        ),
        f"A screen of {len(counts):,} genes × {len(sheet):,} samples": lambda: (
            jaxsig.analyze_screen(counts, sheet, **screened)
        ),
    }
    for name, run in runs.items():
        total, share = host_share(run)
        yield {"Analysis": name, "Seconds": f"{total:.1f}", "On the host": f"{share:.0%}"}


def main():
    arguments = parser(__doc__)
    arguments.add_argument("--thin", type=int, default=1, help="slow peers get one gene in so many")
    arguments.add_argument("--only", nargs="+", metavar="TOOL", help="peers to run (default: all)")
    arguments.add_argument("--rounds", type=int, default=3, help="turns of the closest rivals")
    arguments.add_argument("--command", action="store_true", help="time the whole command only")
    options = arguments.parse_args()
    jax.config.update("jax_enable_x64", True)
    genes, shapes = (1000, SHAPES[:1]) if options.quick else (20000, SHAPES)
    peers = [name for name, module in PYTHON_PEERS.items() if importlib.util.find_spec(module)]
    peers += R_PEERS if shutil.which("Rscript") else []
    peers = [name for name in peers if not options.quick and name in (options.only or peers)]
    print("Device:", jax.devices()[0].device_kind)
    with tempfile.TemporaryDirectory() as scratch:
        scripts = [peer for peer in ("edgeR", "DESeq2") if peer in peers]
        if not options.quick:
            report("benchmark_command", commands(Path(scratch), genes, scripts, options.rounds))
        if options.command:
            return
        names = [*OURS, *[WITH_SETS] * (has_data() and not options.quick), *peers]
        rows = tools(
            Path(scratch),
            genes,
            shapes,
            names,
            options.thin,
            1 if options.quick else options.rounds,
        )
        report("benchmark", list(rows))
    report("benchmark_nanoseconds", [iteration_cost(*shape) for shape in shapes[:4]])
    report("benchmark_host_share", list(host_shares(30 if options.quick else 1)))


if __name__ == "__main__":
    main()
