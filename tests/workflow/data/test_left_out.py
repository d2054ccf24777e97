"""Samples and cells that an analysis goes without, and how it says so."""

import numpy as np
import pandas as pd
import pytest
from planted import (
    QUICK,
    TEST,
    cells_of,
    counts_of,
    each,
    effect,
    files,
    run,
    said,
    sheet,
    two_groups,
)

import jaxsig
from jaxsig.cli import main

pytestmark = [
    pytest.mark.filterwarnings("ignore::jaxsig.AnalysisWarning"),
    pytest.mark.usefixtures("in_a_folder"),
]
BAD = ["s2", "s7"]
SAMPLES = two_groups().assign(bad=lambda rows: rows.index.isin(BAD))
SAMPLES["failed"] = np.where(SAMPLES.bad, "yes", None)
COUNTS = counts_of(SAMPLES)


def run_each(values, samples, **options):
    return jaxsig.analyze_each(values, samples, "~ condition", TEST, **QUICK | options)


@pytest.fixture(scope="module")
def without():
    return run(COUNTS.drop(columns=BAD), SAMPLES.drop(BAD)).table


@pytest.mark.parametrize(
    "given",
    [BAD, {*BAD}, "bad", "failed", ["s2", "bad"], SAMPLES.bad[::-1], SAMPLES.bad.to_numpy()],
)
def test_exclude_is_as_if_the_samples_were_not_there(without, given):
    broken = SAMPLES.assign(condition=SAMPLES.condition.mask(SAMPLES.bad))
    result = run(COUNTS.assign(s2=0, s7=np.nan), broken, exclude=given)
    pd.testing.assert_frame_equal(result.table, without)
    assert "`exclude`: 's2', 's7'" in said(result)


def test_a_mask_from_a_sheet_whose_rows_are_not_labelled_by_sample():
    shuffled = SAMPLES.reset_index(drop=True).assign(sample=range(1, 13)).sample(12, random_state=0)
    for mask in (shuffled.bad, shuffled.bad.astype(int)):
        result = run(COUNTS.set_axis(list(range(1, 13)), axis=1), shuffled, exclude=mask)
        assert {*map(str, range(1, 13))} - {*result.summary["samples"]["names"]} == {"2", "7"}


def test_values_for_all_samples_or_for_the_rest_go_with_their_samples():
    rng, kept = np.random.default_rng(0), ~SAMPLES.bad.to_numpy()
    given = {"offset": rng.normal(0, 0.1, (12, 300)), "normalization": rng.uniform(1, 2, 12)}
    given["weights"], design = rng.uniform(1, 2, 12), np.c_[np.ones(12), np.arange(12) % 2]
    rest = {name: values[kept] for name, values in given.items()}
    expected = run(COUNTS.loc[:, kept], SAMPLES[kept], design[kept], [0, 1], **rest).table
    for matrix, options in ((design, given), (design[kept], rest)):
        result = run(COUNTS, SAMPLES, matrix, [0, 1], exclude=BAD, **options)
        pd.testing.assert_frame_equal(result.table, expected)


@pytest.mark.parametrize(
    ("given", "words"),
    [("s77", "Did you mean 's7'"), ("donor", "true or false"), (SAMPLES.index, "leaves 0 of")],
)
def test_exclude_refuses(given, words):
    with pytest.raises(jaxsig.InputError, match=words):
        run(COUNTS, SAMPLES, exclude=given)


def test_the_flag_takes_names_and_columns(without):
    asked = ["run", *files(COUNTS, SAMPLES), "--design", "~ condition", "--test", *TEST]
    for words in (["s2", "--exclude", "s7"], ["bad"]):
        assert not main([*asked, "--resamples", "0", "--out", "out", "--exclude", *words])
        pd.testing.assert_frame_equal(jaxsig.load("out").table, without)


def test_exclude_takes_cells_and_pseudobulks():
    cells = cells_of(SAMPLES, SAMPLES.condition == "trt")
    options = {"pseudobulk": ["donor", "condition"]}
    expected = run(cells[~cells.obs.bad], None, **options).table
    for given in ("bad", ["a / trt", "d / ctl"]):
        pd.testing.assert_frame_equal(run(cells, None, exclude=given, **options).table, expected)


def test_a_cell_type_with_too_few_cells_everywhere_is_named():
    """Other small pseudobulks come before it in the alphabet."""
    samples = pd.concat([two_groups().assign(kind=kind) for kind in ("B", "Mast", "pDC")])
    samples = sheet(**samples[(samples.kind != "pDC") | (samples.donor > "d")])
    cells = cells_of(samples, samples.condition == "trt", np.where(samples.kind == "B", 12, 5))
    results = run_each(cells, None, by="kind", pseudobulk=["donor", "condition"])
    assert list(results) == ["B"] and "'Mast', 'pDC'" in said(results["B"])


@pytest.mark.parametrize("column", ["kind", "well"])
def test_cells_without_a_type_or_a_donor_do_not_stop_the_others(column):
    cells = cells_of(SAMPLES.assign(kind="B"), SAMPLES.condition == "trt")
    cells.obs[column] = pd.Categorical(cells.obs[column].where(np.arange(144) % 12 > 0))
    result = run_each(cells, None, by="kind", pseudobulk="well")["B"]
    assert effect(result) == pytest.approx(2, abs=0.3)
    assert f"12 of the 144 cells have no {column!r}" in said(result)


def test_a_donor_with_no_condition_is_an_error_and_is_not_dropped():
    cells = cells_of(SAMPLES, SAMPLES.condition == "trt")
    cells.obs["condition"] = cells.obs.condition.mask(cells.obs.well == "s3")
    with pytest.raises(jaxsig.InputError, match="no 'condition' for 's3'"):
        run(cells, None, pseudobulk=["well", "condition"])


def test_an_empty_pseudobulk_does_not_cost_its_cell_type():
    """A table with a row for every donor and type has zeros where a donor had no such cells."""
    samples = sheet(condition=["ctl", "trt"] * 12 + ["ctl"], kind=["B"] * 12 + ["T"] * 13)
    results = run_each(counts_of(samples).assign(s25=0), samples, by="kind")
    assert list(results) == ["B", "T"] and "left out: 's25'" in said(results["T"])
    cells = cells_of(SAMPLES, SAMPLES.condition == "trt", depth=np.arange(12) > 0)
    assert "left out: 's1'" in said(run(cells, None, pseudobulk="well"))


def test_by_with_two_columns():
    samples = sheet(condition=["ctl", "trt"] * 12, kind="B", tissue=each(12, "gut", "skin"))
    counts = counts_of(samples)
    results = run_each(counts, samples, by=["kind", "tissue"])
    assert list(results) == ["B / gut", "B / skin"]
    pd.testing.assert_frame_equal(results["B / skin"].table, run(counts, samples[12:]).table)
