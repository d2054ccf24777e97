import numpy as np
import pandas as pd
import pytest
from helpers import REFERENCE, warned
from numpy.testing import assert_allclose
from scipy import stats

import jaxsig
from jaxsig import inference
from jaxsig.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::jaxsig.AnalysisWarning")
ERRORS = pd.read_csv(REFERENCE / "errors.csv", index_col=0)


@pytest.mark.parametrize(
    ("name", "adjusted"), [("deseq2.csv", None), ("edger.txt", "FDR"), ("voom.csv", "adj.P.Val")]
)
def test_tables_of_other_tools(tmp_path, capsys, name, adjusted):
    assert main(["stats", str(REFERENCE / name), "--out", str(tmp_path)]) == 0
    result = jaxsig.load(tmp_path)
    table = result.table
    assert "independent genes" in capsys.readouterr().out and len(result.summary["warnings"]) == 1
    assert len(table) == 200 and table.strong_pvalue.notna().sum() > 190 and table.selected.any()
    if adjusted:
        assert_allclose(table.padj, table[adjusted], rtol=1e-9)


def test_errors_and_degrees_of_freedom_are_recovered():
    limma, edger = (jaxsig.analyze_stats(REFERENCE / name) for name in ("voom.csv", "edger.txt"))
    assert_allclose(limma.table.lfcSE[ERRORS.index], ERRORS.se)
    assert_allclose(limma.summary["settings"]["df"], ERRORS.df.median(), rtol=1e-4)
    assert_allclose(edger.summary["settings"]["df"], ERRORS.edger_df.median(), rtol=1e-4)
    assert jaxsig.analyze_stats(REFERENCE / "deseq2.csv").summary["settings"]["df"] is None


def test_plain_effects_and_what_fewer_columns_allow(rng):
    table = pd.DataFrame({"effect": rng.normal(0, 1, 2000), "se": 0.5})
    result = jaxsig.analyze_stats(table, df=10)
    assert_allclose(result.table.pvalue, 2 * stats.t.sf(table.effect.abs() / 0.5, 10))
    assert_allclose(result.summary["strong"]["tau2"], inference.iteb(table.effect, 0.25, 10).tau2)
    exact = result.table[["effect", "pvalue"]].assign(pvalue=np.r_[0, result.table.pvalue[1:]])
    assert jaxsig.analyze_stats(exact).table.strong_pvalue.notna().all()
    only_p = jaxsig.analyze_stats(result.table[["pvalue"]])
    assert "qvalue" in only_p.table and "unavailable" in only_p.summary["strong"]
    shrunken = result.table[["effect", "se", "pvalue"]].assign(
        effect=np.tanh(table.effect.to_numpy()) / 9
    )
    assert warned(jaxsig.analyze_stats(shrunken), "unshrunken")
    with pytest.raises(jaxsig.InputError, match="standard errors"):
        jaxsig.analyze_stats(table[["effect"]])
