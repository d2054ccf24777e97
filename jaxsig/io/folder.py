"""Write a result's files so that earlier results, and other people's files, stay whole."""

import contextlib
import hashlib
import os
import signal
import tempfile
import threading
from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path

from jaxsig.errors import InputError
from jaxsig.io.saved import (
    GENES,
    NORMALIZED,
    PERTURBATIONS,
    REPORT,
    SETS,
    STABILIZED,
    SUMMARY,
    header_line,
    read_summary,
)

REPORT_MARK = '<meta name="generator" content="jaxsig">'
INDEX = "index.html"
# A table of numbers has no room for a mark, so a hidden file beside it has its digest.
_UNMARKED = (NORMALIZED, STABILIZED, PERTURBATIONS, GENES)


def _digest(path: Path) -> str:
    with open(path, "rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _receipt(name: str) -> str:
    return f".{name}.sha256"


def _is_ours(path: Path) -> bool:
    if path.is_symlink() or not path.is_file():
        return False
    try:
        if path.name in _UNMARKED:
            return path.with_name(_receipt(path.name)).read_bytes() == _digest(path).encode()
        with open(path, encoding="utf-8", errors="replace", newline="") as file:
            if path.name in (REPORT, INDEX):
                return REPORT_MARK in file.read(500)
            summary = read_summary(path.parent)
            if path.name == SUMMARY:
                return True
            part, title = (summary["sets"], "set") if path.name == SETS else (summary, "gene_id")
            header = header_line(list(part["table"]["columns"]), title)
            return file.read(len(header)) == header
    except (InputError, OSError, KeyError, TypeError):
        return False


def check_folder(folder: Path, names: Iterable[str]) -> None:
    """Fail now if these files could not be saved here. Nothing is left behind."""
    existing = next(path for path in (folder, *folder.absolute().parents) if os.path.lexists(path))
    try:
        with tempfile.TemporaryFile(dir=existing):
            pass
    except OSError as error:
        raise InputError(
            f"Cannot write to {folder}: {error.strerror}. Choose another folder."
        ) from None
    for name in names:
        if os.path.lexists(folder / name) and not _is_ours(folder / name):
            raise InputError(
                f"{folder / name} exists and is not jaxsig's, so it will not be overwritten. "
                "Move it, or choose another folder."
            )


@contextlib.contextmanager
def _uninterrupted() -> Iterator[None]:
    """Hold back Ctrl-C and termination until the block has ended."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    caught: list[int] = []
    handlers = {
        number: signal.signal(number, lambda number, _: caught.append(number))
        for number in (signal.SIGINT, signal.SIGTERM)
    }
    try:
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)
        if caught:
            signal.raise_signal(caught[0])


def _write(path: Path, content: Iterable[str] | Callable[[Path], None]) -> None:
    if callable(content):
        content(path)
    with open(path, "a", encoding="utf-8", newline="") as file:
        file.writelines(
            [] if callable(content) else [content] if isinstance(content, str) else content
        )
        file.flush()
        os.fsync(file.fileno())


def write_files(folder: Path, texts: Mapping[str, Iterable[str] | Callable[[Path], None]]) -> None:
    """Write every file beside its place first, and move them in only when all are on disk."""
    check_folder(folder, texts)
    outdated = SUMMARY in texts and SETS not in texts and _is_ours(folder / SETS)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".jaxsig-", dir=folder) as staging:
            for name, text in texts.items():
                _write(Path(staging, name), text)
                if name in _UNMARKED:
                    Path(staging, _receipt(name)).write_text(_digest(Path(staging, name)))
            with _uninterrupted():
                for name in os.listdir(staging):
                    os.replace(Path(staging, name), folder / name)
                if outdated:  # it belongs to the result that was just replaced
                    (folder / SETS).unlink()
    except OSError as error:
        raise InputError(
            f"Cannot write to {folder}: {error.strerror}. Earlier results there are unchanged."
        ) from None
