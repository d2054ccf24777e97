"""Standard procedures, and the awkward p-values that users bring."""

import jax
import numpy as np
import pytest
from helpers import read
from numpy.testing import assert_allclose, assert_array_equal
from statsmodels.stats.multitest import multipletests

import jaxsig
from jaxsig import inference
from jaxsig.cli import main

ADJUSTMENTS = {
    "fdr_bh": inference.benjamini_hochberg,
    "fdr_by": inference.benjamini_yekutieli,
    "holm": inference.holm,
}


@pytest.mark.parametrize("name", ADJUSTMENTS)
def test_adjustments_with_ties_zeros_ones_and_nan(rng, name):
    p = np.r_[(rng.uniform(size=300) ** 4).round(4), 0, 1]
    adjusted = ADJUSTMENTS[name](np.r_[np.nan, p])
    assert np.isnan(adjusted[0])
    assert_allclose(adjusted[1:], multipletests(p, method=name)[1])
    assert ADJUSTMENTS[name](np.array([])).shape == (0,)
    with pytest.raises(jaxsig.InputError, match="between 0 and 1"):
        ADJUSTMENTS[name]([0.5, 1.5])


def test_hedenfalk(data):
    p = read(data / "hedenfalk/pvalues.tsv").p
    q = inference.qvalues(p)
    assert round(float(q.pi0), 3) == 0.670 and np.sum(q.qvalue <= 0.05) == 162
    assert np.sum(inference.benjamini_hochberg(p) <= 0.05) == 94


@pytest.mark.parametrize("p", [np.linspace(0, 0.4, 99), np.array([]), np.full(5, np.nan)])
def test_pi0_is_one_where_it_cannot_be_estimated(p):
    with pytest.warns(jaxsig.AnalysisWarning, match="π₀ = 1"):
        q = inference.qvalues(p)
    assert q.pi0 == 1 and not q.estimated
    assert_array_equal(q.qvalue, inference.benjamini_hochberg(p))
    with pytest.warns(jaxsig.AnalysisWarning):
        assert inference.null_share(p) == 1


def test_tail_fit_with_zeros_and_with_nothing(rng):
    fit = inference.fit_tail(np.r_[0, 1, np.nan, rng.uniform(size=2000)], 0.1)
    assert fit.total == 2002 and 0.8 < fit.gamma < 1.5
    for p in (np.array([]), np.ones(9)):
        fit = inference.fit_tail(p, 0.1)
        assert fit.count == 0 and np.isnan(fit.gamma)


CALLS = {
    "threshold_test": lambda z, p, **k: inference.threshold_test(z**2, 1, **k),
    "single_threshold_test": lambda z, p, **k: inference.single_threshold_test(z**2, 1, 0.5, **k),
    "step_down": lambda z, p, **k: inference.step_down(z**2, 1, **k),
    "higher_criticism": lambda z, p, **k: inference.higher_criticism(p, **k),
    "min_pvalue_test": lambda z, p, **k: inference.min_pvalue_test(p, **k),
    "genovese_wasserman": lambda z, p, **k: inference.genovese_wasserman(p, k=(1, 4), **k),
    "iteb": lambda z, p, **k: inference.iteb(z, 0.3, 8, **k),
    "truncated_mle": lambda z, p, **k: inference.truncated_mle(z, 0.3, 8, **k),
    "central_matching": lambda z, p, **k: inference.central_matching(z, 0.3, 8, **k),
    "critical_value": lambda z, p, **k: inference.critical_value(z, error="fdp", level=0.1, **k),
    "qvalues": lambda z, p, **k: inference.qvalues(p, **k),
    "fit_tail": lambda z, p, **k: inference.fit_tail(p, 0.05, **k),
    "fit_tail_mixture": lambda z, p, **k: inference.fit_tail_mixture(p, 0.2, gamma0=1.0, **k),
    "tail_scan": lambda z, p, **k: inference.tail_scan(p, **k),
}


@pytest.mark.parametrize("name", CALLS)
def test_nan_and_masked_responses_are_ignored_under_jit_and_vmap(rng, name):
    z = rng.normal(size=500) + 3.5 * (np.arange(500) % 10 == 0)
    p, call, mask = 2 * jax.scipy.stats.norm.sf(np.abs(z)), CALLS[name], np.arange(500) < 400
    batch = [np.stack([each, np.where(mask, each, np.nan)]) for each in (z, p)]
    masks = np.stack([mask, mask | True])
    found = jax.jit(jax.vmap(lambda z, p, mask: call(z, p, mask=mask)))(*batch, masks)
    for both, expected in zip(*map(jax.tree.leaves, (found, call(z[:400], p[:400]))), strict=True):
        for each in both:
            assert_allclose(each[:400] if each.shape == (500,) else each, expected, rtol=1e-6)


def test_tail_command_on_the_yeast_screen(data, tmp_path, capsys):
    screen, null = (str(data / f"screens/yeast_{n}.txt") for n in ("genome_wide", "wild_type"))
    options = ["--alpha", "0.001", "--threshold", "0.01", "--null-threshold", "0.05"]
    assert main(["tail", screen, "--null", null, *options, "--out", str(tmp_path)]) == 0
    tail = jaxsig.load(tmp_path).summary["tail"]
    assert (tail["positives"], tail["false_positives_95"], round(tail["pfdr"], 3)) == (
        44,
        16,
        0.244,
    )
    assert "44" in capsys.readouterr().out


def test_tail_command_on_awkward_lists(rng, tmp_path, capsys):
    path = tmp_path / "p.txt"
    path.write_text(
        "\n".join(["1e-400", "1e-500", "0", "1", "NA", *map(str, rng.uniform(size=900) ** 2)])
    )
    assert main(["tail", str(path), "--out", str(tmp_path)]) == 0
    result = jaxsig.load(tmp_path)
    assert_allclose(result.table.log10_pvalue[:4], [-400, -500, -np.inf, 0])
    assert result.summary["tail"]["total"] == 904
    for text, message in [("", "no p-values"), ("0.2\n7\n", "not a p-value"), ("0.2\nx\n", "'x'")]:
        path.write_text(text)
        assert main(["tail", str(path)]) == 2 and message in capsys.readouterr().err
    path.write_text("0.2\n0.3\n")
    assert main(["tail", str(path)]) == 0 and "Not answered" in capsys.readouterr().out
