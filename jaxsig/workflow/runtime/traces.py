"""Keep the kernels' traced programs, through ``jax.export``. JAX's cache only saves compiling.

For an experiment of a few samples, tracing takes longer than the fits do. A file holds StableHLO,
which is lowered and compiled like any other program, and so suits any processor.
"""

import contextlib
import functools
import hashlib
import inspect
import os
import typing
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
import numpy as np
import scipy

from jaxsig.source import source_digest
from jaxsig.workflow.runtime.hosts import digest

MAX_FILES = 200  # of about 100 kB
_ENDING, _CHECKSUM_BYTES = ".exported", 32


@functools.cache
def _register(kind: type) -> None:
    jax.export.register_namedtuple_serialization(kind, serialized_name=f"jaxsig.{kind.__name__}")


def _checksum(path: Path, program: bytes) -> bytes:
    return hashlib.sha256(path.name.encode() + program).digest()


class Traces:
    """Those of one version of the source, whose digest was taken before it was imported."""

    def __init__(self, folder: Path, source: str) -> None:
        self._folder, self._source = folder, source

    def _path(self, kernel: Any, facts: Any) -> Path:
        versions = jax.__version__, jax.lib.__version__, np.__version__, scipy.__version__
        settings = sorted(each for each in os.environ.items() if each[0].startswith("JAX_"))
        name = digest(self._source, versions, settings, facts)
        return self._folder / f"{kernel.__name__}-{name}{_ENDING}"

    def _load(self, path: Path) -> Any:
        with contextlib.suppress(OSError):
            content = path.read_bytes()
            checksum, program = content[:_CHECKSUM_BYTES], content[_CHECKSUM_BYTES:]
            if checksum == _checksum(path, program):
                return jax.export.deserialize(bytearray(program))
        return None

    def _save(self, path: Path, program: bytes) -> None:
        """A file that is cut short, or written by two at once, fails its checksum."""
        self._folder.mkdir(mode=0o700, exist_ok=True)
        kept = sorted(self._folder.glob(f"*{_ENDING}"), key=os.path.getmtime, reverse=True)
        for old in kept[MAX_FILES - 1 :]:
            old.unlink(missing_ok=True)
        try:
            path.write_bytes(_checksum(path, program) + program)
        except OSError:
            path.unlink(missing_ok=True)

    def program(
        self, kernel: Any, flat: Callable, leaves: list, platform: str, facts: Any
    ) -> Callable:
        """What stands for ``flat(*leaves)``, which calls the kernel. ``facts`` tell it apart."""
        returned = inspect.signature(kernel).return_annotation
        for kind in (returned, *typing.get_args(returned)):
            if hasattr(kind, "_fields"):
                _register(kind)
        path = self._path(kernel, (platform, facts))
        if (exported := self._load(path)) is None:
            exported = jax.export.export(jax.jit(flat), platforms=[platform])(*leaves)
            with contextlib.suppress(OSError):
                if source_digest() == self._source:  # or an upgrade came between two imports
                    self._save(path, bytes(exported.serialize()))
        return exported.call
