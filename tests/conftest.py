import os
from pathlib import Path

import jax
import numpy as np
import pytest

jax.config.update("jax_enable_x64", True)
# The tests mostly wait for XLA, whose older code generator takes two thirds of the time. An unknown
# flag is fatal, hence the version. `XLA_FLAGS= pytest` uses the generator that users get.
if jax.__version_info__[:2] == (0, 10):
    os.environ.setdefault("XLA_FLAGS", "--xla_cpu_use_fusion_emitters=false")


@pytest.fixture(scope="session", autouse=True)
def own_cache(tmp_path_factory):
    """Keep the command's compilation cache out of the user's, and out of this process."""
    os.environ["XDG_CACHE_HOME"] = str(tmp_path_factory.mktemp("cache"))
    jax.config.update("jax_enable_compilation_cache", False)


@pytest.fixture
def rng():
    return np.random.default_rng(20)


@pytest.fixture(scope="session")
def data():
    if "JAXSIG_DATA" not in os.environ:
        pytest.skip("JAXSIG_DATA does not name the folder of real data sets")
    return Path(os.environ["JAXSIG_DATA"])
