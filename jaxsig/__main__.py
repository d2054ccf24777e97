"""``python -m jaxsig``."""

from jaxsig.cli import entry_point

entry_point()
