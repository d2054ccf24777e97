"""Traits of a cohort: what they find, in every form, and the awkward ones."""

import anndata
import numpy as np
import pandas as pd
import pytest
from helpers import analyze, warned
from numpy.testing import assert_allclose
from scanned import cohort, cohort_fit, layer, quietly, scan
from scipy import sparse, stats

import jaxsig
from jaxsig import models
from jaxsig.cli import main
from jaxsig.workflow.scans import keeping

TRAITS = {"mutated": "g0", "age": "g1", "stage": "g2", "sex": "g3"}


@pytest.fixture(scope="module")
def screen():
    return scan(cohort_fit(), list(TRAITS), resamples=199)


@pytest.fixture(scope="module")
def numbers():
    return cohort()[1][["mutated", "age"]].astype(float)


@pytest.mark.parametrize(("name", "gene"), TRAITS.items())
def test_each_kind_finds_its_gene_with_the_effect_of_analyze(screen, name, gene):
    result, alone = screen[name], analyze(*cohort(), f"~ batch + {name}", name).table
    own = result.table.loc[gene]
    assert result.table.pvalue.idxmin() == gene and own.selected and own.false_up_to == 0
    assert screen.table.global_pvalue[name] < 0.01 and own.status == alone.status[gene]
    assert_allclose(own.log2FoldChange, alone.log2FoldChange[gene], 0.03)
    assert_allclose(own.lfcSE, alone.lfcSE[gene], 0.3)
    assert np.corrcoef(result.table.log10_pvalue[4:], alone.log10_pvalue[4:])[0, 1] > 0.97
    assert np.sign(own.stat) == np.sign(own.log2FoldChange)
    assert screen.table.hits[name] == np.sum(result.table.padj <= 0.05)
    assert screen.table.hits[name] == np.sum(screen.pairs.perturbation == name)


def test_the_table_says_what_is_compared(screen):
    assert list(screen.table.compares) == [
        "true vs false",
        "per unit",
        "3 levels",
        "male vs female",
    ]
    assert list(screen.table.samples[:3]) == [16, 80, 80]
    assert "higher in male than in female" in screen["sex"].summary["comparison"]["direction"]
    assert screen["stage"].summary["comparison"]["df"] == 2 and np.isnan(screen.table.tau["stage"])


def test_levels_may_hold_any_words():
    arm = cohort()[1].sex.map({"female": "a vs b", "male": "c vs d"})
    for name, options in (("sex", {}), ("c vs d", {"control": "a vs b"})):
        comparison = scan(cohort_fit(), arm, **options)[name].summary["comparison"]
        assert comparison["direction"].endswith("is higher in c vs d than in a vs b.")
    found = scan(cohort_fit(), "stage", control=["I", "II"], negative="I")
    assert list(found.table.compares) == ["I vs II", "III vs I, II"]


@pytest.mark.parametrize("most_pairs", [2**24, 320])
def test_a_threshold_on_the_effect(monkeypatch, most_pairs):
    monkeypatch.setattr(keeping, "MOST_PAIRS", most_pairs)
    monkeypatch.setattr(keeping, "_FEWEST_FOR_TAU", 20)
    found = scan(cohort_fit(), list(TRAITS), lfc_threshold=0.1)
    assert warned(found, "have no threshold_pvalue: 'stage'.")
    table, df = found["mutated"].table, found.to_anndata().var.df
    size, error = table.log2FoldChange.abs(), table.lfcSE
    expected = stats.t.sf((size - 0.1) / error, df) + stats.t.sf((size + 0.1) / error, df)
    assert_allclose(table.threshold_pvalue, expected, 1e-4)
    kept, padj = ~np.isnan(expected), stats.false_discovery_control(np.nan_to_num(expected, nan=1))
    assert_allclose(table.threshold_padj[kept], padj[kept], 1e-4)
    assert kept.all() == (most_pairs > 800) and table.threshold_padj["g0"] < 1e-6


def test_the_core_gives_the_same_scores(screen, numbers):
    fit = cohort_fit()
    offset = np.log(fit.size_factors.to_numpy())
    found = models.robust_scan(
        cohort()[0].T.to_numpy(), fit.design.to_numpy(), numbers.to_numpy(), offset=offset
    )
    expected = [screen[name].table.log10_pvalue for name in numbers]
    assert_allclose(found.log_pvalue / np.log(10), expected, rtol=0.02, atol=0.01)


def test_every_form_gives_the_same(screen, numbers, tmp_path):
    shuffled = numbers.sample(frac=1, random_state=0)
    stored = anndata.AnnData(
        sparse.csr_matrix(shuffled), shuffled[[]], pd.DataFrame(index=list(numbers))
    )
    stored.write_h5ad(tmp_path / "v.h5ad"), shuffled.T.to_csv(tmp_path / "v.csv")
    forms = [
        shuffled,
        shuffled.T,
        shuffled.astype("Float64"),
        shuffled.astype(pd.SparseDtype(float, 0)),
        shuffled.rename_axis("id").reset_index()[["mutated", "id", "age"]],
        numbers.reset_index(drop=True),
        numbers.to_numpy(),
        sparse.coo_array(numbers),
        stored,
        tmp_path / "v.h5ad",
        str(tmp_path / "v.csv"),
    ]
    for form in forms:
        assert_allclose(layer(scan(cohort_fit(), form)), layer(screen)[:2], atol=1e-4)


def test_words_and_missing_values_in_a_file(screen, tmp_path):
    traits = cohort()[1][list(TRAITS)].astype(object)
    traits.assign(mutated=traits.mutated.map({True: "TRUE", False: "FALSE"})).to_csv(
        tmp_path / "t.csv"
    )
    assert_allclose(layer(scan(cohort_fit(), tmp_path / "t.csv")), layer(screen), atol=1e-4)
    traits.iloc[:7] = np.nan
    traits.to_csv(tmp_path / "t.tsv", sep="\t", na_rep="NA")
    found = scan(cohort_fit(), tmp_path / "t.tsv")
    assert list(found.table.missing) == [7] * 4 and warned(found, "'NA' were taken as missing")
    assert list(found.table.compares) == list(screen.table.compares)


def test_a_missing_value_leaves_its_sample_out_for_that_variable_alone(screen, numbers):
    (counts, sheet), kept = cohort(), np.arange(80) >= 30
    found = scan(cohort_fit(), numbers.assign(age=numbers.age.where(kept)))
    assert_allclose(layer(found)[:1], layer(screen)[:1], atol=1e-4)
    alone = analyze(counts.loc[:, kept], sheet[kept], "~ batch + age", "age").table
    assert np.corrcoef(layer(found).loc["age"][4:], alone.stat[4:])[0, 1] > 0.97
    assert_allclose(found["age"].table.log2FoldChange["g1"], alone.log2FoldChange["g1"], 0.03)


def test_awkward_variables_get_a_status_and_change_no_other(screen, numbers, tmp_path):
    sheet = cohort()[1]
    awkward = {
        "constant": 0.1,
        "empty": np.nan,
        "one_level": "a",
        "single": np.arange(80) == 3,
        "all_but_two": np.arange(80) > 1,
        "batch": sheet.batch,
        "finer": sheet.batch + sheet.sex,
        "names": sheet.index,
        "year": 1e9 + 1e3 * sheet.age,
    }
    found = scan(cohort_fit(), numbers.assign(**awkward), resamples=199)
    expected = ["constant"] * 3 + ["too_rare"] * 2 + ["confounded"] * 2 + ["too_few_samples", "ok"]
    assert list(found.table.status[2:]) == expected and warned(found, "'single', 'all_but_two'")
    pd.testing.assert_frame_equal(found.table[:2], screen.table[:2], atol=1e-4)
    assert_allclose(layer(found).loc["year"], layer(screen).loc["age"], atol=1e-3)
    table = found["single"].table
    assert table.pvalue.isna().all() and set(table.status) == {"too_rare"}
    scan(cohort_fit(), sheet[["batch"]], resamples=199).save(tmp_path)
    assert "There is no hit" in repr(jaxsig.load(tmp_path))


def test_pairs_are_the_only_tests_and_are_adjusted_together(screen, tmp_path):
    rows = [("g0", "mutated"), ("G5", "mutated"), ("g1", "age"), ("g9", "batch"), ("g1", "age")]
    pairs = pd.DataFrame([*rows, ("nope", "age"), ("g2", "weight")], columns=["a", "b"])
    found = scan(cohort_fit(), [*TRAITS, "batch"], pairs=pairs)
    assert list(found.pairs.gene_id) == ["g0", "g5", "g1", "g9"]
    assert list(found.pairs.status) == ["ok", "ok", "ok", "confounded"]
    assert_allclose(found.pairs.pvalue[:2], screen["mutated"].table.pvalue[["g0", "g5"]], 1e-3)
    assert_allclose(found.pairs.padj[:3], stats.false_discovery_control(found.pairs.pvalue[:3]))
    assert (
        warned(found, "2 of the 6 `pairs`")
        and warned(found, "'nope'")
        and warned(found, "'weight'")
    )
    table = found["mutated"].table
    assert table.padj["g0"] == found.pairs.padj[0] and table.status["g1"] == "not_asked"
    assert_allclose(found.table.global_pvalue["mutated"], 2 * found.pairs.pvalue[0])
    assert found.table.status["sex"] == "no_pairs"
    found.save(tmp_path)
    pd.testing.assert_frame_equal(jaxsig.load(tmp_path).pairs, found.pairs)


def test_a_threshold_is_adjusted_over_the_pairs():
    pairs = [("mutated", "g0"), ("sex", "g7"), ("stage", "g2"), ("mutated", "g8")]
    found = scan(cohort_fit(), list(TRAITS), pairs=pairs, lfc_threshold=0.1)
    own = pd.DataFrame([found[name].table.loc[gene] for name, gene in pairs if name != "stage"])
    assert_allclose(own.threshold_padj, stats.false_discovery_control(own.threshold_pvalue))
    assert found["age"].table.threshold_padj.isna().all()


def test_a_large_scan_keeps_the_small_pvalues_and_says_so(screen, monkeypatch, tmp_path):
    monkeypatch.setattr(keeping, "MOST_PAIRS", 320)
    monkeypatch.setattr(keeping, "_FEWEST_FOR_TAU", 110)
    found = scan(cohort_fit(), list(TRAITS), resamples=199, negative="age")
    assert warned(found, "keeps only the small p-values: here those up to 0.05")
    columns = ["global_pvalue", "hits", "strong"]
    pd.testing.assert_frame_equal(found.table[columns], screen.table[columns])
    pd.testing.assert_frame_equal(found.pairs, screen.pairs)
    found.save(tmp_path)
    for each in (found, jaxsig.load(tmp_path)):
        result, whole = each["mutated"], screen["mutated"].table
        lost = result.table.status == "not_kept"
        assert 60 < lost.sum() <= 90 and whole.pvalue[lost].min() > 0.05
        assert result.table.selected.equals(whole.selected) and "of 200 tested" in repr(result)
        assert each.to_anndata().layers["padj"].nnz < 500
    assert found.summary["scan"]["negatives"]["tests"] == 200


def test_random_variables_hold_the_level(rng):
    sheet = cohort()[1]
    chance = np.where(sheet.batch == "a", 0.1, 0.5)[:, None]
    drawn = np.c_[rng.lognormal(size=(80, 250)), rng.random((80, 250)) < chance]
    found = scan(cohort_fit(), drawn, resamples=499, negative=range(500))
    assert (
        np.mean(found.table.hits > 0) < 0.08
        and 0.02 < np.mean(found.table.global_pvalue < 0.05) < 0.08
    )
    assert 0.7 < np.mean(layer(found, "pvalue").to_numpy() < 0.01) / 0.01 < 1.2
    assert repr(found).split("\n\n")[1].startswith("Can the p-values be trusted?\n  Yes")


def test_continuous_values_with_gaps(numbers, rng):
    counts, sheet = cohort()
    values = np.log2(counts + 1).mask(rng.random(counts.shape) < 0.15)
    values.loc["g9", sheet.mutated] = np.nan
    options = {"family": "gaussian", "normalization": "median"}
    found = scan(quietly(jaxsig.fit, values, sheet, "~ batch", **options), numbers)["mutated"].table
    alone = analyze(values, sheet, "~ batch + mutated", "mutated", **options).table
    assert found.status["g9"] == "too_few_samples" and found.pvalue.isna().sum() == 1
    assert found.stat[4:].corr(alone.stat[4:]) > 0.98
    assert_allclose(found.effect["g0"], alone.effect["g0"], 0.03)


def test_genes_with_a_few_values_among_many_samples_hold_the_level(rng):
    values = pd.DataFrame(rng.normal(20, 1, (200, 240))).rename("g{}".format).add_prefix("s")
    values[:40] = values[:40].where(rng.random((40, 240)).argsort(axis=1) < 3)
    fit = quietly(jaxsig.fit, values, values.T[[]].assign(a=1), "~ 1", family="gaussian")
    found = scan(fit, rng.normal(size=(240, 250)))
    pvalues = layer(found, "pvalue").to_numpy()[:, :40]
    assert np.nanmin(pvalues) > 1e-7 and np.mean(found.table.hits > 0) < 0.09


def test_an_effect_in_a_few_shallow_samples_is_not_taken_for_variance(rng):
    sheet = pd.DataFrame({"x": np.arange(240) < 8}).rename("s{}".format)
    mean = rng.lognormal(4, 1, (200, 1)) * rng.lognormal(0, 0.3, 240) * np.where(sheet.x, 0.25, 1)
    mean[:10, :8] *= np.repeat([4, 0.25], 5)[:, None]
    counts = pd.DataFrame(rng.poisson(mean * rng.gamma(10, 0.1, mean.shape)), columns=sheet.index)
    counts = counts.rename("g{}".format)
    found = scan(quietly(jaxsig.fit, counts, sheet, "~ 1"), "x")["x"].table
    assert np.median((found.stat / analyze(counts, sheet, "~ x", "x").table.stat)[:10]) > 0.85


def test_bad_input_is_refused_with_its_cause(numbers):
    cases = {
        "lacks the samples 's0'": (numbers[1:], {}),
        "lists 's0' twice": (pd.concat([numbers, numbers[:1]]), {}),
        "79 rows with no names": (numbers.to_numpy()[1:], {}),
        "Did you mean 'age'": (["agee"], {}),
        "Several variables are called 'age'": (numbers[["age", "age"]], {}),
        "no variable 'x'": (numbers, {"negative": ["x"]}),
        "No row of `pairs`": (numbers, {"pairs": [("x", "g1")]}),
        "'stage' hold words": ("stage", {"threshold": 3}),
        "'age' are numbers": (numbers, {"control": "mutated"}),
        "must be a positive number": (numbers, {"threshold": 0}),
    }
    for cause, (variables, options) in cases.items():
        with pytest.raises(jaxsig.InputError, match=cause):
            scan(cohort_fit(), variables, **options)


@pytest.mark.usefixtures("in_a_folder")
def test_the_command(screen, capsys):
    for frame, name in zip(cohort(), ("c.tsv", "s.tsv"), strict=True):
        frame.to_csv(name, sep="\t")
    words = ["scan", "c.tsv", "s.tsv", *TRAITS, "--design", "~ batch", "--out", "out"]
    assert not main([*words, "--resamples", "199"]) and "mutated: g0 up" in capsys.readouterr().out
    loaded = jaxsig.load("out")
    pd.testing.assert_frame_equal(loaded.table, screen.table, atol=1e-4)
    pd.testing.assert_frame_equal(loaded["stage"].table, screen["stage"].table, atol=1e-4)
    assert main([*words, "--method", "quasi"]) == 2 and "robust test" in capsys.readouterr().err
    assert main([*words[:3], "--out", "out"]) == 2 and "the variables" in capsys.readouterr().err


def test_a_frames_ids_are_found_and_never_passed_over(screen, numbers):
    (counts, sheet), ids = cohort(), np.arange(1000, 1080)
    fit = quietly(jaxsig.fit, counts.set_axis(ids, axis=1), sheet.set_axis(ids), "~ batch")
    for ignore_index in (True, False):
        frame = (
            numbers.set_axis(ids)
            .reset_index(names="id")
            .sort_values("age", ignore_index=ignore_index)
        )
        assert_allclose(layer(scan(fit, frame)), layer(screen)[:2], atol=1e-4)
    with pytest.raises(jaxsig.InputError, match="lacks the samples"):
        scan(cohort_fit(), numbers.rename("{}-01A".format).reset_index())


def test_remarks_dates_and_masks(screen):
    sheet, first = cohort()[1], np.arange(80) < 4
    expected = layer(
        scan(cohort_fit(), sheet[["age", "sex"]].mask(pd.Series(first, sheet.index), axis=0))
    )
    worded = sheet.assign(
        age=sheet.age.astype(str).mask(first, ">89"), sex=sheet.sex.mask(first, "NA")
    )
    for frame in (worded[["age", "sex"]], worded[["age", "sex"]].astype("category")):
        found = scan(cohort_fit(), frame)
        assert_allclose(layer(found), expected, atol=1e-4)
        assert warned(found, "The words '>89', 'NA' were taken as missing values, in 'age', 'sex'")
    masked = np.ma.masked_array(np.where(first, -999, sheet.age), first)
    assert_allclose(layer(scan(cohort_fit(), masked)), expected[:1], atol=1e-4)
    dates = pd.Timestamp("2020-01-01") + pd.to_timedelta(sheet.age, "D")
    assert_allclose(layer(scan(cohort_fit(), dates))[:1], layer(screen)[1:2], atol=1e-4)


def test_the_columns_of_targets_and_pairs(tmp_path):
    sheet = cohort()[1]
    guides = pd.get_dummies(pd.Series([f"sg{n % 4}" for n in range(80)], sheet.index))
    table = pd.DataFrame({"guide": guides.columns, "gene": ["g5", "g5", "g6", "g6"]})
    table.to_csv(tmp_path / "bare.tsv", sep="\t", index=False, header=False)
    forms = [
        table[::-1].iloc[[1, 0, 3, 2]],
        table.assign(target_chr="chr1", target=table.gene, gene="x"),
        table.assign(sequence=list("ACGT"))[["guide", "sequence", "gene"]],
        {"g5": ["sg0", "sg1"], "g6": ["sg2", "sg3"]},
        table.to_dict("list"),
        tmp_path / "bare.tsv",
    ]
    for form in forms:
        assert scan(cohort_fit(), guides, targets=form).table.samples.to_dict() == {
            "g5": 40,
            "g6": 40,
        }
    with pytest.raises(jaxsig.InputError, match="Any of 'a', 'b' could be"):
        scan(cohort_fit(), guides, targets=table.rename(columns={"gene": "a"}).assign(b="x"))
    labels = guides.idxmax(axis=1).mask(sheet.mutated)
    assert list(scan(cohort_fit(), labels, targets=table).table.missing) == [16, 16]

    (tmp_path / "pairs.tsv").write_text("g5\tg6\ng6\tg7\n")
    titled = pd.DataFrame({"perturbed_gene": ["g5", "g6"], "target": ["g6", "g7"]})
    for pairs in (
        tmp_path / "pairs.tsv",
        titled,
        titled.set_axis(["target", "gene"], axis=1).iloc[:, ::-1],
    ):
        found = scan(cohort_fit(), guides, targets=table, pairs=pairs)
        assert (
            found.pairs[["perturbation", "gene_id"]].to_numpy().tolist()
            == titled.to_numpy().tolist()
        )
        assert warned(found, "was taken for the variables") != (
            "gene" in getattr(pairs, "columns", ())
        )
