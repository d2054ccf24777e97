"""A screen in plain words, for the terminal and the page."""

import numpy as np
import pandas as pd

from jaxsig.errors import listing
from jaxsig.report.markup import gene_labels
from jaxsig.report.methods import ENRICHMENT
from jaxsig.report.phrases import Answer, Summary, answers_text, named, plural
from jaxsig.report.scan_words import scan_answers, scan_methods, scan_title
from jaxsig.report.screen_sets import pathways
from jaxsig.report.style import Reported
from jaxsig.workflow.screens.findings import Findings, nearly_all_active

_PERTURBATIONS_NAMED, _GENES_NAMED = 4, 3


def screen_title(screen: Reported) -> str:
    """What was analysed."""
    if "scan" in screen.summary:
        return scan_title(screen)
    control = screen.summary["settings"]["control"]
    return f"{plural(len(screen.table), 'perturbation')} against {control}"


def _leading_genes(found: Findings, row: int, labels: np.ndarray, alpha: float) -> str:
    """The best specific hits that also lie that way from the controls."""
    pvalue, padj = found.pvalues(row, "specific_")
    effect = found.effect[row]
    genes = np.flatnonzero((padj <= alpha) & (effect * found.specific_stat[row] > 0))
    best = genes[np.argsort(pvalue[genes], kind="stable")[:_GENES_NAMED]]
    return ", ".join(
        f"{named([labels[gene]])} {'up' if effect[gene] > 0 else 'down'}" for gene in best
    )


def _specific(screen: Reported, found: Findings) -> Answer:
    table, summary, alpha = screen.table, screen.summary, screen.summary["settings"]["alpha"]
    question = "Which perturbations did something of their own?"
    others = "negative" if table["negative"].any() else "other"
    counts = table["specific_hits"].loc[lambda hits: hits > 0]
    labels, rows = gene_labels(found.genes, summary), pd.Index(summary["perturbations"])

    def described(name: str) -> str:
        genes = _leading_genes(found, rows.get_loc(name), labels, alpha)
        return f"{named([name])}: {counts[name]:,}{', such as ' * bool(genes)}{genes}"

    text = (
        f"{len(counts):,} of {plural(len(table), 'perturbation')} "
        f"{'has' if len(counts) == 1 else 'have'} specific hits: genes that move otherwise than "
        f"under the {others} perturbations."
    )
    if not len(counts):
        untested = np.isnan(np.fmax.reduce(found.specific_stat, axis=None))
        return Answer(question, "There are no specific tests." if untested else text)
    return Answer(
        question,
        f"{text} These have the most.",
        f"At an FDR of {alpha:g} within each perturbation.",
        tuple(map(described, counts.nlargest(_PERTURBATIONS_NAMED).index)),
    )


def _active(screen: Reported) -> Answer:
    question, table, summary = "Which differ from the controls?", screen.table, screen.summary
    if summary["unavailable"]:
        return Answer(question, f"No perturbation was tested as a whole: {summary['unavailable']}.")
    alpha = summary["settings"]["alpha"]
    count = int(np.sum(table["global_padj"] <= alpha))
    text = (
        f"{count:,} of {plural(len(table), 'perturbation')} "
        f"{'is active: it differs' if count == 1 else 'are active: they differ'} from the controls."
    )
    guarantee = f"At an FDR of {alpha:g} over the screen."
    if nearly_all_active(table, alpha):
        text += (
            " That may mean little. Wells and reagents can differ by themselves, and then even "
            "a perturbation that does nothing is active. Go by the specific hits."
        )
    else:
        guarantee += " A well or a reagent can differ by itself."
    return Answer(question, text, guarantee * bool(count))


def _controls(screen: Reported) -> Answer:
    controls, alpha = screen.summary["controls"], screen.summary["settings"]["alpha"]
    text = (
        f"The variance of the {plural(controls['samples'], 'control')} is {controls['noise']:.2f} "
        "times that of the typical sample."
    )
    if len(groups := controls.get("groups", {})) > 1:
        text += f" Each perturbation is compared with its own of {listing(groups)}."
    if len(negatives := screen.table[screen.table["negative"]]):
        text += (
            f" Of {plural(len(negatives), 'negative')}, "
            f"{np.sum(negatives['global_padj'] <= alpha)} "
            f"differ from them, with at most {negatives['hits'].max():,} hits and "
            f"{negatives['specific_hits'].max():,} specific ones."
        )
    return Answer("How did the controls behave?", text)


def screen_answers(screen: Reported, found: Findings) -> list[Answer]:
    """The one that says most comes first."""
    if "scan" in screen.summary:
        return scan_answers(screen, found)
    findings = [_active(screen), _specific(screen, found)]
    if nearly_all_active(screen.table, screen.summary["settings"]["alpha"]):
        findings.reverse()
    if (sets := getattr(screen, "sets", None)) is not None:
        findings.append(pathways(sets, screen.summary))
    return [*findings, _controls(screen)]


def screen_text(screen: Reported, found: Findings) -> str:
    """The title, the answers and the warnings."""
    answers = screen_answers(screen, found)
    return answers_text(screen_title(screen), answers, notes=screen.summary["warnings"])


def screen_methods(summary: Summary) -> str:
    """What was done, in a paragraph to adapt for a paper."""
    if "scan" in summary:
        return scan_methods(summary)
    settings = summary["settings"]
    return (
        f"Data were analysed with jaxsig {summary['versions']['jaxsig']}. One "
        f"{settings['family'].replace('_', ' ')} model a gene, with the nuisance terms "
        f"{settings['design']}, was fitted to {summary['genes']['tested']:,} genes in all samples. "
        "Genes were tested by a moderated t test on residuals with damped extremes, and "
        "perturbations by multi-level thresholding (Qiu, Chen and Nettleton 2018) against draws of "
        "the residuals. Specific tests used each gene's centre and spread over the perturbations, "
        "and τ follows Guan, Chen and Wong 2020. p-values were adjusted as by Benjamini and "
        "Hochberg 1995."
    ) + f" {ENRICHMENT}" * ("sets" in summary)
