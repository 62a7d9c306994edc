"""Routes that differ widely: each search makes the arcs of the route that it found dearer for the next."""

from typing import NamedTuple

import numpy as np

from aeq_cmm.engine.kernels import Floats, Ints, flag, kernel, wide
from aeq_cmm.engine.routes.sets import Steps, holds, insert
from aeq_cmm.engine.search.a_star import Search, branch_off, write_branch

_SEARCHES_A_ROUTE = 4


class Penalties(NamedTuple):
    """Scratch for one origin."""

    factor: float
    cost: Floats  # [arc] without penalties
    path: Ints  # [position]
    tried: Ints  # [search] the route that it found


def new_penalties(search: Search, k: int, factor: float) -> Penalties:
    """Room to look for k routes."""
    path = np.empty(len(search.excess), np.int32)
    return Penalties(float(factor), search.cost.copy(), path, np.empty(_SEARCHES_A_ROUTE * k, np.int32))


@kernel
def link_penalty(search: Search, work: Penalties, origins: Ints, slack: Floats, steps: Steps, found: Ints) -> int:
    """Fill found[origin, :] with routes of excess up to slack[origin]. Returns how many origins had room."""
    for index in range(len(origins)):
        if steps.used[0] + len(work.tried) * len(work.path) > len(steps.arc):
            return index
        origin, count, searches, zero = wide(origins[index]), 0, 0, wide(0)
        while count < found.shape[1] and searches < len(work.tried):
            end = branch_off(search, work.path, zero, origin, np.inf, flag(False))[1]
            length = write_branch(search, origin, end, work.path, zero)
            route = work.tried[searches] = insert(steps, work.path, length)
            searches += 1
            excess = -search.tree.distance[origin]
            for arc in work.path[:length]:
                excess += work.cost[arc]
                search.cost[arc] = np.rint(search.cost[arc] * work.factor)
            if (excess <= slack[index] or not count) and not holds(found[index], count, route):
                found[index, count] = route
                count += 1

        for step in work.tried[:searches]:
            while step:
                search.cost[steps.arc[step]] = work.cost[steps.arc[step]]
                step = steps.following[step]  # noqa: PLW2901
    return len(origins)
