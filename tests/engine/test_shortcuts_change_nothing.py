"""What makes the solver fast must not show in its answers."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra
from scipy.stats import beta

import aeq_cmm
from aeq_cmm.engine.equilibrium import newton
from aeq_cmm.engine.routes.network import compress_graph
from aeq_cmm.engine.routes.sets import RouteSets, interleaved
from aeq_cmm.engine.search.draws import new_perception_draws
from aeq_cmm.engine.search.updating import new_orders, new_tree_update, update_tree
from aeq_cmm.engine.simulation import rough as rough_equilibrium
from aeq_cmm.engine.simulation.rough_sweeps import _load_single_draw

from oracles import directed, overlap_covariance
from support import distance, flows, links_of, random_city, small, solved

pytestmark = pytest.mark.hostless


def tangle(random, blocked):
    tail, head = np.divmod(random.choice(200 * 200, 700, replace=False), 200)
    return compress_graph(tail, head, 20, blocked=blocked).network


def distances_to(network, cost, destination):
    least = np.full((len(network.out_start) - 1,) * 2, np.inf)
    passable = (network.head >= network.first_through) | (network.head == destination)
    np.minimum.at(least, (network.head[passable], network.tail[passable]), cost[passable] + 1e-300)
    return dijkstra(csr_array(np.where(np.isinf(least), 0.0, least)), indices=destination)


@pytest.mark.parametrize("blocked", [False, True])
@pytest.mark.parametrize("seed", range(5))
def test_a_mended_tree_is_the_shortest_however_far_costs_move(seed, blocked):
    network = tangle(random := np.random.default_rng(seed), blocked)
    mender, [order] = new_tree_update(network), new_orders(network, np.array([seed]))
    for scatter in (0.0, 0.1, 1.0, 6.0, 0.1):
        cost = random.lognormal(sigma=scatter, size=len(network.tail)) * (random.random(len(network.tail)) < 0.9)
        update_tree(network, cost, seed, order, mender)
        found, arc = mender.tree.distance, mender.tree.arc[order[1 : order[-1]]]
        assert_allclose(found, distances_to(network, cost, seed), atol=1e-290)
        assert_allclose(found[order[1 : order[-1]]], cost[arc] + found[network.head[arc]])


def test_travellers_who_make_no_errors_carry_every_trip_by_the_shortest_route():
    network = tangle(random := np.random.default_rng(0), blocked=True)
    arcs, nodes, orders = len(network.tail), len(network.out_start), new_orders(network, np.array([3]))
    errors = new_perception_draws(np.ones(arcs), np.zeros(arcs), np.arange(arcs)[None], 0)
    for _ in range(3):
        least = distances_to(network, cost := 1 + random.lognormal(sigma=2, size=arcs), 3)[:20]
        origin, flow = np.flatnonzero(np.isfinite(least) & (least > 0)), np.zeros(arcs)
        pairs = origin, np.full(len(origin), 3), np.arange(20), (trips := random.random(len(origin)))
        room = new_tree_update(network), np.empty(arcs, np.uint32), np.empty(arcs), np.zeros(nodes)
        _load_single_draw(network, errors, cost, *pairs, orders, *room, flow)
        assert flow @ cost == pytest.approx(trips @ least[origin])
        assert_allclose(
            (np.bincount(network.tail, flow, nodes) - np.bincount(network.head, flow, nodes))[origin], trips
        )


@pytest.mark.parametrize("share_of_trips", [0.03, 0.1], ids=["single draws alone", "with batches"])
def test_routes_sampled_at_rough_times_give_nearly_the_flows_of_those_sampled_at_exact_ones(
    monkeypatch, share_of_trips
):
    def sampled():
        links, zones, trips = random_city(1, side=8, zones=30)
        assignment = small(links, share_of_trips * trips, zones=zones)
        assignment.set_routes("sampled")
        assignment.set_perception(spread=0.1)
        return flows(solved(assignment))

    rough = sampled()
    monkeypatch.setattr(rough_equilibrium, "_BATCH_SWEEPS", 50)
    monkeypatch.setattr(rough_equilibrium, "_LITTLE_CONGESTION", 0.0)
    assert 0 < distance(rough, sampled()) < 0.01


def test_interleaved_steps_spell_the_same_routes():
    def spelt(sets, step):
        return [sets.arc[step], *spelt(sets, sets.following[step])] if step else []

    random, steps = np.random.default_rng(0), np.arange(5000)
    following = np.where(random.random(len(steps)) < 0.9, steps - 1, random.random(len(steps)) * steps).clip(0)
    first, arc = random.integers(1, len(steps), 300), random.integers(0, 99, len(steps))
    old = RouteSets(np.array([0, 300]), *(array.astype(np.int32) for array in (first, arc, following)))
    new = interleaved(old)
    assert [spelt(new, step) for step in new.first] == [spelt(old, step) for step in old.first]
    assert (new.following < steps)[1:].all()
    assert (new.following == steps - 1).mean() < 0.2


def uneven_city(rgap):
    """Most pairs have next to no trips."""
    links, zones, trips = random_city(2, side=8, zones=30)
    trips *= np.random.default_rng(0).lognormal(-6, 3, trips.shape).clip(max=5)
    assignment = small(links, trips, zones=zones, rgap=rgap)
    assignment.set_routes(grow=False)
    assignment.set_perception(variance=0.5)
    return links, solved(assignment)


def test_sampling_light_pairs_in_newton_steps_leads_to_the_same_equilibrium(monkeypatch):
    sampled = uneven_city(1e-10)[1]
    monkeypatch.setattr(newton, "_GRAIN", 0.0)
    whole = uneven_city(1e-10)[1]
    assert sampled.report().rgap[1] != whole.report().rgap[1]
    assert distance(flows(sampled), flows(whole)) < 1e-9


@pytest.mark.parametrize("rgap", [1e-4, 1e-8])
def test_even_the_lightest_pair_ends_as_if_it_were_solved_alone(rgap):
    links, assignment = uneven_city(rgap)
    variance = {link: 0.5 * row.time for link, row in directed(links).items()}
    for _, part in assignment.routes().groupby(["origin", "destination"]):
        alone = aeq_cmm.cmm_choice(part.cost, overlap_covariance(list(part.links), variance, 1e-4))
        assert_allclose(part.probability, alone.probabilities, atol=3 * rgap)


def test_very_short_links_share_their_traffic_even_far_from_the_destination():
    """Their variates are mostly too small to show in a single-precision sum."""
    assignment = small(links_of([(1, 3, 0.02), (1, 3, 0.08), (3, 2, 60)], b=0.0), {(1, 2): 100}, "mnp-sue")
    assignment.set_routes("all", precision=0.001)
    assignment.set_perception(variance=0.5)
    assert solved(assignment).results().car_ab[2] == pytest.approx(100 * beta(0.04, 0.16).sf(0.5), abs=0.5)
