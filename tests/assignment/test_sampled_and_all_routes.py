"""The methods that draw travellers: sampled routes, and probit over all routes."""

import numpy as np
import openmatrix
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import quad
from scipy.optimize import brentq
from scipy.stats import gamma

import aeq_cmm
from aeq_cmm import ConvergenceWarning, InputError

from building import TrafficAssignment, Travellers, assignment_of, skims_of
from oracles import all_routes, directed, link_sums
from support import (
    DIAMOND,
    add_scenario,
    distance,
    flows,
    links_of,
    project_assignment,
    random_city,
    signed,
    small,
    solved,
)

pytestmark = pytest.mark.hostless

both_methods = pytest.mark.parametrize("method", ["sampled", "all"])
LINKS, ZONES, TRIPS = random_city(10, side=3, zones=4)


def drawn(links, trips, method, variance=0.5, script=None, **routes):
    zones = None if isinstance(trips, dict) else range(1, len(trips) + 1)
    assignment = small(links, trips, zones=zones, **{"algorithm": "mnp-sue"} | (script or {}))
    assignment.set_routes(method, **routes)
    assignment.set_perception(variance=variance)
    return assignment


def first_wins(lead, means, variance=0.5):
    """The chance that one gamma cost is below another plus `lead`."""
    one, other = (gamma(mean / variance, scale=variance) for mean in means)
    return quad(lambda u: one.cdf(other.ppf(u) + lead), 0, 1)[0]


@pytest.mark.parametrize("means", [(4.0, 5.0), (0.1, 0.3)])
def test_all_equals_the_exact_integral_on_two_congested_roads(means):
    def lead(flow):
        return 0.15 * (means[1] * ((200 - flow) / 100) ** 4 - means[0] * (flow / 100) ** 4)

    exact = brentq(lambda flow: flow - 200 * first_wins(lead(flow), means), 0, 200, xtol=1e-4)
    assignment = solved(drawn([(1, 2, mean) for mean in means], {(1, 2): 200}, "all", precision=0.001))
    assert assignment.results().car_ab[1] == pytest.approx(exact, abs=0.8)
    assert assignment.info()["Sampling error"] <= 0.001


def test_all_equals_a_plain_simulation_over_every_listed_route():
    assignment = drawn(LINKS, 3 * TRIPS, "all", script={"toll": "toll"}, precision=0.002)
    time, random, expected = flows(solved(assignment), "Congested_Time"), np.random.default_rng(0), 0.0
    perceived = {
        link: time[link] - row.time + random.gamma((row.time + row.toll) / 0.5, 0.5, 40_000)
        for link, row in directed(LINKS).items()
    }
    for origin, destination in np.argwhere(TRIPS):
        routes = all_routes(LINKS, origin + 1, destination + 1)
        costs = np.array([sum(map(perceived.get, route)) for route in routes])
        shares = np.bincount(costs.argmin(axis=0), minlength=len(routes)) / 40_000
        table = pd.DataFrame({"links": routes, "flow": 3 * TRIPS[origin, destination] * shares})
        expected += link_sums(table).reindex(time.index, fill_value=0.0)
        skim = skims_of(assignment)["expected_cost"][origin, destination]
        assert skim == pytest.approx(costs.min(axis=0).mean(), rel=0.01)
    assert distance(flows(assignment), expected) < 0.012


@both_methods
def test_splitting_renumbering_or_reordering_links_changes_nothing(method):
    whole = solved(drawn(DIAMOND, {(1, 2): 150}, method)).results().car_ab
    rows = [(9, 3, 3.0), *DIAMOND[:0:-1], (1, 9, 1.0)]
    split = solved(drawn(rows, {(1, 2): 150}, method)).results().car_ab
    assert_allclose(split[[6, 5, 4, 3, 2]], whole, rtol=1e-6)


@both_methods
def test_the_seed_decides_and_cores_and_units_do_not(method):
    def run(seed=0, cores=1, unit=1):
        links, _, trips = random_city(0, side=10, zones=40)
        assignment = drawn(
            links.assign(time=unit * links.time),
            trips / 10,
            method,
            0.5 * unit,
            {"threads": cores},
            seed=seed,
            precision=0.03,
        )
        return flows(solved(assignment))

    assert run(cores=2).equals(usual := run())
    assert distance(run(unit=60), usual) < 2e-4 < distance(run(seed=1), usual) < 0.05


def test_alls_estimate_of_its_error_is_near_the_scatter_over_seeds():
    links, _, trips = random_city(1, side=8, zones=20)
    runs = [solved(drawn(links, trips / 3, "all", seed=seed)) for seed in range(8)]
    found = np.array([flows(run) for run in runs])
    scatter = np.abs(found - found.mean(axis=0)).sum() / found.sum() * np.sqrt(8 / 7)
    assert 1 / 1.5 < np.mean([run.info()["Sampling error"] for run in runs]) / scatter < 1.5


def test_all_approaches_stock_bfw_as_the_spread_shrinks(project):
    stock, gaps = project_assignment(project, "bfw", 1e-5, TrafficAssignment), []
    stock.execute()
    for spread in (0.15, 0.03, 0.003):
        assignment = project_assignment(project, "mnp-sue")
        assignment.set_routes("all")
        assignment.set_perception(spread)
        gaps.append(distance(flows(solved(assignment)), flows(stock)))
    assert gaps[0] > gaps[1] > gaps[2] < 3e-3


def test_alls_skims_select_link_routes_and_cores_agree_with_its_flows():
    link = int(LINKS.link_id[LINKS.direction == 0].iloc[0])
    cars = Travellers("car", {"work": 2 * TRIPS, "shop": TRIPS.T}, select={"one": [(link, -1)]})
    vans = Travellers("van", {"van": TRIPS / 4}, pce=2, toll="toll")
    assignment = assignment_of(LINKS, ZONES, [cars, vans], "mnp-sue")
    assignment.set_routes("all")
    work, shop, van = (flows(solved(assignment), core) for core in ("work", "shop", "van"))
    assert_allclose(work + shop + 2 * van, flows(assignment), atol=1e-9)
    blended = skims_of(assignment)["congested_time"]
    assert (2 * TRIPS * blended).sum() == pytest.approx(work @ flows(assignment, "Congested_Time"))
    routes = assignment.routes(ZONES, ZONES).query("`class` == 'car'")
    assert distance(link_sums(routes).reindex(work.index, fill_value=0), work + shop) < 1e-12
    selected = sum(
        signed(assignment.select_link_flows(), f"car_one_{c}_ab", f"car_one_{c}_ba") for c in ("work", "shop")
    )
    using = routes[[-link in links for links in routes.links]]
    assert distance(selected, link_sums(using).reindex(selected.index, fill_value=0)) < 1e-12


def test_alls_elastic_demand_follows_the_expected_cost(sioux):
    add_scenario(sioux, "slow", "UPDATE links SET free_flow_time = 1.3 * free_flow_time")
    aeq_cmm.run_scenarios(sioux, ["root", "slow"], algorithm="mnp-sue", method="all", sensitivity=0.05)
    with (
        openmatrix.open_file(sioux / "matrices/base_car.omx") as base,
        openmatrix.open_file(sioux / "scenarios/slow/matrices/base_car.omx") as slow,
    ):
        rise = slow["expected_cost_blended"][:] - base["expected_cost_blended"][:]
        assert_allclose(slow["trips"][:], base["trips"][:] * np.exp(-0.05 * rise), rtol=3e-3)
        assert slow["trips"][:].sum() < 0.95 * base["trips"][:].sum()


def test_all_is_not_converged_until_its_gap_and_error_are_small():
    assignment = drawn(LINKS, 3 * TRIPS, "all", script={"max_iter": 3})
    with pytest.warns(ConvergenceWarning, match="used all of max_iter"):
        assignment.execute()
    assert "DID NOT CONVERGE" in assignment.summary()


def test_what_needs_stored_routes_is_refused_before_the_solve():
    assignment = drawn(
        DIAMOND,
        {(1, 2): 10},
        "all",
        script={"algorithm": "cmm-sue"},
        max_detour=2,
        supplied=[{"origin": 1, "destination": 2, "links": [1, 2]}],
    )
    with pytest.raises(InputError, match=r"(?s)mnp-sue alone.*'max_detour'.*'supplied'"):
        assignment.execute()


def test_busier_pairs_sample_more_routes_and_keep_the_detour_limit():
    links, _, trips = random_city(3, side=9, zones=6)
    trips[:3] /= 100
    time = {link: row.time for link, row in directed(links).items()}
    sizes = (
        solved(drawn(links, trips, "sampled", 5.0, k=10, grow=False)).routes().value_counts(["origin", "destination"])
    )
    assert (sizes[[1, 2, 3]].max(), sizes[[4, 5, 6]].max()) == (2, 10)
    shortest = (
        solved(drawn(links, trips, "k-shortest", k=1, grow=False)).routes().set_index(["origin", "destination"]).links
    )
    for route in solved(drawn(links, trips, "sampled", 5.0, max_detour=1.1, grow=False)).routes().itertuples():
        assert sum(map(time.get, route.links)) <= 1.1001 * sum(map(time.get, shortest[route.origin, route.destination]))


def test_sampled_routes_come_nearer_to_all_routes_than_the_shortest_do():
    links, _, trips = random_city(0, side=14, zones=12)
    found = {method: flows(solved(drawn(links, trips / 4, method, 3.0))) for method in ("all", "sampled", "k-shortest")}
    assert distance(found["sampled"], found["all"]) < 0.6 * distance(found["k-shortest"], found["all"])


def test_sampled_routes_start_warm_and_fill_in_what_was_not_supplied():
    cold = solved(drawn(LINKS, 3 * TRIPS, "sampled"))
    warm = solved(drawn(LINKS, 3 * TRIPS, "sampled", supplied=cold))
    assert distance(flows(warm), flows(cold)) < 1e-7
    some = cold.routes().query("origin == 1").drop_duplicates("destination")
    routes = solved(drawn(LINKS, 3 * TRIPS, "sampled", supplied=some, grow=False)).routes()
    assert (len(routes.query("origin == 1")), len(routes.query("origin == 2")) > 3) == (3, True)


def test_the_summary_says_what_the_default_method_costs():
    assignment = small(links_of(DIAMOND), {(1, 2): 10})
    assert "No route method was chosen" in solved(assignment).summary()
    assignment.set_routes("k-shortest")
    assert "No route method" not in solved(assignment).summary()
