"""Lengths, offsets and spike-ins."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from planted import (
    CHANGED,
    GENES,
    NAMES,
    annotated,
    cells_of,
    counts_of,
    effect,
    run,
    said,
    two_groups,
    written,
)

import jaxsig

pytestmark = [
    pytest.mark.filterwarnings("ignore::jaxsig.AnalysisWarning"),
    pytest.mark.usefixtures("in_a_folder"),
]
SAMPLES, SWITCHED = two_groups(), slice(100, 130)  # to an isoform twice as long, when treated
_rng = np.random.default_rng(1)
LENGTHS = _rng.uniform(800, 4000, (GENES, 1)) * _rng.lognormal(0, 0.05, (GENES, 12))
LENGTHS[SWITCHED, 1::2] *= 2
COUNTS = counts_of(SAMPLES, scale=LENGTHS / LENGTHS.mean(axis=1, keepdims=True))
LENGTHS = pd.DataFrame(LENGTHS, NAMES, SAMPLES.index)


@pytest.fixture(scope="module")
def expected():
    result = run(COUNTS, SAMPLES, offset=np.log(LENGTHS))
    assert effect(result, SWITCHED) == pytest.approx(0, abs=0.3)
    return result.table.log2FoldChange


@pytest.mark.parametrize("normalization", ["auto", "none"])
def test_offsets_of_cells_add_up_in_a_pseudobulk(normalization):
    """The treated samples have fewer cells, each sequenced twice as deeply."""
    cells = cells_of(SAMPLES, SAMPLES.condition == "trt", [48, 12] * 6, [1, 2] * 6)
    cells.obs["log_total"] = np.log(cells.X[:, CHANGED:].toarray().sum(axis=1))
    cells.layers["logs"] = cells.obs.log_total.to_numpy()[:, None] + np.zeros(GENES)
    for offset in ("log_total", "logs"):
        result = run(cells, None, pseudobulk="well", offset=offset, normalization=normalization)
        assert effect(result, slice(CHANGED, None)) == pytest.approx(0, abs=0.1)
        assert effect(result) == pytest.approx(2, abs=0.2)


@pytest.mark.parametrize("column", ["log_total", "of_a_cell", "of_the_sum"])
def test_an_offset_term_is_pooled_too_and_may_be_that_of_the_whole_sample(column):
    number, depth = np.array([48, 12] * 6), np.array([1, 2] * 6)
    cells = cells_of(SAMPLES, False, number, depth)
    cells.obs["log_total"] = np.log(cells.X.toarray().sum(axis=1))
    cells.obs["of_a_cell"] = np.log(depth).repeat(number)
    cells.obs["of_the_sum"] = np.log(depth * number).repeat(number)
    options = {"pseudobulk": "well", "normalization": "none"}
    result = run(cells, None, f"~ condition + offset({column})", **options)
    assert effect(result, slice(None)) == pytest.approx(0, abs=0.1)


def test_lengths_in_a_frame_follow_their_genes(expected):
    data = annotated(COUNTS, SAMPLES, obsm={"length": LENGTHS.T})[:, sorted(NAMES)]
    assert_allclose(run(data, None).table.log2FoldChange[NAMES], expected, atol=1e-4)
    assert "sorted" in said(
        run(annotated(COUNTS, SAMPLES, obsm={"length": LENGTHS.T.values}), None)
    )


def test_an_offset_that_is_no_depth_does_not_grow_with_the_cells():
    cells = cells_of(SAMPLES, SAMPLES.condition == "trt", [48, 12] * 6)
    cells.obs["shift"] = np.log(2) * (cells.obs.condition == "trt")
    result = run(cells, None, pseudobulk="well", offset="shift")
    assert effect(result, slice(CHANGED, None)) == pytest.approx(-1, abs=0.15)


def test_the_units_of_offsets_move_neither_stabilised_values_nor_the_samples():
    fits = [
        jaxsig.fit(COUNTS, SAMPLES, "~ condition", offset=np.log(LENGTHS / u)) for u in (1, 2000)
    ]
    values = fits[0].stabilized().to_numpy()
    assert np.mean(values[:CHANGED, 1::2] - values[:CHANGED, ::2]) == pytest.approx(2, abs=0.4)
    assert_allclose(values, fits[1].stabilized(), atol=1e-4)
    assert_allclose(*(f.test("condition", resamples=0).summary["samples"]["pca"] for f in fits))


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_lengths_that_were_not_logged_are_refused():
    with pytest.raises(jaxsig.InputError, match=r"`offset`.*logarithm"):
        run(COUNTS, SAMPLES, offset=LENGTHS)


@pytest.mark.parametrize("stored", [False, True])
@pytest.mark.parametrize("home", ["obsm", "layers", "varm"])
def test_lengths_beside_estimated_counts_are_offsets(expected, home, stored):
    beside = {"length": LENGTHS, "abundance": COUNTS / LENGTHS}
    beside = {name: np.array(each if home == "varm" else each.T) for name, each in beside.items()}
    data = annotated(COUNTS, SAMPLES, uns={"counts_from_abundance": None}, **{home: beside})
    if stored:
        data.write_h5ad("a.h5ad")
    result = run("a.h5ad" if stored else data, None)
    assert_allclose(result.table.log2FoldChange, expected, atol=1e-4)
    assert f"lengths in {home}['length'] became offsets" in said(result)


def test_lengths_that_must_not_be_used_are_mentioned():
    beside = {"length": np.array(LENGTHS.T), "abundance": np.array((COUNTS / LENGTHS).T)}
    data, plain = annotated(COUNTS, SAMPLES, obsm=beside), run(COUNTS, SAMPLES).table.log2FoldChange
    scaled = annotated(COUNTS, SAMPLES, obsm=beside, uns={"counts_from_abundance": "scaled_tpm"})
    for result, reason in (
        (run(scaled, None), "already scaled"),
        (run(data[:, ::-1], None), "another order"),
        (run(data, None, offset=0), "`offset` was given"),
    ):
        assert reason in said(result)
        assert_allclose(result.table.log2FoldChange[NAMES], plain, atol=1e-4)
    assert "other genes" in said(run(data[:, :200], None))


def test_offsets_are_matched_with_the_genes_by_name(expected):
    logs = np.log(LENGTHS).sort_index()
    more = pd.concat([logs[:1].set_axis(["EXTRA"]), logs])
    more.to_csv("logs.tsv", sep="\t")
    for offset in (logs, more, "logs.tsv", annotated(logs, SAMPLES)):
        assert_allclose(
            run(COUNTS, SAMPLES, offset=offset).table.log2FoldChange, expected, atol=1e-6
        )
    with pytest.raises(jaxsig.InputError, match="lacks 'GENE0'"):
        run(COUNTS, SAMPLES, offset=logs[1:])


def test_a_spike_in_that_the_counts_lack_does_not_stop_the_others():
    spikes, scale = [f"ERCC-{number:05}" for number in range(42)], np.ones((GENES, 12))
    scale[:260, 1::2] = 0.25
    counts = counts_of(SAMPLES, 0, scale).set_axis(NAMES[:260] + spikes[:40])
    table = written("spikes.tsv", [("ERCC ID", "group"), *((name, "A") for name in spikes)])
    for given in (spikes, Path(table)):
        result = run(counts, SAMPLES, control_genes=given)
        assert effect(result) == pytest.approx(-2, abs=0.3) and "'ERCC-00041'" in said(result)
