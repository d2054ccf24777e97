import os
from pathlib import Path

import jax
import numpy as np
import pytest

jax.config.update("jax_enable_x64", True)


@pytest.fixture
def rng():
    return np.random.default_rng(20)


@pytest.fixture(scope="session")
def data():
    if "JAXSIG_DATA" not in os.environ:
        pytest.skip("JAXSIG_DATA does not name the folder of real data sets")
    return Path(os.environ["JAXSIG_DATA"])
