"""All that follows the draws, for an experiment, a mixed model or a perturbation of a screen."""

import math
from typing import Any, NamedTuple

import numpy as np

from jaxsig import inference
from jaxsig.bounds import false_in
from jaxsig.inference.resampling.envelope import Bounded, Without, bound_and_select
from jaxsig.inference.resampling.histograms import null_tail
from jaxsig.numerics.backend import Array, on_host
from jaxsig.options import ErrorRates
from jaxsig.workflow.contrasts.false_positives import describe_tail, hits_cutoff

_HEAVY = {1e-3: 1.5, 1e-4: 2.0}  # a p-value, and the excess of null ones below it that matters
_PROBE = max(_HEAVY)
_MOST_HITS = 0.9  # of the genes; the tail's null sample needs the rest


class Drawn(NamedTuple):
    """The leading arguments of ``bound_and_select``."""

    log_pvalue: Array
    scores: Array
    counts: Array
    without: Without
    df: int


def unanswered(reason: str) -> dict[str, dict[str, Any]]:
    """The parts of a summary that need draws or many genes, where there are none."""
    missing = {"unavailable": reason}
    test = {"statistic": None, "pvalue": None, **missing}
    return {"global_test": test, "selected": missing, "tail": missing}


@on_host
def select(drawn: Drawn, rates: ErrorRates) -> Bounded:
    """The list, and the bound of any list."""
    return bound_and_select(*drawn, rates.alpha, rates.fdp)


def likely_changed(logs: np.ndarray, alpha: float) -> np.ndarray:
    """Which genes a null sample goes without, from their log p-values."""
    return logs <= min(math.log(hits_cutoff(logs, alpha)[0]), np.nanquantile(logs, _MOST_HITS))


def _null_sample(drawn: Drawn, bounded: Bounded, alpha: float) -> np.ndarray:
    """The draws' histogram (bins,) of the genes that are not hits."""
    hits = likely_changed(np.asarray(drawn.log_pvalue), alpha)
    counts = drawn.without(bounded.counts, hits & ~bounded.removed)
    return np.sum((counts if counts.any() else drawn.counts)[1:], axis=0)


@on_host
def false_hits(
    logs: np.ndarray,
    drawn: Drawn,
    bounded: Bounded,
    alpha: float,
    notes: list[str],
    inflation: float = 1.0,
) -> dict[str, Any]:
    """The tail model of a table's log p-values, whose scores are ``inflation`` times the drawn."""
    (cutoff, hits), nulls = hits_cutoff(logs, alpha), _null_sample(drawn, bounded, alpha)

    def fit_null(level: float) -> Any:
        return null_tail(nulls, drawn.df, level, inflation)

    excess = {p: float(inference.tail_cdf(fit_null(p), p).estimate) / p for p in _HEAVY}
    if heavy := [p for p in _HEAVY if excess[p] > _HEAVY[p] and p * nulls.sum() >= 30]:
        notes.append(
            "The noise has heavier tails than the p-values assume: with the samples shuffled, "
            f"{excess[heavy[0]]:.1f} times too many genes have p ≤ {heavy[0]:g}. More of the "
            "`padj` list may then be false than it promises; `selected` allows for this."
        )
    pi0 = 1 - bounded.removed.sum() / np.sum(~np.isnan(drawn.log_pvalue))
    tail = describe_tail(logs, cutoff, null=fit_null(max(cutoff, _PROBE)), pi0=pi0)
    for independent_only in ("fwer", "kfwer"):
        tail.pop(independent_only, None)

    # Correlated genes fail together, so the bound is the envelope's and not the binomial one.
    positives = np.argsort(logs, kind="stable")[: tail["positives"]]
    bound = false_in(np.asarray(bounded.false_up_to)[positives])
    if "pfdr" in tail and len(positives):  # no estimate may contradict it
        for name in ("pfdr", "pfdr_low", "pfdr_high"):
            tail[name] = min(tail[name], bound / len(positives))
        tail["false_positives"] = min(tail["false_positives"], bound)
    added = {"false_positives_95": bound, "confidence": 1 - alpha, "null_excess": excess[_PROBE]}
    return tail | added | {"hits": hits}
