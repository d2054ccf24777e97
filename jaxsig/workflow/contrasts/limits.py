"""Questions that are too large, refused before any work and by their cause."""

import re
from typing import Any

import pandas as pd

from jaxsig.errors import InputError
from jaxsig.inference.resampling.draws import NOISE_BLOCK, noise_blocks
from jaxsig.inference.resampling.histograms import BINS
from jaxsig.inference.resampling.schemes import choose_scheme
from jaxsig.models.glm.hypothesis import Hypothesis
from jaxsig.options import QuestionOptions
from jaxsig.workflow.contrasts.gene_tests import involves_blocks
from jaxsig.workflow.design.formula import MAX_COLUMNS
from jaxsig.workflow.design.terms import term_key
from jaxsig.workflow.fitting.steps import Setup
from jaxsig.workflow.runtime.limits import check_memory

# How many arrays of a size are alive at the peak, from the peak memory of runs.
_COPIES_OF_TALLIES, _COPIES_OF_DRAWS, _COPIES_OF_COVARIANCES = 8, 5, 4
_USE_A_SCREEN = "To compare its levels with a control, use `analyze_screen` (jaxsig screen)."


def check_levels(test: Any, samples: pd.DataFrame, formula: Any) -> None:
    """Refuse to test a factor with too many levels, before its design is built, which is slow."""
    name = test[0] if isinstance(test, tuple | list) and test else test
    if isinstance(name, str) and name not in samples:
        name, *_ = term_key(name)  # as of C(batch)
    if not (isinstance(name, str) and isinstance(column := samples.get(name), pd.Series)):
        return
    made_a_factor = re.search(rf"\b(C|factor)\(\s*`?{re.escape(name)}`?\s*[,)]", str(formula))
    is_factor = made_a_factor or not pd.api.types.is_numeric_dtype(column)
    if is_factor and column.nunique() > MAX_COLUMNS:
        raise InputError(
            f"{name!r} has {column.nunique():,} levels, and the limit for a factor that is tested "
            f"is {MAX_COLUMNS}. {_USE_A_SCREEN}"
        )


def check_width(setup: Setup, hypothesis: Hypothesis, options: QuestionOptions) -> None:
    """Refuse what would make the solver treat a wide design as dense."""
    dense = options.influence or involves_blocks(setup.design.blocks, hypothesis)
    if dense and len(setup.design.columns) > MAX_COLUMNS:
        raise InputError(
            f"Beyond {MAX_COLUMNS} columns, the factor with many levels can only be a nuisance, "
            f"with no `influence`. {_USE_A_SCREEN}"
        )


def bytes_of_draws(draws: int, numbers: int) -> int:
    """For so many draws of so many numbers each, with their tallies."""
    return draws * (_COPIES_OF_TALLIES * 4 * BINS + _COPIES_OF_DRAWS * 8 * numbers)


def check_sizes(setup: Setup, hypothesis: Hypothesis, options: QuestionOptions) -> None:
    """Refuse covariances or draws that cannot fit in memory."""
    (samples, df), genes = hypothesis.tested.shape, len(setup.experiment.genes)
    check_memory(
        _COPIES_OF_COVARIANCES * 8 * genes * df**2,
        f"A test of {df + 1:,} levels or terms at once, in {genes:,} genes,",
        "Test fewer levels at a time, as `test_each` does.",
    )
    draws, scheme = options.resamples, choose_scheme(hypothesis, options.alpha)
    numbers = noise_blocks(hypothesis, scheme, draws) * NOISE_BLOCK // max(draws, 1)
    needed = bytes_of_draws(draws, numbers)
    cause = f"{draws:,} `resamples` of {samples:,} samples"
    check_memory(needed, cause + f" and {df + 1:,} levels" * (df > 1), "Ask for fewer.")
