"""What each command does with its arguments."""

import logging
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
import pandas as pd

import jaxsig
from jaxsig.cli.cache import compilation_cache
from jaxsig.cli.cluster import joined
from jaxsig.errors import InputError
from jaxsig.io.folder import check_folder
from jaxsig.io.saved import REPORT, SUMMARY, TABLE
from jaxsig.result import Result

Options = dict[str, Any]


def _folder_names(levels: list[str]) -> list[str]:
    """A distinct, harmless folder name for each level."""
    names = [re.sub(r"[^\w+-]+", "_", level).strip("_")[:80] or "unnamed" for level in levels]
    if len({name.casefold() for name in names}) == len(names):
        return names
    return [f"{number + 1}_{name}" for number, name in enumerate(names)]


def _protect_inputs(folder: Path, options: Options) -> None:
    targets = {(folder / name).resolve() for name in (TABLE, SUMMARY, REPORT)}
    for name in ("counts", "samples", "results", "pvalues", "null"):
        if name in options and Path(options[name]).resolve() in targets:
            raise InputError(
                f"The results would replace the input {options[name]}. Choose another --out."
            )


def _deliver(function: Callable[..., Any], options: Options) -> None:
    """Check the folder before the work, and save and summarise after it."""
    folder = options.pop("out", None)
    if folder:
        check_folder(folder)
        _protect_inputs(folder, options)
    found = function(**options)
    if jax.distributed.is_initialized():
        leader = jax.process_index() == 0
        jax.distributed.shutdown()
        if not leader:
            return
    results = (
        {"": found}
        if isinstance(found, Result)
        else dict(zip(_folder_names(list(found)), found.values(), strict=True))
    )
    for name in results if folder else []:
        check_folder(folder / name)
    for name, result in results.items():
        if folder:
            result.save(folder / name)
        print(
            repr(result) + (f"\n\nOpen {folder / name / REPORT} for the plots.\n" if folder else "")
        )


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


def _run(options: Options) -> None:
    options["test"] = _test(options["test"])
    if Path(options.get("normalization", "")).is_file():
        options["normalization"] = Path(options["normalization"])
    controls = options.get("control_genes", [])
    if len(controls) == 1 and Path(controls[0]).is_file():
        options["control_genes"] = Path(controls[0])
    options.setdefault("checkpoint", options["out"] / ".checkpoint")
    with joined(options):
        _deliver(jaxsig.analyze_each if "by" in options else jaxsig.analyze, options)


def _simulated() -> Result:
    data = jaxsig.simulate.knockdown(0)
    names = [f"s{number + 1:02}" for number in range(len(data.group))]
    genes = [f"SIM{number + 1:04}" for number in range(len(data.signal))]
    counts = pd.DataFrame(data.counts.T, index=genes, columns=names)
    counts["simulated_truth"] = ["target" if signal else "ripple" for signal in data.signal]
    columns = {
        "condition": [("control", "knockdown")[group] for group in data.group],
        "batch": ["ABC"[batch] for batch in data.batch],
    }
    test = ("condition", "knockdown", "control")
    result = jaxsig.analyze(counts, pd.DataFrame(columns, index=names), "~ batch + condition", test)
    result.summary["comparison"]["description"] += (
        f" (simulated data, with {data.signal.sum()} true targets)"
    )
    return result


_COMMANDS: dict[str, Callable[[Options], None]] = {
    "run": _run,
    "demo": lambda options: _deliver(_simulated, options),
    "stats": lambda options: _deliver(jaxsig.analyze_stats, options),
    "tail": lambda options: _deliver(jaxsig.analyze_pvalues, options),
}


def execute(options: Options) -> None:
    """Run the command that the options name."""
    logging.getLogger("matplotlib").setLevel(logging.ERROR)  # notices about its own cache
    with compilation_cache():
        _COMMANDS[options.pop("command")](options)
