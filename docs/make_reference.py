"""Write ``reference.md`` from the docstrings of the public names."""

import dataclasses
import enum
import importlib
import inspect
import re
import textwrap
from pathlib import Path

import jaxsig.api.keywords as keywords
import jaxsig.options as options

MODULES = ("jaxsig", "jaxsig.models", "jaxsig.inference", "jaxsig.simulate", "jaxsig.report")
GROUPS = (
    options.DataOptions,
    options.ModelOptions,
    options.QuestionOptions,
    options.ScreenOptions,
    options.ScanOptions,
    options.MachineOptions,
    options.StatsOptions,
    options.TailOptions,
    options.TextOptions,
)
PAGE = Path(__file__).with_name("reference.md")


def markdown(docstring):
    if match := re.search(r"^Examples:\n((?:    .*\n?)+)", docstring or "", flags=re.MULTILINE):
        before, after = docstring[: match.start()], docstring[match.end() :]
        example = f"```pycon\n{textwrap.dedent(match[1]).strip()}\n```"
        return f"{markdown(before)}{example}\n{markdown(after)}".strip()
    text = re.sub(r":\w+:`(.*?)`", r"`\1`", docstring or "").replace("``", "`")
    text = re.sub(r"\n\n(Args|Attributes):\n", "\n\n", text).replace(
        "References:\n   ", "*Source:*"
    )
    text = re.sub(r"^(Returns|Raises):\n   ", r"*\1:*", text, flags=re.MULTILINE)
    text = re.sub(r"^    (\w+): ", r"- `\1`: ", text, flags=re.MULTILINE)
    return re.sub(r"^ {4,}", "  ", text, flags=re.MULTILINE)


def call(name, function):
    signature = inspect.signature(function)
    bare = [
        each.replace(annotation=each.empty)
        for each in signature.parameters.values()
        if each.name != "self"
    ]
    text = name + str(inspect.Signature(bare))
    return f"```text\n{textwrap.fill(text, 96, subsequent_indent='    ')}\n```"


def fields(kind):
    return ", ".join(f"`{name}`" for name in kind._fields)


def explain(thing):
    """The docstring, with links in place of the keywords that several functions share."""
    groups = keywords.groups_of(thing).values() if inspect.isfunction(thing) else []
    links = ", ".join(
        f"[{group.title}](#keywords-of-{group.title.replace(' ', '-')})" for group in groups
    )
    text = markdown(inspect.getdoc(inspect.unwrap(thing) if links else thing))
    return [text, *[f"It takes the keywords of {links}."] * bool(links)]


def keyword_table(group):
    rows = (
        f"| `{each.name}` | `{each.default!r}` | {keywords.describe(each)} |"
        for each in dataclasses.fields(group)
    )
    return "\n".join(["| Keyword | Default | Meaning |", "|---|---|---|", *rows])


def describe(name, thing):
    if isinstance(thing, enum.EnumType):
        parts = [", ".join(f"`{member.name}` = {member.value}" for member in thing)]
    elif (
        inspect.isfunction(thing)
        or (dataclasses.is_dataclass(thing) and name != "Fit")
        or getattr(thing, "_field_defaults", None)
    ):
        parts = [call(name, thing)]
    else:
        parts = [f"Fields: {fields(thing)}."] if hasattr(thing, "_fields") else []
    parts += explain(thing)
    if inspect.isfunction(thing):
        returned = inspect.signature(thing).return_annotation
        parts += [f"Its fields are {fields(returned)}."] if hasattr(returned, "_fields") else []
    elif inspect.isclass(thing):
        for method, function in vars(thing).items():
            if inspect.isfunction(function) and not method.startswith("_") and name != "Family":
                parts += [call(f"{name}.{method}", function), *explain(function)]
            elif isinstance(function, property) and name == "Fit":
                parts += [f"`{name}.{method}`: {markdown(inspect.getdoc(function))}"]
    return parts


def page():
    parts = [
        "# Reference",
        "n counts samples, p responses, k coefficients, and d rows of a contrast. The examples "
        "take float64, `key = jax.random.key(0)`, the modules below, "
        "and `jax`, `jnp`, `np` and `pd`.",
    ]
    for module in map(importlib.import_module, MODULES):
        parts += [
            f"## {module.__name__}",
            markdown(inspect.getdoc(module)).split("\n\nNames are")[0],
        ]
        for name in module.__all__:
            if callable(thing := getattr(module, name)):
                parts += [f"### {module.__name__}.{name}", *describe(name, thing)]
    parts += ["## Keywords", "Each has a flag of the same name."]
    for group in GROUPS:
        parts += [f"### Keywords of {group.title}", keyword_table(group)]
    return "\n\n".join(parts) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
