"""``jaxsig doctor``: whether each device gives the processor's answers, and how fast."""

import platform
import time
from importlib import metadata
from typing import Any

import jax
import numpy as np
import pandas as pd

import jaxsig
from jaxsig.errors import InputError

_PACKAGES = ("jax", "jaxlib", "numpy", "scipy", "pandas", "optax", "plotly")
_GENES, _SAMPLES = 4000, 48
# Of log10 p, or of a share of it beyond 1; far above what rounding alone gives on a processor.
_TOLERANCES = {"float64": 1e-4, "float32": 0.05}


def _analysis(device: str, precision: str) -> tuple[jaxsig.Result, list[float]]:
    """The result, and the seconds of the first run and of the next."""
    data = jaxsig.simulate.knockdown(0, genes=_GENES, samples=_SAMPLES)
    sheet, seconds = pd.DataFrame({"group": data.group, "batch": data.batch.astype(str)}), []
    options: dict[str, Any] = {"device": device, "precision": precision, "progress": False}
    for _ in range(2):
        start = time.perf_counter()
        result = jaxsig.analyze(data.counts, sheet, "~ batch + group", "group", **options)
        seconds.append(time.perf_counter() - start)
    return result, seconds


def _devices() -> dict[str, Any]:
    groups = jax.local_devices(backend="cpu"), jax.local_devices()
    return {f"{each.platform}:{n}": each for group in groups for n, each in enumerate(group)}


def doctor() -> None:
    """Print the versions, the devices and the comparison."""
    print(f"jaxsig {jaxsig.__version__}, Python {platform.python_version()}, {platform.platform()}")
    print(", ".join(f"{name} {metadata.version(name)}" for name in _PACKAGES))
    for name, device in _devices().items():
        print(f"Device {name}: {device.device_kind}")
    print(f"\n{_GENES:,} genes × {_SAMPLES} samples with 999 draws, against cpu:0 in float64:")
    print(
        f"{'Device':8}{'Precision':11}{'First, s':>9}{'Then, s':>9}{'log10 p off by':>16}  Verdict"
    )
    expected, failed = None, []
    for name in _devices():
        for precision, tolerance in _TOLERANCES.items():
            try:
                result, (first, then) = _analysis(name, precision)
            except (InputError, RuntimeError) as problem:
                print(f"{name:8}{precision:11}failed: {str(problem).splitlines()[0]}")
                failed.append(name)
                continue
            table = result.table
            verdict = "the reference" if expected is None else "agrees"
            expected = table if expected is None else expected
            found, wanted = (each["log10_pvalue"].fillna(1) for each in (table, expected))
            error = float(np.max(np.abs(found - wanted) / np.maximum(np.abs(wanted), 1)))
            if error > tolerance or np.mean(table["selected"] != expected["selected"]) > 0.01:
                verdict = "DIFFERS"
                failed.append(name)
            print(
                f"{name:8}{precision:11}{first:9.1f}{then:9.2f}{error:16.1e}  {verdict}", flush=True
            )
    if failed:
        raise InputError(f"Do not use {', '.join(dict.fromkeys(failed))}; `device` picks another.")
