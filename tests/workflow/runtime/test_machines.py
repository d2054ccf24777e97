"""Chunks, devices, hosts, interruptions and caches leave the result alone."""

import os
import re
import socket
import subprocess
import sys
import tempfile
import time

import anndata
import jax
import numpy as np
import pandas as pd
import pytest
from helpers import (
    REFERENCE,
    TEST,
    analyze,
    compilations,
    experiment,
    host_calls,
    read,
    rounded_products,
    spying,
)
from numpy.testing import assert_allclose
from scanned import cohort, cohort_fit, scan
from threadpoolctl import threadpool_info, threadpool_limits

import jaxsig
from jaxsig import inference, models
from jaxsig.cli import doctor, main
from jaxsig.inference.resampling.histograms import Tally
from jaxsig.io.store.checkpoint import Checkpoint
from jaxsig.io.store.disk import DiskMatrix
from jaxsig.workflow.fitting import fitter
from jaxsig.workflow.runtime import chunks, devices, hosts, kernels


def assert_same(result, expected):
    pd.testing.assert_frame_equal(result.table, expected.table, rtol=1e-6, atol=1e-9)
    for part, name in (("global_test", "pvalue"), ("global_test", "statistic"), ("tail", "pfdr")):
        assert_allclose(result.summary[part][name], expected.summary[part][name], rtol=1e-6)


@pytest.fixture(scope="module")
def expected():
    return analyze(*experiment(), resamples=99)


def write(folder, counts, samples):
    anndata.AnnData(counts.T.astype(np.float32), samples.copy()).write_h5ad(folder / "a.h5ad")
    arguments = ["run", folder / "a.h5ad", "--design", "~ condition", "--test", *TEST]
    return [
        sys.executable,
        "-m",
        "jaxsig",
        *arguments,
        "--resamples",
        "99",
        "--out",
        folder / "out",
    ]


def test_the_chunk_size_changes_nothing(expected):
    assert_same(analyze(*experiment(), resamples=99, chunk_size=77), expected)


def test_the_accelerator_branches_give_the_same_on_the_cpu(expected, monkeypatch):
    monkeypatch.setattr(jax.lax, "platform_dependent", lambda *x, cpu, default: default(*x))
    monkeypatch.setattr(devices.Machine, "on_cpu", False)
    jax.clear_caches()
    assert_same(analyze(*experiment(), resamples=99), expected)
    wald = np.arange(99.0)[::-1] / 9
    assert inference.threshold_scan(wald[::-1], 1).level.tolist() == wald.tolist()
    jax.clear_caches()


def test_the_chunk_follows_the_memory_of_an_accelerator():
    class Device:
        platform = "gpu"

        def __init__(self, gigabytes):
            self.memory_stats = lambda: {"bytes_limit": gigabytes * 2**30}

    widths = [devices.chunk_width([Device(n)] * 2, (5000, 60000), 6, None) for n in (8, 64)]
    assert widths == [1024, 8192]


def test_an_accelerators_chunks_are_under_15_percent_padding(monkeypatch):
    class Device:
        platform = "gpu"

        def memory_stats(self):
            return {"bytes_limit": 80 * 2**30}

    width, pad, sizes = devices.chunk_width, chunks.Runner.padded, []
    monkeypatch.setattr(chunks, "chunk_width", lambda _, *rest: width([Device()], *rest))
    monkeypatch.setattr(devices.Machine, "on_cpu", False)

    def padded(self, chunk, width):
        sizes.append((len(chunk), len(full := pad(self, chunk, width))))
        return full

    monkeypatch.setattr(chunks.Runner, "padded", padded)
    analyze(*experiment(genes=7000), resamples=99)
    real, sent = np.sum(sizes, axis=0)
    assert real > 0.85 * sent and len({size for _, size in sizes}) == 2


def test_a_new_number_of_samples_seldom_compiles_and_padding_changes_nothing(monkeypatch):
    analyze(*experiment(samples=24), resamples=99)
    counts, sheet = experiment(samples=18)
    with compilations() as events:
        found = analyze(counts, sheet, resamples=99)
    monkeypatch.setattr(fitter, "padded_samples", lambda samples: samples)
    assert not events
    assert_same(found, analyze(counts, sheet, resamples=99))


def test_calls_from_two_threads_leave_blas_as_it_was():
    def threads():
        return {each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"}

    with threadpool_limits(2, "blas"):
        first, second = devices.single_threaded_blas(), devices.single_threaded_blas()
        first.__enter__(), second.__enter__(), first.__exit__(None, None, None)
        assert threads() == {1}
        second.__exit__(None, None, None)
        assert threads() == {2}


def test_host_calls_are_noticed():
    def with_callback(x):
        return jax.numpy.linalg.cholesky(jax.pure_callback(np.abs, x, x))

    found = " ".join(host_calls(jax.jit(with_callback).lower(np.eye(2)).as_text()))
    assert "callback" in found and "lapack" in found
    assert rounded_products(jax.jit(lambda x: x @ x).lower(np.eye(2)).as_text())


@pytest.mark.parametrize("precision", ["float64", "float32"])
def test_every_kernel_lowers_for_cuda_with_no_callback(monkeypatch, precision):
    lowered = {}

    def export(kernel, *arguments):
        if kernel.__name__ not in lowered:
            exported = jax.export.export(kernel, platforms=["cuda"])(*arguments)
            lowered[kernel.__name__] = exported.mlir_module()

    monkeypatch.setattr(kernels, "launch", spying(kernels.launch, None, export))
    kernels._fast_options("cpu")  # it compiles an empty program once
    kernels._fast.cache_clear()  # other tests have compiled kernels for these shapes
    compiled = []

    def listen(event, duration, fun_name="", **_):
        compiled.extend([fun_name] * ("backend_compile" in event))

    jax.monitoring.register_event_duration_secs_listener(listen)
    analyze(*experiment(samples=37), resamples=99, precision=precision)
    jax.monitoring.unregister_event_duration_listener(listen)
    assert set(compiled) == {f"jit({name})" for name in lowered} and len(lowered) == 7
    assert not host_calls(lowered.pop("noise_kernel"))  # it has no product
    for module in lowered.values():
        assert not host_calls(module) and not rounded_products(module)


def test_the_core_and_its_gradients_lower_for_cuda_with_every_product_at_full_precision():
    def everything(y, design):
        glm, contrast = models.fit_glm(y, design, "poisson"), np.float32([0, 1])
        wald = models.wald(glm, contrast).statistic
        mixed = models.fit_glmm(y, design, np.arange(8) // 2, "poisson", nodes=1)
        found = (
            models.quasi_test(y, design, contrast, "poisson").statistic,
            models.robust_test(y, design, contrast, "poisson").statistic,
            mixed.coef,
            inference.truncated_mle(wald, 1.0, 5).tau2,
            inference.iteb(wald, 1.0, 5).tau2,
            inference.fit_tail_mixture(1 / (1 + wald), 1.0).q,
            inference.shrink_effects(wald, 1.0),
            inference.step_down(wald, 1).selected,
        )
        return sum(each.sum() for each in found)

    with jax.enable_x64(False):
        exported = jax.export.export(jax.jit(jax.grad(everything, (0, 1))), platforms=["cuda"])
        module = exported(np.ones((8, 50), np.float32), np.ones((8, 2), np.float32)).mlir_module()
    assert not host_calls(module) and not rounded_products(module)


def test_float32_is_close(expected):
    table = analyze(*experiment(), resamples=99, precision="float32").table
    assert_allclose(table.log2FoldChange, expected.table.log2FoldChange, atol=2e-3)
    assert_allclose(table.log10_pvalue, expected.table.log10_pvalue, atol=0.02, rtol=0.01)
    with pytest.warns(jaxsig.AnalysisWarning, match="float32"):
        models.fit_glm(np.full((4, 1), 1e8, np.float32), np.ones((4, 1)), "poisson")


def test_running_out_of_memory_or_devices_gives_advice(monkeypatch):
    with pytest.raises(jaxsig.InputError, match="run out of memory"):
        analyze(*experiment(), chunk_size=10**11)
    with pytest.raises(jaxsig.InputError, match="JAX sees cpu:0"):
        analyze(*experiment(), device="cpu:9")
    monkeypatch.setattr(
        kernels, "launch", lambda *_, **__: jax.numpy.zeros(2**44).block_until_ready()
    )
    with pytest.raises(jaxsig.InputError, match=r"ran out of memory.*chunk_size"):
        analyze(*experiment())


def test_four_devices_share_the_chunks_with_no_collective(expected, tmp_path):
    spy = """if True:
        import sys
        from jaxsig.cli import main
        from jaxsig.workflow.runtime import kernels
        from jaxsig.workflow.contrasts import effects

        launch, estimate, used = kernels.launch, effects.inference.truncated_mle, set()
        def spy(kernel, arrays, static, **options):
            found = launch(kernel, arrays, static, **options)
            if kernel.__name__ == "full_kernel":
                if not used:
                    text = kernel.lower(*arrays, *static).compile().as_text()
                    assert "while" in text and "all-reduce" not in text
                used.update(found[0].deviance.devices())
            return found
        kernels.launch = spy
        assert not main([*sys.argv[1:], "--chunk-size", "77"]) and len(used) == 4

        def note_device(*arguments, **more):
            used.update((found := estimate(*arguments, **more)).tau2.devices())
            return found
        kernels.launch = launch
        effects.ESTIMATORS["truncated_mle"] = effects.in_float64(note_device)
        used.clear()
        flags = "--device", "cpu:2", "--strong", "truncated_mle", "--chunk-size", "77"
        assert not main([*sys.argv[1:-1], sys.argv[-1] + "2", *flags])
        assert [device.id for device in used] == [2]
    """
    command = [sys.executable, "-c", spy, *write(tmp_path, *experiment())[3:]]
    subprocess.run(command, env=os.environ | {"JAX_NUM_CPU_DEVICES": "4"}, check=True, timeout=300)
    assert_same(jaxsig.load(tmp_path / "out"), expected)


@pytest.fixture
def start():
    """Starts processes, and ends those that a test leaves behind."""
    started = []

    def start(command):
        started.append(subprocess.Popen(command, stderr=subprocess.PIPE, text=True))
        return started[-1]

    yield start
    for process in started:
        process.kill()
        process.communicate()


def two_hosts(start, command, timeout):
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{probe.getsockname()[1]}"
    flags = ["--coordinator", address, "--processes", "2", "--host-timeout", str(timeout)]
    return [start([*command, *flags, "--process-id", index]) for index in "01"]


def test_a_host_reads_only_its_own_genes():
    class Stored:
        shape, dtype, columns = (3, 100), np.float32, set()

        def __getitem__(self, index):
            self.columns.update(range(100)[index[1]])
            return np.tile(np.arange(100), (3, 1))[index]

    matrix = DiskMatrix(Stored(), np.arange(3), "stored")
    matrix.own(range(50, 100))
    assert matrix.take(np.array([50, 99]))[0].tolist() == [50, 99] and Stored.columns == set(
        range(50, 100)
    )


def wait_for_chunks(folder, process, count):
    deadline = time.monotonic() + 200
    while len(list(folder.glob("out/.checkpoint/*.npz"))) < count:
        assert process.poll() is None and time.monotonic() < deadline
        time.sleep(0.02)


@pytest.fixture(scope="module")
def large():
    return experiment(genes=20000, samples=100)


@pytest.fixture(scope="module")
def uninterrupted(large):
    return analyze(*large, resamples=99)


def test_a_lost_process_ends_the_run(large, tmp_path, start):
    leader, other = two_hosts(start, write(tmp_path, *large), 5)
    wait_for_chunks(tmp_path, other, 4)
    other.kill()
    leader.communicate(timeout=90)
    assert leader.returncode != 0 and not (tmp_path / "out/results.tsv").exists()


def test_a_killed_run_resumes(large, uninterrupted, tmp_path, start):
    command = write(tmp_path, *large)
    first = start(command)
    wait_for_chunks(tmp_path, first, 15)
    first.kill()
    first.wait()
    next(tmp_path.glob("out/.checkpoint/*.npz")).write_bytes(b"damaged")
    assert "Resumed" in subprocess.run(command, capture_output=True, text=True, check=True).stderr
    assert_same(jaxsig.load(tmp_path / "out"), uninterrupted)
    assert not (tmp_path / "out/.checkpoint").exists()


def test_only_the_same_input_and_settings_resume(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(chunks, "_WORTH_A_CHECKPOINT", 0)
    monkeypatch.setattr(Checkpoint, "clear", lambda self: None)
    counts, samples = experiment(genes=4000)

    def resumes(counts, samples, **options):
        analyze(counts, samples, checkpoint=tmp_path, normalization="none", **options)
        return "Resumed" in capsys.readouterr().err

    assert not resumes(counts, samples) and resumes(counts, samples)
    assert not resumes(counts, samples, min_mean=3)
    assert not resumes(
        counts, samples.assign(condition=samples.condition.to_numpy()[[1, 0, *range(2, 8)]])
    )
    counts.iloc[-1, -1] += 1
    assert not resumes(counts, samples)


@pytest.fixture
def interrupt(monkeypatch):
    """Counts the chunks that are fitted, and interrupts the one that ``at`` numbers."""
    monkeypatch.setattr(chunks, "_WORTH_A_CHECKPOINT", 0)

    def counted(*_):
        counted.calls += 1
        if counted.calls == counted.at:
            raise KeyboardInterrupt

    counted.calls, counted.at = 0, None
    monkeypatch.setattr(kernels, "launch", spying(kernels.launch, "null_kernel", counted))
    return counted


def test_every_level_of_by_resumes_from_one_scratch_copy(tmp_path, interrupt, monkeypatch):
    counts, samples = experiment(genes=8000, samples=16)
    write(tmp_path, counts, samples)
    copies, temporary = [], tempfile.TemporaryFile
    monkeypatch.setattr(tempfile, "TemporaryFile", lambda: copies.append(1) or temporary())

    def run():
        options = {"by": "batch", "checkpoint": tmp_path / "kept", "resamples": 0}
        return jaxsig.analyze_each(tmp_path / "a.h5ad", None, "~ condition", TEST, **options)

    expected, whole = run(), interrupt.calls
    assert len(copies) == 1
    interrupt.calls, interrupt.at = 0, whole - 1
    with pytest.raises(KeyboardInterrupt):
        run()
    interrupt.calls, interrupt.at = 0, None
    for level, result in run().items():
        pd.testing.assert_frame_equal(result.table, expected[level].table)
    assert interrupt.calls < whole / 2 and not (tmp_path / "kept").exists()


def test_each_question_of_a_fit_resumes_in_any_order(tmp_path, interrupt):
    data = (*experiment(genes=8000), "~ batch + condition")
    first = jaxsig.fit(*data, checkpoint=tmp_path)
    expected = {term: first.test(term, resamples=99) for term in ("batch", "condition")}
    whole, interrupt.calls = interrupt.calls, 0
    again = jaxsig.fit(*data, checkpoint=tmp_path)
    for term in ("condition", "batch"):
        assert_same(again.test(term, resamples=99), expected[term])
    assert interrupt.calls < whole / 2


def test_two_processes_answer_several_tests(expected, tmp_path, start):
    command = [*write(tmp_path, *experiment()), "--test", "condition", "control", "treated"]
    for process in two_hosts(start, [*command, "--write-tables"], 60):
        errors = process.communicate(timeout=300)[1]
        assert process.returncode == 0, errors
    assert_same(jaxsig.load(tmp_path / "out/condition_treated_vs_control"), expected)
    other = jaxsig.load(tmp_path / "out/condition_control_vs_treated").table
    assert_allclose(other.log2FoldChange, -expected.table.log2FoldChange, atol=1e-6)
    assert_allclose(read(tmp_path / "out/normalized.tsv").mean(axis=1), other.baseMean, rtol=1e-5)


def test_a_screen_on_two_hosts_with_two_devices_each(tmp_path, start, monkeypatch):
    counts, sheet = jaxsig.simulate.screen(0, perturbations=16, genes=900)
    options = {"perturbation": "target", "control": "control", "resamples": "99"}
    command = write(tmp_path, counts, sheet)[:5]
    command[3], flags = "screen", [word for k, v in options.items() for word in (f"--{k}", v)]
    monkeypatch.setenv("JAX_NUM_CPU_DEVICES", "2")
    for process in two_hosts(start, [*command, *flags, "--out", tmp_path / "out"], 60):
        errors = process.communicate(timeout=300)[1]
        assert process.returncode == 0, errors
    expected = jaxsig.analyze_screen(counts, sheet, **options | {"resamples": 99})
    pd.testing.assert_frame_equal(jaxsig.load(tmp_path / "out").table, expected.table, rtol=1e-4)


def test_a_distributed_run_ends_on_sigterm_and_resumes(large, uninterrupted, tmp_path, start):
    command = write(tmp_path, *large)
    processes = two_hosts(start, command, 60)
    wait_for_chunks(tmp_path, processes[0], 15)
    for process in processes:
        process.terminate()
    assert all(process.wait(10) for process in processes)
    errors = [each.communicate(timeout=300)[1] for each in two_hosts(start, command, 60)]
    assert "Resumed" in errors[0]
    assert_same(jaxsig.load(tmp_path / "out"), uninterrupted)


def test_processes_that_differ_stop_or_work_alone(tmp_path, start):
    script = """if True:
        import sys, jax, pytest, jaxsig
        sys.path.append(sys.argv[1])
        from helpers import analyze, experiment

        index = int(sys.argv[-1])
        jax.distributed.initialize(sys.argv[3], 2, index, coordinator_bind_address=sys.argv[3])
        counts, sheet = experiment()
        own = counts.copy()
        own.iloc[5, 5] += index
        for words, data, options in (
            ("different counts.*local=True", own, {}),
            ("different settings", counts, {"min_mean": index}),
            ("different questions", counts, {"seed": index}),
        ):
            with pytest.raises(jaxsig.InputError, match=words):
                analyze(data, sheet, **options)
        if index:
            assert analyze(own, sheet, local=True).table.pvalue.count() > 590
        options = {"resamples": 99, "gene_sets": {"a": counts.index[250:350]}}
        joint, alone = (analyze(counts, sheet, local=each, **options) for each in (False, True))
        assert abs(joint.sets.pvalue / alone.sets.pvalue - 1).max() < 1e-3
    """
    command = [sys.executable, "-c", script, str(REFERENCE.parent)]
    for process in two_hosts(start, command, 60):
        errors = process.communicate(timeout=300)[1]
        assert process.returncode == 0, errors


def test_a_message_between_hosts_holds_no_code():
    sent = [(Tally(np.arange(3), np.ones(2)), ()), "words", None]
    np.testing.assert_equal(found := hosts._decode(hosts._encode(sent)), sent)
    assert type(found[0][0]) is Tally
    with pytest.raises(jaxsig.InputError, match="not a result"):
        hosts._decode(hosts._encode(os.terminal_size((1, 2))))
    with pytest.raises(ValueError, match="allow_pickle"):
        hosts._decode(hosts._encode(np.array([print])))


def test_the_doctor_notices_a_device_that_is_wrong(capsys, monkeypatch):
    monkeypatch.setattr(doctor, "_GENES", 600)
    monkeypatch.setattr(doctor, "_SAMPLES", 8)
    assert main(["doctor"]) == 0
    assert re.search(r"jaxlib .*cpu:0 +float32 .* agrees", capsys.readouterr().out, re.DOTALL)
    monkeypatch.setitem(doctor._TOLERANCES, "float32", 1e-12)
    assert main(["doctor"]) == 2 and "DIFFERS" in capsys.readouterr().out


def test_a_scan_is_shared_by_hosts_and_devices(tmp_path, start, monkeypatch):
    write(tmp_path, *cohort())
    command = [sys.executable, "-m", "jaxsig", "scan", tmp_path / "a.h5ad", "mutated", "age"]
    command += ["--design", "~ batch", "--resamples", "99", "--chunk-size", "64"]
    monkeypatch.setenv("JAX_NUM_CPU_DEVICES", "2")
    for process in two_hosts(start, [*command, "--out", tmp_path / "out"], 60):
        errors = process.communicate(timeout=300)[1]
        assert not process.returncode, errors
    found, alone = (
        jaxsig.load(tmp_path / "out"),
        scan(cohort_fit(), ["mutated", "age"], resamples=99),
    )
    pd.testing.assert_frame_equal(found.table, alone.table, atol=1e-4)
    pd.testing.assert_frame_equal(found.pairs, alone.pairs, rtol=1e-3)
