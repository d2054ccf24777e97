"""A screen's pairs, words and page."""

import warnings

import pandas as pd
import pytest
from helpers import REFERENCE
from numpy.testing import assert_allclose
from report.hostile import MARKUP, NAMES, SET
from report.reading import downloaded_rows, listed, read_inert, svg_texts
from scanned import cohort, cohort_fit, scan

import jaxsig
from jaxsig.report import document
from jaxsig.report.screen_page import render_screen


@pytest.fixture(scope="module")
def screen():
    """The first perturbations have hostile names, and so have the symbols of their targets."""
    counts, sheet = jaxsig.simulate.screen(0, perturbations=16, genes=900)
    sheet = sheet.replace({f"KD{number}": name for number, name in enumerate(NAMES)})
    counts = counts.assign(symbol=[*NAMES, *[""] * (900 - len(NAMES))])
    options = {"perturbation": "target", "control": "control", "resamples": 99}
    moved = counts.index[500:560], sheet.index[sheet.target == NAMES[1]]
    counts.loc[moved] //= 2
    options["gene_sets"] = {SET: moved[0], "other": counts.index[600:650]}
    with warnings.catch_warnings(action="ignore", category=jaxsig.AnalysisWarning):
        return jaxsig.analyze_screen(counts, sheet, color_by="plate", **options)


def test_pairs_are_the_hits_of_each_perturbation(screen):
    for each in (screen, jaxsig.load(REFERENCE.parent / "release/35864c7/screen")):
        assert list(each.pairs)[:2] == ["perturbation", "gene_id"]
        for name in each.table.index[:2]:
            table, pairs = each[name].table, each.pairs[each.pairs.perturbation == name]
            hits = table[(table.padj <= 0.05) | (table.specific_padj <= 0.05)]
            pairs = pairs.set_index("gene_id").drop(columns="perturbation").sort_index()
            pd.testing.assert_frame_equal(pairs, hits[pairs.columns].sort_index())
    assert list(screen.pairs)[2] == "symbol" and "specific_padj" in screen.pairs


def test_the_specific_findings_lead_where_nearly_all_are_active(screen):
    def said(padj):
        table = screen.table.assign(global_padj=padj)
        return " ".join(repr(jaxsig.Screen(table, screen.summary, screen._found)).split())

    everyone, half = said(0.01), said([0.01, 0.5] * 8)
    assert everyone.index("specific hits") < everyone.index("16 of 16 perturbations are active")
    assert half.index("8 of 16 perturbations are active") < half.index("specific hits")
    assert "mean little" in everyone and "mean little" not in half
    best = screen.pairs[screen.pairs.perturbation == screen.table.specific_hits.idxmax()].iloc[0]
    assert f"such as {best.symbol or best.gene_id} " in everyone


def test_a_perturbations_genes_and_a_genes_perturbations(screen, tmp_path, visit):
    screen.save(tmp_path), screen.save(tmp_path)
    saved = read_inert(tmp_path / "pairs.tsv")
    pd.testing.assert_frame_equal(saved, screen.pairs)
    page = visit(tmp_path / "report.html", 420)
    assert set(NAMES) <= set(listed(page, "perturbations"))
    for name in (MARKUP[0], "__proto__"):
        page.fill("#search", name)
        hits, rows = saved[saved.perturbation == name], downloaded_rows(page, "hits")
        assert rows.gene_id.tolist() == hits.gene_id.tolist()
        assert_allclose(rows.specific_padj, hits.specific_padj, rtol=1e-3)
        assert page.inner_text("#picked").startswith(f"{name}: {screen.table.hits[name]} hit")
        assert name in svg_texts(page, "volcano") and page.locator("#volcano .annotation").count()

    page.fill("#search-genes", "=1+1")
    rows = downloaded_rows(page, "effects").set_index("perturbation")
    effects = screen.to_anndata().to_df().iloc[:, NAMES.index("=1+1")]
    assert_allclose(rows.log2FoldChange[effects.index], effects, atol=1e-3)
    assert set(rows.index[rows.hit | rows.specific_hit]) == {
        *saved.perturbation[saved.symbol == "=1+1"]
    }
    assert "=1+1" in svg_texts(page, "across")
    assert all(page.locator(f"#charts-0 .{axis}tick").count() > 10 for axis in "xy")


def test_a_page_with_little_room_keeps_to_it_and_says_so(screen, tmp_path, visit, monkeypatch):
    def size_with(most):
        monkeypatch.setattr(document, "_MOST_BYTES", most)
        page = render_screen(screen, screen._found, screen._hits)
        return (tmp_path / "report.html").write_bytes(page.encode())

    least = size_with(0)  # of which scripts and styles, which are not counted, take under 60 kB
    assert 5000 < size_with(least - 15_000) - least < 45_000
    page = visit(tmp_path / "report.html")
    assert "It leaves out all but the first" in page.inner_text("body")
    assert "pairs.tsv has the rest" in page.inner_text("#picked") and listed(page, "hits")


def test_an_enriched_set_leads_to_its_perturbation(screen, tmp_path, visit):
    screen.save(tmp_path)
    page = visit(tmp_path / "report.html")
    assert f"{NAMES[1]}: {SET} down" in page.inner_text(".answers.first")
    page.click("#sets-table td:has-text('set</b>')")
    assert page.inner_text("#picked").startswith(NAMES[1])


def test_a_scans_page_leads_with_its_calibration(tmp_path, visit, rng):
    sheet = cohort()[1]
    variables = sheet[["mutated", "age", "stage"]].set_axis(MARKUP, axis=1)
    variables[NAMES[3:]] = rng.normal(size=(len(sheet), 4))
    found = scan(cohort_fit(), variables, negative=NAMES[3:], resamples=199)
    found.save(tmp_path), found[MARKUP[2]].save(tmp_path / "factor")
    assert set(MARKUP) <= set(read_inert(tmp_path / "pairs.tsv").perturbation)
    page = visit(tmp_path / "report.html", 420)
    assert page.locator("dt").first.text_content() == "Can the p-values be trusted?"
    assert page.locator("h2").first.text_content() == "Calibration"
    assert "Negative controls" in svg_texts(page, "charts-0")
    assert set(NAMES) == set(listed(page, "perturbations")) and listed(page, "hits")
    assert "specific" not in page.locator("body").inner_text().lower()
    visit(tmp_path / "factor/report.html")
