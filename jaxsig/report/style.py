"""What the plots share: colours, axes, and labels that stay text."""

import functools
from collections.abc import Callable, Iterable
from typing import Any, Protocol

import numpy as np
import pandas as pd

from jaxsig.errors import InputError
from jaxsig.report.phrases import one_line

# Okabe and Ito's colours, which colour-blind readers can tell apart. Shapes repeat what they say.
BLUE, ORANGE, GREY, BAND, INK = "#0072B2", "#D55E00", "#B4B4B4", "#CFE3F0", "#222222"
GROUP_COLOURS = (BLUE, ORANGE, "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
GROUP_MARKERS = "o^sDvPX*"
_DOCSTRING = """{summary}

Returns:
    The matplotlib axis.

Examples:
    >>> counts, sheet = simulate.screen(0, perturbations=2, genes=600, controls=6)
    >>> result = jaxsig.analyze(counts, sheet, "~ target", ("target", "KD1", "control"))
    >>> report.{name}(result).figure.savefig("figure.png")
"""


class Reported(Protocol):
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


def logarithms(values: Any) -> np.ndarray:
    """In base 10, and NaN for what has none."""
    array = np.array(values, float)
    return np.log10(np.where(array > 0, array, np.nan))


def effect_label(name: str) -> str:
    """For an axis, from the name of the table's column."""
    return "log2 fold change" if name == "log2FoldChange" else "Effect"


def caption_of(plot: Callable) -> str:
    """What a public plot shows."""
    return (plot.__doc__ or "").partition("\n")[0]


def literal(text: Any, most: int = 28) -> str:
    """A user's text for a label: short, on one line, and with no $ starting a formula."""
    return one_line(text, most).replace("$", r"\$")


def name_points(ax: Any, names: Iterable, x: Iterable, y: Iterable, most: int) -> None:
    """Label up to ``most`` points, in order, skipping any whose label would overlap another."""
    (left, right), (bottom, top) = ax.get_xlim(), ax.get_ylim()
    taken: list[tuple[float, float, float]] = []
    for name, *point in zip(names, x, y, strict=True):
        text = literal(name, 18)
        across, up = (point[0] - left) / (right - left), (point[1] - bottom) / (top - bottom)
        side = 1 if across < 0.5 else -1
        start, end = sorted((across, across + side * 0.02 * (len(text) + 1)))
        if len(taken) < most and not any(
            start < b and a < end and abs(up - height) < 0.05 for a, b, height in taken
        ):
            taken.append((start, end, up))
            ax.annotate(
                text,
                point,
                (6 * side, 0),
                textcoords="offset points",
                fontsize=7,
                va="center",
                ha="left" if side > 0 else "right",
            )


def legend(ax: Any, handles: list, labels: list[str], place: str = "upper left") -> None:
    """Labels are passed outright, as matplotlib would hide one that starts with an underscore."""
    ax.legend(
        handles, labels, loc=place, fontsize=8, framealpha=0.8, handletextpad=0.4, borderaxespad=0.3
    )


def plot(draw: Callable[[Reported, Any], None]) -> Callable[..., Any]:
    """Make ``draw(result, ax)`` a public plot, whose axis is optional and is returned."""

    @functools.wraps(draw, assigned=("__module__", "__name__", "__qualname__"))
    def on_axis(result: Reported, ax: Any = None) -> Any:
        if ax is None:
            from matplotlib import pyplot

            ax = pyplot.subplots(figsize=(5, 3.8), layout="constrained")[1]
        ax.spines[["top", "right"]].set_visible(False)
        ax.locator_params(nbins=5)
        ax.ticklabel_format(scilimits=(-3, 4))  # long ticks would push the label out
        draw(result, ax)
        return ax

    on_axis.__doc__ = _DOCSTRING.format(summary=draw.__doc__, name=draw.__name__)
    del on_axis.__wrapped__  # so that help() shows the optional axis
    return on_axis
