import os
import re
import shutil

import numpy as np
import pandas as pd
import pytest
from helpers import analyze, experiment
from matplotlib.figure import Figure
from matplotlib.text import Text

import jaxsig
from jaxsig import report

MARKUP = ["<img src=x onerror=alert(1)>", "</script><script>alert(2)</script>", r"$\frac{$ & $x$"]


@pytest.fixture(scope="module")
def result():
    counts, samples = experiment()
    counts.iloc[:3] = np.outer([1, 2, 3], [100, 9000] * 4)
    counts.index = [*MARKUP, *counts.index[3:]]
    counts.columns = samples.index = [f"$_{name}$<b>" for name in samples.index]
    samples = samples.replace({"treated": MARKUP[0], "control": "_$a^$"})
    return analyze(
        counts.assign(**{"<i>note": "<b>"}),
        samples,
        test=("condition", MARKUP[0], "_$a^$"),
        resamples=99,
    )


@pytest.mark.parametrize("name", report.__all__)
def test_each_plot_draws_on_a_given_axis_and_no_name_is_a_formula(result, name):
    figure = Figure()
    axis = figure.subplots()
    assert getattr(report, name)(result, axis) is axis and axis.has_data()
    figure.draw_without_rendering()
    texts = [text.get_text() for text in figure.findobj(Text)]
    assert not any(re.search(r"(?<!\\)\$", text) for text in texts)
    if name == "plot_pca":
        assert r"_\$a^\$" in texts


def test_a_plot_that_the_result_cannot_give_says_so():
    with pytest.raises(jaxsig.InputError, match="resampled scan"):
        report.plot_scan(analyze(*experiment()), Figure().subplots())


def test_a_pvalue_below_the_smallest_float_is_ranked_and_plotted(tmp_path):
    counts, samples = experiment()
    counts.iloc[:2] = [[10, 10**6] * 4, [10, 10**7] * 4]
    result = analyze(counts, samples, family="poisson", method="lr", resamples=99)
    assert (result.table.pvalue[:2] == 0).all() and result.table.log10_pvalue.idxmin() == "g1"
    axis = report.plot_volcano(result, Figure().subplots())
    assert axis.get_ylim()[1] > -result.table.log10_pvalue.min() > 1e6
    result.save(tmp_path)
    assert re.search(r">\d(\.\d)?e-\d{7}", (tmp_path / "report.html").read_text(encoding="utf-8"))


def test_a_large_page_is_small_and_self_contained(result, tmp_path, rng):
    table = result.table.sample(60000, replace=True, random_state=0)
    table["log2FoldChange"] += rng.normal(size=60000)
    jaxsig.Result(table, result.summary).save(tmp_path)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert (
        len(page.encode()) < 3e6
        and page.count("<figure>") == 10
        and "http" not in page.replace("http-equiv", "")[:3000]
    )
    assert not re.search(r'(src|href)="(?!data:)', page)


def test_the_notebook_summary_escapes_names(result):
    assert "<img" not in result._repr_html_() and "&lt;img" in result._repr_html_()


def test_search_sorting_and_markup_in_a_browser(result, tmp_path):
    if not (chromium := os.environ.get("CHROMIUM") or shutil.which("chromium")):
        pytest.skip("Chromium is not on PATH")
    from playwright.sync_api import sync_playwright

    result.save(tmp_path)
    with sync_playwright() as driver, driver.chromium.launch(executable_path=chromium) as browser:
        page, events = browser.new_page(offline=True), []
        page.on("dialog", lambda dialog: (events.append(dialog.message), dialog.dismiss()))
        page.on("pageerror", lambda error: events.append(error))
        page.goto((tmp_path / "report.html").as_uri())
        names = page.locator("tbody tr:not([hidden]) td:first-child")
        assert set(MARKUP) <= set(names.all_text_contents()) and MARKUP[0] in page.inner_text("h1")

        effects: pd.Series = result.table.log2FoldChange.dropna().sort_values()
        page.click("th:has-text('log2FoldChange')")
        assert names.all_text_contents()[:20] == effects.index[:20].tolist()
        page.click("th:has-text('log2FoldChange')")
        assert set(names.all_text_contents()[:3]) == set(MARKUP)
        page.fill("#search", "G59")
        assert set(names.all_text_contents()) == {"g59", *(f"g59{digit}" for digit in range(10))}
        page.fill("#search", "</script>")
        assert names.all_text_contents() == [MARKUP[1]] and not events
