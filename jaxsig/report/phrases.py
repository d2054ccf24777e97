"""Small pieces of text, and an answer's form in the terminal."""

import contextlib
import contextvars
import re
import textwrap
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

from jaxsig import options

Summary = dict[str, Any]

_WIDTH, _LONGEST_NAME = 96, 70
_SPELLING_FLAGS = contextvars.ContextVar("spelling_flags", default=False)
_GROUPS = (
    options.DataOptions, options.ModelOptions, options.QuestionOptions, options.ScreenOptions,
    options.ScanOptions, options.MachineOptions, options.StatsOptions,
)  # fmt: skip
_KEYWORDS = {name for group in _GROUPS for name in group.__dataclass_fields__} | {"by", "test_each"}


class Answer(NamedTuple):
    """A question, its answer, what stands behind that, and any lines of names between the two."""

    question: str
    text: str
    guarantee: str = ""
    names: tuple[str, ...] = ()


def plural(count: int, noun: str) -> str:
    """The count and its noun, such as 2,000 genes."""
    return f"{count:,} {noun}" + "s" * (count != 1)


def percent(share: float) -> str:
    """Such as 2.5%."""
    return f"{100 * share:.3g}%"


def one_line(name: Any, most: int) -> str:
    """A user's text in at ``most`` so many printable characters."""
    text = "".join(c if c.isprintable() else " " for c in str(name))
    return text if len(text) <= most else text[: most - 1] + "…"


def named(names: Iterable[Any], total: int = 0) -> str:
    """Users' names, each short and on one line, and how many more of the ``total`` there are."""
    texts = [one_line(name, _LONGEST_NAME) for name in names]
    separator = "; " if any(" " in text or "," in text for text in texts) else ", "
    return separator.join(texts) + f" and {total - len(texts):,} more" * (total > len(texts))


@contextlib.contextmanager
def spelling_flags() -> Iterator[None]:
    """Within it, warnings are shown with the command's flags in place of Python's keywords."""
    token = _SPELLING_FLAGS.set(True)
    try:
        yield
    finally:
        _SPELLING_FLAGS.reset(token)


def as_shown(note: str) -> str:
    """A warning for its reader: `min_cells=1` may become `--min-cells 1`."""

    def as_flag(found: re.Match) -> str:
        name, value = found.groups("")
        if name not in _KEYWORDS:
            return found[0]
        value = re.sub(r"^'([\w.-]+)'$", r"\1", value)
        return f"`--{name.replace('_', '-')}{' ' * bool(value)}{value}`"

    return re.sub(r"`(\w+)(?:=([^`]+))?`", as_flag, note) if _SPELLING_FLAGS.get() else note


def _paragraph(text: str, first: str = "  ", later: str = "  ") -> str:
    indents: dict[str, Any] = {"initial_indent": first, "subsequent_indent": later}
    return textwrap.fill(text, _WIDTH, break_on_hyphens=False, break_long_words=False, **indents)


def _block(answer: Answer) -> str:
    if not answer.names:
        return f"{answer.question}\n{_paragraph(f'{answer.text} {answer.guarantee}')}"
    names = (_paragraph(line, " " * 4, " " * 6) for line in answer.names)
    lines = answer.question, _paragraph(answer.text), *names, _paragraph(answer.guarantee)
    return "\n".join(filter(None, lines))


def warnings_text(notes: Iterable[str]) -> str:
    """One paragraph each."""
    return "\n".join(_paragraph(as_shown(note), "Warning: ") for note in notes)


def answers_text(heading: str, *groups: list[Answer], notes: Iterable[str] = ()) -> str:
    """The title, each group of answers, and the warnings."""
    blocks = ("\n".join(map(_block, group)) for group in groups)
    return "\n\n".join(filter(None, [heading, *blocks, warnings_text(notes)]))
