"""pysceptre and illico, on the inputs of a scan."""

import importlib.util

import numpy as np
import pandas as pd
from scipy import sparse

from jaxsig.workflow.runtime.devices import usable_cores


def has(name):
    return bool(importlib.util.find_spec(name))


def sceptre_pvalues(counts, genes, sheet, carriers, pairs):
    """Of sparse counts (genes, cells), with SCEPTRE's own covariates beside the batch."""
    from pysceptre.pipeline.api import run_discovery_analysis

    depths = np.log([np.ravel(counts.sum(axis=0)), np.ravel((counts > 0).sum(axis=0))]).T
    covariates = np.c_[pd.get_dummies(sheet.batch).to_numpy(float), depths]
    asked = pairs.rename(columns={"gene": "response_id", "target": "grna_target"})
    found = run_discovery_analysis(
        counts,
        list(genes),
        covariates,
        carriers,
        asked[["response_id", "grna_target"]],
        seed=0,
        n_jobs=usable_cores(),
    )
    return found.set_index(["grna_target", "response_id"]).p_value


def every_pair(targets, genes):
    return pd.MultiIndex.from_product([targets, genes], names=["target", "gene"]).to_frame(False)


def pysceptre(counts, sheet, variables, pairs=None):
    """The p-values of frames as jaxsig takes them, by target and gene."""
    pairs = every_pair(variables.columns, counts.index) if pairs is None else pairs
    carriers = {name: np.flatnonzero(variables[name]) for name in pairs.target.unique()}
    matrix = sparse.csr_matrix(counts[sheet.index].to_numpy(float))
    return sceptre_pvalues(matrix, counts.index, sheet, carriers, pairs)


def illico(cells, column, threads):
    """Wilcoxon's test of each label against the rest."""
    from illico import asymptotic_wilcoxon

    return asymptotic_wilcoxon(cells, is_log1p=False, group_keys=column, n_threads=threads)
