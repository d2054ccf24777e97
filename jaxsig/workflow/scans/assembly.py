"""From a scan's scores to its findings, its table of variables and its check of the negatives."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
import pandas as pd

from jaxsig import inference
from jaxsig.inference.negative_controls import LEVELS, check_negatives
from jaxsig.inference.resampling.global_test import against_draws
from jaxsig.inference.resampling.histograms import BINS, Tally, from_each_edge, null_position
from jaxsig.models.contrasts.scores import in_agreement
from jaxsig.numerics.backend import on_host
from jaxsig.numerics.tails import f_logsf
from jaxsig.options import ScanOptions
from jaxsig.workflow.contrasts import effects
from jaxsig.workflow.contrasts.gene_tests import status_words
from jaxsig.workflow.data.variables import Variables
from jaxsig.workflow.fitting.steps import FittedModel
from jaxsig.workflow.fitting.units import effect_units
from jaxsig.workflow.output.results_table import with_annotation
from jaxsig.workflow.runtime.devices import usable_cores
from jaxsig.workflow.scans.keeping import Keeping, as_matrices
from jaxsig.workflow.scans.plan import Plan
from jaxsig.workflow.scans.refits import refit
from jaxsig.workflow.scans.scoring import Pairs
from jaxsig.workflow.screens.hits import find_hits
from jaxsig.workflow.screens.scan_findings import PER_UNIT, ScanFindings

_LARGEST = 1e30  # of an effect or its error; single precision ends soon after
_ROWS_AT_A_TIME = 4096  # of the global tests, each of which is compared with every draw


def gather_findings(
    fitted: FittedModel,
    plan: Plan,
    keeping: Keeping,
    scored: tuple[Pairs, list[Tally]],
    asked: np.ndarray,
    df: float,
) -> ScanFindings:
    """Give every gene a column, and the effects their units."""
    (pairs, (observed, *draws)), experiment, fits = scored, fitted.setup.experiment, fitted.fits
    pairs.values[..., :2] *= effect_units(fitted.fitter.family)[2]
    effect, error, stat, zero_group = as_matrices(
        pairs, keeping, (len(plan.facts), len(fitted.mean))
    )
    status, (dispersion, of_genes) = fitted.status.copy(), np.full((2, len(fitted.mean)), np.nan)
    status[fits.genes], dispersion[fits.genes] = status_words(fits.fit.status), fits.dispersion
    of_genes[keeping.genes[np.isin(status[keeping.genes], ("ok", "not_converged"))]] = df
    facts = {"baseMean": fitted.mean, "status": status, "dispersion": dispersion, "df": of_genes}
    tested = (plan.facts["status"] == "ok").to_numpy()[:, None]
    return ScanFindings(
        effect,
        error,
        stat,
        None,
        zero_group,
        with_annotation(pd.DataFrame(facts, experiment.genes), experiment.annotation),
        np.array([each.counts for each in draws], np.int32),
        plan.facts["draws"].to_numpy(),
        sizes=plan.facts["size"].to_numpy(),
        asked=asked,
        observed=np.zeros((0, BINS), int) if keeping.panel is None else observed.counts * tested,
    )


def refit_hits(
    found: ScanFindings, fitted: FittedModel, variables: Variables, plan: Plan, alpha: float
) -> None:
    """Put the fitted effects of the hits in the place of their first estimates."""
    if not len(places := find_hits(found, alpha)[["row", "gene"]].to_numpy()):
        return
    fits, unit = refit(fitted, variables, plan, places), effect_units(fitted.fitter.family)[2]
    known = (np.abs(fits.effect) + fits.error < _LARGEST) & (fits.error > 0)
    cells = tuple(places[fits.pair[known]].T)
    stat, df = found.stat[cells].astype(float), found.genes["df"].to_numpy()[cells[1]]
    log_pvalue = on_host(f_logsf)(stat**2, 1, df)
    effect, cov = unit * fits.effect[known, None], (unit * fits.error[known, None, None]) ** 2
    # A factor's test has no direction of its own.
    sign = np.sign(np.where(found.sizes[cells[0]] > 1, effect[:, 0], stat))
    effect, cov = on_host(in_agreement)(effect, cov, stat**2, log_pvalue, sign)
    found.effect[cells], found.error[cells] = effect[:, 0], np.sqrt(cov[:, 0, 0])
    found.stat[cells], found.zero_group[cells] = np.copysign(stat, sign), fits.zero_group[known]


def _global_pvalues(found: ScanFindings, tallies: list[Tally]) -> np.ndarray:
    """Against the draws; or with ``pairs``, Simes's over each variable's own."""
    pvalue, (observed, *draws) = np.full(len(found.sizes), np.nan), tallies
    if found.asked.size:
        own = found.asked_pairs.dropna().groupby("row")["pvalue"]
        simes = own.obj * own.transform("size") / own.rank(method="max")
        simes = simes.groupby(found.asked_pairs["row"]).min()
        pvalue[simes.index] = simes
    for number, each in enumerate(draws):
        sharing = np.flatnonzero((found.shares == number) & observed.counts.any(axis=1))
        for start in range(0, len(sharing), _ROWS_AT_A_TIME):
            rows = sharing[start : start + _ROWS_AT_A_TIME]
            counted = Tally._make(part[rows] for part in observed)
            pvalue[rows] = on_host(against_draws)(counted, each, found.size(rows[0]))
    return pvalue


def _strong(found: ScanFindings, row: int, keeping: Keeping, options: ScanOptions) -> Any:
    """τ and the count of strong effects. Where pairs were left out, τ is that of the panel."""
    if found.size(row) > 1:
        return np.nan, 0
    estimates = found.estimates(row)
    if keeping.panel is None:
        return effects.count_strong(*estimates, options.strong, options.alpha)
    of_panel = (each[keeping.panel] for each in estimates)
    tau = effects.count_strong(*of_panel, options.strong, options.alpha)[0]  # type: ignore[call-arg]
    return tau, np.sum(found.strong_pvalues(row, tau)[1] <= options.alpha)


def sides_of(variables: Variables, controls: list[str]) -> dict[str, Sequence[str]]:
    """For those that compare two named groups: the one whose effect it is, and its reference."""
    if controls:  # one that is also a negative is compared with the others
        return {
            n: (n, ", ".join([c for c in controls if c != n] or controls)) for n in variables.names
        }
    named = zip(variables.names, variables.levels, strict=True)
    return {name: levels[::-1] for name, levels in named if len(levels) == 2}


def _described(variables: Variables, sides: dict[str, Sequence[str]]) -> dict[str, Any]:
    """What each compares, in how many samples."""
    values, binary, controls = variables.values, variables.binary, variables.controls
    missing = variables.per_variable(np.isnan(values.data))
    carriers = np.diff(values.indptr) - missing
    if controls is not None:
        outside = variables.per_variable((values.data == 1) & ~controls[values.indices])
        missing = np.sum(~controls) - outside

    def compares(name: str, levels: Any, is_binary: bool) -> str:
        if name in sides:
            return " vs ".join(sides[name])
        return f"{len(levels)} levels" if levels else "true vs false" if is_binary else PER_UNIT

    return {
        "samples": np.where(binary, carriers, values.shape[0] - missing),
        "missing": missing,
        "compares": list(map(compares, variables.names, variables.levels, binary)),
    }


def variable_table(
    found: ScanFindings,
    variables: Variables,
    plan: Plan,
    keeping: Keeping,
    tallies: list[Tally],
    options: ScanOptions,
) -> pd.DataFrame:
    """One row for each variable."""
    pvalue, described = (
        _global_pvalues(found, tallies),
        _described(variables, sides_of(variables, options.controls)),
    )

    def of_row(row: int) -> tuple:
        return found.count_hits(row, options.alpha), *_strong(found, row, keeping, options)

    with ThreadPoolExecutor(usable_cores()) as pool:
        hits, tau, strong = np.transpose(list(pool.map(of_row, range(len(pvalue)))))
    columns = {
        "samples": described.pop("samples"),
        "global_pvalue": pvalue,
        "global_padj": on_host(inference.benjamini_hochberg)(pvalue),
        "hits": hits.astype(np.int64),
        "strong": strong.astype(np.int64),
        "tau": tau,
        "status": plan.facts["status"].to_numpy(object),
        **described,
        "between_groups": plan.facts["between"].to_numpy(bool),
    }
    return pd.DataFrame(columns, variables.names.rename("perturbation"))


@on_host
def _spreads(found: ScanFindings, rows: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """The variance over the mean of a variable's count at each level: the draws', or its own."""
    drawn = []
    for row in rows[found.shares[rows] >= 0]:
        edges = np.rint(null_position(np.log(LEVELS), found.size(row))).astype(int)
        drawn.append(from_each_edge(found.draws[found.shares[row]])[:, edges])
    each = np.array(drawn) if drawn else counts[None]
    return each.var(axis=1).sum(axis=0) / np.maximum(each.mean(axis=1).sum(axis=0), 1e-9)


def check_calibration(
    found: ScanFindings, rows: np.ndarray, keeping: Keeping, alpha: float
) -> dict[str, Any]:
    """On the negative variables in these rows."""
    pvalues = [each[~np.isnan(each)] for each in (found.pvalues(row)[0] for row in rows)]
    tests = found.observed[rows].sum() if len(found.observed) else sum(map(len, pvalues))
    counts = np.array([np.sum(each[:, None] <= LEVELS, axis=0) for each in pvalues])
    spreads = _spreads(found, rows, counts)
    checked = check_negatives(np.concatenate(pvalues), int(tests), keeping.below, spreads, alpha)
    return checked | {"variables": len(rows)}
