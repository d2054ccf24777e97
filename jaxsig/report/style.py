"""What the plots share: colours, axes, and labels that stay text."""

import functools
from collections.abc import Callable
from typing import Any, Protocol

import pandas as pd

from jaxsig.errors import InputError

# Okabe and Ito's colours, which colour-blind readers can tell apart. Shapes repeat what they say.
BLUE, ORANGE, GREY, BAND, INK = "#0072B2", "#D55E00", "#B4B4B4", "#CFE3F0", "#222222"
GROUP_COLOURS = (BLUE, ORANGE, "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
GROUP_MARKERS = "o^sDvPX*"


class Findings(Protocol):
    """What a report is made from: a ``Result``."""

    @property
    def table(self) -> pd.DataFrame: ...

    @property
    def summary(self) -> dict[str, Any]: ...


class NothingToPlot(InputError):
    """The result lacks what a plot shows."""


def need(value: Any, what: str) -> Any:
    """The value, unless it is missing or was not computed."""
    if value is None or (isinstance(value, dict) and "unavailable" in value) or not len(value):
        raise NothingToPlot(f"This result has no {what} to plot.")
    return value


def literal(text: Any, most: int = 28) -> str:
    """A user's text for a label: short, on one line, and with no $ starting a formula."""
    text = "".join(c if c.isprintable() else " " for c in str(text))
    return (text if len(text) <= most else text[: most - 1] + "…").replace("$", r"\$")


def legend(ax: Any, handles: list, labels: list[str], place: str = "upper left") -> None:
    """Labels are passed outright, as matplotlib would hide one that starts with an underscore."""
    ax.legend(
        handles, labels, loc=place, fontsize=8, framealpha=0.8, handletextpad=0.4, borderaxespad=0.3
    )


def plot(draw: Callable[[Findings, Any], None]) -> Callable[..., Any]:
    """Make ``draw(result, ax)`` a public plot, whose axis is optional and is returned."""

    @functools.wraps(draw, assigned=("__module__", "__name__", "__qualname__", "__doc__"))
    def on_axis(result: Findings, ax: Any = None) -> Any:
        if ax is None:
            from matplotlib import pyplot

            ax = pyplot.subplots(figsize=(5, 3.8), layout="constrained")[1]
        ax.spines[["top", "right"]].set_visible(False)
        ax.locator_params(nbins=5)
        ax.ticklabel_format(scilimits=(-3, 3))  # long ticks would push the label out
        draw(result, ax)
        return ax

    del on_axis.__wrapped__  # so that help() shows the optional axis
    return on_axis
