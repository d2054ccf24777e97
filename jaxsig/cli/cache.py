"""Keep compiled kernels between runs of the command."""

import contextlib
import os
import sys
import warnings
from collections.abc import Iterator
from pathlib import Path

import jax


def _folder() -> Path:
    if base := os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA"):
        return Path(base) / "jaxsig"
    return Path.home() / ("Library/Caches" if sys.platform == "darwin" else ".cache") / "jaxsig"


@contextlib.contextmanager
def compilation_cache() -> Iterator[None]:
    """Use the user's cache folder. One that is missing, damaged or read-only only costs time."""
    folder = None
    if not jax.config.values["jax_compilation_cache_dir"]:
        with contextlib.suppress(OSError, RuntimeError):
            _folder().mkdir(mode=0o700, parents=True, exist_ok=True)
            folder = _folder()
    if folder is None:
        yield
        return
    jax.config.update("jax_compilation_cache_dir", str(folder))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.1)
    show = warnings.showwarning

    def heal(message: Warning | str, *details: object, **more: object) -> None:
        if "persistent compilation cache" not in str(message):
            return show(message, *details, **more)  # type: ignore[arg-type]
        if "reading" in str(message):  # JAX never replaces an entry, even one that it cannot read
            with contextlib.suppress(OSError):
                for entry in folder.glob(str(message).split("'")[1] + "-*-cache"):
                    entry.unlink()

    with warnings.catch_warnings():
        warnings.showwarning = heal
        yield
