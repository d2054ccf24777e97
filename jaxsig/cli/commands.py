"""What each command does with its arguments."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import pandas as pd

import jaxsig
from jaxsig.errors import InputError
from jaxsig.io.folder import check_folder
from jaxsig.result import Result


def _deliver(function: Callable[..., Result], options: dict[str, Any]) -> None:
    """Check the folder before the work, and save and summarise after it."""
    folder = options.pop("out", None)
    if folder:
        check_folder(folder)
    result = function(**options)
    if folder:
        result.save(folder)
    print(repr(result) + (f"\n\nResults are in {folder}" if folder else ""))


def _test(words: list[str]) -> Any:
    try:
        return [[float(number) for number in word.split(",")] for word in words]
    except ValueError:
        if len(words) not in (1, 3):
            raise InputError(
                f"--test takes FACTOR LEVEL REFERENCE or one TERM, but got {len(words)} words. "
                "Put quotes round a name that has spaces."
            ) from None
        return words[0] if len(words) == 1 else tuple(words)


def run(options: dict[str, Any]) -> None:
    """Analyse a count table."""
    options["test"] = _test(options["test"])
    if Path(options.get("normalization", "")).is_file():
        options["normalization"] = Path(options["normalization"])
    controls = options.get("control_genes", [])
    if len(controls) == 1 and Path(controls[0]).is_file():
        options["control_genes"] = Path(controls[0]).read_text(encoding="utf-8-sig").split()
    _deliver(jaxsig.analyze, options)


def _simulated() -> Result:
    """Analyse a simulated knock-down, with its truth beside the results."""
    data = jaxsig.simulate.knockdown(0)
    names = [f"sample{number + 1:02}" for number in range(len(data.group))]
    genes = [f"SIM{number + 1:04}" for number in range(len(data.signal))]
    counts = pd.DataFrame(data.counts.T, index=genes, columns=names)
    counts["simulated_truth"] = ["target" if signal else "ripple" for signal in data.signal]
    samples = pd.DataFrame(
        {
            "condition": [("control", "knockdown")[group] for group in data.group],
            "batch": ["ABC"[batch] for batch in data.batch],
        },
        index=names,
    )
    test = ("condition", "knockdown", "control")
    result = jaxsig.analyze(counts, samples, "~ batch + condition", test)
    result.summary["comparison"]["description"] += " (simulated data)"
    return result


COMMANDS: dict[str, Callable[[dict[str, Any]], None]] = {
    "run": run,
    "demo": lambda options: _deliver(_simulated, options),
    "tail": lambda options: _deliver(jaxsig.analyze_pvalues, options),
}
