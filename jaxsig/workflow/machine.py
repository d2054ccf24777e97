"""Where and at what precision JAX runs."""

from collections.abc import Callable
from typing import Any

import jax


def in_float64(function: Callable) -> Callable[..., Any]:
    """Run a JAX function at full precision, whatever the caller's setting, and return NumPy."""

    def call(*args: Any, **kwargs: Any) -> Any:
        with jax.enable_x64(True):
            return jax.device_get(function(*args, **kwargs))

    return call
