"""Several questions of one experiment, or of each of its parts: ``analyze`` and the command."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxsig.errors import InputError
from jaxsig.fitted import Fit, working
from jaxsig.io.saved import NORMALIZED, STABILIZED
from jaxsig.io.text import reading_with
from jaxsig.options import DataOptions, MachineOptions, ModelOptions, QuestionOptions
from jaxsig.result import Result
from jaxsig.workflow import analysis
from jaxsig.workflow.data.columns import labels_in
from jaxsig.workflow.data.experiment import Experiment
from jaxsig.workflow.design.comparison import columns_of_term, each_level
from jaxsig.workflow.fitting.model import Model
from jaxsig.workflow.fitting.steps import set_up
from jaxsig.workflow.runtime.devices import Machine
from jaxsig.workflow.testing.questions import pose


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

    def start(self, counts: Any, samples: Any) -> Answered:
        """Fit once, and answer each test. The finished chunks stay in the checkpoint."""
        notes: list[str] = []
        settings = Model.of(self.model), Machine.of(self.machine)
        with (
            working(),
            reading_with(self.data.encoding, self.data.decimal, self.data.missing_codes),
        ):
            experiment = analysis.read(counts, samples, self.design, self.data, notes)
            return self._ask(experiment, *settings, notes, counts)

    def run(self, counts: Any, samples: Any) -> Answered:
        """The same, for a fit that has no further use for its checkpoint."""
        answered = self.start(counts, samples)
        _forget_chunks(answered)
        return answered

    def run_by(self, counts: Any, samples: Any, by: str) -> dict[str, Answered]:
        """The same for each level of a column. One that fails leaves a warning on the others."""
        notes: list[str] = []
        settings = Model.of(self.model), Machine.of(self.machine)
        parts, failures = {}, []
        with (
            working(),
            reading_with(self.data.encoding, self.data.decimal, self.data.missing_codes),
        ):
            experiment = analysis.read(counts, samples, self.design, self.data, notes, by)
            labels = labels_in(experiment.samples, by).to_numpy()
            for level in sorted(set(labels)):
                part = experiment.of_samples(np.flatnonzero(labels == level))
                try:
                    parts[level] = self._ask(part, *settings, notes, counts)
                except InputError as error:
                    failures.append(f"{by} {level!r} was not analysed. {error}")
        if not parts:
            raise InputError(failures[0])
        for level, answered in parts.items():
            _forget_chunks(answered)  # only now, or an interruption would lose the earlier levels
            for result in answered.results:
                result.summary["comparison"]["description"] += f", in {level}"
                result.summary["warnings"] += failures
        return parts

    def _ask(
        self, experiment: Experiment, model: Model, machine: Machine, notes: list[str], counts: Any
    ) -> Answered:
        if self.data.pseudobulk is not None and not model.family.discrete:
            notes = [*notes, "`pseudobulk` sums the values, which suits counts but not logarithms."]
        setup = set_up(experiment, self.design, model, notes)
        tests: list[Any] = []
        for test in self.tests:
            tests += each_level(setup.design, *test).values() if isinstance(test, Each) else [test]
        # Mistakes show before the long work.
        questions = [pose(setup, test, self.question) for test in tests]
        for term in self.tables_without or []:
            columns_of_term(setup.design, term)

        fit = Fit(analysis.fit(setup, machine), counts if hasattr(counts, "varm") else None)
        tables = {}
        if self.tables_without is not None:
            tables = {NORMALIZED: fit.normalized(), STABILIZED: fit.stabilized(self.tables_without)}
        return Answered(fit, [fit._answer(question) for question in questions], tables)


def _forget_chunks(answered: Answered) -> None:
    answered.fit._analysis.fitted.fitter.runner.forget()
