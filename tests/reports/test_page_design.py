"""What all pages share: their first screen, their answers about roads, their addresses, and their pass marks."""

import io
import itertools
import math
import re

import numpy as np
import pandas as pd
import pytest
from browsing import LINK, ZONE, columns_of, find, opened, pixels_of
from matplotlib.image import imread

import aeq_cmm
from aeq_cmm.common.digits import decimals_for, to_error
from aeq_cmm.reports.bands import FAILS, GAIN
from aeq_cmm.validation.criteria import count_passes

from support import add_scenario, cli, editing, sql

pytestmark = pytest.mark.hostless
HIGH_STREET = [27, 29, 32, 48]  # between the nodes 11, 10 and 16
IS_WHOLE = "(id) => { const part = document.getElementById(id); return part.scrollHeight <= part.clientHeight + 1; }"


@pytest.fixture(scope="module")
def town(template, tmp_path_factory):
    """Sioux Falls with trucks, a few names, and a toll on High Street."""
    folder = template("sioux-falls", tmp_path_factory.mktemp("design") / "town")
    names = dict.fromkeys(HIGH_STREET, "High Street") | {25: "O'Higgins Ave.", 26: "O'Higgins Ave.", 13: "Top Road"}
    sql(folder, "UPDATE links SET toll_ab = 0")
    for link_id, name in names.items():
        sql(folder, "UPDATE links SET name = ? WHERE link_id = ?", name, link_id)
    with editing(folder) as (config, car):
        car |= {"fixed_cost": "toll", "vot": 0.25}
        config["traffic_classes"].append(
            {"truck": car | {"matrix_name": "demand_mc", "matrix_core": "trucks", "pce": 2}}
        )
        config["assignment"] |= {"currency": "GBP", "save_turns": True}
    add_scenario(folder, "toll", "UPDATE links SET toll_ab = 2 WHERE link_id IN (29, 48)")
    aeq_cmm.run_scenarios(folder, ["root", "toll"], output=folder / "reports")
    aeq_cmm.write_map(aeq_cmm.load_result(folder, "base"), folder / "reports")
    return folder


@pytest.fixture(scope="module")
def base(town):
    return aeq_cmm.load_result(town, "base")


@pytest.fixture(scope="module")
def comparison(town):
    return aeq_cmm.compare(town, "base", "toll:base")


@pytest.fixture(scope="module")
def surveys(town, base):
    """Every fifth link and every third turn is counted 20% too high, and so fails. The rest are exact."""
    links = base.links[["link_id"]].assign(count=base.links.flow * np.where(base.links.link_id % 5 == 0, 1.2, 1))
    links["screenline"] = links.link_id.map({5: "River", 7: "River", 2: "Hill", 4: "Hill"})
    turns = base.turn_flows().query("via_node in (10, 11, 15, 16) and flow > 2100").reset_index()
    turns["count"] = turns.flow * np.where(turns.index % 3 == 0, 1.2, 1)
    pd.concat([links, turns[["from_link", "to_link", "count"]]]).to_csv(town / "counts.csv", index=False)
    (town / "times.csv").write_text("route,nodes,minutes\nNorth,1 3 4,500\n")
    files = {"journey_times": town / "times.csv", "output": town / "reports"}
    return aeq_cmm.validate(town, "base", town / "counts.csv", period="hour", **files)


@pytest.fixture
def desk(visit, town):
    def page_of(name):
        page = visit(town / "reports" / f"{name}.html")
        page.set_viewport_size({"width": 1280, "height": 800})
        page.reload()
        return opened(page) if page.locator("#frame").count() else page

    return page_of


def number(text):
    return float(text.replace(",", ""))


@pytest.mark.usefixtures("surveys")
@pytest.mark.parametrize(
    ("name", "title"),
    [
        ("base", "Traffic in Sioux Falls"),
        ("toll_base_against_base", "Changes to High Street"),
        ("base_against_counts", "Traffic in Sioux Falls, against counts and journey times"),
        ("Study_of_toll_base_against_base", "1 scheme for Town"),
    ],
)
def test_the_answer_and_the_whole_map_are_on_the_first_screen(desk, name, title):
    page = desk(name)
    assert page.inner_text("h1") == title
    assert page.locator("header .card").count() in {3, 4}
    assert "cross moment model" in page.inner_text("#kicker").lower()
    picture, legend = (page.locator(part).first.bounding_box() for part in ("#frame, .picture", ".legend"))
    assert (picture["width"], picture["height"] > 480) == (1280, True)
    assert legend["y"] + legend["height"] <= 801
    for table in page.locator("main table:not(.words)").all():
        rows = table.evaluate("t => [...t.rows].slice(1).map((r) => [...r.cells].map((c) => c.firstChild?.data ?? ''))")
        for column in zip(*rows, strict=True):
            figures = [match for cell in column if (match := re.fullmatch(r"[-+]?[\d,]+(\.\d+)?%?", cell))]
            assert len({len(match[1] or "") for match in figures}) <= 1, column


def test_money_has_its_currency(desk):
    assert {"User benefit, GBP", "Toll revenue, GBP"} <= set(
        desk("toll_base_against_base").locator("dt").all_inner_texts()
    )
    assert "money" not in desk("Study_of_toll_base_against_base").inner_text("body")


def test_a_figure_ends_where_its_error_does():
    assert [to_error(4_932_570.44, 123_456), to_error(-1.2849, 0.494), to_error(7.123, 0)] == [4_930_000, -1.28, 7.123]
    columns = [([1234.5, 0.2], []), ([12.34, 0.2], []), ([0.547], []), ([0.0123], []), ([3, 5], []), ([9.87], [12])]
    assert [decimals_for(*column) for column in columns] == [0, 1, 2, 4, 0, 0]


def test_a_street_is_answered_for_all_of_it_and_both_ways(desk, base):
    page = desk("base")
    find(page, "high-street", "High Street")
    links = base.links.set_index("link_id").loc[HIGH_STREET]
    assert f"most loaded part is at {links.voc.max():.2f} of capacity" in page.inner_text("#answer .lead")
    both = max(links.flow[[27, 32]].sum(), links.flow[[29, 48]].sum())
    table = columns_of(page, "#answer > table")
    assert (table[""][-1], number(table["Vehicles"][-1])) == ("Both ways", pytest.approx(both, abs=1))
    assert page.evaluate("Math.max(...report.scene.bands.map((band) => band.width))") == 16
    assert all(page.evaluate(IS_WHOLE, part) for part in ("answer", "legend"))
    assert page.inner_text("#answer > :last-child").startswith("All the fields")


def test_with_trucks_the_table_has_the_car_equivalents_of_its_ratio(desk):
    table = columns_of(desk("base"), "#listed")
    vehicles, pce, capacity, ratio = (
        np.array([*map(number, table[name])])
        for name in ("Vehicles", "Car equivalents", "Capacity", "Volume / capacity")
    )
    assert pce / capacity == pytest.approx(ratio, abs=0.006)
    assert (pce > vehicles).all()


def test_an_unnamed_road_is_called_by_the_roads_at_its_ends(desk):
    page = desk("base")
    find(page, "link 21", "Link 21 AB")  # from node 8 to 9, where O'Higgins Ave. and Top Road meet
    assert re.match(r"Road off (O'Higgins Ave\.|Top Road)", page.inner_text("#answer h3"))
    find(page, "link 30", "Link 30 AB")  # from node 10 to 17
    assert page.inner_text("#answer h3").startswith("Road off ")
    find(page, "link 1", "Link 1 AB")  # far from any name
    assert page.inner_text("#answer h3") == "Link 1 AB"


def test_a_new_road_names_its_own_busiest_link(sioux, show):
    (sioux / "study.yml").write_text(
        "schemes: {s: [{like: 29, add_links: [{from_node: 1, to_node: 4, name: Bypass}, "
        "{from_node: 11, to_node: 15, name: Bypass}]}]}"
    )
    cli("study", sioux)
    page = show(comparison := aeq_cmm.compare(sioux, "study_base", "study_s"))
    assert page.inner_text("h1") == "A new road: Bypass"
    find(page, "bypass", "Bypass")
    busiest = comparison.links.query("name == 'Bypass'").groupby("link_id").flow_b.sum()
    assert f"link {busiest.idxmax()} " in page.inner_text("#answer > :last-child")
    assert number(columns_of(page, "#answer > table")["After"][-1]) == pytest.approx(busiest.max(), abs=1)


def test_routes_are_seen_alone_with_their_total_and_mean_time(desk, comparison):
    page = desk("toll_base_against_base")
    find(page, "10-17", "From zone 10 to zone 17")
    for word, result, times in (("Before", comparison.a, "time_a"), ("After", comparison.b, "time_b")):
        page.click(f"#answer button:text-is('{word}')")
        page.wait_for_selector(f"#answer [aria-pressed=true]:text-is('{word}')")
        routes, time = result.routes(10, 17), comparison.links.set_index("link_id")[times]
        mean = np.average([time[links].sum() for links in routes.links], weights=routes.flow)
        table = columns_of(page, "#answer table")
        assert list(table) == ["Route", f"Vehicles {word.lower()}", "Minutes"]
        assert [number(column[-1]) for column in list(table.values())[1:]] == pytest.approx(
            [routes.flow.sum(), mean], abs=0.5
        )
        assert page.evaluate(IS_WHOLE, "answer")


def test_a_zone_that_pays_for_its_shorter_trips_says_so(desk, comparison):
    zone = comparison.zones.set_index("zone_id").loc[16]
    assert max(zone.benefit_without_choice, zone.time_difference) < 0
    page = desk("toll_base_against_base")
    find(page, "zone: 16", "Zone 16")
    assert "worse off. Its mean trip gets shorter, but its travellers pay more in charges" in page.inner_text("#answer")


def test_back_returns_to_the_last_answer_and_an_address_can_be_shared(desk):
    page = desk("toll_base_against_base")
    find(page, "ohiggins", "O'Higgins Ave.")
    page.select_option("#side", "1")
    page.wait_for_selector("#answer :text('Who uses it after?')")
    page.click("#in")
    page.wait_for_function("report.view.scale === report.drawn.scale")
    address, place = page.url, page.evaluate(ZONE, 10)
    find(page, "9 > 10 > 16", "Turn 9 › 10 › 16")
    assert page.evaluate("report.scene.links.map((link) => +report.ids[link])") == [25, 29]
    page.go_back()
    page.wait_for_selector("#answer :text('Who uses it after?')")
    page.go_back()
    page.wait_for_selector("#answer h3", state="detached")
    page.goto("about:blank")
    page.goto(address)
    assert opened(page).inner_text("#answer h3") == "O'Higgins Ave."
    assert page.input_value("#side") == "1"
    assert page.evaluate(ZONE, 10) == pytest.approx(place, abs=1)
    page.goto("about:blank")
    page.goto(address.split("#")[0] + "#link=<b>&measure=99&view=a")
    assert not opened(page).inner_text("#answer")


def test_back_returns_to_an_answer_that_was_left_for_a_link_down_the_page(desk):
    page = desk("toll_base_against_base")
    find(page, "link 29", "Link 29 AB")
    page.wait_for_url("**#link=29*")
    page.evaluate("location.hash = 'warnings'")
    page.wait_for_url("**#warnings")
    find(page, "zone 5", "Zone 5")
    page.wait_for_url("**#zone=5*")
    page.go_back()
    page.wait_for_selector("#answer h3:has-text('Link 29 AB')")


def test_a_new_zone_a_closed_link_and_a_mitigation_are_not_misread(sioux, visit):
    sql(sioux, "UPDATE links SET name = 'Main St.' WHERE link_id = 4")
    (sioux / "study.yml").write_text(
        "schemes: {shut: [{include: estate}, {close: [4]}], estate: [{add_zone: {zone: 900, at: [-96.7635, 43.54], "
        "access: {node: 11}, leaving: 400, arriving: 150, like: 12}}]}"
    )
    cli("study", sioux, "--maps")
    page = opened(visit(sioux / "reports" / "study_estate_against_study_base.html"))
    find(page, "zone 900", "Zone 900")
    assert page.inner_text("#answer .lead").startswith("No trips leave it before, and 400 do after.")
    page = opened(visit(sioux / "reports" / "study_shut_against_study_estate.html"))
    assert page.inner_text("h1") == "A closure on Main St., against estate"
    assert ".." not in page.inner_text("#lede")
    find(page, "link 4", "Link 4 AB")
    assert columns_of(page, "#answer > table")["V/C after"][0] == "–"


def test_each_saved_picture_has_its_own_name_and_says_what_the_scheme_is(desk):
    page = desk("toll_base_against_base")
    names = []
    for words in ("", "link 29", "link 48"):
        if words:
            find(page, words, f"{words.capitalize()} AB")
        with page.expect_download() as download:
            page.click("#save")
        names.append(download.value.suggested_filename)
    assert len(set(names)) == 3
    assert page.evaluate("report.captions()")[0] == "The scheme: Edited 2 links on High Street (toll from 0 to 2)."
    assert {"edited link", "zone", "chosen", "where they end"} <= set(
        page.evaluate("report.scene.legend.map((k) => k.label)")
    )


def test_the_figures_on_the_bands_can_be_switched_off(desk):
    page = desk("toll_base_against_base")
    written = """() => {
      const all = [];
      CanvasRenderingContext2D.prototype.fillText = (text) => all.push(text);
      report.redraw();
      return all;
    }"""
    changes = [text for text in page.evaluate(written) if text[0] in "+-"]
    assert columns_of(page, "#listed")["Change in vehicles"][0] in changes
    page.uncheck("#numbers")
    assert not [text for text in page.evaluate(written) if text[0] in "+-"]


@pytest.mark.parametrize(("side", "sign"), [("right", 1), ("left", -1)])
def test_bands_lie_on_the_projects_side_of_the_road(sioux, show, side, sign):
    """Link 29 runs east, so its right is the south."""
    sql(sioux, "INSERT INTO about (infoname, infovalue) VALUES ('driving_side', ?)", side)
    add_scenario(sioux, "wider", "UPDATE links SET capacity_ab = capacity_ab * 2 WHERE link_id = 29")
    [comparison] = aeq_cmm.run_scenarios(sioux, ["root", "wider"])
    page = show(comparison)
    centre = (page.evaluate(ZONE, 10)[1] + page.evaluate(ZONE, 16)[1]) / 2
    assert sign * (page.evaluate(LINK, 29)[1] - centre) > 5
    middle = comparison.links.set_index("link_id").geometry[29].centroid.y
    widest = aeq_cmm.plot_map(comparison).axes[0].collections[1].get_paths()[0]
    assert sign * (middle - np.unique(widest.vertices, axis=0)[:, 1].mean()) > 0


def test_every_failure_is_marked_and_comes_first(desk, surveys, town):
    assert surveys.links.passed.tolist() == (surveys.links.link_id % 5 != 0).tolist()
    assert surveys.turns.passed.tolist() == (surveys.turns.index % 3 != 0).tolist()
    assert surveys.screenlines.passed.to_dict() == {"Hill": True, "River": False}
    page = desk("base_against_counts")
    for table, name, ending in (
        ("links", "worst", ""),
        ("turns", "turns", "_turns"),
        ("screenlines", "screenlines", "_screenlines"),
    ):
        passed = sorted(getattr(surveys, table).passed)
        assert columns_of(page, f"#{name}")["Mark"] == ["pass" if each else "fail" for each in passed]
        assert page.locator(f"#{name} .mark.fail:visible").count() == passed.count(False)
        assert pd.read_csv(town / "reports" / f"base_against_counts{ending}.csv").passed.tolist() == passed
    page.check("#worst >> xpath=../..//input")
    assert page.locator("#worst tbody tr:visible").count() == 76


def test_turns_lie_apart_and_journey_times_are_drawn_from_the_start(desk, surveys):
    page = desk("base_against_counts")
    squares = page.evaluate("report.drawnSpots().filter((each) => each.spot.nodes).map((each) => each.middle)")
    assert len(squares) == len(surveys.turns) > 10
    assert min(itertools.starmap(math.dist, itertools.combinations(squares, 2))) > 12
    assert pixels_of(FAILS, imread(io.BytesIO(page.locator("#map").screenshot()))) > 300
    turn = surveys.turns.iloc[0]
    find(page, f"{turn.from_node}, {turn.via_node}, {turn.to_node}", "Count on turn")
    assert "The count FAILS." in page.inner_text("#answer")


@pytest.mark.parametrize(("count", "passed"), [(8000, True), (7000, False), (16_000, False)])
def test_a_days_count_passes_within_the_limit_of_its_volume_group(count, passed):
    """The model has 11,000. Counts of 5,000 to 10,000 may be 45% off, and those of 15,000 to 20,000 30%."""
    assert count_passes(pd.Series([count]), pd.Series([11_000]), "day").item() is passed


def test_a_long_list_of_edits_is_summed_up_and_each_printed_scheme_is_whole(sioux, visit):
    edits = ", ".join(f"{{links: {link}, multiply: {{capacity: 1.{link}}}}}" for link in range(11, 41))
    (sioux / "study.yml").write_text(f"schemes: {{many: [{edits}], one: [{{close: [4]}}]}}")
    page = visit(aeq_cmm.run_study(sioux).files[-1])
    page.emulate_media(media="print")
    page.set_viewport_size({"width": 690, "height": 1010})  # A4, within its margins
    assert "It has 30 changes. Edited 30 links (changes to capacity)." in page.inner_text("#scheme-1")
    assert not page.is_visible("#scheme-1 .changes")
    assert max(section.bounding_box()["height"] for section in page.locator(".scheme").all()) < 1010
    assert pixels_of(GAIN, imread(io.BytesIO(page.locator("#scheme-1 .picture").screenshot()))) > 50


def test_a_calibration_has_a_page_of_before_and_after(sioux, visit):
    flows = aeq_cmm.run(sioux).results().PCE_AB
    pd.DataFrame({"link_id": flows.index[::-1], "count": 1.03 * flows.to_numpy()[::-1]}).to_csv(sioux / "counts.csv")
    found = aeq_cmm.calibrate(sioux, sioux / "counts.csv", "demand", output=sioux / "out")
    page = opened(visit(*found.files))
    before, after, held_out = found.rmse_percent.values()
    assert f"falls from {before:.1f}% to {after:.1f}%, and is {held_out:.1f}%" in page.inner_text("#verdict")
    counts = pd.DataFrame(columns_of(page, "#counts"))
    link_id = counts.Count.str.split().str[0].astype(int)
    new = aeq_cmm.load_result(sioux, "calibrated").links.set_index("link_id").flow
    assert counts["Modelled before"].map(number).to_numpy() == pytest.approx(flows[link_id].to_numpy(), rel=1e-3)
    assert counts.Modelled.map(number).to_numpy() == pytest.approx(new[link_id].to_numpy(), abs=0.5)
    ends = pd.DataFrame(columns_of(page, "#trip-ends")).set_index("Zone")
    assert ends["Leaving before"]["10"] == "45,200"
    assert ends["Leaving after"].map(number).sum() / 360_600 == pytest.approx(found.changes.value[6], abs=1e-4)
    assert re.search(r"goes from \d\.\d\d km to \d\.\d\d km", page.inner_text("#lengths"))
