"""The ``jaxsig`` command. It exits with 0, or with 2 for input that cannot be analysed."""

import sys
import warnings

from jaxsig.cli.arguments import build_parser
from jaxsig.errors import AnalysisWarning, InputError


def main(arguments: list[str] | None = None) -> int:
    """Run one command and return its exit status."""
    options = vars(build_parser().parse_args(arguments))
    try:
        from jaxsig.cli.commands import COMMANDS

        # The summary that ends each command lists the warnings.
        with warnings.catch_warnings(action="ignore", category=AnalysisWarning):
            COMMANDS[options.pop("command")](options)
    except InputError as error:
        print(f"jaxsig: error: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("jaxsig: interrupted; earlier results are unchanged.", file=sys.stderr)
        return 130
    return 0
