"""Compile the kernels: to run fast, or in the command's short-lived process to start soon."""

import contextlib
import functools
import threading
from collections.abc import Callable, Iterator
from typing import Any

import jax

from jaxsig.workflow.runtime.devices import active_device
from jaxsig.workflow.runtime.traces import Traces

# These compile a fit in a third of the time, and it then runs at a fifth of the speed.
_QUICK_START: dict[str, Any] = {
    "xla_backend_optimization_level": 0,
    "xla_cpu_use_fusion_emitters": False,
}
# By default XLA uses half the width of a processor's AVX-512 registers. Others ignore this.
_WIDE_VECTORS: dict[str, Any] = {"xla_cpu_prefer_vector_width": 512}
_WRAPPING = threading.Lock()


@functools.cache
def _fast_options(platform: str) -> dict[str, Any]:
    """Those that this version of XLA knows."""
    if platform == "cpu":
        with contextlib.suppress(jax.errors.JaxRuntimeError):
            jax.jit(lambda: ()).lower().compile(_WIDE_VECTORS)
            return _WIDE_VECTORS
    return {}


@functools.lru_cache(maxsize=64)
def _fast(kernel: Any, platform: str) -> Callable:
    """The kernel as a function of its arrays and its static arguments."""

    def call(arrays: tuple, static: tuple) -> Any:
        return kernel(*arrays, *static)

    call.__name__ = kernel.__name__
    return jax.jit(call, static_argnums=1, compiler_options=_fast_options(platform))


class _Launcher:
    """Compiles each kernel once for each device and shape."""

    def __init__(self, traces: Traces | None) -> None:
        self._traces, self._lock = traces, threading.Lock()
        self._compiled: dict[Any, Callable] = {}

    def _compile(self, kernel: Any, arrays: tuple, static: tuple, quick: bool) -> Callable:
        (leaves, tree), platform = jax.tree.flatten(arrays), active_device().platform

        def flat(*leaves: Any) -> Any:
            return kernel(*jax.tree.unflatten(tree, leaves), *static)

        program: Callable = flat
        if self._traces is not None:
            # The command's families are jaxsig's own, so a name says what one computes.
            names = [getattr(each, "name", each) for each in static]
            facts = names, tree, list(map(jax.typeof, leaves))
            with contextlib.suppress(Exception):  # if the kernel itself is at fault, see below
                program = self._traces.program(kernel, flat, leaves, platform, facts)
        lowered = jax.jit(program).lower(*leaves)
        if quick and platform == "cpu":
            with contextlib.suppress(jax.errors.JaxRuntimeError):  # XLA may drop an option
                return lowered.compile(_QUICK_START)
        return lowered.compile(_fast_options(platform))

    def __call__(self, kernel: Any, arrays: tuple, static: tuple, quick: bool) -> Any:
        leaves, tree = jax.tree.flatten(arrays)
        signature = kernel, static, tree, tuple(map(jax.typeof, leaves)), active_device()
        with self._lock:
            if signature not in self._compiled:
                self._compiled[signature] = self._compile(kernel, arrays, static, quick)
        return self._compiled[signature](*leaves)


_launchers: list[_Launcher] = []


@contextlib.contextmanager
def short_lived(traces: Traces | None) -> Iterator[None]:
    """Within this, starting soon matters more than running fast, whether or not traces are kept."""
    _launchers.append(_Launcher(traces))
    try:
        yield
    finally:
        _launchers.pop()


def launch(kernel: Any, arrays: tuple, static: tuple, *, little_work: bool) -> Any:
    """``kernel(*arrays, *static)``. With ``little_work``, compiling takes longer than running."""
    if _launchers and jax.process_count() == 1:
        return _launchers[-1](kernel, arrays, static, little_work)
    with _WRAPPING:  # or each thread would get a function of its own, and compile it
        fast = _fast(kernel, active_device().platform)
    return fast(arrays, static)
