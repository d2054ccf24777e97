"""Start the kernels sooner in the command's process, which ends after one analysis."""

import contextlib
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
        return lowered.compile()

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
    if not _launchers or jax.process_count() > 1:
        return kernel(*arrays, *static)
    return _launchers[-1](kernel, arrays, static, little_work)
