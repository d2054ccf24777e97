"""A model that has been fitted once, to ask many questions of."""

import contextlib
import dataclasses
import warnings
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from jaxsig.api.keywords import spelt_out
from jaxsig.errors import AnalysisWarning, InputError, listing
from jaxsig.io.text.decoding import reading_with
from jaxsig.options import QuestionOptions, ScanOptions
from jaxsig.results.result import Result
from jaxsig.results.screen import Screen
from jaxsig.workflow import analysis
from jaxsig.workflow.contrasts.limits import check_levels
from jaxsig.workflow.contrasts.questions import Question, check_question, read_genes
from jaxsig.workflow.design.comparison import each_level
from jaxsig.workflow.output import fit_tables
from jaxsig.workflow.runtime.devices import advice_on_memory, single_threaded_blas
from jaxsig.workflow.scans.steps import Scan, check_scan, run_scan


def announce(notes: Iterable[str]) -> None:
    """Warn once of each note, at the line that called a ``spelt_out`` function."""
    for note in dict.fromkeys(notes):
        warnings.warn(note, AnalysisWarning, stacklevel=4)


@contextlib.contextmanager
def working() -> Iterator[None]:
    """What surrounds every pass over the data."""
    with advice_on_memory(), single_threaded_blas():
        yield


def check_write_back(counts: Any) -> None:
    """Refuse ``write_back`` where there is nothing to write to."""
    if not hasattr(counts, "varm"):
        raise InputError("`write_back` needs the counts as an AnnData in memory.")


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Fit:
    """What :func:`fit` returns: a few numbers a gene, and a handle on the data.

    It never changes. The data are not copied, so leave them as they are while you use it.
    """

    _analysis: analysis.Analysis
    _anndata: Any = None  # the counts, if they are one or the path of one
    _reading: tuple = (None, None)  # the hints for text files

    @spelt_out
    def test(self, test: Any, *, write_back: bool = False, question: QuestionOptions) -> Result:
        """Say what changed in one comparison, how strongly, and how many hits are false.

        Args:
            test: ``(factor, level, reference)``, where a list of levels stands for their mean;
                the name of a term, or a list of them; or a contrast matrix.
            write_back: As in :func:`analyze`.
        """
        if write_back:
            check_write_back(self._anndata)
        self._check_data()
        setup = self._analysis.fitted.setup
        result = self._answer(
            check_question(setup, test, question, read_genes(setup.experiment, question))
        )
        if write_back:
            result.add_to(self._anndata)
        announce(self._new_notes([result]))
        return result

    @spelt_out
    def test_each(
        self,
        factor: str,
        reference: Any = None,
        *,
        write_back: bool = False,
        question: QuestionOptions,
    ) -> dict[Any, Result]:
        """Test each level of a factor. Error rates hold within each result, not across them.

        Args:
            factor: A column of the design.
            reference: A level, or a list of them. Without it, each level is compared with the
                mean of the other levels.
            write_back: As in :func:`analyze`, with the keys ``jaxsig_<level>``.

        Returns:
            A :class:`Result` for each level but the reference.
        """
        if write_back:
            check_write_back(self._anndata)
        setup = self._analysis.fitted.setup
        check_levels(factor, setup.design.data, setup.design.description)
        tests = each_level(setup.design, factor, reference)
        genes = read_genes(setup.experiment, question)
        self._check_data()
        results = {
            level: self._answer(check_question(setup, test, question, genes))
            for level, test in tests.items()
        }
        for level, result in results.items() if write_back else ():
            result.add_to(self._anndata, f"jaxsig_{level}")
        announce(self._new_notes(results.values()))
        return results

    @spelt_out
    def scan(self, variables: Any, *, scan: ScanOptions) -> Screen:
        """Test each of many variables by itself, beside the design: ``jaxsig scan``.

        Cells of one donor are not replicates: fit with ``groups``, and a variable that is constant
        within those is tested between them.

        Args:
            variables: Samples × variables, matched by name: a DataFrame either way round, an
                AnnData or a path. Or names of columns of the sheet, or of one entry of the counts'
                ``obsm``. Each is true or false, a number or a factor, and may have missing values.

        Returns:
            A :class:`Screen`, whose ``table`` has a row for each variable.

        Examples:
            >>> counts, sheet = simulate.screen(0, perturbations=2, genes=600, controls=6)
            >>> screen = jaxsig.fit(counts, sheet, "~ 1").scan(pd.get_dummies(sheet.target))
            >>> screen["KD1"].table.pvalue.idxmin()
            'G1'
        """
        with working(), reading_with(*self._reading):
            asked = check_scan(self._analysis.fitted.setup, variables, self._anndata, scan)
        self._check_data()
        screen = self._scan(asked)
        announce(self._new_notes([screen]))
        return screen

    @property
    def design(self) -> pd.DataFrame:
        """The design matrix, samples × columns."""
        setup = self._analysis.fitted.setup
        names = setup.experiment.samples.index
        return pd.DataFrame(setup.design.matrix, names, setup.design.columns, copy=True)

    @property
    def coefficients(self) -> pd.DataFrame:
        """Genes × design columns, in the units of a result's effects: log2 for counts.

        A gene that was not fitted has NaN. One with a group of zeros has the finite coefficients
        of a fit with half a count added to each group.
        """
        return fit_tables.coefficients(self._analysis.fitted)

    @property
    def size_factors(self) -> pd.Series:
        """One for each sample. For continuous values, their logarithms are the samples' shifts."""
        fitter = self._analysis.fitted.fitter
        names = fitter.experiment.samples.index
        return pd.Series(np.exp(fitter.log_size), names, name="size_factor")

    @property
    def sample_weights(self) -> pd.Series:
        """Each sample's weight for the average gene; all one where none were used."""
        fitted = self._analysis.fitted
        weights = 1.0 if fitted.samples.weights is None else fitted.samples.weights
        return pd.Series(weights, fitted.setup.experiment.samples.index, name="weight", copy=True)

    def normalized(self) -> pd.DataFrame:
        """Genes × samples: counts over their size factors and offsets.

        Successes are divided by their trials, and continuous values lose their offsets.
        """
        self._check_data()
        with working():
            return fit_tables.normalized(self._analysis.fitted)

    def stabilized(self, remove: str | Sequence[str] = ()) -> pd.DataFrame:
        """Genes × samples, with a spread that does not follow the mean: for plots and clustering.

        A normalised count x becomes ∫₀ˣ dμ / √v(μ), with the fitted trend v of the variance, on a
        scale that is log2 for large counts. Each gene's offsets are centred first, so that their
        units do not matter. A share p becomes 2 arcsin √p. Continuous values stay.

        Args:
            remove: Terms of the design, such as the batch. What they explain beside the other
                terms is subtracted. Never test the values that this gives.

        References:
            Anders and Huber (2010).
        """
        self._check_data()
        with working():
            terms = [remove] if isinstance(remove, str) else list(remove)
            return fit_tables.stabilized(self._analysis.fitted, terms)

    def __repr__(self) -> str:
        fitted = self._analysis.fitted
        design, family = fitted.setup.design, fitted.fitter.family.name.replace("_", " ")
        return (
            f"A {family} fit of {design.description} to {len(fitted.fits.genes):,} of "
            f"{len(fitted.mean):,} genes in {len(design.matrix):,} samples.\n"
            f"Coefficients: {listing(design.columns, 12)}."
        )

    def _check_data(self) -> None:
        fitted = self._analysis.fitted
        with working():
            fitted.overview.check_unchanged(fitted.setup.experiment, fitted.fitter.runner)

    def _answer(self, question: Question) -> Result:
        with working():
            return Result(*analysis.answer(self._analysis, question))

    def _scan(self, asked: Scan) -> Screen:
        with working():
            return Screen(*run_scan(*self._analysis, asked))

    def _new_notes(self, results: Iterable[Result | Screen]) -> list[str]:
        said = self._analysis.fitted.notes
        return [note for each in results for note in each.summary["warnings"] if note not in said]
