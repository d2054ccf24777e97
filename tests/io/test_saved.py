import csv
import json
import os

import pandas as pd
import pytest
from helpers import analyze, experiment

import jaxsig

HOSTILE = [
    "=1+1",
    "+x",
    "-3",
    "@a",
    " =b",
    "'q",
    "a\tb",
    "c\nd",
    "e\rf",
    '"',
    "NA",
    "007",
    "",
    "α;=β",
    "g20",
]


@pytest.fixture(scope="module")
def result():
    counts, samples = experiment()
    counts.index = [*HOSTILE, *counts.index[len(HOSTILE) :]]
    counts["=note"] = counts.index
    return analyze(counts, samples, resamples=99)


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_load_restores_everything_exactly(result, tmp_path):
    result.save(tmp_path)
    loaded = jaxsig.load(tmp_path)
    pd.testing.assert_frame_equal(loaded.table, result.table, check_exact=True)
    assert loaded.summary == result.summary == json.loads((tmp_path / "summary.json").read_bytes())


def test_no_name_is_a_formula(result, tmp_path):
    result.save(tmp_path)
    with open(tmp_path / "results.tsv", newline="", encoding="utf-8") as file:
        cells = [cell for row in csv.reader(file, delimiter="\t") for cell in (row[0], row[-1])]
    assert "'=1+1" in cells and not any(cell.strip().startswith(tuple("=+-@")) for cell in cells)


@pytest.mark.parametrize("earlier", [False, True])
@pytest.mark.parametrize("name", ["results.tsv", "summary.json", "report.html"])
def test_other_peoples_files_are_kept(result, tmp_path, name, earlier):
    if earlier:
        result.save(tmp_path)
        result.save(tmp_path)
    (tmp_path / name).write_text("mine")
    before = contents(tmp_path)
    with pytest.raises(jaxsig.InputError, match="not be overwritten"):
        result.save(tmp_path)
    assert contents(tmp_path) == before


@pytest.mark.parametrize("failure", [OSError(28, "No space left on device"), KeyboardInterrupt()])
def test_a_failed_save_leaves_the_earlier_result_whole(result, tmp_path, monkeypatch, failure):
    analyze(*experiment(1)).save(tmp_path)
    before, written = contents(tmp_path), []

    def fail_on_the_second_file(descriptor):
        written.append(descriptor)
        if len(written) == 2:
            raise failure

    monkeypatch.setattr(os, "fsync", fail_on_the_second_file)
    with pytest.raises((jaxsig.InputError, KeyboardInterrupt)):
        result.save(tmp_path)
    assert contents(tmp_path) == before


def test_damaged_or_newer_results_are_refused(result, tmp_path):
    with pytest.raises(jaxsig.InputError, match="no jaxsig result"):
        jaxsig.load(tmp_path)
    result.save(tmp_path)
    table = tmp_path / "results.tsv"
    table.write_bytes(table.read_bytes()[:-2000])
    with pytest.raises(jaxsig.InputError, match="cut short"):
        jaxsig.load(tmp_path)
    (tmp_path / "summary.json").write_text(json.dumps(result.summary | {"format_version": 99}))
    with pytest.raises(jaxsig.InputError, match="Upgrade"):
        jaxsig.load(tmp_path)
