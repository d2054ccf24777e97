"""Where the command's results go."""

from pathlib import Path
from typing import Any

from jaxsig.errors import InputError
from jaxsig.io.folder import INDEX, check_folder, write_files
from jaxsig.io.saved import REPORT, matrix_lines
from jaxsig.result import Result
from jaxsig.saving import RESULT_FILES, folder_names, write_index
from jaxsig.screen import Screen
from jaxsig.study import Answered


def check_place(folder: Path, names: tuple[str, ...], options: dict[str, Any]) -> None:
    """Fail now if these files could not be written, or would replace an input."""
    check_folder(folder, names)
    targets = {(folder / name).resolve() for name in names}
    for name in ("counts", "samples", "results", "pvalues", "null", "gene_sets", "gene_names"):
        if isinstance(options.get(name), str) and Path(options[name]).resolve() in targets:
            raise InputError(
                f"The results would replace the input {options[name]}. Choose another --out."
            )


def show(result: Result | Screen, folder: Path | None) -> None:
    """Save a result, if there is a folder, and print it."""
    if folder:
        result.save(folder)
    print(repr(result) + (f"\n\nOpen {folder / REPORT} for the plots.\n" if folder else ""))


def show_each(results: dict[str, Result], folder: Path | None) -> None:
    """The same for the groups of another tool's table, with a folder for each."""
    places = [folder and folder / name for name in folder_names(list(results))]
    for home in filter(None, places):
        check_folder(home, RESULT_FILES)
    for place, result in zip(places, results.values(), strict=True):
        show(result, place)


def deliver(parts: dict[str, Answered], folder: Path, *, by: bool, several: bool) -> None:
    """Save a folder for each level of ``by``, and within it one for each of ``several`` tests."""
    homes = dict(zip(folder_names(list(parts)) if by else [""], parts.values(), strict=True))
    results: dict[Path, Result] = {}
    for (home, answered), level in zip(homes.items(), parts, strict=True):
        titles = [each.summary["comparison"]["description"] for each in answered.results]
        titles = [title.removesuffix(f", in {level}") for title in titles]
        names = folder_names(titles) if several else [""]
        results |= {Path(home, n): each for n, each in zip(names, answered.results, strict=True)}
        check_folder(folder / home, answered.tables)
    for place in results:
        check_folder(folder / place, RESULT_FILES)

    for place, result in results.items():
        show(result, folder / place)
    for home, answered in homes.items():
        if answered.tables:
            write_files(folder / home, {n: matrix_lines(t) for n, t in answered.tables.items()})
    if several:
        write_index(folder, {place.as_posix(): result for place, result in results.items()})
        print(f"Open {folder / INDEX} for all {len(results)} comparisons.")
