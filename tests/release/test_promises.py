"""What a release offered still works, and what it saved still opens."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from release import surface

import jaxsig
from jaxsig.bounds import false_in

HERE = Path(__file__).parent
RELEASES = sorted(path.parent for path in HERE.glob("*/names.json"))
SAVED = sorted(path.parent for path in HERE.glob("*/*/summary.json"))
RESULTS = [folder for folder in SAVED if folder.name != "screen"]


def label(folder):
    return folder.relative_to(HERE).as_posix()


@pytest.fixture(scope="module", params=RELEASES, ids=label)
def release(request):
    return request.param


@pytest.fixture(scope="module")
def today():
    return surface.results()


@pytest.fixture(scope="module")
def with_quasi():
    return surface.results(method="quasi")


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


def test_every_release_is_pinned():
    assert {"e7ecb45", "35864c7"} <= {folder.name for folder in RELEASES}
    assert {"35864c7/sets", "35864c7/screen"} <= set(map(label, SAVED))


def needs_a_new_version(release, version, names, flags, results):
    """Whether anything that programs see differs from the release, under no later number."""

    def number(text):
        return tuple(map(int, text.split(".")[:3]))

    def shape(result):
        return list(result.table), set(keys(result.summary))

    saved = {folder.name: jaxsig.load(folder) for folder in SAVED if folder.parent == release}
    same = [names, flags] == [stored(release / f"{name}.json") for name in ("names", "flags")]
    same &= all(shape(result) == shape(results[kind]) for kind, result in saved.items())
    return not same and number(version) <= number(saved["run"].summary["versions"]["jaxsig"])


def test_a_changed_surface_has_a_later_version(release, today):
    now = surface.names(), surface.flags(), today
    assert not needs_a_new_version(release, jaxsig.__version__, *now)


def test_that_check_notices_a_new_name_flag_or_column():
    release = HERE / "35864c7"
    names, flags = (stored(release / f"{name}.json") for name in ("names", "flags"))
    results = {folder.name: jaxsig.load(folder) for folder in SAVED if folder.parent == release}
    wider = jaxsig.Result(results["run"].table.assign(new=1), results["run"].summary)
    assert not needs_a_new_version(release, "0.1.0", names, flags, results)
    for changed in (
        (names | {"jaxsig.new": {}}, flags, results),
        (names, flags | {"new": {}}, results),
        (names, flags, results | {"run": wider}),
    ):
        assert needs_a_new_version(release, "0.1.0", *changed)
        assert not needs_a_new_version(release, "0.10.0", *changed)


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


@pytest.mark.parametrize("folder", SAVED, ids=label)
def test_columns_and_summary_keys_mean_the_same(folder, today, with_quasi):
    then, now = jaxsig.load(folder), today[folder.name]
    if folder.name == "sets":
        assert then.sets.dtypes.equals(now.sets.dtypes[then.sets.columns])
        assert then.sets.genes.equals(now.sets.genes[then.sets.index])
    assert set(keys(then.summary)) <= set(keys(now.summary))
    assert then.table.index.equals(now.table.index)
    assert [name for name in now.table if name in then.table] == list(then.table)
    assert then.table.dtypes.equals(now.table.dtypes[then.table.columns])
    # Methods may improve, so a column may move a little. Its sign, units and scale may not.
    for name, old in then.table.items():
        new = now.table[name]
        if name in ("hits", "strong"):  # counts of discoveries, as below
            assert_allclose(new, old, rtol=0.15)
            continue
        if old.dtype != float:
            assert (old == new).mean() > 0.9, name
            continue
        if name == "false_up_to":  # as `false_at_most` reads it for each top of the ranking
            old = old.map(lambda bound, old=old: false_in(old[old <= bound])).where(old.notna())
        if name.startswith("global_p"):  # below one in 100 draws they are extrapolated
            old, new = old.clip(lower=0.01), new.clip(lower=0.01)
        both = np.isfinite(old + new)
        assert both.sum() >= 0.9 * np.isfinite(old).sum(), name
        assert np.median(np.abs(new - old)[both]) <= 0.1 * np.median(np.abs(old)[both]), name
    # Among 300 genes, τ moves by a quarter when their errors move by 2%.
    earlier = with_quasi[folder.name]
    for result, part, name in (
        (earlier, "strong", "tau"),
        (now, "discoveries", "count"),
        (now, "genes", "tested"),
    ):
        if then.summary.get(part, {}).get(name) is not None:
            assert_allclose(result.summary[part][name], then.summary[part][name], rtol=0.15)
    if folder.parent.name == "35864c7" and folder.name in ("run", "factor"):
        for name in ("log2FoldChange", "lfcSE", "pvalue"):
            assert_allclose(earlier.table[name], then.table[name], rtol=1e-4, atol=1e-6)
    if "comparison" in then.summary:
        assert then.summary["comparison"].items() <= now.summary["comparison"].items()


def assert_as_written(table, path):
    text = pd.read_csv(path, sep="\t", index_col=0, float_precision="round_trip")
    assert list(text) == list(table)
    for name in table.select_dtypes(["number", "bool"]):
        np.testing.assert_array_equal(table[name], text[name])


@pytest.mark.parametrize("folder", RESULTS, ids=label)
def test_saved_results_load_whole_and_save_again(folder, tmp_path):
    loaded = jaxsig.load(folder)
    assert loaded.summary == stored(folder / "summary.json")
    assert_as_written(loaded.table, folder / "results.tsv")
    if "symbol" in loaded.table:
        assert loaded.table.symbol[:2].tolist() == ["=1+1", "a\tb"]
    assert "hits are false" in repr(loaded)
    if folder.name == "sets":
        assert_as_written(loaded.sets, folder / "sets.tsv")
        assert loaded.sets.index.tolist() == ["targets", "=others", "none"]
    else:
        assert loaded.sets is None
    if "false_up_to" in loaded.table:
        assert loaded.false_at_most(loaded.table.index[:1]) == 1  # it was not tested
    else:
        with pytest.raises(jaxsig.InputError, match="no bound"):
            loaded.false_at_most(loaded.table.index[:3])
    loaded.save(tmp_path)
    for table in folder.glob("*.tsv"):
        assert (tmp_path / table.name).read_bytes() == table.read_bytes()


@pytest.mark.parametrize("folder", sorted({*SAVED} - {*RESULTS}), ids=label)
def test_saved_screens_load_whole_and_save_again(folder, tmp_path):
    loaded = jaxsig.load(folder)
    assert loaded.summary == stored(folder / "summary.json")
    assert_as_written(loaded.table, folder / "perturbations.tsv")
    assert "KD0 vs control" in repr(loaded["KD0"]) and "against control" in repr(loaded)
    then = pd.read_csv(folder.with_name("screen_KD0.tsv"), sep="\t", index_col=0)
    loaded.save(tmp_path)
    for screen in (loaded, jaxsig.load(tmp_path)):
        now = screen["KD0"].table[then.columns]
        pd.testing.assert_frame_equal(now, then, check_dtype=False, check_index_type=False)
