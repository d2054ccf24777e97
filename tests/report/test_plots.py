"""The matplotlib plots, and the notebook's summary."""

import re

import pytest
from helpers import analyze, experiment
from matplotlib.figure import Figure
from matplotlib.text import Text
from report.reading import traces

import jaxsig
from jaxsig import report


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


def test_the_volcano_plot_names_genes_by_symbol(result):
    named = jaxsig.Result(result.table.assign(symbol="Symbol"), result.summary)
    assert {text.get_text() for text in report.plot_volcano(named, Figure().subplots()).texts} == {
        "Symbol"
    }


def test_a_plot_that_the_result_cannot_give_says_so():
    with pytest.raises(jaxsig.InputError, match="resampled scan"):
        report.plot_scan(analyze(*experiment()), Figure().subplots())


def test_a_pvalue_below_the_smallest_float_is_ranked_and_plotted(tmp_path, visit):
    counts, samples = experiment()
    counts.iloc[:2] = [[10, 10**6] * 4, [10, 10**7] * 4]
    result = analyze(counts, samples, family="poisson", method="lr", resamples=99)
    assert (result.table.pvalue[:2] == 0).all() and result.table.log10_pvalue.idxmin() == "g1"
    axis = report.plot_volcano(result, Figure().subplots())
    assert axis.get_ylim()[1] > -result.table.log10_pvalue.min() > 1e6
    result.save(tmp_path)
    assert traces(visit(tmp_path / "report.html"), "volcano")[-1]["y"][0] > 1e6


def test_the_notebook_summary_escapes_names(result):
    assert "<img" not in result._repr_html_() and "&lt;img" in result._repr_html_()
