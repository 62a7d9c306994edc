"""The exact k shortest loopless routes, by Yen's method made lazy.

Each accepted route splits the routes not yet found into *branches*: those that share its first arcs and then
leave it. A branch waits under a lower bound on its excess, and is searched only when that bound is the least.
"""

from typing import NamedTuple

import numpy as np

from aeq_cmm.engine.kernels import Floats, Ints, flag, inlined, kernel, wide
from aeq_cmm.engine.routes.sets import Steps, insert
from aeq_cmm.engine.search.a_star import Search, arc_excess, branch_off, write_branch
from aeq_cmm.engine.search.tree import follow_tree

_LOOK_AHEAD = 0.2  # how far, as a share of the trip, to search for a node's least detour


class Branches(NamedTuple):
    """Scratch for one origin, but for `least_detour`, which serves all origins of a destination."""

    path: Ints  # [route, position] arcs
    parent: Ints  # [route] the route it branched from
    fork: Ints  # [route] the position at which it did
    bound: Floats  # [branch]
    route: Ints  # [branch] the route it leaves
    position: Ints  # [branch] where it leaves
    least_detour: Floats  # [node] a bound on the excess of leaving the tree here; negative until needed
    saved: Floats  # [route] the costs of arcs while they are closed


def new_branches(nodes: int, k: int) -> Branches:
    """Room for k routes on a network of so many nodes."""
    parent, fork = np.empty((2, k), np.int64)
    route, position = np.empty((2, k * nodes), np.int64)
    path = np.empty((k, nodes), np.int32)
    return Branches(path, parent, fork, np.empty(k * nodes), route, position, np.empty(nodes), np.empty(k))


@kernel
def k_shortest(search: Search, work: Branches, origins: Ints, slack: Floats, steps: Steps, found: Ints) -> int:
    """Fill found[origin, :] with routes of excess up to slack[origin]. Returns how many origins had room."""
    work.least_detour[:] = -1.0
    for index in range(len(origins)):
        if steps.used[0] + work.path.size > len(steps.arc):
            return index
        _routes_from(search, work, wide(origins[index]), slack[index], steps, found[index])
    return len(origins)


@inlined
def _routes_from(search: Search, work: Branches, origin: int, slack: float, steps: Steps, found: Ints) -> None:
    length = follow_tree(search.network, search.tree, origin, work.path[0], wide(0))
    found[0], work.parent[0], work.fork[0] = insert(steps, work.path[0], length), -1, 0
    excess, waiting = 0.0, wide(0)
    for route in range(1, len(found)):
        waiting = _add_branches(search, work, route - 1, length, excess, waiting)
        length, excess = _next_route(search, work, route, slack, waiting)
        if not length:
            return
        found[route] = insert(steps, work.path[route], length)


@inlined
def _add_branches(search: Search, work: Branches, route: int, length: int, excess: float, waiting: int) -> int:
    """Queue a branch at each position from the route's fork on, and return how many now wait."""
    path, tree, tail = work.path[route], search.tree, search.network.tail
    so_far = excess
    for position in range(length - 1, work.fork[route] - 1, -1):
        arc = wide(path[position])
        node = wide(tail[arc])
        bound = excess
        if arc != tree.arc[node]:
            so_far -= arc_excess(search, arc)
        else:
            if work.least_detour[node] < 0.0:
                cost, search.cost[arc] = search.cost[arc], np.inf
                reach = _LOOK_AHEAD * tree.distance[tail[path[0]]]
                work.least_detour[node] = branch_off(search, path, wide(0), node, reach, flag(True))[0]
                search.cost[arc] = cost
            bound = max(bound, so_far + work.least_detour[node])
        work.bound[waiting], work.route[waiting], work.position[waiting] = bound, route, position
        waiting += bound < np.inf
    return waiting


@inlined
def _next_route(search: Search, work: Branches, route: int, slack: float, waiting: int) -> tuple[int, float]:
    """Write the best route of all branches to work.path[route]: its length (0 if there is none) and excess."""
    while True:
        branch, least, runner_up = -1, np.inf, np.inf
        for other in range(waiting):
            if work.bound[other] < runner_up:
                if work.bound[other] < least:
                    branch, least, runner_up = other, work.bound[other], least
                else:
                    runner_up = work.bound[other]
        if branch < 0 or least > slack:
            return 0, np.inf

        parent, position = work.route[branch], work.position[branch]
        path, so_far = work.path[route], 0.0
        for place in range(position):
            path[place] = work.path[parent, place]
            so_far += arc_excess(search, wide(path[place]))
        start = wide(search.network.tail[work.path[parent, position]])
        # Searching to twice the runner-up keeps two hard branches from taking turns in small steps.
        _swap_taken_arcs(search, work, parent, position, flag(True))
        rest, end = branch_off(search, path, position, start, 2.0 * runner_up - so_far + 1.0, flag(True))
        _swap_taken_arcs(search, work, parent, position, flag(False))

        excess = so_far + rest
        if end >= 0 and excess <= min(runner_up, slack):
            work.bound[branch], work.parent[route], work.fork[route] = np.inf, parent, position
            return write_branch(search, start, end, path, position), excess
        work.bound[branch] = excess


@inlined
def _swap_taken_arcs(search: Search, work: Branches, route: int, position: int, close: bool) -> None:
    """Close or reopen the arcs by which accepted routes go on from this route's first `position` arcs."""
    while route >= 0:
        arc = work.path[route, position]
        if close:
            work.saved[route], search.cost[arc] = search.cost[arc], np.inf
        else:
            search.cost[arc] = work.saved[route]
        route = work.parent[route] if work.fork[route] == position else -1
