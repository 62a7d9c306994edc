"""Using a page as its reader does."""

import numpy as np
import pandas as pd
from matplotlib.colors import to_rgb

# Where on the screen a link's band or a zone's dot is.
LINK = """(id) => {
  const link = report.ids.indexOf(String(id)), corner = document.getElementById("surface").getBoundingClientRect();
  let middle, offset = report.scene.byLink.get(link)?.offset ?? 1;
  report.stretches(link, offset, (a, b, c, d) => (middle = [(a + c) / 2, (b + d) / 2]));
  return [middle[0] + corner.left, middle[1] + corner.top];
}"""
ZONE = """(id) => {
  const [x, y] = report.pixel(report.zones.points[report.zones.id.indexOf(String(id))]);
  const corner = document.getElementById("surface").getBoundingClientRect();
  return [x + corner.left, y + corner.top];
}"""


def opened(page):
    """The page, once its map is drawn."""
    page.wait_for_function("globalThis.report")
    return page


def click(page, where, what, heading):
    page.evaluate("document.getElementById('frame').scrollIntoView({block: 'nearest'})")
    page.mouse.click(*page.evaluate(where, what))
    page.locator("#answer h3", has_text=heading).wait_for()


def find(page, words, heading):
    page.fill("#words", words)
    page.press("#words", "Enter")
    page.locator("#answer h3", has_text=heading).wait_for()


def users(page):
    """The page's answer on a link: vehicles by signed link id, and trips by pair."""
    ids, flows, pairs = page.evaluate("[report.ids, [...report.question.answer.flows], report.question.answer.pairs]")
    return pd.Series(flows, list(map(int, ids))), {(int(p["from"]), int(p["to"])): p["trips"] for p in pairs}


def pixels_of(colour, picture):
    return int((np.abs(picture[..., :3] - to_rgb(colour)).max(axis=2) < 0.02).sum())


def columns_of(page, selector):
    """A table's figures by the heading of each column, without the small print under them."""
    headings, *rows = page.eval_on_selector_all(
        f"{selector} tr",
        "rows => rows.map((row) => [...row.cells].map((cell) => cell.firstChild?.textContent ?? ''))",
    )
    return {heading: [row[place] for row in rows] for place, heading in enumerate(headings)}
