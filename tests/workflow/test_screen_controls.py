"""Which samples of a screen are controls, and whose."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from planted import QUICK, cells_of, counts_of, each, effect, files, run, said, sheet

import jaxsig
from jaxsig.cli import main
from jaxsig.workflow.screens.controls import assign_controls

pytestmark = [
    pytest.mark.filterwarnings("ignore::jaxsig.AnalysisWarning"),
    pytest.mark.usefixtures("in_a_folder"),
]


def screen(values, samples, **options):
    return jaxsig.analyze_screen(values, samples, **QUICK | options)


def assigned(columns, rows, control, negative=(), notes=None):
    """Rows are words between commas, with ``-`` for an empty cell."""
    cells = [[None if word == "-" else word for word in row.split()] for row in rows.split(",")]
    samples = pd.DataFrame(cells, columns=columns.split())
    return assign_controls(
        samples, list(samples), control, negative, [] if notes is None else notes
    )


@pytest.mark.parametrize(
    ("columns", "rows", "control", "expected"),
    [
        ("drug dose", "D -, A 1, A 10", "D", {"A / 1": "D", "A / 10": "D"}),
        ("drug dose", "D 0, D -, A 1, A 0", "D", {"A / 1": "D", "A / 0": "D"}),
        ("drug dose", "D 1, A 1, A 10", "D", {"A / 1": "D", "A / 10": "D"}),
        ("drug dose", "D 1, D 10, A 1, A 10", "D", {"A / 1": "D / 1", "A / 10": "D / 10"}),
        ("drug line", "D x, D y, A x, B y", "D", {"A / x": "D / x", "B / y": "D / y"}),
        (
            "drug dose hours",
            "D - 6, D - 24, A 1 6, A 1 24",
            "D",
            {"A / 1 / 6": "D / 6", "A / 1 / 24": "D / 24"},
        ),
        ("drug hours", "D 6, D 24, A 24", ("D", 6), {"D / 24": "D / 6", "A / 24": "D / 6"}),
        ("drug hours", "D 6, D 24, A 24", ["D", 6], {"D / 24": "D / 6", "A / 24": "D / 6"}),
        ("drug hours", "D 6, A 6, A 24", "D / 6", {"A / 6": "D / 6", "A / 24": "D / 6"}),
        ("drug dose", "D 0.1, W 0, A 1", ["D", "W"], {"A / 1": "D + W"}),
        ("target guide", "N n1, N n2, A a1", "N", {"A / a1": "N"}),
        ("first second", "N N, N K, K N", "N", {"N / K": "N", "K / N": "N"}),
        ("first second", "N N, N G, K N", "N", {"N / G": "N", "K / N": "N"}),
        ("first second", "N -, N G, K -", "N", {"N / G": "N", "K": "N"}),
        ("first second", "N M, M N, N K, K M", ["N", "M"], {"N / K": "N + M", "K / M": "N + M"}),
        ("first second", "D no, D B, B no", "D", {"D / B": "D", "B / no": "D"}),
        ("guide", "N, N2, A", "N", {"N2": "N", "A": "N"}),
        ("first second", "N -, N G, N K", "N", {"N / G": "N", "N / K": "N"}),
        ("first second", "N N, N G, N K", "N", {"N / G": "N", "N / K": "N"}),
        ("first second", "N none, N G, K none", "N", {"N / G": "N", "K / none": "N"}),
        ("guide1 guide2", "N N, N G, K G", "N", {"N / G": "N", "K / G": "N"}),
        ("target guide", "N 1, N 2, A 1, A 3", "N", {"A / 1": "N", "A / 3": "N"}),
        ("guide stim", "c c, c I, g c, g I", "c", {"g / c": "c / c", "g / I": "c / I"}),
        ("drug vehicle", "D D, W W, A D, B W", ["D", "W"], {"A / D": "D / D", "B / W": "W / W"}),
        (
            "target line",
            "N w, N K, K w, M K",
            ["N / w", "N / K"],
            {"K / w": "N / w", "M / K": "N / K"},
        ),
    ],
)
def test_each_perturbation_gets_its_control(columns, rows, control, expected):
    found = assigned(columns, rows, control).control_of
    assert {name: own for name, own in found.items() if name != own} == expected


@pytest.mark.parametrize(
    ("columns", "rows", "words"),
    [
        ("drug hours", "D 6, D 24, A 6, A 48", "No control has the 'hours' of 'A / 48'"),
        ("drug hours", "D 6, D 24, A 12", "No control has the 'hours' of 'A / 12'"),
        ("drug line", "D x, A x, A y", "No control has the 'line' of 'A / y'"),
        ("drug line", "D x, D y, A x, A -", "No control has the 'line' of 'A'"),
        ("drug line", "D x, A y, B y", "No control has the 'line' of 'A / y', 'B / y'"),
        ("drug line", "D x, D y, A z", "No control has the 'line' of 'A / z'"),
        ("drug line", "D 0, A 0, A 1", "No control has the 'line' of 'A / 1'"),
        ("drug time_post_dose", "D 6, A 6, A 24", "No control has the 'time_post_dose'"),
        ("target line", "D w, D K, K w, M K", "unclear which"),
        ("first second", "D A, D B, A B, B A", "unclear which"),
        ("drug dose time", "D - -, A 1 -, A - 1", "would both be called 'A / 1'"),
        ("line drug", "x D, x A", "name that column first"),
    ],
)
def test_an_unclear_control_is_refused(columns, rows, words):
    with pytest.raises(jaxsig.InputError, match=words):
        assigned(columns, rows, "D")


@pytest.mark.parametrize(
    ("columns", "rows", "is_doubtful"),
    [
        ("drug hours", "D 0, A 6, B 24", True),
        ("drug line", "D x, A y", True),
        ("drug stim", "D D, A D, A I", True),
        ("first second", "D K, A -", True),
        ("drug level", "D none, A low, A high, B low", False),
        ("drug level", "D 0.1%, A 1uM, B 1uM", False),
        ("drug hours", "D 6, D 24, A 6, A 24", False),
    ],
)
def test_a_control_that_may_not_match_is_said_to(columns, rows, is_doubtful):
    assigned(columns, rows, "D", notes=(notes := []))
    assert ["look like an effect" in note for note in notes] == [True] * is_doubtful


def test_a_label_that_only_starts_like_the_control_or_a_negative_is_neither():
    samples = pd.DataFrame({"guide": ["NT", "NT / KLF1", "safe", "safe / KLF1"]})
    found = assign_controls(samples, ["guide"], "NT", ["safe"], [])
    assert found.labels.tolist() == samples.guide.tolist() and found.negatives == ["safe"]
    found = assigned("first second", "N N, S N, S K, K N", "N", ["S"])
    assert found.negatives == ["S / N"]


@pytest.mark.parametrize("other", ["Non-targeting", "non_targeting", "nontargeting"])
def test_a_control_that_is_spelt_two_ways_is_noticed(other):
    rows, notes = f"non-targeting, {other}, A1.1, A11", []
    assigned("guide", rows, "non-targeting", notes=notes)
    assert len(notes) == 1 and repr(other) in notes[0] and "spelling" in notes[0]
    assigned("guide", rows, ["non-targeting", other], notes=notes)
    assert len(notes) == 1


def test_a_guide_beside_a_control_guide_is_no_control():
    samples = sheet(
        first=each(4, "NT", "NT", "NT", "KLF1", "KLF1", "MYC"),
        second=each(4, "NT", "KLF1", "MYC", "NT", "MYC", "NT"),
    )
    counts = counts_of(samples, (samples == "KLF1").any(axis=1))
    found = screen(counts, samples, perturbation=["first", "second"], control="NT")
    assert_allclose([effect(found["KLF1 / NT"]), effect(found["NT / KLF1"])], 2, atol=0.3)


def test_inert_drugs_are_not_active_because_cells_change_with_time():
    drugs = ["DMSO"] * 2 + [f"d{number}" for number in range(10)]
    samples = sheet(drug=each(6, *drugs), hours=each(3, 6, 24) * 12)
    samples["plate"] = [f"{hours}h{number % 3}" for number, hours in enumerate(samples.hours)]
    scale = np.random.default_rng(1).lognormal(0, 1, (300, 2))[:, (samples.hours == 24) * 1]
    counts = counts_of(samples, (samples.drug == "d0") & (samples.hours == 24), scale)
    options = {"perturbation": ["drug", "hours"], "control": "DMSO", "resamples": 199}
    options["normalization"] = "none"  # so that the dense model below has the same
    found = screen(counts, samples, design="~ plate", **options)
    assert found.table.index[found.table.global_padj <= 0.05].tolist() == ["d0 / 24"]
    assert found.table.hits.drop("d0 / 24").max() <= 2 and found.table.hits["d0 / 24"] >= 28
    assert 0.3 < found.table.global_pvalue.mean() < 0.7
    found.save("out")
    result = jaxsig.load("out")["d0 / 24"]
    assert result.summary["comparison"]["description"] == "d0 / 24 vs DMSO / 24"
    late, test = samples[samples.hours == 24], ("drug", "d0", "DMSO")
    dense = run(counts, late, "~ plate + drug", test, normalization="none").table
    deep = dense.baseMean > 50
    assert_allclose(result.table.log2FoldChange[deep], dense.log2FoldChange[deep], atol=0.05)
    assert np.median(np.abs(result.table.lfcSE / dense.lfcSE - 1)) < 0.1


def test_a_gene_that_is_noisy_in_one_cell_line_only_holds_its_level_in_both(rng):
    samples = sheet(drug=each(6, "DMSO", "DMSO", *"ABCDEFGHIJ"), line=each(3, "x", "y") * 12)
    noisy = (np.arange(300)[:, None] < 150) == (samples.line == "x").to_numpy()
    counts = counts_of(samples, 0, rng.gamma(6, 1 / 6, noisy.shape) ** noisy)
    found = screen(counts, samples, perturbation=["drug", "line"], control="DMSO", resamples=199)
    small = found.to_anndata().layers["pvalue"] < 0.05
    in_x = np.asarray(found.table.control == "DMSO / x")
    where_noisy = in_x[:, None] == (np.arange(300) < 150)
    assert_allclose([small[where_noisy].mean(), small[~where_noisy].mean()], 0.05, atol=0.025)
    assert found.table.global_padj.min() > 0.05


@pytest.mark.parametrize("pseudobulk", ["well", ["drug", "dose", "well"]])
def test_a_control_needs_no_dose_in_single_cells_either(pseudobulk):
    doses = np.float32(each(4, np.nan, np.nan, 0.1, 0.3, 0.1, 0.3))
    samples = sheet(drug=each(8, "DMSO", "A", "B"), dose=doses)
    cells = cells_of(samples, (samples.drug == "B") & (samples.dose > 0.2))
    found = screen(
        cells, None, perturbation=["drug", "dose"], control="DMSO", pseudobulk=pseudobulk
    )
    assert list(found) == ["A / 0.1", "A / 0.3", "B / 0.1", "B / 0.3"]
    assert effect(found["B / 0.3"]) == pytest.approx(2, abs=0.3)


def test_cells_without_a_guide_do_not_stop_a_screen():
    samples = sheet(target=each(4, "NT", "A", "B", "C", "D", "E"), replicate=list("wxyz") * 6)
    cells = cells_of(samples, samples.target == "E")
    cells.obs["target"] = pd.Categorical(cells.obs.target.where(np.arange(len(cells)) % 12 > 0))
    found = screen(cells, None, perturbation="target", control="NT", pseudobulk="replicate")
    assert found.summary["controls"]["samples"] == 4 and "24 of the 288 cells" in said(found)
    assert effect(found["E"]) == pytest.approx(2, abs=0.3)


def test_several_labels_can_be_the_control():
    samples = sheet(guide=each(4, "NT_1", "NT_2", "A", "B", "C", "D"))
    counts = counts_of(samples, samples.guide == "D")
    found = screen(counts, samples, perturbation="guide", control=["NT_1", "NT_2"])
    assert list(found) == ["A", "B", "C", "D"] and found.summary["controls"]["samples"] == 8
    words = ["--perturbation", "guide", "--resamples", "0", "--out", "out"]
    assert not main(["screen", *words, "--control", "NT_1", "NT_2", *files(counts, samples)])
    pd.testing.assert_frame_equal(jaxsig.load("out").table, found.table)
    with pytest.raises(jaxsig.InputError, match=r"no 'groups', nor \(1\|"):
        screen(counts, samples, design="~ (1|guide)", perturbation="guide", control="A")
