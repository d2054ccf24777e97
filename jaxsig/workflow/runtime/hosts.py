"""Several processes that ``jax.distributed`` has joined. Each works on its own run of genes."""

import itertools
import pickle
from collections.abc import Callable
from typing import Any, TypeVar

import jax

from jaxsig.errors import InputError

T = TypeVar("T")

# A slow process is waited for. A lost one is noticed by its heartbeat, which ends the others.
_PATIENCE_MS = 7 * 24 * 3600 * 1000
_ROUNDS = itertools.count()


def owned_genes(genes: int) -> range:
    """This process's share."""
    index, count = jax.process_index(), jax.process_count()
    return range(genes * index // count, genes * (index + 1) // count)


def from_every_host(work: Callable[[], T]) -> list[T]:
    """Do the work here, and return every process's result in order. If one fails, all do.

    Results are a few numbers a gene and of uneven length, so they go through the coordinator's
    store and not through a collective.
    """
    if jax.process_count() == 1:
        return [work()]
    from jax._src.distributed import global_state  # the store has no public name

    client: Any = global_state.client
    key, index = f"jaxsig/{next(_ROUNDS)}", jax.process_index()
    failure = None
    try:
        mine: Any = work()
    except Exception as error:
        failure = error
        mine = (
            error
            if isinstance(error, InputError)
            else InputError(f"Process {index} failed: {error!r}")
        )
    try:
        client.key_value_set_bytes(f"{key}/{index}", pickle.dumps(mine))
        results = [
            pickle.loads(client.blocking_key_value_get_bytes(f"{key}/{each}", _PATIENCE_MS))
            for each in range(jax.process_count())
        ]
        client.wait_at_barrier(f"{key}/read", _PATIENCE_MS)
        client.key_value_delete(f"{key}/{index}")
    except jax.errors.JaxRuntimeError as error:
        raise InputError(f"Another process was lost: {str(error).splitlines()[0]}") from None
    for result in (failure, *results):
        if isinstance(result, Exception):
            raise result
    return results
