"""Several questions of one experiment, or of each of its parts: ``analyze`` and the command."""

import contextlib
import itertools
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxsig.api.fitted import Fit, working
from jaxsig.errors import InputError
from jaxsig.io.store.saved import NORMALIZED, STABILIZED
from jaxsig.io.text.decoding import reading_with
from jaxsig.options import (
    DataOptions,
    MachineOptions,
    ModelOptions,
    QuestionOptions,
    ScanOptions,
    column_names,
)
from jaxsig.results.result import Result
from jaxsig.results.screen import Screen
from jaxsig.workflow import analysis
from jaxsig.workflow.contrasts.limits import check_levels
from jaxsig.workflow.contrasts.questions import Genes, check_question, read_genes
from jaxsig.workflow.data import left_out
from jaxsig.workflow.data.columns import SEPARATOR, joined, labels_in
from jaxsig.workflow.data.experiment import Experiment
from jaxsig.workflow.data.sources import is_anndata
from jaxsig.workflow.design.comparison import columns_of_term, each_level
from jaxsig.workflow.fitting.model import Model
from jaxsig.workflow.fitting.steps import set_up
from jaxsig.workflow.output.sheet import check_colors
from jaxsig.workflow.runtime.devices import Machine
from jaxsig.workflow.scans.steps import check_scan

MAX_PARTS = 1000  # levels of `by`; the finest atlases have several hundred cell types


class Each(NamedTuple):
    """Stands for the tests of ``Fit.test_each``."""

    factor: str
    reference: Any = None


class Answered(NamedTuple):
    """A fit, its results in the order of the tests, and any tables by the names of their files."""

    fit: Fit
    results: list[Result]
    tables: dict[str, pd.DataFrame]


class Study(NamedTuple):
    """A design, the tests to ask of it, and the options."""

    design: Any
    tests: Sequence[Any]
    data: DataOptions
    model: ModelOptions
    question: QuestionOptions
    machine: MachineOptions
    tables_without: list[str] | None = None  # terms to remove; None for no tables

    @contextlib.contextmanager
    def _working(self) -> Iterator[tuple[Model, Machine]]:
        settings, data = (Model.of(self.model), Machine.of(self.machine)), self.data
        with working(), reading_with(data.encoding, data.decimal, data.missing_codes):
            yield settings

    def start(self, counts: Any, samples: Any) -> Answered:
        """Fit once, and answer each test. The finished chunks stay in the checkpoint."""
        notes: list[str] = []
        with self._working() as (model, machine):
            experiment = self._read(counts, samples, model, machine, notes)
            genes = read_genes(experiment, self.question)
            return self._ask(experiment, model, machine, genes, notes, counts)

    def scan(self, counts: Any, samples: Any, variables: Any, options: ScanOptions) -> Screen:
        """``fit(...).scan(...)``, where a mistake in the variables shows before the fit."""
        notes: list[str] = []
        with self._working() as (model, machine):
            experiment = self._read(counts, samples, model, machine, notes)
            setup = set_up(experiment, self.design, model, notes)
            asked = check_scan(setup, variables, counts, options)
            return Fit(analysis.fit(setup, machine))._scan(asked)

    def _read(
        self, counts: Any, samples: Any, model: Model, machine: Machine, notes: list[str]
    ) -> Experiment:
        experiment = analysis.read(counts, samples, self.design, self.data, notes, model)
        check_colors(experiment, self.question.color_by)
        if self.data.pseudobulk is None:
            return experiment
        return _with_reads(experiment, model, machine, notes)

    def run(self, counts: Any, samples: Any) -> Answered:
        """The same, for a fit that has no further use for its checkpoint."""
        answered = self.start(counts, samples)
        _forget_chunks(answered)
        return answered

    def run_by(self, counts: Any, samples: Any, by: Any) -> dict[str, Answered]:
        """The same for each level of some columns. One that fails leaves the others a warning."""
        notes: list[str] = []
        columns, parts, failures = column_names(by), {}, []
        if not columns:
            raise InputError("`by` must name one or more columns of the sample sheet.")
        with self._working() as (model, machine):
            experiment = analysis.read(
                counts, samples, self.design, self.data, notes, model, parts=columns, needed=columns
            )
            check_colors(experiment, self.question.color_by)
            experiment = left_out.without_unlabelled(experiment, columns, "samples", notes)
            levels = _levels_of_parts(experiment, columns)
            experiment = _with_reads(experiment, model, machine, notes)
            labels, genes = _labels(experiment, columns), read_genes(experiment, self.question)
            for level in levels:
                part = experiment.of_samples(np.flatnonzero(labels == level))
                try:
                    if len(part.samples) < 2:
                        raise InputError(f"It has {len(part.samples)} sample(s) with reads.")
                    parts[level] = self._ask(part, model, machine, genes, notes, counts)
                except InputError as error:
                    name = SEPARATOR.join(columns)
                    failures.append(f"{name} {level!r} was not analysed. {error}")
        if not parts:
            raise InputError(failures[0])
        for level, answered in parts.items():
            _forget_chunks(answered)  # only now, or an interruption would lose the earlier levels
            for result in answered.results:
                result.summary["comparison"]["description"] += f", in {level}"
                result.summary["warnings"] += failures
                result.summary["by"] = _describe_part(answered, columns, level)
        return parts

    def _ask(
        self,
        experiment: Experiment,
        model: Model,
        machine: Machine,
        genes: Genes,
        notes: list[str],
        counts: Any,
    ) -> Answered:
        for test in self.tests:
            check_levels(test, experiment.samples, self.design)
        setup = set_up(experiment, self.design, model, notes)
        tests: list[Any] = []
        for test in self.tests:
            tests += each_level(setup.design, *test).values() if isinstance(test, Each) else [test]
        # Mistakes show before the long work. Only the first question is kept, as each is large.
        for term in self.tables_without or []:
            columns_of_term(setup.design, term)
        first = [check_question(setup, test, self.question, genes) for test in tests[:1]]
        for test in tests[1:]:
            check_question(setup, test, self.question, genes)

        hints = self.data.encoding, self.data.decimal, self.data.missing_codes
        fit = Fit(analysis.fit(setup, machine), counts if is_anndata(counts) else None, hints)
        tables = {}
        if self.tables_without is not None:
            tables = {NORMALIZED: fit.normalized(), STABILIZED: fit.stabilized(self.tables_without)}
        later = (check_question(setup, test, self.question, genes) for test in tests[1:])
        return Answered(fit, list(map(fit._answer, itertools.chain(first, later))), tables)


def _describe_part(answered: Answered, columns: list[str], level: str) -> dict[str, Any]:
    """Which level of ``by`` it is, and how many cells its samples sum, if the sheet says."""
    cells = answered.fit._analysis.fitted.setup.experiment.samples.get("n_cells")
    known = isinstance(cells, pd.Series) and cells.dtype.kind in "iuf" and np.isfinite(cells).all()
    total = int(cells.sum()) if known else None
    return {"column": SEPARATOR.join(columns), "level": level, "cells": total}


def _labels(experiment: Experiment, columns: list[str]) -> np.ndarray:
    return joined(labels_in(experiment.samples, name) for name in columns)


def _levels_of_parts(experiment: Experiment, columns: list[str]) -> list[str]:
    if len(levels := set(_labels(experiment, columns))) > MAX_PARTS:
        raise InputError(
            f"`by` has {len(levels):,} levels, each an analysis of its own, and the limit is "
            f"{MAX_PARTS:,}. Name a coarser column, such as the cell type."
        )
    return sorted(levels)


def _with_reads(
    experiment: Experiment, model: Model, machine: Machine, notes: list[str]
) -> Experiment:
    """Without the pseudobulks of a donor who had no such cells."""
    if model.family.link != "log":
        return experiment
    return left_out.without(experiment, left_out.have_no_reads(experiment, machine, notes))


def _forget_chunks(answered: Answered) -> None:
    answered.fit._analysis.fitted.fitter.runner.forget()
