"""Redrawing, reversing, splitting or renumbering links in a scheme changes nothing that a planner reads."""

import shutil
import sqlite3
from contextlib import closing

import numpy as np
import pandas as pd
import pytest
import yaml
from numpy.testing import assert_allclose

import aeq_cmm
from aeq_cmm.importers.builder import build_project
from aeq_cmm.inputs.link_mapping import LinkMapping

from support import add_scenario, editing, random_city, sql

pytestmark = pytest.mark.hostless
NOISE = 0.03  # the share by which drawn travellers may differ, on a network this small
ENDS = ["link_id", "a_node", "b_node", "distance"]
POSITIONS = pd.DataFrame(np.random.default_rng(0).uniform(0, 0.1, (200, 2)), columns=["x", "y"])


def mapping(old, new):
    return LinkMapping(*(pd.DataFrame(rows, columns=ENDS).assign(direction=1) for rows in (old, new)))


@pytest.mark.parametrize(
    ("new", "pieces"),
    [
        pytest.param([(7, 1, 2, 10)], [7], id="renumbered"),
        pytest.param([(1, 1, 2, 30)], [1], id="redrawn"),
        pytest.param([(8, 9, 2, 6), (7, 1, 9, 4)], [7, 8], id="split into new ids"),
        pytest.param([(1, 1, 9, 9), (8, 9, 2, 9)], [1, 8], id="split and redrawn"),
        pytest.param([(1, 1, 9, 5), (8, 9, 2, 5), (7, 1, 2, 14)], [1, 8], id="split, beside a new road"),
        pytest.param([(7, 1, 9, 9), (8, 9, 2, 9)], [], id="replaced by a longer way"),
        pytest.param([(1, 1, 3, 12)], [1], id="moved"),
        pytest.param([(1, 3, 4, 10)], [], id="gone, with its id taken"),
    ],
)
def test_each_fate_of_a_link(new, pieces):
    others = [(2, 2, 3, 10), (3, 4, 1, 10)]
    assert mapping([(1, 1, 2, 10), *others], new + others).pieces(1) == pieces


def test_parallel_links_that_swap_ids_are_told_apart_by_length():
    swapped = mapping([(1, 1, 2, 10), (2, 1, 2, 15)], [(2, 1, 2, 10), (1, 1, 2, 15)])
    assert [swapped.pieces(link) for link in (1, 2)] == [[2], [1]]


def test_a_turn_inside_a_joined_link_is_gone():
    joined = mapping([(1, 1, 9, 4), (2, 9, 2, 6), (3, 2, 3, 1)], [(5, 1, 2, 10), (3, 2, 3, 1)])
    assert (joined.movement(1, 2), joined.movement(2, 3), joined.road(1)) == (None, (5, 3), {5})


def redrawn(links, random):
    """The same roads: some drawn the other way, some split, and nearly all with other ids."""
    links = links.copy()
    turned = random.random(len(links)) < 0.4
    links.loc[turned, ["a_node", "b_node"]] = links.loc[turned, ["b_node", "a_node"]].to_numpy()
    links.loc[turned, "direction"] *= -1

    # Splitting one of two parallel links would make the way back along the other no U-turn, which is a real change.
    is_parallel = pd.Series(map(frozenset, zip(links.a_node, links.b_node, strict=True))).duplicated(keep=False)
    cut = (random.random(len(links)) < 0.3) & ~is_parallel.to_numpy()
    links.loc[cut, ["time", "toll", "distance"]] /= 2
    new_nodes = 100 + np.arange(cut.sum())
    second_halves = links[cut].assign(a_node=new_nodes, link_id=500 + np.arange(cut.sum()))
    links.loc[cut, "b_node"] = new_nodes
    links = pd.concat([links, second_halves], ignore_index=True)
    return links.assign(link_id=random.permutation(links.link_id)) if random.random() < 0.7 else links


def project_of(folder, links, zones, trips):
    nodes = POSITIONS.loc[np.union1d(links.a_node, links.b_node)]
    build_project(folder, links.drop(columns="length"), nodes, np.array(zones), trips)
    with closing(sqlite3.connect(folder / "project_database.sqlite")) as connection:
        assert connection.execute("SELECT sum(distance) FROM links").fetchone()[0] == pytest.approx(
            links.distance.sum()
        )
    return folder


def turn_table(links, random):
    """Bans, penalties and permitted U-turns, by signed link ids."""
    ways = [
        links[links.direction >= 0],
        links[links.direction <= 0].rename(columns={"a_node": "b_node", "b_node": "a_node"}),
    ]
    ways = pd.concat([ways[0], ways[1].assign(link_id=-ways[1].link_id)])[ENDS[:3]]
    turns = ways.merge(ways, left_on="b_node", right_on="a_node")
    turning_back = turns.link_id_x == -turns.link_id_y
    ahead = turns[turns.a_node_x != turns.b_node_y].sample(14, random_state=random)
    chosen = pd.concat([ahead.assign(penalty=[None] * 6 + [1.5] * 8), turns[turning_back].assign(penalty=0.0)[::2]])
    return chosen.rename(columns={"link_id_x": "from_link", "link_id_y": "to_link"})[
        ["from_link", "to_link", "penalty"]
    ]


@pytest.mark.filterwarnings("ignore:.*cannot reach")
@pytest.mark.parametrize("seed", range(9))
def test_redrawing_a_network_changes_no_flow_and_gives_no_benefit(tmp_path, seed):
    random = np.random.default_rng(seed)
    links, zones, trips = random_city(seed)
    links["distance"] = 1000 * links["length"]
    folder = project_of(tmp_path / "town", links, zones, 2 * trips)
    (folder / "scenarios").mkdir()
    shutil.move(project_of(tmp_path / "other", redrawn(links, random), zones, 2 * trips), folder / "scenarios" / "same")
    sql(folder, "INSERT INTO scenarios (scenario_name) VALUES ('same')")

    two_way = links.link_id[links.direction == 0].sample(6, random_state=random).tolist()
    method = ["k-shortest", "sampled", "all"][seed % 3]
    car = {"matrix_name": "demand", "matrix_core": "trips", "network_mode": "c", "blocked_centroid_flows": False}
    config = {
        "traffic_classes": [{"car": car | {"fixed_cost": "toll"}}, {"truck": car | {"excluded_links": two_way[:3]}}],
        "assignment": {"algorithm": "mnp-sue" if method == "all" else "cmm-sue", "allow_unreachable": True}
        | {"vdf": "BPR", "alpha": "b", "beta": "power", "capacity_field": "capacity", "time_field": "time"}
        | {"result_name": "base"},
        "routes": {"method": method},
        "turns": {"file": "turns.csv"},
        "select_links": {"selection": {"one": [[two_way[3], -1]], "two": [[two_way[4], 0], [two_way[5], 1]]}},
    }
    (folder / "aeq_cmm.yml").write_text(yaml.safe_dump(config))
    turn_table(links, random).to_csv(folder / "turns.csv", index=False)

    [comparison] = aeq_cmm.run_scenarios(folder, ["root", "same"])
    noise = 1e-5 if method == "k-shortest" else NOISE
    assert set(comparison.links.status) == {"both", "split"}
    assert not comparison.links.edited.any()
    assert comparison.links.flow_difference.abs().sum() <= noise * comparison.links.flow_a.sum()
    assert abs(comparison.benefit) <= noise * comparison.a.totals["vehicle_time"]
    selected = [
        {stem: own.flow.max() for stem, own in result.select_links().items()} for result in (comparison.a, comparison.b)
    ]
    assert_allclose(*(list(flows.values()) for flows in selected), atol=noise * trips.sum())


def test_an_exclusion_follows_a_link_whose_end_is_moved(five):
    with editing(five) as (config, car):
        car["excluded_links"], config["perception"] = [5], {"spread": 0.3}
    node = "(SELECT geometry FROM nodes WHERE node_id = {})".format
    add_scenario(five, "moved", f"UPDATE links SET geometry = MakeLine({node(4)}, {node(2)}) WHERE link_id = 5")
    [comparison] = aeq_cmm.run_scenarios(five, ["root", "moved"])
    assert comparison.b.links.set_index("link_id").loc[5, ["b_node", "flow"]].tolist() == [2, 0]
