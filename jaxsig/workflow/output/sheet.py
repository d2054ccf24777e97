"""The columns of the sheet that a report shows, and which of them lay out a gene's plot.

They are the model's and those of ``color_by``. Others may be private, and are never kept.
"""

from typing import Any

import numpy as np
import pandas as pd

from jaxsig.options import QuestionOptions, column_names
from jaxsig.workflow.data.columns import is_blank, sheet_column
from jaxsig.workflow.data.experiment import Experiment
from jaxsig.workflow.design.comparison import Comparison
from jaxsig.workflow.design.formula import Design
from jaxsig.workflow.design.levels import is_factor, levels_of, match_level
from jaxsig.workflow.fitting.steps import Setup

_MOST_LEVELS = 12  # of a factor that a plot shows beside the tested one; more are subjects


def check_colors(experiment: Experiment, color_by: Any) -> None:
    """Refuse a column that the sheet lacks."""
    for name in column_names(color_by):
        sheet_column(experiment.samples, name)


def _described(name: str, column: pd.Series, levels: list[Any] | None = None) -> dict[str, Any]:
    """Its numbers, or each sample's place among its levels. A missing value is None."""
    if levels is None and column.dtype.kind in "iuf":
        return {"name": name, "levels": None, "values": column.to_numpy(float, na_value=np.nan)}
    if levels is None:
        if column.dtype != "category":
            column = column.astype(object).map(str, na_action="ignore")
        column = column.mask(is_blank(column))
        levels = list(pd.Categorical(column).remove_unused_categories().categories)
    elif column.dtype.kind in "iuf":  # times and doses go in order, whichever is the reference
        levels = sorted(levels)
    codes = pd.Index(levels).get_indexer(column)
    names = [f"{each:.12g}" if isinstance(each, float) else str(each) for each in levels]
    return {"name": name, "levels": names, "values": np.where(codes < 0, None, codes)}  # type: ignore[call-overload]


def _columns(
    design: Design, experiment: Experiment, color_by: Any, others: dict[str, pd.Series]
) -> list[dict[str, Any]]:
    named = {name: experiment.samples[name] for name in column_names(color_by)}
    columns = named | others | dict(design.data.items())
    order = dict.fromkeys([*design.data, *others, *named])
    return [_described(name, columns[name], design.levels.get(name)) for name in order]


def groups_name(setup: Setup) -> str:
    """What to call the column of a mixed model's groups."""
    return setup.model.groups if isinstance(setup.model.groups, str) else "group"


def _of_groups(setup: Setup) -> dict[str, pd.Series]:
    if (groups := setup.groups) is None:
        return {}
    return {groups_name(setup): pd.Series(groups.names[groups.codes]).astype(str)}


def tested_variables(design: Design, comparison: Comparison) -> set[str]:
    """Those of the terms that the contrast involves."""
    involved = np.abs(comparison.contrast).sum(axis=0) > 1e-9
    return {v for t in design.terms.values() if involved[t.columns].any() for v in t.variables}


def samples_at(design: Design, at: dict[str, Any]) -> np.ndarray:
    """Those that have these levels."""
    matches = [design.data[name] == level for name, level in at.items()]
    return np.flatnonzero(np.all([np.ones(len(design.matrix), bool), *matches], axis=0))


def _layout(design: Design, comparison: Comparison, at: dict[str, Any]) -> dict[str, Any]:
    """The tested variable and its partner in an interaction. A time or a dose goes across."""
    tested = tested_variables(design, comparison)
    terms = [term.variables for term in design.terms.values() if tested & {*term.variables}]
    related = [comparison.factor, *(n for n in design.data if n in tested)]
    related += [name for variables in terms for name in variables]

    def is_shown(name: str | None) -> bool:
        if name is None or name in at:
            return False
        return name == comparison.factor or len(design.levels.get(name, ())) <= _MOST_LEVELS

    def suits_the_axis(name: str) -> tuple[bool, bool, int]:
        numeric = design.data[name].dtype.kind in "iuf"
        return not is_factor(design, name), numeric, len(levels_of(design, name))

    shown = [str(name) for name in dict.fromkeys(related) if is_shown(name)][:2]
    shown = sorted(shown or list(design.data)[:1], key=suits_the_axis, reverse=True)
    return {"across": shown[0] if shown else None, "color": shown[-1] if shown else None, "at": at}


def describe_question(
    setup: Setup, comparison: Comparison, options: QuestionOptions
) -> dict[str, Any]:
    """The ``columns``, ``layout`` and number of ``groups`` of a summary's samples."""
    design, groups, asked = setup.design, setup.groups, options.at or {}
    at = {n: match_level(design, n, level) for n, level in asked.items() if is_factor(design, n)}
    at = at if len(samples_at(design, at)) else {}
    columns = _columns(design, setup.experiment, options.color_by, _of_groups(setup))
    count = None if groups is None else len(groups.names)
    return {"columns": columns, "layout": _layout(design, comparison, at), "groups": count}


def describe_screen(
    kinds: np.ndarray, design: Design, experiment: Experiment, color_by: Any
) -> dict[str, Any]:
    """The same for a screen, whose samples are first coloured by whether they are controls."""
    kind = _described("control or not", pd.Series(kinds))
    return {"columns": [kind, *_columns(design, experiment, color_by, {})]}


def describe_scan(setup: Setup, color_by: Any) -> dict[str, Any]:
    """The same for a scan, whose variables the samples are not coloured by."""
    columns = _columns(setup.design, setup.experiment, color_by, _of_groups(setup))
    return {"columns": columns, "group": None}
