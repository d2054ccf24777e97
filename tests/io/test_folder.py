"""An output folder holds one run, whatever was there and however saving ends."""

import itertools
import os
import pickle
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from planted import counts_of, each, files, sheet

import jaxsig
from jaxsig.cli import main
from jaxsig.io.store.staging import Staging

pytestmark = [
    pytest.mark.filterwarnings("ignore::jaxsig.AnalysisWarning"),
    pytest.mark.usefixtures("in_a_folder"),
]
RELEASED = Path(__file__).parents[1] / "release/35864c7"
OUT = Path("out")
JOINT = ["index.html", "all_results.tsv", ".all_results.tsv.sha256"]
SAMPLES = sheet(genotype=["WT", "A", "B"] * 4, tissue=each(6, "gut", "skin"))
RUNS = {
    "one": ["--test", "genotype", "A", "WT", "--write-tables"],
    "each": ["--test-each", "genotype", "WT"],
    "by": ["--test", "genotype", "A", "WT", "--by", "tissue"],
    "each by": ["--test-each", "genotype", "WT", "--by", "tissue", "--write-tables"],
}


def command(kind, out=OUT):
    words = ["run", *files(counts_of(SAMPLES, 0), SAMPLES), "--design", "~ genotype"]
    return main([*words, *RUNS[kind], "--resamples", "0", "--out", str(out)])


def contents(folder=OUT):
    paths = sorted(Path(folder).rglob("*"))
    return {p.relative_to(folder).as_posix(): p.is_file() and p.read_bytes() for p in paths}


@pytest.fixture(scope="module")
def results():
    return [jaxsig.load(RELEASED / kind) for kind in ("run", "sets")]


@pytest.fixture
def earlier(results):
    jaxsig.save_each(dict.fromkeys("abc", results[1]), OUT)
    return contents()


def test_any_run_replaces_the_whole_of_any_other():
    screen = jaxsig.load(RELEASED / "screen")
    savers = {kind: lambda out, kind=kind: command(kind, out) for kind in RUNS}
    savers["screen"] = screen.save
    for kind, save in savers.items():
        save(kind)
    for first, second in itertools.pairwise([*savers, "one", "by", "each", "screen", "each by"]):
        shutil.rmtree(OUT, ignore_errors=True)
        shutil.copytree(first, OUT)
        assert not savers[second](OUT)
        assert contents().keys() == contents(second).keys(), (first, second)


def test_what_the_run_did_not_write_stays(earlier, results, capsys):
    shutil.copytree(OUT / "a", OUT / "copy")
    results[0].save(OUT / "another run")
    for name in ("notes.txt", "b/notes.txt", ".jaxsig-my_notes/notes.txt", "c/results.tsv"):
        (OUT / name).parent.mkdir(exist_ok=True)
        with open(OUT / name, "a") as file:
            file.write("mine\n")
    before = contents()
    assert command("one") == 0
    lost = {name for name, content in before.items() if contents().get(name) != content}
    assert lost == set(earlier) - {"b", "c", "c/results.tsv"}
    assert "of other runs: 'another run', 'copy'" in capsys.readouterr().err


def test_the_folders_and_leftovers_of_version_0_1_are_known(earlier, results):
    for record in OUT.glob("*/.jaxsig.json"):
        record.unlink()
    for name in (".jaxsig-k2_x9abc/results.tsv", f".checkpoint/{'0' * 16}-{'0' * 24}.npz"):
        (OUT / name).parent.mkdir()
        (OUT / name).touch()
    assert command("by") == 0 and sorted(os.listdir(OUT)) == sorted([*JOINT, "gut", "skin"])


def test_a_result_that_is_saved_where_it_was_keeps_its_run_and_another_says_what_went(results):
    assert command("one") == 0
    before = contents().keys()
    jaxsig.load(OUT).save(OUT)
    assert contents().keys() == before
    with pytest.warns(jaxsig.AnalysisWarning, match="'normalized.tsv', 'stabilized.tsv' went"):
        results[0].save(OUT)


def test_an_input_in_the_folder_is_not_removed(earlier, capsys):
    assert main(["tail", "out/a/results.tsv", "--out", "out"]) == 2
    assert "replace the input" in capsys.readouterr().err and contents() == earlier


@pytest.mark.parametrize("failure", [OSError(28, "No space left on device"), KeyboardInterrupt()])
@pytest.mark.parametrize(
    ("function", "call"), [("fsync", 4), *(("replace", n) for n in (0, 9, 20))]
)
def test_a_failure_at_any_step_leaves_the_earlier_run(
    earlier, results, monkeypatch, function, call, failure
):
    real, calls = getattr(os, function), itertools.count()

    def failing(*arguments):
        if next(calls) == call:
            raise failure
        real(*arguments)

    monkeypatch.setattr(os, function, failing)
    with pytest.raises((jaxsig.InputError, KeyboardInterrupt)):
        jaxsig.save_each(dict.fromkeys("cd", results[0]), OUT)
    assert contents() == earlier


@pytest.fixture
def interruptible():
    """A shell starts a background job with interrupts ignored."""
    inherited = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, inherited)


@pytest.mark.usefixtures("interruptible")
def test_an_interrupt_while_files_move_waits_and_is_told_truly(earlier, monkeypatch, capsys):
    assert command("each", "expected") == 0
    move = os.replace
    monkeypatch.setattr(os, "replace", lambda *a: (signal.raise_signal(signal.SIGINT), move(*a)))
    assert command("each") == 130 and "unchanged" not in capsys.readouterr().err
    assert contents() == contents("expected")


@pytest.mark.skipif(sys.platform == "win32", reason="needs SIGKILL")
@pytest.mark.parametrize(("function", "call"), [("fsync", 1), ("replace", 3), ("replace", 17)])
def test_the_next_run_undoes_a_killed_one(earlier, function, call):
    script = (
        f"import itertools, os, signal, jaxsig; real, calls = os.{function}, itertools.count()\n"
        f"def dying(*a): next(calls) == {call} and signal.raise_signal(signal.SIGKILL); real(*a)\n"
        f"os.{function} = dying; jaxsig.load({str(RELEASED / 'tail')!r}).save('out')"
    )
    assert subprocess.run([sys.executable, "-c", script]).returncode == -signal.SIGKILL
    left = {name: each for name, each in contents().items() if not name.startswith(".jaxsig-")}
    old = [name for name, each in left.items() if each and earlier.get(name) == each]
    assert not (old and left.keys() - earlier.keys()) and left != contents()
    assert main(["tail", "missing.txt", "--out", "out"]) == 2 and contents() == earlier


def test_two_runs_do_not_save_to_one_folder_at_once(earlier, results):
    with Staging(OUT).claimed(), pytest.raises(jaxsig.InputError, match="Another run"):
        results[0].save(OUT)
    assert contents() == earlier


@pytest.mark.skipif(sys.platform == "win32", reason="needs resource limits")
def test_a_failed_write_of_the_screens_genes_is_one_clear_error(earlier):
    script = (
        "import resource, sys, jaxsig\n"
        f"screen = jaxsig.load({str(RELEASED / 'screen')!r})\n"
        "resource.setrlimit(resource.RLIMIT_FSIZE, (10**5, 10**5))\n"
        "try: screen.save('out')\nexcept jaxsig.InputError as error: sys.exit(str(error))"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    (line,) = done.stderr.splitlines()
    assert done.returncode == 1 and "too large" in line and contents() == earlier


@pytest.mark.parametrize("columns", [["_index"], ["a/b", "a_b"], ["."], ["", "_"]], ids=str)
def test_a_screen_is_saved_whatever_its_text_columns_are_called(columns):
    screen = jaxsig.load(RELEASED / "screen")
    screen._found.genes[columns] = "text"
    screen.save(OUT)
    pd.testing.assert_frame_equal(jaxsig.load(OUT)["KD0"].table, screen["KD0"].table)
    screen._found.genes["nul"] = "\0"
    with pytest.raises(jaxsig.InputError, match=r"^Cannot write genes\.h5ad: .*replaced\.$"):
        screen.save(OUT)


def test_folder_names_can_be_made_on_any_system(results):
    jaxsig.save_each(dict.fromkeys(["CON", "nul", "基" * 100], results[0]), OUT)
    assert sorted(os.listdir(OUT)) == sorted([*JOINT, "CON_", "nul_", "基" * 66])


def test_stats_of_a_stacked_table_can_be_used_as_in_both_releases():
    effect = np.random.default_rng(0).normal(size=600)
    genes, contrast = [f"G{n}" for n in range(300)] * 2, np.repeat(["a", "b"], 300)
    table = pd.DataFrame({"gene": genes, "effect": effect, "se": 0.5, "contrast": contrast})
    found = pickle.loads(pickle.dumps(jaxsig.analyze_stats(table)))
    assert (
        isinstance(found, jaxsig.Result) and isinstance(found, dict) and list(found) == ["a", "b"]
    )
    np.testing.assert_array_equal(found.table.effect, effect)
    pd.testing.assert_frame_equal(found["b"].table, jaxsig.analyze_stats(table[300:]).table)
    found.save(OUT)
    pd.testing.assert_frame_equal(jaxsig.load(OUT).table, found.table)
    pd.testing.assert_frame_equal(jaxsig.load(OUT / "b").table, found["b"].table)
    assert jaxsig.save_each(found, OUT).exists() and not (OUT / "results.tsv").exists()
