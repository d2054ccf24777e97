import numpy as np
import pytest
from helpers import analyze, experiment, warned
from numpy.testing import assert_allclose

from jaxsig import InputError

NUMBERS = ["baseMean", "log2FoldChange", "lfcSE", "pvalue", "padj"]


def assert_same(one, other, sign=1):
    other = other.table.loc[one.table.index]
    expected = other[NUMBERS].assign(log2FoldChange=sign * other.log2FoldChange)
    assert_allclose(one.table[NUMBERS], expected, rtol=1e-6, atol=1e-8)
    assert one.table.status.equals(other.status)


@pytest.mark.parametrize(("centre", "scale"), [(3e7, 4e6), (2020, 1.5)])
def test_a_covariate_in_the_millions_or_a_year(rng, centre, scale):
    counts, samples = experiment()
    x = rng.normal(size=8)
    plain, raw = (
        analyze(counts, samples.assign(x=v), "~ x + condition") for v in (x, centre + scale * x)
    )
    assert_same(plain, raw)


def test_numbered_batches():
    counts, samples = experiment()
    samples["batch"] = [1, 1, 2, 2, 3, 3, 3, 3]
    assert warned(analyze(counts, samples, "~ batch + condition"), "C(batch)")
    factor = analyze(counts, samples, "~ C(batch) + condition")
    assert not factor.summary["warnings"]
    assert_same(factor, analyze(counts, samples.astype(str), "~ batch + condition"))
    assert analyze(counts, samples, "~ C(batch)", "batch").summary["comparison"]["df"] == 2


def test_confounded_terms():
    counts, samples = experiment()
    samples["lane"] = samples.condition.map({"control": "x", "treated": "y"})
    with pytest.raises(InputError, match=r"confounded.*lane.*condition") as error:
        analyze(counts, samples, "~ batch + lane + condition")
    assert "batch" not in str(error.value)


@pytest.mark.parametrize("column", ["cell type", "day-0", "a_b", "mg/ml", "dose.level", "class"])
@pytest.mark.parametrize("levels", [("NA", "None"), ("knock down", "wt-1/a_b]")])
def test_awkward_names(column, levels):
    counts, samples = experiment()
    renamed = samples.replace({"treated": levels[0], "control": levels[1]})
    renamed = renamed.rename(columns={"condition": column})
    result = analyze(counts, renamed, f"~ batch + {column}", (column, *levels))
    assert_same(result, analyze(counts, samples, "~ batch + condition"))


def test_order_and_reference_do_not_matter(rng):
    counts, samples = experiment(genes=5000)
    counts.loc["g0"] = [0, 200, 0, 240, 0, 180, 0, 210]
    first = analyze(counts, samples, "~ batch + condition")
    shuffled = counts.iloc[rng.permutation(5000), rng.permutation(8)]
    assert_same(first, analyze(shuffled, samples[::-1], "~ condition + batch"))
    assert_same(first, analyze(counts.T, samples, "~ 0 + condition + batch"))
    flipped = analyze(counts, samples, "~ batch + condition", ("condition", "control", "treated"))
    assert_same(first, flipped, sign=-1)


def test_every_form_of_test():
    counts, samples = experiment()
    expected = analyze(counts, samples)
    for test in ("condition", [0, 1], np.array([[0, 1]]), {"condition[T.treated]": 1}):
        assert_same(expected, analyze(counts, samples, test=test))
    dose = samples.assign(dose=np.arange(8) % 2)
    assert_same(expected, analyze(counts, dose, "~ dose", "dose"))
    assert_same(expected, analyze(counts, dose, "~ dose", ("dose", "1", "0")))


def test_a_factor_of_three_levels_and_an_interaction():
    counts, samples = experiment()
    samples["group"] = list("abcabcab")
    counts.loc["g0"] = [200, 100, 800] * 2 + [200, 100]
    row = analyze(counts, samples, "~ group", "group", normalization="none").table.loc["g0"]
    effects = row[["log2FoldChange", "log2FoldChange[b vs a]", "log2FoldChange[c vs a]"]]
    assert_allclose(effects.tolist(), [3, -1, 2], atol=1e-6)

    counts.loc["g0"] = [100, 200, 100, 800] * 2
    options = {"design": "~ batch * condition", "normalization": "none"}
    average = analyze(counts, samples, **options)
    assert warned(average, "averaged")
    assert_allclose(average.table.log2FoldChange["g0"], 2)
    interaction = analyze(counts, samples, test="condition:batch", **options)
    assert_allclose(interaction.table.log2FoldChange["g0"], 2)


@pytest.mark.parametrize(
    ("design", "test", "message"),
    [
        ("~ condition", ("condition", "treted", "control"), "'control', 'treated'"),
        ("~ conditon", "conditon", "'condition', 'batch'"),
        ("~ condition", "batch", "Choose from 'condition'"),
        ("~ condition", ("batch", "a", "b"), "Choose from 'condition'"),
        ("~ condition", ("condition", "control", "control"), "itself"),
        ("~ condition", [0, 1, 0], "one column for each"),
        ("~ condition", [0, 0], "may be zero"),
        ("~ condition", None, "test"),
        ("~ condition +", "condition", "Cannot evaluate"),
        ("y ~ condition", "condition", "no left side"),
    ],
)
def test_mistakes_are_named(design, test, message):
    with pytest.raises(InputError, match=message):
        analyze(*experiment(), design, test)


def test_a_missing_value_in_the_sheet():
    counts, samples = experiment()
    samples.loc["s2", "batch"] = None
    with pytest.raises(InputError, match="no 'batch' for 's2'"):
        analyze(counts, samples, "~ batch + condition")
    assert len(analyze(counts, samples).summary["samples"]["names"]) == 8


def test_samples_are_matched_by_name():
    counts, samples = experiment()
    with pytest.raises(InputError, match="lacks: 's3'"):
        analyze(counts.drop(columns="s3"), samples)
    with pytest.raises(InputError, match="'s1' twice"):
        analyze(counts, samples.rename({"s3": "s1"}))
    with pytest.raises(InputError, match="'s1' appears more than once"):
        analyze(counts[[*counts, "s1"]], samples)
    extra = analyze(counts.assign(spare=1), samples.reset_index())
    assert warned(extra, "'spare'")
    assert_same(extra, analyze(counts, samples))


def test_transformed_terms(rng):
    counts, samples = experiment()
    samples["age"] = rng.uniform(20, 60, 8)
    expected = analyze(counts, samples, "~ age + I(age**2) + condition")
    design = "~ bs(age, df=2, degree=2) + C(condition, contr.sum)"
    assert_same(expected, analyze(counts, samples, design, "condition"))
    assert_same(expected, analyze(counts, samples, "~ poly(age, 2) + condition"))


def test_a_slope_in_an_interaction_does_not_depend_on_the_reference(rng):
    counts, samples = experiment()
    samples["age"] = rng.uniform(20, 60, 8)
    renamed = samples.replace({"control": "z"})
    assert_same(*(analyze(counts, each, "~ condition * age", "age") for each in (samples, renamed)))
