"""The options of an analysis, checked before any work starts."""

import dataclasses
import math
import numbers
from typing import Any

from jaxsig.errors import InputError, listing
from jaxsig.models.families import GAUSSIAN, Family
from jaxsig.models.normalization import METHODS

ESTIMATORS = ("iteb", "truncated_mle", "central_matching")
SELECTIONS = ("step_down", "critical_fdp", "critical_fdr", "kfwer", "qvalue")
METHOD_NAMES = ("quasi", "lr", "wald")
DISPERSIONS = ("trend", "moderated", "ml", "cox_reid")


def check_choice(name: str, value: Any, choices: tuple) -> None:
    """Refuse a value that is not one of the choices."""
    if value not in choices:
        raise InputError(f"`{name}` cannot be {value!r}. Choose from {listing(choices)}.")


def check_probability(name: str, value: Any) -> None:
    """Refuse a value that is not strictly between 0 and 1."""
    if not isinstance(value, numbers.Real) or not 0 < float(value) < 1:
        raise InputError(f"`{name}` must lie between 0 and 1, not {value!r}.")


def check_at_least(name: str, value: Any, least: float, *, whole: bool = False) -> None:
    """Refuse a value that is not a finite number of at least this size."""
    kind = numbers.Integral if whole else numbers.Real
    if not isinstance(value, kind) or not least <= float(value) < math.inf:
        number = "a whole number" if whole else "a number"
        raise InputError(f"`{name}` must be {number} of at least {least:g}, not {value!r}.")


def check_error_rates(options: dict[str, Any], selections: tuple[str, ...]) -> None:
    """Check the options that ``analyze`` and ``analyze_stats`` share."""
    check_probability("alpha", options["alpha"])
    check_probability("fdp", options["fdp"])
    check_at_least("k", options["k"], 1, whole=True)
    check_choice("selection", options["selection"], selections)
    if options["k"] != 1 and options["selection"] != "kfwer":
        raise InputError("`k` applies to selection='kfwer' only.")
    check_choice("strong", options["strong"], tuple(ESTIMATORS))
    if options["lfc_threshold"] is not None:
        check_at_least("lfc_threshold", options["lfc_threshold"], 0)


@dataclasses.dataclass(frozen=True)
class Settings:
    """The keywords of ``analyze`` that decide its result."""

    design: str
    test: Any
    family: Family
    alpha: float
    fdp: float
    resamples: int
    seed: int
    min_mean: float | None
    method: str | None
    dispersion: str | float | None
    normalization: Any
    control_genes: Any
    selection: str
    k: int
    strong: str
    lfc_threshold: float | None
    groups: Any
    influence: bool

    def __post_init__(self) -> None:
        check_error_rates(vars(self), ("calibrated", *SELECTIONS))
        check_at_least("resamples", self.resamples, 0, whole=True)
        check_at_least("seed", self.seed, 0, whole=True)
        if self.min_mean is not None:
            check_at_least("min_mean", self.min_mean, 0)
        if self.method is not None:
            check_choice("method", self.method, METHOD_NAMES)
        if isinstance(self.dispersion, str):
            check_choice("dispersion", self.dispersion, DISPERSIONS)
        elif self.dispersion is not None:
            check_at_least("dispersion", self.dispersion, 0)
        if self.dispersion is not None and not self.family.ancillary:
            raise InputError(f"The {self.family.name} family has no dispersion to set.")
        chosen = self.method not in (None, "wald") or self.dispersion is not None or self.influence
        if self.groups is not None and chosen:
            raise InputError(
                "A mixed model has a Wald test and its own dispersions, so `groups` takes no "
                "`method`, `dispersion` or `influence`."
            )
        if isinstance(self.normalization, str):
            check_choice("normalization", self.normalization, ("auto", *METHODS, "none"))
        normalizes = not isinstance(self.normalization, str) or self.normalization not in (
            "auto",
            "none",
        )
        if self.family.link != "log" and (normalizes or self.control_genes is not None):
            raise InputError(
                f"Size factors scale counts, so the {self.family.name} family takes no "
                "`normalization` or `control_genes`. Normalise beforehand, or pass `offset`."
            )

    @property
    def known_dispersion(self) -> float | None:
        """The dispersion, if it was given as a number."""
        return None if isinstance(self.dispersion, str | None) else float(self.dispersion)

    @property
    def gene_test(self) -> str:
        """The per-gene test. A given dispersion, or a gene's own scale, is used as it is."""
        if self.groups is not None:
            return "wald"
        own_scale = not self.family.discrete and self.family is not GAUSSIAN
        return self.method or ("lr" if own_scale or self.known_dispersion is not None else "quasi")
