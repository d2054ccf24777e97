"""Where JAX runs, at what precision, and on how many genes at a time."""

import contextlib
import dataclasses
import functools
import math
import os
from collections.abc import Callable, Iterator
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from threadpoolctl import ThreadpoolController

from jaxsig.errors import InputError
from jaxsig.options import MachineOptions

_BYTES_A_CELL = 400  # some fifty float64 temporaries
_CPU_CELLS, _CPU_WIDTHS = 2**16, (32, 1024)  # a chunk that stays in the processor's cache
_ACCELERATOR_WIDTHS = (32, 2**15)
_ADVICE = (
    "Set a smaller `chunk_size`, use precision='float32', or give the counts as h5ad or Zarr, "
    "which are streamed."
)


def in_float64(function: Callable) -> Callable[..., Any]:
    """Run a JAX function at full precision, whatever the caller's setting, and return NumPy."""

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


def single_threaded_blas() -> Any:
    """Chunks already keep every core busy, and BLAS's idle threads would spin on them."""
    return _thread_pools().limit(limits=1, user_api="blas")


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
    if limit := (device.memory_stats() or {}).get("bytes_limit"):
        return limit
    try:
        return os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (AttributeError, ValueError):  # Windows
        return 2**33


def chunk_width(devices: list[Any], samples: int, columns: int, wanted: int | None) -> int:
    """The genes in a chunk, the same number on each device."""
    fitting = _memory(devices[0]) / (_BYTES_A_CELL * samples + 64 * columns**2)
    if wanted is not None:
        if wanted / len(devices) > fitting:
            raise InputError(
                f"Chunks of {wanted:,} genes would run out of memory; {int(fitting):,} "
                f"fit. {_ADVICE}"
            )
        return math.ceil(wanted / len(devices)) * len(devices)
    if devices[0].platform == "cpu":
        width = np.clip(min(_CPU_CELLS / samples, 4 * _CPU_CELLS / columns**2), *_CPU_WIDTHS)
    else:
        width = np.clip(fitting / 4, *_ACCELERATOR_WIDTHS)
    return len(devices) * 2 ** int(math.log2(max(min(width, fitting / 2), 1)))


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
    def threads(self) -> int:
        """How many chunks are worked on at once."""
        if len(self.devices) > 1:  # two sharded calls at once can wait on each other for ever
            return 1
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
        return min((cores or 1) + 1, 16 if self.on_cpu else 2)  # one is in Python at any time

    @contextlib.contextmanager
    def active(self) -> Iterator[None]:
        """JAX's settings, which are local to a thread and so leave the caller's alone."""
        with jax.enable_x64(self.precision == "float64"), jax.default_device(self.devices[0]):
            yield

    def shard(self, cells: dict[str, np.ndarray]) -> dict[str, Any]:
        """Spread (samples, genes) arrays over the devices by gene; the rest follows them."""
        if len(self.devices) == 1:
            return cells
        mesh = Mesh(np.array(self.devices), ("genes",))
        by_gene = NamedSharding(mesh, PartitionSpec(None, "genes"))
        return {
            name: jax.device_put(values, by_gene) if values.shape[1] > 1 else values
            for name, values in cells.items()
        }
