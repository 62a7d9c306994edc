"""The page in a real browser, and the same results as figures and GeoDataFrames."""

import io
import shutil

import numpy as np
import pandas as pd
import pytest
import shapely
from matplotlib.colors import to_rgb
from matplotlib.image import imread
from playwright.sync_api import sync_playwright

import aeq_cmm
from aeq_cmm.views.bands import GAIN, LOSS

from support import NASTY, add_scenario, cli, saved, sql

WHERE = """(link) => {
  let middle, place = data.link.indexOf(link);
  stretches(place, offset(place), (a, b, c, d) => (middle = [(a + c) / 2, (b + d) / 2]));
  const corner = frame.getBoundingClientRect();
  return [middle[0] + corner.left + 1, middle[1] + corner.top + 1];
}"""


@pytest.fixture(scope="module")
def study(template, tmp_path_factory):
    folder = template("sioux-falls", tmp_path_factory.mktemp("report") / "sioux")
    sql(folder, "UPDATE links SET name = ? WHERE link_id = 29", NASTY)
    add_scenario(folder, "wider", "UPDATE links SET capacity_ab = capacity_ab * 2 WHERE link_id = 29")
    cli("scenarios", folder, "root", "wider")
    return folder


@pytest.fixture(scope="module")
def browser():
    program = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if program is None:
        pytest.skip("Chromium is not on the path")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program)


@pytest.fixture
def visit(browser):
    page, trouble = browser.new_page(viewport={"width": 1200, "height": 1300}, offline=True), []
    page.on("pageerror", lambda error: trouble.append(error.message))
    page.on("dialog", lambda dialog: trouble.append(dialog.message) or dialog.dismiss())
    page.on("request", lambda request: request.is_navigation_request() or trouble.append(request.url))
    yield lambda path: page.goto(path.as_uri()) and page
    page.close()
    assert not trouble


def pixels_of(colour, picture):
    return int((np.abs(picture[..., :3] - to_rgb(colour)).max(axis=2) < 0.02).sum())


def test_a_comparison_shows_its_figures_map_and_names(study, visit):
    page, comparison = (
        visit(study / "reports" / "wider_base_against_base.html"),
        aeq_cmm.compare(study, "base", "wider:base"),
    )
    assert f"{comparison.totals.difference.vehicle_time:+,.0f}" in page.inner_text(".card")
    assert page.text_content("#listed tbody td") == f"29 AB {NASTY}"
    assert "cmm-sue" in page.inner_text("#settings")
    assert "gains traffic" in page.inner_text("#legend")
    picture = imread(io.BytesIO(page.locator("#map").screenshot()))
    assert min(pixels_of(GAIN, picture), pixels_of(LOSS, picture)) > 1000


def test_the_map_pans_zooms_and_tells_directions_apart(study, visit, tmp_path):
    page = visit(aeq_cmm.write_report(aeq_cmm.load_result(study, "base"), tmp_path / "page.html"))

    def hover(link):
        page.mouse.move(*page.evaluate(WHERE, f"{link} AB"))
        return page.text_content("#tip")

    assert hover(29).startswith(f"Link 29 AB {NASTY}\nVehicles: {saved(study).car_ab[29]:,.0f}")
    assert hover(48).startswith("Link 48 AB")  # the same road, the other way
    x, y = page.evaluate(WHERE, "29 AB")
    page.mouse.move(x, y)
    page.mouse.down()
    page.mouse.move(x - 90, y + 40)
    page.mouse.up()
    assert page.evaluate(WHERE, "29 AB") == pytest.approx([x - 90, y + 40], abs=1)
    scale = page.evaluate("view.scale")
    page.mouse.wheel(0, -300)
    page.wait_for_function(f"drawn.scale > {1.5 * scale}")
    assert hover(29).startswith("Link 29 AB")


def test_a_results_name_stays_text(five, visit):
    name = "<b>l'été & <script>alert(1)</script>"
    cli("run", five, "--name", name)
    cli("report", five, name)
    [path] = (five / "reports").glob("*.html")
    assert visit(path).inner_text("h1") == name


def test_figures_use_the_same_colours(study):
    comparison = aeq_cmm.compare(study, "base", "wider:base")
    for plot in (aeq_cmm.plot_map, aeq_cmm.plot_flows, aeq_cmm.plot_convergence):
        plot(comparison).savefig(image := io.BytesIO())
        picture = imread(io.BytesIO(image.getvalue()))
        assert min(pixels_of(GAIN, picture), pixels_of(LOSS, picture)) > 10
    bars = aeq_cmm.plot_flows(comparison.a).axes[0].patches
    assert sum(bar.get_height() for bar in bars) == pytest.approx(comparison.a.totals["vehicle_km"])


def test_a_pairs_routes_are_lines_from_origin_to_destination(study):
    routes = aeq_cmm.load_result(study, "base").routes(1, 20)
    ends = sql(study, "SELECT X(geometry), Y(geometry) FROM nodes WHERE node_id IN (1, 20) ORDER BY node_id")
    assert (routes.probability.sum(), routes.flow.sum()) == pytest.approx((1, 300))
    for line in routes.geometry:
        assert np.allclose(shapely.get_coordinates(line)[[0, -1]], ends)


def test_the_page_of_counts_shows_marks_and_what_was_left_out(study, visit, tmp_path):
    flow = saved(study).PCE_AB
    rows = {"link_id": [29, 30, 999], "count": [flow[29] * 2, flow[30], 5], "screenline": NASTY}
    pd.DataFrame(rows).to_csv(tmp_path / "counts.csv", index=False)
    cli("validate", study, "base", tmp_path / "counts.csv", "--period", "hour", "--output", tmp_path)
    page = visit(tmp_path / "base_against_counts.html")
    assert page.locator("#guidance .fail").count() == 2
    assert all(NASTY in page.locator(table).text_content() for table in ("#worst", "#screenlines", "#left-out"))
    assert "-50%" in page.locator("#worst").text_content()
    assert pixels_of(LOSS, imread(io.BytesIO(page.get_by_alt_text("Map of the errors").screenshot()))) > 30


def test_the_page_lists_the_links_to_widen_and_those_not_to(braess, visit, tmp_path):
    sql(braess, "UPDATE links SET name = ?", NASTY)
    cli("run", braess)
    result, stored = aeq_cmm.load_result(braess, "base"), saved(braess, "base_sensitivities").capacity
    worth = stored * pd.Series(dict(sql(braess, "SELECT link_id, capacity_ab FROM links")))
    page = visit(aeq_cmm.write_report(result, tmp_path / "page.html"))
    for table, expected in (("better", -worth[worth < 0]), ("worse", worth[worth > 0])):
        ids, figures = (page.locator(f"#{table} td:{end}-child").all_inner_texts() for end in ("first", "last"))
        assert set(ids) == {f"{link} AB {NASTY}" for link in expected.index} != set()
        assert list(map(float, figures)) == pytest.approx(sorted(expected / 10, reverse=True), rel=1e-3)
