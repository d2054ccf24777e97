"""Screens, against the simulation's truth and against one dense analysis."""

import anndata
import numpy as np
import pandas as pd
import pytest
from helpers import analyze
from numpy.testing import assert_allclose

import jaxsig
from experiments import screens
from experiments.screens import screen_of
from jaxsig.cli import main
from jaxsig.io.store.checkpoint import Checkpoint
from jaxsig.workflow.runtime import chunks

pytestmark = pytest.mark.filterwarnings("ignore::jaxsig.AnalysisWarning")
COUNTS, SHEET = jaxsig.simulate.screen(0, perturbations=16, genes=900)


def run(counts=COUNTS, sheet=SHEET, **options):
    return screen_of(counts, sheet, "~ plate", **{"resamples": 199} | options)


@pytest.fixture(scope="module")
def screen():
    return run()


def test_each_knock_down_is_found(screen):
    assert (screen.table.global_padj <= 0.05).mean() > 0.8
    own = pd.DataFrame([screen[name].table.loc[name.replace("KD", "G")] for name in screen])
    assert (own.specific_padj <= 0.05).mean() > 0.8 and (own.selected.mean() > 0.6)
    assert abs(own.log2FoldChange.median() + np.log2(10)) < 0.3


def test_the_table_counts_what_the_results_hold(screen):
    for name in ("KD0", "KD1"):
        result, row = screen[name], screen.table.loc[name]
        passing = result.table[["padj", "specific_padj", "strong_padj"]] <= 0.05
        assert passing.sum().tolist() == row[["hits", "specific_hits", "strong"]].tolist()
        assert f"{name} vs control" in repr(result)


def test_a_perturbation_has_bounds_names_and_a_threshold(tmp_path):
    names = [f"symbol{n}" for n in range(len(COUNTS))]
    run(gene_names=names, lfc_threshold=1.0).save(tmp_path)
    result = jaxsig.load(tmp_path)["KD0"]
    table, tail = result.table, result.summary["tail"]
    assert table[result.summary["names_column"]].tolist() == names
    assert table.threshold_pvalue.idxmin() == "G0" and table.selected.any()
    assert result.false_at_most(table.selected) <= 0.1 * table.selected.sum()
    assert tail["false_positives_95"] == result.false_at_most(
        table.pvalue <= tail["cutoff"] * 1.000001
    )
    assert "approximate" in repr(result)


@pytest.mark.parametrize("column", ["stat", "df"])
def test_names_in_a_column_that_a_result_has_too(column):
    names = [f"symbol{n}" for n in range(len(COUNTS))]
    result = run(COUNTS.assign(**{column: names}), gene_names=column, resamples=0)["KD0"]
    assert result.table[result.summary["names_column"]].tolist() == names


def test_effects_and_tests_agree_with_the_dense_model(screen):
    dense = analyze(COUNTS, SHEET, "~ plate + target", ("target", "KD2", "control")).table
    found, expressed = screen["KD2"].table, dense.baseMean > 20
    assert_allclose(found.log2FoldChange[expressed], dense.log2FoldChange[expressed], atol=0.05)
    # The two limit extreme residuals in different ways, and agree where there are none.
    assert (np.quantile(np.abs(found.stat - dense.stat)[expressed], [0.5, 0.9]) < [0.03, 0.2]).all()


def test_proportions_at_uneven_depths_give_no_false_hits_and_keep_true_ones(rng):
    trials = 1 + rng.poisson(rng.lognormal(3.7, 0.3, (60, 900)) * rng.lognormal(0, 1, (60, 1)))
    share = rng.beta(20, 30, trials.shape)
    share[SHEET.target == "KD0", :60] /= 10
    screen = run(rng.binomial(trials, share), family="binomial", trials=trials)
    others = screen.table.drop("KD0")
    assert others.hits.sum() <= 2 and others.specific_hits.sum() <= 2
    assert (screen["KD0"].table.padj[:60] <= 0.05).mean() > 0.8


def test_genes_that_are_high_in_one_sample_are_no_hits(rng):
    mean = rng.lognormal(5, 1, 900) * rng.lognormal(0, 0.3, (60, 900))
    mean[rng.integers(60, size=150), np.arange(750, 900)] *= 50
    mean[SHEET.target == "KD0", :60] /= 5
    screen = run(rng.poisson(mean), SHEET)
    table = screen["KD0"].table
    assert sum((screen[name].table.padj[750:] <= 0.05).sum() for name in screen) <= 3
    assert table.selected[:60].sum() > 0.7 * (table.padj[:60] <= 0.05).sum() > 35


def test_null_perturbations_hold_the_level_however_awkward(rng):
    counts = jaxsig.simulate.knockdown(
        1, genes=900, samples=60, batches=1, targets=0, ripple=0
    ).counts
    sheet = SHEET.copy()
    sheet.iloc[:3, 0] = ["single a", "single b", "single c"]
    counts[3:6] = rng.binomial(counts[3:6], 0.02)
    counts[6:9] = rng.binomial(counts[6:9], rng.beta(3, 3, (3, 900)))
    table = run(counts, sheet).table
    assert table.noise["KD2"] > 2 and table.hits.max() <= 3 and table.global_padj.min() > 0.05
    assert 0.3 < table.global_pvalue.mean() < 0.75


def test_bad_perturbations_get_a_status():
    sheet, counts = SHEET.copy(), COUNTS.copy()
    sheet.loc[sheet.target == "KD3", "plate"] = "lone"
    counts.loc[:, sheet.target == "KD5"] = 0
    screen = run(counts, sheet, negative=["KD7", "KD9", "KD11"])
    assert screen.table.status.value_counts().to_dict() == {
        "ok": 14,
        "confounded": 1,
        "no_reads": 1,
    }
    notes = " ".join(screen.summary["warnings"])
    assert all(word in notes for word in ("plate lone", "'KD3'", "'s15'", "only 3 negative"))
    assert screen["KD3"].table.pvalue.isna().all() and "no_reads" in repr(screen["KD5"])
    assert screen.table.specific_hits["KD0"] > 5


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"control": "vector"}, "no control level 'vector'"),
        ({"negative": "KD99"}, "no negative"),
        ({"groups": "plate"}, "takes no 'groups'"),
        ({"perturbation": "plate", "control": "plate1"}, "nuisance terms only"),
    ],
)
def test_refusals(options, words):
    with pytest.raises(jaxsig.InputError, match=words):
        run(**options)


def test_order_and_chunks_change_nothing(screen):
    found = run(COUNTS, SHEET[::-1], chunk_size=256)
    pd.testing.assert_frame_equal(found.table, screen.table, rtol=1e-3)


def test_a_screen_resumes(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(chunks, "_WORTH_A_CHECKPOINT", 0)
    monkeypatch.setattr(Checkpoint, "clear", lambda self: None)
    first, second = (run(chunk_size=256, checkpoint=tmp_path, progress=True) for _ in range(2))
    assert "Resumed" in capsys.readouterr().err
    pd.testing.assert_frame_equal(first.table, second.table)


def test_the_command_streams_and_saves_names_as_text(screen, tmp_path):
    name = "=1+1/<b>$x"
    data = anndata.AnnData(COUNTS.T.astype(np.float32), SHEET.replace("KD0", name))
    data.write_h5ad(tmp_path / "a.h5ad")
    words = ["--perturbation", "target", "--control", "control", "--design", "~ plate"]
    arguments = [*words, "--resamples", "199", "--out", str(tmp_path / "out")]
    assert not main(["screen", str(tmp_path / "a.h5ad"), *arguments])
    loaded = jaxsig.load(tmp_path / "out")
    pd.testing.assert_frame_equal(loaded[name].table, screen["KD0"].table, rtol=1e-4, atol=1e-5)
    assert "\n'=1+1" in (tmp_path / "out/perturbations.tsv").read_text()
    assert "<b>$x" not in (tmp_path / "out/report.html").read_text()
    layers = anndata.read_h5ad(tmp_path / "out/genes.h5ad")[name].layers
    assert_allclose(layers["padj"][0], loaded[name].table.padj, rtol=1e-5, atol=1e-30)
    loaded.save(tmp_path / "out")
    loaded[name].save(tmp_path / "one")


def test_several_columns_and_a_control_with_no_dose(screen):
    sheet = SHEET.assign(dose=np.where(SHEET.target == "control", np.nan, 10))
    found = run(sheet=sheet, perturbation=["target", "dose"])
    assert found.table.hits["KD0 / 10"] == screen.table.hits["KD0"]


def test_wps(data):
    specific, falling = screens.wps_figures()[1:3]
    assert max(specific) <= 15 and falling >= 55


@pytest.mark.parametrize("replicates", [1, 2])
def test_a_gene_that_one_perturbation_switches_on_is_a_hit(rng, replicates):
    labels = np.array(["control"] * 12 + [f"KD{n // replicates}" for n in range(48)])
    counts = rng.negative_binomial(20, 20 / (20 + rng.lognormal(5, 1, 400)), (60, 400))
    counts[:, :3] = rng.poisson(np.where(labels[:, None] == "KD0", [500, 50000, 500], [0, 0, 0.3]))
    options = {"perturbation": "target", "control": "control", "method": "robust", "resamples": 0}
    table = jaxsig.analyze_screen(counts, pd.DataFrame({"target": labels}), **options)["KD0"].table
    clear = table[: 1 + replicates]  # one sample cannot stand out from a gene that is ever on
    assert (clear.padj <= 0.05).all() and clear.stat.between(3, 100).all()


def test_sets_under_each_perturbation_are_saved_and_replaced(screen, rng, tmp_path):
    counts, chosen = COUNTS.copy(), SHEET.index[SHEET.target == "KD3"]
    members = counts.index[200:260]
    counts.loc[members, chosen] = rng.binomial(counts.loc[members, chosen], 0.6)
    sets = {f"r{n}": rng.choice(counts.index[300:], 30, False) for n in range(20)}
    found = run(counts, gene_sets=sets | {"=moved": members, "absent": ["x"]})
    assert len(found.sets) == 16 * 22 and screen.sets is None
    best = found.sets.loc[found.sets.enriched_pvalue.idxmin()]
    assert best[["perturbation", "set", "direction"]].tolist() == ["KD3", "=moved", "down"]
    assert np.sum(found.sets.enriched_padj <= 0.05) <= 3 and "KD3: =moved down" in repr(found)
    assert found["KD3"].sets.index[0] == "=moved" and "Down: =moved" in repr(found["KD3"])
    assert found.sets.score[found.sets.set == "absent"].isna().all()
    for _ in range(2):
        found.save(tmp_path)
    pd.testing.assert_frame_equal(jaxsig.load(tmp_path).sets, found.sets, check_dtype=False)
    assert "\t'=moved" in (tmp_path / "sets.tsv").read_text()
    found["KD3"].save(tmp_path)
    screen.save(tmp_path)
    assert not (tmp_path / "sets.tsv").exists()
