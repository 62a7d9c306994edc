"""Each pair's cheapest route in the whole network, set against the cheapest in its set."""

from typing import NamedTuple

import numpy as np

from aeq_cmm.kernels import Floats, Ints, kernel
from aeq_cmm.routes.generators import by_destination
from aeq_cmm.routes.network import Network
from aeq_cmm.routes.sets import RouteSets, Steps, insert, open_steps, route_sums, with_room
from aeq_cmm.routes.tree import Tree, fill_tree, follow_tree, new_tree


class Cheapest(NamedTuple):
    """What a look at the whole network found."""

    in_set: Floats  # [pair] the least cost among its routes
    in_network: Floats  # [pair]
    first: Ints  # [pair] the first step, in `steps`, of a route worth adding, or 0
    steps: Steps


def shortest_costs(network: Network, cost: Floats, origin: Ints, destination: Ints) -> Floats:
    """[pair] the least cost through the network; infinite where there is no route."""
    tree, shortest = new_tree(network), np.empty(len(origin))
    for zone, pairs in by_destination(destination):
        fill_tree(network, cost, zone, tree)
        shortest[pairs] = tree.distance[origin[pairs]]
    return shortest


def find_cheapest(
    network: Network, cost: Floats, origin: Ints, destination: Ints, sets: RouteSets, margin: float
) -> Cheapest:
    """Look for routes that undercut a pair's set by more than the share `margin`. Costs are whole numbers."""
    tree = new_tree(network)
    path = np.empty(len(tree.distance), np.int32)
    in_set = np.minimum.reduceat(route_sums(sets, cost), sets.start[:-1])
    in_network, first = np.empty(len(origin)), np.zeros(len(origin), np.int32)
    steps = open_steps(sets.arc, sets.following, len(sets.arc) // 2 + len(path))
    for zone, pairs in by_destination(destination):
        steps = with_room(steps, len(path))  # routes of one tree add at most a step for each node
        fill_tree(network, cost, zone, tree)
        _undercut(network, tree, origin[pairs], in_set[pairs], margin, path, steps, in_network[pairs], first[pairs])
    return Cheapest(in_set, in_network, first, steps)


@kernel
def _undercut(
    network: Network,
    tree: Tree,
    origin: Ints,
    in_set: Floats,
    margin: float,
    path: Ints,
    steps: Steps,
    in_network: Floats,
    first: Ints,
) -> None:
    for pair in range(len(origin)):
        in_network[pair] = tree.distance[origin[pair]]
        if in_set[pair] > in_network[pair] * (1.0 + margin):
            first[pair] = insert(steps, path, follow_tree(network, tree, np.int64(origin[pair]), path, np.int64(0)))
