"""Which files of an output folder are jaxsig's, and which of those belong to the folder's run.

A file at the top is known by what it holds. A folder below may as well be another run's, or a copy
that someone kept, so a run leaves in each of its own a record of where that lies and what it got.
"""

import hashlib
import json
import re
from html import unescape
from pathlib import Path, PurePosixPath
from urllib.parse import unquote

from jaxsig.errors import InputError
from jaxsig.io.store import saved

REPORT_MARK = '<meta name="generator" content="jaxsig">'
RECORD = ".jaxsig.json"
# A table of numbers has no room for a mark, so a hidden file beside it has its digest.
UNMARKED = (
    saved.NORMALIZED,
    saved.STABILIZED,
    saved.ALL_RESULTS,
    saved.PERTURBATIONS,
    saved.PAIRS,
    saved.GENES,
)
NAMES = (saved.SUMMARY, saved.TABLE, saved.SETS, saved.REPORT, saved.INDEX, *UNMARKED)
_DEPTHS = ("*", "*/*")  # a level of `by`, and within it a comparison


def digest_of(path: Path) -> str:
    """SHA-256, in hexadecimal."""
    with open(path, "rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def receipt_of(path: Path) -> Path:
    """Where the digest of an unmarked file is."""
    return path.with_name(f".{path.name}.sha256")


def record_text(place: PurePosixPath, digests: dict[str, str]) -> str:
    """Of a folder within a run's: its path from there, and its files' digests."""
    return json.dumps({"place": str(place), "files": digests})


def _read_record(home: Path) -> tuple[str | None, dict[str, str]]:
    try:
        record = json.loads((home / RECORD).read_bytes())
        return record["place"], dict(record["files"])
    except (OSError, ValueError, KeyError, TypeError):
        return None, {}


def is_ours(path: Path) -> bool:
    """Whether jaxsig wrote this file."""
    if path.is_symlink() or not path.is_file():
        return False
    try:
        if _is_recorded(path):
            return True
        if path.name in UNMARKED:
            return receipt_of(path).read_bytes() == digest_of(path).encode()
        with open(path, encoding="utf-8", errors="replace", newline="") as file:
            if path.name in (saved.REPORT, saved.INDEX):
                return REPORT_MARK in file.read(500)
            summary = saved.read_summary(path.parent)
            if path.name == saved.SUMMARY:
                return True
            sets = path.name == saved.SETS
            part, title = (summary["sets"], "set") if sets else (summary, "gene_id")
            title = "perturbation" if summary["kind"] == "screen" else title
            header = saved.header_line(list(part["table"]["columns"]), title)
            return file.read(len(header)) == header
    except (InputError, OSError, KeyError, TypeError):
        return False


def _is_recorded(path: Path) -> bool:
    recorded = _read_record(path.parent)[1].get(path.name)
    return recorded is not None and recorded == digest_of(path)


def _is_unedited(path: Path) -> bool:
    """As far as can be told. Only such a file is removed when nothing takes its place."""
    if _read_record(path.parent)[1]:
        return _is_recorded(path)
    try:
        if path.name in (saved.TABLE, saved.SETS):
            summary = saved.read_summary(path.parent)
            saved.read_saved_table(
                path, summary["sets"] if path.name == saved.SETS else summary, ""
            )
    except InputError:
        return False
    return True


def _version_in(home: Path) -> str | None:
    try:
        return saved.read_summary(home)["versions"]["jaxsig"]
    except (InputError, KeyError, TypeError):
        return None


def _listed_in_index(folder: Path) -> set[str]:
    """Version 0.1 left no records, but its index links to each of its folders."""
    if not is_ours(folder / saved.INDEX):
        return set()
    page = (folder / saved.INDEX).read_text(encoding="utf-8", errors="replace")
    links = re.findall(rf'<a href="([^"]*)/{re.escape(saved.REPORT)}"', page)
    places = {PurePosixPath(unquote(unescape(link))) for link in links}
    old = [place for place in places if _version_in(folder / place) == "0.1.0"]
    return {str(each) for place in old for each in (place, place.parent)}


def _folders_below(folder: Path, name: str) -> set[Path]:
    """Those that hold a file of this name, without following links."""
    homes = {path.parent for depth in _DEPTHS for path in folder.glob(f"{depth}/{name}")}
    return {h for h in homes if h.resolve() == folder.resolve() / h.relative_to(folder)}


def folders_of_run(folder: Path) -> set[Path]:
    """The folder, and those within it that its last run filled."""
    homes = {
        home
        for home in _folders_below(folder, RECORD)
        if _read_record(home)[0] == home.relative_to(folder).as_posix()
    }
    if not homes and (listed := _listed_in_index(folder)):
        below = _folders_below(folder, saved.SUMMARY) | _folders_below(folder, saved.NORMALIZED)
        homes = {home for home in below if home.relative_to(folder).as_posix() in listed}
    return {folder, *homes}


def outdated_files(homes: set[Path], replaced: set[Path]) -> list[Path]:
    """What a new run in these folders takes away, if it writes the files ``replaced``."""
    files = []
    for home in sorted(homes):
        for path in (home / name for name in NAMES):
            if is_ours(path) and (path in replaced or _is_unedited(path)):
                files.append(path)
            if path.name in UNMARKED and receipt_of(path).is_file():
                files.append(receipt_of(path))
        if _read_record(home)[0] is not None:
            files.append(home / RECORD)
    return files


def results_of_other_runs(folder: Path) -> list[Path]:
    """The folders within this one that hold results, but not of its run."""
    others = _folders_below(folder, saved.SUMMARY) - folders_of_run(folder)
    return sorted(home for home in others if is_ours(home / saved.SUMMARY))
