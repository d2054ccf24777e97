"""The ``jaxsig`` command. It exits with 0, or with 2 for input that cannot be analysed."""

import gc
import io
import sys
import warnings

from jaxsig.cli.arguments import parse
from jaxsig.errors import AnalysisWarning, InputError
from jaxsig.source import source_digest


def main(arguments: list[str] | None = None) -> int:
    """Run one command and return its exit status."""
    return _main(arguments, None)


def _main(arguments: list[str] | None, source: str | None) -> int:
    for stream in (sys.stdout, sys.stderr):  # Greek letters must not crash an ASCII terminal
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    options = parse(sys.argv[1:] if arguments is None else arguments)
    try:
        from jaxsig.cli.commands import execute

        # The summary that ends each command lists the warnings.
        with warnings.catch_warnings(action="ignore", category=AnalysisWarning):
            execute(options, source)
    except InputError as error:
        print(f"jaxsig: error: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("jaxsig: interrupted. A run is saved whole, or not at all.", file=sys.stderr)
        return 130
    return 0


def entry_point() -> None:
    """``main`` as a process of its own."""
    # Imports and tracing make millions of objects that live to the end. Searching them for
    # cycles, on the way and again at exit, takes a fifth of a short run.
    gc.set_threshold(2_000_000)
    status = _main(None, source_digest())
    gc.freeze()
    sys.exit(status)
