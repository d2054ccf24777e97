"""Pseudobulk: sum the cells of each sample, so that samples and not cells are the replicates."""

import dataclasses
import re
from typing import Any

import numpy as np
import pandas as pd

from jaxsig.errors import InputError, listing
from jaxsig.io.matrix import Matrix, MemoryMatrix
from jaxsig.workflow.data.columns import labels_in
from jaxsig.workflow.data.experiment import Experiment


def pool(
    experiment: Experiment, by: Any, min_cells: int, design: str, notes: list[str]
) -> Experiment:
    """One sample for each combination of the columns ``by``, with the columns that it shares."""
    import scipy.sparse

    if "weights" in experiment.extras:
        raise InputError("Pseudobulk sums counts, and takes no weights.")
    cells = experiment.samples
    keys = [
        labels_in(cells, name).to_numpy()
        for name in dict.fromkeys([by] if isinstance(by, str) else by)
    ]
    grouped = cells.reset_index(drop=True).groupby(keys, sort=True)
    codes, sizes = grouped.ngroup().to_numpy(), grouped.size()
    shared = grouped.nunique(dropna=False).le(1).all()
    for name in shared.index[~shared]:
        if re.search(rf"(?<!\w){re.escape(name)}(?!\w)", design):
            raise InputError(
                f"{name!r} differs among the cells of a pseudobulk. Add it to `pseudobulk`."
            )

    names = pd.Index([" / ".join(map(str, np.atleast_1d(key))) for key in sizes.index])
    sheet = (
        cells.iloc[np.unique(codes, return_index=True)[1]].loc[:, shared.to_numpy()].set_axis(names)
    )
    sheet = sheet.assign(n_cells=sizes.to_numpy())
    members = scipy.sparse.csr_array((np.ones(len(codes)), (codes, np.arange(len(codes)))))
    enough = np.flatnonzero(sizes >= min_cells)
    if len(enough) < len(names):
        notes.append(
            f"Left out, with under {min_cells} cells (`min_cells`): "
            f"{listing(names.delete(enough))}."
        )
    if len(enough) < 2:
        raise InputError(
            f"Fewer than two pseudobulks have {min_cells} cells (`min_cells`). For technical "
            "replicates, set it to 1."
        )
    sums = experiment.values.pool(members[enough])
    # Counts that a quantifier shared out are fractional too, but then only a few are.
    if sums.min() < 0 or np.mean(sums[sums > 0] % 1 > 1e-3) > 0.9:
        notes.append(
            "The cells' values are not whole numbers, and look normalised or logged. "
            "Pseudobulk needs raw counts; name their `layer`."
        )
    # Trials add up, and the offsets of a sample's lanes are averaged.
    shares = {"trials": 1, "offset": sizes.to_numpy()[enough, None]}
    extras: dict[str, Matrix] = {
        name: MemoryMatrix(matrix.pool(members[enough]) / shares[name])
        for name, matrix in experiment.extras.items()
    }
    pooled = MemoryMatrix(sums)
    return dataclasses.replace(experiment, values=pooled, samples=sheet.iloc[enough], extras=extras)
