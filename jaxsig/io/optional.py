"""Readers that only the ``files`` extra installs."""

import importlib
from typing import Any

from jaxsig.errors import InputError


def optional(module: str, path: Any) -> Any:
    """Import a reader from the ``files`` extra."""
    try:
        return importlib.import_module(module)
    except ImportError:
        raise InputError(
            f"Reading or writing {path} needs {module}: pip install 'jaxsig[files]'."
        ) from None
