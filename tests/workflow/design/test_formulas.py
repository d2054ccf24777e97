"""R's spellings against R's own designs, and the causes of aliased columns."""

import numpy as np
import pytest
from helpers import REFERENCE, analyze, experiment, read, warned
from numpy.testing import assert_allclose

import jaxsig
from jaxsig.workflow.design.comparison import build_comparison
from jaxsig.workflow.design.formula import build_design

FROM_R = read(REFERENCE / "formulas.tsv")
SHEET = FROM_R.iloc[:, :3]


@pytest.mark.parametrize("formula", FROM_R.columns[3:])
def test_a_formula_spans_what_it_does_in_r(formula):
    matrix, y = build_design(formula, SHEET, []).matrix, np.sin(np.arange(1, 13))
    assert_allclose(matrix @ np.linalg.lstsq(matrix, y)[0], FROM_R[formula], atol=1e-7)


@pytest.mark.parametrize(
    "term",
    [
        "relevel(factor(batch), ref='2')",
        "relevel(as.factor(batch), 2)",
        "factor(batch, levels=c(2, 1, 3))",
        "C(batch, Treatment(2))",
        "C(batch, contr.treatment(base=2))",
        "C(batch, levels=[2, 1, 3])",
    ],
)
def test_every_way_to_choose_a_reference(term):
    design = build_design(f"~ ns(age, 2) + {term}", SHEET, [])
    for test in ("batch", term):
        assert build_comparison(design, test, None, []).rows == ["1 vs 2", "3 vs 2"]


@pytest.mark.parametrize("name", ["C", "log", "np", "class", "factor", "T", "c"])
def test_a_column_and_a_function_may_share_a_name(name):
    formula = "~ C({}) + log(age) + np.sqrt(age) + factor(sex)"
    found = build_design(formula.format(name), SHEET.rename(columns={"batch": name}), [])
    assert_allclose(found.matrix, build_design(formula.format("batch"), SHEET, []).matrix)
    assert len(build_comparison(found, name, None, []).rows) == 2


@pytest.mark.parametrize(
    ("formula", "words"),
    [
        ("~ sex * dose", "No sample has the combination of sex 'm' and dose 'high'"),
        ("~ sex + cage", "'cage' is nested in 'sex'"),
        ("~ sex + room", "in the same way"),
        ("~ age + year", "Every sample has the same 'year'"),
        ("~ relevel(sex, 'x')", "no level 'x'"),
        ("~ cut(age, 3)", "may use C"),
    ],
)
def test_errors_name_the_cause(formula, words):
    columns = {"dose": ["high"] * 3 + ["low"] * 9, "cage": list("aaabbbcccddd"), "year": 2020}
    with pytest.raises(jaxsig.InputError, match=words):
        build_design(formula, SHEET.assign(room=SHEET.sex + "1", **columns), [])


def test_nested_subjects_cannot_serve_a_test_between_them():
    counts, samples = experiment()
    samples = samples.assign(patient=list("aabbccdd"), group=list("xxxxyyyy"))
    for formula in ("~ patient + group * condition", "~ group / patient + condition"):
        with pytest.raises(jaxsig.InputError, match="groups='patient'"):
            analyze(counts, samples, formula, "group")
    paired, nested = (
        analyze(counts, samples, f"~ {each} + condition") for each in ("patient", "group + patient")
    )
    assert_allclose(nested.table.pvalue, paired.table.pvalue, rtol=1e-5)


def test_special_terms():
    counts, samples = experiment()
    samples = samples.assign(reads=counts.sum())
    found = analyze(counts, samples, "~ condition + offset(log(reads))", normalization="none")
    expected = analyze(counts, samples, normalization=samples.reads / samples.reads.mean())
    assert_allclose(found.table.log2FoldChange, expected.table.log2FoldChange, atol=0.05)
    with pytest.raises(jaxsig.InputError, match="no random slopes"):
        analyze(counts, samples, "~ condition + (condition | batch)")


def test_continuous_values_are_normalised_by_medians_or_controls():
    counts, samples = experiment()
    logs, loading = np.log2(counts + 1), np.arange(8) / 4
    for options in ({"normalization": "median"}, {"control_genes": list(counts.index[:200])}):
        clean, shifted = (
            analyze(each, samples, family="gaussian", **options) for each in (logs, logs + loading)
        )
        assert_allclose(shifted.table.effect, clean.table.effect, atol=1e-8)
        assert not warned(shifted, "unnormalised") and abs(shifted.table.effect.median()) < 0.05


def test_statuses_and_warnings_of_other_measurements():
    counts, samples = experiment()
    logs = np.log2(counts + 1.0)
    logs.iloc[0], logs.iloc[1, 1:] = np.nan, np.nan
    result = analyze(logs, samples, family="gaussian")
    assert result.table.status[:2].tolist() == ["too_few_samples"] * 2
    assert warned(analyze(counts / (counts + 100), samples, family="gaussian"), "shares")


def test_powers_do_not_overflow_or_vanish_in_silence():
    notes = []
    design = build_design("~ age^2 + I(reads^3)", SHEET.assign(reads=SHEET.age * 10**6), notes)
    assert_allclose(design.matrix[:, 2], SHEET.age**3 * 1e18)
    assert "I(x^2)" in notes[0]
