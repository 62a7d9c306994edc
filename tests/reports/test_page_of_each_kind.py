"""The page of each kind of result and scheme, in a real browser."""

import json

import pytest
from browsing import LINK, ZONE, click, find

import aeq_cmm
from aeq_cmm.reports.map_figure import changed_links

from support import add_scenario, ask, cli, editing, saved, sql

pytestmark = pytest.mark.hostless
LONG = "Llanfairpwllgwyngyllgogerychwyrndrobwll" * 4
# This runs inside the page, as a round trip for each of a hundred buttons takes seconds.
BUTTONS_WITHOUT_AN_ANSWER = """async () => {
  const headline = () => document.querySelector("#answer h3"), silent = [];
  for (const button of document.querySelectorAll("[data-go]")) {
    dispatchEvent(new KeyboardEvent("keydown", {key: "Escape"}));
    if (headline()) throw new Error("Escape left an answer");
    await button.onclick();
    if (!headline()) silent.push(button.textContent);
  }
  return silent;
}"""


def every_button_answers(page):
    """Each row of the page's tables has a button, but for those of settings, and each leads to the map."""
    page.keyboard.press("Escape")
    assert page.locator("table:not(#settings, #differing) tr:has(td):not(:has([data-go]))").count() == 0
    assert page.evaluate(BUTTONS_WITHOUT_AN_ANSWER) == []


def test_a_scheme_is_named_and_its_marks_can_be_picked(sioux, show):
    ends = "(SELECT geometry FROM nodes WHERE node_id = 11), (SELECT geometry FROM nodes WHERE node_id = 15)"
    add_scenario(
        sioux,
        "scheme",
        "UPDATE links SET capacity_ab = capacity_ab * 2 WHERE link_id BETWEEN 50 AND 69",
        "UPDATE links SET modes = 'w' WHERE link_id = 4",
        "INSERT INTO links (link_id, direction, modes, link_type, capacity_ab, free_flow_time, b, power, geometry) "
        f"VALUES (77, 1, 'c', 'default', 9000, 3, 0.15, 4, MakeLine({ends}))",
    )
    [comparison] = aeq_cmm.run_scenarios(sioux, ["root", "scheme"])
    page = show(comparison)
    assert "Project Sioux Fallé, scenarios root and scheme. Solved on 20" in page.inner_text("#about")
    edits = ["Closed 1 link (4 AB)", "Added 1 link (77 AB)", "Edited 20 links (changes to capacity)"]
    assert page.locator("#scheme button").all_inner_texts() == [f"{edit}." for edit in edits]
    page.click("#fit")
    x, y = page.evaluate(LINK, 4)
    page.mouse.move(x, y)
    assert page.inner_text("#tip").startswith("Link 4 AB\nIt is closed")
    click(page, LINK, 77, "Link 77 AB")
    flow = comparison.b.links.set_index("link_id").flow[77]
    assert f"{flow:,.0f} vehicles in the period" in page.inner_text("#answer")
    assert "Capacity after: 9,000" in page.text_content("#answer")
    page.click("#scheme :text('Edited')")
    page.wait_for_selector("#answer h3:has-text('Edited')")
    assert page.evaluate("report.scene.links.map((link) => +report.ids[link])") == list(range(50, 70))
    every_button_answers(page)


def test_a_banned_turn_is_a_button(sioux, show):
    (sioux / "turns.csv").write_text("from_node,via_node,to_node,penalty\n9,10,15,\n")
    cli("run", sioux)
    with editing(sioux) as (config, _):
        config["turns"] = {"file": "turns.csv"}
    cli("run", sioux, "--name", "banned")
    page = show(comparison := aeq_cmm.compare(sioux, "base", "banned"))
    assert comparison.links.link_id[changed_links(comparison)].tolist() == [25]
    assert page.inner_text("#scheme") == "Banned 1 turn for car (25 AB into 28 AB)."
    page.click("#fit")
    x, y = page.evaluate(ZONE, 10)
    page.mouse.move(x + 8, y + 8)  # in the ring at its junction, and over other links' bands
    assert page.inner_text("#tip").startswith("Link 25 AB")
    page.click("#scheme button:has-text('25')")
    page.wait_for_selector("#answer h3")
    assert "Changed: turn into link 28 AB for car from 0 to a ban" in page.inner_text("#answer")
    assert "a ban (minutes)" not in page.inner_text("body")
    every_button_answers(page)


def test_a_split_link_is_one_road_and_a_class_cannot_drive_what_is_closed_to_it(sioux, show):
    with editing(sioux) as (config, car):
        config["traffic_classes"].append({"truck": car | {"network_mode": "T"}})
    sql(sioux, "INSERT OR IGNORE INTO modes (mode_name, mode_id) VALUES ('truck', 'T')")
    sql(sioux, "UPDATE links SET modes = 'cT'")
    places = "SELECT X(Centroid(geometry)), Y(Centroid(geometry)) FROM links WHERE link_id IN (7, 27)"
    line = {"type": "LineString", "coordinates": sql(sioux, places)}
    (sioux / "new.geojson").write_text(json.dumps({"type": "Feature", "geometry": line, "properties": {}}))
    (sioux / "study.yml").write_text("schemes: {s: [{add_links: new.geojson, like: 29}, {close: [29], modes: T}]}")
    ask(sioux, save_routes=True)
    cli("study", sioux)
    page = show(comparison := aeq_cmm.compare(sioux, "study_base", "study_s"))
    assert "split" in set(comparison.links.status)
    assert "Closed 1 link to truck (29 AB)" in page.inner_text("#scheme")
    assert "closed link" not in page.inner_text("#legend")
    find(page, "1 to 12", "From zone 1 to zone 12")
    assert "not open" not in page.inner_text("#answer .route")
    find(page, "link 7", "Link 7 AB")
    page.select_option("#side", "0")
    flow = comparison.a.links.set_index("link_id").flow[7]
    page.wait_for_selector(f"#answer :text('{flow:,.0f} vehicles in the period')")

    page.select_option("#measure", label="Class truck after")
    find(page, "link 29", "Link 29 AB")
    assert all(words in page.inner_text("#answer") for words in ("closed to truck", "No vehicles of truck use it"))
    find(page, "10 to 16", "From zone 10 to zone 16, for truck")
    assert "not open" in page.inner_text("#answer")


def test_a_zone_is_picked_anywhere_inside_and_small_changes_count_as_little(sioux, show):
    add_scenario(sioux, "wider", "UPDATE links SET capacity_ab = capacity_ab * 1.2 WHERE link_id = 16")
    ask(sioux, save_routes=True)
    [comparison] = aeq_cmm.run_scenarios(sioux, ["root", "wider"])
    page = show(comparison)
    page.click("#fit")
    x, y = page.evaluate(ZONE, 1)
    page.mouse.click(x + 30, y + 30)
    assert page.inner_text("#answer h3") == "Zone 1"
    least_changed = comparison.links.set_index("link_id").flow_difference.abs().loc[25:70].idxmin()
    click(page, LINK, int(least_changed), "Zone")  # a minor road now gives way to the zone that it lies in
    assert "Routes from zone 1 to zone" in page.inner_text("#answer")
    find(page, "link 29", "Link 29 AB")
    page.click("#answer :text('All its fields')")
    page.click("#answer p:has-text('It lies in') button")
    assert page.inner_text("#answer h3") in {"Zone 10", "Zone 16"}

    zones = comparison.zones
    benefit, own_time = zones.benefit.abs(), zones.trips_a * zones.time_a
    is_slight = benefit < 0.005 * own_time
    is_outweighed = (benefit < 0.01 * own_time) & (benefit < 0.05 * benefit.max())
    little = int(page.inner_text("h3:has-text('Little change')").split()[2])
    assert 0 < is_outweighed.sum() < little == (is_slight | is_outweighed).sum()


def test_tolls_classes_and_elastic_demand(sioux, show):
    sql(sioux, "UPDATE links SET toll_ab = 0")
    with editing(sioux) as (config, car):
        car |= {"fixed_cost": "toll", "vot": 0.25}
        config["traffic_classes"].append({"truck": car | {"pce": 2, "vot": 1}})
        config["assignment"] |= {"period": "morning peak", "currency": "CLP"}
    add_scenario(sioux, "tolled", "UPDATE links SET toll_ab = 1 WHERE link_id = 29")
    [comparison] = aeq_cmm.run_scenarios(sioux, ["root", "tolled"], sensitivity=0.01)
    page = show(comparison)
    assert "morning peak" in page.inner_text("#about")
    revenue = page.inner_text(".card:has-text('Toll revenue')")
    assert f"+{comparison.b.links.set_index('link_id').flow[29]:,.0f}" in revenue
    assert revenue.startswith("Toll revenue, CLP")
    assert page.locator("#parts button").all_inner_texts() == ["car", "truck"]
    find(page, "10 to 16", "From zone 10 to zone 16")
    assert all(f"{name}, " in page.inner_text("#answer") for name in ("car", "truck"))
    page.select_option("#measure", label="Class truck after")
    page.wait_for_selector("#answer h3:has-text('for truck')")
    assert "car, " not in page.inner_text("#answer")
    every_button_answers(page)


def test_the_counts_of_two_classes_share_a_circle_and_a_wrong_period_is_named(sioux, visit, show):
    (sioux / "turns.csv").write_text("from_node,via_node,to_node,capacity\n9,10,15,9000\n")
    with editing(sioux) as (config, car):
        config["traffic_classes"].append({"truck": car})
        config["turns"] = {"file": "turns.csv", "period_hours": 3}
    cli("run", sioux)
    flows = saved(sioux).loc[4]
    rows = f"4,car,{flows.car_ab + 700}\n4,truck,{flows.truck_ab - 200}\n"
    (sioux / "counts.csv").write_text(f"link_id,class,count\n{rows}")
    summary = cli("validate", sioux, "base", sioux / "counts.csv", "--period", "hour")
    assert "The pass marks are for one hour, but the model's 'period_hours' is 3." in summary
    page = visit(sioux / "reports" / "base_against_counts.html")
    page.wait_for_function("globalThis.report")
    assert page.evaluate("report.scene.spots.places.map((spot) => spot.size)") == pytest.approx([500])
    find(page, "link 4", "Link 4 AB")
    assert all(error in page.inner_text("#answer") for error in ("Error: -700", "Error: +200"))
    page = show(aeq_cmm.load_result(sioux, "base"))
    find(page, "node 10", "Node 10")
    assert "Mean delay, seconds" in page.inner_text("#answer")


def test_an_unconverged_run_says_so_at_the_top(sioux, show, visit):
    ask(sioux, max_iter=1)
    cli("run", sioux, status=3)
    page = show(aeq_cmm.load_result(sioux, "base"))
    assert page.locator("#unconverged").bounding_box()["y"] < 200
    assert "NOT CONVERGED" in page.inner_text("#about")  # which the saved picture repeats
    (sioux / "counts.csv").write_text("link_id,count\n29,9000\n")
    cli("validate", sioux, "base", sioux / "counts.csv", "--period", "day")
    page = visit(sioux / "reports" / "base_against_counts.html")
    assert "NOT CONVERGED" in page.inner_text("h1 + p")


def test_long_names_stay_on_a_phone(five, show):
    sql(five, "UPDATE links SET name = ?", LONG)
    cli("run", five, "--name", LONG[:60])
    page = show(aeq_cmm.load_result(five, LONG[:60]))
    page.set_viewport_size({"width": 360, "height": 740})
    find(page, "llanfair", LONG)
    assert page.evaluate("[document.documentElement.scrollWidth, document.getElementById('answer').scrollWidth]") == [
        360,
        360,
    ]


def test_with_no_routes_or_skims_the_advice_fits_the_result(five, show):
    with editing(five) as (config, car):
        car.pop("skims", None)
        config["assignment"]["save_routes"] = False
    cli("run", five)
    cli("run", five, "--algorithm", "bfw", "--name", "stock", "--save-routes")
    page = show(aeq_cmm.compare(five, "stock", "base"))
    assert "stock is by AequilibraE's deterministic equilibrium, which keeps no routes" in page.text_content("#kept")
    assert "No routes were saved with base" in page.text_content("#kept")
    assert page.locator("#gains").count() == 0
    find(page, "zone 1", "Zone 1")
    find(page, "link 1", "Link 1 AB")
    assert "save_routes" not in page.inner_text("#answer")
    every_button_answers(page)
