"""Routes that differ widely: each search makes the arcs of the route that it found dearer for the next."""

from typing import NamedTuple

import numpy as np

from aeq_cmm.common.arrays import Floats, Ints
from aeq_cmm.engine.kernels import flag, kernel, wide
from aeq_cmm.engine.routes.sets import Steps, contains_route, insert
from aeq_cmm.engine.search.a_star import Search, branch_off, write_branch

_SEARCHES_PER_ROUTE = 4


class Penalties(NamedTuple):
    """The penalty factor, and scratch arrays for the search from one origin."""

    factor: float
    cost: Floats  # [arc] without penalties
    path: Ints  # [position]
    tried: Ints  # [search] the route that it found


def new_penalties(search: Search, k: int, factor: float) -> Penalties:
    """Allocate the arrays to look for k routes."""
    path = np.empty(len(search.excess), np.int32)
    return Penalties(float(factor), search.cost.copy(), path, np.empty(_SEARCHES_PER_ROUTE * k, np.int32))


@kernel
def link_penalty(search: Search, work: Penalties, origins: Ints, slack: Floats, steps: Steps, routes: Ints) -> int:
    """Fill routes[origin, :] with routes whose excess is at most slack[origin].

    Return how many origins were done before `steps` ran short of room.
    """
    for index in range(len(origins)):
        if steps.used[0] + len(work.tried) * len(work.path) > len(steps.arc):
            return index
        origin = wide(origins[index])
        count = 0
        searches = 0
        while count < routes.shape[1] and searches < len(work.tried):
            end = branch_off(search, work.path, wide(0), origin, np.inf, flag(False))[1]
            length = write_branch(search, origin, end, work.path, wide(0))
            route = insert(steps, work.path, length)
            work.tried[searches] = route
            searches += 1
            excess = -search.tree.distance[origin]
            for arc in work.path[:length]:
                excess += work.cost[arc]
                search.cost[arc] = np.rint(search.cost[arc] * work.factor)
            if (excess <= slack[index] or count == 0) and not contains_route(routes[index], count, route):
                routes[index, count] = route
                count += 1

        # Take the penalties off again, ready for the next origin.
        for step in work.tried[:searches]:
            while step:
                search.cost[steps.arc[step]] = work.cost[steps.arc[step]]
                step = steps.following[step]  # noqa: PLW2901
    return len(origins)
