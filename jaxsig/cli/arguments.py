"""The command's arguments. A flag that is left out takes the Python function's default."""

import argparse
from pathlib import Path
from typing import Any

from jaxsig._version import __version__

_RUN_EXAMPLES = """\
  jaxsig run counts.tsv samples.tsv --design '~ batch + condition' \\
      --test condition treated untreated --out out
  jaxsig run counts.tsv samples.tsv --design '~ genotype' --test genotype --out out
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
_EXAMPLES = f"""\
  jaxsig demo
{_RUN_EXAMPLES}{_STATS_EXAMPLES}{_TAIL_EXAMPLES}"""


def _word_or_number(text: str) -> str | float:
    try:
        return float(text)
    except ValueError:
        return text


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


def _flag(group: Any, name: str, text: str, **options: Any) -> None:
    """A flag named as the keyword is, with dashes or with underscores."""
    group.add_argument(f"--{name.replace('_', '-')}", help=text, **options)
    if "_" in name:
        group.add_argument(f"--{name}", help=argparse.SUPPRESS, **options)


def _add_error_rates(command: argparse.ArgumentParser, first_selection: str) -> Any:
    errors = command.add_argument_group("error rates")
    selections = "critical_fdr, kfwer or qvalue"
    _flag(errors, "alpha", "the level of every test and list (default: 0.05)", type=float)
    _flag(errors, "fdp", "the false share that `selected` tolerates (default: 0.1)", type=float)
    _flag(errors, "selection", f"how to select: {first_selection}{selections}")
    _flag(errors, "k", "for kfwer, the number of false genes to guard against", type=int)
    _flag(errors, "strong", "how to estimate tau: iteb (default), truncated_mle, central_matching")
    _flag(errors, "lfc_threshold", "also test that the effect's size exceeds this", type=float)
    return errors


def _add_text_hints(command: argparse.ArgumentParser) -> Any:
    files = command.add_argument_group("the files")
    _flag(files, "encoding", "of text that is not UTF-8, such as cp1251")
    _flag(files, "decimal", "'.' or ',', if the numbers leave it in doubt")
    return files


def _add_run(commands: Any) -> None:
    usage = "jaxsig run COUNTS [SAMPLES] --design FORMULA --test WORD [WORD ...] --out DIR [...]"
    run = _command(commands, "run", "Analyse a count table.", _RUN_EXAMPLES + _CELL_EXAMPLE, usage)
    run.add_argument(
        "counts", metavar="COUNTS", help="a table, an h5ad or Zarr, or a folder of files"
    )
    run.add_argument(
        "samples", metavar="SAMPLES", nargs="?", help="the sample sheet (default: obs)"
    )
    _flag(run, "design", "such as '~ batch + condition'", required=True, metavar="FORMULA")
    _flag(run, "test", "FACTOR LEVEL REFERENCE, a TERM, or contrast rows such as 0,1,-1",
          required=True, nargs="+", metavar="WORD")  # fmt: skip
    _flag(run, "out", "the folder for the results", required=True, type=Path, metavar="DIR")

    model = run.add_argument_group("the model")
    families = "negative_binomial (default), poisson, binomial, gaussian, beta_binomial, student_t"
    _flag(model, "family", families)
    _flag(model, "groups", "give each level of this column a random intercept", metavar="COLUMN")
    _flag(model, "influence", "name the sample that each hit leans on", action="store_true")
    _flag(model, "min_mean", "skip genes with a lower mean (default: 15 reads in all)", type=float)
    _flag(model, "method", "the per-gene test: quasi (the usual default), lr or wald")
    _flag(model, "dispersion", "trend, moderated, ml, cox_reid or a number", type=_word_or_number)
    _flag(model, "normalization", "auto (default), median_ratio, positive_ratio, tmm, none, "
          "or a file of size factors")  # fmt: skip
    _flag(model, "control_genes", "normalise by these genes: names, or a file", nargs="+")
    for name in ("trials", "offset", "weights"):
        _flag(model, name, "a table like the counts, or a column of the sheet", metavar="SOURCE")

    errors = _add_error_rates(run, "calibrated (default), step_down, critical_fdp, ")
    _flag(errors, "resamples", "0 skips all that needs them (default: 999)", type=int)
    _flag(errors, "seed", "for the resampling (default: 0)", type=int)

    files = _add_text_hints(run)
    _flag(files, "layer", "the layer of an AnnData that has the counts")
    _flag(
        files, "pseudobulk", "sum the cells that share these columns", nargs="+", metavar="COLUMN"
    )
    _flag(files, "min_cells", "leave out smaller pseudobulks (default: 10)", type=int)
    _flag(files, "by", "one analysis for each level, such as each cell type", metavar="COLUMN")
    _flag(files, "tx2gene", "transcripts and their genes, for salmon or kallisto", metavar="FILE")
    _flag(files, "strand", "for STAR: unstranded, forward or reverse (default: detected)")
    _add_machine(run)


def _add_machine(run: argparse.ArgumentParser) -> None:
    machine = run.add_argument_group("the machine")
    _flag(machine, "device", "cpu, gpu, or one such as gpu:1 (default: all that JAX prefers)")
    _flag(machine, "precision", "float64 (default), or float32 for consumer GPUs")
    _flag(machine, "chunk_size", "genes at a time (default: by the device's memory)", type=int)
    _flag(
        machine,
        "checkpoint",
        "for resuming (default: .checkpoint in --out; '' for none)",
        metavar="DIR",
    )
    _flag(machine, "progress", "show a bar during long work", action=argparse.BooleanOptionalAction)

    hosts = run.add_argument_group("several hosts")
    _flag(hosts, "distributed", "join the other tasks of a Slurm or MPI job", action="store_true")
    _flag(hosts, "coordinator", "or name process 0 yourself", metavar="HOST:PORT")
    _flag(hosts, "processes", "how many processes there are", type=int)
    _flag(hosts, "process_id", "which this one is, from 0", type=int)
    _flag(hosts, "host_timeout", "seconds until a silent one is lost (default: 60)", type=int)


def _add_stats(commands: Any) -> None:
    stats = _command(commands, "stats", "Add to the results of another tool.", _STATS_EXAMPLES)
    tools = "from DESeq2, edgeR, limma or PyDESeq2, or with the columns effect and se"
    stats.add_argument("results", metavar="RESULTS", help=tools)
    _flag(stats, "out", "a folder for the results", type=Path, metavar="DIR")
    _flag(stats, "df", "of the standard errors (default: from the table)", type=float)
    _add_error_rates(stats, "critical_fdp (default), step_down, ")
    _add_text_hints(stats)


def _add_tail(commands: Any) -> None:
    tail = _command(commands, "tail", "Count the false positives in a screen.", _TAIL_EXAMPLES)
    tail.add_argument("pvalues", metavar="PVALUES", help="one p-value a line, or a table")
    _flag(tail, "null", "p-values from the true null (default: uniform)", metavar="NULL_PVALUES")
    _flag(tail, "alpha", "the cut-off that defines a hit (default: 0.001)", type=float)
    _flag(tail, "threshold", "fit the tail below this (default: automatic)", type=float)
    _flag(tail, "null_threshold", "the same, for the null sample", type=float)
    _flag(tail, "pi0", "the null share, or 'estimate' (default: 1)", type=_word_or_number)
    _flag(tail, "column", "the column of a table that has the p-values")
    _flag(tail, "out", "a folder for the results", type=Path, metavar="DIR")
    _add_text_hints(tail)


def parse(arguments: list[str]) -> dict[str, Any]:
    """The options that were given. The words of ``--test`` may start with a dash, as -/- does."""
    shielded, in_test = [], False
    for word in arguments:
        in_test = word == "--test" or (in_test and not word.startswith("--"))
        shielded.append(f" {word}" if in_test and word != "--test" else word)
    options = vars(build_parser().parse_args(shielded))
    if "test" in options:
        options["test"] = [word.removeprefix(" ") for word in options["test"]]
    return options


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
    _add_run(commands)
    _add_stats(commands)
    _add_tail(commands)
    return parser
