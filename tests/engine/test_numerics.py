"""Runs converge on random networks, in any unit, and at extreme costs and loads."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from aeq_cmm.engine.delay.functions import FUNCTIONS, JUNCTION, Delay, times_and_slopes

from building import ALGORITHMS
from oracles import directed
from support import DIAMOND, distance, flows, links_of, random_city, small, solved

pytestmark = pytest.mark.hostless

CODES = {name: code for name, (code, _) in FUNCTIONS.items()} | {"JUNCTION": JUNCTION}


def decades(low, high):
    return st.floats(np.log10(low), np.log10(high)).map(lambda power: 10**power)


@given(st.integers(0, 10_000), decades(0.01, 10), decades(1e-3, 1e4), decades(0.01, 1), st.sampled_from(ALGORITHMS))
def test_every_run_converges_and_conserves_trips(seed, load, unit, spread, algorithm):
    links, zones, trips = random_city(seed)
    assignment = small(links.assign(time=links.time * unit), trips * load, algorithm, zones=zones, rgap=1e-6)
    assignment.set_perception(spread)
    assert solved(assignment).report().rgap.iloc[-1] <= 1e-6

    balance, flow = np.zeros(17), flows(assignment)
    balance[zones] = load * (trips.sum(axis=1) - trips.sum(axis=0))
    for link, row in directed(links).items():
        balance[[row.a_node, row.b_node]] += [-flow[link], flow[link]]
    assert_allclose(balance, 0, atol=1e-9 * load * trips.sum())


@given(st.integers(0, 10_000), decades(1e-3, 1e4), st.sampled_from(ALGORITHMS))
def test_the_unit_of_time_does_not_matter(seed, unit, algorithm):
    links, zones, trips = random_city(seed)
    one, other = (small(links.assign(time=links.time * u), trips, algorithm, zones=zones) for u in (1, unit))
    assert distance(flows(solved(one)), flows(solved(other))) < 1e-6


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_links_at_a_hundred_times_capacity_converge(algorithm):
    assignment = solved(small(DIAMOND, {(1, 2): 20_000}, algorithm, rgap=1e-6))
    routes = assignment.routes().query("probability > 0.01")
    assert assignment.results().VOC_max.max() > 100
    assert_allclose(routes.cost, routes.cost.min(), rtol=1e-5)


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_costs_a_million_deviations_apart_converge(algorithm):
    assignment = small(links_of([(1, 2, 1), (1, 2, 1), (1, 2, 2e6)], doubt=1.0), {(1, 2): 100}, algorithm)
    assignment.set_perception(variance_field="doubt")
    assert_allclose(solved(assignment).results().car_ab, [50, 50, 0], atol=1e-6)


@pytest.mark.parametrize("name", CODES)
def test_delay_slopes_equal_finite_differences(name):
    flow, ones = np.array([3.0, 40, 85, 140, 400]), np.ones(5)
    delay = Delay(np.full(5, CODES[name]), 2 * ones, 100 * ones, 5 * ones, np.outer(ones, [0.6, 2.5, 0.4]))
    up, down = (times_and_slopes(delay, flow + step)[0] for step in (1e-4, -1e-4))
    assert_allclose(times_and_slopes(delay, flow)[1], (up - down) / 2e-4, rtol=1e-5)
