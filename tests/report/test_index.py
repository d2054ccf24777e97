"""``index.html`` and ``all_results.tsv``."""

import numpy as np
import pytest
from helpers import TEST, experiment
from numpy.testing import assert_allclose
from report.hostile import MARKUP, NAMES
from report.reading import downloaded_rows, read_inert, svg_texts, traces

import jaxsig
from jaxsig.cli import main
from jaxsig.report.phrases import spelling_flags

TYPES = [MARKUP[0], "=1+1", "__proto__"]


@pytest.mark.filterwarnings("ignore::jaxsig.AnalysisWarning")
@pytest.mark.usefixtures("in_a_folder")
def test_the_levels_of_by_get_an_index_and_one_table(tmp_path, visit):
    counts, sheet = experiment(samples=26)
    sheet = sheet.assign(type=np.repeat([*TYPES, "rare"], 8)[:26], n_cells=np.arange(26))
    counts.to_csv("counts.tsv", sep="\t"), sheet.to_csv("sheet.tsv", sep="\t")
    words = ["run", "counts.tsv", "sheet.tsv", "--design", "~ condition", "--test", *TEST]
    words += ["--by", "type", "--resamples", "0", "--out", "out"]
    assert not main(words)
    results = jaxsig.analyze_each(counts, sheet, "~ condition", TEST, by="type", resamples=0)
    with spelling_flags():
        index = jaxsig.save_each(results, tmp_path / "python")
    for name in ("index.html", "all_results.tsv"):
        assert (tmp_path / "out" / name).read_bytes() == index.with_name(name).read_bytes()
    joint = read_inert("out/all_results.tsv").set_index(["type", "gene_id"])
    for level, result in results.items():
        assert_allclose(joint.padj[level][result.table.index], result.table.padj)

    page = visit(index, 420)
    assert "type 'rare' was not analysed" in page.inner_text(".warnings")
    first = page.locator(".overview tbody tr").first.locator("td").all_text_contents()
    assert {TYPES[0], "8 (4 control, 4 treated)", "28"} <= set(first)
    page.fill("#search", "g1")
    drawn = {
        TYPES[place]: (effect, reach / 2)
        for trace in traces(page, "gene")
        for place, effect, reach in zip(
            trace["y"], trace["x"], trace["error_x"]["array"], strict=True
        )
    }
    rows = downloaded_rows(page).set_index("gene_id")
    for level, result in results.items():
        expected = result.table.loc["g1", ["log2FoldChange", "lfcSE"]].tolist()
        assert_allclose(drawn[level], expected, rtol=1e-6)
        assert_allclose(rows[f"{level}: lfcSE"]["g1"], expected[1], rtol=1e-5)
    assert set(TYPES[1:]) <= set(svg_texts(page, "gene"))

    assert not main([*words, "--test", "condition", "control", "treated"])
    assert len(read_inert("out/all_results.tsv").groupby(["type", "comparison"])) == 6


def test_results_with_one_title_and_other_genes(result, tmp_path, visit):
    fewer = jaxsig.Result(result.table[2:].drop(columns="<i>note"), result.summary)
    page = visit(jaxsig.save_each({"../a": fewer, "b": result}, tmp_path), 1400)
    assert page.locator("td a").all_text_contents() == ["a", "b"]
    assert page.evaluate("tables.genes.box.scrollWidth <= tables.genes.box.clientWidth")
    page.select_option("#second", index=0)
    assert page.locator("#pair .point").count() > 500
    assert set(NAMES) <= set(downloaded_rows(page).gene_id)
    joint = read_inert(tmp_path / "all_results.tsv")
    assert joint.folder.value_counts().to_dict() == {"a": 598, "b": 600}
