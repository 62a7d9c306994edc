"""What a stock script sets or reads works or raises, and stock runs mix with ours."""

import numpy as np
import pandas as pd
import pytest
from aequilibrae import TrafficClass
from numpy.testing import assert_allclose

import aeq_cmm
from aeq_cmm import ConvergenceWarning, InputError

from support import DIAMOND, assignment_of, city, cli, flows, graph_of, links_of, matrix_of, saved, small, solved

TRIPS = {(1, 2): 150}
both = pytest.mark.parametrize("algorithm", ["cmm-sue", "bfw"])


def diamond(algorithm, **fields):
    return small(links_of(DIAMOND, **fields), TRIPS, algorithm, rgap=1e-2)


@both
def test_edits_to_the_stock_arrays_count(algorithm):
    edited, plain = diamond(algorithm), diamond(algorithm, b=0.5, toll=[0, 1.5, 0, 0, 0])
    edited.vdf_parameters[0][:] = 0.5
    edited.classes[0].fixed_cost[1] = 1.5
    edited.add_preload(pd.DataFrame({"link_id": [1], "direction": 1, "preload": 10.0}), "bus")
    edited.preloads["bus"] *= 3
    plain.classes[0].set_fixed_cost("toll")
    plain.add_preload(pd.DataFrame({"link_id": [1, 1], "direction": 1, "preload": ["12,5", "17,5"]}))
    for _ in range(2):
        assert_allclose(flows(solved(edited)), flows(solved(plain)))
    assert edited.assignment.preload.max() == 30


@both
def test_limits_may_be_set_on_the_solver_before_and_after_a_run(algorithm):
    assignment = city(algorithm=algorithm, rgap=1e-12)
    for limit in (2, 3):
        assignment.assignment.max_iter = limit
        with pytest.warns(ConvergenceWarning):
            assignment.execute()
        assert len(assignment.report()) == limit


def test_the_solver_object_runs_reads_and_refuses_the_rest():
    solver = (assignment := diamond("cmm-sue")).assignment
    solver.execute()
    assert_allclose(solver.congested_time, assignment.results().Congested_Time_AB)
    assert_allclose(solver.fw_total_flow, assignment.results().PCE_AB)
    assert assignment.classes[0].results.compact_link_loads.max() == solver.fw_total_flow.max()
    with pytest.raises(InputError, match="stepsize"):
        solver.stepsize = 0.5


def test_any_order_of_runs_reads_the_graph_afresh():
    assignment = diamond("cmm-sue")
    assignment.set_cores(1)
    assignment.classes[0].set_select_links({"one": [(5, 1)]})
    for algorithm, capacity in (("bfw", 50.0), ("cmm-sue", 400.0), ("msa", 900.0), ("bfw", 80.0), ("psl-sue", 70.0)):
        assignment.classes[0].graph.graph["capacity"] = capacity
        assignment.set_algorithm(algorithm)
        assert_allclose(flows(solved(assignment)), flows(solved(diamond(algorithm, capacity=capacity))), rtol=1e-9)
        assert assignment.select_link_flows().car_one_car_ab[5] == pytest.approx(flows(assignment)[5])


def test_the_assignment_of_a_file_can_go_on_to_a_stock_algorithm(five):
    cli("run", five, "--algorithm", "bfw", "--name", "stock")
    assignment = aeq_cmm.run(five)
    assignment.set_algorithm("bfw")
    assert_allclose(solved(assignment).results().car_ab, saved(five, "stock").car_ab)


def test_a_stock_run_skims_congested_times_on_the_right_links():
    assignment = solved(city(3, "bfw", 1e-4))
    skims = assignment.skim_congested(return_matrices=True)["car"].matrix["__congested_time__"]
    trips = assignment.classes[0].matrix.matrix_view.squeeze()
    assert (trips * skims).sum() == pytest.approx(flows(assignment) @ flows(assignment, "Congested_Time"), rel=1e-3)


def test_what_a_stock_algorithm_gets_wrong_is_refused():
    cars = TrafficClass(
        "car", graph_of(links_of(DIAMOND), [1, 2]), matrix_of([1, 2], work=TRIPS, shop={(1, 2): np.nan})
    )
    cars.set_select_links({"one": [(5, 1)]})
    with pytest.raises(InputError, match=r"(?s)NaN for 1 OD pair.*all but the first core"):
        assignment_of([cars], "bfw").execute()


@both
def test_links_may_be_excluded_between_runs(algorithm):
    assignment = diamond(algorithm)
    graph = assignment.classes[0].graph
    graph.set_graph("time")
    graph.set_skimming(["time"])
    solved(assignment)
    graph.exclude_links([5])
    assert_allclose(
        solved(assignment).results().car_ab[:4],
        solved(small(DIAMOND[:4], TRIPS, algorithm, rgap=1e-2)).results().car_ab,
    )


def test_attributes_that_are_assigned_count():
    assignment = diamond("cmm-sue", wide=300.0)
    assignment.capacity[0] = 1
    assignment.capacity_field, assignment.vdf_parameters = "wide", {"alpha": 2.0, "beta": 4.0}
    assert_allclose(flows(solved(assignment)), flows(solved(diamond("cmm-sue", capacity=300.0, b=2.0))))
