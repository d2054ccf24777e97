"""Every keyword, declared once for the function, the flag and the reference.

Nothing here imports JAX, so that ``jaxsig --help`` does not wait for it.
"""

import math
import numbers
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, ClassVar

from jaxsig.errors import InputError, listing

if TYPE_CHECKING:
    from jaxsig.models.glm.families import Family

MAX_RESAMPLES = 1_000_000  # their tallies alone take 2 GiB, and several are held at once
_PUBLISHED = ("step_down", "critical_fdp", "critical_fdr", "kfwer", "qvalue")
_CHECKED_AS_A_QUESTION = ("alpha", "fdp", "resamples", "seed", "lfc_threshold")
_LIKE_COUNTS = "a table like the counts, a value a sample, a column of the sheet, or a layer"


def _option(default: Any, text: str, *, among: tuple[str, ...] = (), **flag: Any) -> Any:
    """A field with its help. A word must be ``among`` these; ``flag`` goes to argparse."""
    return field(default=default, metadata={"help": text, "among": among, "flag": flag})


def _word_or_number(text: str) -> str | float:
    try:
        return float(text)
    except ValueError:
        return text


def _word_or_count(text: str) -> str | int:
    return int(text) if text.isdecimal() else text


def _word_or_truth(text: str) -> str | bool:
    return {"true": True, "yes": True, "false": False, "no": False}.get(text.lower(), text)


def _check_probability(name: str, value: Any) -> None:
    if not isinstance(value, numbers.Real) or not 0 < float(value) < 1:
        raise InputError(f"`{name}` must lie between 0 and 1, not {value!r}.")


def _check_at_least(name: str, value: Any, least: float, *, whole: bool = False) -> None:
    kind = numbers.Integral if whole else numbers.Real
    if not isinstance(value, kind) or not least <= float(value) < math.inf:
        number = "a whole number" if whole else "a number"
        raise InputError(f"`{name}` must be {number} of at least {least:g}, not {value!r}.")


def column_names(given: Any) -> list[str]:
    """None, one name or several, as a list without repeats."""
    names = [] if given is None else [given] if isinstance(given, str | int) else given
    return list(dict.fromkeys(map(str, names)))


@dataclass(frozen=True, kw_only=True)
class Options:
    """A group of keywords, checked before any work starts."""

    title: ClassVar[str]

    def __post_init__(self) -> None:
        for name, option in self.__dataclass_fields__.items():
            if among := option.metadata.get("among"):
                value = getattr(self, name)
                is_word = isinstance(value, str) or option.type in (str, str | None)
                if is_word and value not in (*among, option.default):
                    raise InputError(f"`{name}` cannot be {value!r}. Choose from {listing(among)}.")


@dataclass(frozen=True, kw_only=True)
class TextOptions(Options):
    """How to read text files that leave it in doubt."""

    title = "the files"

    encoding: str | None = _option(
        None, "Of text files that are not UTF-8 and have no byte-order mark, such as cp1251."
    )
    decimal: str | None = _option(None, "'.' or ',', for files that leave it in doubt.")


@dataclass(frozen=True, kw_only=True)
class DataOptions(TextOptions):
    """What to read."""

    title = "the data"

    sample_column: str | None = _option(
        None, "The column of the sheet that names the samples, if several could.", metavar="COLUMN"
    )
    exclude: Any = _option(
        None,
        "Samples to leave out: their names, or a column of the sheet that is true for them. With "
        "`pseudobulk`, cells or pseudobulks.",
        nargs="+",
        metavar="SAMPLE|COLUMN",
    )
    missing_values: Any = _option(
        None,
        "Numbers or words that stand for a missing value, such as 0 or Filtered.",
        nargs="+",
        metavar="CODE",
    )
    layer: str | None = _option(
        None, "The layer of an AnnData that has the counts, in place of X; raw is its .raw."
    )
    pseudobulk: str | Sequence[str] | None = _option(
        None,
        "Columns of the sheet. Cells, or lanes, that share them are summed into one sample.",
        nargs="+",
        metavar="COLUMN",
    )
    min_cells: int = _option(10, "A smaller pseudobulk is left out, with a warning.", type=int)
    tx2gene: Any = _option(
        None,
        "For salmon or kallisto: a GTF, or a table of transcripts and their genes.",
        metavar="FILE",
    )
    strand: str | None = _option(
        None,
        "For STAR output. By default it is detected.",
        among=("unstranded", "forward", "reverse"),
    )
    trials: Any = _option(None, f"For binomial data: {_LIKE_COUNTS}.", metavar="SOURCE")
    offset: Any = _option(
        None,
        f"Natural logarithms, added to those of the size factors: {_LIKE_COUNTS}.",
        metavar="SOURCE",
    )
    weights: Any = _option(None, f"On the log-likelihood: {_LIKE_COUNTS}.", metavar="SOURCE")

    def __post_init__(self) -> None:
        super().__post_init__()
        _check_at_least("min_cells", self.min_cells, 1, whole=True)

    @property
    def missing_codes(self) -> list[str]:
        """``missing_values`` as a list of words."""
        codes = () if self.missing_values is None else self.missing_values
        return list(map(str, [codes] if isinstance(codes, str | numbers.Real) else codes))


@dataclass(frozen=True, kw_only=True)
class ModelOptions(Options):
    """What is fitted, whatever the question."""

    title = "the model"

    family: "str | Family" = _option(
        "negative_binomial",
        "negative_binomial, poisson, binomial, gaussian, beta_binomial or student_t; in Python "
        "also a `models.Family`.",
    )
    min_mean: float | None = _option(
        None,
        "Genes with a lower mean are not tested. By default counts need 15 reads in all.",
        type=float,
    )
    method: str | None = _option(
        None,
        "The per-gene test. The default is robust, a moderated F test that no few samples can "
        "decide; but lr with a known dispersion or a continuous family other than the Gaussian. "
        "With `groups`, it is robust or wald.",
        among=("robust", "quasi", "lr", "wald"),
    )
    dispersion: str | float | None = _option(
        None,
        "A method, or a known number. The default is trend for the robust and quasi tests, "
        "and otherwise moderated.",
        among=("trend", "moderated", "ml", "cox_reid"),
        type=_word_or_number,
    )
    normalization: Any = _option(
        "auto",
        "A method, or your own size factors. Continuous values take only median, and by default "
        "none.",
        among=("auto", "median", "median_ratio", "positive_ratio", "tmm", "none"),
    )
    control_genes: Any = _option(
        None, "Normalise by these genes only: names, a mask, or a file of names.", nargs="+"
    )
    groups: Any = _option(
        None,
        "A column of the sheet, such as the donor, whose levels get a random intercept.",
        metavar="COLUMN",
    )
    sample_weights: bool | str = _option(
        "auto",
        "Give noisy samples less weight: True, False, or auto for where they clearly differ.",
        among=("auto",),
        type=_word_or_truth,
        nargs="?",
        const=True,
        metavar="auto|true|false",
    )
    hidden_factors: int | str = _option(
        0,
        "Adjust for so many unrecorded causes of variation, such as batches; auto finds how many.",
        among=("auto",),
        type=_word_or_count,
        metavar="N|auto",
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.sample_weights, bool | str):
            raise InputError("`sample_weights` must be True, False or 'auto'; see also `weights`.")
        if self.hidden_factors != "auto":
            _check_at_least("hidden_factors", self.hidden_factors, 0, whole=True)
        if self.min_mean is not None:
            _check_at_least("min_mean", self.min_mean, 0)
        if not isinstance(self.dispersion, str | None):
            _check_at_least("dispersion", self.dispersion, 0)
        chosen = self.method not in (None, "robust", "wald") or self.dispersion is not None
        if self.groups is not None and chosen:
            raise InputError(
                "A mixed model has its own dispersions, so `groups` takes no `dispersion`, and no "
                "`method` but robust or wald. The same goes for (1|…) in the design."
            )


@dataclass(frozen=True, kw_only=True)
class ErrorRates(Options):
    """What lists promise."""

    title = "error rates"

    alpha: float = _option(0.05, "The level of every test and list.", type=float)
    fdp: float = _option(
        0.1, "The false share that `selected` may exceed only with probability `alpha`.", type=float
    )
    selection: str = _option("critical_fdp", "The rule for `selected`.", among=_PUBLISHED)
    k: int = _option(1, "For kfwer, the number of false genes to guard against.", type=int)
    strong: str = _option(
        "iteb", "How τ² is estimated.", among=("iteb", "truncated_mle", "central_matching")
    )
    lfc_threshold: float | None = _option(
        None, "Also test that the effect's size exceeds this, in the table's units.", type=float
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        _check_probability("alpha", self.alpha)
        _check_probability("fdp", self.fdp)
        _check_at_least("k", self.k, 1, whole=True)
        if self.k != 1 and self.selection != "kfwer":
            raise InputError("`k` applies to selection='kfwer' only.")
        if self.lfc_threshold is not None:
            _check_at_least("lfc_threshold", self.lfc_threshold, 0)


@dataclass(frozen=True, kw_only=True)
class QuestionOptions(ErrorRates):
    """What is asked of a fit, besides the comparison."""

    title = "the question"

    selection: str = _option(
        "calibrated",
        "The rule for `selected`; the others are published ones, for independent genes.",
        among=("calibrated", *_PUBLISHED),
    )
    at: Mapping[str, Any] | None = _option(
        None,
        "Compare within these levels or values of the columns that the tested one interacts with.",
        nargs="+",
        metavar="COLUMN=VALUE",
    )
    resamples: int = _option(
        999,
        "Draws for the calibration. With 0 there is no global test, calibrated list or count of "
        "false positives.",
        type=int,
    )
    seed: int = _option(0, "Fixes the draws.", type=int)
    influence: bool = _option(
        False, "Name the sample that each hit leans on most.", action="store_true"
    )
    gene_sets: Any = _option(
        None,
        "Sets to test: GMT, GMX or GRP files, a table of terms and genes, or a mapping from names "
        "to genes. Repeat the flag for several files.",
        action="append",
        metavar="FILE",
    )
    gene_names: Any = _option(
        None,
        "Symbols, to match the sets by and to show: a column of the input, or a table from ids.",
        metavar="COLUMN|FILE",
    )
    report_counts: bool = _option(True, "Let the report hold counts, to plot each gene's.")
    color_by: str | Sequence[str] | None = _option(
        None,
        "Columns of the sheet that the report can colour samples by, besides those of the design.",
        nargs="+",
        metavar="COLUMN",
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        _check_at_least("resamples", self.resamples, 0, whole=True)
        if self.resamples > MAX_RESAMPLES:
            raise InputError(
                f"`resamples` is {self.resamples:,}, and the limit is {MAX_RESAMPLES:,}. A fitted "
                "tail gives the p-values beyond the draws, so a few thousand serve."
            )
        _check_at_least("seed", self.seed, 0, whole=True)
        if not isinstance(self.at, Mapping | None):
            raise InputError("`at` must map columns to values, as {'sex': 'female'} does.")


def _as_list(given: Any) -> list[Any]:
    names = () if given is None else given
    return [names] if isinstance(names, str | numbers.Real) else list(names)


def _as_in(group: type[Options], name: str) -> Any:
    option = group.__dataclass_fields__[name]
    return field(default=option.default, metadata=option.metadata)


@dataclass(frozen=True, kw_only=True)
class ScreenOptions(Options):
    """What a screen compares, and at what error rates."""

    title = "the screen"

    perturbation: Any = _option(
        None,
        "The column of the sheet that names the perturbations; or several, such as drug and dose.",
        nargs="+",
        metavar="COLUMN",
    )
    control: Any = _option(
        None,
        "The level that all are compared with, or several. Controls that differ in another of "
        "those columns, such as the time, each serve the perturbations that match them.",
        action="append",
        metavar="LEVEL",
    )
    negative: Any = _option(
        None,
        "Perturbations that are known to do nothing. The specific tests are then against these.",
        nargs="+",
        metavar="LEVEL",
    )
    alpha: float = _as_in(QuestionOptions, "alpha")
    fdp: float = _as_in(QuestionOptions, "fdp")
    strong: str = _as_in(QuestionOptions, "strong")
    resamples: int = _as_in(QuestionOptions, "resamples")
    seed: int = _as_in(QuestionOptions, "seed")
    lfc_threshold: float | None = _as_in(QuestionOptions, "lfc_threshold")
    gene_sets: Any = _as_in(QuestionOptions, "gene_sets")
    gene_names: Any = _as_in(QuestionOptions, "gene_names")
    color_by: str | Sequence[str] | None = _as_in(QuestionOptions, "color_by")

    def __post_init__(self) -> None:
        super().__post_init__()
        QuestionOptions(**{name: getattr(self, name) for name in _CHECKED_AS_A_QUESTION})
        if self.perturbation is None or self.control is None:
            raise InputError(
                "A screen needs `perturbation`, a column, and `control`, a level of it."
            )

    @property
    def columns(self) -> list[str]:
        """``perturbation`` as a list."""
        return column_names(self.perturbation)

    @property
    def negatives(self) -> list[Any]:
        """``negative`` as a list."""
        return _as_list(self.negative)


@dataclass(frozen=True, kw_only=True)
class ScanOptions(Options):
    """How a scan reads its variables, what it tests, and at what error rates."""

    title = "the scan"

    pairs: Any = _option(
        None,
        "A table of a variable and a gene a row. Only these are tested, and adjusted together.",
        metavar="FILE",
    )
    negative: Any = _option(
        None,
        "Variables that are known to do nothing, or their target, to check the p-values on.",
        nargs="+",
        metavar="NAME",
    )
    threshold: float | None = _option(
        None, "The variables are guide counts: a cell carries a guide from so many.", type=float
    )
    targets: Any = _option(
        None,
        "A table of a guide and its target a row, or a mapping. A target's guides are joined.",
        metavar="FILE",
    )
    control: Any = _option(
        None,
        "Where a sample has one guide or label: the control's, or several. Every other one is "
        "tested by itself, against those samples alone.",
        nargs="+",
        metavar="NAME",
    )
    alpha: float = _as_in(QuestionOptions, "alpha")
    fdp: float = _as_in(QuestionOptions, "fdp")
    strong: str = _as_in(QuestionOptions, "strong")
    resamples: int = _as_in(QuestionOptions, "resamples")
    seed: int = _as_in(QuestionOptions, "seed")
    lfc_threshold: float | None = _as_in(QuestionOptions, "lfc_threshold")
    gene_names: Any = _as_in(QuestionOptions, "gene_names")
    color_by: str | Sequence[str] | None = _as_in(QuestionOptions, "color_by")

    def __post_init__(self) -> None:
        super().__post_init__()
        QuestionOptions(**{name: getattr(self, name) for name in _CHECKED_AS_A_QUESTION})
        if (given := self.threshold) is not None and not (
            isinstance(given, numbers.Real) and 0 < float(given) < math.inf
        ):
            raise InputError(f"`threshold` must be a positive number, not {given!r}.")

    @property
    def negatives(self) -> list[str]:
        """``negative`` as a list of names."""
        return list(map(str, _as_list(self.negative)))

    @property
    def controls(self) -> list[str]:
        """``control`` as a list of names."""
        return list(map(str, _as_list(self.control)))


@dataclass(frozen=True, kw_only=True)
class MachineOptions(Options):
    """Where the work is done. These leave the result alone, but for rounding."""

    title = "the machine"

    device: str | None = _option(
        None, "cpu, gpu, or one such as gpu:1. By default, all that JAX prefers."
    )
    precision: str = _option(
        "float64", "float32 is for consumer GPUs.", among=("float64", "float32")
    )
    chunk_size: int | None = _option(
        None, "Genes to fit at a time. By default it follows the device's memory.", type=int
    )
    checkpoint: str | os.PathLike | None = _option(
        None,
        "A folder for the finished chunks of a long run, which resumes from them. The command's "
        "default is .checkpoint in --out; '' means none.",
        metavar="DIR",
    )
    local: bool = _option(
        False,
        "In a job that `jax.distributed` has joined, work alone and not with the other processes.",
        action="store_true",
    )
    progress: bool = _option(True, "Show a bar during long work.")

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.chunk_size is not None:
            _check_at_least("chunk_size", self.chunk_size, 1, whole=True)


@dataclass(frozen=True, kw_only=True)
class StatsOptions(ErrorRates):
    """What is asked of another tool's results."""

    title = "the statistics"

    df: float | None = _option(
        None,
        "The degrees of freedom of the standard errors. By default they come from a column `df`, "
        "or from the p-values.",
        type=float,
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.df is not None:
            _check_at_least("df", self.df, 0.1)


@dataclass(frozen=True, kw_only=True)
class TailOptions(Options):
    """What is asked of a list of p-values."""

    title = "the tail"

    alpha: float = _option(0.001, "The cut-off that defines a hit.", type=float)
    threshold: float | None = _option(
        None, "The tail is fitted below it. By default it is chosen by goodness of fit.", type=float
    )
    null_threshold: float | None = _option(None, "The same, for the null sample.", type=float)
    pi0: float | str = _option(
        1.0, "The share of null tests, or 'estimate'. 1 is conservative.", type=_word_or_number
    )
    column: str | None = _option(
        None, "The column of a table that has the p-values, if its name does not say so."
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        _check_probability("alpha", self.alpha)
        for name in ("threshold", "null_threshold"):
            if (value := getattr(self, name)) is not None and not self.alpha <= value <= 1:
                raise InputError(f"`{name}` must lie between alpha ({self.alpha:g}) and 1.")
        if self.pi0 not in ("estimate", 1):
            _check_probability("pi0", self.pi0)
