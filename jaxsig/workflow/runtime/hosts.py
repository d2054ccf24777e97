"""Several processes that ``jax.distributed`` has joined. Each works on its own run of genes.

They exchange arrays and JSON through JAX's collectives, and never code.
"""

import hashlib
import io
import json
import signal
import sys
import threading
from collections.abc import Callable
from typing import Any, TypeVar

import jax
import numpy as np

from jaxsig.errors import InputError

T = TypeVar("T")

_SMALLEST_MESSAGE = 2**12  # bytes; longer ones are padded to a power of two, so few sizes compile


def owned_genes(genes: int) -> range:
    """This process's share."""
    index, count = jax.process_index(), jax.process_count()
    return range(genes * index // count, genes * (index + 1) // count)


def end_on_sigterm() -> None:
    """``jax.distributed`` swallows the signal, for programs that save first. Chunks are saved."""
    main = threading.current_thread() is threading.main_thread()
    if main and (handler := signal.getsignal(signal.SIGTERM)) is not None:
        signal.signal(signal.SIGTERM, handler)  # the one that Python knows of


def _encode(value: Any) -> bytes:
    arrays: list[np.ndarray] = []

    def describe(node: Any) -> Any:
        if isinstance(node, tuple | list):
            kind = type(node)
            return {"kind": [kind.__module__, kind.__name__], "items": list(map(describe, node))}
        if isinstance(node, np.ndarray | np.generic):
            arrays.append(np.asarray(node))
            return {"array": len(arrays) - 1}
        return {"value": node}

    file, layout = io.BytesIO(), np.frombuffer(json.dumps(describe(value)).encode(), np.uint8)
    np.savez(file, *arrays, layout=layout)
    return file.getvalue()


def _decode(message: bytes) -> Any:
    def build(node: dict[str, Any]) -> Any:
        if "kind" not in node:
            return archive[f"arr_{node['array']}"] if "array" in node else node["value"]
        (module, name), items = node["kind"], map(build, node["items"])
        if module == "builtins":
            return list(items) if name == "list" else tuple(items)
        kind = (
            getattr(sys.modules.get(module), name, None) if module.startswith("jaxsig.") else None
        )
        if not (isinstance(kind, type) and issubclass(kind, tuple)):
            raise InputError(f"Another process sent a {name}, which is not a result of jaxsig's.")
        return tuple.__new__(kind, items)

    with np.load(io.BytesIO(message), allow_pickle=False) as archive:
        return build(json.loads(archive["layout"].tobytes()))


def _exchange(message: bytes) -> list[bytes]:
    from jax.experimental.multihost_utils import process_allgather

    try:
        sizes = process_allgather(np.array([len(message)], np.uint32)).ravel()
        room = max(1 << int(sizes.max()).bit_length(), _SMALLEST_MESSAGE)
        messages = process_allgather(np.frombuffer(message.ljust(room, b"\0"), np.uint8))
    except (jax.errors.JaxRuntimeError, ValueError) as error:
        raise InputError(f"Another process was lost: {str(error).splitlines()[0]}") from None
    return [each[:size].tobytes() for each, size in zip(messages, sizes, strict=True)]


def from_every_host(label: str, work: Callable[[], T]) -> list[T]:
    """Do the work here, and return every process's result in order. If one fails, all do."""
    failure = reason = result = None
    try:
        result = work()
    except Exception as error:
        failure, reason = error, f"Process {jax.process_index()} failed: {error}"
    found = list(map(_decode, _exchange(_encode((label, reason, result)))))
    if failure is not None:
        raise failure
    for step, reason, _ in found:
        if reason or step != label:
            raise InputError(reason or f"The processes are at different steps: {label}, {step}.")
    return [result for *_, result in found]


def digest(*facts: Any) -> str:
    """Of arrays, and of whatever has a whole ``repr``."""
    parts = (f.tobytes() if isinstance(f, np.ndarray) else repr(f).encode() for f in facts)
    return hashlib.sha256(b"\0".join(parts)).hexdigest()


def check_agreement(facts: dict[str, Any]) -> None:
    """Refuse to join the work of processes that differ in any of these."""
    first, *others = from_every_host("Comparing", lambda: list(map(digest, facts.values())))
    for index, other in enumerate(others, 1):
        if differing := [name for name, a, b in zip(facts, first, other, strict=False) if a != b]:
            raise InputError(
                f"Processes 0 and {index} have different {' and '.join(differing)}. In a "
                "distributed job, all processes share one analysis, and need the same data and "
                "settings. For an analysis of a process's own, give `local=True`."
            )
