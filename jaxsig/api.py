"""The functions for people with an experiment."""

import warnings
from typing import Any

import numpy as np

from jaxsig.errors import AnalysisWarning, InputError
from jaxsig.io.text import reading_with
from jaxsig.keywords import spelt_out
from jaxsig.options import (
    DataOptions,
    MachineOptions,
    ModelOptions,
    QuestionOptions,
    StatsOptions,
    TailOptions,
    TextOptions,
)
from jaxsig.result import Result
from jaxsig.workflow.analysis import run_analysis
from jaxsig.workflow.data import pseudobulk as pseudobulks
from jaxsig.workflow.data import sources
from jaxsig.workflow.data.columns import labels_in
from jaxsig.workflow.fitting.model import Model
from jaxsig.workflow.other_tools import run_stats
from jaxsig.workflow.pvalue_tail import run_tail
from jaxsig.workflow.runtime.devices import (
    Machine,
    advice_on_memory,
    single_threaded_blas,
)


def _announce(result: Result) -> Result:
    for note in result.summary["warnings"]:
        warnings.warn(note, AnalysisWarning, stacklevel=4)
    return result


def _gather(
    counts: Any, samples: Any, design: str, data: DataOptions, notes: list[str], *also_by: str
) -> Any:
    experiment = sources.gather(counts, samples, data, notes)
    if (by := data.pseudobulk) is None:
        return experiment
    columns = [*([by] if isinstance(by, str) else by), *also_by]
    return pseudobulks.pool(experiment, columns, data.min_cells, design, notes)


@spelt_out
def analyze(
    counts: Any,
    samples: Any = None,
    design: str = "",
    test: Any = None,
    *,
    write_back: bool = False,
    data: DataOptions,
    model: ModelOptions,
    question: QuestionOptions,
    machine: MachineOptions,
) -> Result:
    """Fit a GLM to every gene, and say what changed, how strongly, and how many hits are false.

    Args:
        counts: A DataFrame either way round, an AnnData, a (samples, genes) array, or a path.
        samples: The sample sheet, a DataFrame or a path. An AnnData's is ``obs`` by default.
        design: A formula in the sheet's columns, such as ``"~ batch + condition"``. It is
            evaluated as Python, so do not take it from a stranger.
        test: ``(factor, level, reference)``, the name of a term, or a contrast matrix.
        write_back: Put the table in the AnnData's ``varm["jaxsig"]``, and the summary as JSON
            in ``uns["jaxsig"]``.

    Raises:
        InputError: For input that cannot be analysed, with the cause and the fix.
    """
    if write_back and not hasattr(counts, "varm"):
        raise InputError("`write_back` needs the counts as an AnnData in memory.")
    settings = design, test, Model.of(model), question, Machine.of(machine)
    notes: list[str] = []
    with advice_on_memory(), single_threaded_blas(), reading_with(data.encoding, data.decimal):
        result = Result(
            *run_analysis(_gather(counts, samples, design, data, notes), *settings, notes)
        )
    if write_back:
        result.add_to(counts)
    return _announce(result)


@spelt_out
def analyze_each(
    counts: Any,
    samples: Any = None,
    design: str = "",
    test: Any = None,
    *,
    by: str,
    write_back: bool = False,
    data: DataOptions,
    model: ModelOptions,
    question: QuestionOptions,
    machine: MachineOptions,
) -> dict[str, Result]:
    """One analysis for each level of the column ``by``, such as the cell type.

    The other arguments are those of :func:`analyze`. ``pseudobulk`` sums within each level, and
    ``write_back`` uses the keys ``jaxsig_<level>``. A level that cannot be analysed is left out
    with a warning, which the other results carry too.
    """
    if write_back and not hasattr(counts, "varm"):
        raise InputError("`write_back` needs the counts as an AnnData in memory.")
    settings = design, test, Model.of(model), question, Machine.of(machine)
    notes: list[str] = []
    results, failures = {}, []
    with (
        advice_on_memory(),
        single_threaded_blas(),
        reading_with(data.encoding, data.decimal),
    ):
        experiment = _gather(counts, samples, design, data, notes, by)
        labels = labels_in(experiment.samples, by).to_numpy()
        for level in sorted(set(labels)):
            part = experiment.of_samples(np.flatnonzero(labels == level))
            try:
                results[level] = Result(*run_analysis(part, *settings, [*notes]))
            except InputError as error:
                failures.append(f"{by} {level!r} was not analysed. {error}")
    if not results:
        raise InputError(failures[0])
    for level, result in results.items():
        result.summary["comparison"]["description"] += f", in {level}"
        result.summary["warnings"] += failures
        if write_back:
            result.add_to(counts, f"jaxsig_{level}")
        _announce(result)
    return results


@spelt_out
def analyze_stats(results: Any, *, question: StatsOptions, text: TextOptions) -> Result:
    """Add strong effects, critical values, q-values and the tail model: ``jaxsig stats``.

    With no samples to resample, genes count as independent.

    Args:
        results: A DataFrame or the path of one, with every tested gene: from DESeq2, edgeR, limma
            or PyDESeq2, or with the columns ``effect`` and ``se``.
    """
    with reading_with(text.encoding, text.decimal):
        return _announce(Result(*run_stats(results, question)))


@spelt_out
def analyze_pvalues(
    pvalues: Any, null: Any = None, *, question: TailOptions, text: TextOptions
) -> Result:
    """Estimate how many of the p-values at or below ``alpha`` are false: ``jaxsig tail``.

    Args:
        pvalues: A vector, a table or the path of a file.
        null: The same, for a sample from the true null. Without it the null is uniform.
    """
    with reading_with(text.encoding, text.decimal):
        return _announce(Result(*run_tail(pvalues, null, question)))
