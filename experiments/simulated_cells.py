"""A pooled CRISPR screen of single cells, written as a sparse h5ad."""

import numpy as np
import pandas as pd
from scipy import sparse

_CELLS_AT_A_TIME = 2000
KNOCKED_DOWN_TO = 0.3


def write_screen(path, cells, genes, guides, seed=0):
    """A cell has one guide, as illico requires. Every other guide lowers one well-expressed gene.

    The means are log-normal about 0.1, as in droplet data; a fifth of the counts are not zero.
    """
    import anndata

    rng = np.random.default_rng(seed)
    mean, alpha = np.exp(rng.normal(-2.3, 1.7, genes)), np.exp(rng.normal(-1.2, 0.6, genes))
    depth, batch = np.exp(rng.normal(0, 0.4, cells)), rng.integers(2, size=cells)
    of_batch, guide = np.exp(rng.normal(0, 0.1, (2, genes))), rng.integers(guides, size=cells)
    target = np.resize(np.argsort(-mean)[: max(genes // 5, 1)], guides)
    blocks = []
    for start in range(0, cells, _CELLS_AT_A_TIME):
        rows = slice(start, start + _CELLS_AT_A_TIME)
        expected = mean * depth[rows, None] * of_batch[batch[rows]]
        active = np.flatnonzero(guide[rows] % 2 == 0)
        expected[active, target[guide[rows][active]]] *= KNOCKED_DOWN_TO
        counts = rng.poisson(expected * rng.gamma(1 / alpha, alpha, expected.shape))
        blocks.append(sparse.csr_matrix(counts.astype(np.float32)))
    counts, names = sparse.vstack(blocks), np.array([f"guide{each}" for each in range(guides)])
    columns = {"batch": np.array(["a", "b"])[batch], "guide": names[guide]}
    obs = pd.DataFrame(columns, [f"cell{each}" for each in range(cells)])
    data = anndata.AnnData(counts, obs, pd.DataFrame(index=[f"G{each}" for each in range(genes)]))
    data.obsm["guides"] = sparse.csr_matrix((np.ones(cells, bool), (np.arange(cells), guide)))
    data.write_h5ad(path)
