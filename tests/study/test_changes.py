"""Each kind of change in a study file, against the same change made in a cloned scenario."""

import shutil

import geopandas as gpd
import numpy as np
import openmatrix
import pytest
import shapely

import aeq_cmm
from aeq_cmm.common.spatialite import shield_gdal
from aeq_cmm.results.result import inside

from support import add_scenario, ask, cli, editing, sql, write_study

pytestmark = pytest.mark.hostless

NEW_LINK = (
    "INSERT INTO links (link_id, direction, modes, link_type, capacity_ab, capacity_ba, free_flow_time, b, power, "
    "geometry) SELECT {link}, {direction}, '{modes}', 'default', {capacity}, {capacity}, {time}, 0.15, 4, "
    "MakeLine(a.geometry, b.geometry) FROM nodes a, nodes b WHERE a.node_id = {a} AND b.node_id = {b}"
)


@pytest.fixture(scope="module")
def prepared(template, tmp_path_factory):
    """Sioux Falls with trucks, tolls and a turn penalty. Link 29 is two-way, and it and link 27 are Main Street."""
    folder = template("sioux-falls", tmp_path_factory.mktemp("study") / "sioux")
    sql(folder, "DELETE FROM links WHERE link_id = 48")
    sql(folder, "UPDATE links SET direction = 0, capacity_ba = capacity_ab WHERE link_id = 29")
    sql(folder, "UPDATE links SET name = 'Main Street' WHERE link_id IN (27, 29)")
    sql(folder, "UPDATE links SET modes = 'ct'")
    sql(folder, "ALTER TABLE links ADD COLUMN fee REAL DEFAULT 0")
    (folder / "turns.csv").write_text("from_node,via_node,to_node,penalty\n9,10,15,2\n")
    (folder / "trucks.csv").write_text("o,d,trips\n9,18,300\n18,9,200\n12,20,100\n20,12,400\n10,16,50\n16,10,50\n")
    sql(folder, "UPDATE links SET capacity_ab = 3 * capacity_ab, capacity_ba = 3 * capacity_ba")
    with editing(folder) as (config, car):
        car.update(fixed_cost="fee", vot=0.5)
        truck = {"matrix_path": "trucks.csv", "network_mode": "t", "pce": 2, "fixed_cost": "fee", "vot": 2}
        config["traffic_classes"].append({"truck": truck})
        config["turns"] = {"file": "turns.csv"}
    ask(folder, save_routes=False)
    return folder


@pytest.fixture
def town(prepared, tmp_path):
    return shutil.copytree(prepared, tmp_path / "Sioux Fallé")


def declared(folder, changes):
    """The comparison of one scheme with its base."""
    write_study(folder, f"schemes:\n  it: {changes}\n")
    study = aeq_cmm.run_study(folder)
    comparison = aeq_cmm.compare(folder, "study_base", "study_it")
    assert study.cases.benefit.tolist() == [comparison.benefit]
    return comparison


def assert_same_as_clone(folder, comparison):
    [cloned] = aeq_cmm.run_scenarios(folder, ["root", "clone"])
    assert abs(cloned.benefit) > 10
    assert comparison.benefit == pytest.approx(cloned.benefit, rel=1e-6)
    assert comparison.totals.b.tolist() == pytest.approx(cloned.totals.b.tolist(), rel=1e-6)


def cars(folder):
    with openmatrix.open_file(folder / "matrices" / "demand.omx") as file:
        return np.array(file["matrix"])


def assigned(folder, name):
    with openmatrix.open_file(folder / "matrices" / f"study_it_{name}.omx") as file:
        return np.array(file["trips"])


@pytest.mark.parametrize(
    ("changes", "statements"),
    [
        (
            "[{links: [29BA, 27], multiply: {Capacity: 1.5}}]",
            [
                "UPDATE links SET capacity_ba = 1.5 * capacity_ba WHERE link_id = 29",
                "UPDATE links SET capacity_ab = 1.5 * capacity_ab WHERE link_id = 27",
            ],
        ),
        ("{where: {name: main street}, set: {fee: 2}}", ["UPDATE links SET fee = 2 WHERE link_id IN (27, 29)"]),
        (
            "[{links: 29AB, set: {free_flow_time: 9}}]",
            [
                "ALTER TABLE links ADD COLUMN free_flow_time_ab REAL",
                "UPDATE links SET free_flow_time_ab = 9 WHERE link_id = 29",
            ],
        ),
        ("[{close: [40]}]", ["DELETE FROM links WHERE link_id = 40"]),
        ("[{close: [29BA]}]", ["UPDATE links SET direction = 1 WHERE link_id = 29"]),
        ("[{close: 29, modes: t}]", ["UPDATE links SET modes = 'c' WHERE link_id = 29"]),
        (
            "[{add_links: [{from_node: 11, to_node: 15, capacity: 900, free_flow_time: 3, b: 0.15, power: 4}]}]",
            [NEW_LINK.format(link=77, direction=0, modes="ct", capacity=900, time=3, a=11, b=15)],
        ),
    ],
    ids=["widening", "toll", "one direction's time", "closure", "one-way", "truck ban", "new link"],
)
def test_a_change_to_links_equals_the_same_in_a_clone(town, changes, statements):
    before = sql(town, "SELECT * FROM links")
    comparison = declared(town, changes)
    assert sql(town, "SELECT * FROM links") == before
    add_scenario(town, "clone", *statements)
    assert_same_as_clone(town, comparison)
    assert declared(town, "[{scenario: clone}]").benefit == pytest.approx(comparison.benefit, rel=1e-6)


@pytest.mark.parametrize(
    ("change", "rows"),
    [
        ("turn: [10, 11, 14], penalty: ban", "9,10,15,2,\n10,11,14,,\n"),
        ("turn: [9, 10, 15], penalty: 0.5", "9,10,15,0.5,\n"),
        ("turn: [9, 10, 16], penalty: 3, modes: t", "9,10,15,2,\n9,10,16,3,t\n"),
    ],
)
def test_a_turn_equals_the_same_in_a_clones_table(town, change, rows):
    comparison = declared(town, f"[{{{change}}}]")
    add_scenario(town, "clone")
    (town / "scenarios/clone/turns.csv").write_text(f"from_node,via_node,to_node,penalty,modes\n{rows}")
    assert_same_as_clone(town, comparison)
    assert declared(town, "[{scenario: clone}]").benefit == pytest.approx(comparison.benefit, rel=1e-6)
    assert "It has its own turns.csv." in cli("study", town, "--dry-run")


def test_one_direction_can_be_closed_to_one_mode(town):
    comparison = declared(town, "[{close: [29BA], modes: t}]")
    links = comparison.b.links
    flows = inside(comparison.b).class_flows().set_index([links.link_id, links.direction])
    assert flows.truck[29, -1] == 0 < min(flows.car[29, -1], flows.truck[29, 1])
    assert comparison.differences.iloc[0].tolist() == [29, -1, "open to truck", 1, 0]


def test_a_toll_is_worth_the_same_on_a_link_that_an_unused_road_cuts(town):
    draw(town / "road.gpkg", [[point(town, 9), (point(town, 10) + point(town, 16)) / 2]])
    toll = "{links: 29, set: {fee: 2}}"
    whole = declared(town, f"[{toll}]").benefit
    cut = declared(town, f"[{toll}, {{add_links: road.gpkg, like: 29, set: {{free_flow_time: 1000}}}}]").benefit
    assert cut == pytest.approx(whole, rel=0.005)


def test_what_could_mean_another_road_or_hide_a_clones_turn_is_refused(town):
    add_scenario(town, "clone")
    (town / "scenarios/clone/turns.csv").write_text("from_node,via_node,to_node,penalty\n9,10,15,\n")
    text = """
        years: {2041: [{turn: [9, 10, 15], penalty: 1}]}
        schemes:
          a: [{scenario: clone}]
          b: [{add_links: [{from_node: 11, to_node: 15}], like: 27}, {links: 77, set: {fee: 1}}]
        """
    write_study(town, text)
    output = cli("study", town, status=2)
    assert "line 3: this scenario changes turns at node 10, and so does study.yml, line 1" in output
    assert "line 4: the id 77 went to a new link" in output


def test_trips_are_multiplied_by_class_and_zone(town):
    declared(town, "[{multiply_trips: 2, class: CAR, zones: [3]}, {multiply_trips: 0.5, origins: 9, destinations: 18}]")
    expected = cars(town)
    expected[2] *= 2
    expected[:, 2] *= 2
    expected[8, 17] /= 2
    assert assigned(town, "car") == pytest.approx(expected)
    assert assigned(town, "truck")[[8, 17], [17, 8]] == pytest.approx([150, 200])


def test_a_development_is_distributed_like_its_zone_or_another(town):
    declared(town, "[{add_trips: {zone: 12, leaving: 400, arriving: 150}}]")
    old = cars(town)
    leaving, arriving = 1 + 400 / (old[11].sum() + 100), 1 + 150 / (old[:, 11].sum() + 400)
    assert assigned(town, "car")[11] == pytest.approx(old[11] * leaving)
    assert assigned(town, "car")[:, 11] == pytest.approx(old[:, 11] * arriving)
    assert assigned(town, "truck")[[11, 19], [19, 11]] == pytest.approx([100 * leaving, 400 * arriving])
    declared(town, "[{add_trips: {zone: 1, leaving: 70, like: 9, class: truck}}]")
    assert (assigned(town, "truck")[0, 17], assigned(town, "car").sum()) == pytest.approx((70, old.sum()))


def point(folder, node):
    return np.array(sql(folder, "SELECT X(geometry), Y(geometry) FROM nodes WHERE node_id = ?", node)[0])


def draw(path, lines, **fields):
    """Save lines in degrees to a GIS file in metres."""
    shield_gdal()
    gpd.GeoDataFrame(fields, geometry=[shapely.LineString(line) for line in lines], crs=4326).to_crs(3857).to_file(path)


@pytest.mark.filterwarnings("ignore:Column names longer", "ignore:Normalized")
@pytest.mark.parametrize("file", ["road.gpkg", "road.shp"])
def test_drawn_lines_join_at_nodes_at_each_other_and_by_cutting_a_link(town, file):
    """The road leaves node 9, bends, and meets link 29 a quarter of the way along. Its ends are a few metres off."""
    bend = (point(town, 9) + point(town, 16)) / 2
    junction = 0.75 * point(town, 10) + 0.25 * point(town, 16)
    lines = [[point(town, 9) + 3e-5, bend], [bend + 2e-5, junction + np.array([0, 2e-5])]]
    draw(town / file, lines, Capacity_AB=[700.0, None], colour=["red", "blue"])
    changes = f"[{{links: 29, multiply: {{capacity: 2}}}}, {{add_links: {file}, like: 29}}]"
    comparison = declared(town, changes)
    assert "no field for its columns colour" in cli("study", town, "--dry-run")

    fields = "distance, free_flow_time, capacity_ab"
    [(metres, minutes, capacity)] = sql(town, f"SELECT {fields} FROM links WHERE link_id = 29")
    links = comparison.b.links.assign(capacity=lambda links: links.pce / links.voc).set_index(["a_node", "b_node"])
    pieces = links.loc[[(10, 26), (26, 16), (16, 26), (26, 10)]]
    assert pieces.free_flow_time.tolist() == pytest.approx(minutes * np.array([0.25, 0.75, 0.75, 0.25]), rel=0.01)
    assert pieces.capacity.tolist() == pytest.approx([2 * capacity] * 4)
    road = links.loc[[(9, 25), (25, 9), (25, 26)]]
    assert (road.distance_m / road.free_flow_time).tolist() == pytest.approx([metres / minutes] * 3)
    assert road.capacity.tolist() == pytest.approx([700, 2 * capacity, 2 * capacity])
    assert road.geometry.iloc[0].coords[0] == pytest.approx(point(town, 9), abs=1e-12)
    assert road.distance_m.iloc[0] == pytest.approx(road.to_crs(32614).length.iloc[0], rel=0.01)
    assert comparison.links.status.value_counts()[["added", "split"]].tolist() == [4, 4]


def test_turns_exclusions_and_one_way_closures_follow_a_link_that_is_cut(town):
    with editing(town) as (config, _):
        config["traffic_classes"][1]["truck"]["excluded_links"] = [29]
    draw(town / "road.gpkg", [[point(town, 9), (point(town, 10) + point(town, 16)) / 2]])
    changes = "[{turn: [10, 16, 18], penalty: ban}, {close: 29BA}, {add_links: road.gpkg, like: 29}]"
    result = declared(town, changes).b
    ends = set(zip(result.links.a_node, result.links.b_node, strict=True))
    assert ends & {(10, 25), (25, 16), (16, 25), (25, 10)} == {(10, 25), (25, 16)}
    [piece] = result.links.query("a_node == 25 and b_node == 16").itertuples()
    assert piece.flow == pytest.approx(piece.pce)  # no trucks
    onward = result.turn_flows().query(f"from_link == {piece.link_id}").to_link
    assert set(result.links.b_node[result.links.link_id.isin(onward)]) == {8, 17}


def test_two_clones_that_add_the_same_id_are_both_taken_and_a_years_change_stays(town):
    for name, (a, b) in {"one": (11, 15), "two": (3, 5)}.items():
        add_scenario(town, name, NEW_LINK.format(link=77, direction=1, modes="c", capacity=900, time=1, a=a, b=b))
    text = "years: {2030: {links: 1, set: {free_flow_time: 9}}}\nschemes: {it: [{scenario: one}, {scenario: two}]}"
    write_study(town, text)
    aeq_cmm.run_study(town)
    links = aeq_cmm.load_result(town, "study_it_2030").links.set_index(["a_node", "b_node"])
    assert links.free_flow_time[[(11, 15), (3, 5), (1, 2)]].tolist() == [1, 1, 9]
    assert links.flow[[(11, 15), (3, 5)]].min() > 0


def test_a_select_link_may_name_a_link_that_one_scheme_adds(town):
    with editing(town) as (config, _):
        config["select_links"] = {"selection": {"new": [[900, 1]]}}
    result = declared(town, "[{add_links: [{from_node: 11, to_node: 15, link_id: 900}], like: 27}]").b
    flow = sum(table.set_index("link_id").flow[900] for table in result.select_links().values())
    assert flow == pytest.approx(result.links.set_index("link_id").flow[900])
    assert flow > 0


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ("{links: [29, 999], set: {fee: 1}}", "has no link 999"),
        ("{close: [27BA]}", "link 27 is one-way"),
        ("{close: [27XY]}", "as in 29AB or 29BA"),
        ("{close: [27], modes: w}", "nothing to close"),
        ("{close: [27], modes: lorry}", "no mode 'lorry'"),
        ("{where: {name: Main Stret}, set: {fee: 1}}", "Did you mean 'Main Street'?"),
        ("""{where: {name: "x' OR 1=1; DROP TABLE links --"}, set: {fee: 1}}""", "no link has 'x' OR 1=1"),
        ("{links: 1, where: {name: Main Street}, set: {fee: 1}}", "no link meets all"),
        ("{links: 29, set: {capacty: 1}}", "no field 'capacty'. Did you mean 'capacity'?"),
        ("{links: 29, set: {capacity: 2 lanes}}", "needs a number"),
        ("{links: 29, set: {a_node: 3}}", "cannot be changed"),
        ("{links: 29AB, set: {modes: c}}", "belongs to a whole link"),
        ("{links: 29, multiply: {name: 2}}", "cannot be multiplied"),
        ("{links: 29}", "needs a field under 'set' or 'multiply'"),
        ("{set: {fee: 1}}", "needs 'links' or 'where'"),
        ("{links: 1, set: {capacity: 5}}", "this and study.yml, line 3 both change 'capacity' on 1 link"),
        ("{close: 1}", "this and study.yml, line 3 close and edit the same 1 link"),
        ("{turn: [10, 11, 14], penalty: 2}", "study.yml, line 4 gives this turn another penalty"),
        ("{turn: [10, 11, 13], penalty: ban}", "no link leads from node 11 to node 13"),
        ("{turn: [10, 11, 14]}", "needs a 'penalty'"),
        ("{add_links: [{from_node: 1, to_node: 99}]}", "no node 99"),
        ("{add_links: [{from_node: 1, to_node: 9, capcity: 5}]}", "no field 'capcity'"),
        ("{add_links: [{from_node: 1, to_node: 9, link_id: 5}], like: 27}", "a link 5 already"),
        ("{add_links: none.gpkg}", "does not exist"),
        ("{add_links: aeq_cmm.yml}", "cannot be read as a GIS file"),
        ("{add_links: stub.gpkg, like: 29}", "joins nothing. The nearest road, link"),
        ("{multiply_trips: 2, zones: 99}", "no zone 99"),
        ("{multiply_trips: 2, class: van}", "no class 'van'"),
        ("{multiply_trips: 2, class: truck, origins: 1}", "no such trips"),
        ("{add_trips: {zone: 1, leaving: 5, class: truck}}", "no leaving trips to copy"),
        ("{multiply_trips: 2, periods: am}", "no period 'am'"),
        ("{include: other}", "no scheme 'other'"),
        ("{include: it}", "goes round in a circle"),
        ("{scenario: drawn}", "no scenario 'drawn'"),
        ("{links: 29, set: {capacity: 1,500}}", "write numbers with none"),
        ("{clse: [1]}", "Did you mean 'close'?"),
    ],
)
def test_a_faulty_change_is_refused_with_its_line(prepared, change, message):
    if not (prepared / "stub.gpkg").exists():
        draw(prepared / "stub.gpkg", [[point(prepared, 1), point(prepared, 1) + 0.01]])
    sound = "    - {links: 1, multiply: {capacity: 2}}\n    - {turn: [10, 11, 14], penalty: ban}\n"
    write_study(prepared, f"schemes:\n  it:\n{sound}    - {change}\n", "study.yml")
    output = cli("study", prepared, status=2)
    assert "study.yml, line 5" in output
    assert message in output
    assert not sql(prepared, "SELECT 1 FROM results")


def test_every_fault_of_the_models_is_listed_before_anything_is_solved(town):
    text = """
        schemes:
          fine: [{close: 40}]
          cut_off: [{close: [1, 2]}]
          bare: [{add_links: [{from_node: 1, to_node: 9}]}]
        """
    write_study(town, text)
    output = cli("study", town, status=2)
    assert "line 3 (cut_off): 8,800 trips of class 'car' cannot reach" in output
    assert "line 4 (bare): " in output
    assert "(link_id 77)" in output
    assert not sql(town, "SELECT 1 FROM results")


def test_a_dry_run_says_what_changes_and_what_has_no_effect(town):
    text = """
        schemes:
          wider: [{links: [29BA], multiply: {capacity: 2}, set: {lanes: 3}}]
          twice: [{include: wider}, {include: wider}]
          idle: [{links: 27, set: {fee: 0}}]
        """
    write_study(town, text)
    wider, twice, idle = cli("study", town, "--dry-run").split("Scheme ")[1:]
    assert "On link 29BA, on Main Street: lanes from nothing to 3; capacity times 2, from 14,565 to 29,130." in wider
    assert "line 2: no assignment file reads 'lanes'" in wider
    assert twice.replace("twice", "wider") == wider
    assert "leaves 'fee' as it was" in idle
    assert "changes nothing that the model reads" in idle
    assert not sql(town, "SELECT 1 FROM results")
