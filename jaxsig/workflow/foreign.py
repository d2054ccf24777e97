"""Add what a results table from another tool allows: ``jaxsig stats``."""

import math
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from jaxsig.errors import InputError, listing
from jaxsig.io.numbers import typed
from jaxsig.io.pvalues import PVALUE_NAMES, find_column
from jaxsig.io.tables import read_table
from jaxsig.numerics.backend import on_host
from jaxsig.numerics.bisect import first_true
from jaxsig.numerics.tails import f_logsf
from jaxsig.workflow import effects, published, summary
from jaxsig.workflow.experiment import is_path, numbers
from jaxsig.workflow.pvalue_list import as_logarithms
from jaxsig.workflow.settings import check_at_least, check_error_rates
from jaxsig.workflow.sources import check_gene_names
from jaxsig.workflow.table import with_annotation
from jaxsig.workflow.tail import adjusted_columns, describe_tail, hits_cutoff

_NAMES = {
    "fold_change": ("log2foldchange", "logfc", "log2fc"),
    "effect": ("effect", "estimate", "beta", "coef", "coefficient"),
    "se": ("lfcse", "se", "stderr", "stderror", "standarderror"),
    "t": ("t",),
    "square": ("f", "lr"),
    "df": ("df", "dftotal"),
    "mean": ("basemean",),
    "log_mean": ("logcpm", "aveexpr"),
    "pvalue": PVALUE_NAMES,
}
_TOOLS = {"lfcSE": "DESeq2 or PyDESeq2", "logCPM": "edgeR", "AveExpr": "limma"}


def _read(source: Any, notes: list[str]) -> tuple[pd.DataFrame, str]:
    if isinstance(source, pd.DataFrame):
        table, name = source, "the results"
    elif is_path(source):
        table, name = read_table(Path(source), notes, as_text=True), str(source)
    else:
        raise InputError("The results must be a DataFrame or the path of a table.")
    every = tuple(name for names in _NAMES.values() for name in names)
    if find_column([table.index.name], every):
        table = table.reset_index(allow_duplicates=True)
    column = find_column(table, ("geneid", "gene", "id", "row", "name"))
    numbered = table.index.astype(str).isin(map(str, range(len(table) + 1))).all()
    if column is not None and numbered:
        table = table.set_index(column)
    if not table.columns.is_unique:
        raise InputError(
            f"{name} repeats the columns {listing(table.columns[table.columns.duplicated()])}."
        )
    return table, name


@on_host
def _implied_df(squares: np.ndarray, logs: np.ndarray) -> float:
    """The degrees of freedom that turn these squared statistics into these p-values."""
    usable = np.flatnonzero((squares > 0) & np.isfinite(squares + logs))
    clearest = usable[np.argsort(logs[usable])[:200]]
    if not len(clearest):
        return math.inf
    low = np.zeros(len(clearest))
    found = first_true(
        lambda df: f_logsf(squares[clearest], 1, np.exp(df)) <= logs[clearest], low, low + 16, 24
    )
    return math.exp(middle) if (middle := float(np.median(found))) < 12 else math.inf


def _estimates(table: pd.DataFrame, name: str, df: Any, notes: list[str]) -> dict[str, Any]:
    """Effects, variances, their df and log p-values, each from the best columns that give it."""
    found = {role: find_column(table, names) for role, names in _NAMES.items()}
    values: dict[str, Any] = {
        role: numbers(table[[column]], name)[:, 0].astype(float)
        for role, column in found.items()
        if column is not None and role != "pvalue"
    }
    effect = values.get("fold_change", values.get("effect"))
    logs: Any = None if found["pvalue"] is None else as_logarithms(table[found["pvalue"]], name)[1]
    if np.any(values.get("se", 0) < 0):
        raise InputError(f"In {name}, column {found['se']!r} has negative standard errors.")
    squares = values["t"] ** 2 if "t" in values else values.get("square")
    if effect is not None and "se" in values:
        squares = (effect / values["se"]) ** 2
    df = values.get("df") if df is None else df
    if logs is None:
        if squares is None or effect is None:
            raise InputError(
                f"{name} needs a column of p-values, or effects and their standard errors. It "
                f"has {listing(table, 15)}."
            )
        if df is None:
            notes.append(
                "No degrees of freedom were given (`df`), so standard errors count as exact."
            )
        df = math.inf if df is None else df
        logs = on_host(f_logsf)(squares, 1, df)
    elif effect is not None and squares is None:
        notes.append("The table has no standard errors, so they were inferred from its p-values.")
        squares, df = (
            published.normal_scores(np.where(np.isneginf(logs), -745, logs)) ** 2,
            math.inf,
        )
    elif squares is not None:
        df = _implied_df(squares, logs) if df is None else df
        expected = on_host(f_logsf)(squares, 1, df)
        # A p-value that underflowed in the other tool keeps its rank.
        logs = np.where(np.isneginf(logs) & (expected < -700), expected, logs)
        if np.sum(np.abs(expected - logs) > 1 - logs / 2) > 0.05 * len(logs):
            notes.append(
                "The effects and errors do not give the table's p-values. If they were "
                "shrunken, give unshrunken ones."
            )
    variance = None
    if effect is not None:
        variance = values["se"] ** 2 if "se" in values else effect**2 / squares
        variance = np.where((variance > 0) & ~np.isnan(logs), variance, np.nan)
    mean = values.get("mean", 2 ** values["log_mean"] if "log_mean" in values else None)
    names = ("log2FoldChange", "lfcSE") if "fold_change" in values else ("effect", "se")
    used = [found[role] for role in ("fold_change", "effect", "se", "mean", "pvalue")]
    return {
        "effect": effect,
        "variance": variance,
        "df": df,
        "logs": logs,
        "mean": mean,
        "names": names,
        "used": used,
    }


def _answers(logs: np.ndarray, options: dict[str, Any]) -> tuple[np.ndarray, dict[str, Any]]:
    if reason := published.too_few_genes(logs):
        missing = {"unavailable": reason}
        test = {"statistic": None, "pvalue": None, **missing}
        parts = {
            "global_test": test,
            "selected": missing,
            "tail": missing,
            "nonnull_fraction": None,
        }
        return np.zeros(len(logs), bool), parts
    method, alpha = options["selection"], options["alpha"]
    finite = np.maximum(logs, -1e6)
    selected = published.select(method, finite, 1, alpha=alpha, fdp=options["fdp"], k=options["k"])
    cutoff, hits = hits_cutoff(logs, alpha)
    test = published.global_test(finite, 1)
    return selected, {
        "global_test": {**test, "published": test, "assumes": "independent genes"},
        "selected": {"method": method, "count": selected.sum()},
        "nonnull_fraction": published.nonnull_fraction(finite),
        "tail": describe_tail(logs, cutoff) | {"hits": hits},
    }


def run_stats(source: Any, options: dict[str, Any]) -> tuple[pd.DataFrame, dict[str, Any]]:
    """The table and summary of ``jaxsig stats``."""
    check_error_rates(options, published.SELECTIONS)
    if options["df"] is not None:
        check_at_least("df", options["df"], 0.1)
    notes = ["With no samples to resample, the global test and the list assume independent genes."]
    table, name = _read(source, notes)
    with np.errstate(all="ignore"):
        given = _estimates(table, name, options["df"], notes)
    effect, variance, logs, (effect_name, se_name) = (
        given[k] for k in ("effect", "variance", "logs", "names")
    )
    if np.isnan(logs).all():
        raise InputError(f"There are no p-values in {name}.")
    if np.nanmax(logs) < math.log(0.5):
        notes.append("No p-value is above 0.5. If these are only the top genes, give all of them.")

    pvalues = np.exp(logs)
    columns = {"baseMean": given["mean"], effect_name: effect}
    columns |= {se_name: None if effect is None else np.sqrt(variance), "pvalue": pvalues}
    columns |= adjusted_columns(pvalues, notes)[0]
    columns["selected"], parts = _answers(logs, options)
    parts["strong"] = {"tau2": None, "unavailable": "the table has no single effect"}
    if effect is not None:
        reliable = np.isfinite(effect + variance)
        added, parts["strong"] = effects.describe_effects(
            effect, variance, given["df"], reliable, effect_name, options
        )
        columns |= added
    columns["status"] = np.where(np.isnan(logs), "missing", "ok").astype(object)
    columns["log10_pvalue"] = logs / math.log(10)

    genes = pd.Index([str(gene) for gene in table.index], name="gene_id")
    check_gene_names(genes, notes)
    rows = pd.DataFrame({key: value for key, value in columns.items() if value is not None}, genes)
    rest = table.drop(columns=[column for column in given["used"] if column is not None])
    if is_path(source):
        rest = pd.DataFrame(
            {key: typed(column.reset_index(drop=True)) for key, column in rest.items()}
        )
    rows = with_annotation(rows, rest)
    tool = next((tool for column, tool in _TOOLS.items() if column in table), "another tool")
    effect_name = None if effect is None else effect_name
    parts |= {
        "comparison": {"description": f"Results from {tool}", "df": 1},
        "genes": summary.count_genes(rows),
        "effect": effect_name,
        "discoveries": summary.count_discoveries(rows, effect_name, options["alpha"]),
        "settings": options | {"df": None if given["df"] is None else np.nanmedian(given["df"])},
    }
    return rows, summary.finish("stats", rows, parts, notes)
