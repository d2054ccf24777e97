"""Chunks that stay on their device from one pass over the genes to the next."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from jaxsig.workflow.runtime.devices import active_device

_CELLS_ON_A_CPU = 2**24  # 128 MiB of counts for a pass over the genes, and as much of residuals
_SHARE_OF_A_DEVICE = 1 / 8  # of its memory, for each of those


class Kept:
    """Keeps every chunk that is asked for if the data are small enough, and otherwise none.

    Panels and refits are chunks of their own, and are kept beside those of all the genes.
    """

    def __init__(self, devices: list[Any], cells: int) -> None:
        memory = (devices[0].memory_stats() or {}).get("bytes_limit")
        room = memory * _SHARE_OF_A_DEVICE / 8 * len(devices) if memory else _CELLS_ON_A_CPU
        self._has_room = cells <= room
        self._chunks: dict[tuple, Any] = {}

    def __call__(self, genes: np.ndarray, make: Callable[[], Any]) -> Any:
        """What ``make()`` gives for these genes, on the active device."""
        if not self._has_room:
            return make()
        key = genes.tobytes(), active_device()
        if (found := self._chunks.get(key)) is None:
            found = self._chunks[key] = jax.device_put(make())
        return found

    def clear(self) -> None:
        """Give the memory back."""
        self._chunks.clear()
