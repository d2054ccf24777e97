"""The functions for people with an experiment."""

import warnings
from typing import Any

from jaxsig.errors import AnalysisWarning
from jaxsig.models.families import Family, as_family
from jaxsig.result import Result
from jaxsig.workflow.analysis import run_analysis
from jaxsig.workflow.chunks import Runner
from jaxsig.workflow.experiment import gather
from jaxsig.workflow.settings import Settings
from jaxsig.workflow.tail import run_tail


def _announce(result: Result) -> Result:
    for note in result.summary["warnings"]:
        warnings.warn(note, AnalysisWarning, stacklevel=3)
    return result


def analyze(
    counts: Any,
    samples: Any = None,
    design: str = "",
    test: Any = None,
    *,
    family: str | Family = "negative_binomial",
    alpha: float = 0.05,
    fdp: float = 0.1,
    resamples: int = 999,
    seed: int = 0,
    min_mean: float | None = None,
    method: str | None = None,
    dispersion: str | float | None = None,
    normalization: Any = "auto",
    control_genes: Any = None,
    selection: str = "calibrated",
    k: int = 1,
    strong: str = "iteb",
    lfc_threshold: float | None = None,
    groups: Any = None,
    influence: bool = False,
    trials: Any = None,
    offset: Any = None,
    weights: Any = None,
    progress: bool = True,
) -> Result:
    """Fit a GLM to every gene and test one comparison."""
    settings = Settings(
        design=design,
        test=test,
        family=as_family(family),
        alpha=alpha,
        fdp=fdp,
        resamples=resamples,
        seed=seed,
        min_mean=min_mean,
        method=method,
        dispersion=dispersion,
        normalization=normalization,
        control_genes=control_genes,
        selection=selection,
        k=k,
        strong=strong,
        lfc_threshold=lfc_threshold,
        groups=groups,
        influence=influence,
    )
    notes: list[str] = []
    extras = {"trials": trials, "offset": offset, "weights": weights}
    experiment = gather(counts, samples, extras, notes)
    runner = Runner(len(experiment.samples), progress=progress)
    return _announce(Result(*run_analysis(experiment, settings, runner, notes)))


def analyze_pvalues(
    pvalues: Any,
    null: Any = None,
    *,
    alpha: float = 0.001,
    threshold: float | None = None,
    null_threshold: float | None = None,
    pi0: float | str = 1.0,
    column: str | None = None,
) -> Result:
    """Estimate how many of the p-values at or below ``alpha`` are false: ``jaxsig tail``.

    Args:
        pvalues: A vector, a table or the path of a file.
        null: The same, for a sample from the true null. Without it the null is uniform.
        alpha: The cut-off that defines a hit.
        threshold: The tail is fitted below it. By default it is chosen by goodness of fit.
        null_threshold: The same, for the null sample.
        pi0: The share of null tests, or ``"estimate"``. 1 is conservative.
        column: The column of a table that has the p-values, if its name does not say so.
    """
    options = {
        "alpha": alpha,
        "threshold": threshold,
        "null_threshold": null_threshold,
        "pi0": pi0,
        "column": column,
    }
    return _announce(Result(*run_tail(pvalues, null, options)))
