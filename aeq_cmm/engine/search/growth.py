"""Each pair's cheapest route in the whole network, compared with the cheapest in its set."""

from typing import NamedTuple

import numpy as np

from aeq_cmm.common.arrays import Floats, Ints
from aeq_cmm.engine.kernels import kernel, wide
from aeq_cmm.engine.routes.network import Network
from aeq_cmm.engine.routes.sets import RouteSets, Steps, extended, insert, open_steps, route_sums, with_room
from aeq_cmm.engine.search.tree import Tree, fill_tree, follow_tree, new_tree
from aeq_cmm.engine.search.updating import TreeUpdate, new_tree_update, update_tree


class Cheapest(NamedTuple):
    """The result of searching the whole network for each pair's cheapest route."""

    in_set: Floats  # [pair] the least cost among its routes
    in_network: Floats  # [pair] the least cost of any route
    first: Ints  # [pair] the first step of a route worth adding, or 0
    steps: Steps  # once the search is over, only the new steps, which come after those of the sets


def shortest_costs(network: Network, cost: Floats, origin: Ints, destination: Ints) -> Floats:
    """Return each pair's least cost through the network, which is infinite where there is no route."""
    shortest = np.empty(len(origin))
    _shortest_costs(network, cost, origin, destination, new_tree(network), shortest)
    return shortest


def find_cheapest(
    network: Network, cost: Floats, ends: tuple[Ints, Ints], sets: RouteSets, margin: float, orders: Ints
) -> Cheapest:
    """Look for routes that undercut a pair's set by more than the share `margin`. Costs are whole numbers."""
    origin, destination = ends
    pairs = len(origin)
    work = new_tree_update(network)
    path = np.empty(len(work.place), np.int32)
    in_set = np.minimum.reduceat(route_sums(sets, cost), sets.start[:-1])
    steps = open_steps(sets.arc, sets.following, len(sets.arc) // 2 + len(path))
    cheapest = Cheapest(in_set, np.empty(pairs), np.zeros(pairs, np.int32), steps)
    done = 0
    while True:
        done = _find_cheaper_routes(network, cost, origin, destination, margin, orders, work, path, cheapest, done)
        if done >= pairs:
            break
        cheapest = cheapest._replace(steps=with_room(cheapest.steps, len(path)))

    steps = cheapest.steps
    added = slice(len(sets.arc), steps.used[0])
    new_steps = Steps(
        arc=steps.arc[added].copy(),
        following=steps.following[added].copy(),
        child=steps.child[added].copy(),
        sibling=steps.sibling[added].copy(),
        used=steps.used,
    )
    return cheapest._replace(steps=new_steps)


def with_cheapest(sets: RouteSets, cheapest: Cheapest) -> tuple[RouteSets, Ints]:
    """Return the sets with the routes that were found added, and the new numbers of the old routes."""
    arc = np.append(sets.arc, cheapest.steps.arc)
    following = np.append(sets.following, cheapest.steps.following)
    steps = cheapest.steps._replace(arc=arc, following=following)
    gains_route = cheapest.first > 0
    return extended(sets, steps, gains_route.astype(np.int64), cheapest.first[gains_route])


@kernel
def _shortest_costs(
    network: Network, cost: Floats, origin: Ints, destination: Ints, tree: Tree, shortest: Floats
) -> None:
    for pair in range(len(origin)):
        if pair == 0 or destination[pair] != destination[pair - 1]:
            fill_tree(network, cost, destination[pair], tree)
        shortest[pair] = tree.distance[origin[pair]]


@kernel
def _find_cheaper_routes(
    network: Network,
    cost: Floats,
    origin: Ints,
    destination: Ints,
    margin: float,
    orders: Ints,
    work: TreeUpdate,
    path: Ints,
    cheapest: Cheapest,
    done: int,
) -> int:
    """Fill in `cheapest` from pair `done` on. Return how many pairs were done before the steps ran short of room."""
    tree = work.tree
    row = -1  # the destination's row of `orders`
    for pair in range(len(origin)):
        is_new_destination = pair == 0 or destination[pair] != destination[pair - 1]
        row += is_new_destination
        if pair < done:
            continue
        if is_new_destination:
            # The routes of one tree add at most one step for each node.
            if len(cheapest.steps.arc) - cheapest.steps.used[0] < len(path):
                return pair
            update_tree(network, cost, wide(destination[pair]), orders[row], work)
        cheapest.in_network[pair] = tree.distance[origin[pair]]
        if cheapest.in_set[pair] > cheapest.in_network[pair] * (1.0 + margin):
            length = follow_tree(network, tree, wide(origin[pair]), path, wide(0))
            cheapest.first[pair] = insert(cheapest.steps, path, length)
    return len(origin)
