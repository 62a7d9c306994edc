"""Route sets sampled from drawn travellers.

A pair gets its cheapest route, and then the first different routes that its destination's travellers take.
"""

import math
from typing import NamedTuple

import numpy as np

from aeq_cmm.common.arrays import Floats, Ints
from aeq_cmm.engine.kernels import inlined, kernel, wide
from aeq_cmm.engine.routes.sets import Steps, contains_route, insert
from aeq_cmm.engine.search.draws import LANES
from aeq_cmm.engine.search.forest import Forest, fill_forest, route_of, set_destination
from aeq_cmm.engine.search.tree import follow_tree

_DRAWS_FOR_A_ROUTE = 4  # A route that so few travellers find would carry next to nothing.


class Sampling(NamedTuple):
    """What the sampled generator needs beyond free-flow costs."""

    forest: Forest  # at congested costs
    zone_id: Ints  # [zone]
    quota: Ints  # [pair] the most routes that it gets


def quotas(weight: Floats, k: int) -> Ints:
    """Return the most routes that each pair gets. weight[pair] is its trips over the `unit_trips` of its class."""
    return np.clip(np.rint(0.8 * k * np.sqrt(weight)), min(2, k), k).astype(np.int64)


def batches_for(k: int) -> int:
    """Return how many batches of travellers to draw for k routes: enough for three travellers a route.

    Half as many find the flows as well, but can double the scatter of a small scheme's benefit.
    """
    return math.ceil(3 * k / LANES)


@kernel
def sample(
    forest: Forest,
    destination: int,
    zone_id: int,
    batches: int,
    origins: Ints,
    quota: Ints,  # [origin]
    free_cost: Floats,  # [arc]
    limit: Floats,  # [origin] the most that a route may cost at free flow
    path: Ints,  # [position] scratch
    known: Ints,  # [node, lane] scratch
    steps: Steps,
    routes: Ints,  # [origin, route]
    count: Ints,  # [origin] how many routes it has
) -> None:
    """Fill `routes` and `count`, which start at 0. The caller leaves room in `steps` for every route."""
    reached = set_destination(forest, destination)
    for index in range(len(origins)):
        length = follow_tree(forest.network, forest.tree, wide(origins[index]), path, wide(0))
        cheapest = insert(steps, path, length)
        count[index] = _add_if_new(cheapest, free_cost, limit[index], steps, routes[index], wide(0))
    for batch in range(batches):
        fill_forest(forest, reached, zone_id, batch)
        known[:] = 0
        for index in range(len(origins)):
            for lane in range(min(LANES, _DRAWS_FOR_A_ROUTE * quota[index] - batch * LANES)):
                if count[index] >= quota[index]:
                    break
                route = route_of(forest, wide(origins[index]), lane, steps, known, path)
                count[index] = _add_if_new(route, free_cost, limit[index], steps, routes[index], count[index])


@inlined
def _add_if_new(route: int, free_cost: Floats, limit: float, steps: Steps, routes: Ints, count: int) -> int:
    """Add a route to routes[:count] if it is new and within the limit. Return the new count."""
    cost = 0.0
    step = route if limit < np.inf else 0  # without a limit there is no need to add up the cost
    while step:
        cost += free_cost[steps.arc[step]]
        step = steps.following[step]
    if cost > limit or contains_route(routes, count, route):
        return count
    routes[count] = route
    return count + 1
