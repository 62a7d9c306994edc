import numpy as np
import pytest
from numpy.testing import assert_allclose

from aeq_cmm import cmm_choice

from oracles import all_routes, directed, link_sums, overlap_covariance
from support import distance, flows, project_assignment, random_city, saved, signed, small, solved

LINKS, ZONES, TRIPS = random_city(10, side=3, zones=4)
TRIPS[0, 1] = 0.0
ROWS = directed(LINKS)


@pytest.fixture
def assignment():
    made = small(LINKS, 3 * TRIPS, zones=ZONES, rgap=1e-10)
    made.classes[0].graph.set_skimming(["time", "length"])
    made.classes[0].set_fixed_cost("toll")
    made.set_perception(variance=0.3)
    return made


def cheapest_routes(assignment):
    time = flows(assignment, "Congested_Time")
    cost = {link: time[link] + row.toll for link, row in ROWS.items()}
    for origin, destination in np.argwhere(1 - np.eye(4)):
        route = min(all_routes(LINKS, origin + 1, destination + 1), key=lambda links: sum(map(cost.get, links)))
        yield (origin, destination), sum(map(cost.get, route)), time[list(route)].sum(), route


def test_demand_times_blended_skims_equals_flow_times_link_values(assignment):
    skims, flow = solved(assignment).get_skim_results()["car"].matrix, flows(assignment)
    time = flow @ flows(assignment, "Congested_Time")
    length, toll = (sum(flow[link] * getattr(row, f) for link, row in ROWS.items()) for f in ("length", "toll"))
    for name, total in (
        ("time", time),
        ("congested_time", time),
        ("length", length),
        ("generalised_cost", time + toll),
    ):
        assert (3 * TRIPS * skims[name]).sum() == pytest.approx(total)


def test_final_skims_follow_the_cheapest_route(assignment):
    final = solved(assignment).classes[0]._aon_results.skims.matrix
    again = assignment.skim_congested(["length"], return_matrices=True)["car"].matrix
    for cell, cost, time, route in cheapest_routes(assignment):
        length = sum(ROWS[link].length for link in route)
        assert [final[name][cell] for name in ("generalised_cost", "time", "length")] == pytest.approx(
            [cost, time, length]
        )
        names = ("__assignment_cost__", "__congested_time__", "length")
        assert [again[name][cell] for name in names] == pytest.approx([cost, time, length])


def test_expected_cost_is_the_choice_models(assignment):
    routes = solved(assignment).routes(3, 2)
    variance = {link: 0.3 * (row.time + row.toll) for link, row in ROWS.items()}
    expected = cmm_choice(routes.cost, overlap_covariance(routes.links, variance, 1e-4)).expected_cost
    assert assignment.get_skim_results()["car"].matrix["expected_cost"][2, 1] == pytest.approx(expected)


def test_a_pair_without_demand_gets_the_skims_of_one_with_a_trickle(assignment):
    without = solved(assignment).get_skim_results()["car"].matrices[0, 1].copy()
    assignment.classes[0].matrix.matrix_view[0, 1] = 1e-9
    assert_allclose(without, solved(assignment).get_skim_results()["car"].matrices[0, 1], rtol=1e-5)


def test_select_link_is_exact(assignment):
    one, other = (int(link) for link in LINKS.link_id[LINKS.direction == 0][:2])
    assignment.classes[0].set_select_links({"one": [(one, -1)], "either": [(one, 0), (other, 1)]})
    table, routes = solved(assignment).select_link_flows(), assignment.routes()
    trips = assignment.classes[0].results.select_link_od.matrix
    assert trips["one"].sum() == pytest.approx(flows(assignment)[-one])
    using = routes[[bool({one, -one, other} & set(links)) for links in routes.links]]
    found = signed(table, "car_either_car_ab", "car_either_car_ba")
    assert trips["either"].sum() == pytest.approx(using.flow.sum())
    assert distance(found, link_sums(using).reindex(found.index, fill_value=0)) < 1e-12


def test_the_stock_calls_save_skims_and_select_links(project, sioux):
    assignment = project_assignment(project)
    assignment.classes[0].graph.set_skimming(["free_flow_time", "distance"])
    assignment.classes[0].set_select_links({"bridge": [(9, 1)]})
    solved(assignment).save_skims("skims", "all")
    assignment.save_select_link_results("selected")
    skims, selected = project.matrices.get_matrix("skims_car"), project.matrices.get_matrix("selected")
    assert_allclose(skims.get_matrix("distance_blended"), assignment.get_skim_results()["car"].matrix["distance"])
    assert (skims.get_matrix("free_flow_time_final") <= skims.get_matrix("free_flow_time_blended") + 1e-9).all()
    assert np.sum(selected.get_matrix("bridge_car")) == pytest.approx(flows(assignment)[9])
    assert saved(sioux, "selected").car_bridge_matrix_ab[9] == pytest.approx(flows(assignment)[9])
    skims.close()
    selected.close()
