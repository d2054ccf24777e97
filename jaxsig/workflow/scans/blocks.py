"""A scan's variables and its draws, as directions in blocks of a few shapes."""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import jax
import numpy as np
import pandas as pd

from jaxsig.inference.resampling.posed_variables import Shape, posed_carriers, posed_values
from jaxsig.models.contrasts.variable_directions import (
    LEAST_SHARE,
    Directions,
    dense_directions,
    listed_directions,
)
from jaxsig.numerics.backend import Array, on_host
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
    used = np.arange(int(_list_length(counts.max()))) < counts[:, None]
    places, values = np.zeros(used.shape, np.int32), np.zeros(used.shape)
    places[used], values[used] = own.indices, own.data
    return Listed(np.ascontiguousarray(places.T), values.T, np.int32(counts.max()))


class _Described(NamedTuple):
    """The directions of b variables, and counts (b,) of their samples."""

    directions: Directions
    known: np.ndarray  # that have a value
    apart: np.ndarray  # that differ from the commonest value
    rarest: np.ndarray  # of the smallest level; zero for a number


def _as_listed(variables: Variables, columns: np.ndarray, residuals: ScanResiduals) -> _Described:
    entries, controls = _entries(variables, columns), variables.controls
    directions = listed_directions(entries, residuals.space, controls)
    carriers = np.sum(entries.values != 0, axis=0)
    known = np.full(len(columns), variables.values.shape[0])
    if controls is not None:
        known = controls.sum() + np.sum(~controls[entries.places] & (entries.values != 0), axis=0)
    apart = np.minimum(carriers, known - carriers)
    return _Described(directions, known, apart, apart)


def _as_dense(
    variables: Variables, columns: np.ndarray, residuals: ScanResiduals, size: int, has_gaps: bool
) -> _Described:
    values = as_columns(variables.dense(columns), size).swapaxes(1, 2)
    values = residuals.of_units(values).swapaxes(1, 2)
    codes = values @ (np.arange(size) + 1.0)
    known = np.sum(present := ~np.isnan(codes), axis=1)
    # A value that more than half have is the middle one.
    middle = np.take_along_axis(np.sort(codes, axis=1), known[:, None] // 2, axis=1)
    apart = known - np.sum(np.isclose(codes, middle, 1e-12, 0), axis=1)
    directions = dense_directions(values, residuals.space, present if has_gaps else None)
    rarest = apart * (2 * apart <= known)
    if size > 1:
        levels = np.nansum(values, axis=1)
        rarest = np.rint(np.minimum(levels.min(axis=1), known - levels.sum(axis=1))).clip(1)
    return _Described(directions, known, apart, rarest.astype(int))


def _facts(described: _Described) -> dict[str, Array]:
    directions, _, apart, rarest = described
    causes = {
        "constant": apart == 0,
        "too_rare": apart < FEWEST_CARRIERS,
        "confounded": ~(directions.share > LEAST_SHARE),
        "too_few_samples": directions.df < 1,
    }
    return {
        "status": np.select(list(causes.values()), list(causes), "ok"),
        "share": directions.share,
        "resting": directions.samples,
        "rarest": rarest,
    }


@on_host
def variable_blocks(
    variables: Variables, chosen: np.ndarray, residuals: ScanResiduals
) -> tuple[list[Block], pd.DataFrame]:
    """Of the ``chosen`` ones; and their ``status``, and what their draws and refits go by."""
    entries, sizes, blocks, facts = np.diff(variables.values.indptr), sizes_of(variables), [], []
    gaps = variables.per_variable(np.isnan(variables.values.data)) > 0
    listed = is_listed(residuals, entries) & (sizes == 1) & ~gaps
    kinds = pd.DataFrame({"size": sizes, "gaps": gaps | (variables.controls is not None)})
    kinds["length"] = listed * _list_length(np.maximum(entries, 1))
    for (size, has_gaps, length), own in kinds.iloc[chosen].groupby(list(kinds)):
        # A block of lists takes as long as its longest.
        members = own.index.to_numpy()[np.argsort(entries[own.index] * length, kind="stable")]
        width = max(size, residuals.space.nuisance.shape[1] * bool(has_gaps or length))
        for real, full in _in_blocks(members, (length or variables.values.shape[0]) * width):
            given = variables, full, residuals
            described = _as_listed(*given) if length else _as_dense(*given, size, has_gaps)
            facts.append(pd.DataFrame(_facts(described), full)[: len(real)])
            blocks.append(_block(real, described.directions))
    return blocks, pd.concat(facts)


def drawn_cells(residuals: ScanResiduals, shape: Shape) -> int:
    """The numbers that one draw holds."""
    if shape.size == 1 and shape.carriers and is_listed(residuals, shape.carriers):
        return 2 * int(_list_length(shape.carriers))
    return len(residuals.space.mean) * shape.size


@on_host
def drawn_blocks(residuals: ScanResiduals, shape: Shape, count: int, seed: int) -> list[Block]:
    """So many draws, which depend neither on the order of the samples nor on other variables."""
    (size, carriers, tilt), space = shape, residuals.space
    rng = np.random.default_rng([seed, size, carriers, round(10 * tilt)])
    order, blocks = np.argsort(residuals.units.names, kind="stable"), []
    listed = size == 1 and carriers and is_listed(residuals, carriers)
    cells = carriers * max(space.nuisance.shape[1], 1) if listed else len(order) * size
    for real, full in _in_blocks(np.arange(count), cells):
        if listed:
            padding = (0, int(_list_length(carriers)) - carriers), (0, 0)
            places = posed_carriers(rng, shape, order, len(full)).T.astype(np.int32)
            entries = np.pad(places, padding), np.pad(np.ones(places.shape), padding)
            directions = listed_directions(Listed(*entries, np.int32(carriers)), space)
        else:
            directions = dense_directions(posed_values(rng, shape, order, len(full)), space, None)
        blocks.append(_block(real, directions))
    return blocks
