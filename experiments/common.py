"""What the studies share: real data, the output folder, and tables of results."""

import argparse
import functools
import os
import time
from pathlib import Path

import numpy as np
import pandas as pd

OUTPUT = Path(os.environ.get("JAXSIG_OUTPUT", Path(__file__).parent / "output"))


def has_data():
    return "JAXSIG_DATA" in os.environ


def data_path(name):
    if not has_data():
        raise SystemExit("Set JAXSIG_DATA to the folder of real data sets (docs/development.md).")
    return Path(os.environ["JAXSIG_DATA"]) / name


@functools.cache
def read(name):
    return pd.read_csv(data_path(name), sep="\t", index_col=0)


def output(name):
    OUTPUT.mkdir(parents=True, exist_ok=True)
    return OUTPUT / name


def parser(description):
    """Arguments of every study; ``--quick`` only shows that it runs."""
    arguments = argparse.ArgumentParser(description=description)
    arguments.add_argument("--quick", action="store_true", help="a few repetitions, for CI")
    return arguments


def with_error(values, digits=3):
    """A mean and its Monte Carlo standard error."""
    values = np.asarray(values, float)
    error = values.std(ddof=1) / np.sqrt(len(values)) if len(values) > 1 else np.nan
    return f"{values.mean():.{digits}f} ± {error:.{digits}f}"


def report(name, rows):
    """Print rows of dicts as a Markdown table, and keep it in the output folder."""
    table = pd.DataFrame(rows).fillna("")
    lines = [list(table.columns), ["---"] * table.shape[1], *table.to_numpy().tolist()]
    text = "".join("| " + " | ".join(map(str, line)) + " |\n" for line in lines)
    output(f"{name}.md").write_text(text, encoding="utf-8")
    print(f"\n{name}\n\n{text}", flush=True)


def repeat(function, repetitions, seed=0):
    """``function(key)`` for many keys in one compiled call, as NumPy arrays."""
    import jax

    with jax.enable_x64(True):
        keys = jax.random.split(jax.random.key(seed), repetitions)
        return jax.tree.map(np.asarray, jax.jit(lambda keys: jax.lax.map(function, keys))(keys))


def panels(rows, columns):
    from matplotlib.figure import Figure

    figure = Figure(figsize=(3.6 * columns, 3 * rows), layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False)


def seconds(function, *arguments, runs=6):
    """The median time of a call; the first of several runs only warms up."""
    import jax

    times = []
    for _ in range(runs):
        start = time.perf_counter()
        jax.block_until_ready(function(*arguments))
        times.append(time.perf_counter() - start)
    return float(np.median(times[1:] or times))
