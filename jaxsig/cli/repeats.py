"""What a flag does when it is given again: it adds, or it is refused. None replaces."""

import argparse
from typing import Any

_GIVEN = "_given"


class Once(argparse.Action):
    """Takes one value. The same value again is harmless."""

    def __call__(self, parser: Any, namespace: Any, value: Any, flag: str | None = None) -> None:
        given = vars(namespace).setdefault(_GIVEN, {})
        if given.setdefault(self.dest, value) != value:
            raise argparse.ArgumentError(
                self, f"it takes one value, but was given {given[self.dest]} and then {value}"
            )
        setattr(namespace, self.dest, value)


class Switch(Once, argparse.BooleanOptionalAction):
    """``--name`` or ``--no-name``, but not both."""

    def __call__(self, parser: Any, namespace: Any, value: Any, flag: str | None = None) -> None:
        super().__call__(parser, namespace, not str(flag).startswith("--no-"), flag)


def action_of(details: dict[str, Any]) -> Any:
    """For a flag that names none: a list of words grows, and one word stays."""
    return "extend" if details.get("nargs") in ("+", "*") else Once


def given_options(namespace: argparse.Namespace) -> dict[str, Any]:
    """Without the actions' own notes."""
    return {name: value for name, value in vars(namespace).items() if name != _GIVEN}
