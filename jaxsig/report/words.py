"""A result in words: what was found, and then the evidence, with the papers' quantities."""

from jaxsig.report.false_genes import about, expected_false
from jaxsig.report.findings import INDEPENDENT, findings, hits_of, if_approximate
from jaxsig.report.phrases import Answer, Summary, answers_text, percent, plural
from jaxsig.report.style import Reported

_FEW_GENES, _MANY = 10, 0.1  # a number, and a share of those tested
_HOW_MANY_FALSE = "How many of the hits are false?"


def _missing(question: str, part: Summary) -> Answer:
    return Answer(question, f"Not answered: {part['unavailable']}.")


def _anything(summary: Summary) -> Answer:
    question, test = "Did anything change at all?", summary["global_test"]
    if "unavailable" in test:
        return _missing(question, test)
    pvalue = test["pvalue"]
    verdict = "Yes" if pvalue <= summary["settings"]["alpha"] else "There is no clear evidence"
    text = f"{verdict} (p {'< 1e-300' if pvalue < 1e-300 else f'= {pvalue:.2g}'})."
    named = max(summary["discoveries"]["count"], summary["selected"].get("count", 0))
    fraction = summary["nonnull_fraction"] or 0
    if verdict == "Yes" and round(fraction, 2) * summary["genes"]["tested"] > named:
        text += f" Counting those too faint to be listed, some {fraction:.0%} of the genes moved."
    if verdict != "Yes" and named:
        text += " Single genes pass their own tests all the same, so the case is borderline."
    if "resampling" not in summary:
        return Answer(question, text, f"With no samples to resample, the test {INDEPENDENT}.")
    draws = f"{summary['settings']['resamples']:,} {summary['resampling']['description']}"
    basis = f"This compares the genes with {draws}, which keep their correlation."
    if verdict == "Yes" and test.get("largest_score_pvalue", 1) <= pvalue and named < _FEW_GENES:
        basis += " The evidence is that of the best gene, and not of many together."
    return Answer(question, text, basis)


def _strong(summary: Summary) -> Answer:
    question, part = "Which changes are strong?", summary["strong"]
    if "unavailable" in part:
        return _missing(question, part)
    count, tau, alpha = part["count"], part["tau"], summary["settings"]["alpha"]
    if tau == 0:
        ripple = "the ordinary gene did not move measurably (τ = 0), so any clear change is strong"
    elif summary["effect"] == "log2FoldChange":
        ripple = (
            f"the ordinary gene moved by about {2**tau:.3g}-fold (τ, the spread of such changes, "
            f"is {tau:.2g} in log2)"
        )
    else:
        ripple = f"the ordinary gene moved by about {tau:.2g}, up or down (τ)"
    found = f"{plural(count, 'gene')} (strong_padj ≤ {alpha:g})" if count else "No gene"
    promise = (
        f"On average at most {percent(alpha)} of them are ordinary, if ordinary changes follow a "
        "bell curve."
    )
    text = f"{found} moved far more than the ripple that runs through all genes: {ripple}."
    return Answer(question, text, promise * bool(count))


def _tail_model(summary: Summary) -> str:
    tail, unchanged = summary["tail"], "an even spread of independent p-values"
    if tail["null"]:
        unchanged = "the resampled ones" if "resampling" in summary else "the given null sample"
    return (
        f"The estimate compares the smallest p-values with {unchanged}. Those below "
        f"{tail['threshold']:.2g} have the tail index γ = {tail['gamma']:.3g}, where chance alone "
        "gives about 1."
    )


def _false_of_pvalues(summary: Summary) -> Answer:
    """For a bare list of p-values, whose hits are those below a cut-off."""
    if "unavailable" in (tail := summary["tail"]):
        return _missing(_HOW_MANY_FALSE, tail)
    if not tail["positives"]:
        return Answer(_HOW_MANY_FALSE, f"There are no hits at p ≤ {tail['cutoff']:.2g}.")
    text = (
        f"Of the {tail['positives']:,} with p ≤ {tail['cutoff']:.2g}, expect "
        f"{about(tail['false_positives'])} to be false, a share (pFDR) of {tail['pfdr']:.2g}; with "
        f"95% confidence, at most {tail['false_positives_95']:,.0f} are."
    )
    return Answer(_HOW_MANY_FALSE, text, _tail_model(summary))


def _false(result: Reported) -> Answer:
    """Always of the list by ``padj``, though among few hits the tail model takes a longer one."""
    summary, tail, hits = result.summary, result.summary["tail"], hits_of(result)
    if not len(hits):
        return Answer(_HOW_MANY_FALSE, "There are no hits by padj.")
    if reason := tail.get("unavailable"):
        text = f"See the first answer. No model of the smallest p-values refines it, as {reason}."
        return Answer(_HOW_MANY_FALSE, text)
    if tail["positives"] != len(hits):
        return Answer(_HOW_MANY_FALSE, "See the first answer.", _tail_model(summary))
    text = (
        f"Of the {len(hits):,} by padj, {expected_false(summary, hits)}: a share (pFDR) of "
        f"{tail['pfdr']:.2g}."
    )
    basis = _tail_model(summary)
    if "false_up_to" in result.table:
        basis += f" The bound above is read from the same draws.{if_approximate(summary)}"
    return Answer(_HOW_MANY_FALSE, text, basis)


def _sets(summary: Summary) -> Answer:
    question, part = "In which sets did any gene change?", summary["sets"]
    if not part.get("tested"):
        return Answer(question, "Not answered: no set could be tested.")
    changed, hits = part["changed"], summary["discoveries"]["count"]
    text = f"In {changed:,} of {part['tested']:,}, by padj in the table of sets."
    if not changed:
        text = f"None of the {part['tested']:,} shows it by itself, by padj in the table of sets."
    if hits > _MANY * summary["genes"]["tested"] and changed > part["tested"] / 2:
        text += " That is usual when many genes change, and says little about a pathway."
    elif (part["enriched"] or 0) > changed or (hits and not changed):
        text += (
            " A set that does not pass may still have changed: this test looks for every kind of "
            "change at once, and so needs more evidence than the lists above do."
        )
    matched, listed = part["genes_matched"], plural(part["genes_listed"], "gene")
    found = f"The sets were matched by {matched:,} of their {listed}."
    return Answer(question, text, found)


def lead(result: Reported) -> list[Answer]:
    """What a reader wants first."""
    is_tail = result.summary["kind"] == "tail"
    return [_false_of_pvalues(result.summary)] if is_tail else findings(result)


def evidence(result: Reported) -> list[Answer]:
    """The further answers."""
    if (summary := result.summary)["kind"] == "tail":
        return []
    of_sets = [_sets(summary)] if "sets" in summary else []
    found = [_anything(summary), _strong(summary), _false(result), *of_sets]
    if summary["comparison"].get("df", 1) > 1 and "direction" in summary["comparison"]:
        found.append(
            Answer("Which change is shown for a gene?", summary["comparison"]["direction"])
        )
    return found


def title(summary: Summary) -> str:
    """What was analysed."""
    if summary["kind"] == "tail":
        return f"The tail of {plural(summary['genes']['tested'], 'p-value')}"
    return summary["comparison"]["description"]


def as_text(result: Reported) -> str:
    """For the terminal, with the warnings."""
    notes = result.summary["warnings"]
    return answers_text(title(result.summary), lead(result), evidence(result), notes=notes)
