"""Save several results beside each other."""

import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from jaxsig.errors import InputError
from jaxsig.io.folder import INDEX, check_folder, write_files
from jaxsig.io.saved import REPORT, SUMMARY, TABLE
from jaxsig.report.index import render_index
from jaxsig.result import Result

RESULT_FILES = (TABLE, SUMMARY, REPORT)


def folder_names(labels: list[str]) -> list[str]:
    """A distinct, harmless folder name for each label."""
    names = [re.sub(r"[^\w+-]+", "_", label).strip("_")[:80] or "unnamed" for label in labels]
    if len({name.casefold() for name in names}) == len(names):
        return names
    return [f"{number + 1}_{name}" for number, name in enumerate(names)]


def write_index(folder: Path, results: Mapping[str, Result]) -> None:
    """The page of results that were saved in these folders within it."""
    write_files(folder, {INDEX: render_index(dict(results))})


def save_each(results: Mapping[Any, Result], folder: str | os.PathLike) -> Path:
    """Save each comparison in a folder of its name, with a page that shows them side by side.

    Args:
        results: By name, as ``Fit.test_each`` and ``analyze_each`` give them.
        folder: Where their folders and ``index.html`` go.

    Returns:
        The path of that page.

    Examples:
        >>> counts, sheet = simulate.screen(0, perturbations=2, genes=600, controls=6)
        >>> results = jaxsig.fit(counts, sheet, "~ target").test_each("target", "control")
        >>> jaxsig.save_each(results, "targets").name
        'index.html'
    """
    if not results or not all("comparison" in each.summary for each in results.values()):
        raise InputError("`save_each` takes one or more results of comparisons, by name.")
    places = dict(zip(folder_names(list(map(str, results))), results.values(), strict=True))
    check_folder(Path(folder), [INDEX])
    for place in places:
        check_folder(Path(folder, place), RESULT_FILES)
    for place, result in places.items():
        result.save(Path(folder, place))
    write_index(Path(folder), places)
    return Path(folder, INDEX)
