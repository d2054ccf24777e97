"""What a comparison found, for a biologist: the genes, the pathways, and which list to use."""

import numpy as np
import pandas as pd

from jaxsig.report.false_genes import expected_false, false_genes
from jaxsig.report.markup import gene_labels
from jaxsig.report.phrases import Answer, Summary, named, percent, plural
from jaxsig.report.style import Reported

INDEPENDENT = "assumes independent genes, which real data seldom are"
_GENES_NAMED, _SETS_NAMED = 6, 3
_TOO_MANY_TO_READ = 1000


def hits_of(result: Reported) -> pd.DataFrame:
    """The rows that pass ``padj``."""
    return result.table[result.table["padj"] <= result.summary["settings"]["alpha"]]


def if_approximate(summary: Summary) -> str:
    """A sentence for a promise that rests on draws which are not exact."""
    exact = summary.get("resampling", {}).get("exact")
    return "" if exact else " For these data, that is approximate."


def _by_direction(labels: np.ndarray, signs: np.ndarray | None, most: int) -> tuple[str, ...]:
    """Lines that name the first few of each sign."""
    ways = (
        {"By evidence": labels}
        if signs is None
        else {"Up": labels[signs > 0], "Down": labels[signs < 0]}
    )
    return tuple(f"{way}: {named(own[:most], len(own))}" for way, own in ways.items() if len(own))


def _leading_genes(result: Reported, rows: pd.DataFrame) -> tuple[str, ...]:
    summary, rows = result.summary, rows.sort_values("log10_pvalue", kind="stable")
    signed = summary.get("effect") and summary["comparison"].get("df", 1) == 1
    signs = rows[summary["effect"]].to_numpy() if signed else None
    return _by_direction(gene_labels(rows, summary), signs, _GENES_NAMED)


def _genes(result: Reported) -> Answer:
    question, summary, hits = "Which genes changed?", result.summary, hits_of(result)
    alpha, tested = summary["settings"]["alpha"], plural(summary["genes"]["tested"], "tested gene")
    verdict = summary["global_test"].get("pvalue")
    if not len(hits):
        text = f"None of the {tested} has padj ≤ {alpha:g}."
        if verdict is not None and verdict <= alpha:
            text += " Yet taken together they show that something changed."
        return Answer(question, text)
    found = summary["discoveries"]
    ways = f": {found['up']:,} up and {found['down']:,} down" if "up" in found else ""
    text = f"{len(hits):,} of {tested} changed, with padj ≤ {alpha:g}{ways}."
    if ways and (where := summary["comparison"].get("direction", "").partition(" where ")[2]):
        text += f" Up (a positive {summary['effect']}) means that {where}"
    promise = false_genes(summary, hits)
    if verdict is not None and verdict > alpha:
        promise += " Be wary: all genes together show no clear change."
    return Answer(question, text, promise, _leading_genes(result, hits))


def _pathways(summary: Summary, sets: pd.DataFrame) -> Answer:
    question, alpha = "Which pathways?", summary["settings"]["alpha"]
    ranked = sets.dropna(subset="enriched_pvalue").sort_values("enriched_pvalue", kind="stable")
    if not len(ranked):
        return Answer(question, "Not answered: no set could be compared with the other genes.")
    passed, tested = ranked[ranked["enriched_padj"] <= alpha], plural(len(ranked), "set")
    if not len(passed):
        text = f"Of {tested}, none changed clearly more than the other genes."
        if (best := ranked["enriched_padj"].iloc[0]) <= 5 * alpha:
            text += f" The nearest is {named(ranked.index[:1])}, with enriched_padj = {best:.2g}."
        return Answer(question, text)
    signs = np.where(passed["direction"] == "up", 1, -1)
    signed = summary["comparison"].get("df", 1) == 1
    return Answer(
        question,
        f"Of {tested}, {len(passed):,} {'moved up or down' if signed else 'changed'} more than the "
        f"other genes, with enriched_padj ≤ {alpha:g}.",
        names=_by_direction(passed.index.to_numpy(), signs if signed else None, _SETS_NAMED),
    )


def _promise(summary: Summary) -> str:
    """That of ``selected``."""
    method, settings = summary["selected"]["method"], summary["settings"]
    alpha, share = percent(settings["alpha"]), percent(settings["fdp"])
    promise = f"The chance that more than {share} of them are false is at most {alpha}."
    if summary["selected"]["count"] == 1:
        promise = f"The chance of selecting a false gene is at most {alpha}."
    if method == "calibrated":
        return promise + if_approximate(summary)
    if method in ("critical_fdr", "qvalue"):
        promise = f"On average at most {alpha} of them are false."
    elif method == "kfwer":
        promise = f"The chance of {settings['k']} or more false ones is at most {alpha}."
    return f"{promise} That rule ({method}) {INDEPENDENT}."


def _why_longer(summary: Summary) -> str:
    method, settings = summary["selected"]["method"], summary["settings"]
    if method in ("critical_fdr", "qvalue"):
        return "it allows for the share of genes that changed, which padj does not"
    if method != "kfwer" and settings["fdp"] > settings["alpha"]:
        return (
            f"it may hold up to {percent(settings['fdp'])} false genes, where padj aims at "
            f"{percent(settings['alpha'])}"
        )
    return "it is chosen by another rule"


def _which_list(result: Reported) -> Answer | None:
    question, summary, hits = "Which list should I use?", result.summary, len(hits_of(result))
    if reason := summary["selected"].get("unavailable"):
        text = f"That by padj. There is no list with a guarantee (`selected`): {reason}."
        return Answer(question, text) if hits else None
    if not len(chosen := result.table[result.table["selected"]]):
        text = (
            "Take the hits above as candidates, to confirm with more samples. The evidence is too "
            "weak for a list with a guarantee, so `selected` is empty."
        )
        return Answer(question, text) if hits else None
    listed = f"the {plural(len(chosen), 'gene')} that `selected` marks in the table"
    text = f"For a claim or a follow-up, {listed}."
    if len(chosen) < hits:
        text = f"To explore, the {hits:,} above. For a claim or a follow-up, {listed}."
    elif len(chosen) > hits:
        safer = f"The {hits:,} above have the best evidence. " * bool(hits)
        text = (
            f"{safer}For as many as can be had with a guarantee, take {listed}. That list is "
            f"longer than padj's, as {_why_longer(summary)}."
        )
    promise, strong = _promise(summary), summary["strong"].get("count")
    if len(chosen) > _TOO_MANY_TO_READ and 0 < (strong or 0) < len(chosen) / 2:
        promise += f" For a shorter list, take the {strong:,} strong changes (strong_padj)."
    if len(chosen) > 1 and len(chosen) != hits:
        promise = f"Expect {expected_false(summary, chosen)} of them to be false. {promise}"
    is_news = not hits or (len(chosen) != hits and len(chosen) <= _GENES_NAMED)
    return Answer(question, text, promise, _leading_genes(result, chosen) if is_news else ())


def findings(result: Reported) -> list[Answer]:
    """The answers that lead a summary."""
    sets = getattr(result, "sets", None)
    found = _genes(result), None if sets is None else _pathways(result.summary, sets)
    return [each for each in (*found, _which_list(result)) if each]
