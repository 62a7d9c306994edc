"""Generating, growing, supplying and reusing routes, against brute force."""

from itertools import permutations

import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from aeq_cmm import InputError

from building import ALGORITHMS, BESIDE_2
from oracles import all_routes, directed
from support import DIAMOND, GENERATORS, city, distance, flows, links_of, project_assignment, random_city, small, solved

ZONES = [1, 2, 3]
node = st.integers(1, 7)
tangles = st.lists(st.tuples(node, node, st.integers(0, 3), st.sampled_from([1, 0, 0, -1])), min_size=6, max_size=14)


def generated(rows, blocked, **how):
    """For each connected pair, the routes that were found and all that exist, with the links."""
    rows = rows + [(zone, zone, 1, 1) for zone in ZONES]  # AequilibraE cannot build a graph that lacks a centroid
    links = links_of([row[:3] for row in rows], direction=[row[3] for row in rows], b=0.0)
    every = {pair: all_routes(links, *pair, ZONES * blocked) for pair in permutations(ZONES, 2)}
    trips = {pair: 1.0 for pair, routes in every.items() if routes}
    assume(trips)
    assignment = small(links, trips, "mnl-sue", zones=ZONES, blocked=blocked)
    assignment.set_routes(grow=False, **how)
    table = solved(assignment).routes()
    found = {pair: [tuple(route) for route in part.links] for pair, part in table.groupby(["origin", "destination"])}
    assert found.keys() == trips.keys()
    for pair, routes in found.items():
        assert len(set(routes)) == len(routes)
        assert set(routes) <= set(every[pair])
    time = {link: row.time for link, row in directed(links).items()}
    return [(routes, every[pair]) for pair, routes in found.items()], lambda route: sum(time[link] for link in route)


@settings(max_examples=250)
@given(tangles, st.booleans(), st.integers(1, 12))
def test_k_shortest_equals_brute_force(rows, blocked, k):
    pairs, cost = generated(rows, blocked, k=k)
    for found, every in pairs:
        assert [cost(route) for route in found] == sorted(map(cost, every))[:k]


@given(tangles, st.booleans())
def test_fewest_links_equals_brute_force(rows, blocked):
    for found, every in generated(rows, blocked, method="fewest-links", k=50)[0]:
        assert set(found) == {route for route in every if len(route) == min(map(len, every))}


@given(tangles, st.booleans(), st.sampled_from(GENERATORS[:3]))
def test_generators_start_with_the_shortest_and_keep_the_detour_limit(rows, blocked, method):
    pairs, cost = generated(rows, blocked, method=method, k=30, max_detour=1.5)
    for found, every in pairs:
        allowed = {route for route in every if cost(route) <= 1.5 * min(map(cost, every))}
        assert cost(found[0]) == min(map(cost, every))
        assert set(found) == allowed if method == "k-shortest" else set(found) <= allowed


def test_link_penalty_routes_overlap_less_than_the_shortest():
    def links_a_route(method):
        assignment = city(3, side=9)
        assignment.set_routes(method, 5, grow=False)
        pairs = solved(assignment).routes().groupby(["origin", "destination"]).links
        return np.mean([len({link for route in part for link in route}) / sum(map(len, part)) for _, part in pairs])

    assert links_a_route("link-penalty") > 1.1 * links_a_route("k-shortest")


@pytest.mark.parametrize("algorithm", ALGORITHMS)
@pytest.mark.parametrize("method", GENERATORS)
def test_every_model_runs_with_every_generator(algorithm, method):
    assignment = city(1, algorithm, 1e-6)
    assignment.set_routes(method)
    routes = solved(assignment).routes()
    assert routes.flow.sum() == pytest.approx(random_city(1)[2].sum())
    assert assignment.report().route_gap.iloc[-1] <= 1e-4


def test_growth_finds_the_route_that_congestion_makes_cheapest():
    runs = {grow: small([(1, 2, 1), (1, 2, 2)], {(1, 2): 300}) for grow in (False, True)}
    for grow, assignment in runs.items():
        assignment.set_routes(k=1, grow=grow)
        solved(assignment)
    assert runs[False].report().route_gap.iloc[-1] == pytest.approx((1 + 0.15 * 3**4 - 2) / 2)
    assert [list(route) for route in runs[True].routes().links] == [[1], [2]]


def test_supplied_routes_are_used_and_other_pairs_are_generated():
    assignment = small([*DIAMOND, (2, 1, 3)], {(1, 2): 10, (2, 1): 5})
    assignment.set_routes(supplied=[{"origin": 1, "destination": 2, "links": [1, 5, 4]}], grow=False)
    assert list(solved(assignment).results().car_ab) == pytest.approx([10, 0, 0, 10, 10, 5])


@pytest.mark.parametrize(
    ("links", "message"),
    [([1, 4], "not connected"), ([1], "not connected"), ([1, 9], "not exist"), ([-2], "not exist")],
)
def test_a_broken_supplied_route_is_refused(links, message):
    assignment = small(DIAMOND, {(1, 2): 10})
    assignment.set_routes(supplied=[{"origin": 1, "destination": 2, "links": links}])
    with pytest.raises(InputError, match=f"{message}.*number 1, from 1 to 2"):
        assignment.execute()


@pytest.mark.parametrize("form", ["file", "table", "assignment"])
def test_routes_load_again_and_start_warm(form, tmp_path):
    cold, warm = solved(city(2)), city(2)
    cold.save_routes(tmp_path / "routes.parquet")
    warm.set_routes(supplied={"file": tmp_path / "routes.parquet", "table": cold.routes(), "assignment": cold}[form])
    assert distance(flows(solved(warm)), flows(cold)) < 1e-7
    assert len(warm.report()) <= 3 < len(cold.report())
    assert_allclose(pd.read_parquet(tmp_path / "routes.parquet").flow, cold.routes().flow)


@pytest.mark.parametrize("change", ["demand", "pairs", "times"])
def test_a_warm_start_after_a_change_equals_a_cold_one_on_its_routes(change):
    def changed():
        links, zones, trips = random_city(2)
        if change == "pairs":
            trips[0, 1] = 0
        if change == "times":
            links["time"] *= 1 + links.link_id % 2
        return small(links, 1.3 * trips, zones=zones)

    warm, cold = changed(), changed()
    warm.set_routes(supplied=solved(city(2)))
    cold.set_routes(supplied=solved(warm).routes()[["origin", "destination", "links"]], grow=False)
    assert distance(flows(warm), flows(solved(cold))) < 1e-7


def test_path_size_agrees_with_aequilibrae_on_its_own_routes(project):
    assignment = project_assignment(project, "psl-sue", parameters={"alpha": 0.0, "beta": 1.0})
    if BESIDE_2:
        from aequilibrae.route_choice import RouteChoice

        stock = RouteChoice(assignment.network.build_graph("c", "free_flow_time", block_centroid_flows=False))
    else:
        from aequilibrae.paths import RouteChoice

        stock = RouteChoice(assignment.classes[0].graph)
    pairs = [(1, 20), (7, 12), (24, 10)]
    stock.set_choice_set_generation("bfsle", max_routes=6, beta=1.0, **{} if BESIDE_2 else {"cutoff_prob": 0.0})
    stock.prepare(pairs)
    stock.execute(perform_assignment=True)
    theirs = stock.get_results()

    assignment.set_routes(supplied=theirs, grow=False)
    assignment.set_perception(scale=1.0)
    ours = {tuple(row.links): row.probability for row in solved(assignment).routes().itertuples()}
    assert len(theirs) == 18
    assert_allclose([ours[tuple(route)] for route in theirs["route set"]], theirs.probability, atol=1e-9)
