"""Keep compiled kernels between runs."""

import contextlib
import os
import sys
import warnings
from collections.abc import Iterator
from pathlib import Path

import jax
from jax.experimental.compilation_cache import compilation_cache

from jaxsig.errors import InputError
from jaxsig.workflow.runtime import kernels


def _folder() -> Path:
    if base := os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA"):
        return Path(base) / "jaxsig"
    return Path.home() / ("Library/Caches" if sys.platform == "darwin" else ".cache") / "jaxsig"


def use_cache(folder: str | os.PathLike | None = None) -> Path:
    """Keep compiled kernels on disk, as the command does, so that a new process starts sooner.

    This sets JAX's persistent cache for the whole process, your own functions included. Fits of
    up to 24 samples are then compiled for a quick start, and run more slowly once they are warm.

    Args:
        folder: By default the command's: ``~/.cache/jaxsig``, or ``$XDG_CACHE_HOME/jaxsig``.

    Returns:
        The folder.

    Examples:
        >>> jaxsig.use_cache("kernels").name
        'kernels'
    """
    try:
        path = Path(_folder() if folder is None else folder).expanduser().absolute()
        path.mkdir(mode=0o700, parents=True, exist_ok=True)
    except (OSError, RuntimeError) as error:
        raise InputError(f"Cannot make a folder for the cache: {error}") from None
    jax.config.update("jax_compilation_cache_dir", str(path))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.1)
    kernels.folder = path
    compilation_cache.reset_cache()  # JAX looks for its folder only at the first compilation
    return path


@contextlib.contextmanager
def command_cache() -> Iterator[None]:
    """Use the user's cache folder. One that is missing, damaged or read-only only costs time."""
    folder = None
    if not jax.config.values["jax_compilation_cache_dir"]:
        with contextlib.suppress(InputError):
            folder = use_cache()
    if folder is None:
        yield
        return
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
