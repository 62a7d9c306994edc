"""The class, in the place of a stock `TrafficAssignment`."""

import json

import numpy as np
import pandas as pd
import pytest
from aequilibrae import TrafficAssignment, TrafficClass
from numpy.testing import assert_allclose
from scipy.sparse import csr_array
from scipy.sparse.csgraph import shortest_path

import aeq_cmm
from aeq_cmm import InputError, StochasticAssignment

from support import (
    DIAMOND,
    ROOT,
    assignment_of,
    city,
    distance,
    flows,
    graph_of,
    links_of,
    matrix_of,
    project_assignment,
    python,
    random_city,
    saved,
    small,
    solved,
)


def test_results_are_saved_with_the_stock_columns_and_the_settings(project, sioux):
    stock = project_assignment(project, "bfw", 1e-2, TrafficAssignment)
    stock.execute()
    ours = solved(project_assignment(project))
    ours.save_results("ours")
    assert list(saved(sioux, "ours").columns) == list(stock.results().columns)
    assert_allclose(project.results.get_results("ours").matrix_ab, ours.results().matrix_ab)
    report = json.loads(json.loads(project.results.get_record("ours").procedure_report))
    setup = report["setup"]
    assert (setup["Algorithm"], setup["Converged"], setup["Format version"]) == ("cmm-sue", True, 2)
    assert setup["Versions"]["aeq_cmm"] == aeq_cmm.__version__
    assert setup["Classes"]["car"]["Perception"]["variance"] == pytest.approx(0.15**2 * 3_176_000 / 360_600)
    assert report["convergence"]["rgap"][-1] <= 1e-8
    assert "cmm-sue converged" in (sioux / "aequilibrae.log").read_text(encoding="utf-8")


def test_setters_come_in_any_order_and_a_second_run_repeats_the_first():
    usual, backward = solved(city()), StochasticAssignment()
    backward.set_algorithm("CMM-SUE")
    backward.rgap_target = 1e-8
    backward.set_time_field("time")
    backward.set_capacity_field("capacity")
    backward.set_vdf_parameters({"alpha": "b", "beta": "power"})
    backward.set_vdf("bpr")
    backward.set_classes(city().classes)
    assert solved(backward).results().equals(usual.results())
    assert solved(backward).results().equals(usual.results())
    assert list(backward.routes()) == ["class", "origin", "destination", "links", "cost", "probability", "flow"]


def test_register_teaches_the_stock_class_and_leaves_bfw_alone():
    script = """
from support import *
from aequilibrae import TrafficAssignment
def run(algorithm, kind=TrafficAssignment):
    assignment = assignment_of(city().classes, algorithm, rgap=1e-3, kind=kind)
    assignment.execute()
    return type(assignment).__name__, list(flows(assignment))
before = run("bfw")
aeq_cmm.register()
aeq_cmm.register()
assert run("bfw") == before
assert run("cmm-sue") == run("cmm-sue", aeq_cmm.StochasticAssignment)
print("registered")
"""
    assert "registered" in python("-c", script, cwd=ROOT / "tests")


def test_a_stock_algorithm_runs_the_stock_code():
    stock = assignment_of(city().classes, "bfw", rgap=1e-3, kind=TrafficAssignment)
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


def test_the_trips_that_a_stock_algorithm_loses_are_reported():
    assignment = small([(1, 4, 1), (2, 4, 1), (1, 3, 5), (3, 2, 5)], {(1, 2): 50}, "all-or-nothing")
    with pytest.warns(UserWarning, match="lost trips of class 'car'"):
        assignment.execute()


def test_a_script_may_edit_the_capacities_and_skim_afterwards():
    assignment = small(DIAMOND, {(1, 2): 150})
    graph = assignment.classes[0].graph
    graph.set_skimming(["time"])
    assignment.capacity *= 0.5
    halved = solved(small(links_of(DIAMOND, capacity=50.0), {(1, 2): 150}))
    for _ in range(2):
        assert solved(assignment).results().equals(halved.results())
    assert graph.compute_skims().results.skims.matrix["time"][0, 1] == pytest.approx(halved.routes().cost.min())
    assert assignment.classes[0].matrix.matrix_view.shape == (2, 2, 1)


def test_a_ring_at_one_node_carries_nothing():
    assignment = small(links_of([(1, 3, 1), (3, 2, 1), (3, 4, 1), (4, 5, 1), (5, 3, 1)], direction=0), {(1, 2): 5})
    assert list(solved(assignment).results().car_tot) == [5, 5, 0, 0, 0]


def test_nulls_where_no_class_can_go_are_no_fault():
    links = links_of(DIAMOND, capacity_ab=[100, 100, 100, 100, np.nan], capacity_ba=np.nan).drop(columns="capacity")
    assignment = small(links, {(1, 2): 50})
    assignment.classes[0].graph.exclude_links([5])
    assert_allclose(solved(assignment).results().car_ab[:4], solved(small(DIAMOND[:4], {(1, 2): 50})).results().car_ab)


def test_two_classes_that_split_a_demand_by_pce_give_one_classs_flows():
    links, zones, trips = random_city(7)
    cars = TrafficClass("car", graph_of(links, zones), matrix_of(zones, car=0.6 * trips))
    vans = TrafficClass("van", graph_of(links, zones), matrix_of(zones, van=0.2 * trips))
    vans.set_pce(2)
    both, one = solved(assignment_of([cars, vans])), solved(city(7))
    assert distance(flows(both), flows(one)) < 1e-7
    assert distance(flows(both, "van"), 0.2 * flows(one)) < 1e-7


def test_cores_share_their_classs_routes():
    matrix = matrix_of([1, 2], work={(1, 2): 30}, shop={(1, 2): 90})
    results = solved(assignment_of([TrafficClass("car", graph_of(links_of(DIAMOND), [1, 2]), matrix)])).results()
    assert_allclose(results.shop_ab, 3 * results.work_ab)
    assert_allclose(results.PCE_AB, solved(small(DIAMOND, {(1, 2): 120})).results().PCE_AB)


def two_classes(links):
    return [TrafficClass(n, graph_of(links, [1, 2]), matrix_of([1, 2], **{n: {(1, 2): 80}})) for n in ("rich", "poor")]


def test_a_barred_class_never_uses_the_link():
    rich, poor = two_classes(links_of(DIAMOND))
    poor.graph.exclude_links([2])
    results = solved(assignment_of([rich, poor])).results()
    assert results.poor_tot[2] == 0 < results.rich_tot[2]
    assert results.poor_tot[4] == pytest.approx(80)


def test_a_toll_moves_the_class_with_the_low_value_of_time_more():
    def users(toll):
        classes = two_classes(links_of(DIAMOND, toll=[0, toll, 0, 0, 0]))
        for source, vot in zip(classes, (4.0, 0.5), strict=True):
            source.set_fixed_cost("toll")
            source.set_vot(vot)
        return solved(assignment_of(classes)).results().loc[2, ["rich_ab", "poor_ab"]]

    lost = users(0.0) - users(1.0)
    assert lost.poor_ab > max(2 * lost.rich_ab, 5)


def test_each_class_has_its_own_routes_and_perception():
    assignment = assignment_of(two_classes(links_of(DIAMOND)))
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
        ("INRETS", {"alpha": 0.9, "beta": 1.0}),
        ("AKCELIK", {"alpha": 0.25, "tau": 8.0, "length": "length"}),
    ],
)
def test_each_delay_function_with_tolls_and_preloads_approaches_stock_bfw(project, function, parameters):
    preload, runs = pd.DataFrame({"link_id": range(1, 77, 4), "direction": 1, "preload": 2000.0}), {}
    for algorithm, rgap in (("bfw", 1e-3), ("cmm-sue", 1e-6)):
        assignment = runs[algorithm] = project_assignment(project, algorithm, rgap)
        table = assignment.classes[0].graph.graph
        table["toll"], table["length"] = table.link_id % 3 * 0.7, 10 * table.free_flow_time
        assignment.classes[0].set_fixed_cost("toll", 2.0)
        assignment.classes[0].set_vot(1.5)
        assignment.set_vdf(function)
        assignment.set_vdf_parameters(parameters)
        assignment.add_preload(preload)
        assignment.set_perception(spread=0.002)
        solved(assignment)
    stock, ours, time = runs["bfw"], runs["cmm-sue"], np.empty(76)
    assert distance(flows(ours, "matrix"), flows(stock, "matrix")) < 0.03  # with tolls, bfw gets little nearer

    stock.vdf.apply_vdf(time, ours.total_flow, stock.capacity, stock.free_flow_tt, *stock.vdf_parameters, 1)
    assert_allclose(ours.congested_time, time, rtol=1e-6)
    cost = time[table["__supernet_id__"]] + table.toll * 2 / 1.5
    least = (
        shortest_path(csr_array((cost, (table.a_node, table.b_node)))) * ours.classes[0].matrix.matrix_view.squeeze()
    ).sum()
    assert cost @ flows(ours, "matrix")[table.link_id].to_numpy() == pytest.approx(least, rel=3e-4)  # Wardrop's gap


@pytest.mark.parametrize("algorithm", ["cmm-sue", "all-or-nothing"])
def test_preloads_appear_on_the_right_links(algorithm):
    links = random_city(9)[0]
    one, other = links.link_id[links.direction == 0][:2]
    assignment = city(9, algorithm)
    assignment.add_preload(pd.DataFrame({"link_id": [one, other], "direction": [1, -1], "preload": [30.0, 70.0]}))
    preload = flows(solved(assignment), "Preload")
    assert preload[preload > 0].to_dict() == {one: 30, -other: 70}
    assert_allclose(flows(assignment), flows(assignment, "car") + preload)


@pytest.mark.parametrize("method", ["results", "routes", "unassigned"])
def test_asking_before_execute_says_so(method):
    with pytest.raises(InputError, match="execute"):
        getattr(city(), method)()
