"""Skims and select links of a solved assignment, against the identities that they must meet."""

import numpy as np
import openmatrix
import pytest
from numpy.testing import assert_allclose

from aeq_cmm import cmm_choice

from building import BESIDE_2, congested_skims, skims_of
from oracles import all_routes, directed, link_sums, overlap_covariance
from support import distance, flows, project_assignment, random_city, saved, signed, small, solved

LINKS, ZONES, TRIPS = random_city(10, side=3, zones=4)
TRIPS[0, 1] = 0.0
ROWS = directed(LINKS)


def town(trips=3 * TRIPS, **options):
    made = small(LINKS, trips, zones=ZONES, rgap=1e-10, skims=["time", "length"], toll="toll", **options)
    made.set_perception(variance=0.3)
    return solved(made)


@pytest.fixture
def assignment():
    return town()


def cheapest_routes(assignment):
    time = flows(assignment, "Congested_Time")
    cost = {link: time[link] + row.toll for link, row in ROWS.items()}
    for origin, destination in np.argwhere(1 - np.eye(4)):
        route = min(all_routes(LINKS, origin + 1, destination + 1), key=lambda links: sum(map(cost.get, links)))
        yield (origin, destination), sum(map(cost.get, route)), time[list(route)].sum(), route


def test_demand_times_blended_skims_equals_flow_times_link_values(assignment):
    skims, flow = skims_of(assignment), flows(assignment)
    time = flow @ flows(assignment, "Congested_Time")
    length, toll = (sum(flow[link] * getattr(row, f) for link, row in ROWS.items()) for f in ("length", "toll"))
    for name, total in (
        ("time", time),
        ("congested_time", time),
        ("length", length),
        ("generalised_cost", time + toll),
    ):
        assert (3 * TRIPS * skims[name]).sum() == pytest.approx(total)


def test_final_skims_follow_the_cheapest_route(project, sioux):
    assignment = town(project=project)
    [file] = assignment.save_skims("town")
    with openmatrix.open_file(sioux / "matrices" / file) as skims:
        final = {name.removesuffix("_final"): skims[name][:] for name in skims.list_matrices()}
    again = congested_skims(assignment, ["length"])
    for cell, cost, time, route in cheapest_routes(assignment):
        length = sum(ROWS[link].length for link in route)
        assert [final[name][cell] for name in ("generalised_cost", "time", "length")] == pytest.approx(
            [cost, time, length]
        )
        names = ("__assignment_cost__", "__congested_time__", "length")
        assert [again[name][cell] for name in names] == pytest.approx([cost, time, length])


def test_expected_cost_is_the_choice_models(assignment):
    routes = assignment.routes(3, 2)
    variance = {link: 0.3 * (row.time + row.toll) for link, row in ROWS.items()}
    expected = cmm_choice(routes.cost, overlap_covariance(routes.links, variance, 1e-4)).expected_cost
    assert skims_of(assignment)["expected_cost"][2, 1] == pytest.approx(expected)


def test_a_pair_without_demand_gets_the_skims_of_one_with_a_trickle(assignment):
    trickle = 3 * TRIPS
    trickle[0, 1] = 1e-9
    expected = skims_of(town(trickle))
    for name, skim in skims_of(assignment).items():
        assert skim[0, 1] == pytest.approx(expected[name][0, 1], rel=1e-5)


def test_select_link_is_exact():
    one, other = (int(link) for link in LINKS.link_id[LINKS.direction == 0][:2])
    assignment = town(select={"one": [(one, -1)], "either": [(one, 0), (other, 1)]})
    table, routes = assignment.select_link_flows(), assignment.routes()
    if BESIDE_2:
        trips = {
            query: cores["car"] for query, cores in assignment.class_results["car"].select_link_od.matrices.items()
        }
    else:
        trips = assignment.classes[0].results.select_link_od.matrix
    assert trips["one"].sum() == pytest.approx(flows(assignment)[-one])
    using = routes[[bool({one, -one, other} & set(links)) for links in routes.links]]
    found = signed(table, "car_either_car_ab", "car_either_car_ba")
    assert trips["either"].sum() == pytest.approx(using.flow.sum())
    assert distance(found, link_sums(using).reindex(found.index, fill_value=0)) < 1e-12


def test_the_stock_calls_save_skims_and_select_links(project, sioux):
    assignment = project_assignment(project, skims=["free_flow_time", "distance"], select={"bridge": [(9, 1)]})
    solved(assignment).save_skims("skims", "all")
    assignment.save_select_link_results("selected")
    stores = [project.matrices.get_matrix(name + ".omx" * BESIDE_2) for name in ("skims_car", "selected")]
    skims, selected = (store.__getitem__ if BESIDE_2 else store.get_matrix for store in stores)
    assert_allclose(skims("distance_blended"), skims_of(assignment)["distance"])
    assert (skims("free_flow_time_final") <= skims("free_flow_time_blended") + 1e-9).all()
    assert np.sum(selected("bridge_car_matrix" if BESIDE_2 else "bridge_car")) == pytest.approx(flows(assignment)[9])
    assert saved(sioux, "selected").car_bridge_matrix_ab[9] == pytest.approx(flows(assignment)[9])
    for store in stores:
        store.close()
