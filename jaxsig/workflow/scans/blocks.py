"""A scan's variables and its draws, as directions in blocks of a few shapes."""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import jax
import numpy as np
import pandas as pd

from jaxsig.inference.resampling.posed_variables import ROTATED, posed_carriers
from jaxsig.models.contrasts.variable_directions import (
    LEAST_SHARE,
    Directions,
    dense_directions,
    listed_directions,
)
from jaxsig.numerics.backend import on_host
from jaxsig.numerics.loadings import Listed
from jaxsig.workflow.data.variables import Variables
from jaxsig.workflow.runtime.devices import resident
from jaxsig.workflow.scans.residuals import ScanResiduals

FEWEST_CARRIERS = 3  # with fewer, limited residuals cannot give a small p-value
MOST_LEVELS = 100
_ROWS, _BLOCK_CELLS = (8, 256), 2**23  # of a block
# From these samples, and up to this share of them, adding up rows is faster than a dense product.
_FEWEST_TO_LIST, _MOST_LISTED = 2048, 1 / 32
_PADDED_TO = 8  # lists are as long as a power of it, so that few shapes are compiled


class Block(NamedTuple):
    """Directions on the active device, of which the first few are real."""

    members: np.ndarray  # their variables, or their places among the draws
    directions: Callable[[], Directions]


def sizes_of(variables: Variables) -> np.ndarray:
    """How many columns each takes."""
    return np.array([max(len(levels) - 1, 1) for levels in variables.levels])


def as_columns(values: np.ndarray, size: int) -> np.ndarray:
    """Numbers or codes (b, n) as (b, n, size), with a column for each level but the first."""
    if size == 1:
        return values[..., None]
    return np.where(np.isnan(values[..., None]), np.nan, values[..., None] == np.arange(size) + 1)


def is_listed(residuals: ScanResiduals, carriers: np.ndarray | int) -> np.ndarray:
    """Whether one column with so many values beside its zeros is kept as a list."""
    samples = len(residuals.space.mean)
    plain = residuals.units.average is None and not residuals.fitted.overview.has_missing
    return np.asarray(carriers <= _MOST_LISTED * samples) & plain & (samples >= _FEWEST_TO_LIST)


def _in_blocks(members: np.ndarray, cells: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Each block's members, and the same padded with repeats; a member takes so many cells."""
    wanted = min(_BLOCK_CELLS / cells, 4 ** math.ceil(math.log(len(members), 4)))
    rows = 2 ** int(math.log2(np.clip(wanted, *_ROWS)))
    for start in range(0, len(members), rows):
        yield members[start : start + rows], np.resize(members[start : start + rows], rows)


def _list_length(entries: np.ndarray | int) -> np.ndarray:
    return _PADDED_TO ** np.maximum(np.ceil(np.log(entries) / math.log(_PADDED_TO)), 3).astype(int)


def _block(members: np.ndarray, directions: Directions) -> Block:
    single = jax.tree.map(
        lambda each: np.ascontiguousarray(each, np.float32) if each.dtype.kind == "f" else each,
        directions,
    )
    return Block(members, resident(lambda: single))


def _entries(variables: Variables, columns: np.ndarray) -> Listed:
    own = variables.values[:, columns]
    counts = np.diff(own.indptr)
    used = np.arange(_list_length(counts.max())) < counts[:, None]
    places, values = np.zeros(used.shape, np.int32), np.zeros(used.shape)
    places[used], values[used] = own.indices, own.data
    return Listed(np.ascontiguousarray(places.T), values.T, np.int32(counts.max()))


def _spread(values: np.ndarray) -> np.ndarray:
    """How many of each variable's known values (b, n, d) differ from its commonest."""
    codes = values @ (np.arange(values.shape[2]) + 1.0)
    ordered, known = np.sort(codes, axis=1), np.sum(~np.isnan(codes), axis=1)
    # A value that more than half have is the middle one.
    middle = np.take_along_axis(ordered, known[:, None] // 2, axis=1)
    return known - np.sum(np.isclose(codes, middle, 1e-12, 0), axis=1)


def _status(spread: np.ndarray, directions: Directions) -> np.ndarray:
    causes = {
        "constant": spread == 0,
        "too_rare": spread < FEWEST_CARRIERS,
        "confounded": ~(directions.share > LEAST_SHARE),
        "too_few_samples": directions.df < 1,
    }
    return np.select(list(causes.values()), list(causes), "ok")


@on_host
def variable_blocks(
    variables: Variables, chosen: np.ndarray, residuals: ScanResiduals
) -> tuple[list[Block], pd.DataFrame]:
    """Of the ``chosen`` ones; and their ``status``, ``share`` and samples (``resting``)."""
    space, controls, blocks, facts = residuals.space, variables.controls, [], []
    entries, gaps = (
        np.diff(variables.values.indptr),
        variables.per_variable(np.isnan(variables.values.data)) > 0,
    )
    sizes = sizes_of(variables)
    listed = is_listed(residuals, entries) & (sizes == 1) & ~gaps
    kinds = pd.DataFrame({"size": sizes, "gaps": gaps | (controls is not None)})
    kinds["length"] = listed * _list_length(np.maximum(entries, 1))
    for (size, has_gaps, length), own in kinds.iloc[chosen].groupby(list(kinds)):
        members = own.index.to_numpy()[np.argsort(entries[own.index] * (length > 0), kind="stable")]
        width = max(size, space.nuisance.shape[1] * bool(has_gaps or length))
        for real, full in _in_blocks(members, (length or variables.values.shape[0]) * width):
            if length:
                own_entries = _entries(variables, full)
                directions = listed_directions(own_entries, space, controls)
                spread = entries[full]
                if controls is not None:
                    among = np.sum(controls[own_entries.places] & (own_entries.values != 0), axis=0)
                    spread = np.minimum(spread, controls.sum() - among)
            else:
                values = as_columns(variables.dense(full), size).swapaxes(1, 2)
                values = residuals.of_units(values).swapaxes(1, 2)
                present = ~np.isnan(values[..., 0]) if has_gaps else None
                directions, spread = dense_directions(values, space, present), _spread(values)
            columns = {"status": _status(spread, directions), "share": directions.share}
            facts.append(pd.DataFrame(columns | {"resting": directions.samples}, full)[: len(real)])
            blocks.append(_block(real, directions))
    return blocks, pd.concat(facts)


@on_host
def drawn_blocks(
    residuals: ScanResiduals, size: int, carriers: int, count: int, seed: int
) -> list[Block]:
    """So many draws, which depend neither on the order of the samples nor on other variables."""
    rng, space = np.random.default_rng([seed, size, carriers]), residuals.space
    order, blocks = np.argsort(residuals.units.names, kind="stable"), []
    listed = size == 1 and carriers != ROTATED and is_listed(residuals, carriers)
    cells = carriers * max(space.nuisance.shape[1], 1) if listed else len(order) * size
    for real, full in _in_blocks(np.arange(count), cells):
        if carriers == ROTATED:
            values = rng.normal(size=(len(full), len(order), size))[:, np.argsort(order)]
            directions = dense_directions(values, space, None)
            # Along a uniform direction, any residuals have a symmetric law.
            directions = directions._replace(moments=0 * directions.moments)
        elif listed:
            padding = (0, int(_list_length(carriers)) - carriers), (0, 0)
            places = posed_carriers(rng, order, len(full), carriers, 1)[:, 0].T.astype(np.int32)
            entries = np.pad(places, padding), np.pad(np.ones(places.shape), padding)
            directions = listed_directions(Listed(*entries, np.int32(carriers)), space)
        else:
            values = np.zeros((len(full), size, len(order)))
            np.put_along_axis(values, posed_carriers(rng, order, len(full), carriers, size), 1, 2)
            # A draw can land inside the design's span; this noise then takes its place.
            values += 1e-2 / len(order) * rng.normal(size=(size, len(order)))[:, np.argsort(order)]
            directions = dense_directions(values.swapaxes(1, 2), space, None)
        blocks.append(_block(real, directions))
    return blocks
