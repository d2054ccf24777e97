"""Save several results beside each other."""

import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from jaxsig.errors import InputError
from jaxsig.io.store.folder import Files, folder_names, write_run
from jaxsig.io.store.saved import ALL_RESULTS, INDEX, long_table_lines
from jaxsig.report.index import comparison_of, render_index
from jaxsig.results.result import Result, files_of_each
from jaxsig.workflow.output.results_table import with_annotation


def _long_tables(places: Mapping[str, Result]) -> Iterator[pd.DataFrame]:
    """The columns that all results have, after those that say whose each row is."""
    results = list(places.values())
    shared = [name for name in results[0].table if all(name in each.table for each in results)]
    by = next((each.summary["by"]["column"] for each in results if "by" in each.summary), None)
    for place, result in places.items():
        level = result.summary.get("by", {}).get("level", "")
        keys = {"comparison": comparison_of(result.summary), "gene_id": result.table.index}
        table = pd.DataFrame(keys | {"folder": place})
        if by is not None:
            table.insert(0, f"by_{by}" if by in [*table, *shared] else by, level)
        with_annotation(table, result.table[shared])
        yield table[[*table.columns.drop("folder"), "folder"]]


def files_with_index(places: Mapping[str, Result]) -> Files:
    """Each result in the folder of its key, and the page and the table that have them all."""
    return {
        **files_of_each(places),
        INDEX: lambda: render_index(dict(places)),
        ALL_RESULTS: lambda: long_table_lines(_long_tables(places)),
    }


def save_each(results: Mapping[Any, Result], folder: str | os.PathLike) -> Path:
    """Save each comparison in a folder of its name, with a page that shows them side by side.

    Args:
        results: By name, as ``Fit.test_each`` and ``analyze_each`` give them.
        folder: Where their folders, ``index.html`` and ``all_results.tsv`` go, in place of any
            earlier run's.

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
    write_run(Path(folder), files_with_index(places))
    return Path(folder, INDEX)
