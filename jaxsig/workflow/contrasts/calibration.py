"""The answers that rest on resampling: the global test, the list, and the false positives."""

import math
from typing import Any, NamedTuple

import numpy as np

from jaxsig import inference
from jaxsig.inference.resampling.histograms import Tally
from jaxsig.inference.resampling.schemes import choose_scheme, why_not_calibrated
from jaxsig.numerics.backend import Array, on_host
from jaxsig.options import QuestionOptions
from jaxsig.workflow.contrasts import independent_genes
from jaxsig.workflow.contrasts.gene_tests import GeneTests
from jaxsig.workflow.contrasts.lists import Drawn, false_hits, likely_changed, select, unanswered
from jaxsig.workflow.contrasts.null_residuals import NullResiduals
from jaxsig.workflow.contrasts.resampler import Resampler, make_draws
from jaxsig.workflow.contrasts.robust import Scores
from jaxsig.workflow.contrasts.units import Units

_FAR_WEAKER = 10.0  # times the p-value of the last hit
# A few draws hold most of the far tail, so its fit would move the sets' counts from seed to seed.
_SEED_OF_SETS = 0  # the default, whose draws then serve twice


class Resampled(NamedTuple):
    """The parts of the summary; and the list and the bounds, over the tested genes."""

    parts: dict[str, dict[str, Any]]
    selected: np.ndarray | None = None
    false_up_to: np.ndarray | None = None
    null_counts: np.ndarray | None = None  # (bins,), for any sets: the draws of the non-hits


def _global_test(counted: Tally, df: int, alpha: float) -> dict[str, Any]:
    test = on_host(inference.calibrated_threshold_test)(counted, df)
    low, high = np.quantile(test.standardized[1:], [alpha, 1 - alpha], axis=0)
    return {
        "statistic": test.statistic,
        "pvalue": test.pvalue,
        "largest_score_pvalue": test.largest_score_pvalue,
        "scan": {"level": test.level, "observed": test.standardized[0], "low": low, "high": high},
    }


def _too_small(logs: np.ndarray, drawn: np.ndarray, alpha: float, notes: list[str]) -> bool:
    """Compare a table's log p-values with those of the statistic that is ``drawn``."""
    hits = np.asarray(on_host(inference.benjamini_hochberg)(np.exp(logs))) <= alpha
    weaker = int(np.sum(drawn[hits] > logs[hits].max(initial=-np.inf) + math.log(_FAR_WEAKER)))
    if too_small := bool(weaker > max(alpha * hits.sum(), 2)):
        notes.append(
            f"This method's p-values are too small here: {weaker:,} of the {hits.sum():,} genes in "
            "the `padj` list are far less remarkable when the samples are resampled, as a few "
            "extreme values decide them. Use `method='robust'`, which `selected` already follows."
        )
    return too_small


def resample_and_answer(
    residuals: NullResiduals,
    units: Units,
    question: QuestionOptions,
    result: GeneTests,
    scored: Scores | None,
    notes: list[str],
) -> Resampled:
    """Resample, or say why not."""
    fits, adjusted = residuals.fitted.fits, scored.adjusted if scored else None
    df_residual = units.df_residual - (adjusted.factors.shape[1] if adjusted else 0)
    too_few = independent_genes.too_few_genes(result.test.log_pvalue)
    if reason := why_not_calibrated(df_residual, question.resamples, question.alpha) or too_few:
        if question.resamples:
            notes.append(f"No global test, calibrated list or false-positive count, as {reason}.")
        return Resampled(unanswered(reason))

    assert scored is not None
    scheme = choose_scheme(units.hypothesis, question.alpha)
    df, logs = int(result.test.df), np.asarray(scored.test.log_pvalue)
    model, own_logs = residuals.fitted.setup.model, np.asarray(result.test.log_pvalue)
    too_small = model.gene_test != "robust" and _too_small(own_logs, logs, question.alpha, notes)
    usable = ~np.isnan(logs)

    def resampler(seed: int) -> Resampler:
        draws = make_draws(residuals, units, scheme, adjusted, question.resamples, seed)
        return Resampler(residuals, draws, df_residual, scored.prior, usable)

    resample = resampler(question.seed)
    scores, counted = resample("Resampling")
    observed = np.full(len(logs), np.nan)
    observed[usable] = scores

    def without(counts: Array, removed: Array) -> Array:
        if not removed.any():
            return counts
        return counts - resample.counts_of("Stepping down", fits.genes[removed])

    drawn = Drawn(logs, observed, counted.counts, without, df)
    bounded = select(drawn, question)

    # A test that takes the scale as known is inflated by as much as the true scale exceeds it.
    inflation = float(np.nanmedian(fits.prior.variance / fits.scale))
    inflation = 1.0 if units.groups else inflation
    exact = scheme.exact and not (units.groups or adjusted or residuals.uneven)
    parts = {
        "resampling": {
            "scheme": scheme.kind,
            "description": scheme.description.replace("samples", units.noun),
            "exact": exact,
        },
        "global_test": _global_test(counted, df, question.alpha),
        "selected": {},
        "tail": {"unavailable": "this method's p-values are smaller than the draws bear out"}
        if too_small and model.has_scale  # without one, `inflation` allows for it
        else false_hits(own_logs, drawn, bounded, question.alpha, notes, inflation),
    }
    null_counts = None
    if question.gene_sets is not None:
        fixed = resample if question.seed == _SEED_OF_SETS else resampler(_SEED_OF_SETS)
        unchanged = fits.genes[usable & ~likely_changed(logs, question.alpha)]
        null_counts = fixed.counts_of("Sets", unchanged)[1:].sum(axis=0) if len(unchanged) else None
    selected, bounds = np.asarray(bounded.selected), np.asarray(bounded.false_up_to)
    return Resampled(parts, selected, bounds, null_counts)
