import gc
import os
from pathlib import Path

import jax
import numpy as np
import pytest

jax.config.update("jax_enable_x64", True)
# The tests mostly wait for tracing and for XLA, so both are made as cheap as they can be. An
# unknown flag is fatal, hence the version. `XLA_FLAGS= pytest` compiles as users do.
gc.set_threshold(100_000, 20, 100)
jax.config.update("jax_traceback_in_locations_limit", 0)
if jax.__version_info__[:2] == (0, 10):
    os.environ.setdefault(
        "XLA_FLAGS",
        "--xla_cpu_use_fusion_emitters=false --xla_backend_optimization_level=0 "
        "--xla_llvm_disable_expensive_passes=true --xla_cpu_parallel_codegen_split_count=1",
    )


@pytest.fixture(scope="session", autouse=True)
def shared_cache(tmp_path_factory):
    """One compilation cache for the workers, and one for their commands; not the user's."""
    root = tmp_path_factory.getbasetemp()
    root = root.parent if "PYTEST_XDIST_WORKER" in os.environ else root
    os.environ["XDG_CACHE_HOME"] = str(root)
    jax.config.update("jax_compilation_cache_dir", str(root / "workers"))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.05)


@pytest.fixture(scope="module", autouse=True)
def room_for_compiled_code():
    """Linux allows a process 65,530 memory mappings. Kernels use them up, and XLA then crashes."""
    mappings = Path("/proc/self/maps")
    if mappings.exists() and mappings.read_bytes().count(b"\n") > 40_000:
        jax.clear_caches()
        gc.collect()


@pytest.fixture
def rng():
    return np.random.default_rng(20)


@pytest.fixture(scope="session")
def data():
    if "JAXSIG_DATA" not in os.environ:
        pytest.skip("JAXSIG_DATA does not name the folder of real data sets")
    return Path(os.environ["JAXSIG_DATA"])


@pytest.fixture
def in_a_folder(tmp_path, monkeypatch):
    """Files get short names, so that no message matches a cause by its path."""
    monkeypatch.chdir(tmp_path)
