"""What jaxsig offers to programs, as plain data.

To pin a release, put its checkout first on the path and name a folder after its commit:
``PYTHONPATH=CHECKOUT python tests/release/surface.py tests/release/COMMIT``. The tests find it.
"""

import argparse
import dataclasses
import enum
import importlib
import inspect
import json
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import jaxsig
from jaxsig.cli.arguments import build_parser

MODULES = ("jaxsig", "jaxsig.models", "jaxsig.inference", "jaxsig.simulate", "jaxsig.report")
_OF_A_COLLECTION = {"__getitem__", "__iter__", "__len__"}


def _parameters(function):
    def default(value):
        plain = isinstance(value, str | int | float | tuple | None)
        return (
            repr(value) if plain else "required" if value is inspect.Parameter.empty else "object"
        )

    return {
        each.name: [each.kind.name, default(each.default)]
        for each in inspect.signature(function).parameters.values()
    }


def _describe(thing):
    if isinstance(thing, enum.EnumType):
        return {"members": {member.name: member.value for member in thing}}
    if inspect.isfunction(thing):
        returned = inspect.signature(thing).return_annotation
        return {"parameters": _parameters(thing), "fields": list(getattr(returned, "_fields", []))}
    if not inspect.isclass(thing):
        return {}
    found = {
        "bases": [base.__name__ for base in thing.__mro__[1:]],
        "fields": list(getattr(thing, "_fields", [])),
    }
    if dataclasses.is_dataclass(thing) or found["fields"]:
        found["parameters"] = _parameters(thing)
    return found


def names():
    """Every public name, with its parameters, fields or members."""
    found = {}
    for module in map(importlib.import_module, MODULES):
        for name in module.__all__:
            found[f"{module.__name__}.{name}"] = _describe(getattr(module, name))
    for kind in (jaxsig.Result, jaxsig.Fit, jaxsig.Screen):
        for name, member in inspect.getmembers(kind):
            if not name.startswith("_") or name in vars(kind).keys() & _OF_A_COLLECTION:
                found[f"jaxsig.{kind.__name__}.{name}"] = _describe(member)
    return found


def flags():
    """For each command, its flags and arguments: how many words each takes, and if it is needed."""
    (commands,) = (a for a in build_parser()._actions if isinstance(a, argparse._SubParsersAction))
    return {
        command: {
            flag: [action.dest, action.nargs, action.required]
            for action in parser._actions
            for flag in action.option_strings or [action.dest]
        }
        for command, parser in commands.choices.items()
    }


def results(**method):
    """One result of each kind, with as many columns and summary keys as options can give."""
    data = jaxsig.simulate.knockdown(3, genes=300, samples=8, batches=2, targets=30)
    counts = pd.DataFrame(data.counts.T).rename(index="g{}".format, columns="s{}".format)
    counts.iloc[0], counts.iloc[1, ::2] = 0, 0
    sheet = pd.DataFrame({"condition": ["a", "b"] * 4, "lane": list("xxyyzzxy")}, counts.columns)
    counts["symbol"] = ["=1+1", "a\tb", *counts.index[2:]]
    options = {"resamples": 99, "lfc_threshold": 0.5, "influence": True, **method}
    rng = np.random.default_rng(0)
    errors = rng.uniform(0.1, 0.3, 300)
    effects = pd.DataFrame({"effect": data.log2_fold_change + rng.normal(0, errors), "se": errors})
    sets = {"targets": counts.index[data.signal], "=others": counts.index[100:140], "none": ["x"]}
    of_sets = {"resamples": 99, "gene_sets": sets, "gene_names": "symbol", **method}
    wells, layout = jaxsig.simulate.screen(0, perturbations=4, genes=300, controls=6)
    screened = {"perturbation": "target", "control": "control", "resamples": 99}
    with warnings.catch_warnings(action="ignore", category=jaxsig.AnalysisWarning):
        return {
            "run": jaxsig.analyze(counts, sheet, "~ condition", ("condition", "b", "a"), **options),
            "factor": jaxsig.analyze(counts, sheet, "~ lane", "lane", resamples=0, **method),
            "stats": jaxsig.analyze_stats(effects, df=10, lfc_threshold=0.5),
            "tail": jaxsig.analyze_pvalues(rng.random(400) ** 3, rng.random(4000), alpha=0.01),
            "sets": jaxsig.analyze(counts, sheet, "~ condition", "condition", **of_sets),
            "screen": jaxsig.analyze_screen(wells, layout, "~ plate", **screened),
        }


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    for kind, result in results().items():
        result.save(folder / kind)
        (folder / kind / "report.html").unlink()
        if kind == "screen":  # what the release worked out from those files
            result["KD0"].table.to_csv(folder / "screen_KD0.tsv", sep="\t")
    for name, entries in {"names": names(), "flags": flags()}.items():
        lines = (f"{json.dumps(key)}: {json.dumps(value)}" for key, value in entries.items())
        (folder / f"{name}.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
