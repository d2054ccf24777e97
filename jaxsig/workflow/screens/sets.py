"""Each set of genes under each perturbation."""

import functools
from typing import Any

import numpy as np
import pandas as pd

from jaxsig.inference.sets.any_change import few_strong_pvalues
from jaxsig.workflow.contrasts.sets import noise_directions, set_tests, why_not_sets
from jaxsig.workflow.data.gene_sets import GeneSets
from jaxsig.workflow.fitting.fitter import to_numpy
from jaxsig.workflow.output.sets_table import members_by_evidence, sets_table
from jaxsig.workflow.screens.findings import Findings
from jaxsig.workflow.screens.scores import LevelScores


def shared_noise(scores: LevelScores, notes: list[str]) -> np.ndarray | None:
    """The replicates' residuals (all genes, k) at unit length, which serve every perturbation."""
    fitter, df_residual = scores.fit.fitter, scores.layout.df_residual
    if reason := why_not_sets(df_residual, scores.fit.scales.scale):
        notes.append(f"No tests of sets, as {reason}.")
        return None
    order = np.argsort(fitter.experiment.samples.index.to_numpy(str), kind="stable")
    directions = noise_directions(scores.scaled.without, order, df_residual).astype(np.float32)

    def of_chunk(chunk: np.ndarray) -> np.ndarray:
        found = scores.of_chunk(fitter.runner.padded(chunk, fitter.runner.width))
        along = to_numpy(found.residuals)[:, : len(chunk)].T.astype(np.float32) @ directions
        return np.nan_to_num(along / np.linalg.norm(along, axis=1, keepdims=True))

    noise = np.zeros((len(fitter.experiment.genes), directions.shape[1]), np.float32)
    noise[scores.genes] = fitter.runner.map("Sets", of_chunk, scores.genes, fitter.runner.width)
    return noise


def screen_sets(
    sets: GeneSets, found: Findings, names: pd.Index, noise: np.ndarray | None, alpha: float
) -> pd.DataFrame:
    """One row for each perturbation and set. Those of a perturbation are adjusted together.

    A few replicates are not like a rotation of all the samples, so only Simes's test of any change
    is made.
    """

    def of_row(row: int) -> pd.DataFrame:
        pvalue, tests = found.pvalues(row)[0], None
        if noise is not None and (tested := ~np.isnan(pvalue)).any():
            changed: Any = functools.partial(few_strong_pvalues, pvalue=pvalue[tested])
            stat, error = (each[row, tested].astype(float) for each in (found.stat, found.error))
            tests = set_tests(sets.members[:, tested], changed, stat, noise[tested], error**2)
        rows = members_by_evidence(sets, pvalue)
        return sets_table(
            sets, tests, rows, pd.Series(found.stat[row], found.genes.index), 1, alpha
        )

    return pd.concat(map(of_row, range(len(names))), keys=names).reset_index()
