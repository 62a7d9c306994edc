"""Turn flows are saved with a result, read back, and drawn."""

import sqlite3
from collections import Counter
from contextlib import closing
from itertools import pairwise

import pytest
import shapely

import aeq_cmm
from aeq_cmm import InputError

from support import add_scenario, ask, cli, editing, project_assignment, solved, sql, tables


def assert_summed_from_routes(turns, routes):
    expected = Counter()
    for links, flow in zip(routes.links, routes.flow, strict=True):
        for movement in pairwise(links):
            expected[movement] += flow
    assert +expected
    assert turns.set_index(["from_link", "to_link"]).flow.to_dict() == pytest.approx(dict(+expected))


def layer(path, name):
    with closing(sqlite3.connect(path)) as connection:
        rows = connection.execute(f"SELECT from_link, to_link, via_node, flow, geom FROM {name}").fetchall()
    return [(*row[:4], shapely.from_wkb(row[4][8:])) for row in rows]


def test_they_are_saved_with_the_result_and_go_with_it(five):
    ask(five, save_turns=True)
    cli("run", five)
    result = aeq_cmm.load_result(five, "base")
    assert_summed_from_routes(result.turn_flows(), result.routes())
    assert tables(five) == {"base", "base_turns"}
    with pytest.raises(InputError, match="has no result 'base_turns'"):
        aeq_cmm.load_result(five, "base_turns")

    ask(five, save_turns=False)
    cli("run", five, "--overwrite")
    assert tables(five) == {"base"}
    with pytest.raises(InputError, match=r"No turn flows were saved with 'base'.*save_turns: true"):
        aeq_cmm.load_result(five, "base").turn_flows()


def test_a_run_that_obeys_turns_saves_them_unless_told_not_to(five):
    cli("run", five, "--name", "base_turns")
    assert tables(five) == {"base_turns"}
    banned = max(aeq_cmm.load_result(five, "base_turns").routes().links, key=len)[:2].tolist()
    (five / "turns.csv").write_text("from_link,to_link,penalty\n{},{},inf\n".format(*banned))
    with editing(five) as (config, _):
        config["turns"] = {"file": "turns.csv"}
    message = cli("run", five, status=2)
    assert "already has a result named 'base_turns'" in message
    assert "Iteration" not in message

    cli("run", five, "--name", "ban")
    result = aeq_cmm.load_result(five, "ban")
    assert_summed_from_routes(result.turn_flows(), result.routes())
    assert banned not in result.turn_flows()[["from_link", "to_link"]].to_numpy().tolist()
    ask(five, save_turns=False)
    cli("run", five)
    assert tables(five) == {"base_turns", "ban", "ban_turns", "base"}


def test_a_taken_name_is_refused_before_the_solve(five):
    cli("run", five, "--name", "base_turns")
    ask(five, save_turns=True)
    message = cli("run", five, "--overwrite", status=2)
    assert "already has a result named 'base_turns'" in message
    assert "Iteration" not in message
    assert tables(five) == {"base_turns"}


def test_a_stock_algorithm_warns_and_saves_the_rest(five):
    ask(five, save_turns=True, cores=1, max_iter=500, rgap=0.01)
    assert "no turn flows" in cli("run", five, "--algorithm", "bfw")
    assert tables(five) == {"base"}


def test_a_script_saves_them_all_or_nothing(project, sioux):
    assignment = solved(project_assignment(project, "mnl-sue", rgap=1e-4))
    assignment.save_results("taken_turns")
    with pytest.raises(InputError, match="another kind"):
        assignment.save_results("taken", turns=True, overwrite=True)
    assignment.save_results("mine", turns=True)
    assert_summed_from_routes(aeq_cmm.load_result(project, "mine").turn_flows(), assignment.routes())
    assert tables(sioux) == {"taken_turns", "mine", "mine_turns"}


def test_each_scenario_has_its_own_in_the_geopackage(five, tmp_path):
    ask(five, save_turns=True)
    add_scenario(five, "slow", "UPDATE links SET free_flow_time = free_flow_time * 2 WHERE link_id = 1")
    [comparison] = aeq_cmm.run_scenarios(five, ["root", "slow"])
    path = aeq_cmm.write_geopackage(comparison, tmp_path / "both.gpkg")
    nodes = {node: (x, y) for node, x, y in sql(five, "SELECT node_id, X(geometry), Y(geometry) FROM nodes")}
    roads = {link: shapely.from_wkt(line) for link, line in sql(five, "SELECT link_id, AsText(geometry) FROM links")}
    for name, result in (("turns_a", comparison.a), ("turns_b", comparison.b)):
        assert_summed_from_routes(result.turn_flows(), result.routes())
        rows = layer(path, name)
        assert [row[3] for row in rows] == result.turn_flows().flow.tolist()
        for before, after, node, _, line in rows:
            start, middle, end = shapely.points(line.coords)
            assert (middle.x, middle.y) == pytest.approx(nodes[node], abs=1e-9)
            for point, road in ((start, roads[abs(before)]), (end, roads[abs(after)])):
                assert road.distance(point) < 2e-6 < middle.distance(point) < road.length / 2


def test_a_turn_whose_link_is_deleted_keeps_its_flow_and_is_not_drawn(five, tmp_path):
    ask(five, save_turns=True)
    cli("run", five)
    before = aeq_cmm.load_result(five, "base").turn_flows()
    sql(five, "DELETE FROM links WHERE link_id = 1")
    result = aeq_cmm.load_result(five, "base")
    assert result.turn_flows().flow.tolist() == before.flow.tolist()
    drawn = [row[0] for row in layer(aeq_cmm.write_geopackage(result, tmp_path / "one.gpkg"), "turns")]
    assert drawn == [link for link in before.from_link if link != 1] != before.from_link.tolist()
