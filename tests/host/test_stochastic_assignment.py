"""The class, in the place of a stock `TrafficAssignment`."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.sparse import csr_array
from scipy.sparse.csgraph import shortest_path

import aeq_cmm
from aeq_cmm import InputError

from building import BESIDE_2, TrafficAssignment, Travellers, assignment_of
from support import (
    DIAMOND,
    ROOT,
    city,
    distance,
    flows,
    links_of,
    links_table,
    project_assignment,
    python,
    random_city,
    saved,
    small,
    solved,
    sql,
)


def test_results_are_saved_with_the_stock_columns_and_the_settings(project, sioux):
    stock = project_assignment(project, "bfw", 1e-2, TrafficAssignment)
    stock.execute()
    ours = solved(project_assignment(project))
    ours.save_results("ours")
    assert list(saved(sioux, "ours").columns) == list(stock.results().columns)
    assert_allclose(project.results.get_results("ours").matrix_ab, ours.results().matrix_ab)
    [(stored,)] = sql(sioux, "SELECT procedure_report FROM results")
    report = json.loads(stored if BESIDE_2 else json.loads(stored))
    setup = report["setup"]
    assert (setup["Algorithm"], setup["Converged"], setup["Format version"]) == ("cmm-sue", True, 2)
    assert setup["Versions"]["aeq_cmm"] == aeq_cmm.__version__
    assert setup["Classes"]["car"]["Perception"]["variance"] == pytest.approx(0.15**2 * 3_176_000 / 360_600)
    assert report["convergence"]["rgap"][-1] <= 1e-8


def test_a_run_writes_to_the_projects_log(five):
    aeq_cmm.run(five)
    assert (five / "aequilibrae.log").read_text(encoding="utf-8").count("cmm-sue converged") == 1


def test_register_teaches_the_stock_class_and_leaves_bfw_alone():
    script = """
from support import *
from building import TrafficAssignment
def run(algorithm, kind=TrafficAssignment):
    assignment = city(0, algorithm, 1e-3, kind=kind)
    assignment.execute()
    return type(assignment).__name__, list(flows(assignment))
before = run("bfw")
aeq_cmm.register()
aeq_cmm.register()
assert run("bfw") == before
assert run("cmm-sue") == run("cmm-sue", aeq_cmm.StochasticAssignment)
assert run("cmm-sue", type("Mine", (TrafficAssignment,), {})) == ("Mine", run("cmm-sue")[1])
print("registered")
"""
    assert "registered" in python("-c", script, cwd=ROOT / "tests")


def test_a_stock_algorithm_runs_the_stock_code():
    stock = city(0, "bfw", 1e-3, kind=TrafficAssignment)
    stock.execute()
    assert_allclose(flows(solved(city(algorithm="bfw", rgap=1e-3))), flows(stock))


def test_directions_are_honoured():
    links = links_of([(1, 2, 1), (1, 3, 1), (2, 3, 1)], direction=[-1, 0, 0])
    assignment = small(links, {(1, 2): 7, (2, 1): 3})
    assignment.set_routes(k=1)
    assert [list(route) for route in solved(assignment).routes().sort_values("origin").links] == [[2, -3], [-1]]
    assert assignment.results()[["car_ab", "car_ba"]].to_numpy().tolist() == [[0, 3], [7, 0], [0, 7]]


@pytest.mark.parametrize(("blocked", "through"), [(True, 0), (False, 10)])
def test_centroid_blocking(blocked, through):
    assignment = small([(1, 3, 1), (3, 2, 1), (1, 2, 90)], {(1, 2): 10}, "mnp-sue", zones=[1, 2, 3], blocked=blocked)
    assert solved(assignment).results().car_ab[1] == pytest.approx(through)


def test_one_way_links_that_meet_head_on_lose_no_trips():
    assignment = small([(1, 4, 1), (2, 4, 1), (1, 3, 5), (3, 2, 5)], {(1, 2): 50})
    assert list(solved(assignment).results().car_tot) == [0, 0, 50, 50]


def test_a_ring_at_one_node_carries_nothing():
    assignment = small(links_of([(1, 3, 1), (3, 2, 1), (3, 4, 1), (4, 5, 1), (5, 3, 1)], direction=0), {(1, 2): 5})
    assert list(solved(assignment).results().car_tot) == [5, 5, 0, 0, 0]


def test_nulls_where_no_class_can_go_are_no_fault():
    links = links_of(DIAMOND, capacity_ab=[100, 100, 100, 100, np.nan], capacity_ba=np.nan).drop(columns="capacity")
    assignment = small(links.assign(modes=[*"ccccw"]), {(1, 2): 50})
    assert_allclose(solved(assignment).results().car_ab[:4], solved(small(DIAMOND[:4], {(1, 2): 50})).results().car_ab)


def test_two_classes_that_split_a_demand_by_pce_give_one_classs_flows():
    links, zones, trips = random_city(7)
    classes = [Travellers("car", {"car": 0.6 * trips}), Travellers("van", {"van": 0.2 * trips}, pce=2)]
    both, one = solved(assignment_of(links, zones, classes)), solved(city(7))
    assert distance(flows(both), flows(one)) < 1e-7
    assert distance(flows(both, "van"), 0.2 * flows(one)) < 1e-7


def test_cores_share_their_classs_routes():
    results = solved(small(DIAMOND, None, zones=[1, 2], cores={"work": {(1, 2): 30}, "shop": {(1, 2): 90}})).results()
    assert_allclose(results.shop_ab, 3 * results.work_ab)
    assert_allclose(results.PCE_AB, solved(small(DIAMOND, {(1, 2): 120})).results().PCE_AB)


RICH, POOR = (Travellers(name, {name: {(1, 2): 80}}) for name in ("rich", "poor"))


def test_a_barred_class_never_uses_the_link():
    links = links_of(DIAMOND, modes=["ct", "c", "ct", "ct", "ct"])
    results = solved(assignment_of(links, [1, 2], [RICH, POOR._replace(mode="t")])).results()
    assert results.poor_tot[2] == 0 < results.rich_tot[2]
    assert results.poor_tot[4] == pytest.approx(80)


def test_a_toll_moves_the_class_with_the_low_value_of_time_more():
    def users(toll):
        classes = [RICH._replace(toll="toll", vot=4.0), POOR._replace(toll="toll", vot=0.5)]
        assignment = assignment_of(links_of(DIAMOND, toll=[0, toll, 0, 0, 0]), [1, 2], classes)
        return solved(assignment).results().loc[2, ["rich_ab", "poor_ab"]]

    lost = users(0.0) - users(1.0)
    assert lost.poor_ab > max(2 * lost.rich_ab, 5)


def test_each_class_has_its_own_routes_and_perception():
    assignment = assignment_of(links_of(DIAMOND), [1, 2], [RICH, POOR])
    assignment.set_routes(k=3, grow=False)
    assignment.set_routes(k=2, traffic_class="poor")
    assignment.set_perception(variance=5.0, traffic_class="rich")
    assert solved(assignment).routes().value_counts("class").to_dict() == {"rich": 3, "poor": 2}
    variances = [given["Perception"]["variance"] for given in assignment.info()["Classes"].values()]
    assert sorted(variances) == pytest.approx([0.15**2 * 9, 5])


@pytest.mark.parametrize(
    ("function", "parameters"),
    [
        ("BPR", {"alpha": "b", "beta": 3.0}),
        ("BPR2", {"alpha": 0.15, "beta": 2.0}),
        ("CONICAL", {"alpha": 4.0, "beta": 7 / 6}),
        ("INRETS", {"alpha": 0.9}),
        ("AKCELIK", {"alpha": 0.25, "tau": 8.0, "length": "length"}),
    ],
)
def test_each_delay_function_with_tolls_and_preloads_approaches_stock_bfw(project, sioux, function, parameters):
    links = links_table(sioux)
    links = links.assign(toll=links.link_id % 3 * 0.7, length=10 * links.free_flow_time)
    preload = pd.DataFrame({"link_id": range(1, 77, 4), "direction": 1, "preload": 2000.0})
    options = {"vdf": function, "parameters": parameters, "preload": preload}
    options |= {"links": links, "toll": "toll", "toll_multiplier": 2.0, "vot": 1.5}
    stock, ours = project_assignment(project, "bfw", 1e-3, **options), project_assignment(project, rgap=1e-6, **options)
    ours.set_perception(spread=0.002)
    assert distance(flows(solved(ours), "matrix"), flows(solved(stock), "matrix")) < 0.03  # bfw gets little nearer

    time = np.empty(76)
    if BESIDE_2:
        stock.vdf.func(time, ours.total_flow, stock.free_flow_tt, stock.capacity, 1, **stock.vdf_parameters)
    else:
        stock.vdf.apply_vdf(time, ours.total_flow, stock.capacity, stock.free_flow_tt, *stock.vdf_parameters, 1)
    assert_allclose(ours.congested_time, time, rtol=1e-6)
    cost = flows(ours, "Congested_Time")[links.link_id].to_numpy() + links.toll * 2 / 1.5
    least = shortest_path(csr_array((cost, (links.a_node - 1, links.b_node - 1))))
    pairs = ours.routes().groupby(["origin", "destination"], as_index=False).flow.sum()
    if_all_knew = least[pairs.origin - 1, pairs.destination - 1] @ pairs.flow
    assert cost @ flows(ours, "matrix")[links.link_id].to_numpy() == pytest.approx(if_all_knew, rel=3e-4)


@pytest.mark.parametrize("algorithm", ["cmm-sue", "all-or-nothing"])
def test_preloads_appear_on_the_right_links(algorithm):
    links = random_city(9)[0]
    one, other = links.link_id[links.direction == 0][:2]
    table = pd.DataFrame({"link_id": [one, other], "direction": [1, -1], "preload": [30.0, 70.0]})
    assignment = city(9, algorithm, preload=table)
    preload = flows(solved(assignment), "Preload")
    assert preload[preload > 0].to_dict() == {one: 30, -other: 70}
    assert_allclose(flows(assignment), flows(assignment, "car") + preload)


@pytest.mark.parametrize("method", ["results", "routes", "unassigned"])
def test_asking_before_execute_says_so(method):
    with pytest.raises(InputError, match="execute"):
        getattr(city(), method)()
