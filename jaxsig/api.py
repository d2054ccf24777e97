"""The functions for people with an experiment."""

import dataclasses
import inspect
import os
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxsig.errors import AnalysisWarning, InputError
from jaxsig.io.text import reading_with
from jaxsig.models.families import Family, as_family
from jaxsig.result import Result
from jaxsig.workflow.analysis import run_analysis
from jaxsig.workflow.data import pseudobulk as pseudobulks
from jaxsig.workflow.data import sources
from jaxsig.workflow.data.columns import labels_in
from jaxsig.workflow.fitting.settings import Settings, check_at_least, check_choice
from jaxsig.workflow.other_tools import run_stats
from jaxsig.workflow.pvalue_tail import run_tail
from jaxsig.workflow.runtime.devices import (
    Machine,
    advice_on_memory,
    find_devices,
    single_threaded_blas,
)


def _announce(result: Result) -> Result:
    for note in result.summary["warnings"]:
        warnings.warn(note, AnalysisWarning, stacklevel=3)
    return result


def _pick(kind: Any, options: dict[str, Any]) -> Any:
    return kind(**{field.name: options[field.name] for field in dataclasses.fields(kind)})


def _prepare(options: dict[str, Any]) -> tuple[Settings, Machine]:
    check_choice("precision", options["precision"], ("float64", "float32"))
    check_at_least("min_cells", options["min_cells"], 1, whole=True)
    if options["chunk_size"] is not None:
        check_at_least("chunk_size", options["chunk_size"], 1, whole=True)
    if options["write_back"] and not hasattr(options["counts"], "varm"):
        raise InputError("`write_back` needs the counts as an AnnData in memory.")
    options = options | {
        "family": as_family(options["family"]),
        "devices": find_devices(options["device"]),
    }
    return _pick(Settings, options), _pick(Machine, options)


def _gather(options: dict[str, Any], notes: list[str], *also_by: str) -> Any:
    extras = {name: options[name] for name in ("trials", "offset", "weights")}
    experiment = sources.gather(
        options["counts"], options["samples"], _pick(sources.Reading, options), extras, notes
    )
    if (by := options["pseudobulk"]) is None:
        return experiment
    columns = [*([by] if isinstance(by, str) else by), *also_by]
    return pseudobulks.pool(experiment, columns, options["min_cells"], options["design"], notes)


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
    layer: str | None = None,
    pseudobulk: str | Sequence[str] | None = None,
    min_cells: int = 10,
    write_back: bool = False,
    tx2gene: Any = None,
    strand: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    device: str | None = None,
    precision: str = "float64",
    chunk_size: int | None = None,
    checkpoint: str | os.PathLike | None = None,
    progress: bool = True,
) -> Result:
    """Fit a GLM to every gene, and say what changed, how strongly, and how many hits are false.

    Args:
        counts: A DataFrame either way round, an AnnData, a (samples, genes) array, or a path.
        samples: The sample sheet, a DataFrame or a path. An AnnData's is ``obs`` by default.
        design: A formula in the sheet's columns, such as ``"~ batch + condition"``. It is
            evaluated as Python, so do not take it from a stranger.
        test: ``(factor, level, reference)``, the name of a term, or a contrast matrix.
        family: ``"negative_binomial"``, ``"poisson"``, ``"binomial"``, ``"gaussian"``,
            ``"beta_binomial"``, ``"student_t"``, or a ``models.Family``.
        alpha: The level of every test and list.
        fdp: The false share that ``selected`` may exceed only with probability ``alpha``.
        resamples: Draws for the calibration. With 0 there is no global test, calibrated list
            or count of false positives.
        seed: Fixes the draws.
        min_mean: Genes with a lower mean are not tested. By default counts need 15 reads in all.
        method: The per-gene test: ``"quasi"`` (moderated F), ``"lr"`` or ``"wald"``. The default
            is ``"quasi"``, but ``"lr"`` with a known dispersion or a continuous family other than
            the Gaussian, and ``"wald"`` with ``groups``.
        dispersion: ``"trend"``, ``"moderated"``, ``"ml"``, ``"cox_reid"``, or a known number.
            The default is ``"trend"`` for the quasi test, and otherwise ``"moderated"``.
        normalization: ``"auto"``, ``"median_ratio"``, ``"positive_ratio"``, ``"tmm"``,
            ``"none"``, or size factors.
        control_genes: Normalise by these genes only: names, or a mask.
        selection: ``"calibrated"``, or a published list: ``"step_down"``, ``"critical_fdp"``,
            ``"critical_fdr"``, ``"kfwer"`` or ``"qvalue"``.
        k: For ``"kfwer"``, the number of false genes to guard against.
        strong: How τ² is estimated: ``"iteb"``, ``"truncated_mle"`` or ``"central_matching"``.
        lfc_threshold: Also test that the effect's size exceeds this, in the table's units.
        groups: A column of the sheet, such as the donor, whose levels get a random intercept.
        influence: Name the sample that each hit leans on most.
        trials: For binomial data. Like ``offset`` (natural logarithms, added to those of the
            size factors) and ``weights``, it is a table like the counts, a value a sample, a
            column of the sheet, or a layer.
        offset: See ``trials``.
        weights: See ``trials``.
        layer: The layer of an AnnData that has the counts, in place of ``X``.
        pseudobulk: Columns of the sheet. Cells that share them are summed into one sample.
        min_cells: A pseudobulk of fewer cells is left out, with a warning.
        write_back: Put the table in the AnnData's ``varm["jaxsig"]``, and the summary as JSON
            in ``uns["jaxsig"]``.
        tx2gene: For salmon or kallisto output, a table of transcripts and their genes.
        strand: For STAR output, ``"unstranded"``, ``"forward"`` or ``"reverse"``, if in doubt.
        encoding: Of text files that are not UTF-8 and have no byte-order mark.
        decimal: ``"."`` or ``","``, for files that leave it in doubt.
        device: ``"cpu"``, ``"gpu"`` or one such as ``"gpu:1"``. By default, all that JAX prefers.
        precision: ``"float64"``, or ``"float32"`` for consumer GPUs.
        chunk_size: Genes to fit at a time. By default it follows the device's memory.
        checkpoint: A folder for the finished chunks of a long run, which resumes from them.
        progress: Show a bar during long work.

    Raises:
        InputError: For input that cannot be analysed, with the cause and the fix.
    """
    options = dict(locals())
    settings, machine = _prepare(options)
    notes: list[str] = []
    with advice_on_memory(), single_threaded_blas(), reading_with(encoding, decimal):
        result = Result(*run_analysis(_gather(options, notes), settings, machine, notes))
    if write_back:
        result.add_to(counts)
    return _announce(result)


def analyze_each(
    counts: Any, samples: Any = None, design: str = "", test: Any = None, *, by: str, **options: Any
) -> dict[str, Result]:
    """One analysis for each level of the column ``by``, such as the cell type.

    The other arguments are those of :func:`analyze`. ``pseudobulk`` sums within each level, and
    ``write_back`` uses the keys ``jaxsig_<level>``. A level that cannot be analysed is left out
    with a warning, which the other results carry too.
    """
    call = inspect.signature(analyze).bind(counts, samples, design, test, **options)
    call.apply_defaults()
    options = call.arguments
    settings, machine = _prepare(options)
    notes: list[str] = []
    results, failures = {}, []
    with (
        advice_on_memory(),
        single_threaded_blas(),
        reading_with(options["encoding"], options["decimal"]),
    ):
        experiment = _gather(options, notes, by)
        labels = labels_in(experiment.samples, by).to_numpy()
        for level in sorted(set(labels)):
            part = experiment.of_samples(np.flatnonzero(labels == level))
            try:
                results[level] = Result(*run_analysis(part, settings, machine, [*notes]))
            except InputError as error:
                failures.append(f"{by} {level!r} was not analysed. {error}")
    if not results:
        raise InputError(failures[0])
    for level, result in results.items():
        result.summary["comparison"]["description"] += f", in {level}"
        result.summary["warnings"] += failures
        if options["write_back"]:
            result.add_to(counts, f"jaxsig_{level}")
        _announce(result)
    return results


def analyze_stats(
    results: Any,
    *,
    alpha: float = 0.05,
    fdp: float = 0.1,
    selection: str = "critical_fdp",
    k: int = 1,
    strong: str = "iteb",
    lfc_threshold: float | None = None,
    df: float | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> Result:
    """Add strong effects, critical values, q-values and the tail model: ``jaxsig stats``.

    ``results`` is a DataFrame or the path of one, with every tested gene: from DESeq2, edgeR,
    limma or PyDESeq2, or with the columns ``effect`` and ``se``. ``df`` is the degrees of freedom
    of the standard errors; by default they come from a column ``df``, or from the p-values. The
    rest is as in :func:`analyze`, but with no samples to resample, genes count as independent.
    """
    options = {"alpha": alpha, "fdp": fdp, "selection": selection, "k": k, "strong": strong}
    with reading_with(encoding, decimal):
        return _announce(
            Result(*run_stats(results, options | {"lfc_threshold": lfc_threshold, "df": df}))
        )


def analyze_pvalues(
    pvalues: Any,
    null: Any = None,
    *,
    alpha: float = 0.001,
    threshold: float | None = None,
    null_threshold: float | None = None,
    pi0: float | str = 1.0,
    column: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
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
        encoding: As in :func:`analyze`.
        decimal: As in :func:`analyze`.
    """
    if null is None and null_threshold is not None:
        raise InputError("`null_threshold` needs a `null` sample.")
    thresholds = {"threshold": threshold, "null_threshold": null_threshold}
    options = {"alpha": alpha, **thresholds, "pi0": pi0, "column": column}
    with reading_with(encoding, decimal):
        return _announce(Result(*run_tail(pvalues, null, options)))
