import os
import shutil

import numpy as np
import pytest
from helpers import analyze, experiment
from report.hostile import COLUMN, MARKUP, NAMES, SET, SYMBOLS


@pytest.fixture(scope="session")
def result():
    """With hostile names throughout. The first genes rise, and the last has no reads."""
    counts, samples = experiment()
    counts.iloc[: len(NAMES)] = np.outer(1 + np.arange(len(NAMES)), [100, 9000] * 4)
    counts.iloc[-1] = 0
    counts.index = [*NAMES, *counts.index[len(NAMES) :]]
    counts.columns = samples.index = [f"$_{name}$<b>" for name in samples.index]
    samples = samples.replace({"treated": MARKUP[0], "control": "_$a^$"})
    sheet = {"pair": list("aabbccdd"), COLUMN: [*NAMES, ""], "age": range(8), "secret": "hush"}
    return analyze(
        counts.assign(**{"<i>note": "<b>", "symbol": [SYMBOLS.get(g, "") for g in counts.index]}),
        samples.assign(**sheet),
        "~ pair + condition",
        test=("condition", MARKUP[0], "_$a^$"),
        gene_sets={SET: [*MARKUP, "g9"], "other": [f"g{number}" for number in range(20, 60)]},
        color_by=[COLUMN, "age"],
        resamples=99,
    )


@pytest.fixture(scope="session")
def saved(result, tmp_path_factory):
    result.save(folder := tmp_path_factory.mktemp("page"))
    return folder / "report.html"


@pytest.fixture(scope="module")
def browser():
    if not (chromium := os.environ.get("CHROMIUM") or shutil.which("chromium")):
        pytest.skip("Chromium is not on PATH")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as driver, driver.chromium.launch(executable_path=chromium) as browser:
        yield browser


@pytest.fixture
def visit(browser):
    """Opens pages, which may then show no dialog, log no error and make no request."""
    events, pages = [], []

    def visit(path, width=1300):
        pages.append(
            page := browser.new_page(offline=True, viewport={"width": width, "height": 1000})
        )
        page.on("dialog", lambda dialog: (events.append(dialog.message), dialog.dismiss()))
        page.on("pageerror", lambda error: events.append(error))
        page.on("console", lambda line: line.type == "error" and events.append(line.text))
        page.on("request", lambda sent: sent.url == path.as_uri() or events.append(sent.url))
        page.goto(path.as_uri())
        assert not page.locator(".chart:empty").count()
        assert page.evaluate("document.documentElement.scrollWidth") <= width
        return page

    yield visit
    for page in pages:
        assert not page.locator("body img, svg a, body i").count()
        page.close()
    assert not events
