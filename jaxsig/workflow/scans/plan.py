"""Which variables can be tested, against which residuals, and with which draws."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from jaxsig.errors import listing
from jaxsig.inference.resampling.posed_variables import Shape, shapes_like
from jaxsig.inference.resampling.schemes import why_not_calibrated
from jaxsig.options import ScanOptions
from jaxsig.workflow.contrasts.mixed import FEW_GROUPS, LEAST_WITHIN
from jaxsig.workflow.data.variables import Variables
from jaxsig.workflow.fitting.mixed import Groups
from jaxsig.workflow.fitting.steps import FittedModel
from jaxsig.workflow.runtime.limits import check_memory
from jaxsig.workflow.scans import blocks
from jaxsig.workflow.scans.blocks import Block
from jaxsig.workflow.scans.residuals import ScanResiduals

_BYTES_A_DRAWN_CELL = 8  # in single precision, on the host and on the device
_WHY_NOT = {
    "constant": "the same in every sample that has a value",
    "too_rare": f"fewer than {blocks.FEWEST_CARRIERS} samples, or groups, differ from the rest",
    "confounded": "the design explains it, or one of its levels",
    "too_few_samples": "it leaves no replicates",
    "too_many_levels": f"more than {blocks.MOST_LEVELS}; `control` tests each level by itself",
}


class Stratum(NamedTuple):
    """The variables that are tested on one kind of residuals, and their sets of draws."""

    residuals: ScanResiduals
    variables: list[Block]
    draws: list[list[Block]]


class Plan(NamedTuple):
    """``facts`` has a row a variable: ``status``, ``size``, ``between``, ``share`` and ``draws``.

    The last is its set of draws, counted over the strata, or -1.
    """

    strata: list[Stratum]
    facts: pd.DataFrame
    unavailable: str | None  # why a stratum has no draws


def _lie_between(variables: Variables, groups: Groups) -> np.ndarray:
    """Which vary so little within the groups that ``analyze`` too would compare their means."""
    members = sparse.csr_array(sparse.eye_array(len(groups.names), format="csr")[groups.codes].T)
    values, absent = variables.values.copy(), variables.values.copy()
    entries, known = np.diff(values.indptr), variables.per_variable(~np.isnan(values.data))
    # Centred where it has no zeros, so that a year or a count in the millions keeps its digits.
    shift = variables.per_variable(np.nan_to_num(values.data)) / np.maximum(known, 1)
    shift = np.repeat(shift * (entries == values.shape[0]), entries)
    values.data, absent.data = np.nan_to_num(values.data - shift), 1.0 * np.isnan(absent.data)
    counts = np.bincount(groups.codes)[:, None] - (members @ absent).toarray()
    if (controls := variables.controls) is not None:
        counts = (members @ controls)[:, None] + (members.multiply(~controls) @ values).toarray()
    sums = (members @ values).toarray()
    centre = sums.sum(axis=0) ** 2 / np.maximum(counts.sum(axis=0), 1)
    between = np.sum(sums**2 / np.maximum(counts, 1), axis=0) - centre
    whole = variables.per_variable(values.data**2) - centre
    return whole - between < LEAST_WITHIN * whole


def _with_draws(
    residuals: ScanResiduals, facts: pd.DataFrame, options: ScanOptions
) -> tuple[list[list[Block]], pd.Series]:
    """The sets of draws for these variables, and which is each one's."""
    sizes = len(residuals.space.mean), residuals.units.df_residual
    shapes: dict[int, Shape] = {}
    # Uneven depths make any variable rest on fewer samples, and a draw too.
    resting = facts["resting"] * np.mean(residuals.space.root_precision**4)
    for (size, rarest), own in resting.groupby([facts["size"], facts["rarest"]]):
        nearest = shapes_like(own.to_numpy(), int(size), int(rarest), *sizes)
        shapes |= dict(zip(own.index, nearest, strict=True))
    kinds = sorted(set(shapes.values()))
    cells = options.resamples * sum(blocks.drawn_cells(residuals, each) for each in kinds)
    cause = f"{options.resamples:,} `resamples` for each of {len(kinds)} kinds of variable"
    check_memory(_BYTES_A_DRAWN_CELL * cells, cause, "Ask for fewer, or for 0.")
    draws = [
        blocks.drawn_blocks(residuals, each, options.resamples, options.seed) for each in kinds
    ]
    return draws, pd.Series({row: kinds.index(shape) for row, shape in shapes.items()})


def _note_untested(names: pd.Index, facts: pd.DataFrame, notes: list[str]) -> None:
    for status, reason in _WHY_NOT.items():
        if len(own := names[facts["status"] == status]):
            notes.append(f"Not tested, with the status {status} ({reason}): {listing(own)}.")


def plan_scan(
    fitted: FittedModel,
    variables: Variables,
    wanted: np.ndarray,
    options: ScanOptions,
    no_draws: str | None,
    notes: list[str],
) -> Plan:
    """For the ``wanted`` variables. ``no_draws`` is any reason for making none."""
    groups, unavailable = fitted.setup.groups, no_draws
    strata: list[Stratum] = []
    facts = pd.DataFrame({"size": blocks.sizes_of(variables), "share": np.nan, "draws": -1})
    facts["between"] = groups is not None and _lie_between(variables, groups)
    causes = ~wanted, facts["size"] >= blocks.MOST_LEVELS
    facts["status"] = np.select(causes, ["no_pairs", "too_many_levels"], "ok").astype(object)
    for between, own in facts[facts["status"] == "ok"].groupby("between"):
        residuals = ScanResiduals(fitted, bool(between))
        facts.loc[own.index[own["size"] >= residuals.units.df_residual], "status"] = (
            "too_few_samples"
        )
        if not len(chosen := own.index[own["size"] < residuals.units.df_residual].to_numpy()):
            continue
        tested, found = blocks.variable_blocks(variables, chosen, residuals)
        facts.loc[found.index, ["status", "share"]] = found[["status", "share"]]
        found = found[found["status"] == "ok"].join(facts["size"])
        draws: list[list[Block]] = []
        if not len(found):
            continue
        df = residuals.units.df_residual - 1
        reason = no_draws or why_not_calibrated(df, options.resamples, options.alpha)
        if not reason:
            draws, shares = _with_draws(residuals, found, options)
            facts.loc[shares.index, "draws"] = shares + sum(len(each.draws) for each in strata)
        if between and (count := len(residuals.units.names)) < FEW_GROUPS:
            notes.append(f"With only {count} groups, the p-values between them are rough.")
        unavailable = unavailable or reason
        strata.append(Stratum(residuals, tested, draws))
    _note_untested(variables.names, facts, notes)
    return Plan(strata, facts, unavailable)
