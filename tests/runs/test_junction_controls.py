"""Junctions that are stated by their control, against the Highway Capacity Manual's worked examples.

The examples are those of its chapter 32, as the tests of github.com/crosstraffic/transportations-library quote them.
Movements have its numbers: left, ahead and right from the west (1-3), east (4-6), south (7-9) and north (10-12).
"""

import shutil
from math import exp, sqrt

import numpy as np
import pandas as pd
import pytest
import yaml

import aeq_cmm
from aeq_cmm import InputError

from building import ALGORITHMS, BESIDE_2
from support import ask, cli, editing, sql, write_study

WEST, EAST, SOUTH, NORTH, MIDDLE = 1, 2, 3, 4, 10  # Each zone's link has its id, and is drawn towards the middle.
ENDS = [(WEST, NORTH, EAST, SOUTH), (EAST, SOUTH, WEST, NORTH), (SOUTH, WEST, NORTH, EAST), (NORTH, EAST, SOUTH, WEST)]
MOVEMENTS = dict(enumerate([(start, end) for start, *ends in ENDS for end in ends], 1))
T_JUNCTION = {2: 240, 3: 40, 4: 160, 5: 300, 7: 40, 9: 120}  # Example 1
CROSSROADS = dict(enumerate([33, 250, 50, 66, 300, 100, 44, 132, 55, 11, 110, 28], 1))  # Example 3


def imported(folder, links, nodes, trips):
    files = {
        "links.csv": "ID,A,B,DIRECTION,DISTANCE,TIME,CAPACITY,LANES\n" + "".join(f"{row}\n" for row in links),
        "nodes.csv": "N,X,Y\n" + "".join(f"{n},{10 + x / 100},{y / 100}\n" for n, (x, y) in nodes.items()),
        "trips.csv": "origin,destination,trips\n" + "".join(f"{o},{d},{n}\n" for (o, d), n in trips.items()),
        "mapping.yml": "length_unit: km\ntime_unit: minutes\nthrough_centroids: false\ncapacity_is_for: link\n",
    }
    for name, text in files.items():
        (folder / name).write_text(text)
    links, nodes, demand, mapping = (folder / name for name in files)
    return aeq_cmm.import_gis(links, folder / "model", nodes=nodes, demand=demand, mapping=mapping)


def star(folder, flows, *, major_lanes=1, minor_lanes=1, mirrored=False):
    places = {WEST: (-1, 0), EAST: (1, 0), SOUTH: (0, -1), NORTH: (0, 1)}
    used = {zone for number in flows for zone in MOVEMENTS[number]}
    nodes = {zone: (-x if mirrored else x, y) for zone, (x, y) in places.items() if zone in used}
    sizes = {zone: f"2000,{major_lanes}" if zone <= EAST else f"1000,{minor_lanes}" for zone in nodes}
    links = [f"{zone},{zone},{MIDDLE},0,1.1,1,{size}" for zone, size in sizes.items()]
    return imported(folder, links, nodes | {MIDDLE: (0, 0)}, {MOVEMENTS[n]: flow for n, flow in flows.items()})


def control(project, rows, **turns):
    (project / "junctions.csv").write_text(rows if "\n" in rows else f"node_id,control\n{MIDDLE},{rows}\n")
    with editing(project) as (config, _):
        config |= {"junctions": {"file": "junctions.csv"}, "turns": turns or None}
    return project


def by_number(project, **options):
    turns = aeq_cmm.run(project, overwrite=True, **options).turn_flows()
    numbers = {(start, -end): number for number, (start, end) in MOVEMENTS.items()}
    turns.index = [numbers[ends] for ends in zip(turns.from_link, turns.to_link, strict=True)]
    return turns.assign(seconds=60 * turns.delay).sort_index()


def gaps(conflicting, critical, follow_up):
    return conflicting * exp(-conflicting * critical / 3600) / (1 - exp(-conflicting * follow_up / 3600))


def waiting(flow, capacity, hours=1.0):
    x = flow / capacity
    return 3600 / capacity + 900 * hours * (x - 1 + sqrt((x - 1) ** 2 + 8 * x / (capacity * hours)))


def t_junction_by_hand(trucks):
    """The capacities of the major left turn and of the minor road's shared lane, and their delays."""
    left_in, right_out, left_out = (
        gaps(conflicting, critical + trucks, follow_up + 0.9 * trucks)
        for conflicting, critical, follow_up in [(280, 4.1, 2.2), (260, 6.2, 3.3), (880, 6.4, 3.5)]
    )
    shared = 160 / (40 / (left_out * (1 - 160 / left_in)) + 120 / right_out)
    return [left_in, shared, waiting(160, left_in, 0.25) + 5, waiting(160, shared, 0.25) + 5]


@pytest.mark.parametrize("on_the_left", [False, True])
def test_the_manuals_t_junction(tmp_path, on_the_left):
    assert t_junction_by_hand(trucks=0.1) == pytest.approx([1238, 521, 8.3, 14.9], rel=0.005)  # as published
    project = star(tmp_path, {number: flow / 4 for number, flow in T_JUNCTION.items()}, mirrored=on_the_left)
    if on_the_left:
        sql(project, "DELETE FROM about WHERE infoname = 'driving_side'")
        sql(project, "INSERT INTO about (infoname, infovalue) VALUES ('driving_side', 'left')")
    turns = by_number(control(project, "stop", period_hours=0.25))
    found = [turns.capacity[4], turns.capacity[7], turns.seconds[4], turns.seconds[7]]
    assert found == pytest.approx(t_junction_by_hand(trucks=0.0), rel=1e-3)
    assert turns.seconds[9] == turns.seconds[7]
    assert turns.voc[9] == pytest.approx(160 / turns.capacity[9])
    assert list(turns.seconds[[2, 3, 5]]) == [0, 0, 0]


def test_the_manuals_crossroads_with_two_lanes_on_every_arm(tmp_path):
    """The conflicting flows are the published ones. The example's wait in the median is left out."""
    turns = by_number(control(star(tmp_path, CROSSROADS, major_lanes=2, minor_lanes=2), "stop"))
    capacity = {1: gaps(400, 4.1, 2.2), 4: gaps(300, 4.1, 2.2), 9: gaps(150, 6.9, 3.3), 12: gaps(200, 6.9, 3.3)}

    def empty(number):
        return 1 - CROSSROADS[number] / capacity[number]

    capacity |= {number: gaps(flow, 6.5, 4.0) * empty(1) * empty(4) for number, flow in [(8, 873), (11, 848)]}
    for number, flow, ahead, right in [(7, 678, 11, 12), (10, 739, 8, 9)]:
        clear = empty(1) * empty(4) * empty(ahead)
        capacity[number] = (
            gaps(flow, 7.5, 3.5) * (0.65 * clear - clear / (clear + 3) + 0.6 * sqrt(clear)) * empty(right)
        )
    for lane in ([8, 9], [11, 12]):
        shared = sum(CROSSROADS[n] for n in lane) / sum(CROSSROADS[n] / capacity[n] for n in lane)
        capacity |= dict.fromkeys(lane, shared)
    assert turns.capacity.dropna().to_dict() == pytest.approx(capacity, rel=1e-3)


def test_a_roundabouts_entries_give_way_to_the_circle(tmp_path):
    turns = by_number(control(star(tmp_path, CROSSROADS), "Roundabout"))
    for entry, passing in {1: (4, 10, 11), 4: (1, 7, 8), 7: (1, 2, 10), 10: (4, 5, 7)}.items():
        capacity = 1380 * exp(-0.00102 * sum(CROSSROADS[number] for number in passing))
        flow = sum(CROSSROADS[entry + turn] for turn in range(3))
        by_hand = [capacity, waiting(flow, capacity) + 5 * flow / capacity]
        assert turns.loc[entry : entry + 2, ["capacity", "seconds"]].to_numpy() == pytest.approx(
            np.array([by_hand] * 3)
        )


def test_a_signal_gets_websters_plan(tmp_path):
    turns = by_number(control(star(tmp_path, {2: 810, 5: 400, 8: 630, 11: 100}), "traffic lights"))
    cycle = (1.5 * 8 + 5) / (1 - 0.45 - 0.35)
    greens = [(cycle - 8) * share / 0.8 for share in (0.45, 0.45, 0.35, 0.35)]
    ahead = turns.loc[[2, 5, 8, 11]]
    assert list(ahead.cycle) == pytest.approx([cycle] * 4, rel=2e-3)
    assert list(ahead.green) == pytest.approx(greens, rel=2e-3)
    assert list(ahead.capacity) == pytest.approx([1800 * green / cycle for green in greens], rel=2e-3)


def test_a_named_major_road_and_a_typed_capacity_stand(tmp_path):
    project = star(tmp_path, CROSSROADS)
    (project / "turns.csv").write_text("from_link,to_link,penalty,capacity\n1,-2,0,300\n")
    rows = f"Node;Control;major_link_1;major_link_2\n{MIDDLE};give way;{SOUTH};{NORTH}\n"
    turns = by_number(control(project, rows, file="turns.csv"))
    assert list(turns.index[turns.capacity.isna()]) == [8, 9, 11, 12]
    assert turns.capacity[7] == pytest.approx(gaps(110 + 28, 4.1, 2.2))
    assert turns.seconds[2] == pytest.approx(waiting(250, 300))


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        ("node_id,control\n10,four-way\n", "an unknown control in row 2"),
        ("node_id,control\n10,stop\n10,signal\n", "one node twice"),
        ("node_id,control\n99,stop\n", "a node that the network lacks: 99"),
        ("node_id,control,major_link_1,major_link_2\n10,stop,1,9\n", "two links that meet at node 10"),
        ("node_id,control,cycle\n10,signal,2\n", "an impossible cycle"),
    ],
)
def test_a_junction_that_cannot_be_meant_is_refused(town, tmp_path, rows, cause):
    with pytest.raises(InputError, match=cause):
        aeq_cmm.run(control(copy_of(town, tmp_path), rows))


@pytest.mark.parametrize(
    ("rows", "doubt"),
    [
        ("1,-2,0,900,60,120\n3,-4,0,500,20,60\n", "different cycles"),
        ("1,-2,0,1800,5,120\n", "43,200 PCE in an hour of green"),
        ("1,-2,0,900,40,60\n3,-4,0,900,40,60\n", "more green than their cycle"),
    ],
)
def test_a_typed_plan_that_cannot_exist_is_caught(tmp_path, rows, doubt):
    project = star(tmp_path, CROSSROADS)
    (project / "turns.csv").write_text("from_link,to_link,penalty,capacity,green,cycle\n" + rows)
    with editing(project) as (config, _):
        config["turns"] = {"file": "turns.csv"}
    assert cli("check", project).count(doubt) == 1


def test_turns_pay_by_their_kind_unless_a_row_says_otherwise(tmp_path):
    project = star(tmp_path, CROSSROADS)
    (project / "turns.csv").write_text("from_link,to_link,penalty\n1,-4,0.5\n")
    with editing(project) as (config, _):
        config["turns"] = {"file": "turns.csv", "left_seconds": 10, "right_seconds": 4}
    assert list(by_number(project).seconds) == pytest.approx([30, 0, 4] + [10, 0, 4] * 3)


@pytest.fixture(scope="module")
def town(tmp_path_factory):
    """A grid of nine junctions, of every control, with a zone beyond the middle of each side."""
    nodes = {10 + 3 * y + x: (x, y) for x in range(3) for y in range(3)}
    ends = [(a, b) for a in nodes for b in (a + 1, a + 3) if b in nodes and (b - a == 3 or nodes[b][0])]
    ends += [(1, 13), (2, 15), (3, 11), (4, 17)]
    nodes |= {1: (-1, 1), 2: (3, 1), 3: (1, -1), 4: (1, 3)}
    links = [f"{n},{a},{b},0,1.1,{1 + n / 40},{1200 + 50 * (n % 4)},1" for n, (a, b) in enumerate(ends, 1)]
    trips = {(o, d): 100 + 40 * o + 15 * d for o in range(1, 5) for d in range(1, 5) if o != d}
    project = imported(tmp_path_factory.mktemp("town"), links, nodes, trips)
    ask(project, rgap=1e-8)
    return control(project, "node_id,control\n11,stop\n13,yield\n14,roundabout\n15,signal\n17,roundabout\n")


def copy_of(town, tmp_path):
    return shutil.copytree(town, tmp_path / "town")


@pytest.mark.parametrize(("algorithm", "method"), [*((name, None) for name in ALGORITHMS), ("mnp-sue", "all")])
def test_capacities_and_flows_settle_together(town, tmp_path, algorithm, method):
    """At the middle roundabout, each entry's capacity is that of the flows that were found."""
    assignment = aeq_cmm.run(copy_of(town, tmp_path), algorithm=algorithm, method=method)
    result = aeq_cmm.load_result(tmp_path / "town", "base")
    assert result.converged
    turns = assignment.turn_flows().query("via_node == 14")
    links = result.links.set_index(result.links.link_id * result.links.direction)
    place = pd.Series(range(4), [13, 11, 15, 17])  # anticlockwise
    start, end = place[links.a_node[turns.from_link]].to_numpy(), place[links.b_node[turns.to_link]].to_numpy()
    passes = ((start[:, None] - start) % 4 > 0) & ((start[:, None] - start) % 4 < (end - start) % 4)
    assert turns.capacity.to_numpy() == pytest.approx(1380 * np.exp(-0.00102 * passes @ turns.flow), rel=1e-3)
    assert turns.flow.sum() > 500


@pytest.mark.parametrize("model", ["method: k-shortest\n", "algorithm: mnp-sue\nmethod: all\n"])
def test_a_scheme_changes_a_junction(town, tmp_path, model):
    project = copy_of(town, tmp_path)
    schemes = {"same": "{junction: 14, control: roundabout}", "free": "{junction: 11, control: none}"}
    write_study(project, model + "schemes:\n" + "".join(f"  {name}: [{change}]\n" for name, change in schemes.items()))
    cases = aeq_cmm.run_study(project).cases.set_index("scheme")
    assert cases.benefit["same"] == pytest.approx(0, abs=1e-4)
    comparison = aeq_cmm.compare(project, cases.base_result["free"], cases.result["free"])
    assert list(comparison.differences.field) == ["control of node 11 from stop to none"]

    (project / "junctions.csv").write_text((project / "junctions.csv").read_text().replace("11,stop\n", ""))
    aeq_cmm.run(project, **yaml.safe_load(model))
    on_its_own = aeq_cmm.load_result(project, "base").totals["vehicle_time"]
    assert cases.vehicle_time["free"] == pytest.approx(on_its_own, rel=0.01)


def test_a_stock_algorithm_refuses_junctions_and_takes_penalties_by_kind(town, tmp_path):
    project = copy_of(town, tmp_path)
    with pytest.raises(InputError, match="bfw"):
        aeq_cmm.run(project, algorithm="bfw")
    if BESIDE_2:
        with editing(project) as (config, _):
            config |= {"junctions": None, "turns": {"left_seconds": 600, "right_seconds": 600}}
        aeq_cmm.run(project, algorithm="bfw")
        result = aeq_cmm.load_result(project, "base")
        trips = sum(100 + 40 * o + 15 * d for o in range(1, 5) for d in range(1, 5) if (o < 3) != (d < 3))
        assert result.figures["junction_hours"] == pytest.approx(trips / 6)  # each turns once, in the middle


@pytest.mark.hostless
def test_a_new_road_is_minor_and_a_change_of_priority_is_named(tmp_path):
    project = control(star(tmp_path, T_JUNCTION), "stop")
    site = "{zone: 900, at: [10, 0.004], access: {node: 10, set: {capacity: 5000}}, leaving: 1, like: 3}"
    write_study(
        project,
        f"""
        years: {{2030: [{{links: 3, set: {{capacity: 2000}}}}, {{links: 2, set: {{capacity: 1900}}}}]}}
        schemes:
          site: [{{add_zone: {site}}}]
          wider: [{{links: 2, set: {{capacity: 3000}}}}]
        """,
    )
    notes = aeq_cmm.run_study(project).notes
    assert notes["site"] == []
    assert "Other movements have priority at node 10" in notes["wider"][0]


@pytest.mark.hostless
def test_a_control_that_does_nothing_and_a_mixed_plan_are_named(tmp_path):
    project = star(tmp_path, CROSSROADS)
    (project / "turns.csv").write_text("from_link,to_link,penalty,capacity,green,cycle\n1,-2,0,500,30,90\n")
    said = cli("check", control(project, "node_id,control\n1,signal\n10,signal\n", file="turns.csv"))
    assert "No traffic has to wait at node 1," in said
    assert "Some turns at node 10 have typed timings" in said


@pytest.mark.hostless
def test_a_schemes_impossible_plan_is_among_its_own_warnings(tmp_path):
    project = star(tmp_path, T_JUNCTION)
    write_study(project, "schemes: {lights: [{turn: [1, 10, 2], capacity: 1800, green: 5, cycle: 120}]}")
    assert cli("study", project, "--dry-run").count("43,200 PCE") == 1
    assert "43,200 PCE" in aeq_cmm.run_study(project).notes["lights"][0]


@pytest.mark.hostless
def test_a_sites_overloaded_exit_settles_over_all_routes(town, tmp_path):
    project = copy_of(town, tmp_path)
    site = "{zone: 900, at: [10.025, -0.004], access: {node: 12}, leaving: 1500, like: 1}"
    changes = f"[{{add_zone: {site}}}, {{junction: 12, control: stop}}]"
    write_study(project, f"algorithm: mnp-sue\nmethod: all\nschemes: {{site: {changes}}}")
    assert aeq_cmm.run_study(project).converged
    exits = aeq_cmm.load_result(project, "study_site").turn_flows().query("via_node == 12 and voc > 1")
    assert exits.flow.sum() == pytest.approx(1500)
