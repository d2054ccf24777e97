"""Sets of genes, and the bound of any list."""

import itertools

import numpy as np
import pandas as pd
import pytest
from helpers import TEST, analyze, experiment, warned
from numpy.testing import assert_allclose
from scipy.stats import false_discovery_control

import jaxsig
from jaxsig import InputError
from jaxsig.bounds import false_in
from jaxsig.cli import main
from jaxsig.workflow.data.gene_finder import Finder
from jaxsig.workflow.output.sets_table import _passing_where_sure


def names(rows):
    return [f"g{row}" for row in rows]


def random_sets(rng, count=300, genes=2000):
    return {f"r{n}": names(rng.choice(genes, rng.integers(5, 80), False)) for n in range(count)}


def thinned(rng, counts, rows, fold):
    counts.iloc[rows, 1::2] = rng.binomial(counts.iloc[rows, 1::2], 1 / fold)


@pytest.fixture(scope="module")
def found():
    rng = np.random.default_rng(1)
    counts, sheet = experiment(genes=2000, samples=24, targets=0)
    thinned(rng, counts, slice(0, 4), 5)
    thinned(rng, counts, slice(100, 180), 1.2)
    sets = {"few": names(range(100)), "=faint": names(range(100, 180)), "absent": ["x"]}
    sets |= {"all": names(range(2000)), **random_sets(rng, 20)}
    return counts, sheet, sets, analyze(counts, sheet, resamples=999, gene_sets=sets)


def test_a_few_strong_genes_and_many_faint_ones_are_found(found):
    sets = found[-1].sets
    assert (sets.pvalue[["few", "=faint"]] < 1e-3).all() and sets.enriched_padj["=faint"] < 0.01
    assert sets.index[0] == "=faint" and sets.score["=faint"] < -3
    assert sets.enriched_pvalue.dropna().is_monotonic_increasing
    assert (sets.direction == np.select([sets.score > 0, sets.score < 0], ["up", "down"], "")).all()
    assert sets.direction["=faint"] == "down" and 2 <= sets.changed_at_least["few"] <= 4
    assert (
        sets.genes["absent"] == 0
        and np.isnan([sets.pvalue["absent"], sets.enriched_pvalue["all"], sets.score["all"]]).all()
    )
    assert set(sets.leading_genes["few"].split(", ")[:4]) == set(names(range(4)))


def test_sets_leave_the_rest_alone_whatever_the_chunks(found):
    counts, sheet, sets, result = found
    pd.testing.assert_frame_equal(analyze(counts, sheet, resamples=999).table, result.table)
    other = analyze(counts, sheet, resamples=999, gene_sets=sets, chunk_size=130)
    pd.testing.assert_frame_equal(other.sets, result.sets, rtol=1e-3)


def test_the_order_of_the_samples_moves_no_test_and_the_draws_only_small_pvalues(found):
    counts, sheet, sets, result = found
    turned = analyze(counts.iloc[:, ::-1], sheet[::-1], resamples=999, gene_sets=sets).sets
    pd.testing.assert_frame_equal(turned, result.sets, rtol=1e-3)
    plain = analyze(counts, sheet, resamples=0, gene_sets=sets).sets
    enrichment = ["score", "enriched_pvalue"]
    pd.testing.assert_frame_equal(plain[enrichment], result.sets[enrichment], rtol=1e-3)
    assert_allclose(plain.pvalue, result.sets.pvalue, atol=0.02)
    assert plain.changed_at_least.isna().all()


@pytest.mark.filterwarnings("ignore::jaxsig.AnalysisWarning")
def test_the_draws_mend_the_far_tail_of_a_few_tumours_against_a_cohort(data, rng):
    counts = pd.read_csv(data / "lusc/counts.tsv.gz", sep="\t", index_col=0, nrows=8000)
    tumours = pd.read_csv(data / "lusc/samples.tsv", sep="\t", index_col=0).tissue == "tumour"
    counts = counts[tumours.index[tumours]][lambda each: each.mean(axis=1) >= 10]
    sets, found = dict(enumerate(np.array_split(counts.index, 500))), []
    for _ in range(12):
        chosen = counts.iloc[:, rng.permutation(counts.shape[1])[:23]]
        fit = jaxsig.fit(chosen, pd.DataFrame({"g": ["a"] * 20 + ["b"] * 3}, chosen.columns), "~ g")
        found.append([fit.test("g", gene_sets=sets, resamples=n).sets.pvalue for n in (0, 199)])
    without, with_draws = np.mean(np.array(found) <= 1e-3, axis=(0, 2)) / 1e-3
    assert with_draws < 2 < without and with_draws < 0.7 * without

    # A set of one gene has no evidence but that gene's, and the seed has no say in it.
    alone = {gene: [gene] for gene in fit.test("g", resamples=0).table.pvalue.nsmallest(3).index}
    plain, first, second = (
        fit.test("g", gene_sets=alone, **options).sets.pvalue
        for options in ({"resamples": 0}, {"seed": 0}, {"seed": 1})
    )
    assert (first > 2 * plain).all()
    assert_allclose(first, second, rtol=1e-3)


def test_a_set_with_a_sure_change_passes_and_no_other_pvalue_moves(rng):
    pvalues = np.r_[1e-9, rng.uniform(0.2, 1, 98), np.nan]
    sure = np.isin(np.arange(100), [0, 5, 6])
    lowered = _passing_where_sure(pvalues, sure, 0.05)
    assert ((false_discovery_control(lowered[:99]) <= 0.05) == sure[:99]).all()
    assert_allclose(lowered, np.where(sure, np.minimum(pvalues, 0.05 * 3 / 99), pvalues))


def test_the_pathways_of_basal_and_luminal_cells(data):
    files = data / "law/counts.tsv.gz", data / "law/samples.tsv"
    options = {"gene_sets": data / "genesets/hallmark.gmt", "gene_names": "symbol"}
    sets = jaxsig.analyze(*files, "~ lane + group", ("group", "Basal", "LP"), **options).sets
    first = sets.direction[:5].rename(lambda name: name.removeprefix("HALLMARK_"))
    assert first["EPITHELIAL_MESENCHYMAL_TRANSITION"] == "up" and "E2F_TARGETS" in first
    assert "Basp1" not in sets.leading_genes.filter(like="MESENCHYMAL").item()  # it falls
    assert np.sum(sets.enriched_padj <= 0.05) >= 8 and (sets.padj <= 0.05).all()


def test_both_tests_hold_among_correlated_genes_and_enrichment_amid_wide_change(rng):
    plain, wide = [], []
    for seed in range(20):
        counts, sheet = experiment(seed, genes=2000, samples=24, targets=0)
        blocks = np.arange(2000) // 20  # each set shares noise of its own
        counts[:] = rng.binomial(counts, rng.uniform(0.6, 1, (100, 24))[blocks])
        sets = {f"b{n}": names(np.flatnonzero(blocks == n)) for n in range(100)}
        plain.append(analyze(counts, sheet, gene_sets=sets).sets)
        thinned(rng, counts, rng.choice(2000, 700, False), 2)
        wide.append(analyze(counts, sheet, gene_sets=sets).sets)
    plain, wide = pd.concat(plain), pd.concat(wide)
    assert 0.025 < np.mean(plain.pvalue < 0.05) < 0.08 and np.mean(wide.pvalue < 0.05) > 0.9
    assert all(np.mean(each.enriched_pvalue < 0.05) < 0.08 for each in (plain, wide))


def test_several_degrees_of_freedom(found):
    counts, sheet, sets, _ = found
    terms = ["batch", "condition"]
    result = analyze(counts, sheet, "~ batch + condition", terms, resamples=99, gene_sets=sets)
    assert result.sets.direction["few"] == "mixed" and result.sets.pvalue["few"] < 0.05


def test_saving_loading_and_replacing(found, tmp_path):
    counts, sheet, _, result = found
    result.save(tmp_path)
    loaded = jaxsig.load(tmp_path)
    pd.testing.assert_frame_equal(loaded.sets, result.sets)
    assert "\n'=faint" in (tmp_path / "sets.tsv").read_text() and loaded.summary == result.summary
    assert loaded.false_at_most(names(range(100))) == 100 - result.sets.changed_at_least["few"]
    analyze(counts, sheet).save(tmp_path)
    assert not (tmp_path / "sets.tsv").exists() and jaxsig.load(tmp_path).sets is None


def test_the_command_matches_by_version_case_and_name(found, tmp_path):
    counts, sheet, sets, result = found
    counts.rename(index="{}.7".format).to_csv(tmp_path / "c.tsv", sep="\t")
    sheet.to_csv(tmp_path / "s.tsv", sep="\t")
    symbols = pd.DataFrame({"biotype": "coding", "symbol": "Sym" + counts.index}, counts.index)
    symbols.to_csv(tmp_path / "n.csv")
    lines = (
        "\t".join([name, "", *(f"SYM{g}".upper() for g in each), ""]) for name, each in sets.items()
    )
    (tmp_path / "a.gmt").write_text("\r\n".join(lines))
    files = [str(tmp_path / name) for name in ("c.tsv", "s.tsv", "a.gmt", "n.csv", "out")]
    flags = ["--gene-sets", files[2], "--gene-names", files[3], "--out", files[4]]
    assert not main(["run", *files[:2], "--design", "~ condition", "--test", *TEST, *flags])
    loaded = jaxsig.load(files[4])
    assert_allclose(loaded.sets.pvalue, result.sets.pvalue, rtol=1e-3)
    assert loaded.table.gene_name.iloc[3] == "Symg3" and "2,000 of their 2,001" in repr(loaded)


def test_names_that_only_look_alike_stay_apart():
    finder = Finder(["Dl", "dl", "F25H2.1", "F25H2.10", "ENSG01.4", "TP53"])
    asked = {"dl": [1], "F25H2.1": [2], "F25H2.2": [], "ENSG01.9": [4], "ensg01": [4], "Tp53": [5]}
    assert {name: finder.rows(name) for name in asked} == asked


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"gene_sets": {"a": ["TP53", "MYC"]}}, "'TP53'.*'g0'.*gene_names"),
        ({"gene_sets": {"a": "g1"}}, "list of genes"),
        ({"gene_sets": {}}, "no genes"),
        ({"gene_sets": __file__}, "Only 0 of the"),
        ({"gene_names": "symbol"}, "column of the input"),
        ({"gene_names": {"ENSG1": "A"}}, "'ENSG1'.*'g0'"),
    ],
)
def test_bad_sets_and_names(options, words):
    with pytest.raises(InputError, match=words):
        analyze(*experiment(), **{"resamples": 99} | options)


def test_a_design_too_small_to_resample_says_so():
    result = analyze(*experiment(samples=4), resamples=99, gene_sets={"a": names(range(9))})
    assert result.sets.pvalue.isna().all() and warned(result, "tests of sets")
    assert result.sets.changed_at_least.isna().all() and result.summary["sets"]["changed"] is None
    with pytest.raises(InputError, match=r"no bound.*too small"):
        result.false_at_most(["g1"])


def test_ids_masks_and_rows_give_one_bound(found):
    result = found[-1]
    mask = result.table.padj < 0.05
    ways = mask, mask.to_numpy(), mask.sort_values(), result.table[mask], set(mask.index[mask])
    assert len({result.false_at_most(each) for each in ways}) == 1 and not result.false_at_most([])
    with pytest.raises(InputError, match="no gene 'TP53'"):
        result.false_at_most(["TP53"])


def test_the_bound_is_the_most_nulls_that_its_levels_allow(rng):
    for bounds in rng.choice([0, 1, 2, 4, np.nan], (20, 6)):
        allowed = [
            sum(null)
            for null in itertools.product([False, True], repeat=6)
            if all(np.sum(null & (bounds <= level)) <= level for level in range(5))
        ]
        assert false_in(bounds) == max(allowed)
