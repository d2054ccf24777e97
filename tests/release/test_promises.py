"""What a release offered still works, and what it saved still opens."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from release import surface

import jaxsig

KINDS = ["run", "factor", "stats", "tail"]


@pytest.fixture(scope="module", params=["e7ecb45"])
def release(request):
    return Path(__file__).parent / request.param


@pytest.fixture(scope="module")
def today():
    return surface.results()


def stored(path):
    return json.loads(path.read_text(encoding="utf-8"))


def test_names_parameters_and_fields(release):
    now = surface.names()
    for name, then in stored(release / "names.json").items():
        assert now[name].get("fields") == then.get("fields"), name
        assert set(then.get("bases", [])) <= set(now[name].get("bases", [])), name
        assert then.get("members", {}).items() <= now[name].get("members", {}).items(), name
        old, new = then.get("parameters", {}), now[name].get("parameters", {})
        if old.pop("options", None):  # they were passed on to `analyze`, and are now spelt out
            assert now["jaxsig.analyze"]["parameters"].keys() <= new.keys()
        assert {key: new.get(key) for key in old} == old, name
        positional = [key for key, (kind, _) in old.items() if kind.startswith("POSITIONAL")]
        assert list(new)[: len(positional)] == positional, name
        assert all(new[key][1] != "required" for key in new.keys() - old.keys()), name


def test_flags(release):
    now = surface.flags()
    for command, flags in stored(release / "flags.json").items():
        for flag, (keyword, words, _) in flags.items():
            assert now[command][flag][:2] == [keyword, words], flag
        needed = {flag for flag, (*_, required) in now[command].items() if required}
        assert all(flags[flag][2] for flag in needed)


def keys(tree, path=()):
    for key, value in tree.items():
        yield (*path, key)
        if isinstance(value, dict) and key != "versions":  # those of what happens to be imported
            yield from keys(value, (*path, key))


@pytest.mark.parametrize("kind", KINDS)
def test_columns_and_summary_keys_mean_the_same(release, today, kind):
    then, now = jaxsig.load(release / kind), today[kind]
    assert set(keys(then.summary)) <= set(keys(now.summary))
    assert then.table.index.equals(now.table.index)
    assert [name for name in now.table if name in then.table] == list(then.table)
    assert then.table.dtypes.equals(now.table.dtypes[then.table.columns])
    # Methods may improve, so a column may move a little. Its sign, units and scale may not.
    for name, old in then.table.items():
        new = now.table[name]
        if old.dtype != float:
            assert (old == new).mean() > 0.9, name
            continue
        both = np.isfinite(old + new)
        assert both.sum() >= 0.9 * np.isfinite(old).sum(), name
        assert np.median(np.abs(new - old)[both]) <= 0.1 * np.median(np.abs(old)[both]), name
    for part, name in (("strong", "tau"), ("discoveries", "count"), ("genes", "tested")):
        if then.summary.get(part, {}).get(name) is not None:
            assert_allclose(now.summary[part][name], then.summary[part][name], rtol=0.15)
    if "comparison" in then.summary:
        assert then.summary["comparison"].items() <= now.summary["comparison"].items()


@pytest.mark.parametrize("kind", KINDS)
def test_saved_results_load_whole_and_save_again(release, kind, tmp_path):
    loaded = jaxsig.load(release / kind)
    assert loaded.summary == stored(release / kind / "summary.json")
    text = pd.read_csv(
        release / kind / "results.tsv", sep="\t", index_col=0, float_precision="round_trip"
    )
    assert list(text) == list(loaded.table)
    for name in loaded.table.select_dtypes(["number", "bool"]):
        np.testing.assert_array_equal(loaded.table[name], text[name])
    if "symbol" in text:
        assert loaded.table.symbol[:2].tolist() == ["=1+1", "a\tb"]
    assert "hits are false" in repr(loaded) and loaded.sets is None
    with pytest.raises(jaxsig.InputError, match="no bound"):
        loaded.false_at_most(loaded.table.index[:3])
    loaded.save(tmp_path)
    assert (tmp_path / "results.tsv").read_bytes() == (release / kind / "results.tsv").read_bytes()
