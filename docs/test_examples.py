"""Every public function says what it returns, and its example runs."""

import doctest
import importlib
import inspect

import jax
import numpy as np
import pandas as pd
import pytest

from docs.make_reference import MODULES

pytest_plugins = "tests.conftest"  # float64, and quick compilation
PUBLIC = {
    f"{module.__name__}.{name}": thing
    for module in map(importlib.import_module, MODULES)
    for name in module.__all__
    if inspect.isfunction(thing := getattr(module, name)) or name == "Family"
}


@pytest.mark.filterwarnings("ignore::jaxsig.AnalysisWarning")
@pytest.mark.parametrize("name", PUBLIC)
def test_example(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = inspect.getdoc(PUBLIC[name])
    names = {"jax": jax, "jnp": jax.numpy, "np": np, "pd": pd, "key": jax.random.key(0)}
    names |= {each.split(".")[-1]: importlib.import_module(each) for each in MODULES}
    example = doctest.DocTestParser().get_doctest(text, names, name, None, 0)
    assert example.examples and ("Returns:" in text or inspect.isclass(PUBLIC[name]))
    assert not doctest.DocTestRunner().run(example).failed
