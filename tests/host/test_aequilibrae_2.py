"""Beside AequilibraE 2, the class is built and run as the stock one is, and honours all that it is given."""

import sqlite3
from contextlib import closing
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from aequilibrae.matrix import AequilibraeSparseMatrix
from aequilibrae.routing.network import Network
from aequilibrae.traffic import VDF, TrafficAssignment, TrafficClass
from aequilibrae.traffic.vdf import bpr
from numpy.testing import assert_allclose
from scipy.optimize import brentq
from scipy.sparse import csr_array

import aeq_cmm
from aeq_cmm import InputError, StochasticAssignment

from building import matrix_of, skims_of
from support import (
    DIAMOND,
    ROOT,
    cli,
    distance,
    editing,
    flows,
    links_of,
    links_table,
    open_project,
    project_assignment,
    python,
    python_beside_1,
    random_city,
    saved,
    small,
    solved,
    sql,
    tables,
)

LINKS, ZONES, TRIPS = random_city(4)
BLOCK = [(1, 3, 1), (3, 2, 1), (3, 4, 1), (4, 5, 1), (5, 3, 1)]
FORMULA = "fftime * (1 + alpha * (link_flows / capacity) ** beta)"
OPEN = {"block_centroid_flows": False}


def cars(trips=TRIPS, zones=ZONES, **arguments):
    usual = {"name": "car", "mode": "c", "cost": "time", "demand": matrix_of(zones, car=trips), "graph_options": OPEN}
    return TrafficClass(**usual | arguments)


def executed(network=None, classes=None, kind=StochasticAssignment, rgap=1e-9, **arguments):
    usual = {
        "network": network or Network(LINKS, centroids=np.array(ZONES)),
        "classes": classes or [cars()],
        "time_field": "time",
        "capacity_field": "capacity",
        "vdf": bpr,
        "name_mapping": {"alpha": "b", "beta": "power"},
        "algorithm": "cmm-sue",
    }
    assignment = kind(**usual | arguments)
    results = assignment.execute(max_iterations=2000, rgap=rgap, cores=1)
    assert results.equals(assignment.results())
    return assignment


def test_a_stock_script_switches_by_its_class_and_algorithm(project):
    def script(kind, algorithm, name):
        demand = project.matrices.get_matrix("demand.omx", subset=["matrix"])
        source = cars(cost="free_flow_time", demand=demand, skimming=["distance"], select_link_sets={"one": [9]})
        network = project.road.build_network()
        assignment = executed(
            network, [source], kind, 1e-3, time_field="free_flow_time", algorithm=algorithm, project=project
        )
        assert assignment.save_results(name).table_name == name
        assert assignment.save_skims(name, "all") == [f"{name}_car.omx"]
        assert assignment.save_select_link_matrices(name) == f"{name}.omx"
        own = assignment.class_results["car"]
        assert_allclose(own.link_loads[:, 0], assignment.total_flow)
        assert own.select_link_od.matrices["one"]["matrix"].sum() == pytest.approx(own.total_link_loads[8])
        assert (own.unassigned_demand, own.total_turn_penalty) == (0, 0)
        tables = (assignment.results(), assignment.select_link_flows(), own.get_load_results(), own.get_sl_results())
        return [(list(table), list(table.index)) for table in tables], own.skims.matrices["distance"].shape

    assert script(StochasticAssignment, "cmm-sue", "ours") == script(TrafficAssignment, "bfw", "stock")
    listed = project.matrices.list().loc["ours_car.omx"]
    assert (listed.procedure, listed.procedure_id) == ("Traffic Assignment", project.results.get("ours").procedure_id)
    assert aeq_cmm.compare(project, "stock", "ours").totals.a.vehicle_time > 0


def test_arrays_and_rows_are_in_the_networks_order():
    preload = np.arange(Network(LINKS).mapping.link_count, dtype=float)
    assignment = executed(preload=preload)
    signed_ids = assignment.network.link_ids.astype(int) * assignment.network.directions
    assert list(assignment.results().index) == list(LINKS.link_id)
    assert_allclose(flows(assignment, "Preload")[signed_ids], preload)
    assert_allclose(flows(assignment)[signed_ids], assignment.total_flow)
    assert_allclose(flows(assignment, "Congested_Time")[signed_ids], assignment.congested_time)
    assert_allclose(assignment.network.field_values("capacity"), assignment.capacity)


def test_sparse_demand_and_another_order_of_zones_change_nothing():
    order = [3, 0, 4, 1, 2]
    sparse = AequilibraeSparseMatrix(index=np.array(ZONES)[order])
    sparse["car"] = csr_array(TRIPS[np.ix_(order, order)])
    assert distance(flows(executed(Network(LINKS), [cars(demand=sparse)])), flows(executed())) < 1e-7


def test_a_matrix_must_have_the_networks_zones():
    with pytest.raises(InputError, match=r"only in the matrix \(7\); 1 zone only in the network \(5\)"):
        executed(classes=[cars(zones=[1, 2, 3, 4, 7])])


def test_a_class_routes_on_its_cost_plus_the_delay():
    """Two routes with a variance of 2 between them have CMM's closed form."""
    links = links_of([(1, 2, 5), (1, 2, 6)], felt=[4.0, 0.5], toll=[0.0, 3.0], variance=1.0, b=1.0, power=1.0)
    source = cars({(1, 2): 100}, [1, 2], cost="felt", fixed_cost_field="toll", vot=2.0, skimming=["felt"])
    assignment = executed(Network(links), [source])
    assignment.set_perception(variance_field="variance", own_share=0)
    results = assignment.execute(rgap=1e-10)

    def costs(flow):
        return np.array([4 + 5 * flow / 100, 0.5 + 1.5 + 6 * (100 - flow) / 100])

    def surplus(flow):
        [gap] = np.diff(costs(flow))
        return flow - 50 * (1 + gap / np.hypot(gap, np.sqrt(2)))

    flow = brentq(surplus, 0, 100)
    assert_allclose(results.car_ab, [flow, 100 - flow])
    assert skims_of(assignment)["felt"][0, 1] == pytest.approx(costs(flow) @ [flow, 100 - flow] / 100)


def test_only_the_toll_counts_as_revenue(project, sioux):
    links = links_table(sioux).assign(toll=2.0, felt=lambda links: 3 * links.free_flow_time)
    source = cars(cost="felt", demand=project.matrices.get_matrix("demand.omx", subset=["matrix"]))
    source = replace(source, fixed_cost_field="toll", vot=4.0)
    assignment = executed(Network(links), [source], rgap=1e-4, time_field="free_flow_time", project=project)
    assignment.save_results("base")
    revenue = aeq_cmm.load_result(project, "base").figures["toll_revenue"]
    assert revenue == pytest.approx(2 * assignment.results().matrix_tot.sum())


@pytest.mark.parametrize("algorithm", ["cmm-sue", "all-or-nothing"])
def test_without_a_delay_function_the_loading_is_uncongested(algorithm):
    simple = dict.fromkeys(("time_field", "capacity_field", "vdf", "name_mapping"))
    flat = executed(algorithm=algorithm, name_mapping={"alpha": 0.0})
    assert_allclose(flows(executed(algorithm=algorithm, **simple), "car"), flows(flat, "car"))


@pytest.mark.parametrize("algorithm", ["cmm-sue", "bfw"])
@pytest.mark.parametrize(("u_turns", "detour"), [(False, [1, 3, 4, 5, 2]), (True, [1, 6, -6, 2])])
def test_the_networks_turns_are_obeyed(algorithm, u_turns, detour):
    links = links_of([*BLOCK[:2], *((a, b, 1e4) for a, b, _ in BLOCK[2:]), (3, 6, 1)], direction=[1] * 5 + [0])
    turns = pd.DataFrame({"from_node": [1], "via_node": 3, "to_node": 2, "penalty": np.nan, "modes": "c"})
    network = Network(links.assign(modes="ct"), turn_restrictions=turns)
    options = OPEN | {"allow_uturns": u_turns}
    trucks = cars(name="truck", mode="t", demand=matrix_of([1, 2], truck={(1, 2): 3}), zones=ZONES)
    assignment = executed(network, [cars({(1, 2): 10}, [1, 2], graph_options=options), trucks], algorithm=algorithm)
    assert sorted(flows(assignment, "car").round(1).loc[lambda flow: flow > 0].index) == sorted(detour)
    assert flows(assignment, "truck")[[1, 2, 3, 6]].tolist() == pytest.approx([3, 3, 0, 0], abs=0.01)


def test_a_stock_run_of_a_file_equals_the_stock_class_with_those_turns(project, sioux):
    (sioux / "turns.csv").write_text("from_node,via_node,to_node,penalty\n9,10,16,\n11,10,15,3\n")
    with editing(sioux) as (config, car):
        config |= {"turns": {"file": "turns.csv"}, "select_links": {"selection": {"road": [[29, 1]]}}}
        config["assignment"] |= {"algorithm": "bfw", "rgap": 1e-3, "cores": 1}
        car["excluded_links"] = [5]
    cli("run", sioux)
    turns = pd.read_csv(sioux / "turns.csv")
    network = Network(links_table(sioux).query("link_id != 5"), turn_restrictions=turns)
    source = cars(cost="free_flow_time", demand=project.matrices.get_matrix("demand.omx", subset=["matrix"]))
    stock = executed(network, [source], TrafficAssignment, 1e-3, time_field="free_flow_time", algorithm="bfw")
    assert_allclose(saved(sioux).car_ab.drop(5), stock.results().matrix_ab, rtol=1e-6)
    assert saved(sioux, "base_select_link").car_road_car_ab[29] == pytest.approx(saved(sioux).car_ab[29])


def test_turns_that_tell_parallel_links_apart_are_refused_for_a_stock_algorithm():
    assignment = small([(1, 3, 1), (1, 3, 2), (3, 2, 1)], {(1, 2): 5}, "bfw")
    assignment.set_turns(pd.DataFrame({"from_link": [1], "to_link": 3, "penalty": 4}))
    with pytest.raises(InputError, match="node_id 3 tell parallel links apart"):
        assignment.execute()


def test_the_trips_that_a_stock_algorithm_leaves_out_are_reported():
    assignment = small(DIAMOND, {(1, 2): 10, (2, 1): 4}, "all-or-nothing")
    with pytest.warns(UserWarning, match="4 trips of class 'car' cannot reach"):
        assignment.execute()
    assert assignment.unassigned().trips.tolist() == [4]


@pytest.mark.parametrize("form", ["formula", "callable"])
@pytest.mark.parametrize("method", ["k-shortest", "all"])
def test_a_users_own_bpr_gives_the_flows_of_the_built_in_one(form, method):
    network = Network(LINKS.assign(b=LINKS.length / 10))
    own_alpha = network.field_values("b")

    def by_hand(times, flows, free_time, capacity, cores, beta, alpha):
        times[:] = free_time * (1 + own_alpha * (flows / capacity) ** beta)

    runs = []
    for vdf in (bpr, VDF("bpr", FORMULA if form == "formula" else by_hand, {"alpha": {}, "beta": {}})):
        runs.append(executed(network, [cars(3 * TRIPS)], vdf=vdf, algorithm="mnp-sue", rgap=1e-2))
        runs[-1].set_routes(method)
        runs[-1].execute(rgap=1e-9)
    assert distance(flows(runs[1]), flows(runs[0])) < (1e-3 if method == "all" else 1e-8)
    if method != "all":
        assert len(runs[1].report()) == len(runs[0].report())
        assert_allclose(runs[1].sensitivities(), runs[0].sensitivities(), rtol=1e-4, atol=1e-6)


def test_a_function_with_a_corner_and_a_jump_at_zero_meets_its_fixed_point():
    vdf = VDF("kinked", "fftime + 1 + where(link_flows > capacity, slope * (link_flows - capacity), 0)", {"slope": {}})
    assignment = executed(classes=[cars(3 * TRIPS)], vdf=vdf, name_mapping={"slope": 0.2})
    excess = np.maximum(assignment.total_flow - assignment.capacity, 0)
    assert assignment.converged
    assert excess.any()
    assert_allclose(assignment.congested_time, assignment.free_flow_tt + 1 + 0.2 * excess, rtol=1e-6)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("fftime * (2 - k * link_flows / capacity)", "falls as flow rises on .* links"),
        ("fftime * (1 + k * sqrt(1 - link_flows / capacity) * 0)", "is not finite .* at 1.02 times the capacity"),
        ("fftime * k * link_flows - 1", "gives a negative time"),
        ("fftime * nothing", "failed .*nothing"),
    ],
)
def test_an_unfit_function_is_refused(formula, message):
    with pytest.raises(InputError, match=f"The delay function 'mine' {message}"):
        executed(vdf=VDF("mine", formula, {"k": {"fill_NA": 0.1}}), name_mapping=None)


def test_a_parameter_must_keep_to_its_bounds():
    vdf = VDF("mine", FORMULA, {"alpha": {"bounds": (0, 0.1)}, "beta": {}})
    with pytest.raises(InputError, match=r"mine's alpha must be a number from 0 to 0\.1"):
        executed(vdf=vdf)


def test_flows_equal_those_beside_1_7(tmp_path):
    script = """
from support import *
links, zones, trips = random_city(6, side=6, zones=9)
cars = Travellers("car", {"work": trips, "shop": trips.T}, toll="toll", vot=2.0)
classes = [cars, Travellers("van", {"van": trips}, pce=2)]
preload = pd.DataFrame({"link_id": links.link_id[:9], "direction": 1, "preload": 20.0})
columns = {}
for vdf, parameters in {"BPR": None, "AKCELIK": {"alpha": 0.25, "tau": 8.0, "length": "length"}}.items():
    assignment = assignment_of(links, zones, classes, vdf=vdf, parameters=parameters, preload=preload)
    assignment.set_routes("sampled")
    columns[vdf] = flows(solved(assignment))
pd.DataFrame(columns).to_csv(Path(sys.argv[1], f"{BESIDE_2}.csv"))
"""
    python("-c", script, tmp_path, cwd=ROOT / "tests")
    python_beside_1("-c", script, tmp_path)
    assert_allclose(pd.read_csv(tmp_path / "True.csv"), pd.read_csv(tmp_path / "False.csv"), rtol=1e-9)


def test_our_results_database_is_the_one_that_aequilibrae_makes(five):
    def schema():
        with closing(sqlite3.connect(five / "results_database.sqlite")) as connection:
            triggers = connection.execute("SELECT name FROM sqlite_master WHERE type = 'trigger'").fetchall()
            columns = connection.execute("PRAGMA table_info(results)").fetchall()
            return sorted(triggers), columns, connection.execute("PRAGMA user_version").fetchall()

    (five / "results_database.sqlite").unlink()
    assert "no result 'base'" in cli("report", five, "base", status=2)
    assert not (five / "results_database.sqlite").exists()
    cli("run", five)
    ours = schema()
    (five / "results_database.sqlite").unlink()
    with open_project(five) as project:
        aeq_cmm.run(five, name="again")
        assert list(project.results.list().table_name) == ["again"]
        project.results.delete_result("again")
    assert schema() == ours


def test_the_assignment_of_a_file_keeps_its_exclusions_and_saves_beside_it(five):
    with editing(five) as (_, car):
        car["excluded_links"] = [5]
    assignment = aeq_cmm.run(five)
    assert_allclose(assignment.execute().car_ab, [50, 50, 50, 50, 0], atol=1e-3)
    assignment.save_results("again")
    assert tables(five) == {"base", "again"}
    with pytest.raises(InputError, match="has no AEM files"):
        assignment.save_skims("old", format="aem")


def test_a_sparse_matrix_file_is_read(project, sioux):
    demand = project.matrices.get_matrix("demand.omx", subset=["matrix"])
    sparse = AequilibraeSparseMatrix(index=demand.index)
    sparse["matrix"] = csr_array(demand["matrix"] / 2)
    project.matrices.save_matrix("half.omx", sparse)
    with editing(sioux) as (_, car):
        car["matrix_name"] = "half"
    assert "180,300 assigned" in cli("run", sioux)


@pytest.mark.parametrize("first", ["aeq_cmm", "aequilibrae"])
def test_aequilibrae_can_edit_a_project_on_this_pythons_sqlite(five, first):
    script = f"""
import {first}, aeq_cmm, aequilibrae, pandas as pd
with aequilibrae.Project.open({str(five)!r}) as project:
    links = project.tables.links.data.query("link_id < 3")[["link_id", "a_node", "b_node"]]
    project.tables.links.update_from(pd.DataFrame(links).assign(capacity_ab=7.0))
"""
    python("-c", script)
    assert sql(five, "SELECT link_id FROM links WHERE capacity_ab = 7") == [(1,), (2,)]


def test_a_save_needs_no_open_project_but_refuses_an_open_transaction(sioux):
    with open_project(sioux) as project:
        assignment = solved(project_assignment(project, rgap=1e-3))
        with project.transaction(), pytest.raises(InputError, match="Save after"):
            assignment.save_results("base")
    assert assignment.save_results("base") is None
    assert tables(sioux) == {"base"}


def test_a_stock_run_saves_select_links_without_asking_for_their_matrix(project, sioux):
    source = cars(select_link_sets={"one": LINKS.link_id.tolist()}, select_link_od=False)
    assignment = executed(classes=[source], algorithm="all-or-nothing", project=project)
    assignment.save_select_link_flows("one")
    assert saved(sioux, "one").car_one_car_tot.max() == pytest.approx(assignment.results().car_tot.max())


def test_results_that_route_on_different_costs_have_no_benefit(project):
    for cost in ("time", "length"):
        assignment = executed(classes=[cars(cost=cost)], project=project)
        assignment.save_results(cost)
        assignment.save_skims(cost)
    comparison = aeq_cmm.compare(project, "time", "length")
    assert comparison.benefit is None
    assert "There is no user benefit, because class 'car' routes on time and on 'length'." in comparison.notes
