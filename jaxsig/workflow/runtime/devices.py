"""Where JAX runs, at what precision, and on how many genes at a time."""

import contextlib
import dataclasses
import functools
import math
import os
import threading
from collections.abc import Callable, Iterator
from typing import Any

import jax
import numpy as np
from threadpoolctl import ThreadpoolController

from jaxsig.errors import InputError
from jaxsig.numerics.backend import full_precision
from jaxsig.options import MachineOptions
from jaxsig.workflow.runtime.limits import host_memory
from jaxsig.workflow.runtime.shapes import padded_samples

_BYTES_A_CELL = 400  # some fifty float64 temporaries
_CPU_CELLS, _CPU_WIDTHS = 2**17, (32, 1024)  # for efficient products, within the cache
# A kernel's temporaries must stay under the 32 MB beyond which glibc maps fresh pages each time.
_TALL, _TALL_WIDTH = 6144, 8  # samples, and genes
_ACCELERATOR_WIDTHS = (32, 2**15)
_ADVICE = (
    "Set a smaller `chunk_size`, use precision='float32', or give the counts as h5ad or Zarr, "
    "which are streamed."
)
_ACTIVE, _BLAS_LOCK = threading.local(), threading.Lock()
_BLAS_CALLERS: list[Any] = []


def usable_cores() -> int:
    """Those that this process may run on, which on a cluster are fewer than the machine has."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def in_float64(function: Callable) -> Callable[..., Any]:
    """Run a JAX function in float64 on the active device, and return NumPy."""

    def call(*args: Any, **kwargs: Any) -> Any:
        with jax.enable_x64(True):
            return jax.device_get(function(*args, **kwargs))

    return call


@contextlib.contextmanager
def advice_on_memory() -> Iterator[None]:
    """Turn running out of memory into an error that says what to do."""
    try:
        yield
    except (MemoryError, RuntimeError, ValueError) as error:
        exhausted = "RESOURCE_EXHAUSTED" in str(error) or "out of memory" in str(error).lower()
        if not (exhausted or isinstance(error, MemoryError)) or isinstance(error, InputError):
            raise
        raise InputError(f"The analysis ran out of memory. {_ADVICE}") from None


@functools.cache
def _thread_pools() -> ThreadpoolController:
    import scipy.special  # noqa: F401, so that SciPy's BLAS is among them

    return ThreadpoolController()


@contextlib.contextmanager
def single_threaded_blas() -> Iterator[None]:
    """Chunks already keep every core busy, and BLAS's idle threads would spin on them.

    The setting is the whole process's, so the first caller makes it and the last one undoes it.
    """
    with _BLAS_LOCK:
        _BLAS_CALLERS.append(
            _BLAS_CALLERS[0] if _BLAS_CALLERS else _thread_pools().limit(limits=1, user_api="blas")
        )
    try:
        yield
    finally:
        with _BLAS_LOCK:
            limit = _BLAS_CALLERS.pop()
            if not _BLAS_CALLERS:
                limit.restore_original_limits()


def find_devices(name: str | None) -> list[Any]:
    """This host's devices of a platform, such as "gpu", or one of them, such as "gpu:1"."""
    platform, _, number = (name or "").partition(":")
    try:
        devices = jax.local_devices(backend=platform or None)
        return [devices[int(number)]] if number else devices
    except (RuntimeError, ValueError, IndexError):
        present = ", ".join(f"{d.platform}:{n}" for n, d in enumerate(jax.local_devices()))
        raise InputError(
            f"There is no device {name!r}; JAX sees {present}. For an NVIDIA GPU, install the "
            "`cuda` extra."
        ) from None


def _memory(device: Any) -> float:
    return (device.memory_stats() or {}).get("bytes_limit") or host_memory()


def chunk_width(
    devices: list[Any], shape: tuple[int, int], columns: int, wanted: int | None
) -> int:
    """The genes in a chunk, for data of this shape. A chunk goes to one device."""
    samples, genes = padded_samples(shape[0]), shape[1]
    fitting = _memory(devices[0]) / (_BYTES_A_CELL * samples + 64 * columns**2)
    if wanted is not None:
        if wanted > fitting:
            raise InputError(
                f"Chunks of {wanted:,} genes would run out of memory; {int(fitting):,} "
                f"fit. {_ADVICE}"
            )
        return wanted
    if devices[0].platform == "cpu":
        width = np.clip(min(_CPU_CELLS / samples, 2 * _CPU_CELLS / columns**2), *_CPU_WIDTHS)
        width = _TALL_WIDTH if samples > _TALL else width
    else:
        width = np.clip(min(fitting / 4, genes / 3 / len(devices)), *_ACCELERATOR_WIDTHS)
    return 2 ** int(math.log2(max(min(width, fitting / 2), 1)))


def active_device() -> Any:
    """That of this thread's chunk."""
    return _ACTIVE.device


def resident(make: Callable[[], Any]) -> Callable[[], Any]:
    """A function for arrays that every chunk needs, which sends them to each device only once."""
    on = functools.cache(lambda device: jax.device_put(make()))
    return lambda: on(active_device())


@dataclasses.dataclass(frozen=True, kw_only=True)
class Machine(MachineOptions):
    """``MachineOptions`` whose devices have been found."""

    devices: list[Any]

    @classmethod
    def of(cls, options: MachineOptions) -> "Machine":
        """Find the devices."""
        return cls(**vars(options), devices=find_devices(options.device))

    @property
    def on_cpu(self) -> bool:
        """Whether the devices are this host's processor."""
        return bool(self.devices[0].platform == "cpu")

    @property
    def joint(self) -> bool:
        """Whether other processes share the work."""
        return not self.local and jax.process_count() > 1

    @property
    def threads(self) -> int:
        """How many chunks are worked on at once: some are read while others are computed."""
        if not self.on_cpu:
            return 2 * len(self.devices)
        return min(usable_cores() + 2, 16)  # some are in Python at any time

    @contextlib.contextmanager
    def active(self, turn: int = 0) -> Iterator[None]:
        """JAX's settings, which are local to a thread. The devices take turns.

        Genes are independent, so a device needs nothing from the others.
        """
        _ACTIVE.device = device = self.devices[turn % len(self.devices)]
        with (
            jax.enable_x64(self.precision == "float64"),
            jax.default_device(device),
            full_precision(),
        ):
            yield
