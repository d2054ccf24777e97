"""Where the command's results go."""

import functools
import os
import sys
from pathlib import Path
from typing import Any

from jaxsig.api.study import Answered
from jaxsig.errors import InputError, listing
from jaxsig.io.store import ownership
from jaxsig.io.store.checkpoint import Checkpoint
from jaxsig.io.store.folder import check_folder, folder_names, within, write_run
from jaxsig.io.store.saved import INDEX, REPORT, matrix_lines
from jaxsig.report.phrases import answers_text, warnings_text
from jaxsig.report.warnings_once import said_once
from jaxsig.report.words import evidence, lead, title
from jaxsig.results.result import Result, Results, files_of_each
from jaxsig.results.saving import files_with_index
from jaxsig.results.screen import Screen

CHECKPOINT = ".checkpoint"


def check_place(folder: Path, names: tuple[str, ...], options: dict[str, Any]) -> None:
    """Fail now if these files could not be written, or if saving would take away an input."""
    check_folder(folder, names)
    homes = {home.resolve() for home in ownership.folders_of_run(folder)}
    for given in options.values():
        for word in given if isinstance(given, list) else [given]:
            if isinstance(word, str) and os.path.isfile(word):
                path = Path(word).resolve()
                if (
                    path.parent in homes
                    and path.name in ownership.NAMES
                    and ownership.is_ours(path)
                ):
                    raise InputError(
                        f"The results would replace the input {word}. Choose another --out."
                    )


def _tidy(folder: Path) -> None:
    """Drop the chunks of any abandoned run, and name the results that could pass for this one's."""
    Checkpoint(folder / CHECKPOINT, "").clear()
    if others := ownership.results_of_other_runs(folder):
        names = listing(each.relative_to(folder) for each in others)
        print(f"jaxsig: these folders in {folder} are of other runs: {names}.", file=sys.stderr)


def _print(result: Result | Screen, folder: Path | None) -> None:
    print(repr(result) + (f"\n\nOpen {folder / REPORT} for the plots.\n" if folder else ""))


def _print_several(results: dict[str, Result], folder: Path | None) -> None:
    """What each found, and then each warning once, with the results that it is about."""
    for result in results.values():
        further = [] if folder else evidence(result)  # which is otherwise on its page
        print(answers_text(title(result.summary), lead(result), further), end="\n\n")
    notes = said_once({place: result.summary["warnings"] for place, result in results.items()})
    print(warnings_text(notes), end="\n\n" * bool(notes))


def show(result: Result | Screen, folder: Path | None) -> None:
    """Save a result, if there is a folder, and print it; or each of its groups."""
    if folder:
        result.save(folder)
        _tidy(folder)
    if not isinstance(result, Results):
        return _print(result, folder)
    _print_several(result.places, folder)
    if folder:
        print(f"Each group's {REPORT} is in its own folder in {folder}.")


def deliver(parts: dict[str, Answered], folder: Path, *, by: bool, several: bool) -> None:
    """Save a folder for each level of ``by``, and within it one for each of ``several`` tests."""
    results: dict[str, Result] = {}
    tables: dict[str, Any] = {}
    homes = folder_names(list(parts)) if by else [""]
    for home, (level, answered) in zip(homes, parts.items(), strict=True):
        titles = [each.summary["comparison"]["description"] for each in answered.results]
        titles = [title.removesuffix(f", in {level}") for title in titles]
        names = folder_names(titles) if several else [""]
        for name, result in zip(names, answered.results, strict=True):
            results[Path(home, name).as_posix()] = result
        lines = {name: functools.partial(matrix_lines, t) for name, t in answered.tables.items()}
        tables |= within(home, lines)

    indexed = by or several
    write_run(folder, {**(files_with_index if indexed else files_of_each)(results), **tables})
    _tidy(folder)
    if not indexed:
        return _print(next(iter(results.values())), folder)
    _print_several(results, folder)
    print(f"Open {folder / INDEX} for all {len(results)} comparisons, and each one's evidence.")
