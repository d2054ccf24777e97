"""Guides in single cells, donors, real screens, and the machinery of long runs."""

import anndata
import jax
import numpy as np
import pandas as pd
import pytest
from helpers import analyze, host_calls, read, rounded_products, spying, warned
from numpy.testing import assert_allclose
from scanned import cells, cells_fit, cohort, cohort_fit, layer, quietly, scan
from scipy import sparse

import jaxsig
from jaxsig.io.store import scratch
from jaxsig.io.store.disk import DiskMatrix
from jaxsig.workflow.runtime import chunks, kernels
from jaxsig.workflow.scans import blocks, refits

DEPTH = {"design": "~ offset(log(depth))", "normalization": "none"}


@pytest.fixture(scope="module")
def guides():
    return pd.get_dummies(cells()[1].guide)


@pytest.fixture(scope="module")
def screen(guides):
    return scan(cells_fit(), guides, resamples=199)


def test_guides_find_their_targets(screen):
    best = screen.pairs.query("padj < 1e-4").set_index("perturbation")
    assert best.gene_id.to_dict() == {"T0_a": "g0", "T0_b": "g0", "T1_a": "g1", "T1_b": "g1"}
    assert list(best.status) == ["ok", "ok", "zero_group", "zero_group"]
    assert np.all(np.abs(best.log2FoldChange[:2] + 2) < 3 * best.lfcSE[:2])
    assert set(screen.table.query("global_padj < 0.01").index) == set(best.index)
    assert layer(screen, "log2FoldChange").drop(best.index).abs().max(axis=None) < 6


def test_counts_are_assigned_and_joined_and_negatives_stay_apart(screen, guides, rng):
    (_, sheet, targets), fit = cells(), cells_fit()
    reads = guides * rng.integers(5, 90, guides.shape) + (rng.random(guides.shape) < 0.03)
    assert warned(scan(fit, reads), "look like guide counts")
    table = targets.rename_axis("id").reset_index(name="target").iloc[:, ::-1]
    for given in (targets, targets.to_dict(), table):
        found = scan(fit, reads, threshold=5, targets=given, negative="NT")
        assert found.table.samples["T0"] == np.sum(sheet.target == "T0") and len(found) == 29
    negative = found.table.query("negative").index
    assert list(negative) == list(targets.index[targets == "NT"])
    assert_allclose(layer(found).loc[negative], layer(screen).loc[negative], atol=1e-4)
    assert not found.summary["scan"]["negatives"]["fails"]


def test_a_failed_check_leads_with_a_warning(guides):
    with pytest.warns(jaxsig.AnalysisWarning, match="check failed.*above all 'T1_a'"):
        found = cells_fit().scan(guides, negative=["NT_0", "T1_a"], resamples=0)
    assert "No: the check on the negative controls failed" in repr(found)


def test_lists_controls_and_missing_values_agree(screen, guides, monkeypatch):
    sheet = cells()[1]
    against = scan(cells_fit(), "guide", control=list(guides.filter(like="NT")), negative="NT_0")
    assert against.table.missing["T0_a"] == np.sum((sheet.guide != "T0_a") & (sheet.target != "NT"))
    assert "NT_1" not in against.table.index
    masked = guides.astype(float).where(guides | (sheet.target == "NT").to_numpy()[:, None])
    assert_allclose(
        layer(against), layer(scan(cells_fit(), masked[against.table.index])), 0.03, 0.02
    )
    monkeypatch.setattr(blocks, "_FEWEST_TO_LIST", 10**9)
    assert_allclose(layer(scan(cells_fit(), guides)), layer(screen), 0.01, 0.01)


def test_a_sample_of_the_other_cells_gives_nearly_the_same_effect(rng, monkeypatch):
    """Another guide silences the gene in most of one batch, and is left out by `control`."""
    counts, sheet, _ = cells()
    batch, chance = np.arange(len(sheet)) % 2, rng.random(len(sheet))
    label = np.select(
        [(batch == 1) & (chance < 0.6), (sheet.guide == "T0_a")], ["other", "own"], "NT"
    )
    sheet = sheet.assign(batch=np.array(["a", "b"])[batch], label=label)
    counts = counts.copy()
    counts.loc["g0", label == "other"] = 0
    fit = quietly(jaxsig.fit, counts, sheet, "~ batch + offset(log(depth))", normalization="none")
    whole = scan(fit, "label", control="NT")["own"].table.loc["g0"]
    monkeypatch.setattr(refits, "_FEWEST_ROWS", 1024)
    found = scan(fit, "label", control="NT")["own"].table.loc["g0"]
    assert 0 < abs(found.log2FoldChange - whole.log2FoldChange) < 0.5 * whole.lfcSE


def test_guides_that_follow_depth_hold_the_level(rng):
    depth = cells()[1].depth.to_numpy()[:, None]
    for share in (0.015, 0.2):
        found = scan(cells_fit(), rng.random((len(depth), 250)) < share * depth)
        assert 0.4 < np.mean(layer(found, "pvalue").to_numpy() < 0.01) / 0.01 < 1.3


def test_cells_of_very_uneven_depths_hold_the_level(rng):
    """Most genes' residuals then vary more in the deep cells, which have the larger say."""
    sheet = pd.DataFrame({"depth": rng.lognormal(size=len(cells()[1]))}, cells()[1].index)
    mean = np.outer(rng.lognormal(-2, 1, 128), sheet.depth)
    counts = pd.DataFrame(rng.poisson(mean * rng.gamma(3, 1 / 3, mean.shape)), columns=sheet.index)
    counts.iloc[0] += 1  # so that no cell is empty
    fit, shape = quietly(jaxsig.fit, counts.rename("g{}".format), sheet, **DEPTH), (len(sheet), 250)
    following = rng.random(shape) < 0.2 * np.sqrt(sheet[["depth"]].to_numpy())
    for variables in (rng.normal(size=shape), following):
        assert 0.92 < np.nanmean(layer(scan(fit, variables)) ** 2) < 1.04


def test_factors_with_one_rare_level_hold_the_global_level(rng):
    labels = np.repeat(list("abcde"), [1300, 700, 554, 5, 1])
    factors = pd.DataFrame({n: rng.permutation(labels) for n in range(250)}, cells()[1].index)
    found = scan(cells_fit(), factors, resamples=399).table.global_pvalue
    assert 0.01 < np.mean(found <= 0.05) < 0.09 and 0.4 < found.median() < 0.6


def test_what_donors_share_is_tested_between_them(rng):
    donor, names = np.repeat(np.arange(16), 5), cohort()[1].index
    sheet = pd.DataFrame(
        {"donor": donor, "sick": donor % 2 == 1, "guide": np.arange(80) % 5 < 2}, names
    )
    logs = 4 + rng.normal(0, 0.4, (16, 200))[donor] + rng.normal(0, 0.15, (80, 200))
    logs[:, :2] += np.log(sheet[["sick", "guide"]].to_numpy() * [9, 1] + 1)
    counts = pd.DataFrame(rng.poisson(np.exp(logs)).T, cohort()[0].index, names)
    fit = quietly(jaxsig.fit, counts, sheet, "~ 1", groups="donor")
    found = scan(fit, ["sick", "guide"], resamples=99)
    assert list(found.table.between_groups) == [True, False] and "groups were compared" in " ".join(
        repr(found).split()
    )
    for name, gene in (("sick", "g0"), ("guide", "g1")):
        own, alone = (
            found[name].table,
            analyze(counts, sheet, f"~ {name}", name, groups="donor").table,
        )
        assert own.pvalue.idxmin() == gene and 0.01 < np.mean(own.pvalue < 0.05) < 0.1
        assert np.corrcoef(own.stat[2:], alone.stat[2:])[0, 1] > 0.98
        assert_allclose(own.log2FoldChange[gene], alone.log2FoldChange[gene], 0.02)
    huge = sheet.assign(guide=sheet.guide / 100, sick=1e9 + sheet.sick, donor=5e7 * rng.random(80))
    assert list(scan(fit, huge).table.between_groups) == [False, True, False]
    ignored = scan(quietly(jaxsig.fit, counts, sheet, "~ 1"), "sick")["sick"].table
    assert np.mean(ignored.pvalue < 0.05) > 0.2


def test_a_sparse_file_and_its_obsm_in_any_order(screen, guides, tmp_path):
    (counts, sheet, _), order = cells(), np.random.default_rng(0).permutation(len(guides))
    data = anndata.AnnData(sparse.csr_matrix(counts.T), sheet.copy(), counts[[]])
    data.obsm = {"guides": guides, "bare": sparse.csr_matrix(guides)}
    data[order].copy().write_h5ad(tmp_path / "a.h5ad")
    for source in (data, tmp_path / "a.h5ad"):
        fit = quietly(jaxsig.fit, source, None, **DEPTH)
        assert_allclose(layer(scan(fit, "bare")), layer(screen), atol=2e-3)
    found = scan(fit, "guides", resamples=199)
    assert_allclose(found.table.global_pvalue, screen.table.global_pvalue, 0.02, 0.011)


@pytest.mark.parametrize("kind", [sparse.csr_matrix, sparse.csc_matrix])
def test_the_scratch_copy_of_a_sparse_file_is_sparse(kind, tmp_path, monkeypatch, rng):
    monkeypatch.setattr("jaxsig.io.store.disk._TILE_CELLS", 2000)
    monkeypatch.setattr(scratch, "_ENTRIES_A_PIECE", 100)
    values = rng.poisson(0.03, (300, 70)).astype(np.float32)
    anndata.AnnData(kind(values)).write_h5ad(tmp_path / "a.h5ad")
    written, write = [], scratch._File.write
    monkeypatch.setattr(scratch._File, "write", lambda *e: written.append(e[2].nbytes) or write(*e))
    rows, genes = rng.permutation(300)[:200], np.r_[20:45, 69, 30, 30]
    matrix = DiskMatrix(anndata.read_h5ad(tmp_path / "a.h5ad", backed="r").X, rows, "a")
    matrix.own(range(20, 70))
    assert np.array_equal(matrix.take(genes), values[np.ix_(rows, genes)])
    assert len(written) > 1 and sum(written) == 8 * np.count_nonzero(values[:, 20:])


def test_very_many_cells_are_normalised_by_their_totals(monkeypatch):
    monkeypatch.setattr("jaxsig.workflow.fitting.size_factors._genes_to_use", lambda _: 50)
    monkeypatch.setattr("jaxsig.workflow.fitting.size_factors._left_by_dominant", lambda *_: None)
    ratio = quietly(jaxsig.fit, *cells()[:2], "~ 1").size_factors / cells()[0].sum()
    assert_allclose(ratio, ratio.iloc[0])


def test_the_kernels_lower_for_cuda(guides, monkeypatch):
    lowered = {}

    def export(kernel, *arguments):
        if kernel.__name__ not in lowered:
            lowered[kernel.__name__] = jax.export.export(kernel, platforms=["cuda"])(*arguments)

    fit = cells_fit()
    monkeypatch.setattr(kernels, "launch", spying(kernels.launch, None, export))
    scan(fit, guides, resamples=199)
    assert {"scan_kernel", "drawn_kernel", "refit_kernel"} < set(lowered)
    for module in (each.mlir_module() for each in lowered.values()):
        assert not host_calls(module) and not ("dot_general" in module and rounded_products(module))


def test_only_the_same_scan_resumes(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(chunks, "_WORTH_A_CHECKPOINT", 0)
    fit = quietly(jaxsig.fit, *cohort(), "~ batch", checkpoint=tmp_path, chunk_size=64)
    traits, expected = (
        cohort()[1][["mutated", "age"]],
        scan(cohort_fit(), ["mutated", "age"], resamples=99),
    )

    def resumes(variables, **options):
        found = scan(fit, variables, resamples=99, **options)
        return "Resumed" in capsys.readouterr().err, found

    first, again = resumes(traits), resumes(traits)
    assert again[0] and not first[0]
    pd.testing.assert_frame_equal(again[1].table, expected.table, atol=1e-4)
    assert not resumes(traits.assign(age=traits.age.to_numpy()[::-1]))[0]
    assert not resumes(traits, pairs=[("age", "g1"), ("age", "g199")])[0]


def test_gasperini(data):
    counts, sheet, guides = (
        read(data / f"gasperini/{n}")
        for n in ("counts.tsv.gz", "samples.tsv", "guide_counts.tsv.gz")
    )
    pairs = read(data / "gasperini/pairs.tsv").query("kind == 'positive_control'").reset_index()
    # The targets and every eighth gene, at the depths of all.
    some = counts.loc[counts.index[::8].union(pairs.gene)]
    fit = quietly(
        jaxsig.fit, some, sheet, "~ batch", normalization=counts.sum(), sample_weights=False
    )
    options = {"threshold": 5, "targets": data / "gasperini/guides.tsv"}
    found = scan(fit, guides, pairs=pairs, **options).pairs
    assert np.sum((found.padj < 1e-4) & (found.log2FoldChange < -0.5)) == 8
    rng = np.random.default_rng(0)
    posed = rng.random((len(sheet), 1000), np.float32) < rng.uniform(20, 200, 1000) / len(sheet)
    assert 0.2 < np.mean(layer(scan(fit, posed), "pvalue").to_numpy() < 1e-3) / 1e-3 < 1.5
