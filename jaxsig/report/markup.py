"""Pieces of HTML. Every text that a user supplied passes through ``escape`` here."""

import math
from html import escape
from typing import Any

import numpy as np
import pandas as pd

from jaxsig.report.style import Findings
from jaxsig.report.words import Answer, Summary, answers, title

_LONGEST_CELL = 60
_COLUMNS = (
    "baseMean", "log2FoldChange", "effect", "lfcSE", "se", "pvalue", "padj", "qvalue", "selected",
    "specific_padj", "strong_padj", "threshold_padj", "status",
)  # fmt: skip


def answers_html(summary: Summary) -> str:
    """``questions_html`` for one comparison."""
    return questions_html(answers(summary), summary["warnings"])


def questions_html(found: list[Answer], warnings: list[str]) -> str:
    """The answers with their guarantees, and then the warnings."""
    items = "".join(
        f"<dt><b>{escape(answer.question)}</b></dt><dd>{escape(answer.text)} "
        f"<small>{escape(answer.guarantee)}</small></dd>"
        for answer in found
    )
    notes = "".join(f"<li>{escape(note)}</li>" for note in warnings)
    return (
        f'<dl class="answers">{items}</dl>'
        + f'<div class="warnings"><b>Warnings</b><ul>{notes}</ul></div>' * bool(notes)
    )


def _tiny(log10: float) -> str:
    if math.isinf(log10):
        return "0"
    return f"{10 ** (log10 % 1):.2g}e{math.floor(log10)}"


def _cell(value: Any, log10: float | None = None) -> str:
    if isinstance(value, bool):
        return f'<td data-value="{-value}">{"yes" * value}</td>'
    if isinstance(value, str):
        shown = value if len(value) <= _LONGEST_CELL else value[: _LONGEST_CELL - 1] + "…"
        return f'<td class="text">{escape(shown)}</td>'
    if math.isnan(value):
        return '<td data-value=""></td>'
    key, shown = f"{value:.6g}", f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.3g}"
    if log10 is not None:
        key, shown = f"{max(log10, -1e300):.8g}", _tiny(log10) if value < 1e-300 else shown
    return f'<td data-value="{key}">{shown}</td>'


def genes_html(table: pd.DataFrame, count: int) -> str:
    """The genes with the smallest p-values, with up to two columns of the input's own text."""
    top = table.iloc[np.argsort(table["log10_pvalue"].to_numpy(), kind="stable")[:count]]
    text = [name for name in top.select_dtypes(exclude=["number", "bool"]) if name != "status"]
    names = [*text[:2], *(name for name in _COLUMNS if name in top)]
    return rows_html(top[names], "gene", top["log10_pvalue"].tolist())


def rows_html(top: pd.DataFrame, first: str, logs: list | None = None) -> str:
    """A table that the page can search and sort. ``logs`` are those of its p-values."""
    names, text = list(top), list(top.select_dtypes(exclude=["number", "bool"]))
    logs = logs or [None] * len(top)
    columns = [[_cell(str(gene)) for gene in top.index]]
    for name in names:
        values = top[name].astype(str) if name in text else top[name]
        columns.append(
            [
                _cell(value, log if name == "pvalue" else None)
                for value, log in zip(values.tolist(), logs, strict=True)
            ]
        )
    head = "".join(
        (
            f'<th scope="col"{" class=text" * (name in (first, *text))}><span>'
            f"{escape(str(name)[:_LONGEST_CELL])}</span></th>"
        )
        for name in [first, *names]
    )
    rows = "".join(f"<tr>{''.join(row)}</tr>\n" for row in zip(*columns, strict=True))
    return f'<table class="genes"><thead><tr>{head}</tr></thead><tbody>{rows}</tbody></table>'


def notebook_html(result: Findings) -> str:
    """A short summary for a notebook."""
    heading = f"<h4>{escape(title(result.summary))}</h4>"
    return (
        '<div class="tex2jax_ignore mathjax_ignore">'
        f"{heading}{answers_html(result.summary)}{genes_html(result.table, 5)}</div>"
    )
