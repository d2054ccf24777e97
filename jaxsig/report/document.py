"""A page that needs nothing else: sections of text, charts and tables, with plotly.js inlined."""

import json
import string
from collections.abc import Iterable, Sequence
from html import escape
from importlib import resources
from typing import Any, NamedTuple

from jaxsig.io.store.ownership import REPORT_MARK
from jaxsig.report.methods import REFERENCES
from jaxsig.report.packing import LONGEST_TEXT, script_text
from jaxsig.report.phrases import Summary
from jaxsig.report.style import BLUE, GREY, GROUP_COLOURS, INK, ORANGE

MOST_GENES = 60_000  # in a table; the human annotation has about as many
_MOST_BYTES = 14_700_000  # of data and plotly.js; scripts and text must fit in the rest of 15 MB
_SHARED_SCRIPTS = "base.js", "labels.js", "charts.js", "search.js", "table.js", "samples.js"
_AXIS = {"automargin": True, "gridcolor": "#eee", "zerolinecolor": "#bbb", "title": {"standoff": 6}}
_LOOK = {
    "font": {"family": "system-ui, sans-serif", "size": 12, "color": INK},
    "margin": {"l": 10, "r": 10, "t": 30, "b": 10},
    "hovermode": "closest",
    "showlegend": False,
    "legend": {"orientation": "h", "x": 0, "y": 1, "yanchor": "bottom", "font": {"size": 11}},
    "xaxis": _AXIS,
    "yaxis": _AXIS,
}
_COLOURS = {"grey": GREY, "blue": BLUE, "orange": ORANGE, "ink": INK, "groups": GROUP_COLOURS}


class Chart(NamedTuple):
    """Plotly's traces and layout. A click on a point picks its row in the table ``picks``."""

    caption: str
    traces: list[dict[str, Any]]
    layout: dict[str, Any]
    picks: str | None = None
    height: int | None = None  # in pixels, for one that takes the page's whole width
    least_width: int = 0  # in pixels; in a narrower page it scrolls
    labels: Sequence[tuple[Any, Any, str]] = ()  # x, y and name of points, best first
    rows: Sequence[str] = ()  # names at y = 0, 1, …, which are cut to suit the page's width


def literal(text: Any, most: int = LONGEST_TEXT) -> str:
    """A user's text for plotly, which reads tags in labels. SVG takes no control characters."""
    text = "".join(c if c.isprintable() else " " for c in str(text)[: most + 1])
    return escape(text if len(text) <= most else text[: most - 1] + "…", quote=False)


def _facts(facts: dict) -> str:
    def short(value: object) -> str:
        return literal(value if isinstance(value, str) else json.dumps(value, ensure_ascii=False))

    named = ((escape(name), short(value)) for name, value in facts.items() if value is not None)
    return "; ".join(f"<code>{name}</code> {value}" for name, value in named)


def figure(
    identity: str, caption: str, height: int | None = None, least_width: int = 0, further: str = ""
) -> str:
    """The place for a chart. ``further`` is HTML that follows its caption."""
    wide = ' class="wide"' * bool(height)
    size = f' style="height: {height}px; min-width: {least_width}px"' * bool(height)
    return (
        f'<figure{wide}><div class="frame"><div class="chart" id="{identity}"{size}></div></div>'
        f'<figcaption>{escape(caption)} {further} <button class="save" data-chart="{identity}">'
        "Save as SVG</button></figcaption></figure>"
    )


def grid(*figures: str) -> str:
    """As many side by side as there is room for."""
    return f'<div class="plots">{"".join(figures)}</div>' * any(figures)


def beside(*parts: str) -> str:
    """Columns of equal width, or rows in a narrow page."""
    return f'<div class="beside">{"".join(f"<div>{part}</div>" for part in parts)}</div>'


def _read(*path: str) -> str:
    return resources.files(__package__).joinpath(*path).read_text(encoding="utf-8")


class Document:
    """Methods that add data to the page return the HTML that shows it, for a ``section``."""

    def __init__(self, title: str, opening: str) -> None:
        from plotly.offline import get_plotlyjs

        self._title, self._opening, self._library = title, opening, get_plotlyjs()
        self._sections: dict[str, str] = {}
        self.data: dict[str, Any] = {"look": _LOOK, "colours": _COLOURS, "charts": {}, "tables": {}}

    def room(self) -> int:
        """The bytes that are left. What can be cut to fit is added last."""
        parts = self._library, self._opening, script_text(self.data), *self._sections.values()
        return max(_MOST_BYTES - sum(len(part.encode()) for part in parts), 0)

    def section(self, name: str, *parts: str) -> None:
        """Add one, unless it is empty."""
        if any(parts):
            self._sections[name] = "\n".join(parts)

    def extend(self, name: str, part: str) -> None:
        """Add to the end of a section."""
        self._sections[name] += part

    def chart(self, chart: Chart, among: str = "charts") -> str:
        """A figure. Those ``among`` another part of the data are drawn by that part's script."""
        held = self.data.setdefault(among, {})
        held[identity := f"{among}-{len(held)}"] = chart._asdict()
        return figure(identity, chart.caption, chart.height, chart.least_width)

    def charts(self, charts: Iterable[Chart | None]) -> str:
        """A grid of those that there are."""
        return grid(*map(self.chart, filter(None, charts)))

    def table(self, name: str, columns: list[dict[str, Any]], controls: str = "") -> str:
        """One to search, sort and download, with any further controls."""
        search = "search" if not self.data["tables"] else f"search-{name}"
        self.data["tables"][name] = columns
        return (
            f'<div id="{name}-table"><div class="controls"><textarea id="{search}" rows="1" '
            f'placeholder="Search, or paste a list" aria-label="Search the {name}" '
            f'spellcheck="false"></textarea>{controls}<span class="found quiet" '
            'aria-live="polite"></span><button class="download">Download these rows</button></div>'
            '<p class="missing quiet" aria-live="polite"></p>'
            '<div class="scroll"><table><thead></thead><tbody></tbody></table></div></div>'
        )

    def methods(self, summary: Summary, text: str) -> None:
        """Add the last section, with the works that the text cites."""
        cited = (
            f"<li>{escape(f'{key}. {w}')}</li>" for key, w in REFERENCES.items() if key in text
        )
        self.section(
            "Methods",
            f'<p>{escape(text)}</p><ul class="quiet">{"".join(cited)}</ul>',
            f'<p class="quiet"><b>Settings.</b> {_facts(summary["settings"])}</p>',
            f'<p class="quiet"><b>Versions.</b> {_facts(summary["versions"])}</p>',
        )

    def render(self, *scripts: str) -> str:
        """The page's text, with these of the package's scripts after those that all pages have."""
        places = {name.lower().replace(" ", "-"): name for name in self._sections}
        return string.Template(_read("page.html")).substitute(
            mark=REPORT_MARK,
            title=escape(self._title),
            style=_read("page.css"),
            opening=self._opening,
            contents="".join(f'<a href="#{place}">{name}</a>' for place, name in places.items()),
            sections="\n".join(
                f'<h2 id="{place}">{name}</h2>\n{self._sections[name]}'
                for place, name in places.items()
            ),
            data=script_text(self.data),
            library=self._library,
            script="\n".join(_read("scripts", name) for name in (*_SHARED_SCRIPTS, *scripts)),
        )
