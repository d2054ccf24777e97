"""The page of one comparison."""

import itertools

import numpy as np
import pandas as pd
import pytest
from helpers import REFERENCE, analyze, experiment
from numpy.testing import assert_allclose
from report.hostile import COLUMN, MARKUP, NAMES, SET
from report.reading import click, data_of, downloaded_rows, listed, svg_texts, traces

import jaxsig
from jaxsig.details import Counts, Details
from jaxsig.report.charts import ticks


def test_the_largest_page_is_under_15_mb_and_says_what_it_leaves_out(result, tmp_path, rng):
    table = result.table.sample(70000, replace=True, random_state=0)
    table = table.set_axis([f"ENSG{number:011}.1" for number in range(70000)])
    table = table.assign(log2FoldChange=rng.normal(size=70000), symbol="A symbol")
    samples = {key: rng.random(5000).tolist() for key in ("library_size", "noise")} | {
        "names": [f"sample {number}" for number in range(5000)],
        "group": ["a", "b"] * 2500,
        "pca": rng.random((2, 5000)).tolist(),
        "pca_share": [0.2, 0.1],
    }
    sets = result.sets.iloc[np.zeros(5000, int)].set_axis([f"set {n}" for n in range(5000)])
    counts = Counts(rng.random((1000, 1600)), np.arange(1000), np.arange(1600))
    details = Details(table.index, counts, {name: np.arange(200) for name in sets.index})
    jaxsig.Result(table, result.summary | {"samples": samples}, sets, details).save(tmp_path)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert len(page.encode()) < 15e6 and "1,000 of the 5,000 samples" in page
    assert "all but the 60,000 rows" in page and "all but the 3,000 most enriched sets" in page


def test_counts_can_be_left_out_and_follow_a_sorted_table(tmp_path):
    page = tmp_path / "report.html"
    analyze(*experiment(), report_counts=False).save(tmp_path)
    assert not data_of(page)["explorer"]["counts"] and "heatmap" not in str(data_of(page))
    result = analyze(*experiment())
    result.save(tmp_path)
    expected = data_of(page)["charts"]["charts-0"]
    result.table.sort_values("baseMean", inplace=True)
    result.save(tmp_path)
    assert data_of(page)["charts"]["charts-0"] == expected and "heatmap" in str(expected)


def test_search_sorting_and_downloads(result, saved, visit):
    page, table = visit(saved, 390), result.table
    assert set(NAMES) <= set(listed(page)) and MARKUP[0] in page.inner_text("h1")
    page.click("th:has-text('log2FoldChange')")
    assert listed(page)[:20] == table.log2FoldChange.sort_values().index[:20].tolist()
    rows = downloaded_rows(page).set_index("gene_id")
    assert set(rows.index) == set(table.index[table.pvalue.notna()]) and "g599" not in rows.index
    for name in ("symbol", "selected", "status"):
        assert rows[name].tolist() == table[name][rows.index].tolist()
    for name in ("baseMean", "log2FoldChange", "pvalue", "padj"):
        assert_allclose(rows[name], table[name][rows.index], rtol=1e-3)
    page.check(".untested")
    assert "600 of 600" in page.inner_text("#genes-table .found")
    page.uncheck(".untested")

    page.fill("#search", "G59")
    assert listed(page)[0] == page.text_content("#counts .gtitle") == "g59"
    assert len(listed(page)) == 11 and "g599" in listed(page)
    page.fill("#search", "</script>")
    assert listed(page) == [MARKUP[1]]
    page.fill("#search", "\n".join([*NAMES, "MYC, g8;'g9'\tconstructor g599  <i>no"]))
    assert set(downloaded_rows(page).gene_id) == {*NAMES, "g40", "g8", "g9", "g599"}
    assert page.inner_text("#genes-table .missing") == "Not found: constructor, <i>no."
    assert "of the pasted genes" in page.inner_text("#bound")


def test_lists_and_how_many_of_them_are_false(result, saved, visit):
    page, table, tail = visit(saved), result.table, result.summary["tail"]

    def expect(chosen, words):
        bound, said = result.false_at_most(chosen), page.inner_text("#bound")
        assert f"{chosen.sum()} genes {words}." in said and f"false. At most {bound} of" in said
        return said

    said = expect(table.padj <= 0.05, "pass these cut-offs")
    assert f"About {tail['false_positives']:.0f} " in said and tail["hits"] == "padj"
    page.fill("#padj", "1")
    loose = table.padj <= 0.25
    per_pvalue = tail["false_positives"] / tail["cutoff"]
    expected = per_pvalue * table.pvalue[loose].max()
    assert f"About {expected:.0f} are" in expect(loose, "pass these cut-offs")
    page.fill("#size", "1")
    expect(loose & (table.log2FoldChange.abs() >= 1), "pass these cut-offs")
    page.fill("#size", "0")
    for name, chosen in {"selected": table.selected, "strong": table.strong_padj <= 0.05}.items():
        page.select_option("#list", name)
        expect(chosen, f"are {name}")
        assert set(listed(page)) == set(table.index[chosen])
    page.fill("#search", 'c("g500", "g501")')
    assert page.inner_text("#bound").strip() == "0 of the pasted genes are strong."
    assert "The filters hide 2" in page.inner_text("#genes-table .missing")


def test_picking_colouring_and_saving_plots(result, saved, visit):
    page = visit(saved)
    labels = page.locator("#volcano .annotation-text").all()
    boxes = [label.bounding_box() for label in labels]
    assert len(boxes) > 5 and not any(
        a["x"] < b["x"] + b["width"] and b["x"] < a["x"] + a["width"] and abs(a["y"] - b["y"]) < 12
        for a, b in itertools.combinations(boxes, 2)
    )
    assert {label.text_content() for label in labels} <= set(svg_texts(page, "volcano"))

    click(page, page.locator("#ma .trace").nth(-2).locator(".point").nth(3))
    gene = page.text_content("#genes-table [aria-selected=true] td")
    assert gene in NAMES and gene != listed(page)[0]
    lines, low, high = traces(page, "counts")
    expected = np.array([100, 9000] * 4) * (1 + NAMES.index(gene))
    expected = np.sort(expected / result.summary["samples"]["size_factors"])
    assert_allclose(sorted(low["y"] + high["y"]), expected, rtol=1e-3)
    assert lines["x"].count(None) == 4

    page.fill("#search", "__proto__")
    page.select_option("#genes ~ .plots .colour", label=COLUMN)
    for chart in ("counts", "samples-0"):
        assert {"=1+1", "__proto__", "tab here", "no value"} <= set(svg_texts(page, chart))
    page.select_option("#across", label="age")
    assert sorted(x for trace in traces(page, "counts") for x in trace["x"]) == list(range(8))
    assert "<i> %{x}" in svg_texts(page, "counts") and "@SUM(A1)" in svg_texts(page, "charts-1")

    assert SET in svg_texts(page, "charts-0")
    click(page, page.locator("#charts-0 .point").first)
    page.fill("#search", "")
    assert set(listed(page)) == {*MARKUP, "g9"} and SET in page.inner_text("#clear")


def test_long_names_along_an_axis_keep_what_tells_them_apart():
    names = [f"Non_classical_Monocytes:{donor}" for donor in ("A1", "B2")]
    assert ticks(names, 14)["ticktext"] == ["…A1", "…B2"]
    assert ticks(["donor1", "donor2"], 14)["ticktext"] == ["donor1", "donor2"]


def test_only_the_named_columns_of_the_sheet_are_kept(result, saved):
    names = [column["name"] for column in result.summary["samples"]["columns"]]
    assert names == ["condition", "pair", COLUMN, "age"]
    for path in (saved, saved.with_name("summary.json")):
        assert "hush" not in path.read_text(encoding="utf-8").partition("plotly.js v")[0]


def test_an_unknown_colour_is_refused_before_the_fit(monkeypatch):
    fit = jaxsig.fit(*experiment(), "~ condition")
    monkeypatch.delattr("jaxsig.workflow.analysis.fit_model")
    monkeypatch.delattr("jaxsig.workflow.screens.steps.fit_screen")
    screen = {"perturbation": "condition", "control": "control"}
    for ask in (
        lambda **more: fit.test("condition", **more),
        lambda **more: analyze(*experiment(), **more),
        lambda **more: jaxsig.analyze_each(*experiment(), "~ 1", "Intercept", by="batch", **more),
        lambda **more: jaxsig.analyze_screen(*experiment(), **screen, **more),
    ):
        with pytest.raises(jaxsig.InputError, match=r"^There is no .* Did you mean 'batch'"):
            ask(color_by="bacth")


@pytest.mark.filterwarnings("ignore::jaxsig.AnalysisWarning")
def test_a_genes_plot_follows_the_design(tmp_path, visit):
    counts, sheet = experiment(samples=48)
    sheet = pd.DataFrame({"strain": sheet.condition, "minute": np.repeat([120, 5, 30], 16)})

    def layout(fit, test, **options):
        return fit.test(test, resamples=0, **options).summary["samples"]["layout"]

    fit, slopes = (jaxsig.fit(counts, sheet, f"~ strain * {x}") for x in ("C(minute)", "minute"))
    over_time = {"across": "minute", "color": "strain", "at": {}}
    assert all(layout(fit, test) == over_time for test in ("strain", "minute", "strain:minute"))
    assert layout(slopes, "minute") == layout(slopes, "strain", at={"minute": 60}) == over_time
    one_time = fit.test("strain", at={"minute": "30"}, resamples=0)
    assert one_time.summary["samples"]["layout"]["across"] == "strain"
    assert one_time._details.counts.samples.tolist() == list(range(32, 48))

    fit.test("strain:minute", resamples=0).save(tmp_path)
    page = visit(tmp_path / "report.html")
    assert page.locator("#counts .xtick").all_text_contents() == ["5", "30", "120"]
    drawn = [(trace["mode"], len(trace["x"])) for trace in traces(page, "counts")]
    assert drawn == [("lines", 3)] * 2 + [("markers", 24)] * 2
    page.select_option("#across", "strain")
    page.select_option("#genes ~ .plots .colour", "strain")
    assert page.locator("#counts path.box").count() == 2


@pytest.mark.parametrize(
    "kind", ["e7ecb45/factor", "e7ecb45/stats", "e7ecb45/tail", "35864c7/sets"]
)
def test_results_of_older_releases_get_a_page(kind, tmp_path, visit):
    jaxsig.load(REFERENCE.parent / "release" / kind).save(tmp_path)
    page = visit(tmp_path / "report.html")
    assert len(listed(page)) == 100 and "Enrichment score" not in page.inner_text("body")
