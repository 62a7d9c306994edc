"""The exact k shortest loopless routes, by Yen's method made lazy.

Each accepted route splits the routes not yet found into *branches*: those that share its first arcs and then
leave it. A branch waits under a lower bound on its excess, and is searched only when that bound is the least.
"""

from typing import NamedTuple

import numpy as np

from aeq_cmm.common.arrays import Floats, Ints
from aeq_cmm.engine.kernels import flag, inlined, kernel, wide
from aeq_cmm.engine.routes.sets import Steps, insert
from aeq_cmm.engine.search.a_star import Search, arc_excess, branch_off, write_branch
from aeq_cmm.engine.search.tree import follow_tree

_LOOK_AHEAD = 0.2  # how far, as a share of the trip, to search for a node's least detour


class Branches(NamedTuple):
    """Scratch arrays for one origin, except for `least_detour`, which serves all origins of a destination."""

    path: Ints  # [route, position] arcs
    parent: Ints  # [route] the route it branched from
    fork: Ints  # [route] the position at which it did
    bound: Floats  # [branch] a lower bound on its excess
    route: Ints  # [branch] the route it leaves
    position: Ints  # [branch] where it leaves
    least_detour: Floats  # [node] a bound on the excess of leaving the tree here; negative until needed
    saved: Floats  # [route] the costs of arcs while they are closed


def new_branches(nodes: int, k: int) -> Branches:
    """Allocate the arrays for k routes on a network with this many nodes."""
    parent, fork = np.empty((2, k), np.int64)
    route, position = np.empty((2, k * nodes), np.int64)
    path = np.empty((k, nodes), np.int32)
    return Branches(path, parent, fork, np.empty(k * nodes), route, position, np.empty(nodes), np.empty(k))


@kernel
def k_shortest(search: Search, work: Branches, origins: Ints, slack: Floats, steps: Steps, routes: Ints) -> int:
    """Fill routes[origin, :] with routes whose excess is at most slack[origin].

    Return how many origins were done before `steps` ran short of room.
    """
    work.least_detour[:] = -1.0
    for index in range(len(origins)):
        if steps.used[0] + work.path.size > len(steps.arc):
            return index
        _routes_from(search, work, wide(origins[index]), slack[index], steps, routes[index])
    return len(origins)


@inlined
def _routes_from(search: Search, work: Branches, origin: int, slack: float, steps: Steps, routes: Ints) -> None:
    """Fill `routes` with the shortest routes from one origin, in order of cost."""
    length = follow_tree(search.network, search.tree, origin, work.path[0], wide(0))
    routes[0] = insert(steps, work.path[0], length)
    work.parent[0] = -1
    work.fork[0] = 0
    excess = 0.0
    waiting = wide(0)
    for route in range(1, len(routes)):
        waiting = _add_branches(search, work, route - 1, length, excess, waiting)
        length, excess = _next_route(search, work, route, slack, waiting)
        if not length:
            return
        routes[route] = insert(steps, work.path[route], length)


@inlined
def _add_branches(search: Search, work: Branches, route: int, length: int, excess: float, waiting: int) -> int:
    """Queue a branch at each position from the route's fork on, and return how many now wait."""
    path, tree, tail = work.path[route], search.tree, search.network.tail
    prefix_excess = excess
    for position in range(length - 1, work.fork[route] - 1, -1):
        arc = wide(path[position])
        node = wide(tail[arc])
        bound = excess
        if arc != tree.arc[node]:
            prefix_excess -= arc_excess(search, arc)
        else:
            if work.least_detour[node] < 0.0:
                cost = search.cost[arc]
                search.cost[arc] = np.inf
                reach = _LOOK_AHEAD * tree.distance[tail[path[0]]]
                work.least_detour[node] = branch_off(search, path, wide(0), node, reach, flag(True))[0]
                search.cost[arc] = cost
            bound = max(bound, prefix_excess + work.least_detour[node])
        work.bound[waiting] = bound
        work.route[waiting] = route
        work.position[waiting] = position
        waiting += bound < np.inf  # a branch with no route is overwritten by the next
    return waiting


@inlined
def _next_route(search: Search, work: Branches, route: int, slack: float, waiting: int) -> tuple[int, float]:
    """Write the best route of all branches to work.path[route]. Return its length (0 if there is none) and excess."""
    while True:
        branch = -1
        least = np.inf
        runner_up = np.inf
        for candidate in range(waiting):
            if work.bound[candidate] < runner_up:
                if work.bound[candidate] < least:
                    runner_up = least
                    least = work.bound[candidate]
                    branch = candidate
                else:
                    runner_up = work.bound[candidate]
        if branch < 0 or least > slack:
            return 0, np.inf

        parent, position = work.route[branch], work.position[branch]
        path = work.path[route]
        prefix_excess = 0.0
        for place in range(position):
            path[place] = work.path[parent, place]
            prefix_excess += arc_excess(search, wide(path[place]))
        start = wide(search.network.tail[work.path[parent, position]])
        # Searching to twice the runner-up keeps two hard branches from taking turns in small steps.
        limit = 2.0 * runner_up - prefix_excess + 1.0
        _set_taken_arcs(search, work, parent, position, flag(True))
        branch_excess, end = branch_off(search, path, position, start, limit, flag(True))
        _set_taken_arcs(search, work, parent, position, flag(False))

        excess = prefix_excess + branch_excess
        if end >= 0 and excess <= min(runner_up, slack):
            work.bound[branch] = np.inf
            work.parent[route] = parent
            work.fork[route] = position
            return write_branch(search, start, end, path, position), excess
        work.bound[branch] = excess


@inlined
def _set_taken_arcs(search: Search, work: Branches, route: int, position: int, close: bool) -> None:
    """Close or reopen the arcs by which accepted routes go on from this route's first `position` arcs."""
    while route >= 0:
        arc = work.path[route, position]
        if close:
            work.saved[route] = search.cost[arc]
            search.cost[arc] = np.inf
        else:
            search.cost[arc] = work.saved[route]
        route = work.parent[route] if work.fork[route] == position else -1
