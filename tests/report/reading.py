"""What a page holds, shows and hands out."""

import csv
import json
import re
from xml.etree import ElementTree

import pandas as pd


def data_of(path):
    return json.loads(re.search(r'id="data">(.*?)</script>', path.read_text(encoding="utf-8"))[1])


def listed(page, table="genes"):
    return page.locator(f"#{table}-table tbody td:first-child").all_text_contents()


def traces(page, chart):
    return page.evaluate("id => JSON.parse(JSON.stringify(byId(id).data))", chart)


def click(page, mark):
    """As a mouse does, since plotly finds the point from where that hovers."""
    mark.scroll_into_view_if_needed()
    box = mark.bounding_box()
    page.mouse.move(x := box["x"] + box["width"] / 2, y := box["y"] + box["height"] / 2)
    page.wait_for_selector(".hovertext", state="attached")
    page.mouse.click(x, y)


def _download(page, button):
    with page.expect_download() as started:
        page.click(button)
    return started.value.path()


def read_inert(path):
    """A table, none of whose cells a spreadsheet would run."""
    with open(path, encoding="utf-8", newline="") as file:
        cells = [cell for row in csv.reader(file, delimiter="\t") for cell in row]
    assert not [cell for cell in cells if re.match(r"\s*([=+@]|-(?![\d.e+-]+$))", cell)]
    table = pd.read_csv(path, sep="\t", keep_default_na=False, na_values=["NA"])
    table = table.map(lambda cell: cell.removeprefix("'") if isinstance(cell, str) else cell)
    return table.rename(columns=lambda name: name.removeprefix("'"))


def downloaded_rows(page, table="genes"):
    return read_inert(_download(page, f"#{table}-table .download"))


def svg_texts(page, chart):
    """Those of the saved chart, which must be well formed and hold nothing that runs or links."""
    elements = list(ElementTree.parse(_download(page, f"[data-chart='{chart}']")).iter())
    tags = [each.tag.partition("}")[2] for each in elements]
    assert not {"script", "a", "img", "foreignObject"} & set(tags)
    assert not [name for each in elements for name in each.attrib if name.startswith("on")]
    return ["".join(e.itertext()) for e, tag in zip(elements, tags, strict=True) if tag == "text"]
