"""What bad and doubtful input raise."""

import difflib
from collections.abc import Iterable


class InputError(ValueError):
    """Input that cannot be analysed. The message names the cause and the fix."""


class AnalysisWarning(UserWarning):
    """Something to know before trusting a result. It is also in the result's summary."""


def listing(names: Iterable[object], most: int = 8) -> str:
    """Quote names for a message, cutting a long list short."""
    quoted = [repr(str(name)) for name in names]
    rest = f" and {len(quoted) - most:,} more" if len(quoted) > most else ""
    return ", ".join(quoted[:most]) + rest


def unknown(kind: str, name: object, real: list[str]) -> InputError:
    """The error for a misspelt name."""
    close = difflib.get_close_matches(str(name), real, n=1)
    hint = f" Did you mean {close[0]!r}?" if close else ""
    return InputError(f"There is no {kind} {str(name)!r}. Choose from {listing(real, 30)}.{hint}")
