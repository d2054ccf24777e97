import subprocess
import sys

import pandas as pd
import pytest
from helpers import TEST, analyze, experiment

import jaxsig
from jaxsig.cli import main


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
        (["--out", __file__], "Cannot write"),
    ],
)
def test_bad_input_exits_with_2(command, tmp_path, capsys, extra, message):
    assert main(command + extra) == 2
    assert message in capsys.readouterr().err and not (tmp_path / "out").exists()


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
        assert (
            main([*command, "--design", "~ 0 + condition", "--test", *words, "--resamples", "0"])
            == 0
        )
        pd.testing.assert_series_equal(jaxsig.load(tmp_path / "out").table.log2FoldChange, expected)


def test_results_never_replace_their_own_input(command, tmp_path, capsys):
    assert main([*command, "--resamples", "0"]) == 0
    assert main(["tail", str(tmp_path / "out/results.tsv"), "--out", str(tmp_path / "out")]) == 2
    assert "replace the input" in capsys.readouterr().err
