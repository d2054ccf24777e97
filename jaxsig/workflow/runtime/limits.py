"""Refuse work that cannot fit in memory before it starts, and name what makes it so large."""

import os

from jaxsig.errors import InputError

_IF_UNKNOWN = 2**36  # bytes; a system that does not say gets the benefit of the doubt


def host_memory() -> float:
    """In bytes."""
    try:
        return os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (AttributeError, ValueError):  # Windows
        return _IF_UNKNOWN


def check_memory(needed: float, cause: str, fix: str) -> None:
    """``cause`` is what needs so many bytes, as the subject of a sentence."""
    if needed > host_memory():
        raise InputError(
            f"{cause} would need about {needed / 2**30:,.0f} GiB of memory, and the limit is this "
            f"machine's {host_memory() / 2**30:,.0f}. {fix}"
        )
