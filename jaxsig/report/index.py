"""``index.html``: the comparisons of one run, side by side."""

import string
from html import escape
from importlib import resources
from urllib.parse import quote

from jaxsig.io.folder import REPORT_MARK
from jaxsig.io.saved import REPORT, TABLE
from jaxsig.report.words import Summary, title


def _row(folder: str, summary: Summary) -> str:
    found, pvalue = summary["discoveries"], summary["global_test"]["pvalue"]
    counts = [summary["selected"].get("count"), found["count"], found.get("up"), found.get("down")]
    counts += [summary["strong"].get("count"), len(summary["warnings"])]
    cells = ["" if pvalue is None else f"{pvalue:.2g}"]
    cells += ["" if count is None else f"{count:,}" for count in counts]
    link = escape(quote(folder))
    return (
        f'<tr><td><a href="{link}/{REPORT}">{escape(title(summary))}</a>'
        f"<small>{escape(summary['comparison']['direction'])}</small></td>"
        + "".join(f"<td>{cell or '–'}</td>" for cell in cells)
        + f'<td><a href="{link}/{TABLE}">{TABLE}</a></td></tr>\n'
    )


def render_index(summaries: dict[str, Summary]) -> str:
    """The page's text, from each comparison's folder and summary."""
    settings = next(iter(summaries.values()))["settings"]
    template = resources.files(__package__).joinpath("index.html").read_text(encoding="utf-8")
    return string.Template(template).substitute(
        mark=REPORT_MARK,
        design=escape(settings["design"]),
        alpha=f"{settings['alpha']:g}",
        rows="".join(_row(*each) for each in summaries.items()),
    )
