"""The equilibrium of each model, against its defining conditions and other ways to reach it."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.sparse import csr_array
from scipy.sparse.csgraph import shortest_path
from scipy.special import softmax

from aeq_cmm import ConvergenceWarning, InputError, cmm_choice

from building import TrafficAssignment
from oracles import cmm_probabilities, directed, link_sums, overlap_covariance
from support import (
    DIAMOND,
    city,
    distance,
    flows,
    links_of,
    links_table,
    project_assignment,
    random_city,
    small,
    solved,
)

pytestmark = pytest.mark.hostless

TWO_DETOURS = [(1, 3, 2), (1, 3, 2.5), (3, 2, 2), (3, 2, 3)]  # four routes of rank three


def by_pair(routes):
    return [(part, [list(route) for route in part.links]) for _, part in routes.groupby(["origin", "destination"])]


@pytest.fixture
def roads(sioux):
    return links_table(sioux).set_index("link_id")


@pytest.mark.parametrize("method", ["k-shortest", "sampled"])
def test_the_fixed_point_holds_from_the_routes_alone(project, roads, method):
    assignment = project_assignment(project)
    assignment.set_routes(method)
    routes = solved(assignment).routes()
    flow = link_sums(routes).reindex(roads.index)
    time = roads.free_flow_time * (1 + roads.b * (flow / roads.capacity_ab) ** roads.power)
    free, pairs = roads.free_flow_time.to_dict(), by_pair(routes)
    least = shortest_path(csr_array((roads.free_flow_time, (roads.a_node, roads.b_node))))
    shortest = [least[part.origin.iloc[0], part.destination.iloc[0]] for part, _ in pairs]
    variance = 0.15**2 * np.average(shortest, weights=[part.flow.sum() for part, _ in pairs])

    for part, links in pairs:
        costs = [time[route].sum() for route in links]
        covariance = variance * overlap_covariance(links, free, 1e-4)
        routes.loc[part.index, "loaded"] = part.flow.sum() * cmm_probabilities(costs, covariance)
        assert_allclose(part.cost, costs, rtol=1e-12)
    assert distance(link_sums(routes, "loaded"), flow) < 1e-6
    assert_allclose(assignment.results().matrix_ab, flow, rtol=1e-12)
    assert assignment.report().rgap.iloc[-1] <= 1e-8
    assert assignment.report().route_gap.iloc[-1] <= 1e-4
    assert routes.flow.sum() == pytest.approx(360_600)


def test_probit_flows_equal_a_large_simulation_of_link_errors(project, roads):
    assignment = project_assignment(project, "mnp-sue", 1e-4)
    assignment.set_perception(variance=0.2)
    routes, random = solved(assignment).routes(), np.random.default_rng(0)
    errors = random.standard_normal((77, 40_000)) * np.sqrt(0.2 * np.append(0, roads.free_flow_time))[:, None]
    for part, links in by_pair(routes):
        perceived = part.cost.to_numpy()[:, None] + [errors[route].sum(axis=0) for route in links]
        shares = np.bincount(perceived.argmin(axis=0), minlength=len(links)) / errors.shape[1]
        routes.loc[part.index, "loaded"] = part.flow.sum() * shares
    assert distance(link_sums(routes), link_sums(routes, "loaded")) < 0.005


def test_flows_approach_stock_bfw_as_the_spread_shrinks(project):
    stock = project_assignment(project, "bfw", 1e-5, TrafficAssignment)
    stock.execute()
    gaps = []
    for spread in (0.15, 0.03, 0.003):
        assignment = project_assignment(project, rgap=1e-6)
        assignment.set_perception(spread)
        gaps.append(distance(flows(solved(assignment)), flows(stock)))
    assert gaps[0] > gaps[1] > gaps[2] < 2e-3


@pytest.mark.parametrize("algorithm", ["cmm-sue", "mnp-sue"])
def test_one_core_and_two_give_identical_results(algorithm):
    runs = [solved(city(0, algorithm, 1e-6, side=12, zones=50, scale=0.01, threads=cores)) for cores in (1, 2)]
    assert runs[0].results().equals(runs[1].results())
    assert runs[0].routes().equals(runs[1].routes())


def test_logit_satisfies_fisks_conditions():
    assignment = city(4, "mnl-sue", 1e-11)
    assignment.set_perception(scale=0.7)
    for part, _ in by_pair(solved(assignment).routes()):
        assert np.ptp(part.cost + np.log(part.flow) / 0.7) < 1e-7


@pytest.mark.parametrize("algorithm", ["mnl-sue", "c-logit-sue", "psl-sue"])
def test_logit_scale_matches_the_variance_and_overlap_is_corrected(algorithm):
    assignment = small(DIAMOND, {(1, 2): 100}, algorithm, rgap=1e-11)
    assignment.set_perception(variance=0.3)
    [(part, links)] = by_pair(solved(assignment).routes())
    time = {link: row[2] for link, row in enumerate(DIAMOND, 1)}
    shared = overlap_covariance(links, time, 0)
    length, users = np.diag(shared), {link: sum(link in route for route in links) for link in time}
    correction = {
        "mnl-sue": 0,
        "c-logit-sue": -np.log((shared / np.sqrt(np.outer(length, length))).sum(axis=1)),
        "psl-sue": np.log([sum(time[link] / users[link] for link in route) for route in links] / length),
    }[algorithm]
    scale = np.pi / np.sqrt(6 * 0.3 * length.min())  # a Gumbel error's variance is π² / (6 scale²)
    assert_allclose(part.probability, softmax(correction - scale * part.cost.to_numpy()), atol=1e-9)


def test_the_papers_algorithms_reach_the_same_equilibrium():
    runs = {solver: small(DIAMOND, {(1, 2): 150}, rgap=1e-5) for solver in ("newton", "paper")}
    for solver, assignment in runs.items():
        assignment.set_solver(solver)
        solved(assignment)
    assert distance(flows(runs["paper"]), flows(runs["newton"])) < 1e-4


def test_simulated_probit_agrees_with_the_analytic_one():
    simulated = city(5, "mnp-sue", 1e-4)
    simulated.set_perception(draws=50_000, seed=3)
    assert distance(flows(solved(simulated)), flows(solved(city(5, "mnp-sue", 1e-4)))) < 0.005


def test_singular_overlap_needs_some_own_share():
    assignment = small(TWO_DETOURS, {(1, 2): 100})
    assert len(solved(assignment).routes()) == 4
    assignment.set_perception(own_share=0)
    with pytest.raises(InputError, match=r"from zone 1 to zone 2 .* singular.*own_share"):
        assignment.execute()


@pytest.mark.parametrize("algorithm", ["cmm-sue", "mnp-sue", "psl-sue"])
def test_two_routes_of_no_cost_share_their_trips(algorithm):
    assignment = small([(1, 2, 0), (1, 2, 0), (2, 3, 5)], {(1, 2): 10, (2, 3): 4}, algorithm)
    assert list(solved(assignment).results().car_ab) == pytest.approx([5, 5, 4])


def test_link_variances_come_from_a_field():
    links, zones, trips = random_city(6)
    links["doubt"] = np.random.default_rng(0).uniform(0.5, 4, len(links))
    assignment = small(links, trips, zones=zones, rgap=1e-10)
    assignment.set_perception(variance_field="doubt", own_share=0.01)
    variance = {link: row.doubt for link, row in directed(links).items()}
    for part, routes in by_pair(solved(assignment).routes()):
        expected = cmm_probabilities(part.cost, overlap_covariance(routes, variance, 0.01))
        assert_allclose(part.probability, expected, atol=1e-6)


def test_a_whole_covariance_follows_the_order_of_the_supplied_routes():
    covariance, routes = [[2, -0.5, 1], [-0.5, 1, 0], [1, 0, 6]], [[3, 4], [1, 5, 4], [1, 2]]
    assignment = small(links_of(DIAMOND, b=0.0), {(1, 2): 1})
    assignment.set_routes(supplied=[{"origin": 1, "destination": 2, "links": links} for links in routes])
    assignment.set_perception(covariances={(1, 2): covariance})
    assert_allclose(solved(assignment).routes().flow, cmm_choice([9.5, 9, 9], covariance).probabilities, atol=1e-8)


def test_a_run_that_stops_short_warns_and_still_adds_up():
    assignment = city(0, rgap=1e-12, max_iter=2)
    with pytest.warns(ConvergenceWarning, match="max_iter"):
        assignment.execute()
    sums = link_sums(assignment.routes())
    assert not assignment.converged
    assert_allclose(flows(assignment)[sums.index], sums)
