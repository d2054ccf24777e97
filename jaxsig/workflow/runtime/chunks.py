"""Work through the genes in chunks of one shape, on every core, device and host."""

import functools
import hashlib
import itertools
import operator
import sys
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import jax
import numpy as np
from tqdm import tqdm

from jaxsig.io.checkpoint import Checkpoint
from jaxsig.workflow.runtime import hosts
from jaxsig.workflow.runtime.devices import Machine, chunk_width

OfChunk = Callable[[np.ndarray], Any]

_WORTH_A_CHECKPOINT = 2_000_000  # cells
_READING_CELLS = 2**17


def padded(genes: np.ndarray, width: int) -> np.ndarray:
    """Fill a short chunk with copies of its first gene, so that nothing new is compiled."""
    return np.concatenate([genes, np.full(width - len(genes), genes[0])])


def _keep_freed_memory() -> None:
    """Once a large block has been freed, glibc keeps small ones and need not fault them in anew."""
    np.empty(30 * 2**20, np.uint8)


def _with_bar(rest: Iterator[Any], label: str, total: int) -> Iterator[Any]:
    pause = 0.1 if sys.stderr.isatty() else 5  # a log file keeps every update
    return iter(
        tqdm(rest, label, total, leave=False, initial=1, unit="chunk", delay=1.5, mininterval=pause)
    )


class Runner:
    """Calls a function of gene indices, which must be in ascending order, on chunks of them."""

    def __init__(self, machine: Machine, shape: tuple[int, int], columns: int) -> None:
        samples, genes = shape
        self.machine = machine
        _keep_freed_memory()
        self.width = chunk_width(machine.devices, samples, columns, machine.chunk_size)
        # Reading needs little memory and no fixed shape, so Python's overhead sets its width.
        self.reading_width = machine.chunk_size or max(_READING_CELLS // samples, 1)
        self.resumable = bool(machine.checkpoint) and samples * genes >= _WORTH_A_CHECKPOINT
        self._checkpoint: Checkpoint | None = None
        self._stages = itertools.count()
        self.owned = hosts.owned_genes(genes)

    def resume(self, *facts: Any) -> None:
        """From here on, keep finished chunks, and reuse those of a run with the same facts."""
        if self.resumable:
            facts += (self.width, self.machine.precision, self.machine.devices[0].platform)
            parts = [f.tobytes() if isinstance(f, np.ndarray) else repr(f).encode() for f in facts]
            fingerprint = hashlib.sha256(b"\0".join(parts)).hexdigest()
            self._checkpoint = Checkpoint(Path(self.machine.checkpoint), fingerprint)

    def finish(self) -> None:
        """The chunks are no longer needed."""
        if self._checkpoint:
            if self._checkpoint.loaded and self.machine.progress:
                tqdm.write(f"Resumed {self._checkpoint.loaded:,} finished chunks.", file=sys.stderr)
            self._checkpoint.clear()

    def _call(self, function: OfChunk, stage: int, shapes: list, chunk: np.ndarray) -> Any:
        name = f"{stage}:".encode() + chunk.tobytes()
        if self._checkpoint and shapes and (saved := self._checkpoint.load(name)) is not None:
            return jax.tree.unflatten(shapes[0], saved)
        with self.machine.active(), np.errstate(all="ignore"):
            result = function(chunk)
        if self._checkpoint:
            leaves, shape = jax.tree.flatten(result)
            self._checkpoint.save(name, leaves)
            shapes[:] = [shape]
        return result

    def _each(self, label: str, function: OfChunk, genes: np.ndarray, width: int) -> Iterator[Any]:
        genes = genes[(genes >= self.owned.start) & (genes < self.owned.stop)]
        chunks = [genes[start : start + width] for start in range(0, len(genes), width)]
        pool = ThreadPoolExecutor(self.machine.threads)
        try:
            call = functools.partial(self._call, function, next(self._stages), [])
            results = pool.map(call, chunks) if len(chunks) > 1 else map(call, chunks)
            yield from itertools.islice(results, 1)  # compiling is no measure of progress
            if self.machine.progress and len(chunks) > 1 and jax.process_index() == 0:
                results = _with_bar(results, label, len(chunks))
            yield from results
        finally:
            pool.shutdown(cancel_futures=True)

    def map_reduce(
        self, label: str, function: OfChunk, genes: np.ndarray, combine: Callable, width: int
    ) -> tuple[Any, Any]:
        """For a function that gives pairs: join the first results, and combine the second."""

        def own_share() -> tuple[list, list]:
            parts: list = []
            totals: list = []
            for part, term in self._each(label, function, genes, width):
                parts.append(part)
                totals[:] = [functools.reduce(combine, totals, term)]
            return parts, totals

        parts, totals = (
            list(itertools.chain(*each))
            for each in zip(*hosts.from_every_host(own_share), strict=True)
        )
        return jax.tree.map(lambda *leaves: np.concatenate(leaves), *parts), functools.reduce(
            combine, totals
        )

    def map(self, label: str, function: OfChunk, genes: np.ndarray, width: int) -> Any:
        """Join the function's results, trees of arrays that lead with the gene axis."""
        return self.map_reduce(label, lambda chunk: (function(chunk), ()), genes, max, width)[0]

    def read(self, label: str, function: OfChunk, genes: np.ndarray) -> Any:
        """``map`` for a function that runs in NumPy."""
        return self.map(label, function, genes, self.reading_width)

    def columns(self, label: str, function: OfChunk, genes: np.ndarray) -> np.ndarray:
        """Join the (samples, genes) blocks of a function that runs in NumPy."""
        _, blocks = self.map_reduce(
            label, lambda chunk: ((), [function(chunk)]), genes, operator.add, self.reading_width
        )
        return np.hstack(blocks)
