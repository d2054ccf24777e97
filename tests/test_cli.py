import re
import subprocess
import sys

import pandas as pd
import pytest
from helpers import TEST, analyze, experiment, read
from numpy.testing import assert_allclose

import jaxsig
from jaxsig.cli import main
from jaxsig.workflow import analysis


@pytest.fixture
def command(tmp_path):
    for table, name in zip(experiment(), ("counts.tsv.gz", "samples.tsv"), strict=True):
        table.to_csv(tmp_path / name, sep="\t")
    files = [str(tmp_path / name) for name in ("counts.tsv.gz", "samples.tsv", "out")]
    return ["run", *files[:2], "--design", "~ condition", "--test", *TEST, "--out", files[2]]


def test_run_gives_the_python_result(command, tmp_path, capsys):
    assert main([*command, "--resamples", "99", "--min-mean", "20"]) == 0
    expected = analyze(*experiment(), resamples=99, min_mean=20)
    pd.testing.assert_frame_equal(jaxsig.load(tmp_path / "out").table, expected.table)
    assert "treated vs control" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("extra", "message"),
    [
        (["--test", "condition", "x", "control"], "'control', 'treated'"),
        (["--test", "condition", "treated"], "got 2 words"),
        (["--family", "gamma"], "negative_binomial"),
        (["--k", "5"], "kfwer"),
        (["--strand", "reverse"], "folder"),
    ],
)
def test_bad_input_exits_with_2(command, tmp_path, capsys, extra, message):
    assert main(command + extra) == 2
    assert message in capsys.readouterr().err and not (tmp_path / "out").exists()


def test_several_tests_say_a_warning_once_and_with_its_flag(command, tmp_path, capsys):
    assert main([*command, "--test", "condition", "--exclude", "s0", "--resamples", "0"]) == 0
    assert capsys.readouterr().out.count("Left out by `--exclude`") == 1
    assert "<code>--exclude</code>" in (tmp_path / "out/index.html").read_text(encoding="utf-8")


def test_a_folder_that_cannot_be_made(command, capsys):
    assert main([*command[:-1], __file__]) == 2 and "Cannot write" in capsys.readouterr().err


def test_flags_cannot_be_abbreviated(command, capsys):
    with pytest.raises(SystemExit):
        main([*command, "--res", "0"])
    assert "--res" in capsys.readouterr().err


def test_demo_finds_its_targets(tmp_path, capsys):
    assert main(["demo", "--out", str(tmp_path)]) == 0
    table = jaxsig.load(tmp_path).table
    assert "simulated" in capsys.readouterr().out
    assert (table.padj[table.simulated_truth == "target"] < 0.05).mean() > 0.85


def test_help_shows_examples_without_importing_jax():
    arguments = [sys.executable, "-X", "importtime", "-m", "jaxsig", "run", "--help"]
    done = subprocess.run(arguments, capture_output=True, text=True, check=True)
    imported = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert "examples:" in done.stdout and "argparse" in imported
    assert not imported & {"jax", "numpy", "pandas"}


def test_levels_and_contrasts_may_start_with_a_dash(command, tmp_path):
    experiment()[1].replace({"treated": "-/-", "control": "+/+"}).to_csv(command[2], sep="\t")
    expected = analyze(*experiment()).table.log2FoldChange
    for words in (["condition", "-/-", "+/+"], ["-1,1"]):
        asked = ["--design", "~ 0 + condition", "--test", *words, "--resamples", "0"]
        assert main([*command[:3], *asked, *command[-2:]]) == 0
        pd.testing.assert_series_equal(jaxsig.load(tmp_path / "out").table.log2FoldChange, expected)


def test_results_never_replace_their_own_input(command, tmp_path, capsys):
    assert main([*command, "--resamples", "0"]) == 0
    assert main(["tail", str(tmp_path / "out/results.tsv"), "--out", str(tmp_path / "out")]) == 2
    assert "replace the input" in capsys.readouterr().err


def test_several_tests_fit_once_and_get_a_folder_each(command, tmp_path, monkeypatch):
    counts, samples = experiment()
    samples["condition"] = ["wt", "<b>", "../k"] * 2 + ["wt", "<b>"]
    samples.to_csv(command[2], sep="\t")
    fits, fit_model = [], analysis.fit_model
    monkeypatch.setattr(analysis, "fit_model", lambda *a: fits.append(a) or fit_model(*a))
    asked = ["--test", "condition", "<b>,../k", "wt", "--test-each", "condition", "wt"]
    assert main([*command[:5], *asked, *command[-2:], "--resamples", "0", "--write-tables"]) == 0
    assert len(fits) == 1

    out = tmp_path / "out"
    page = (out / "index.html").read_text(encoding="utf-8")
    folders = re.findall(r'<a href="([^"]*?)/report.html"', page)
    assert sorted(folders) == sorted(path.name for path in out.iterdir() if path.is_dir())
    assert "<b>" not in page and "&lt;b&gt; vs wt" in page
    fit = jaxsig.fit(counts, samples, "~ condition")
    for folder, level in zip(folders, [["<b>", "../k"], "../k", "<b>"], strict=True):
        expected = fit.test(("condition", level, "wt"), resamples=0)
        pd.testing.assert_frame_equal(jaxsig.load(out / folder).table, expected.table)
    assert_allclose(read(out / "normalized.tsv"), fit.normalized(), rtol=1e-6)
    assert_allclose(read(out / "stabilized.tsv"), fit.stabilized(), rtol=1e-6)


@pytest.mark.parametrize("name", ["index.html", "normalized.tsv"])
def test_further_files_replace_only_our_own(command, tmp_path, capsys, name):
    command = [*command, "--test", "condition", "--resamples", "0", "--write-tables"]
    assert main(command) == 0 and main(command) == 0
    (tmp_path / "out" / name).write_text("mine")
    assert main(command) == 2 and "not be overwritten" in capsys.readouterr().err
    assert (tmp_path / "out" / name).read_text() == "mine"


def test_at_and_a_design_matrix(command, tmp_path):
    counts, samples = experiment()
    fit = jaxsig.fit(counts, samples, "~ batch * condition")
    expected = fit.test(TEST, at={"batch": "a"}, resamples=0).table
    fit.design.to_csv(tmp_path / "design.tsv", sep="\t")
    for asked in (
        [command[2], "--design", "~ batch * condition", "--test", *TEST, "--at", "batch=a"],
        ["--design", str(tmp_path / "design.tsv"), "--test", "condition[T.treated]"],
    ):
        assert main([*command[:2], *asked, *command[-2:], "--resamples", "0"]) == 0
        pd.testing.assert_frame_equal(jaxsig.load(tmp_path / "out").table, expected)
