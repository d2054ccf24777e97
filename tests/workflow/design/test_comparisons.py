"""Each way of asking, against the means of the cells and against statsmodels."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import jaxsig

pytestmark = pytest.mark.filterwarnings("ignore::jaxsig.AnalysisWarning")

RNG = np.random.default_rng(1)
SHEET = pd.DataFrame(
    {
        "genotype": list("ABC") * 8,
        "sex": np.repeat(["female", "male"], 12),
        "diet": np.tile(np.repeat(["chow", "fat"], 3), 4),
        "age": RNG.uniform(20, 60, 24),
    }
)
VALUES = RNG.normal(size=(24, 5))
DATA = SHEET.assign(y=VALUES[:, 0])
MEAN = DATA.groupby(["sex", "genotype"]).y.mean()


def fitted(design):
    return jaxsig.fit(VALUES, SHEET, design, family="gaussian", method="wald")


def ask(design, test, **options):
    result = fitted(design).test(test, resamples=0, **options)
    return result.table.iloc[0], result.summary["comparison"]


@pytest.mark.parametrize("design", ["~ sex * genotype", "~ 0 + sex:genotype", "~ sex / genotype"])
def test_lists_of_levels_within_a_level(design):
    row, words = ask(design, ("genotype", ["B", "C"], "A"), at={"sex": "male"})
    assert_allclose(row.effect, (MEAN.male.B + MEAN.male.C) / 2 - MEAN.male.A)
    assert words["description"] == "genotype: the mean of B and C vs A, at sex male"
    assert "higher in the mean of B and C than in A" in words["direction"]


def test_a_factor_within_a_level():
    row, words = ask("~ sex * genotype", "genotype", at={"sex": "male"})
    assert_allclose(row["effect[C vs A]"], MEAN.male.C - MEAN.male.A)
    assert words["positive_where"]["C vs A"] == "the gene is higher in C than in A, at sex male"


def test_slopes_and_numeric_values():
    own = smf.ols("y ~ age", DATA[DATA.sex == "male"]).fit()
    assert_allclose(ask("~ sex * age", "age", at={"sex": "male"})[0].effect, own.params.age)
    centred = smf.ols("y ~ sex * I(age - 30)", DATA).fit()
    row, _ = ask("~ sex * age", "sex", at={"age": 30})
    assert_allclose(row.pvalue, centred.pvalues["sex[T.male]"])


def test_each_level():
    fit, mean = fitted("~ sex * genotype"), MEAN.female
    against_a = fit.test_each("genotype", reference="A", at={"sex": "female"}, resamples=0)
    assert list(against_a) == ["B", "C"]
    assert_allclose(against_a["C"].table.effect.iloc[0], mean.C - mean.A)
    for level, result in fit.test_each("genotype", at={"sex": "female"}, resamples=0).items():
        assert_allclose(result.table.effect.iloc[0], mean[level] - mean.drop(level).mean())


@pytest.mark.parametrize(
    ("terms", "rest"),
    [
        (["genotype", "sex:genotype"], "diet + sex"),
        (["genotype", "sex", "sex:genotype"], "diet"),
        (["diet", "diet"], "sex * genotype"),
    ],
)
def test_several_terms_are_the_f_test_of_the_smaller_model(terms, rest):
    full, smaller = (smf.ols(f"y ~ {f}", DATA).fit() for f in ("diet + sex * genotype", rest))
    row, words = ask("~ diet + sex * genotype", terms)
    assert_allclose([row.pvalue, words["df"]], full.compare_f_test(smaller)[1:])


def test_an_interaction_says_which_way_it_points():
    mean = DATA.groupby(["genotype", "sex", "diet"]).y.mean().B
    row, words = ask("~ genotype * sex * diet", "sex:diet", at={"genotype": "B"})
    assert_allclose(
        row.effect, (mean.male.fat - mean.male.chow) - (mean.female.fat - mean.female.chow)
    )
    assert "diet fat vs chow is more positive in sex male than in female" in words["direction"]
    assert (
        "in sex female than in male"
        in ask("~ C(sex, Treatment('male')) * diet", "sex:diet")[1]["direction"]
    )
    assert (
        "rise of one in age is more positive in sex male"
        in ask("~ sex * age", "sex:age")[1]["direction"]
    )
    assert (
        "fat vs chow is upwards, within sex male" in ask("~ sex / diet", "sex:diet")[1]["direction"]
    )


@pytest.mark.parametrize(
    ("test", "at", "message"),
    [
        (("genotype", ["B", "D"], "A"), None, "'D'. Choose from 'A', 'B', 'C'"),
        (("genotype", [], "A"), None, "'A', 'B', 'C'"),
        (("genotype", ["A", "B"], "A"), None, "one side only.*'A', 'B', 'C'"),
        (["genotype", "lane"], None, "'sex:genotype'"),
        ("genotype", {"sex": "other"}, "'female', 'male'"),
        ("genotype", {"sex": ["female", "male"]}, "one level"),
        ("genotype", {"diet": "fat"}, "no interaction.*with: 'sex'"),
        ("genotype", {"genotype": "A"}, "what is tested"),
        ("genotype", {"lane": 1}, "'genotype', 'sex'"),
        ("diet", {"age": 99}, "run from 2"),
        ({"age": 1}, {"sex": "male"}, "terms are: 'sex'"),
    ],
)
def test_what_cannot_be_asked_lists_what_is_there(test, at, message):
    with pytest.raises(jaxsig.InputError, match=message):
        ask("~ sex * genotype + diet * age", test, at=at)
