"""Delays at junctions that grow with flow, against the Highway Capacity Manual's formulas written out here."""

from collections import Counter
from itertools import pairwise

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import aeq_cmm
from aeq_cmm import InputError
from aeq_cmm.tables.turns import read_turns

from building import ALGORITHMS, Travellers, assignment_of, skims_of
from support import GENERATORS, ask, cli, editing, flows, links_of, random_city, signed, small, solved, write_study

STREET = [(1, 3, 1.0), (3, 2, 2.0)]
TURN = {"from_link": [1], "to_link": [2]}


def seconds(flow, capacity, green=np.nan, cycle=np.nan, hours=1.0):
    x = flow / hours / capacity
    k = 8 if np.isnan(green) else 4
    queue = 900 * hours * (x - 1 + np.sqrt((x - 1) ** 2 + k * x / (capacity * hours)))
    if np.isnan(green):
        return 3600 / capacity + queue
    return 0.5 * cycle * (1 - green / cycle) ** 2 / (1 - min(x, 1) * green / cycle) + queue


def controlled(assignment, table, **options):
    assignment.time_unit = "minutes"
    assignment.set_turns(pd.DataFrame(table), **options)
    return assignment


def random_controls(links, seed=0):
    """Half of the movements give way or have a signal, and many are loaded past their capacity."""
    random = np.random.default_rng(seed)
    back = links[links.direction <= 0].rename(columns={"a_node": "b_node", "b_node": "a_node"})
    ways = pd.concat([links[links.direction >= 0], back.assign(link_id=-back.link_id)])
    pairs = ways.merge(ways, left_on="b_node", right_on="a_node").query("a_node_x != b_node_y")
    table = (
        pairs[["link_id_x", "link_id_y"]].set_axis(["from_link", "to_link"], axis=1).sample(frac=0.5, random_state=1)
    )
    is_signal = random.random(len(table)) < 0.5
    return table.assign(
        penalty=random.choice([0, 0.3], len(table)),
        capacity=random.uniform(20, 200, len(table)),
        green=np.where(is_signal, random.uniform(10, 50, len(table)), np.nan),
        cycle=np.where(is_signal, 60, np.nan),
    )


def two_classes(links, zones, trips, algorithm="cmm-sue", **options):
    classes = [
        Travellers("car", {"car": trips}, skims=("time",), select={"first": [(1, 1)]}),
        Travellers("truck", {"truck": 0.2 * trips.T}, pce=2.5),
    ]
    return assignment_of(links, zones, classes, algorithm, **options)


@pytest.mark.parametrize(
    ("control", "trips", "hours", "by_hand"),
    [
        ({"capacity": 300}, 150, 1, 12 + 900 * (-0.5 + (0.25 + 4 / 300) ** 0.5)),  # 23.84 s
        ({"capacity": 300}, 900, 2, 12 + 1800 * (0.5 + (0.25 + 12 / 600) ** 0.5)),
        ({"capacity": 600, "green": 20, "cycle": 60}, 300, 1, 16 + 900 * (-0.5 + (0.25 + 2 / 600) ** 0.5)),
        ({"capacity": 600, "green": 20, "cycle": 60}, 750, 1, 20 + 900 * (0.25 + (0.0625 + 5 / 600) ** 0.5)),
        ({"capacity": 600, "green": 60, "cycle": 60}, 600, 1, 900 * (4 / 600) ** 0.5),
    ],
)
def test_one_junction_by_hand(control, trips, hours, by_hand):
    assignment = small(links_of(STREET, b=0.0), {(1, 2): trips}, skims=("time",))
    solved(controlled(assignment, TURN | control | {"penalty": 0.5}, period_hours=hours))
    [turn] = assignment.turn_flows().itertuples()
    assert turn.delay == pytest.approx(0.5 + by_hand / 60)
    assert turn.voc == pytest.approx(trips / hours / control["capacity"])
    assert skims_of(assignment)["time"][0, 1] == pytest.approx(3.5 + by_hand / 60)
    assert assignment.routes().cost.item() == pytest.approx(3.5 + by_hand / 60)


@pytest.mark.parametrize(
    ("algorithm", "method"),
    [*((name, "sampled") for name in ALGORITHMS), *(("cmm-sue", name) for name in GENERATORS[:4])],
)
def test_the_routes_give_back_the_delays_that_they_were_chosen_at(algorithm, method):
    links, zones, trips = random_city(3)
    table = random_controls(links)
    assignment = controlled(two_classes(links, zones, trips, algorithm, rgap=1e-7), table, period_hours=0.5)
    assignment.set_routes(method)
    routes = solved(assignment).routes()

    pce = Counter()
    for name, path, flow in zip(routes["class"], routes.links, routes.flow, strict=True):
        pce.update(dict.fromkeys(pairwise(path), flow * {"car": 1, "truck": 2.5}[name]))
    delay = {
        (row.from_link, row.to_link): row.penalty
        + seconds(pce[row.from_link, row.to_link], row.capacity, row.green, row.cycle, 0.5) / 60
        for row in table.itertuples()
    }
    time = signed(assignment.results(), "Congested_Time_AB", "Congested_Time_BA")
    cost = [time[path].sum() + sum(delay.get(pair, 0) for pair in pairwise(path)) for path in routes.links]
    assert_allclose(routes.cost, cost, rtol=1e-9)
    turns = assignment.turn_flows().set_index(["from_link", "to_link"])
    assert_allclose(turns.delay[list(delay)], list(delay.values()), rtol=1e-9)
    assert turns.voc.max() > 1
    uses_first = routes[(routes["class"] == "car") & routes.links.map(lambda path: 1 in path)]
    assert assignment.select_link_flows().car_first_car_ab[1] == pytest.approx(uses_first.flow.sum())


def test_logit_shares_follow_the_junction_delay():
    links = links_of([*STREET, (1, 2, 4.0)], b=0.0)
    assignment = controlled(small(links, {(1, 2): 600}, "mnl-sue", rgap=1e-12), TURN | {"capacity": 300})
    assignment.set_perception(scale=0.7)
    flow = flows(solved(assignment))
    assert np.log(flow[3] / flow[1]) == pytest.approx(0.7 * (3 + seconds(flow[1], 300) / 60 - 4))


def test_all_routes_share_out_as_probit_on_the_two_that_there_are():
    links = links_of([*STREET, (1, 2, 4.0)], b=0.0)
    by_method = {}
    for method in ("all", "k-shortest"):
        assignment = controlled(small(links, {(1, 2): 600}, "mnp-sue"), TURN | {"capacity": 300})
        assignment.set_routes(method)
        by_method[method] = solved(assignment).turn_flows().iloc[0]
    assert by_method["all"].flow == pytest.approx(by_method["k-shortest"].flow, rel=0.02)
    assert by_method["all"].delay == pytest.approx(seconds(by_method["all"].flow, 300) / 60)


def test_sensitivities_match_finite_differences():
    links, zones, trips = random_city(3)
    table = random_controls(links)

    def run(capacities, supplied=None):
        assignment = controlled(two_classes(links.assign(capacity=capacities), zones, trips, rgap=1e-12), table)
        assignment.set_routes(grow=supplied is None, supplied=supplied)
        results, turns = solved(assignment).results(), assignment.turn_flows()
        time = signed(results, "Congested_Time_AB", "Congested_Time_BA")
        vehicles = flows(assignment, "car") + flows(assignment, "truck")
        return assignment, (time * vehicles).sum() + (turns.flow * turns.delay).sum()

    base, _ = run(links.capacity)
    by_link = base.sensitivities().groupby("link_id").capacity.sum()
    for link_id in by_link.abs().nlargest(2).index:
        step = 1e-3 * (links.link_id == link_id)
        wider, narrower = (run(links.capacity + sign * step, base)[1] for sign in (1, -1))
        assert by_link[link_id] == pytest.approx((wider - narrower) / 2e-3, rel=1e-4)


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"capacity": 0}, "impossible capacity in row"),
        ({"capacity": 300, "green": 20}, "only one of green and cycle"),
        ({"penalty": 0, "green": 20, "cycle": 60}, "a signal with no capacity"),
        ({"capacity": 300, "green": 90, "cycle": 60}, "longer than its cycle"),
        ({"from_link": [1, 1], "to_link": [2, 2], "capacity": [300, 200]}, "more than one capacity"),
        ({"from_link": [1, 1], "to_link": [2, 2], "capacity": [300, None]}, "neither a capacity nor a penalty"),
    ],
)
def test_an_impossible_junction_is_refused(columns, message):
    with pytest.raises(InputError, match=message):
        controlled(small(STREET, {(1, 2): 10}), TURN | columns).execute()


def test_a_capacity_needs_a_time_unit_and_one_of_our_algorithms():
    assignment = small(STREET, {(1, 2): 10})
    assignment.set_turns(pd.DataFrame(TURN | {"capacity": 300}))
    with pytest.raises(InputError, match="Set 'time_unit'"):
        assignment.execute()
    with pytest.raises(InputError, match="The stock algorithm 'bfw'"):
        controlled(small(STREET, {(1, 2): 10}, "bfw"), TURN | {"capacity": 300}).execute()


def test_a_capacity_is_for_all_modes_and_a_penalty_for_its_own():
    links = links_of(STREET, b=0.0, modes="ct")
    classes = [Travellers("car", {"car": {(1, 2): 100}}), Travellers("truck", {"truck": {(1, 2): 50}}, "t", pce=2)]
    table = TURN | {"capacity": 300, "penalty": 3, "modes": "t"}
    assignment = solved(controlled(assignment_of(links, [1, 2], classes), table))
    queue = seconds(200, 300) / 60
    assert assignment.routes().cost.tolist() == pytest.approx([3 + queue, 6 + queue])
    assert assignment.turn_flows().delay.item() == pytest.approx(1 + queue)


@pytest.fixture
def signals(sioux):
    rows = "from_node,via_node,to_node,penalty,capacity,green,cycle\n9,10,15,0,3000,20,60\n11,10,16,0,2000,,\n"
    (sioux / "turns.csv").write_text(rows)
    with editing(sioux) as (config, _):
        config["turns"] = {"file": "turns.csv"}
    ask(sioux, time_unit="minutes", save_routes=False)
    return sioux


def test_a_study_retimes_a_signal_and_the_outputs_show_the_junction(signals, visit):
    write_study(
        signals,
        """
        schemes:
          longer: [{turn: [9, 10, 15], green: 30}]
          free: [{turn: [9, 10, 15], capacity: remove}]
          same: [{turn: [9, 10, 15], green: 20}]
          new: [{turn: [15, 10, 9], capacity: 1500}]
        """,
    )
    benefit = aeq_cmm.run_study(signals).cases.set_index("scheme").benefit
    assert benefit["new"] < benefit["same"] == 0 < benefit["longer"] < benefit["free"]
    comparison = aeq_cmm.compare(signals, "study_base", "study_longer")
    assert comparison.differences[["a", "b"]].to_numpy().tolist() == [[3000, 4500], [20, 30]]
    turns = comparison.b.turn_flows().dropna().set_index("capacity")
    assert turns.delay[4500] == pytest.approx(seconds(turns.flow[4500], 4500, 30, 60) / 60)
    lost = (turns.flow * turns.delay).sum()
    assert comparison.b.figures["junction_hours"] == pytest.approx(lost / 60)

    layers = aeq_cmm.write_geopackage(comparison.b, signals / "map.gpkg")
    [junction] = gpd.read_file(layers, layer="junctions").itertuples()
    assert (junction.via_node, junction.total_delay) == (10, pytest.approx(lost))
    page = visit(aeq_cmm.write_report(comparison.b, signals / "map.html"))
    assert "Node 10" in page.inner_text("#junctions")


@pytest.mark.hostless
def test_a_study_cannot_retime_what_has_no_signal(signals):
    write_study(signals, "schemes:\n  a: [{turn: [15, 10, 9], green: 30}]\n  b: [{turn: [11, 10, 16], green: 30}]\n")
    said = cli("study", signals, status=2)
    assert "line 2 has no capacity" in said
    assert "line 3 has no signal yet" in said


@pytest.mark.hostless
def test_a_study_warns_that_a_capacity_lifts_no_ban(five):
    (five / "turns.csv").write_text("from_node,via_node,to_node,penalty\n1,4,3,-1\n")
    with editing(five) as (config, _):
        config["turns"] = {"file": "turns.csv"}
    ask(five, time_unit="minutes")
    write_study(five, "schemes: {a: [{turn: [1, 4, 3], capacity: 500}]}")
    assert "gets a capacity, but is still banned" in cli("study", five)


@pytest.mark.hostless
def test_a_studys_period_sets_the_queues_and_a_new_road_past_them_is_noted(signals):
    road = "{add_links: [{from_node: 10, to_node: 20}], like: 29}"
    write_study(signals, f"periods:\n  pm: {{period_hours: 3}}\nschemes:\n  road: [{road}]\n")
    aeq_cmm.run_study(signals)
    comparison = aeq_cmm.compare(signals, "study_base_pm", "study_road_pm")
    turns = comparison.a.turn_flows().dropna()
    assert_allclose(turns.voc, turns.flow / turns.capacity / 3)
    assert any("New links turn with no queue" in note and "node_id 10" in note for note in comparison.notes)
    with editing(signals) as (config, _):
        config["turns"]["period_hours"] = 2
    assert "Give both the same 'period_hours'" in cli("study", signals, status=2)


def test_a_study_sees_no_parallel_links_where_there_are_none(sioux):
    (sioux / "turns.csv").write_text("from_node,via_node,to_node,capacity\n9,10,15,1000\n")
    with editing(sioux) as (config, _):
        config["turns"] = {"file": "turns.csv"}
    (sioux / "study.yml").write_text("schemes: {shut: [{close: [13]}]}")
    assert "parallel links" not in cli("study", sioux, "--dry-run")


def test_headings_may_have_units_and_one_that_is_not_read_is_named(caplog):
    cells = {"Capacity (pcu/h)": 600, "Green (s)": 20, "Cycle time [sec]": 60, "Penalty (s)": 30, "street": "High"}
    turns = read_turns(pd.DataFrame([{"A": 1, "B": 2, "C": 3} | cells]))
    assert turns[["capacity", "green", "cycle"]].to_numpy().tolist() == [[600, 20, 60]]
    assert "change no turn: 'penalty_s'." in caplog.text
