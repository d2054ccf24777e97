import anndata
import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from helpers import analyze, read, warned

import jaxsig
from jaxsig.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::jaxsig.AnalysisWarning")


@pytest.fixture
def cells(rng):
    obs = pd.DataFrame(
        {"donor": rng.integers(8, size=1500).astype(str)}, np.arange(1500).astype(str)
    )
    obs["condition"] = np.where(obs.donor < "4", "control", "treated")
    obs["type"] = np.where(np.arange(1500) < 5, "rare", rng.choice(["T/NK", "../B"], 1500))
    counts = scipy.sparse.csr_matrix(rng.poisson(rng.lognormal(-1, 1, 300), (1500, 300)))
    return anndata.AnnData(counts, obs)


def test_pseudobulk_sums_cells_without_densifying(cells, monkeypatch):
    sums = cells.to_df().groupby(cells.obs.donor).sum()
    expected = analyze(sums, cells.obs.groupby("donor").first())
    assert warned(analyze(cells, None), "single cells")
    for kind in (scipy.sparse.csr_matrix, scipy.sparse.csc_matrix):
        monkeypatch.setattr(
            kind, "toarray", lambda self, f=kind.toarray: f(self) if self.shape[0] < 99 else 1 / 0
        )
    result = analyze(cells, None, pseudobulk="donor")
    pd.testing.assert_frame_equal(result.table, expected.table)
    assert not warned(result, "single cells")
    assert warned(
        analyze(anndata.AnnData(cells.X.log1p(), cells.obs), None, pseudobulk="donor"), "raw counts"
    )
    with pytest.raises(jaxsig.InputError, match="'condition' differs"):
        analyze(cells, None, pseudobulk="type")


def test_one_analysis_for_each_cell_type(cells, tmp_path):
    cells.write_h5ad(tmp_path / "cells.h5ad")
    options = [
        "--design",
        "~ condition",
        "--test",
        "condition",
        "--pseudobulk",
        "donor",
        "--by",
        "type",
    ]
    assert (
        main(["run", str(tmp_path / "cells.h5ad"), *options, "--out", str(tmp_path / "out")]) == 0
    )
    assert sorted(path.name for path in (tmp_path / "out").glob("*/")) == ["B", "T_NK"]
    found = jaxsig.load(tmp_path / "out/T_NK")
    expected = analyze(cells[cells.obs.type == "T/NK"], None, pseudobulk="donor", resamples=999)
    pd.testing.assert_frame_equal(found.table, expected.table)
    assert warned(found, "rare")


def test_kang(data):
    counts, cells = read(data / "kang/counts.tsv.gz"), read(data / "kang/samples.tsv")
    test = ("condition", "stim", "ctrl")
    results = jaxsig.analyze_each(
        counts, cells, "~ condition", test, by="cell_type", pseudobulk="sample_id"
    )
    assert len(results) == cells.cell_type.nunique()
    assert all(each.table.log2FoldChange["ISG15"] > 3 for each in results.values())
    assert warned(analyze(counts, cells, test=test), "single cells")
