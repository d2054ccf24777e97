"""Join the other processes of a run on several hosts."""

import contextlib
from collections.abc import Iterator
from typing import Any

import jax

from jaxsig.errors import InputError
from jaxsig.workflow.runtime import hosts


@contextlib.contextmanager
def joined(options: dict[str, Any]) -> Iterator[None]:
    """Take the flags about hosts out of the options, and act on them."""
    automatic, patience = options.pop("distributed", False), options.pop("host_timeout", 60)
    address, count, index = given = [
        options.pop(name, None) for name in ("coordinator", "processes", "process_id")
    ]
    if not automatic and given == [None] * 3:
        yield
        return
    if not automatic and None in given:
        raise InputError("--coordinator, --processes and --process-id go together.")
    try:
        jax.distributed.initialize(
            address,
            count,
            index,
            coordinator_bind_address=address,
            initialization_timeout=5 * patience,
            heartbeat_timeout_seconds=patience,
            shutdown_timeout_seconds=patience,
        )
    except (ValueError, RuntimeError) as error:
        raise InputError(f"Cannot join the other processes: {error}") from None
    hosts.end_on_sigterm()
    hosts.check_agreement({})  # the first collective must find every process within seconds
    yield
