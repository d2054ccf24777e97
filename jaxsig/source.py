"""Tell one state of jaxsig's code from another, without importing it."""

import hashlib
from pathlib import Path


def source_digest() -> str:
    """Of every module as it is on disk now; empty if they cannot all be read."""
    try:
        modules = [path.read_bytes() for path in sorted(Path(__file__).parent.rglob("*.py"))]
    except OSError:
        return ""
    return hashlib.sha256(b"\0".join(modules)).hexdigest() if modules else ""
