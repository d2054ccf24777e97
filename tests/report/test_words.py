"""What the printed summary says, and what it may not."""

import copy
import re

import numpy as np
import pandas as pd
import pytest
from helpers import analyze, experiment

import jaxsig
from jaxsig.report import phrases
from jaxsig.report.false_genes import expected_false
from jaxsig.report.warnings_once import said_once


def said(result):
    return " ".join(repr(result).split())


@pytest.fixture(scope="module")
def found():
    counts, sheet = experiment(targets=60)
    sets = {"first": counts.index[:30], "last": counts.index[-50:]}
    return analyze(counts.assign(symbol="S" + counts.index), sheet, resamples=199, gene_sets=sets)


def changed(result, hits, selected, **parts):
    """The result with lists of these lengths."""
    summary, rank = copy.deepcopy(result.summary), result.table.pvalue.rank()
    table = result.table.assign(padj=np.where(rank <= hits, 0.01, 0.5), selected=rank <= selected)
    summary["discoveries"]["count"], summary["selected"]["count"] = hits, selected
    for name, part in parts.items():
        summary[name] |= part
    return jaxsig.Result(table, summary, result.sets)


def test_genes_lead_by_symbol_and_the_papers_quantities_come_later(found):
    text, hits = said(found), found.table[found.table.padj <= 0.05].sort_values("pvalue")
    lead = text.partition("Did anything change")[0]
    for way, rows in {"Up": hits.log2FoldChange > 0, "Down": hits.log2FoldChange < 0}.items():
        assert f"{way}: {', '.join(hits.symbol[rows][:3])}" in lead
    assert not re.search("τ|γ|pFDR", lead) and all(word in text for word in ("τ", "γ", "pFDR"))
    expected, bound = found.summary["tail"]["false_positives"], found.false_at_most(hits)
    assert f"Expect about {expected:.0f} of these {len(hits)} to be false" in lead
    assert f"at most {bound} are" in lead and "Which pathways?" in lead


def test_one_list_at_a_time_and_no_promise_for_an_empty_one(found):
    few = said(changed(found, 3, 0, tail={"hits": "pvalue", "positives": 41}))
    assert "of these 3" in few and " 41 " not in few and "candidates" in few
    empty = said(changed(found, 0, 0, strong={"count": 0}))
    assert "None of the" in empty and not re.search("Expect|confidence|at most|Up:|Down:", empty)
    assert "longer than padj's, as it may hold up to 10%" in said(changed(found, 20, 30))
    assert "longer" not in said(changed(found, 30, 20))
    assert found.table.symbol[found.table.pvalue.idxmin()] in said(changed(found, 0, 1))


def test_the_words_promise_no_more_than_the_answers(found):
    for exact in (True, False):
        assert ("approximate" in said(changed(found, 30, 20, resampling={"exact": exact}))) != exact
    assert "borderline" in said(changed(found, 30, 20, global_test={"pvalue": 0.07}))
    assert "borderline" not in said(changed(found, 30, 20, global_test={"pvalue": 0.01}))


def test_the_command_spells_flags_and_leaves_columns_alone():
    note = "Give `hidden_factors='auto'`, `pseudobulk='a b'` or `exclude`; see `selected`."
    with phrases.spelling_flags():
        spelt = phrases.as_shown(note)
    assert (
        spelt
        == "Give `--hidden-factors auto`, `--pseudobulk 'a b'` or `--exclude`; see `selected`."
    )
    assert phrases.as_shown(note) == note


def test_a_warning_of_several_results_is_said_once():
    notes = {
        "a": ["Shared.", "It is 1.9 times 'well 1 x'.", "It has 1,200 genes."],
        "b": ["Shared.", "It is 10 times 'well 1 x'.", "It has 900 genes."],
        "c": ["Shared.", "It is 1.9 times 'well 2 x'.", "It has 1,200 genes."],
    }
    assert said_once({"a": ["Of 3 samples.", "Of 5 samples."]}) == [
        "Of 3 samples.",
        "Of 5 samples.",
    ]
    assert said_once(notes) == [
        "Shared.",
        "In 'a', 'b': It is 1.9 to 10 times 'well 1 x'.",
        "It has 900 to 1,200 genes.",
        "In 'c': It is 1.9 times 'well 2 x'.",
    ]


def test_the_expected_false_hits_are_the_tail_models_and_weak_extras_count_as_false():
    summary = {
        "settings": {"alpha": 0.05},
        "genes": {"tested": 1000},
        "tail": {"hits": "padj", "false_positives": 8.0, "cutoff": 0.004},
    }
    hits = pd.DataFrame({"padj": [1e-9] * 99 + [0.04]})
    assert expected_false(summary, hits) == "about 8"
    assert expected_false(summary, pd.DataFrame({"padj": [*hits.padj, 0.9, np.nan]})) == "about 10"


def test_no_set_is_called_unchanged_beside_changed_genes(found):
    result = copy.deepcopy(found)
    result.summary["sets"] |= {"changed": 0, "enriched": 0}
    assert "In 0 of" not in said(result) and "may still have changed" in said(result)
