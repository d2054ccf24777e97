"""A flag that is given twice adds, or is refused."""

import argparse

import pytest
from planted import TEST, counts_of, each, files, sheet

import jaxsig
from jaxsig.cli import main
from jaxsig.cli.arguments import build_parser, parse

(COMMANDS,) = (a for a in build_parser()._actions if isinstance(a, argparse._SubParsersAction))
NEEDED = {
    "run": {"counts": ["c"], "design": ["--design", "f"], "test": ["--test", "t"]},
    "screen": {"counts": ["c"]},
    "scan": {"counts": ["c"], "inputs": ["v"]},
    "stats": {"results": ["r"]},
    "tail": {"pvalues": ["p"]},
}
FLAGS = [
    (command, action)
    for command, parser in COMMANDS.choices.items()
    for action in parser._actions
    if action.option_strings and action.nargs != 0
]


def test_no_flag_forgets_its_first_value(capsys):
    assert len(FLAGS) > 100
    for command, action in FLAGS:
        needed = NEEDED.get(command, {}) | {"out": ["--out", "o"]}
        rest = [word for name, words in needed.items() if name != action.dest for word in words]
        flag = action.option_strings[0]
        try:
            value = parse([command, *rest, flag, "11", flag.replace("_", "-"), "22"])[action.dest]
        except SystemExit:
            assert (
                f"argument {flag.replace('_', '-')}: it takes one value" in capsys.readouterr().err
            )
        else:
            assert "11" in str(value) and "22" in str(value), flag


def test_switches_and_equal_values(capsys):
    words = ["run", "c", "--design", "f", "--test", "t", "--out", "o"]
    given = parse([*words, "--seed", "1", "--seed", "1", "--no-progress", "--no-progress"])
    assert given["seed"] == 1 and given["progress"] is False
    with pytest.raises(SystemExit):
        parse([*words, "--progress", "--no-progress"])
    assert "--progress" in capsys.readouterr().err


@pytest.mark.usefixtures("in_a_folder")
def test_a_second_at_or_by_adds_to_the_first(capsys):
    samples = sheet(condition=["ctl", "trt"] * 12, time=each(12, "d1", "d7"), sex=list("FFMM") * 6)
    words = ["run", *files(counts_of(samples), samples), "--test", *TEST, "--resamples", "0"]
    at = [*words, "--design", "~ condition * (time + sex)", "--out", "out", "--at", "time=d7"]
    assert not main([*at, "--at", "sex=F"])
    assert "time d7, at sex F" in jaxsig.load("out").summary["comparison"]["description"]
    assert main([*at, "--at", "time=d1"]) == 2 and "--at takes one" in capsys.readouterr().err
    assert not main([*words, "--design", "~ condition", "--by", "time", "sex", "--out", "by"])
    assert "in d7 / M" in repr(jaxsig.load("by/d7_M"))
