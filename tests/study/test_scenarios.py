"""A project's scenarios, solved as schemes and compared with their base."""

import numpy as np
import openmatrix
import pandas as pd
import pytest
from scipy.optimize import brentq

import aeq_cmm

from building import TrafficAssignment
from support import add_scenario, cli, editing, open_project, project_assignment, saved, sql

WIDEN = "UPDATE links SET capacity_ab = capacity_ab * 1.5 WHERE link_id = 29"
HALVE = [
    """INSERT INTO links (link_id, direction, modes, link_type, capacity_ab, free_flow_time, b, power, geometry)
       SELECT 100, 1, modes, link_type, capacity_ab, free_flow_time / 2.0, b, power, Line_Substring(geometry, 0.5, 1)
       FROM links WHERE link_id = 1""",
    """UPDATE links SET free_flow_time = free_flow_time / 2.0, geometry = Line_Substring(geometry, 0, 0.5)
       WHERE link_id = 1""",
]
BYPASS = """INSERT INTO links (link_id, direction, modes, link_type, capacity_ab, free_flow_time, b, power, geometry)
    SELECT 200, 1, 'c', 'default', 9000, 3, 0.15, 4, MakeLine(a.geometry, b.geometry)
    FROM nodes a, nodes b WHERE a.node_id = 10 AND b.node_id = 20"""

every_method = pytest.mark.parametrize(
    "method", [{"method": "k-shortest"}, {"method": "sampled"}, {"method": "all", "algorithm": "mnp-sue"}], ids=str
)


def scheme(folder, *statements, **options):
    add_scenario(folder, "scheme", *statements)
    [comparison] = aeq_cmm.run_scenarios(folder, ["root", "scheme"], **options)
    assert comparison.converged
    return comparison


def route_set(result):
    return {tuple(links) for links in result.routes().links}


@every_method
@pytest.mark.parametrize("sensitivity", [0, 0.1])
def test_an_identical_scenario_does_not_differ(sioux, method, sensitivity):
    comparison = scheme(sioux, **method, sensitivity=sensitivity)
    assert comparison.links.flow_difference.abs().max() < 1e-6
    assert comparison.benefit == pytest.approx(0, abs=1e-3)
    assert "noise" not in comparison.summary()


def test_a_wider_road_gains_traffic_under_the_bases_variance(sioux):
    comparison = scheme(sioux, WIDEN, "UPDATE links SET free_flow_time = 2 WHERE link_id = 29")
    links = comparison.links.set_index("link_id")
    assert links.flow_difference.idxmax() == 29
    assert "on expected perceived cost" in comparison.summary()
    a, b = (saved(sioux / "scenarios" / "scheme", name).car_ab for name in ("base_matched_base", "base"))
    assert np.allclose(
        links[["flow_difference", "percent", "geh"]].T, [b - a, 100 * (b / a - 1), abs(b - a) / np.sqrt((a + b) / 2)]
    )


@every_method
def test_a_split_link_changes_nothing(sioux, method):
    links = scheme(sioux, *HALVE, **method).links.set_index("link_id")
    assert links.flow_difference.abs().max() < 0.01
    assert list(links.status[[1, 100]]) == ["split", "split"]


@pytest.mark.parametrize(
    "table", ["from_node,via_node,to_node,penalty\n1,2,6,\n3,1,2,2", "from_link,to_link,penalty\n1,4,\n5,1,2"]
)
def test_turns_follow_a_split_link(sioux, table):
    with editing(sioux) as (config, _):
        config["turns"] = {"file": "turns.csv"}
    (sioux / "turns.csv").write_text(table)
    assert scheme(sioux, *HALVE, method="k-shortest").links.flow_difference.abs().max() < 0.01


@pytest.mark.parametrize("method", ["k-shortest", "sampled"])
def test_links_may_be_closed_removed_and_added(sioux, method):
    closing = ["UPDATE links SET modes = 'w' WHERE link_id = 5", "DELETE FROM links WHERE link_id = 40"]
    comparison = scheme(sioux, BYPASS, *closing, method=method)
    links = comparison.links.set_index("link_id")
    assert (list(links.flow_b[[5, 40]]), list(links.status[[40, 200]])) == ([0, 0], ["removed", "added"])
    assert links.flow_b[200] > 5000
    valid = {route for route in route_set(comparison.a) if not {5, 40} & set(route)}
    assert valid < route_set(comparison.b)
    assert not [route for route in route_set(comparison.b) if {5, 40} & set(route)]


@every_method
def test_the_base_is_what_run_gives_and_a_scheme_ignores_the_others(sioux, method):
    add_scenario(sioux, "closed", "UPDATE links SET modes = 'w' WHERE link_id IN (25, 26, 28, 43)")
    alone = scheme(sioux, WIDEN, **method, name="alone")
    together = aeq_cmm.run_scenarios(sioux, ["root", "closed", "scheme"], **method, name="together")[1]
    aeq_cmm.run(sioux, **method)
    assert saved(sioux).equals(saved(sioux, "alone"))
    assert (together.benefit, list(together.links.flow_b)) == (alone.benefit, list(alone.links.flow_b))


@pytest.mark.parametrize(
    "edit", [WIDEN, BYPASS, "DELETE FROM links WHERE link_id = 40"], ids=["wider", "new", "closed"]
)
def test_swapping_base_and_scheme_gives_the_opposite_benefit(sioux, edit):
    forward = scheme(sioux, edit).benefit
    [back] = aeq_cmm.run_scenarios(sioux, ["scheme", "root"], name="back")
    assert -back.benefit == pytest.approx(forward, rel=0.05)


@every_method
def test_pairs_that_are_new_in_a_scheme_cost_the_same_on_the_same_network(sioux, method):
    def set_trips(home, trips):
        with openmatrix.open_file(home / "matrices/demand.omx", "a") as file:
            file["matrix"][:, 19] = trips

    set_trips(sioux, 0.0)
    add_scenario(sioux, "homes")
    set_trips(sioux / "scenarios/homes", 0.01)
    [comparison] = aeq_cmm.run_scenarios(sioux, ["root", "homes"], sensitivity=0.1, **method)
    with openmatrix.open_file(sioux / "scenarios/homes/matrices/base_car.omx") as file:
        assert np.allclose(file["trips"][:19, 19], 0.01, rtol=0.01)
    assert abs(comparison.benefit) < 1e-4 * comparison.a.totals["vehicle_time"]


@pytest.mark.parametrize("matrix", [{}, {"matrix_name": None, "matrix_path": "matrices/demand.omx"}])
def test_a_scheme_may_change_the_demand(five, matrix):
    with editing(five) as (_, car):
        car.update(matrix)
    add_scenario(five, "growth")
    with openmatrix.open_file(five / "scenarios/growth/matrices/demand.omx", "a") as demand:
        demand["trips"][0, 1] = 130
    [comparison] = aeq_cmm.run_scenarios(five, ["root", "growth"])
    assert comparison.links.query("a_node == 1").flow_difference.sum() == pytest.approx(30)


def test_each_scenarios_faults_come_before_any_solve(five):
    add_scenario(five, "cut", "DELETE FROM links WHERE a_node = 1")
    add_scenario(five, "blank", "UPDATE links SET capacity_ab = NULL")
    message = cli("scenarios", five, "root", "cut", "blank", "blnk", status=2)
    assert all(f"Scenario '{name}': " in message for name in ("cut", "blank", "blnk"))
    assert "Iteration" not in message


def two_link_equilibrium(free_time, trips_at):
    """The template's links take 1 + f and `free_time` (1 + f / 2), and their difference has a variance of 2."""

    def cost_of(trips):
        def gap(flow):
            return free_time * (1 + (trips - flow) / 2) - (1 + flow)

        flow = brentq(lambda x: x - trips * (1 + gap(x) / np.hypot(gap(x), np.sqrt(2))) / 2, 0, trips, xtol=1e-14)
        return flow, 1 + flow + (gap(flow) - np.hypot(gap(flow), np.sqrt(2))) / 2

    trips = brentq(lambda trips: trips - trips_at(cost_of(trips)[1]), 0.01, 10, xtol=1e-14)
    return trips, *cost_of(trips)


@pytest.mark.parametrize("sensitivity", [0.0, 0.8])
def test_elastic_demand_and_benefit_equal_bisection(template, tmp_path, sensitivity):
    folder = template("two-link", tmp_path / "two")
    comparison = scheme(folder, "UPDATE links SET free_flow_time = 1 WHERE link_id = 2", sensitivity=sensitivity)
    _, base_flow, pivot = two_link_equilibrium(2, lambda _: 1)
    trips, flow, cost = two_link_equilibrium(1, lambda cost: np.exp(-sensitivity * (cost - pivot)))
    assert list(comparison.links.flow_a) == pytest.approx([base_flow, 1 - base_flow])
    assert list(comparison.links.flow_b) == pytest.approx([flow, trips - flow])
    assert comparison.benefit == pytest.approx((1 + trips) / 2 * (pivot - cost))


def test_compare_says_what_else_differs(sioux):
    cli("run", sioux)
    with editing(sioux) as (config, _):
        config["perception"]["spread"], config["routes"]["k"] = 0.3, 3
    cli("run", sioux, "--name", "vague")
    output = cli("compare", sioux, "base", "root:vague")
    assert "perception variance of 'car' differs" in output
    assert "different routes" in output
    assert "Did you mean 'vague'" in cli("compare", sioux, "base", "vage", status=2)


def test_two_results_are_compared_on_like_skims(project):
    final = []
    for name, algorithm, kinds in (("one", "cmm-sue", "final"), ("two", "mnp-sue", "all")):
        assignment = project_assignment(project, algorithm)
        assignment.execute()
        assignment.save_results(name)
        assignment.save_skims(name, kinds)
        final.append(assignment.routes().groupby(["origin", "destination"]).agg({"cost": "min", "flow": "sum"}))
    expected = final[0].flow @ (final[0].cost - final[1].cost)
    assert aeq_cmm.compare(project, "one", "two").benefit == pytest.approx(expected)


def test_a_stock_result_compares_too(sioux):
    cli("run", sioux, "--method", "k-shortest", "--spread", 0.15)
    with open_project(sioux) as project:
        stock = project_assignment(project, "bfw", 1e-3, TrafficAssignment, skims=["free_flow_time"])
        stock.execute()
        stock.save_results("stock")
        stock.save_skims("stock", "all")
    comparison, theirs = aeq_cmm.compare(sioux, "stock", "base"), stock.results().sort_index()
    metres = np.ravel(sql(sioux, "SELECT distance FROM links ORDER BY link_id"))
    expected = [
        theirs.matrix_ab @ theirs.Congested_Time_AB,
        theirs.matrix_ab @ metres / 1000,
        (theirs.VOC_AB > 1).sum(),
    ]
    assert list(comparison.totals.a) == pytest.approx(expected)
    assert "The models differ: deterministic equilibrium and the Cross Moment model." in comparison.notes
    assert comparison.benefit == pytest.approx(-comparison.totals.difference.vehicle_time, rel=0.05)


@every_method
def test_a_tiny_scheme_has_a_benefit_in_proportion(sioux, method):
    for name, factor in (("tiny", 1.001), ("small", 1.1)):
        add_scenario(sioux, name, f"UPDATE links SET capacity_ab = capacity_ab * {factor} WHERE link_id = 29")
    tiny, small = aeq_cmm.run_scenarios(sioux, ["root", "tiny", "small"], **method)
    assert tiny.benefit == pytest.approx(small.benefit / 100, rel=0.25)


def test_a_scheme_uses_its_own_copy_of_each_kind_of_file_and_says_so(five):
    (five / "inputs").mkdir()
    route = "origin,destination,links"
    with editing(five) as (config, car):
        car |= {"matrix_name": None, "matrix_core": None, "matrix_path": "inputs/demand.csv"}
        config["routes"] = {"supplied": "routes/first.parquet", "grow": False}
        config["turns"] = {"file": "turns.csv"}
    add_scenario(five, "own")
    add_scenario(five, "plain")
    for home, trips, links, penalty in ((five, 100, [1, 2], 0), (five / "scenarios/own", 70, [3, 4], 2)):
        (home / "inputs").mkdir(exist_ok=True)
        (home / "routes").mkdir()
        (home / "inputs/demand.csv").write_text(f"origin,destination,trips\n1,2,{trips}\n")
        (home / "turns.csv").write_text(f"from_link,to_link,penalty\n3,4,{penalty}\n")
        pd.DataFrame([[1, 2, links]], columns=route.split(",")).to_parquet(home / "routes/first.parquet")
    output = cli("scenarios", five, "own", "plain")
    assert list(saved(five / "scenarios/own").car_ab) == [0, 0, 70, 70, 0]
    assert list(saved(five / "scenarios/plain").car_ab) == [100, 100, 0, 0, 0]
    for path in ("inputs/demand.csv", "routes/first.parquet", "turns.csv"):
        assert f"Scenario 'own' uses its own {path}" in output
        assert f"The base 'own' has its own {path.rpartition('/')[2]}, but 'plain' uses the project's" in output


def test_the_routes_that_a_run_saved_in_a_scheme_are_no_copy(five):
    add_scenario(five, "same")
    aeq_cmm.run_scenarios(five, ["root", "same"])
    with editing(five) as (config, _):
        config["routes"]["supplied"] = "routes/base.parquet"
    assert "its own" not in cli("run", five, "--scenario", "same", "--name", "again")


@pytest.mark.parametrize(("method", "routes"), [(None, 3), ("sampled", 3), ("k-shortest", 5)])
def test_only_another_method_takes_its_own_k(five, method, routes):
    with editing(five) as (config, car):
        config["routes"], car["routes"] = {"method": "sampled"}, {"k": 3}
    assert aeq_cmm.run(five, method=method).info()["Classes"]["car"]["Routes"]["k"] == routes
