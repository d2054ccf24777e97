"""What large tables need: work that is kept, work that a GPU can take, and nothing quadratic."""

import tracemalloc

import jax
import numpy as np
import pandas as pd
import pytest
from helpers import analyze, compilations, experiment, host_calls, rounded_products, spying, warned
from scipy.optimize import linprog

import jaxsig
from jaxsig.workflow.runtime import kept, kernels

pytestmark = pytest.mark.filterwarnings("ignore::jaxsig.AnalysisWarning")


def test_chunks_that_are_not_kept_give_the_same_result(monkeypatch):
    data = experiment(genes=1500)
    expected = analyze(*data, resamples=99).table
    monkeypatch.setattr(kept, "_CELLS_ON_A_CPU", 0)
    pd.testing.assert_frame_equal(analyze(*data, resamples=99).table, expected, check_exact=True)


def test_threads_that_start_together_share_one_compilation():
    kernels._fast.cache_clear(), kernels._fast_options.cache_clear()
    with compilations() as compiled:
        analyze(*experiment(), chunk_size=64, method="quasi")
    assert compiled.count("jit(full_kernel)") == 1


def test_the_kernels_of_screens_and_of_groups_lower_for_cuda(monkeypatch):
    lowered = {}

    def export(kernel, *arguments):
        if (name := kernel.__name__.split("_")[0]) in {"levels", "scores", "estimates", "mixed"}:
            lowered[name] = jax.export.export(kernel, platforms=["cuda"])(*arguments).mlir_module()

    monkeypatch.setattr(kernels, "launch", spying(kernels.launch, None, export))
    screen = jaxsig.simulate.screen(0, perturbations=4, genes=300, controls=6)
    jaxsig.analyze_screen(*screen, perturbation="target", control="control", resamples=0)
    counts, sheet = experiment(genes=100)
    analyze(counts, sheet.assign(donor=np.arange(8) // 2), groups="donor")
    assert len(lowered) == 4
    assert not host_calls(lowered.pop("estimates"))  # it has no product
    for module in lowered.values():
        assert not host_calls(module) and not rounded_products(module)


def test_a_tall_table_holds_no_matrix_of_samples_by_samples_and_finds_its_copies():
    counts, sheet = experiment(genes=120, samples=7000, targets=10)
    counts["s6999"] = counts["s3"]
    tracemalloc.start()
    result = analyze(counts, sheet, resamples=99)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 7000**2 / 2
    assert result.summary["samples"]["suspects"]["copies"] == [["s3", "s6999"]]
    assert warned(result, "copies") and result.table.selected.sum() >= 8


def is_separated(design, zero):
    """Whether some direction lowers the means of zeros, and moves no other."""
    limits = np.r_[design[zero], -design[zero]], np.repeat([0, 1], zero.sum())
    others = design[~zero], np.zeros(np.sum(~zero))
    return linprog(design[zero].sum(axis=0), *limits, *others, bounds=(None, None)).fun < -1e-6


def test_sparse_genes_converge_beside_many_covariates(rng):
    """Their zeros are fitted hundreds of units down the scale of the link."""
    design = np.c_[np.ones(100), rng.normal(size=(100, 29))]
    y = rng.poisson(2, (100, 40)) * (rng.random((100, 40)) < 0.15)
    fit = jaxsig.models.fit_glm(y, design, "negative_binomial", dispersion=0.5, max_iter=100)
    assert np.all(fit.status <= jaxsig.models.Status.SEPARATED)
    separated = np.array([is_separated(design, each == 0) for each in y.T])
    assert separated.sum() > 10 and np.all(fit.status[separated] == jaxsig.models.Status.SEPARATED)
    score = (y - (mean := np.exp(design @ fit.coef.T))) / (1 + 0.5 * mean)
    assert np.abs(design.T @ score).max() < 1e-2


def test_a_noisy_sample_does_not_weigh_down_its_few_replicates_in_a_large_cohort(rng):
    noise = np.r_[1.2, np.full(3099, 0.2)]
    logs = rng.normal(5, 1, (300, 1)) + rng.normal(size=(300, 3100)) * noise - noise**2 / 2
    counts = pd.DataFrame(rng.poisson(np.exp(logs))).add_prefix("s").add_prefix("g", axis=0)
    sheet = pd.DataFrame({"condition": ["treated"] * 5 + ["control"] * 3095}, counts.columns)
    weights = analyze(counts, sheet).summary["samples"]["weights"]
    assert weights[0] < 0.1 and min(weights[1:5]) > 0.7
