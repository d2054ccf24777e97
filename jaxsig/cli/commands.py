"""What each command does with its arguments."""

import logging
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
import pandas as pd

import jaxsig
from jaxsig.api.cache import command_cache
from jaxsig.api.keywords import take
from jaxsig.api.study import Each, Study
from jaxsig.cli.cluster import joined
from jaxsig.cli.delivery import CHECKPOINT, check_place, deliver, show
from jaxsig.cli.doctor import doctor
from jaxsig.errors import InputError
from jaxsig.io.optional import optional
from jaxsig.io.store.saved import (
    ALL_RESULTS,
    GENES,
    INDEX,
    NORMALIZED,
    REPORT,
    SETS,
    STABILIZED,
    SUMMARY,
    TABLE,
)
from jaxsig.options import DataOptions, MachineOptions, ModelOptions, QuestionOptions, ScanOptions
from jaxsig.report.phrases import spelling_flags
from jaxsig.results.result import Result
from jaxsig.results.screen import FILES as SCREEN_FILES
from jaxsig.workflow.data.sources import is_anndata

Options = dict[str, Any]
RESULT_FILES = (TABLE, SUMMARY, REPORT)


def _report(function: Callable[..., Result], options: Options) -> None:
    """Check the folder before the work, and save and summarise after it."""
    if folder := options.pop("out", None):
        check_place(folder, RESULT_FILES, options)
    show(function(**options), folder)


def _test(words: list[str]) -> Any:
    try:
        return [[float(number) for number in word.split(",")] for word in words]
    except ValueError:
        return words[0] if len(words) == 1 else tuple(words)


def _each(words: list[str]) -> Each:
    factor, *reference = words
    return Each(factor, reference[0] if len(reference) == 1 else reference or None)


def _at(words: list[str]) -> dict[str, str]:
    setting: dict[str, str] = {}
    for word in words:
        name, equals, value = word.partition("=")
        if not equals:
            raise InputError(f"--at takes COLUMN=VALUE, such as sex=female, not {word!r}.")
        if setting.setdefault(name, value) != value:
            raise InputError(
                f"--at takes one value of {name!r}, but was given {setting[name]} and {value}. "
                "Run the command once for each."
            )
    return setting


def _as_keywords(options: Options) -> None:
    """Turn the words of the command into what the keywords take."""
    for name in ("design", "normalization"):
        if os.path.isfile(options.get(name, "")):
            options[name] = Path(options[name])
    if "control_genes" in options:
        words = options["control_genes"]
        options["control_genes"] = [Path(w) if os.path.isfile(w) else w for w in words]
    for name in ("control", "control_genes", "gene_sets"):
        if isinstance(options.get(name), list) and len(options[name]) == 1:
            options[name] = options[name][0]
    if "at" in options:
        options["at"] = _at(options["at"])
    options.setdefault("checkpoint", options["out"] / CHECKPOINT)


def _study(options: Options) -> Study:
    tests = [*map(_test, options.get("test", [])), *map(_each, options.get("test_each", []))]
    return Study(
        options["design"],
        tests,
        take(DataOptions, options),
        take(ModelOptions, options),
        take(QuestionOptions, options),
        take(MachineOptions, options),
        options.get("write_tables"),
    )


def _leave_the_job() -> bool:
    """Whether this process is the one to write the results."""
    leader = jax.process_index() == 0
    if jax.distributed.is_initialized():
        jax.distributed.shutdown()
    return leader


def _screen(options: Options) -> None:
    check_place(options["out"], SCREEN_FILES + (SETS,) * ("gene_sets" in options), options)
    optional("anndata", GENES)
    with joined(options):
        _as_keywords(options)
        folder = options.pop("out")
        screen, leader = jaxsig.analyze_screen(**options), _leave_the_job()
    if leader:
        show(screen, folder)


def _scan(options: Options) -> None:
    check_place(options["out"], SCREEN_FILES, options)
    optional("anndata", GENES)
    counts, words = options["counts"], options["inputs"]
    has_sheet = not is_anndata(counts) or (len(words) > 1 and os.path.isfile(words[0]))
    samples, variables = (words[0], words[1:]) if has_sheet else (None, words)
    if not variables:
        raise InputError("`jaxsig scan` needs the sample sheet, and after it the variables.")
    options.setdefault("design", "~ 1")
    with joined(options):
        _as_keywords(options)
        asked = take(ScanOptions, options)
        variables = variables[0] if len(variables) == 1 else variables
        screen, leader = _study(options).scan(counts, samples, variables, asked), _leave_the_job()
    if leader:
        show(screen, options["out"])


def _demo(options: Options) -> None:
    if not options.pop("screen", False):
        return _report(_simulated, options)
    counts, samples = jaxsig.simulate.screen(0)
    named = {"perturbation": "target", "control": "control", "design": "~ plate"}
    _screen(options | named | {"counts": counts, "samples": samples})


def _run(options: Options) -> None:
    several = "test_each" in options or len(options["test"]) > 1
    names = RESULT_FILES + (SETS,) * ("gene_sets" in options)
    names = (INDEX, ALL_RESULTS) if several or "by" in options else names
    check_place(
        options["out"], names + (NORMALIZED, STABILIZED) * ("write_tables" in options), options
    )
    with joined(options):
        _as_keywords(options)
        study, inputs = _study(options), (options["counts"], options.get("samples"))
        parts = (
            study.run_by(*inputs, options["by"]) if "by" in options else {"": study.run(*inputs)}
        )
        leader = _leave_the_job()
    if leader:
        deliver(parts, options["out"], by="by" in options, several=several)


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
    "screen": _screen,
    "scan": _scan,
    "demo": _demo,
    "doctor": lambda _: doctor(),
    "stats": lambda options: _report(jaxsig.analyze_stats, options),
    "tail": lambda options: _report(jaxsig.analyze_pvalues, options),
}


def execute(options: Options, source: str | None) -> None:
    """Run the command that the options name. ``source`` is as in ``command_cache``."""
    logging.getLogger("matplotlib").setLevel(logging.ERROR)  # notices about its own cache
    with command_cache(source), spelling_flags():
        _COMMANDS[options.pop("command")](options)
