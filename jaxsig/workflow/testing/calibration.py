"""The answers that rest on resampling: the global test, the list, and the false positives."""

import math
from typing import Any, NamedTuple

import numpy as np

from jaxsig import inference
from jaxsig.inference.simultaneous import false_up_to
from jaxsig.inference.tallies import BINS, Tally, bin_width, null_position
from jaxsig.numerics.backend import on_host
from jaxsig.numerics.tails import chi2_logsf
from jaxsig.options import QuestionOptions, ScreenOptions
from jaxsig.workflow.testing import independent_genes
from jaxsig.workflow.testing.draws import draw
from jaxsig.workflow.testing.false_positives import describe_tail, hits_cutoff
from jaxsig.workflow.testing.gene_tests import GeneTests
from jaxsig.workflow.testing.null_residuals import NullResiduals
from jaxsig.workflow.testing.plans import Units, choose_plan
from jaxsig.workflow.testing.resampler import Resampler
from jaxsig.workflow.testing.robust import Scores
from jaxsig.workflow.testing.sets import set_pvalues
from jaxsig.workflow.testing.step_down import most_to_remove, step_down

_FEWEST_RESIDUAL_DF = 3
_HEAVY = {1e-3: 1.5, 1e-4: 2.0}  # a p-value, and the excess of null ones below it that matters
# With hidden factors the false share varies little, and in yeast it lay just above the bound in a
# tenth of experiments. So the list's scores are divided by this.
_WITH_FACTORS = 1.08
_FOR_BOUNDS = 0.7  # of alpha; with all of it, stepping down made them fail in up to 9% of runs
_PROBE = max(_HEAVY)
_FAR_WEAKER = 10.0  # times the p-value of the last hit


class Calibrated(NamedTuple):
    """The parts of the summary; the list and the bounds, over the tested genes; and the sets."""

    parts: dict[str, dict[str, Any]]
    selected: np.ndarray | None = None
    false_up_to: np.ndarray | None = None
    set_pvalues: np.ndarray | None = None


def obstacle(df: int, question: QuestionOptions | ScreenOptions) -> str | None:
    """Why so many residual degrees of freedom and draws give no guarantee, if they do not."""
    needed = math.ceil(2 / question.alpha) - 1
    if not question.resamples:
        return "resamples is 0"
    if df < _FEWEST_RESIDUAL_DF:
        return (
            f"the design is too small for a guarantee: it leaves {df} residual "
            f"degree(s) of freedom, and resampling needs {_FEWEST_RESIDUAL_DF}"
        )
    if question.resamples < needed:
        return f"a guarantee at alpha = {question.alpha:g} needs at least {needed} resamples"
    return None


def _global_test(counted: Tally, df: int, alpha: float) -> dict[str, Any]:
    test = on_host(inference.calibrated_threshold_test)(counted, df)
    low, high = np.quantile(test.standardized[1:], [alpha, 1 - alpha], axis=0)
    return {
        "statistic": test.statistic,
        "pvalue": test.pvalue,
        "largest_score_pvalue": test.largest_score_pvalue,
        "scan": {"level": test.level, "observed": test.standardized[0], "low": low, "high": high},
    }


@on_host
def _false_positives(
    result: GeneTests, nulls: Tally, pi0: float, alpha: float, inflation: float, notes: list[str]
) -> dict[str, Any]:
    """The tail model, with the draws of the genes that may be null as its null sample."""
    df, logs = int(result.test.df), np.asarray(result.test.log_pvalue)
    cutoff, hits = hits_cutoff(logs, alpha)
    squares = (np.arange(2 * BINS) / 2 * bin_width(df)) ** 2 * inflation
    edge_logs, centre_logs = chi2_logsf(squares, df).reshape(BINS, 2).T
    counts = nulls.counts[1:]

    def fit_null(level: float) -> Any:
        edge = edge_logs[edge_logs >= math.log(level)][-1]
        return inference.fit_tail(centre_logs, math.exp(edge), weights=counts.sum(axis=0), log=True)

    excess = {p: float(inference.tail_cdf(fit_null(p), p).estimate) / p for p in _HEAVY}
    if heavy := [p for p in _HEAVY if excess[p] > _HEAVY[p] and p * counts.sum() >= 30]:
        notes.append(
            "The null tail is heavier than the per-gene p-values assume: resampled data give "
            f"{excess[heavy[0]]:.1f} times too many at p ≤ {heavy[0]:g}. More of the "
            "`padj` list may then be false than it promises; `selected` allows for this."
        )
    tail = describe_tail(logs, cutoff, null=fit_null(max(cutoff, _PROBE)), pi0=pi0)
    # Correlated genes fail together, so the bound is the draws' own and not the binomial one.
    first = int(null_position(math.log(cutoff), df) / math.sqrt(inflation))
    bound = np.quantile(counts[:, first:].sum(axis=1), 0.95, method="higher")
    for independent_only in ("fwer", "kfwer"):
        tail.pop(independent_only, None)
    bound = min(
        math.ceil(bound * pi0 * np.sum(~np.isnan(logs)) / counts[0].sum()), tail["positives"]
    )
    return tail | {"false_positives_95": bound, "null_excess": excess[_PROBE], "hits": hits}


def _too_small(logs: np.ndarray, drawn: np.ndarray, alpha: float, notes: list[str]) -> bool:
    """Compare a table's log p-values with those of the statistic that is ``drawn``."""
    hits = np.asarray(on_host(inference.benjamini_hochberg)(np.exp(logs))) <= alpha
    weaker = int(np.sum(drawn[hits] > logs[hits].max(initial=-np.inf) + math.log(_FAR_WEAKER)))
    if too_small := bool(weaker > max(alpha * hits.sum(), 2)):
        notes.append(
            f"This method's p-values are too small here: {weaker:,} of the {hits.sum():,} genes in "
            "the `padj` list are far less remarkable when the samples are resampled, as a few "
            "extreme values decide them. Use method='robust', which `selected` already follows."
        )
    return too_small


def calibrate(
    residuals: NullResiduals,
    units: Units,
    question: QuestionOptions,
    result: GeneTests,
    scored: Scores | None,
    members: Any,
    notes: list[str],
) -> Calibrated:
    """Resample, or say why not. ``members`` (sets, all genes) are those of any sets."""
    fits = residuals.fitted.fits
    df_residual = units.df_residual - residuals.fitted.samples.factors.shape[1]
    too_few = independent_genes.too_few_genes(result.test.log_pvalue)
    if reason := obstacle(df_residual, question) or too_few:
        missing = {"unavailable": reason}
        if question.resamples:
            lost = "No global test, " + "tests of sets, " * (members is not None)
            notes.append(f"{lost}calibrated list or false-positive count, as {reason}.")
        test = {"statistic": None, "pvalue": None, **missing}
        return Calibrated({"global_test": test, "selected": missing, "tail": missing})

    assert scored is not None
    plan = choose_plan(units.hypothesis, question.alpha)
    draws = draw(residuals, units, plan, question.resamples, question.seed)
    resample = Resampler(residuals, draws, df_residual, scored.prior)
    df, logs = int(result.test.df), np.asarray(scored.test.log_pvalue)
    model = residuals.fitted.setup.model
    too_small = model.gene_test != "robust" and _too_small(
        np.asarray(result.test.log_pvalue), logs, question.alpha, notes
    )
    usable = np.flatnonzero(~np.isnan(logs))
    genes, of_sets = fits.genes[usable], None
    if members is None:
        scores, counted = resample("Resampling", genes)
    else:
        drawn, counted = resample.with_sets("Resampling", genes, members)
        variance = np.trace(result.cov[usable], axis1=1, axis2=2)
        threads = residuals.fitted.fitter.runner.machine.threads
        of_sets = set_pvalues(drawn, members[:, genes], counted, variance, df, threads)
        scores = drawn.roots**2
    order = np.argsort(logs[usable], kind="stable")

    def without(nulls: Tally, start: int, stop: int) -> Tally:
        """Take the genes between these ranks out of a tally."""
        if stop <= start:
            return nulls
        leaked = resample.counts_of("Stepping down", np.sort(genes[order[start:stop]]))
        return nulls._replace(counts=nulls.counts - leaked)

    overall = _global_test(counted, df, question.alpha)
    scores = scores / (_WITH_FACTORS if residuals.fitted.samples.factors.size else 1)
    changed = overall["pvalue"] <= question.alpha
    size, removed, nulls = step_down(
        logs[usable][order], scores[order], counted, without, df, question, changed
    )
    selected = np.zeros(len(logs), bool)
    selected[usable[order[:size]]] = True
    bounds = np.full(len(logs), np.nan)
    bounds[usable] = false_up_to(np.nan_to_num(scores), nulls, df, _FOR_BOUNDS * question.alpha)

    # A test that takes the scale as known is inflated by as much as the true scale exceeds it.
    inflation = float(np.nanmedian(fits.prior.variance / fits.scale))
    inflation = 1.0 if units.groups else inflation
    hits = int(np.sum(logs <= math.log(hits_cutoff(logs, question.alpha)[0])))
    nulls, pi0 = (
        without(nulls, removed, min(hits, most_to_remove(len(usable)))),
        1 - removed / len(usable),
    )
    parts = {
        "resampling": {
            "scheme": plan.scheme,
            "description": plan.description.replace("samples", units.noun),
        },
        "global_test": overall,
        "selected": {},
        "tail": {"unavailable": "this method's p-values are smaller than the draws bear out"}
        if too_small and model.has_scale  # without one, `inflation` allows for it
        else _false_positives(result, nulls, pi0, question.alpha, inflation, notes),
    }
    return Calibrated(parts, selected, bounds, of_sets)
