"""The command's arguments. A flag that is left out takes the Python function's default."""

import argparse
import dataclasses
import os
from pathlib import Path
from typing import Any

import jaxsig.options as options
from jaxsig._version import __version__
from jaxsig.api.keywords import describe
from jaxsig.cli.repeats import Switch, action_of, given_options

_RUN_EXAMPLES = """\
  jaxsig run counts.tsv samples.tsv --design '~ batch + condition' \\
      --test condition treated untreated --out out
  jaxsig run counts.tsv samples.tsv --design '~ genotype' --test-each genotype WT --out out
"""
_TAIL_EXAMPLES = """\
  jaxsig tail pvalues.txt --alpha 0.001
  jaxsig tail screen.txt --null controls.txt --alpha 0.001 --out out
"""
_STATS_EXAMPLES = """\
  jaxsig stats deseq2_results.csv --out out
"""
_CELL_EXAMPLE = """\
  jaxsig run cells.h5ad --pseudobulk donor condition --by cell_type \\
      --design '~ donor + condition' --test condition stim ctrl --out out
"""
_SCREEN_EXAMPLE = """\
  jaxsig screen counts.tsv samples.tsv --perturbation gene --control vector --out out
"""
_SCAN_EXAMPLE = """\
  jaxsig scan counts.tsv cells.tsv guide_counts.tsv --design '~ batch' --threshold 5 --out out
"""
_SCAN_OF_COLUMNS = """\
  jaxsig scan counts.tsv samples.tsv age sex stage --design '~ batch' --out out
  jaxsig scan cells.h5ad guide --control non-targeting --out out
"""
_EXAMPLES = f"""\
  jaxsig demo
{_RUN_EXAMPLES}{_SCREEN_EXAMPLE}{_SCAN_EXAMPLE}{_STATS_EXAMPLES}{_TAIL_EXAMPLES}"""


def _command(
    commands: Any, name: str, purpose: str, examples: str, usage: str | None = None
) -> argparse.ArgumentParser:
    return commands.add_parser(
        name,
        help=purpose,
        usage=usage,
        allow_abbrev=False,  # or a new flag could break a script
        description=purpose,
        epilog=f"examples:\n{examples}",
        formatter_class=argparse.RawDescriptionHelpFormatter,
        argument_default=argparse.SUPPRESS,
    )


def _flag(group: Any, name: str, text: str, **details: Any) -> None:
    """A flag named as the keyword is, with dashes or with underscores."""
    details.setdefault("action", action_of(details))
    group.add_argument(f"--{name.replace('_', '-')}", help=text, **details)
    if "_" in name:
        group.add_argument(f"--{name}", help=argparse.SUPPRESS, **details)


def _add_options(command: argparse.ArgumentParser, group: type[options.Options]) -> Any:
    """A section of the help, with a flag for each keyword of the group."""
    section = command.add_argument_group(group.title)
    for option in dataclasses.fields(group):
        text, flag = describe(option), option.metadata["flag"]
        if option.default is True:
            flag = {"action": Switch}
        elif option.default is not None and option.default is not False:
            text += f" (default: {option.default})"
        _flag(section, option.name, text, **flag)
    return section


def _add_run(commands: Any) -> None:
    usage = "jaxsig run COUNTS [SAMPLES] --design FORMULA --test WORD [WORD ...] --out DIR [...]"
    run = _command(commands, "run", "Analyse a count table.", _RUN_EXAMPLES + _CELL_EXAMPLE, usage)
    run.add_argument(
        "counts", metavar="COUNTS", help="a table, an h5ad or Zarr, or a folder of files"
    )
    run.add_argument(
        "samples", metavar="SAMPLES", nargs="?", help="the sample sheet (default: obs)"
    )
    _flag(run, "design", "such as '~ batch + condition'; or the file of a design matrix",
          required=True, metavar="FORMULA")  # fmt: skip
    _flag(run, "test", "FACTOR LEVEL REFERENCE, where B,C is the mean of two levels; TERMs; or "
          "contrast rows such as 0,1,-1. Repeat it for several comparisons from one fit",
          action="append", nargs="+", metavar="WORD")  # fmt: skip
    _flag(run, "test_each", "FACTOR [REFERENCE]: each level against the reference, or the rest",
          action="append", nargs="+", metavar="WORD")  # fmt: skip
    _flag(run, "out", "the folder for the results", required=True, type=Path, metavar="DIR")
    _flag(run, "write_tables", "also write normalized.tsv and stabilized.tsv, the latter without "
          "the effects of these terms", nargs="*", metavar="TERM")  # fmt: skip

    data = _add_options(run, options.DataOptions)
    _flag(data, "by", "One analysis for each level, such as each cell type; or with several "
          "columns, for each combination.", action="append", metavar="COLUMN")  # fmt: skip
    for group in (options.ModelOptions, options.QuestionOptions, options.MachineOptions):
        _add_options(run, group)

    _add_hosts(run)


def _add_flags_of_a_screen(command: argparse.ArgumentParser, own: type[options.Options]) -> None:
    """Those that ``screen`` and ``scan`` share, and the command's ``own``."""
    _flag(command, "design", "the nuisance terms (default: '~ 1')", metavar="FORMULA")
    _flag(command, "out", "the folder for the results", required=True, type=Path, metavar="DIR")
    for group in (own, options.DataOptions, options.ModelOptions, options.MachineOptions):
        _add_options(command, group)
    _add_hosts(command)


def _add_screen(commands: Any) -> None:
    usage = "jaxsig screen COUNTS [SAMPLES] --perturbation COLUMN --control LEVEL --out DIR [...]"
    screen = _command(
        commands, "screen", "Test many perturbations at once.", _SCREEN_EXAMPLE, usage
    )
    screen.add_argument("counts", metavar="COUNTS", help="as for run")
    screen.add_argument("samples", metavar="SAMPLES", nargs="?", help="as for run")
    _add_flags_of_a_screen(screen, options.ScreenOptions)


def _add_scan(commands: Any) -> None:
    usage = "jaxsig scan COUNTS [SAMPLES] VARIABLES [...] --out DIR [...]"
    purpose = "Test many variables against every gene, each by itself."
    scan = _command(commands, "scan", purpose, _SCAN_EXAMPLE + _SCAN_OF_COLUMNS, usage)
    scan.add_argument("counts", metavar="COUNTS", help="as for run")
    scan.add_argument("inputs", metavar="[SAMPLES] VARIABLES", nargs="+", help="the sample sheet "
                      "(default: obs); and a table or an h5ad of samples and variables, columns "
                      "of the sheet, or an entry of obsm")  # fmt: skip
    _add_flags_of_a_screen(scan, options.ScanOptions)


def _add_hosts(command: argparse.ArgumentParser) -> None:
    hosts = command.add_argument_group("several hosts")
    _flag(hosts, "distributed", "join the other tasks of a Slurm or MPI job", action="store_true")
    _flag(hosts, "coordinator", "or name process 0 yourself", metavar="HOST:PORT")
    _flag(hosts, "processes", "how many processes there are", type=int)
    _flag(hosts, "process_id", "which this one is, from 0", type=int)
    _flag(hosts, "host_timeout", "seconds until a silent one is lost (default: 60)", type=int)


def _add_stats(commands: Any) -> None:
    stats = _command(commands, "stats", "Add to the results of another tool.", _STATS_EXAMPLES)
    tools = (
        "from DESeq2, edgeR, limma, PyDESeq2, scanpy or Seurat, or with the columns effect and se"
    )
    stats.add_argument("results", metavar="RESULTS", help=tools)
    _flag(stats, "out", "a folder for the results", type=Path, metavar="DIR")
    _add_options(stats, options.StatsOptions)
    _add_options(stats, options.TextOptions)


def _add_tail(commands: Any) -> None:
    tail = _command(commands, "tail", "Count the false positives in a screen.", _TAIL_EXAMPLES)
    tail.add_argument("pvalues", metavar="PVALUES", help="one p-value a line, or a table")
    _flag(tail, "null", "p-values from the true null (default: uniform)", metavar="NULL_PVALUES")
    _flag(tail, "out", "a folder for the results", type=Path, metavar="DIR")
    _add_options(tail, options.TailOptions)
    _add_options(tail, options.TextOptions)


def _a_flag_for_each_word(arguments: list[str]) -> list[str]:
    """``--control A B`` is ``--control A --control B``, unless B is the path of an input.

    These flags took one word at first, and a script may give the inputs right after it.
    """
    inputs_came_first = len(arguments) > 1 and not arguments[1].startswith("-")

    def is_another_value(flag: str, word: str) -> bool:
        if flag.startswith("--gene"):
            return word.lower().removesuffix(".gz").endswith((".gmt", ".gmx", ".grp"))
        is_file = os.path.isfile(word) or word.lower().endswith((".tsv", ".csv", ".gz", ".h5ad"))
        return not (
            word.startswith("-") or is_file or (os.path.isdir(word) and not inputs_came_first)
        )

    spelt, flag = [], None
    for previous, word in zip(["", *arguments], arguments, strict=False):
        if previous in ("--control", "--by", "--gene-sets", "--gene_sets"):
            flag = previous
        elif flag and is_another_value(flag, word):
            spelt.append(flag)
        else:
            flag = None
        spelt.append(word)
    return spelt


def parse(arguments: list[str]) -> dict[str, Any]:
    """The options that were given. The words of ``--test`` may start with a dash, as -/- does."""
    flags, shielded, in_test = ("--test", "--test-each", "--test_each"), [], False
    for word in _a_flag_for_each_word(arguments):
        in_test = word in flags or (in_test and not word.startswith("--"))
        shielded.append(f" {word}" if in_test and word not in flags else word)
    parser = build_parser()
    given = given_options(parser.parse_args(shielded))
    for name in given.keys() & {"test", "test_each"}:
        given[name] = [[word.removeprefix(" ") for word in words] for words in given[name]]
    if given["command"] == "run" and not given.keys() & {"test", "test_each"}:
        parser.error("jaxsig run needs --test or --test-each")
    return given


def build_parser() -> argparse.ArgumentParser:
    """The parser of every command."""
    parser = argparse.ArgumentParser(
        prog="jaxsig",
        allow_abbrev=False,
        description="Find signals in experiments with many genes and few samples.",
        epilog=f"examples:\n{_EXAMPLES}",
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="version", version=f"jaxsig {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    demo = _command(commands, "demo", "Analyse a simulated knock-down.", "  jaxsig demo --out demo")
    _flag(
        demo, "out", "default: jaxsig-demo", type=Path, default=Path("jaxsig-demo"), metavar="DIR"
    )
    _flag(demo, "screen", "a simulated screen instead; needs the files extra", action="store_true")
    _add_run(commands)
    _add_screen(commands)
    _add_scan(commands)
    _add_stats(commands)
    _add_tail(commands)
    _command(commands, "doctor", "Check and time each device.", "  jaxsig doctor")
    return parser
