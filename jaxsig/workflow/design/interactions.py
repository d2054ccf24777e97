"""What a column of an interaction compares, read from its values at each combination of levels."""

import itertools
from typing import Any, NamedTuple

import numpy as np

from jaxsig.workflow.design.formula import Design
from jaxsig.workflow.design.levels import Setting, is_factor, levels_of
from jaxsig.workflow.design.rows import Change, change_between, rows_at


class Step(NamedTuple):
    """One variable's part in a column: from ``reference`` to ``level``, or within ``level``."""

    variable: str
    level: Any
    reference: Any  # None if the column lies within the level
    slope: bool = False

    def __str__(self) -> str:
        if self.slope:
            return f"a rise of one in {self.variable}"
        versus = "" if self.reference is None else f" vs {self.reference}"
        return f"{self.variable} {self.level}{versus}"


def read_columns(design: Design, names: list[str], columns: list[int]) -> list[list[Step]] | None:
    """The steps of each column of a term in these variables; None for any but dummy coding."""
    slopes = [not is_factor(design, name) for name in names]
    if any(slope and len(names) == 1 for slope in slopes):
        return None
    starts = [
        float(design.data[n].min()) if s else None for n, s in zip(names, slopes, strict=True)
    ]
    grids = [
        levels_of(design, name) if start is None else [start, start + 1]
        for name, start in zip(names, starts, strict=True)
    ]
    settings: list[Setting] = [dict(zip(names, c, strict=True)) for c in itertools.product(*grids)]
    try:
        values = rows_at(design, settings, np.zeros(1, int), columns)[:, 0]
    except Exception:  # a spline has no value beyond its knots
        return None
    values = values.reshape(*map(len, grids), -1)
    for axis in np.flatnonzero(slopes):
        values = np.diff(values, axis=axis, prepend=values.take([0], axis))
    ones = np.isclose(values, 1)
    if not (np.isclose(values, ones).all() and (ones.reshape(-1, len(columns)).sum(0) == 1).all()):
        return None

    cells = np.argwhere(np.moveaxis(ones, -1, 0))[:, 1:]
    unused = [
        sorted({*range(len(grid))} - {*used}) for grid, used in zip(grids, cells.T, strict=True)
    ]
    return [
        [
            Step(name, grid[index], grid[left[0]] if left else None, slope)
            for name, grid, index, left, slope in zip(
                names, grids, cell, unused, slopes, strict=True
            )
        ]
        for cell in cells
    ]


def difference_at(design: Design, steps: list[Step], at: Setting) -> Change:
    """The difference of differences that the steps describe, at these other values."""
    ends = [[(s.level, 1), (s.reference, -1)][: 1 + (s.reference is not None)] for s in steps]
    corners = list(itertools.product(*ends))
    settings: list[Setting] = [
        {**at, **{step.variable: value for step, (value, _) in zip(steps, corner, strict=True)}}
        for corner in corners
    ]
    signs = [np.prod([sign for _, sign in corner]) for corner in corners]
    return change_between(design, settings, np.array([signs], float))


def positive_where(steps: list[Step]) -> str:
    """When a column's coefficient is positive, in words."""
    changes = [step for step in steps if step.reference is not None]
    within = "".join(f", within {step}" for step in steps if step.reference is None)
    if not changes:
        return f"the mean is above zero{within}"
    changes.reverse()  # the effect is a slope if there is one, else that of the last variable
    effect, *across = sorted(changes, key=lambda step: not step.slope)
    if not across:
        return f"the effect of {effect} is upwards{within}"
    if len(across) > 1 or across[0].slope:
        return f"the effect of {effect} grows with {' and with '.join(map(str, across))}{within}"
    variable, level, reference, _ = across[0]
    return (
        f"the effect of {effect} is more positive in {variable} {level} than in {reference}{within}"
    )
