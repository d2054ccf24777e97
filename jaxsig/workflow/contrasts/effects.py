"""Which effects are strong, which pass a threshold, and how large they probably are."""

import math
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

from jaxsig import inference
from jaxsig.inference.strong.spread import deciding_pvalues, iteb_tau2, usable
from jaxsig.numerics.backend import Array, on_host
from jaxsig.numerics.ranks import quantile
from jaxsig.options import ErrorRates
from jaxsig.workflow.contrasts.independent_genes import too_few_genes
from jaxsig.workflow.runtime.devices import in_float64

ESTIMATORS: dict[str, Callable] = {
    "iteb": on_host(inference.iteb),
    "truncated_mle": in_float64(inference.truncated_mle),
    "central_matching": on_host(inference.central_matching),
}
NEEDS_ONE_DF = "it needs a test of one degree of freedom"
_NOISY = 10.0  # times the median variance


def _deciding(variance: Array, reliable: Array) -> Array:
    median = on_host(quantile)(np.where(reliable, variance, np.nan), 0.5)
    return reliable & (variance <= _NOISY * median)


def count_strong(
    effect: Array, variance: Array, df: Any, reliable: Array, estimator: str, alpha: float
) -> tuple[float, int]:
    """τ and the count of ``strong_effects`` alone, as a screen needs for each perturbation."""
    if estimator != "iteb" or too_few_genes(np.where(reliable, effect + variance, np.nan)):
        part = strong_effects(effect, variance, df, reliable, estimator, alpha)[1]
        return part.get("tau", np.nan), int(part.get("count", 0))
    tau2, converged = on_host(iteb_tau2)(effect, variance, df, _deciding(variance, reliable))
    x, s2, df, valid = on_host(usable)(effect, variance, df, None)
    pvalue = on_host(deciding_pvalues)(x, s2, df, tau2, valid, alpha, 1)
    count = int(on_host(inference.strong_list)(pvalue, alpha1=alpha, alpha2=1).sum())
    return (math.sqrt(tau2), count) if converged else (np.nan, 0)


def strong_effects(
    effect: Array, variance: Array, df: Any, reliable: Array, estimator: str, alpha: float
) -> tuple[dict[str, Array], dict[str, Any]]:
    """The columns and the summary. Every gene is tested, but only well-measured ones decide τ²."""
    if reason := too_few_genes(np.where(reliable, effect + variance, np.nan)):
        return {}, {"tau2": None, "unavailable": reason}
    deciding = _deciding(variance, reliable)
    df = np.broadcast_to(df, effect.shape)
    found = ESTIMATORS[estimator](effect, variance, df, mask=deciding)
    if not found.converged:
        return {}, {
            "tau2": None,
            "unavailable": f"{estimator} found no τ², as the effects have no central peak",
        }
    pvalue, rest = np.array(found.pvalue), ~deciding
    pvalue[rest] = on_host(inference.strong_pvalue)(
        effect[rest], variance[rest], df[rest], found.tau2
    )
    padj = on_host(inference.benjamini_hochberg)(pvalue)
    return {"strong_pvalue": pvalue, "strong_padj": padj}, {
        "tau2": found.tau2,
        "tau": math.sqrt(found.tau2),
        "estimator": estimator,
        "deciding_genes": deciding.sum(),
        "count": np.sum(padj <= alpha),
    }


def describe_effects(
    effect: Array, variance: Array, df: Any, reliable: Array, name: str, options: ErrorRates
) -> tuple[dict[str, Array], dict[str, Any]]:
    """Every column that one effect a gene allows, and the summary of the strong ones."""
    with ThreadPoolExecutor(1) as pool:  # NumPy takes one core for each
        shrunken = pool.submit(on_host(inference.shrink_effects), effect, variance)
        columns, part = strong_effects(
            effect, variance, df, reliable, options.strong, options.alpha
        )
    if not too_few_genes(effect + variance):
        columns[f"shrunken_{name}"] = shrunken.result()
    if options.lfc_threshold is not None:
        pvalue = on_host(inference.threshold_pvalue)(effect, variance, df, options.lfc_threshold)
        columns["threshold_pvalue"] = pvalue
        columns["threshold_padj"] = on_host(inference.benjamini_hochberg)(pvalue)
    return columns, part
