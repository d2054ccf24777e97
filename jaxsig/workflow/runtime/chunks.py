"""Work through the genes in chunks of one shape, on every core, device and host."""

import copy
import functools
import itertools
import operator
import sys
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import jax
import numpy as np
from tqdm import tqdm

from jaxsig.io.store.checkpoint import Checkpoint
from jaxsig.numerics.backend import in_jax
from jaxsig.workflow.runtime import hosts
from jaxsig.workflow.runtime.devices import Machine, chunk_width
from jaxsig.workflow.runtime.kept import Kept

OfChunk = Callable[[np.ndarray], Any]

_WORTH_A_CHECKPOINT = 2_000_000  # cells
_READING_CELLS = 2**17
_NARROW_IN_A_WIDE = 16
_LEAST_TO_DRAW = 256  # genes; for fewer, reading the draws takes longer than multiplying by them


def _keep_freed_memory() -> None:
    """Once a large block has been freed, glibc keeps small ones and need not fault them in anew."""
    np.empty(30 * 2**20, np.uint8)


def _with_bar(rest: Iterator[Any], label: str, total: int) -> Iterator[Any]:
    pause = 0.1 if sys.stderr.isatty() else 5  # a log file keeps every update
    return iter(
        tqdm(rest, label, total, leave=False, initial=1, unit="chunk", delay=1.5, mininterval=pause)
    )


def _join(combine: Callable, pairs: Iterable[tuple[Any, Any]]) -> tuple[Any, Any]:
    parts: list = []
    totals: list = []
    for part, term in pairs:
        parts.append(part)
        totals[:] = [combine(totals[0], term) if totals else term]
    return jax.tree.map(lambda *leaves: np.concatenate(leaves), *parts), totals[0]


class Runner:
    """Calls a function of gene indices, which must be in ascending order, on chunks of them."""

    def __init__(self, machine: Machine, shape: tuple[int, int], columns: int) -> None:
        samples, genes = shape
        self.machine = machine
        _keep_freed_memory()
        self.width = chunk_width(machine.devices, shape, columns, machine.chunk_size)
        grouped = machine.on_cpu and not machine.chunk_size
        self.drawing_width = max(self.width, _LEAST_TO_DRAW * grouped)
        # Reading needs little memory and no fixed shape, so Python's overhead sets its width.
        self.reading_width = machine.chunk_size or max(_READING_CELLS // samples, 1)
        self.resumable = bool(machine.checkpoint) and samples * genes >= _WORTH_A_CHECKPOINT
        self.kept_values = Kept(machine.devices, samples * genes)
        self._checkpoint: Checkpoint | None = None
        self._fingerprint, self._stages = "", itertools.count()
        self.owned = hosts.owned_genes(genes) if machine.joint else range(genes)

    def _narrow(self, width: int) -> int:
        """An accelerator's chunks are wide, so what is left over goes in narrow ones."""
        if self.machine.on_cpu or self.machine.chunk_size:
            return width
        return max(width // _NARROW_IN_A_WIDE, 1)

    def split(self, genes: np.ndarray, width: int) -> list[np.ndarray]:
        """Into chunks that need little padding."""
        whole = len(genes) - len(genes) % width
        starts = [*range(0, whole, width), *range(whole, len(genes), self._narrow(width))]
        return np.split(genes, starts[1:]) if starts else []

    def padded(self, chunk: np.ndarray, width: int) -> np.ndarray:
        """Fill a short chunk with copies of its first gene, so that nothing new is compiled."""
        width = width if len(chunk) > self._narrow(width) else self._narrow(width)
        return np.concatenate([chunk, np.full(width - len(chunk), chunk[0])])

    def side_by_side(self, function: OfChunk, genes: np.ndarray) -> tuple[list[Any], np.ndarray]:
        """Its results for the padded chunks that make up one of the draws; and their genes."""
        cuts = range(self.width, len(genes), self.width)
        chunks = [self.padded(each, self.width) for each in np.split(genes, cuts)]
        found, lacking = list(map(function, chunks)), self.drawing_width // self.width - len(chunks)
        return found + found[:1] * lacking, np.concatenate(chunks + chunks[:1] * lacking)

    def drawing_at_most(self, genes: int) -> "Runner":
        """The same with no more genes side by side, unless one chunk has more."""
        runner = copy.copy(self)
        runner.drawing_width = max(min(self.drawing_width, genes) // self.width, 1) * self.width
        return runner

    def keeping_nothing(self) -> "Runner":
        """The same for a pass in another precision than that of the counts which are kept."""
        runner = copy.copy(self)
        runner.kept_values = Kept(self.machine.devices, sys.maxsize)
        return runner

    def resuming(self, *facts: Any) -> "Runner":
        """A runner that keeps finished chunks, and reuses those of a run with the same facts."""
        runner = copy.copy(self)
        runner._stages = itertools.count()
        if self.resumable:
            facts += (self.width, self.machine.precision, self.machine.devices[0].platform)
            runner._fingerprint = hosts.digest(*facts)
            runner._checkpoint = Checkpoint(
                Path(self.machine.checkpoint or ""), runner._fingerprint
            )
        return runner

    def branch(self, *facts: Any) -> "Runner":
        """The same for work that follows from this runner's, in whatever order it is asked for."""
        return self.resuming(self._fingerprint, *facts) if self._checkpoint else self

    def report_resumed(self) -> None:
        """Say how much of the work was done before."""
        if self._checkpoint and self._checkpoint.loaded and self.machine.progress:
            tqdm.write(f"Resumed {self._checkpoint.loaded:,} finished steps.", file=sys.stderr)

    def forget(self) -> None:
        """No finished chunk in the folder is needed any more."""
        if self._checkpoint:
            self._checkpoint.clear()

    def _each(self, label: str, function: OfChunk, chunks: list[np.ndarray]) -> Iterator[Any]:
        def call(turn: int, chunk: np.ndarray) -> Any:
            with self.machine.active(turn), in_jax(), np.errstate(all="ignore"):
                return function(chunk)

        pool = ThreadPoolExecutor(self.machine.threads)
        try:
            results = (pool.map if len(chunks) > 1 else map)(call, range(len(chunks)), chunks)
            yield from itertools.islice(results, 1)  # compiling is no measure of progress
            if self.machine.progress and len(chunks) > 1 and not self.owned.start:
                results = _with_bar(results, label, len(chunks))
            yield from results
        finally:
            pool.shutdown(cancel_futures=True)

    def _resumed(
        self, label: str, function: OfChunk, chunks: list[np.ndarray], join: Callable, stage: int
    ) -> Any:
        """Keep each chunk as it ends, and at last the joined result in place of them all."""
        checkpoint = self._checkpoint
        assert checkpoint is not None
        names = [f"{stage}:".encode() + chunk.tobytes() for chunk in chunks]
        (first,) = self._each(label, function, chunks[:1])  # only arrays are kept, not their tree
        tree, whole = jax.tree.structure(first), b"whole" + b"".join(names)
        if (saved := checkpoint.load(whole)) is not None:
            return jax.tree.unflatten(tree, saved)

        def kept(chunk: np.ndarray) -> Any:
            name = f"{stage}:".encode() + chunk.tobytes()
            if (saved := checkpoint.load(name)) is not None:
                return jax.tree.unflatten(tree, saved)
            checkpoint.save(name, jax.tree.leaves(result := function(chunk)))
            return result

        result = join(itertools.chain([first], self._each(label, kept, chunks[1:])))
        checkpoint.save(whole, jax.tree.leaves(result))
        checkpoint.remove(names)
        return result

    def map_reduce(
        self,
        label: str,
        function: OfChunk,
        genes: np.ndarray,
        combine: Callable,
        width: int,
        *,
        keep: bool = True,
    ) -> tuple[Any, Any]:
        """For a function that gives pairs: join the first results, and combine the second."""
        genes = genes[(genes >= self.owned.start) & (genes < self.owned.stop)]
        chunks = self.split(genes, width)
        join, stage = functools.partial(_join, combine), next(self._stages) if keep else None

        def own_share() -> list[Any]:
            if self._checkpoint and stage is not None and len(chunks) > 1:
                return [self._resumed(label, function, chunks, join, stage)]
            return [join(self._each(label, function, chunks))] if chunks else []

        found = hosts.from_every_host(label, own_share) if self.machine.joint else [own_share()]
        shares = list(itertools.chain(*found))
        return shares[0] if len(shares) == 1 else join(shares)

    def map(self, label: str, function: OfChunk, genes: np.ndarray, width: int) -> Any:
        """Join the function's results, trees of arrays that lead with the gene axis."""
        return self.map_reduce(label, lambda chunk: (function(chunk), ()), genes, max, width)[0]

    def read_and_add(
        self, label: str, function: OfChunk, genes: np.ndarray, width: int | None = None
    ) -> tuple[Any, Any]:
        """``map_reduce`` for a function in NumPy, which is too quick to be worth keeping."""
        width = width or self.reading_width
        return self.map_reduce(label, function, genes, operator.add, width, keep=False)

    def read(
        self, label: str, function: OfChunk, genes: np.ndarray, width: int | None = None
    ) -> Any:
        """The same, with nothing to add."""
        return self.read_and_add(label, lambda chunk: (function(chunk), ()), genes, width)[0]

    def columns(self, label: str, function: OfChunk, genes: np.ndarray) -> np.ndarray:
        """The same, to join (samples, genes) blocks."""
        return np.hstack(self.read_and_add(label, lambda chunk: ((), [function(chunk)]), genes)[1])
