"""The page in a real browser, and the same results as figures and GeoDataFrames."""

import io
import math
import re
import sqlite3
import threading
from contextlib import closing
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import numpy as np
import pandas as pd
import pytest
import shapely
from browsing import LINK, ZONE, click, columns_of, find, opened, pixels_of, users
from matplotlib.image import imread, imsave
from pyproj import Transformer

import aeq_cmm
from aeq_cmm.importers.builder import build_project
from aeq_cmm.reports.bands import GAIN, LOSS

from support import NASTY, add_scenario, ask, cli, editing, links_of, random_city, saved, sql

pytestmark = pytest.mark.hostless


@pytest.fixture(scope="module")
def study(template, tmp_path_factory):
    folder = template("sioux-falls", tmp_path_factory.mktemp("report") / "sioux")
    sql(folder, "UPDATE links SET name = ? WHERE link_id = 29", NASTY)
    add_scenario(folder, "wider", "UPDATE links SET capacity_ab = capacity_ab * 2 WHERE link_id = 29")
    cli("scenarios", folder, "root", "wider")
    return folder


@pytest.fixture(scope="module")
def comparison(study):
    return aeq_cmm.compare(study, "base", "wider:base")


@pytest.fixture(scope="module")
def result_file(study, comparison):
    return aeq_cmm.write_report(comparison.a, study / "base.html")


@pytest.fixture
def result_page(result_file, visit):
    return opened(visit(result_file))


@pytest.fixture
def comparison_page(study, visit):
    return opened(visit(study / "reports" / "wider_base_against_base.html"))


def test_a_comparison_shows_its_figures_map_and_names(comparison, comparison_page):
    page = comparison_page
    assert f"User benefit, hours\n{comparison.parts.time.car / 60:+,.0f}" in page.inner_text(".card")
    assert page.text_content("#listed tbody td") == f"{NASTY}, eastbound"
    assert "cmm-sue" in page.text_content("#settings")
    assert not page.is_visible("#settings")
    assert all(words in page.inner_text("#legend") for words in ("gains traffic", "edited link"))
    picture = imread(io.BytesIO(page.locator("#map").screenshot()))
    assert min(pixels_of(GAIN, picture), pixels_of(LOSS, picture)) > 1000
    best = comparison.zones.loc[comparison.zones.benefit_without_choice.idxmax()]
    hours = best.benefit_without_choice / 60
    page.click(".zones button")
    assert (
        f"Zone {best.zone_id}\n\nIts travellers are better off.\n\nBenefit, vehicle-hours: {hours:,.0f}"
        in page.inner_text("#answer")
    )
    assert "better off" in page.inner_text("#legend")


def test_settings_that_differ_stay_in_view(five, show):
    cli("run", five)
    cli("run", five, "--algorithm", "psl-sue", "--name", "logit")
    differing = show(aeq_cmm.compare(five, "base", "logit")).inner_text("#differing")
    assert "cmm-sue\tpsl-sue" in differing
    assert "Capacity field" not in differing


def test_the_map_pans_zooms_and_tells_directions_apart(study, result_page):
    page = result_page

    def hover(link):
        page.mouse.move(*page.evaluate(LINK, link))
        return page.text_content("#tip")

    assert hover(29).startswith(f"Link 29 AB {NASTY}\nVehicles: {saved(study).car_ab[29]:,.0f}")
    assert hover(48).startswith("Link 48 AB")  # the same road, the other way
    x, y = page.evaluate(LINK, 29)
    page.mouse.move(x, y)
    page.mouse.down()
    page.mouse.move(x - 90, y + 40)
    page.mouse.up()
    assert page.evaluate(LINK, 29) == pytest.approx([x - 90, y + 40], abs=1)
    scale = page.evaluate("report.view.scale")
    page.mouse.wheel(0, -300)
    page.wait_for_function(f"report.drawn.scale > {1.5 * scale}")
    assert hover(29).startswith("Link 29 AB")


def test_the_scale_bar_measures_a_link(study, result_page):
    page = result_page
    [(metres,)] = sql(study, "SELECT distance FROM links WHERE link_id = 29")
    pixels = math.dist(page.evaluate(ZONE, 10), page.evaluate(ZONE, 16))
    bar = 1000 * float(page.inner_text("#scale").removesuffix(" km")) / page.locator("#scale").bounding_box()["width"]
    assert pixels * bar == pytest.approx(metres, rel=0.02)


def test_a_click_on_a_link_gives_the_select_link_flows_of_all_classes(sioux, show):
    with editing(sioux) as (config, car):
        config["traffic_classes"].append({"truck": car | {"pce": 2, "excluded_links": [43]}})
        config["select_links"] = {"selection": {"east": [[29, 1]], "south": [[28, 1]]}}
    assignment = aeq_cmm.run(sioux)
    table, routes = assignment.select_link_flows(), assignment.routes()
    page = show(aeq_cmm.load_result(sioux, "base"))
    for link, query in ((29, "east"), (28, "south")):
        click(page, LINK, link, f"Link {link} AB")
        flows, pairs = users(page)
        expected = table.filter(regex=f"{query}.*_ab").sum(axis=1)
        assert flows[expected.index].to_numpy() == pytest.approx(expected.to_numpy(), rel=1e-6)
        using = routes[[link in links for links in routes.links]].groupby(["origin", "destination"]).flow.sum()
        assert pairs == pytest.approx(using[using > 0].to_dict(), rel=1e-6)
        assert page.text_content("#answer .pairs td") == "{} → {}".format(*using.idxmax())
    choices = page.locator("#measure option").all_inner_texts()
    assert {"Flow", "Delay", "Class car", "Class truck", "Select link car_east_car"} <= set(choices)
    page.select_option("#measure", label="Class truck")
    page.wait_for_selector("#answer :text('vehicles of truck')")
    trucks = table.filter(regex="south.*truck.*_ab|truck.*south.*_ab").sum(axis=1)
    assert users(page)[0][trucks.index].to_numpy() == pytest.approx(trucks.to_numpy(), rel=1e-6)
    page.keyboard.press("Escape")
    assert page.evaluate("[29, 43].map((id) => report.scene.byLink.has(report.ids.indexOf(`${id}`)))") == [True, False]


@pytest.mark.parametrize("seed", range(3))
def test_routes_survive_packing_on_streets_with_chains_and_both_directions(tmp_path, show, seed):
    links, zones, trips = random_city(seed, side=6)
    links = links.assign(free_flow_time=links.time, direction=links.direction.abs().mask(links.index % 7 == 3, 1))
    places = pd.DataFrame(np.random.default_rng(seed).random((36, 2)) / 10, range(1, 37), ["x", "y"])
    build_project(folder := tmp_path / "city", links, places, np.array(zones), trips)
    aeq_cmm.install(folder)
    ask(folder, save_routes=True, allow_unreachable=True)
    routes = aeq_cmm.run(folder).routes()
    page, steps = show(aeq_cmm.load_result(folder, "base")), routes.explode("links")
    for link in steps.links.unique()[::3]:
        page.evaluate("(id) => report.askLink(report.ids.indexOf(id))", str(link))
        expected = steps.loc[steps.index[steps.links == link]].groupby("links").flow.sum()
        flows = users(page)[0]
        assert flows[flows > 0].to_dict() == pytest.approx(expected[expected > 0].to_dict(), rel=1e-6)


def test_two_zones_give_their_routes_in_either_result(comparison, comparison_page):
    page = comparison_page
    page.click("#fit")
    click(page, ZONE, 1, "Zone 1")
    click(page, ZONE, 20, "Zone 20")
    page.click("#answer :text('Routes from zone 1 to zone 20')")
    page.wait_for_selector("#answer table")
    shown = page.evaluate("report.scene.routes.map((r) => [r.links.map((l) => +report.ids[l]), r.bySide])")
    for side, result in enumerate((comparison.a, comparison.b)):
        routes = result.routes(1, 20)
        expected = dict(zip(map(tuple, routes.links), routes.probability, strict=True))
        assert {tuple(links): on[side]["share"] for links, on in shown if on[side]} == pytest.approx(expected, rel=1e-5)
    links = comparison.b.links.set_index("link_id").loc[shown[1][0]]
    row = page.locator("#answer .route").nth(1)
    assert f"{links.distance_m.sum() / 1000:.1f} km" in row.inner_text()
    assert row.inner_text().endswith(f"{links.time.sum():.1f}")
    row.locator("button").click()
    assert page.evaluate("report.scene.links.map((link) => +report.ids[link])") == shown[1][0]
    find(page, "5 to 5", "From zone 5 to zone 5")
    assert "Trips within a zone use no road" in page.inner_text("#answer")


def test_a_route_that_one_result_has_no_room_for_is_not_shown_as_unused(comparison, show, monkeypatch):
    monkeypatch.setattr("aeq_cmm.reports.map.map_data._ROOM", 16_000)
    page = show(comparison)
    routes = [result.routes() for result in (comparison.a, comparison.b)]
    counts = [int(text.replace(",", "")) for text in re.findall(r"busiest ([\d,]+)", page.text_content("#kept"))]
    kept_a, kept_b = (
        {(route.origin, route.destination, *route.links) for route in table.nlargest(count, "flow").itertuples()}
        for table, count in zip(routes, counts, strict=True)
    )
    used_in_b = {(route.origin, route.destination, *route.links) for route in routes[1].query("flow > 1").itertuples()}
    origin, destination, *_ = min((kept_a - kept_b) & used_in_b)
    find(page, f"{origin} to {destination}", f"From zone {origin} to zone {destination}")
    assert "few or none" in page.text_content("#answer")


def test_a_full_page_keeps_the_busiest_routes_and_those_asked_for(study, show, monkeypatch):
    monkeypatch.setattr("aeq_cmm.reports.map.map_data._ROOM", 8000)
    routes = (result := aeq_cmm.load_result(study, "base")).routes()
    page = show(result, routes=[(1, 20)])
    count, share = re.search(r"busiest ([\d,]+), which carry ([\d.]+)%", page.text_content("#kept")).groups()
    rank = routes.flow.mask((routes.origin == 1) & (routes.destination == 20), np.inf)
    kept = routes.flow[rank.nlargest(int(count.replace(",", ""))).index]
    assert len(kept) < 0.8 * len(routes)
    assert float(share) == pytest.approx(100 * kept.sum() / routes.flow.sum(), abs=0.11)
    page.wait_for_selector("#answer table")
    assert page.evaluate("report.question.answer.length") == len(result.routes(1, 20))

    left_out = routes.drop(kept.index).groupby(["origin", "destination"]).flow.sum()
    origin, destination = left_out.idxmax()
    find(page, f"{origin} to {destination}", f"From zone {origin} to zone {destination}")
    assert f"Smaller routes, not on this page\t{left_out.max():,.0f}\t" in page.inner_text("#answer")


def test_the_map_opens_on_a_closure_and_its_road_is_one_row(tmp_path, show):
    """A main street of four pieces with a way round, and far to the east a road that nothing changes."""
    ends = [(1, 3), (3, 4), (4, 5), (5, 2), (1, 6), (6, 2), (2, 7)]
    names = ["Calle Añil", "Calle Añil", "Añil", "Calle Añil", "Loop", "Loop", "Way-to zone 7"]
    links = links_of([(*pair, 1) for pair in ends], name=names, free_flow_time=[1, 1, 1, 1, 3, 3, 9])
    places = pd.DataFrame({"x": [0, 0.04, 0.01, 0.02, 0.03, 0.02, 2], "y": [0, 0, 0, 0, 0, 0.01, 0]}, range(1, 8))
    build_project(folder := tmp_path / "town", links, places, np.array([1, 7]), np.array([[0, 50.0], [0, 0]]))
    aeq_cmm.install(folder)
    add_scenario(folder, "shut", "UPDATE links SET modes = 'w' WHERE link_id = 2")
    page = show(aeq_cmm.run_scenarios(folder, ["root", "shut"])[0])
    frame = page.locator("#frame").bounding_box()
    assert page.evaluate(LINK, 4)[0] - page.evaluate(LINK, 1)[0] > frame["width"] / 2
    assert sorted(page.locator("#listed button").all_inner_texts()) == ["Calle Añil, eastbound", "Loop, eastbound"]
    assert "closed link" in page.inner_text("#legend")
    assert "save_routes: true" in page.text_content("#kept")
    find(page, "calle ANIL", "Calle Añil")
    assert page.evaluate("report.scene.links.map((link) => +report.ids[link])") == [1, 2, 4]
    find(page, "anil", "Matches for")
    assert page.locator("#answer li").all_inner_texts() == ["All 2 streets together", "Calle Añil", "Añil"]
    find(page, "7", "Matches for")
    assert page.locator("#answer li").all_inner_texts() == ["Link 7 AB Way-to zone 7", "Zone 7", "Way-to zone 7"]
    find(page, "zone 7", "Zone 7")
    assert page.inner_text("#answer h3") == "Zone 7"
    find(page, "way to", "Way-to zone 7")
    find(page, "link_id 5", "Link 5 AB")
    ask(folder, save_routes=True)
    page = show(aeq_cmm.run_scenarios(folder, ["shut", "root"], overwrite=True)[0])
    find(page, "link 2", "Link 2 AB")
    assert page.input_value("#side") == "1"  # it has no traffic in A
    find(page, "<b>nowhere", "Nothing found")


def test_the_keyboard_alone_asks_who_uses_a_link(result_page):
    page = result_page
    page.keyboard.press("Tab")
    page.keyboard.type("29\n")
    page.wait_for_selector("#answer table")
    assert page.evaluate("document.activeElement.textContent").endswith("Link 29 AB")
    for _ in range(8):
        if page.evaluate("document.activeElement.id") != "surface":
            page.keyboard.press("Shift+Tab")
    x, y = page.evaluate(LINK, 29)
    page.keyboard.press("ArrowRight")
    assert page.evaluate(LINK, 29) == pytest.approx([x - 60, y])
    for key in ("ArrowLeft", "Escape"):
        page.keyboard.press(key)
    assert not page.inner_text("#answer")
    frame = page.locator("#frame").bounding_box()
    page.evaluate("(right) => report.move({x: report.view.x + right})", frame["width"] / 2 - page.evaluate(LINK, 29)[0])
    page.keyboard.press("Enter")
    assert re.search(r"Link (29|48) AB", page.inner_text("#answer h3"))


def test_the_page_fits_a_phone_and_keeps_its_view(comparison_page):
    page = comparison_page
    page.set_viewport_size({"width": 360, "height": 740})
    page.wait_for_function("document.getElementById('map').width <= 360")
    assert page.evaluate("document.documentElement.scrollWidth") == 360
    assert 0 < page.evaluate(LINK, 29)[0] < 360
    page.click("#listed button")
    page.wait_for_selector("#answer table")
    for part in ("#answer h3", "#frame"):
        box = page.locator(part).bounding_box()
        assert -1 <= box["y"] < box["y"] + box["height"] < 740


def test_a_tap_near_a_zone_picks_it_and_lifts_the_map_clear_of_the_answer(result_file, browser):
    with browser.new_page(viewport={"width": 360, "height": 740}, has_touch=True) as page:
        page.goto(result_file.as_uri())
        opened(page).evaluate("document.getElementById('frame').scrollIntoView({block: 'end'})")
        x, y = page.evaluate(ZONE, 10)
        page.touchscreen.tap(x + 9, y)
        assert page.inner_text("#answer h3") == "Zone 10"
        frame = page.locator("#frame").bounding_box()
        assert frame["y"] + frame["height"] < page.locator("#answer").bounding_box()["y"]


def test_the_picture_has_the_view_and_the_legend_on_file_and_on_paper(comparison_page):
    page = comparison_page
    with page.expect_download() as download:
        page.click("#save")
    picture = imread(download.value.path(), format="png")
    edge = 2 * int(page.locator("#frame").bounding_box()["width"] + 20)
    for part, least in ((picture[:, :edge], 4000), (picture[:, edge:], 500)):
        assert min(pixels_of(GAIN, part), pixels_of(LOSS, part)) > least
    page.evaluate("dispatchEvent(new Event('beforeprint'))")
    page.emulate_media(media="print")
    page.set_viewport_size({"width": 1050, "height": 720})
    assert [page.is_visible(part) for part in ("#tools", "#printed", "#listed")] == [False, True, True]
    printed = page.locator("#printed").bounding_box()
    assert printed["height"] <= 360
    assert printed["y"] + printed["height"] <= 720  # on the first sheet
    assert pixels_of(GAIN, imread(io.BytesIO(page.locator("#printed").screenshot()))) > 100


def test_the_wheel_scrolls_the_page_until_the_map_is_chosen(result_page):
    page = result_page
    scale = page.evaluate("report.view.scale")
    page.mouse.move(*page.evaluate(LINK, 29))
    page.mouse.wheel(0, 200)
    page.wait_for_function("scrollY > 0")
    assert page.evaluate("report.view.scale") == scale


def test_without_scripts_the_page_says_so(result_file, browser):
    with browser.new_page(java_script_enabled=False) as page:
        page.goto(result_file.as_uri())
        assert "The map needs JavaScript" in page.inner_text(".warning")
        assert [page.is_visible(part) for part in ("#frame", "#listed")] == [False, True]


def test_the_background_is_fetched_when_asked_for_and_lies_under_the_links(study, result_file, browser):
    asked, tile = [], io.BytesIO()
    imsave(tile, np.tile([0.0, 1.0, 0.0], (256, 256, 1)), format="png")

    class Tiles(BaseHTTPRequestHandler):
        def do_GET(self):
            asked.append(self.path)
            self.send_response(200)
            self.end_headers()
            self.wfile.write(tile.getvalue())

    with ThreadingHTTPServer(("127.0.0.1", 0), Tiles) as server, browser.new_page() as page:
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        page.goto(result_file.as_uri())
        page.wait_for_function("globalThis.report")
        page.check("#background")
        assert "blank until you give the address" in page.inner_text("#credit")
        page.fill("#address", f"http://127.0.0.1:{server.server_port}/{{z}}/{{x}}/{{y}}.png")
        page.press("#address", "Enter")
        page.wait_for_selector("#tiles img")
        page.wait_for_function("[...document.querySelectorAll('#tiles img')].every((tile) => tile.naturalWidth)")
        [(east, north)], level = sql(study, "SELECT X(geometry), Y(geometry) FROM nodes WHERE node_id = 10"), asked[0]
        level, half = int(level.split("/")[1]), math.pi * 6378137
        x, y = Transformer.from_crs(4326, 3857, always_xy=True).transform(east, north)
        x, y = (half + x) / half * 2 ** (level - 1), (half - y) / half * 2 ** (level - 1)
        box = page.locator(f"#tiles img[src$='/{level}/{int(x)}/{int(y)}.png']").bounding_box()
        expected = [box["x"] + x % 1 * box["width"], box["y"] + y % 1 * box["height"]]
        assert page.evaluate(ZONE, 10) == pytest.approx(expected, abs=1.5)
        assert pixels_of("#80ff80", imread(io.BytesIO(page.locator("#frame").screenshot()))) > 100_000
        server.shutdown()


def test_a_comparison_stores_its_lines_once(study):
    path = study / "reports" / "wider_base_against_base.gpkg"
    with closing(sqlite3.connect(path)) as connection:
        kinds = dict(connection.execute("SELECT name, type FROM sqlite_master"))
        rows = connection.execute("SELECT link_id, flow, geom FROM flows_b ORDER BY link_id").fetchall()
    assert [kinds[name] for name in ("difference", "flows_a", "flows_b")] == ["table", "view", "view"]
    links = aeq_cmm.load_result(study, "wider:base").links
    expected = list(zip(links.link_id, links.flow, links.geometry, strict=True))
    assert [(link_id, flow, shapely.from_wkb(blob[8:])) for link_id, flow, blob in rows] == expected


def test_a_results_name_stays_text(five, visit):
    name = "<b>l'été & <script>alert(1)</script>"
    cli("run", five, "--name", name)
    cli("report", five, name)
    [path] = (five / "reports").glob("*.html")
    assert visit(path).inner_text("h1") == f"Traffic in Five: {name}"


def test_figures_use_the_same_colours(comparison):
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
    assert "meets 0 of the 2" in page.inner_text("#verdict")
    assert page.locator("#other-periods .fail").count() == 0
    page.wait_for_function("globalThis.report")
    assert pixels_of(LOSS, imread(io.BytesIO(page.locator("#map").screenshot()))) > 30
    page.click("#worst button")
    assert f"Count on 29 AB {NASTY}\n\nThe count FAILS.\n\nCounted: {2 * flow[29]:,.0f} vehicles" in page.inner_text(
        "#answer"
    )


def test_the_page_lists_the_links_to_widen_and_those_not_to(braess, visit, tmp_path):
    sql(braess, "UPDATE links SET name = ? || link_id", NASTY)
    cli("run", braess)
    result, stored = aeq_cmm.load_result(braess, "base"), saved(braess, "base_sensitivities").capacity
    worth = stored * pd.Series(dict(sql(braess, "SELECT link_id, capacity_ab FROM links")))
    page = visit(aeq_cmm.write_report(result, tmp_path / "page.html"))
    for table, expected in (("better", -worth[worth < 0]), ("worse", worth[worth > 0])):
        roads, ids, *_, figures = columns_of(page, f"#{table}").values()
        assert set(ids) == {f"{link} AB" for link in expected.index} != set()
        assert all(road.startswith(NASTY) for road in roads)
        assert list(map(float, figures)) == pytest.approx(sorted(expected / 10 / 60, reverse=True), abs=5e-3)
    assert "Vehicle-hours saved in the period" in page.inner_text("#better")
