"""Work that is too large is refused by its cause, and waiting work stays small."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from planted import NAMES, TEST, counts_of, files, run, sheet, two_groups

import jaxsig
from jaxsig.api import study
from jaxsig.cli import main
from jaxsig.workflow.design.comparison import Comparison
from jaxsig.workflow.output.results_table import leading_effect
from jaxsig.workflow.runtime import limits

pytestmark = pytest.mark.usefixtures("in_a_folder")


@pytest.fixture(autouse=True)
def nothing_is_fitted(monkeypatch):
    """On a machine of 1 GiB."""

    def stop(*_):
        raise jaxsig.InputError("The fit began.")

    monkeypatch.setattr(study.analysis, "fit", stop)
    monkeypatch.setattr(limits, "host_memory", lambda: 2**30)


def of_levels(count):
    samples = sheet(genotype=np.repeat([f"K{number}" for number in range(count)], 2))
    return counts_of(samples, 0), samples.assign(number=np.arange(2 * count) // 2)


@pytest.mark.parametrize("reference", [["K0"], []], ids=["one", "the rest"])
def test_waiting_comparisons_hold_no_copy_of_the_design_each(reference, capsys):
    def peak(count):
        counts, samples = of_levels(count)
        words = ["run", *files(counts[:20], samples), "--design", "~ genotype", "--out", "out"]
        tracemalloc.start()
        try:
            assert main([*words, "--test-each", "genotype", *reference]) == 2
            assert "The fit began" in capsys.readouterr().err
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    peak(3)  # imports
    assert peak(120) < 12 * peak(40)  # the design itself is 9 times as large


@pytest.mark.parametrize(
    ("design", "name"),
    [("~ genotype", "genotype"), ("~ C(number)", "number"), ("~ C(number)", "C(number)")],
)
def test_too_many_levels_are_refused_before_the_design_is_built(design, name, monkeypatch):
    monkeypatch.delattr(study, "set_up")
    with pytest.raises(jaxsig.InputError, match=r"3,000 levels.*limit.*500.*analyze_screen"):
        run(*of_levels(3000), design, name)


def test_too_many_levels_at_once_or_parts():
    with pytest.raises(jaxsig.InputError, match=r"400 levels.*GiB.*test_each"):
        run(*of_levels(400), "~ genotype", "genotype")
    with pytest.raises(jaxsig.InputError, match=r"`by` has 1,200 levels.*limit is 1,000"):
        jaxsig.analyze_each(*of_levels(1200), "~ 1", "Intercept", by="genotype")


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"resamples": 10**13}, "`resamples` is .* limit is 1,000,000"),
        ({"resamples": 10**6}, "1,000,000 `resamples` of 12 samples would need"),
        ({"gene_sets": dict.fromkeys(range(100_001), NAMES[:2])}, "100,001 sets.*limit"),
    ],
)
def test_too_many_resamples_or_sets(options, words):
    with pytest.raises(jaxsig.InputError, match=words):
        run(counts_of(two_groups()), two_groups(), test=TEST, **{"resamples": 999} | options)


def test_too_many_resamples_of_a_screen():
    with pytest.raises(jaxsig.InputError, match="`resamples` of 20 samples"):
        jaxsig.analyze_screen(
            *of_levels(10), perturbation="genotype", control="K0", resamples=10**6
        )


def test_the_widest_difference_needs_no_list_of_all_pairs(rng):
    effect, cov = rng.normal(size=(50, 5)), np.tile(np.eye(5) + 1, (50, 1, 1))
    found, variance = leading_effect(effect, cov, Comparison(np.eye(5), [], [], "", "factor"))
    levels = pd.DataFrame(np.c_[np.zeros(50), effect])
    later_is_higher = levels.idxmax(axis=1) > levels.idxmin(axis=1)
    np.testing.assert_allclose(found, np.ptp(levels.values, axis=1) * (2 * later_is_higher - 1))
    np.testing.assert_allclose(variance, 2)
