"""Each pair's cheapest route in the whole network, set against the cheapest in its set."""

from typing import NamedTuple

import numpy as np

from aeq_cmm.engine.kernels import Floats, Ints, kernel, wide
from aeq_cmm.engine.routes.network import Network
from aeq_cmm.engine.routes.sets import RouteSets, Steps, extended, insert, open_steps, route_sums, with_room
from aeq_cmm.engine.search.tree import Tree, fill_tree, follow_tree, new_tree
from aeq_cmm.engine.search.updating import TreeUpdate, new_mender, update_tree


class Cheapest(NamedTuple):
    """What a look at the whole network found."""

    in_set: Floats  # [pair] the least cost among its routes
    in_network: Floats  # [pair]
    first: Ints  # [pair] the first step of a route worth adding, or 0
    steps: Steps  # in the end only those that follow the sets' own


def shortest_costs(network: Network, cost: Floats, origin: Ints, destination: Ints) -> Floats:
    """[pair] the least cost through the network; infinite where there is no route."""
    shortest = np.empty(len(origin))
    _shortest_costs(network, cost, origin, destination, new_tree(network), shortest)
    return shortest


def find_cheapest(
    network: Network, cost: Floats, ends: tuple[Ints, Ints], sets: RouteSets, margin: float, orders: Ints
) -> Cheapest:
    """Look for routes that undercut a pair's set by more than the share `margin`. Costs are whole numbers."""
    mender, done, origin = new_mender(network), 0, ends[0]
    path = np.empty(len(mender.place), np.int32)
    in_set = np.minimum.reduceat(route_sums(sets, cost), sets.start[:-1])
    steps = open_steps(sets.arc, sets.following, len(sets.arc) // 2 + len(path))
    found = Cheapest(in_set, np.empty(len(origin)), np.zeros(len(origin), np.int32), steps)
    while (done := _undercut(network, cost, *ends, margin, orders, mender, path, found, done)) < len(origin):
        found = found._replace(steps=with_room(found.steps, len(path)))
    new = (array[len(sets.arc) : found.steps.used[0]].copy() for array in found.steps[:4])
    return found._replace(steps=Steps._make((*new, found.steps.used)))


def with_cheapest(sets: RouteSets, found: Cheapest) -> tuple[RouteSets, Ints]:
    """The sets with the routes that were found, and the new numbers of the old routes."""
    arc, following = np.append(sets.arc, found.steps.arc), np.append(sets.following, found.steps.following)
    steps = found.steps._replace(arc=arc, following=following)
    return extended(sets, steps, (found.first > 0).astype(np.int64), found.first[found.first > 0])


@kernel
def _shortest_costs(
    network: Network, cost: Floats, origin: Ints, destination: Ints, tree: Tree, shortest: Floats
) -> None:
    for pair in range(len(origin)):
        if pair == 0 or destination[pair] != destination[pair - 1]:
            fill_tree(network, cost, destination[pair], tree)
        shortest[pair] = tree.distance[origin[pair]]


@kernel
def _undercut(
    network: Network,
    cost: Floats,
    origin: Ints,
    destination: Ints,
    margin: float,
    orders: Ints,
    mender: TreeUpdate,
    path: Ints,
    found: Cheapest,
    done: int,
) -> int:
    """Fill in `found` from pair `done` on. Returns how far it got before the steps might run out of room."""
    tree, row = mender.tree, -1
    for pair in range(len(origin)):
        new = pair == 0 or destination[pair] != destination[pair - 1]
        row += new
        if pair < done:
            continue
        if new:
            if len(found.steps.arc) - found.steps.used[0] < len(path):  # a tree's routes add at most a step a node
                return pair
            update_tree(network, cost, wide(destination[pair]), orders[row], mender)
        found.in_network[pair] = tree.distance[origin[pair]]
        if found.in_set[pair] > found.in_network[pair] * (1.0 + margin):
            length = follow_tree(network, tree, wide(origin[pair]), path, wide(0))
            found.first[pair] = insert(found.steps, path, length)
    return len(origin)
