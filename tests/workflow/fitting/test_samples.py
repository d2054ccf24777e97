"""Noisy samples, hidden factors and the warnings about samples, against a known truth."""

import numpy as np
import pandas as pd
import pytest
from helpers import TEST, analyze, experiment, warned
from numpy.testing import assert_allclose

import jaxsig
from experiments.cases import NULL, WIDE, draw

GENES, CHANGED = 2000, 400


def simulated(seed=0, noise=1.0, treated=4, factor=None, change=0.0, depth=1.0, samples=8):
    """Counts with α = 0.05 × each sample's noise, in which the first genes change."""
    rng = np.random.default_rng(seed)
    group = np.arange(samples) < treated
    logs = rng.normal(5.5, 1, (GENES, 1)) + np.log(depth) + np.zeros(samples)
    logs[:CHANGED] += change * np.outer(rng.choice([-1, 1], CHANGED), group)
    if factor is not None:
        logs += np.outer(rng.normal(0, 0.3, GENES), factor)
    alpha = 0.05 * np.asarray(noise)
    counts = pd.DataFrame(rng.negative_binomial(1 / alpha, 1 / (1 + alpha * np.exp(logs))))
    counts = counts.rename(index="g{}".format, columns="s{}".format)
    return counts, pd.DataFrame(
        {"condition": np.where(group, "treated", "control")}, counts.columns
    )


def hits(result, column="padj"):
    chosen = result.table.selected if column == "selected" else result.table.padj <= 0.05
    return chosen[:CHANGED].sum(), chosen[CHANGED:].sum()


def test_a_noisy_sample_is_named_and_weighed_by_its_noise():
    data = simulated(noise=[1, 1, 8, 1, 1, 1, 1, 1], change=0.7)
    result, plain = analyze(*data), analyze(*data, sample_weights=False)
    weights = jaxsig.fit(*data, "~ condition").sample_weights
    assert_allclose(weights.median() / weights["s2"], 8, rtol=0.25)
    assert result.summary["samples"]["suspects"]["noisy"] == ["s2"] and warned(result, "'s2'")
    assert plain.summary["samples"]["weights"] is None and warned(plain, "'s2'")
    assert hits(result)[0] > 1.3 * hits(plain)[0]


def test_ordinary_samples_are_left_alone():
    result = analyze(*simulated(change=0.7))
    assert result.summary["samples"]["weights"] is None and not result.summary["warnings"]
    forced = analyze(*simulated(change=0.7), sample_weights=True)
    assert_allclose(forced.summary["samples"]["weights"], 1, rtol=0.15)


def test_a_small_noisy_group_keeps_the_level():
    found = {}
    for weigh in ("auto", False):
        data = (simulated(seed, [3] * 4 + [1] * 12, samples=16) for seed in range(4))
        found[weigh] = [analyze(*each, sample_weights=weigh, resamples=99) for each in data]
    small = {
        key: np.mean([(r.table.pvalue < 0.01).mean() for r in each]) for key, each in found.items()
    }
    assert small["auto"] < 0.013 and small[False] > 0.03
    assert np.median([each.summary["global_test"]["pvalue"] for each in found["auto"]]) > 0.1


def test_weights_do_not_follow_a_cluster_within_a_group():
    # Three treated samples share a batch, so the fourth only seems to be the odd one.
    result = analyze(*simulated(factor=[2, 2, 2, 0, 0, 0, 0, 0], change=1.0))
    weights = result.summary["samples"]["weights"] or np.ones(8)
    assert weights[3] > 0.8 * np.mean(weights[:3])


def test_hidden_factors_are_recovered_and_correct_the_effects():
    factor = np.random.default_rng(3).normal(size=16) + (np.arange(16) < 8)
    data = simulated(treated=8, factor=factor, change=0.6, samples=16)
    plain, result = (analyze(*data, resamples=99, hidden_factors=each) for each in (0, "auto"))
    known = analyze(data[0], data[1].assign(factor=factor), "~ factor + condition")
    (found,) = result.summary["samples"]["hidden_factors"]
    assert abs(np.corrcoef(found, factor)[0, 1]) > 0.98
    assert np.std(result.table.log2FoldChange - known.table.log2FoldChange) < 0.06
    true, false = hits(result, "selected")
    assert true > hits(plain, "selected")[0] + 100 and false <= 0.1 * (true + false)
    assert warned(plain, "hidden_factors") and not warned(result, "hidden_factors")


def test_true_effects_do_not_pose_as_a_factor(data):
    """Under wide change, the genes that did not change keep the spread that they have alone."""
    spreads = []
    for change in (NULL, WIDE):
        table = draw("yeast 10 v 10", 1000, change).analyze(resamples=0, hidden_factors=5).table
        spreads.append(table.stat[~draw("yeast 10 v 10", 1000, WIDE).signal].std())
    assert_allclose(*spreads, rtol=0.03)


def test_groups_take_weights_and_hidden_factors():
    rng, donor = np.random.default_rng(1), np.arange(24) // 2
    factor = rng.normal(size=12) + (np.arange(12) < 6)
    values = (np.outer(factor, rng.normal(size=400)) + rng.normal(0, 0.3, (12, 400)))[donor]
    values += rng.normal(0, 0.3, values.shape) * np.where(np.arange(24) == 5, 8, 1)[:, None]
    values[:12, :80] += 1.5
    sheet = pd.DataFrame({"condition": np.where(donor < 6, "treated", "control"), "donor": donor})
    plain, result = (
        analyze(values, sheet, family="gaussian", groups="donor", resamples=199, **options)
        for options in ({"sample_weights": False}, {"sample_weights": True, "hidden_factors": 1})
    )
    weights, (found,) = (result.summary["samples"][key] for key in ("weights", "hidden_factors"))
    assert (
        weights[5] < np.median(weights) / 3 and abs(np.corrcoef(found, factor[donor])[0, 1]) > 0.95
    )
    table = result.table
    assert table.selected[:80].sum() > plain.table.selected[:80].sum() + 20
    assert table.selected[80:].sum() <= 0.1 * table.selected.sum()
    errors = table.effect[80:] / table.se[80:]
    assert table.effect[80:].std() < plain.table.effect[80:].std() / 2 and 0.8 < errors.std() < 1.2


def test_hidden_factors_keep_the_size_of_the_global_test():
    rng = np.random.default_rng(0)
    data = (simulated(n, treated=8, factor=rng.normal(size=16), samples=16) for n in range(12))
    tests = [analyze(*each, resamples=99, hidden_factors=1).summary["global_test"] for each in data]
    assert 0.25 < np.mean([test["pvalue"] for test in tests]) < 0.8


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"hidden_factors": 6}, "at most 5"),
        ({"hidden_factors": -1}, "at least 0"),
        ({"sample_weights": [1, 2]}, "True, False"),
    ],
)
def test_refusals(options, words):
    with pytest.raises(jaxsig.InputError, match=words):
        analyze(*experiment(), **options)


def test_swaps_copies_and_depth_are_reported_by_name():
    counts, samples = simulated(change=1.5)

    def suspects(counts):
        return analyze(counts, samples).summary["samples"]["suspects"]

    swapped = counts.rename(columns={"s0": "s7", "s7": "s0"})
    assert suspects(swapped)["swapped"] == {"s0": "control", "s7": "treated"}
    assert suspects(counts.assign(s1=2 * counts.s0))["copies"] == [["s0", "s1"]]
    shallow = simulated(depth=np.repeat([0.1, 1], 4))[0]
    assert suspects(shallow)["depth_ratio"] == pytest.approx(10, rel=0.1)
    assert not any(suspects(counts).values())


@pytest.mark.parametrize("family", ["negative_binomial", "gaussian"])
def test_a_hidden_batch_is_named_and_its_replicates_are_no_copies(rng, family):
    batch = np.arange(12) % 2
    counts, sheet = simulated(factor=12 * (batch - 0.5), treated=6, samples=12, depth=30)
    sheet = sheet.assign(
        idle=np.arange(12) % 3, run=np.array(["x", "y"])[batch], age=rng.random(12)
    )

    def result(counts, **options):
        values = counts if family == "negative_binomial" else np.log2(counts + 1)
        return analyze(values, sheet, family=family, **options)

    plain = result(counts)
    assert warned(plain, "follows the sheet's column 'run'")
    assert not plain.summary["samples"]["suspects"]["copies"]
    assert warned(result(counts, hidden_factors=1), "factor 1 follows the sheet's column 'run'")
    twice = counts.assign(s0=(half := rng.binomial(counts.s0, 0.5)), s2=counts.s0 - half)
    assert result(twice).summary["samples"]["suspects"]["copies"] == [["s0", "s2"]]
    sheet.pop("run")
    assert warned(unnamed := result(counts), "if you know it") and not warned(unnamed, "column")


def test_the_trend_does_not_collapse_at_low_means(rng):
    counts = rng.negative_binomial(50, 50 / (50 + rng.lognormal(2.5, 2, (GENES, 1))), (GENES, 8))
    for seed in range(4):
        data = np.random.default_rng(seed).binomial(counts, 0.5)
        trend = analyze(pd.DataFrame(data).rename(columns="s{}".format), experiment()[1])
        assert min(trend.summary["dispersion_trend"]["dispersion"]) > 0.01


def test_the_order_of_samples_changes_no_weight_or_draw():
    counts, samples = simulated(noise=[1, 1, 8, 1, 1, 1, 1, 1], change=0.7)
    results = [
        analyze(counts, sheet, test=TEST, resamples=99) for sheet in (samples, samples[::-1])
    ]
    pd.testing.assert_frame_equal(*(each.table for each in results), rtol=1e-5)
