"""Turn bans, penalties and flows, against walks that are listed by brute force."""

from collections import Counter
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest

import aeq_cmm
from aeq_cmm import InputError

from building import ALGORITHMS, Travellers, assignment_of, skims_of
from support import GENERATORS, add_scenario, city, editing, flows, links_of, random_city, small, solved, sql

BLOCK = [(1, 3, 1), (3, 2, 1), (3, 4, 1), (4, 5, 1), (5, 3, 1)]  # from 1 to 2 by node 3, or round a block through it
BAN = pd.DataFrame({"from_node": [1], "via_node": [3], "to_node": [2], "penalty": [None]})


def ends_of(links):
    """(tail, head, time) by signed id."""
    ends = {row.link_id: (row.a_node, row.b_node, row.time) for row in links.itertuples() if row.direction >= 0}
    return ends | {-row.link_id: (row.b_node, row.a_node, row.time) for row in links.itertuples() if row.direction <= 0}


def random_turns(ends, seed, share):
    random = np.random.default_rng(seed)
    pairs = [(a, b) for a in ends for b in ends if ends[a][1] == ends[b][0] and random.random() < share]
    return {pair: random.choice([np.inf, 0.0, random.uniform(0, 15)]) for pair in pairs}


def table_of(turns):
    rows = [(*pair, penalty if penalty < np.inf else None) for pair, penalty in turns.items()]
    return pd.DataFrame(rows, columns=["from_link", "to_link", "penalty"])


def price(ends, turns, u_turns):
    return lambda a, b: turns.get((a, b), np.inf if ends[a][0] == ends[b][1] and not u_turns else 0.0)


def walks(ends, penalty, origin, destination, barred, most):
    """The sorted costs, up to `most`, of all walks that use no link twice and whose every loop saves a penalty."""
    costs, waiting = [], [([link], ends[link][2]) for link in ends if ends[link][0] == origin]
    while waiting:
        path, cost = waiting.pop()
        node, paid = ends[path[-1]][1], [penalty(*pair) for pair in pairwise(path)]
        if cost > most or node == origin:
            continue
        if node == destination:
            costs.append(cost)
            continue
        first = next(place for place, link in enumerate(path) if ends[link][1] == node)
        for link in () if node in barred else (link for link in ends if ends[link][0] == node and link not in path):
            turn = penalty(path[-1], link)
            if turn < np.inf and (first == len(path) - 1 or penalty(path[first], link) > sum(paid[first:]) + turn):
                waiting.append(([*path, link], cost + turn + ends[link][2]))
    return sorted(costs)


def counted_turns(routes):
    counts = Counter()
    for links, flow in zip(routes.links, routes.flow, strict=True):
        counts.update(dict.fromkeys(pairwise(links), flow))
    return pd.Series(counts)


def assert_same_turns(assignment, routes):
    found = assignment.turn_flows().set_index(["from_link", "to_link"]).flow
    assert found.sub(counted_turns(routes).rename_axis(found.index.names), fill_value=0).abs().max() < 1e-8


@pytest.mark.parametrize("seed", range(16))
def test_k_shortest_with_turns_equals_brute_force(seed):
    u_turns, blocked, share = bool(seed & 1), bool(seed & 2), 0.4 if seed & 4 else 0.05
    links, zones, trips = random_city(seed, zones=3)
    ends = ends_of(links)
    turns = random_turns(ends, seed, share)
    assignment = small(links.assign(b=0.0), trips, "mnl-sue", zones=zones, blocked=blocked)
    assignment.set_turns(table_of(turns), u_turns)
    assignment.set_routes("k-shortest", 4, grow=False)
    assignment.allow_unreachable = True
    routes = solved(assignment).routes()
    assert len(routes)
    for pair, found in routes.groupby(["origin", "destination"]):
        most = found.cost.max() + (1e-6 if len(found) == 4 else 10)
        expected = walks(ends, price(ends, turns, u_turns), *pair, zones * blocked, most)
        assert sorted(found.cost) == pytest.approx(expected[:4])


@pytest.mark.parametrize(("algorithm", "method"), [*zip(ALGORITHMS, GENERATORS, strict=True), ("mnp-sue", "all")])
@pytest.mark.parametrize("share", [0.0, 0.01, 0.2])
def test_every_model_and_generator_obeys_turns_and_counts_them(algorithm, method, share):
    links, zones, trips = random_city(3, side=6, zones=4)
    ends, assignment = ends_of(links), small(links, trips * 2, algorithm, zones=zones, rgap=1e-6)
    turns = random_turns(ends, 1, share)
    assignment.set_turns(table_of(turns) if turns else None)
    assignment.set_routes(method)
    routes, penalty = solved(assignment).routes(zones, zones), price(ends, turns, False)
    time = flows(assignment, "Congested_Time")
    paid = [time[list(path)].sum() + sum(penalty(*pair) for pair in pairwise(path)) for path in routes.links]
    assert routes.cost.tolist() == pytest.approx(paid, rel=1e-3 if method == "all" else 1e-5)
    assert all(len(set(path)) == len(path) for path in routes.links)
    assert routes.flow.sum() == pytest.approx(2 * trips.sum())
    assert_same_turns(assignment, routes)


def test_a_ban_sends_traffic_round_the_block_and_a_penalty_is_in_the_skims_of_time():
    assignment = small(
        links_of(BLOCK, b=0.0, length=2.0), {(1, 2): 10}, skims=["time", "length"], select={"block": [(4, 1)]}
    )
    assignment.set_turns(pd.concat([BAN, pd.DataFrame([[3, 4, 5, 0.25]], columns=BAN.columns)], ignore_index=True))
    assert [list(path) for path in solved(assignment).routes().links] == [[1, 3, 4, 5, 2]]
    skims = skims_of(assignment)
    assert [skims[name][0, 1] for name in ("time", "generalised_cost", "length")] == pytest.approx([5.25, 5.25, 10])
    assert assignment.select_link_flows().car_block_car_tot.tolist() == pytest.approx([10] * 5)
    assert assignment.turn_flows().via_node.tolist() == [3, 4, 5, 3]


def test_congestion_on_the_way_round_never_lets_a_route_turn_back_instead():
    street = [(3, 6, 2), (6, 7, 2), (7, 8, 2)]
    links = links_of([*BLOCK, *street, *((b, a, time) for a, b, time in street), (8, 2, 900), (1, 8, 900)])
    assignment = small(links, {(1, 2): 300}, blocked=True)
    assignment.set_turns(BAN)
    assert flows(solved(assignment))[[3, 6]].tolist() == pytest.approx([300, 0], abs=0.1)
    assert not {(6, 9), (7, 10), (8, 11)} & set(counted_turns(assignment.routes()).index)


def test_penalties_of_zero_change_no_bit():
    plain, other = solved(city()), city()
    other.set_turns(table_of(dict.fromkeys(random_turns(ends_of(random_city(0)[0]), 0, 0.5), 0.0)))
    assert flows(solved(other)).equals(flows(plain))


def test_a_ban_holds_for_its_modes_alone():
    classes = [Travellers(name, {name: {(1, 2): 10}}, mode=name[0]) for name in ("car", "truck")]
    assignment = assignment_of(links_of(BLOCK), [1, 2], classes)
    assignment.set_turns(BAN.assign(modes="tw"))
    assert solved(assignment).results().loc[4, ["car_ab", "truck_ab"]].tolist() == pytest.approx([0, 10])


def test_supplied_routes_may_go_round_the_block_but_not_through_a_ban():
    assignment = small(BLOCK, {(1, 2): 10})
    assignment.set_turns(BAN)
    assignment.set_routes(supplied=[{"origin": 1, "destination": 2, "links": [1, 3, 4, 5, 2]}], grow=False)
    assert flows(solved(assignment))[4] == pytest.approx(10)
    assignment.set_routes(supplied=[{"origin": 1, "destination": 2, "links": [1, 2]}])
    with pytest.raises(InputError, match="1 supplied route with a banned turn"):
        assignment.execute()


@pytest.mark.parametrize(
    ("rows", "algorithm", "message"),
    [
        (
            [[1, 3, 2, 1], [1, 3, 5, 1], [9, 9, 9, 1]],
            "cmm-sue",
            r"2 turns that the network lacks.*1 > 3 > 5.*9 > 9 > 9",
        ),
        ([[1, 3, 2, 1], [1, 3, 2, 2]], "cmm-sue", "more than one penalty"),
        ([[1, 3, 2, 1], [1, 3, 2, None], [1, 3, 4, None]], "cmm-sue", "cannot reach their destination"),
        ([[1, 3, 2, 1], [1, 3, 2, 2]], "bfw", "more than one penalty"),
    ],
)
def test_turns_that_cannot_be_obeyed_are_refused(rows, algorithm, message):
    assignment = small(BLOCK, {(1, 2): 10}, algorithm)
    assignment.set_turns(pd.DataFrame(rows, columns=BAN.columns))
    with pytest.raises(InputError, match=message):
        assignment.execute()


def _flow_from_1_by_3_to_4(assignment):
    return assignment.turn_flows().query("from_link == 2 and to_link == 6").flow.sum()


def test_the_table_of_a_project_is_obeyed(sioux):
    assert _flow_from_1_by_3_to_4(aeq_cmm.run(sioux)) > 1000
    columns = "restriction_id INTEGER PRIMARY KEY, from_node, via_node, to_node, penalty, modes"
    sql(sioux, f"CREATE TABLE IF NOT EXISTS turn_restrictions ({columns})")
    insert = (
        f"INSERT INTO turn_restrictions ({columns.replace(' INTEGER PRIMARY KEY', '')}) VALUES (?, 1, 3, ?, NULL, 'c')"
    )
    sql(sioux, insert, 7, 4)
    assert _flow_from_1_by_3_to_4(aeq_cmm.run(sioux, name="banned")) == 0
    for (trigger,) in sql(sioux, "SELECT name FROM sqlite_master WHERE type = 'trigger' AND name LIKE 'aeq%turn%'"):
        sql(sioux, f"DROP TRIGGER {trigger}")  # AequilibraE 2 would refuse the next row itself
    sql(sioux, insert, 9, 24)
    with pytest.raises(InputError, match=r"turn_restrictions has 1 turn .* row 9"):
        aeq_cmm.run(sioux, name="wrong")


def test_a_scheme_changes_turns_through_its_own_file(sioux):
    """Without congestion, a small penalty costs each vehicle that makes the turn just that."""
    with editing(sioux) as (config, _):
        config["turns"] = {"file": "turns.txt"}
        config["assignment"] |= {"alpha": 0.0}
    (sioux / "turns.txt").write_text("1 3 4 1 0.50\n1 2 6 1 -1\n")
    for name in ("same", "slower"):
        add_scenario(sioux, name)
    (sioux / "scenarios" / "slower" / "turns.txt").write_text("1 3 4 1 0.51\n1 2 6 1 -1\n")
    vehicles = _flow_from_1_by_3_to_4(aeq_cmm.run(sioux, name="alone"))
    aeq_cmm.run_scenarios(sioux, ["root", "same", "slower"])
    benefits = [aeq_cmm.compare(sioux, "base", f"{name}:base").benefit for name in ("same", "slower")]
    assert benefits == pytest.approx([0, -0.01 * vehicles], rel=0.1, abs=1e-6)


def test_modes_written_as_words_are_refused(sioux):
    with editing(sioux) as (config, _):
        config["turns"] = {"file": "turns.csv"}
    (sioux / "turns.csv").write_text("from_node,via_node,to_node,penalty,modes\n1,3,4,,truck\n")
    with pytest.raises(InputError, match=r"modes that the project lacks \(truck"):
        aeq_cmm.run(sioux)
