"""Routes that drawn travellers take: a pair's cheapest, then the first different ones among its zone's draws."""

from typing import NamedTuple

import numpy as np

from aeq_cmm.engine.kernels import Floats, Ints, inlined, kernel, wide
from aeq_cmm.engine.routes.sets import Steps, holds, insert
from aeq_cmm.engine.search.draws import LANES
from aeq_cmm.engine.search.forest import Forest, aim, fill_forest, route_of
from aeq_cmm.engine.search.tree import follow_tree


class Sampling(NamedTuple):
    """What the sampled generator needs beyond free-flow costs."""

    forest: Forest  # at congested costs
    zone_id: Ints  # [zone]
    quota: Ints  # [pair] the most routes that it gets


def quotas(weight: Floats, k: int) -> Ints:
    """[pair] for pairs with so many times the mean pair's trips."""
    return np.clip(np.rint(0.8 * k * np.sqrt(weight)), min(2, k), k).astype(np.int64)


@kernel
def draws_for(k: int) -> int:
    """Three for each route, in whole batches."""
    return -(-3 * k // LANES) * LANES


@kernel
def sample(
    forest: Forest,
    destination: int,
    zone_id: int,
    origins: Ints,
    quota: Ints,  # [origin]
    free_cost: Floats,  # [arc]
    limit: Floats,  # [origin] on a route's free-flow cost
    path: Ints,
    known: Ints,  # [node, lane] scratch
    steps: Steps,
    found: Ints,  # [origin, route]
    count: Ints,  # [origin]
) -> None:
    """Fill `found` and `count`, which start at 0. The caller leaves room in `steps` for every route."""
    reached = aim(forest, destination)
    for index in range(len(origins)):
        length = follow_tree(forest.network, forest.tree, wide(origins[index]), path, wide(0))
        count[index] = _offer(insert(steps, path, length), free_cost, limit[index], steps, found[index], wide(0))
    for batch in range(draws_for(found.shape[1]) // LANES):
        fill_forest(forest, reached, zone_id, batch)
        known[:] = 0
        for index in range(len(origins)):
            for lane in range(LANES):
                if count[index] >= quota[index]:
                    break
                route = route_of(forest, wide(origins[index]), lane, steps, known, path)
                count[index] = _offer(route, free_cost, limit[index], steps, found[index], count[index])


@inlined
def _offer(route: int, free_cost: Floats, limit: float, steps: Steps, found: Ints, count: int) -> int:
    """Add a route to found[:count] if it is new and within the limit. Returns the new count."""
    cost, step = 0.0, route if limit < np.inf else 0
    while step:
        cost, step = cost + free_cost[steps.arc[step]], steps.following[step]
    if cost > limit or holds(found, count, route):
        return count
    found[count] = route
    return count + 1
