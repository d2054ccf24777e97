"""A scan in plain words, for the terminal and the page."""

from typing import Any

import numpy as np
import pandas as pd

from jaxsig.report.markup import gene_labels
from jaxsig.report.phrases import Answer, Summary, named, plural
from jaxsig.report.style import Reported
from jaxsig.workflow.screens.findings import Findings

_VARIABLES_NAMED, _GENES_NAMED = 6, 3
_FEWEST_EXPECTED = 1  # for a count to be worth telling


def scan_title(screen: Reported) -> str:
    """What was analysed."""
    samples, genes = len(screen.summary["samples"]["names"]), screen.summary["genes"]["tested"]
    return (
        f"{plural(len(screen.table), 'variable')} against {plural(genes, 'gene')}, in "
        f"{plural(samples, 'sample')}"
    )


def _calibration(check: dict[str, Any], alpha: float) -> Answer:
    rates = [e for e in check["rates"] if e["expected"] >= _FEWEST_EXPECTED or e["fails"]]
    verdict = "Yes, as far as the negative controls show." if rates else "It is hard to tell."
    verdict = "No: the check on the negative controls failed." if check["fails"] else verdict
    return Answer(
        "Can the p-values be trusted?",
        f"{verdict} {plural(check['variables'], 'control')} gave {plural(check['tests'], 'test')}, "
        f"with {plural(check['hits'], 'false hit')} at an FDR of {alpha:g} over them all.",
        names=tuple(
            f"p ≤ {each['level']:g}: {each['count']:,}, where chance gives {each['expected']:,.0f}"
            for each in rates
        ),
    )


def _leading_genes(found: Findings, row: int, labels: np.ndarray, alpha: float) -> str:
    genes = np.flatnonzero(found.pvalues(row)[1] <= alpha)
    best = genes[np.argsort(-np.abs(found.stat[row, genes]), kind="stable")[:_GENES_NAMED]]
    ways = np.where(found.effect[row, best] > 0, " up", " down") if found.size(row) == 1 else ""
    return ", ".join(np.char.add([named([labels[gene]]) for gene in best], ways))


def _hits(screen: Reported, found: Findings) -> Answer:
    question, table, summary = "Which genes follow which variables?", screen.table, screen.summary
    alpha, asked = summary["settings"]["alpha"], summary["scan"]["pairs"]
    ranked = table[table["hits"] > 0].sort_values(
        ["hits", "global_pvalue"], ascending=[False, True]
    )
    tested = plural(int(np.sum(table["status"] == "ok")), "tested variable")
    among = f" among the {plural(asked, 'pair')} asked for" if asked else ""
    if not len(ranked):
        return Answer(question, f"There is no hit{among}, at an FDR of {alpha:g}.")
    labels, rows = gene_labels(found.genes, summary), pd.Index(summary["perturbations"])

    def described(name: str) -> str:
        count, genes = (
            int(ranked["hits"][name]),
            _leading_genes(found, rows.get_loc(name), labels, alpha),
        )
        return f"{named([name])}: {f'{count:,} hits, such as ' * (count > _GENES_NAMED)}{genes}"

    promise = f"At an FDR of {alpha:g} over all those pairs."
    if not asked:
        promise = (
            f"At an FDR of {alpha:g} within each variable, so up to {alpha:.0%} of the variables "
            "that do nothing have a hit by chance."
        )
    return Answer(
        question,
        f"{plural(int(ranked['hits'].sum()), 'hit')}{among}, in {len(ranked):,} of {tested}."
        + " These have the most." * (len(ranked) > _VARIABLES_NAMED),
        promise,
        tuple(map(described, ranked.index[:_VARIABLES_NAMED])),
    )


def _active(screen: Reported) -> Answer:
    question, table, summary = "Which variables matter at all?", screen.table, screen.summary
    if not (tested := int(table["global_pvalue"].notna().sum())):
        reason = summary["unavailable"] or "none could be tested"
        return Answer(question, f"No variable was tested as a whole: {reason}.")
    alpha = summary["settings"]["alpha"]
    active = table[table["global_padj"] <= alpha].sort_values("global_pvalue", kind="stable").index
    genes = "their own pairs" if summary["scan"]["pairs"] else "all genes together"
    text = (
        f"{len(active):,} of {tested:,}, judged by {genes}, at an FDR of {alpha:g} over the scan."
    )
    if between := int(np.sum(table["between_groups"] & (table["status"] == "ok"))):
        text += (
            f" {plural(between, 'variable')} hardly varied within the groups, so the groups were "
            "compared, and not their samples."
        )
    return Answer(
        question, text, names=(named(active[:_VARIABLES_NAMED], len(active)),) * bool(len(active))
    )


def scan_answers(screen: Reported, found: Findings) -> list[Answer]:
    """Any check of the calibration leads."""
    check, alpha = screen.summary["scan"]["negatives"], screen.summary["settings"]["alpha"]
    return [*([_calibration(check, alpha)] if check else []), _hits(screen, found), _active(screen)]


def scan_methods(summary: Summary) -> str:
    """What was done, in a paragraph to adapt for a paper."""
    settings, scan = summary["settings"], summary["scan"]
    sentences = [
        f"Data were analysed with jaxsig {summary['versions']['jaxsig']}. One "
        f"{settings['family'].replace('_', ' ')} model a gene, with the nuisance terms "
        f"{settings['design']}, was fitted to {summary['genes']['tested']:,} genes.",
        f"A sample carried a guide from {settings['threshold'] or 0:g} reads."
        * bool(settings["threshold"]),
        "Guides were joined by their target." * bool(settings["targets"]),
        "Each variable was tested by itself, by a score test on the null model's deviance "
        "residuals, with extreme ones limited (Huber 1964) and an allowance for skewness.",
        f"The tests{' within groups' * bool(settings['groups'])} were also adjusted for a "
        "quadratic in the log depth." * scan["adjusted_for_depth"],
        "Variables that hardly varied within groups were tested on the groups' means."
        * bool(settings["groups"]),
        "p-values were adjusted as by Benjamini and Hochberg 1995, "
        + ("over all pairs." if scan["pairs"] else "within each variable."),
        "Each variable's global null was tested by multi-level thresholding (Qiu, Chen and "
        "Nettleton 2018) against random variables of a like size, and τ follows Guan, Chen and "
        "Wong 2020." * (not summary["unavailable"]),
    ]
    return " ".join(filter(None, sentences))
