"""Pieces of HTML. Every text that a user supplied passes through ``escape`` here."""

import re
from html import escape
from typing import Any

import numpy as np
import pandas as pd

from jaxsig.report.phrases import Answer, Summary, as_shown
from jaxsig.report.style import Reported

_COLUMNS = (
    "baseMean", "log2FoldChange", "effect", "lfcSE", "se", "pvalue", "padj", "qvalue", "selected",
    "specific_padj", "strong_padj", "threshold_padj", "status",
)  # fmt: skip
_SYMBOL = re.compile(r"(gene|hgnc|external_gene)?[ _.]?(symbol|name)s?", re.IGNORECASE)


def with_code(text: str) -> str:
    """Text in which what stands between backticks is set as code."""
    return re.sub(r"`([^`]+)`", r"<code>\1</code>", escape(text))


def warnings_html(warnings: list[str]) -> str:
    """A box, if there are any."""
    notes = "".join(f"<li>{with_code(as_shown(note))}</li>" for note in warnings)
    return f'<div class="warnings"><b>Warnings</b><ul>{notes}</ul></div>' * bool(notes)


def opening_html(paragraphs: list[str], warnings: list[str]) -> str:
    """The answer in short, and then the warnings."""
    leads = (f'<p class="lead">{with_code(each)}</p>' for each in paragraphs if each)
    return "".join(leads) + warnings_html(warnings)


def note_html(text: str) -> str:
    """A paragraph in small print, if there is any text."""
    return f'<p class="quiet">{with_code(text)}</p>' * bool(text)


def menu(label: str, attributes: str, names: list[str], chosen: str | None = None) -> str:
    """A choice among users' names. Scripts read it by position."""
    options = "".join(f"<option{' selected' * (n == chosen)}>{escape(n)}</option>" for n in names)
    return f"<label>{label} <select {attributes}>{options}</select></label>"


def untested_box(tested: Any) -> str:
    """For a table whose untested rows come last, and are listed only when asked for."""
    count = int(np.sum(tested))
    box = f'<input class="untested" type="checkbox" data-from="{count}">'
    return f"<label>{box} With the {len(tested) - count:,} untested</label>" * (count < len(tested))


def without_shared_start(names: list[str], separator: str) -> list[str]:
    """Without a first word, such as HALLMARK_, that several names all have."""
    starts, _, rests = zip(*(name.partition(separator) for name in names), strict=True)
    return list(rests) if len(set(starts)) == 1 < len(names) and all(rests) else names


def questions_html(found: list[Answer], kind: str = "") -> str:
    """The answers with their names and guarantees."""

    def item(answer: Answer) -> str:
        names = "".join(f'<div class="names">{escape(line)}</div>' for line in answer.names)
        return (
            f"<dt><b>{escape(answer.question)}</b></dt><dd>{with_code(answer.text)} {names}"
            f"<small>{with_code(answer.guarantee)}</small></dd>"
        )

    return f'<dl class="answers {kind}">{"".join(map(item, found))}</dl>' * bool(found)


def symbols_in(genes: pd.DataFrame, summary: Summary) -> str | None:
    """The column of the genes' symbols: that of ``gene_names``, or one that is so called."""
    text = genes[:0].select_dtypes(exclude=["number", "bool"])
    called = [name for name in text if _SYMBOL.fullmatch(str(name))]
    return next((n for n in (summary.get("names_column"), *called) if n in text), None)


def names_column(result: Reported) -> str | None:
    """The same, of a result's table."""
    return symbols_in(result.table, result.summary)


def gene_labels(genes: pd.DataFrame, summary: Summary) -> np.ndarray:
    """Each gene's symbol, or its id if it has none."""
    ids = genes.index.to_numpy(object)
    if (column := symbols_in(genes, summary)) is None:
        return ids
    symbols = genes[column].to_numpy(object, na_value="")
    return np.where(symbols != "", symbols, ids)


def shown_columns(result: Reported) -> list[str]:
    """The main ones, after up to two of the input's own text."""
    text = result.table[:0].select_dtypes(exclude=["number", "bool"])
    own = dict.fromkeys(
        name for name in (names_column(result), *text) if name not in (None, "status")
    )
    return [*list(own)[:2], *(name for name in _COLUMNS if name in result.table)]
