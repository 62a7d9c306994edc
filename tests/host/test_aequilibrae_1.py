"""Beside AequilibraE 1.7, what a stock script sets or reads works or raises, and stock runs mix with ours."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import aeq_cmm
from aeq_cmm import ConvergenceWarning, InputError, StochasticAssignment
from aeq_cmm.project.demand_files import read_cores

from building import Travellers, assignment_of, matrix_of, skims_of
from support import (
    DIAMOND,
    city,
    cli,
    editing,
    flows,
    links_of,
    open_project,
    project_assignment,
    released_project,
    saved,
    small,
    solved,
    sql,
)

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
    cars = Travellers("car", {"work": TRIPS, "shop": {(1, 2): np.nan}}, select={"one": [(5, 1)]})
    with pytest.raises(InputError, match=r"(?s)NaN for 1 OD pair.*all but the first core"):
        assignment_of(links_of(DIAMOND), [1, 2], [cars], "bfw").execute()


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


def test_the_trips_that_a_stock_algorithm_loses_are_reported():
    assignment = small([(1, 4, 1), (2, 4, 1), (1, 3, 5), (3, 2, 5)], {(1, 2): 50}, "all-or-nothing")
    with pytest.warns(UserWarning, match="lost trips of class 'car'"):
        assignment.execute()


@pytest.mark.parametrize("setter", ["set_vdf", "set_vdf_parameters", "set_time_field", "set_capacity_field"])
def test_a_forgotten_setter_is_named(setter):
    forgetful = type("Forgetful", (StochasticAssignment,), {setter: lambda *_: None})
    with pytest.raises(InputError, match=rf"Call {setter}\(\)"):
        small(DIAMOND, TRIPS, kind=forgetful).execute()


def test_faults_of_a_class_are_refused_together():
    assignment = diamond("cmm-sue")
    assignment.classes[0].matrix, assignment.classes[0].vot = matrix_of([1, 7], car={(1, 7): 1}), 0
    with pytest.raises(InputError, match=r"(?s)only in the matrix \(7\).*value of time"):
        assignment.execute()


def test_a_class_holds_its_final_skims_and_select_links():
    assignment = solved(small(DIAMOND, TRIPS, skims=["time"], select={"one": [(5, 1)]}))
    [cars] = assignment.classes
    assert cars._aon_results.skims.matrix["time"][0, 1] == pytest.approx(assignment.routes().cost.min())
    assert cars.results.select_link_od.matrix["one"].sum() == pytest.approx(flows(assignment)[5])


def test_one_assignment_reused_keeps_its_runs_apart(project):
    assignment = project_assignment(project)
    for algorithm in ("cmm-sue", "mnl-sue"):
        assignment.set_algorithm(algorithm)
        solved(assignment).save_results(algorithm[:3])
    assert [project.results.get_record(name).procedure_id for name in ("cmm", "mnl")].count(
        assignment.procedure_id
    ) == 1


def test_a_script_may_give_select_link_matrices_a_record_of_its_own(project, sioux):
    assignment = solved(project_assignment(project, select={"one": [(1, 1)]}))
    assignment.save_results("base")
    assignment.save_select_link_matrices("selected")
    project.matrices.update_database()
    assignment.save_select_link_matrices("selected", overwrite=True)
    assert [project.matrices.get_matrix(name).names for name in ("selected", "selected_omx")] == [["one_car"]] * 2
    assert not sql(sioux, "SELECT 1 FROM matrices WHERE file_name LIKE '%/%'")  # these would stop the upgrade to 2
    solved(assignment).save_results("base", overwrite=True)
    assert not sql(sioux, "SELECT name FROM matrices WHERE name LIKE 'selected%'")
    assert not list(sioux.glob("matrices/selected*"))


def test_aequilibrae_and_we_read_each_others_aem_files(project, sioux):
    assignment = solved(project_assignment(project, skims=["distance"]))
    assignment.save_skims("skims", "blended", "aem")
    theirs = project.matrices.get_matrix("skims_car")
    assert_allclose(theirs.get_matrix("distance_blended"), skims_of(assignment)["distance"])
    assert list(theirs.index) == list(range(1, 25))
    theirs.close()
    aem, omx = (
        read_cores(sioux / "matrices" / name, ["matrix"], np.arange(1, 25)) for name in ("demand.aem", "demand.omx")
    )
    assert_allclose(aem, omx)


def test_a_stock_algorithm_refuses_turns(five):
    (five / "turns.csv").write_text("from_link,to_link,penalty\n3,5,\n")
    with editing(five) as (config, _):
        config["turns"] = {"file": "turns.csv"}
    assert "cannot obey turn bans" in cli("run", five, "--algorithm", "bfw", status=2)


@pytest.mark.parametrize("release", [1, 2])
def test_the_run_procedures_of_a_release_still_run(tmp_path, release):
    with open_project(released_project(release, tmp_path)) as project:
        assert "cmm-sue converged" in project.run.stochastic_assignment(overwrite=True)
