"""A* from one node to the destination, guided by the destination's shortest-route tree.

Costs are counted as *excess* over the tree's: cost + distance at the head - distance at the tail. A search may
see dearer or closed arcs, never cheaper ones, so the excess is never negative.
"""

from typing import NamedTuple

import numpy as np

from aeq_cmm.common.arrays import Floats, Ints
from aeq_cmm.engine.kernels import inlined, inner, wide
from aeq_cmm.engine.routes.network import Network
from aeq_cmm.engine.search.heap import pop, push
from aeq_cmm.engine.search.tree import Tree, follow_tree


class Search(NamedTuple):
    """What a route generator works with, for one destination at a time."""

    network: Network
    tree: Tree
    cost: Floats  # [arc] a private copy, which generators alter and restore
    excess: Floats  # [node] the excess of the best way found to it
    via: Ints  # [node] the last arc of that way
    state: Ints  # [node] stamp once reached, stamp + 1 once closed
    stamp: Ints  # [1] rises with each search, so that `state` needs no clearing


def new_search(network: Network, tree: Tree, cost: Floats) -> Search:
    """Allocate the arrays for searches at these costs."""
    nodes = len(tree.distance)
    state = np.zeros(nodes, np.int64)
    stamp = np.zeros(1, np.int64)
    return Search(network, tree, cost.copy(), np.empty(nodes), np.empty(nodes, np.int32), state, stamp)


@inlined
def arc_excess(search: Search, arc: int) -> float:
    """Return what taking this arc adds to the shortest route from its tail, or infinity if it enters a blocked zone."""
    network, tree = search.network, search.tree
    head = network.head[arc]
    if head < network.first_through and head != tree.order[0]:
        return np.inf
    return float(max(search.cost[arc] + tree.distance[head] - tree.distance[network.tail[arc]], 0.0))


@inner
def branch_off(search: Search, path: Ints, position: int, start: int, limit: float, rejoin: bool) -> tuple[float, int]:
    """Find the best way on from `start` that avoids the nodes of path[:position]. Return its excess and last node.

    The way ends at the destination or, with `rejoin`, at the first node from which the tree can be followed without
    a loop. `rejoin` needs the costs beyond `start` to be the tree's. Once the excess passes `limit`, the search gives
    up, and returns a lower bound and -1.
    """
    network, tree, heap = search.network, search.tree, search.tree.heap
    search.stamp[0] += 2
    reached = search.stamp[0]
    closed = search.stamp[0] + 1
    nearest = tree.distance[start]
    for arc in path[:position]:
        search.state[network.tail[arc]] = closed
        nearest = min(nearest, tree.distance[network.tail[arc]])

    size = push(heap, wide(0), 0.0, start)
    while size:
        excess = heap.key[1]
        node = wide(heap.node[1])
        size = pop(heap, size)
        if search.state[node] == closed:
            continue
        if excess > limit:
            return excess, -1
        if node == tree.order[0] or (rejoin and node != start and _can_rejoin_tree(search, node, nearest)):
            return excess, node
        search.state[node] = closed
        for arc in range(network.out_start[node], network.out_start[node + 1]):
            head = wide(network.head[arc])
            head_excess = excess + arc_excess(search, arc)
            state = search.state[head]
            if head_excess < np.inf and (state < reached or (state == reached and head_excess < search.excess[head])):
                search.state[head] = reached
                search.excess[head] = head_excess
                search.via[head] = arc
                size = push(heap, size, head_excess, head)
    return np.inf, -1


@inlined
def _can_rejoin_tree(search: Search, node: int, nearest: float) -> bool:
    """Say whether the tree's route from a node misses all closed nodes.

    Only nodes that are at least `nearest` from the destination need to be checked.
    """
    tree = search.tree
    while tree.distance[node] >= nearest and tree.arc[node] >= 0:
        node = search.network.head[tree.arc[node]]
        if search.state[node] > search.stamp[0]:
            return False
    return True


@inlined
def write_branch(search: Search, start: int, end: int, path: Ints, position: int) -> int:
    """Write the way that `branch_off` found into path[position:], and return the path's length."""
    tail = search.network.tail
    node = end
    length = position
    while node != start:
        node = tail[search.via[node]]
        length += 1
    node = end
    for place in range(length - 1, position - 1, -1):
        path[place] = search.via[node]
        node = tail[path[place]]
    return follow_tree(search.network, search.tree, end, path, length)
