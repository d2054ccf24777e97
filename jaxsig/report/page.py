"""``report.html``: one page that needs nothing else."""

import base64
import contextlib
import io
import json
import string
import warnings
from collections.abc import Callable, Iterator
from html import escape
from importlib import resources

from jaxsig.io.folder import REPORT_MARK
from jaxsig.report import evidence_plots, gene_plots, sample_plots
from jaxsig.report.markup import answers_html, genes_html
from jaxsig.report.methods import REFERENCES, methods_text
from jaxsig.report.style import Findings, NothingToPlot
from jaxsig.report.words import Summary, title

_TOP_GENES = 1000
_SECTIONS = {
    "Changes": (gene_plots.plot_volcano, gene_plots.plot_ma, gene_plots.plot_strong),
    "Evidence": (gene_plots.plot_pvalues, evidence_plots.plot_scan),
    "False positives": (evidence_plots.plot_tail, evidence_plots.plot_tail_stability),
    "Samples and noise": (
        sample_plots.plot_pca,
        sample_plots.plot_library_sizes,
        gene_plots.plot_dispersion,
    ),
}


def figure_html(draw: Callable, result: Findings, inches: tuple[float, float] = (4.4, 3.4)) -> str:
    """A plot with its caption; nothing if the result lacks what it shows."""
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure
    from PIL import Image

    # Fixed margins, as laying a figure out automatically draws it twice.
    figure = Figure(figsize=inches, dpi=140, facecolor="white")
    canvas = FigureCanvasAgg(figure)
    try:
        draw(result, figure.add_axes((0.19, 0.145, 0.78, 0.795)))
    except NothingToPlot:
        return ""
    canvas.draw()
    image = Image.frombuffer("RGBA", canvas.get_width_height(), canvas.buffer_rgba()).convert("RGB")
    file = io.BytesIO()
    image.quantize(128, Image.Quantize.FASTOCTREE).save(file, "png", compress_level=3)
    source, caption = base64.b64encode(file.getvalue()).decode(), escape(draw.__doc__ or "")
    return (
        f'<figure><img src="data:image/png;base64,{source}" alt="{caption}"><figcaption>'
        f"{caption}</figcaption></figure>"
    )


@contextlib.contextmanager
def page_style() -> Iterator[None]:
    """The page looks the same whatever the user's own style, and never calls LaTeX."""
    import matplotlib.style

    with matplotlib.style.context("default"), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


def _plots(result: Findings) -> str:
    with page_style():
        sections = {
            name: "".join(figure_html(draw, result) for draw in plots)
            for name, plots in _SECTIONS.items()
        }
    return "".join(
        f'<h2>{name}</h2><div class="plots">{figures}</div>'
        for name, figures in sections.items()
        if figures
    )


def _facts(facts: dict) -> str:
    def short(value: object) -> str:
        text = value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)
        return escape(text if len(text) <= 200 else text[:199] + "…")

    return "; ".join(
        f"<code>{escape(name)}</code> {short(value)}"
        for name, value in facts.items()
        if value is not None
    )


def fill_page(summary: Summary, methods: str, **parts: str) -> str:
    """The template, from parts that are already HTML."""
    cited = (
        f"<li>{escape(key)}. {escape(work)}</li>"
        for key, work in REFERENCES.items()
        if key in methods
    )
    template = resources.files(__package__).joinpath("page.html").read_text(encoding="utf-8")
    return string.Template(template).substitute(
        parts,
        mark=REPORT_MARK,
        methods=escape(methods),
        references="".join(cited),
        settings=_facts(summary["settings"]),
        versions=_facts(summary["versions"]),
    )


def render_page(result: Findings) -> str:
    """The page's text."""
    summary, total = result.summary, len(result.table)
    statuses = ", ".join(
        f"{count:,} {status}" for status, count in summary["genes"]["status"].items()
    )
    return fill_page(
        summary,
        methods_text(summary),
        title=escape(title(summary)),
        answers=answers_html(summary),
        plots=_plots(result),
        listed="Top genes",
        lead=f"The {min(_TOP_GENES, total):,} smallest p-values of {total:,} rows "
        f"({escape(statuses)}); results.tsv has them all.",
        genes=genes_html(result.table, _TOP_GENES),
    )
