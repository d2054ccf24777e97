"""Work through the genes in chunks of one shape, on every core."""

import itertools
import os
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import jax
import numpy as np
from tqdm import tqdm

T = TypeVar("T")

_CELLS = 2**16
_WIDTHS = (32, 1024)


def chunk_width(samples: int) -> int:
    """The genes in a chunk: a power of two that keeps the work in the processor's cache."""
    return int(np.clip(2 ** int(np.log2(_CELLS / samples)), *_WIDTHS))


def padded(genes: np.ndarray, width: int) -> np.ndarray:
    """Fill a short chunk with copies of its first gene, so that nothing new is compiled."""
    return np.concatenate([genes, np.full(width - len(genes), genes[0])])


class Runner:
    """Calls a function of gene indices on chunks, from several threads."""

    def __init__(self, samples: int, *, progress: bool) -> None:
        self.width = chunk_width(samples)
        self._progress = progress
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
        self._threads = min(cores or 1, 16)

    def _each(
        self, label: str, function: Callable[[np.ndarray], T], genes: np.ndarray, width: int
    ) -> Iterator[T]:
        def call(chunk: np.ndarray) -> T:
            with jax.enable_x64(True), np.errstate(all="ignore"):  # both are local to a thread
                return function(chunk)

        chunks = [genes[start : start + width] for start in range(0, len(genes), width)]
        pool = ThreadPoolExecutor(self._threads)
        try:
            results = pool.map(call, chunks)
            yield from itertools.islice(results, 1)  # compiling is no measure of progress
            yield from tqdm(
                results,
                desc=label,
                total=len(chunks),
                initial=1,
                unit="chunk",
                delay=1.5,
                leave=False,
                disable=not self._progress,
            )
        finally:
            pool.shutdown(cancel_futures=True)

    def map_reduce(
        self,
        label: str,
        function: Callable[[np.ndarray], tuple[Any, Any]],
        genes: np.ndarray,
        combine: Callable[[Any, Any], Any],
        width: int,
    ) -> tuple[Any, Any]:
        """Join the first results, which lead with the gene axis, and combine the second."""
        parts, total = [], None
        for part, term in self._each(label, function, genes, width):
            parts.append(part)
            total = term if total is None else combine(total, term)
        return jax.tree.map(lambda *leaves: np.concatenate(leaves), *parts), total

    def map(self, label: str, function: Callable[[np.ndarray], Any], genes: np.ndarray) -> Any:
        """Join the function's results, trees of arrays that lead with the gene axis."""
        return self.map_reduce(
            label, lambda chunk: (function(chunk), None), genes, max, self.width
        )[0]
