"""Keep whole executables on disk. JAX's own cache saves the compiling, but not the tracing.

For an experiment of a few samples, tracing takes longer than the fits do.
"""

import contextlib
import functools
import os
import pickle
import platform
import tempfile
import threading
from pathlib import Path
from typing import Any

import jax
from jax.experimental import serialize_executable

from jaxsig.workflow.runtime.devices import active_device
from jaxsig.workflow.runtime.hosts import digest

# These compile a fit in a third of the time, and it then runs at a fifth of the speed.
_QUICK_START = {"xla_backend_optimization_level": 0, "xla_cpu_use_fusion_emitters": False}
_WORTH_CACHING = "jax_persistent_cache_min_compile_time_secs"
_LOCK = threading.Lock()
_LOADED: dict[Any, Any] = {}
folder: Path | None = None  # set by `use_cache`


@functools.cache
def _environment() -> str:
    """All that an executable depends on, beside its arguments."""
    sources = sorted(Path(__file__).parents[2].rglob("*.py"))
    settings = sorted(each for each in os.environ.items() if each[0].startswith(("XLA_", "JAX_")))
    code = digest(*(each.read_bytes() for each in sources))
    return digest(code, jax.__version__, platform.node(), platform.python_version(), settings)


def _compile(kernel: Any, arguments: tuple, quick: bool) -> Any:
    """Past JAX's cache, as an executable that came from there cannot be stored again."""
    lowered, least = kernel.lower(*arguments), jax.config.values[_WORTH_CACHING]
    jax.config.update(_WORTH_CACHING, 1e9)
    try:
        if quick:
            with contextlib.suppress(jax.errors.JaxRuntimeError):  # XLA may drop an option
                return lowered.compile(_QUICK_START)
        return lowered.compile()
    finally:
        jax.config.update(_WORTH_CACHING, least)


def _stored(path: Path, make: Any, device: Any, arrays: tuple) -> Any:
    """The file is as private as the executables in JAX's cache. A bad one only costs time."""
    with contextlib.suppress(Exception):
        code, inputs, outputs = pickle.loads(path.read_bytes())
        loaded = serialize_executable.deserialize_and_load(
            code, inputs, outputs, execution_devices=[device]
        )
        jax.block_until_ready(loaded(*arrays))  # some faults show only now
        return loaded
    compiled = make()
    with contextlib.suppress(Exception):
        content = pickle.dumps(serialize_executable.serialize(compiled))
        with tempfile.NamedTemporaryFile(dir=path.parent, delete=False) as file:
            file.write(content)
        os.replace(file.name, path)
    return compiled


def launch(kernel: Any, arrays: tuple, static: tuple, *, key: Any, quick: bool = False) -> Any:
    """``kernel(*arrays, *static)``. ``key`` names the static arguments; with None nothing is kept.

    ``quick`` says that there is so little work that a short compilation matters more than speed.
    """
    if folder is None or key is None or jax.process_count() > 1 or not hasattr(kernel, "lower"):
        return kernel(*arrays, *static)
    (leaves, tree), device = jax.tree.flatten(arrays), active_device()
    signature = kernel.__name__, key, tree, tuple(map(jax.typeof, leaves)), device
    with _LOCK:
        if signature not in _LOADED:
            name = digest(
                _environment(), device.client.platform_version, device.device_kind, signature
            )
            make = functools.partial(
                _compile, kernel, arrays + static, quick and device.platform == "cpu"
            )
            _LOADED[signature] = _stored(
                folder / f"{kernel.__name__}-{name}-cache", make, device, arrays
            )
    return _LOADED[signature](*arrays)
