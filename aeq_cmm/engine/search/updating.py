"""Shortest routes at new costs, from the order in which an earlier tree reached the nodes.

That order is nearly right, so a front can move through it without a queue, and go back wherever it proves wrong.
"""

from typing import NamedTuple

import numpy as np

from aeq_cmm.engine.kernels import Bools, Floats, Ints, inlined, inner, wide
from aeq_cmm.engine.routes.network import Network
from aeq_cmm.engine.search.tree import Tree, fill_tree, new_tree

_STRIDE = 16  # places by which the front advances


class TreeUpdate(NamedTuple):
    """A tree whose `distance` and `arc` are filled by `update_tree`, and scratch."""

    tree: Tree
    place: Ints  # [node] in the order
    stale: Bools  # [place]


def new_mender(network: Network) -> TreeUpdate:
    """Room for a tree on this network."""
    nodes = len(network.out_start)
    return TreeUpdate(new_tree(network), np.empty(nodes, np.int32), np.zeros(nodes, bool))


def new_orders(network: Network, destination: Ints) -> Ints:
    """[destination, node + 1] room for the orders toward the destinations of some pairs."""
    return np.zeros((len(np.unique(destination)), len(network.out_start)), np.int32)


@inner
def update_tree(network: Network, cost: Floats, destination: int, order: Ints, mender: TreeUpdate) -> None:
    """order[node + 1] has the nodes that reach the destination, and last their number: 0 at first. It is renewed."""
    tree, reached = mender.tree, wide(order[-1])
    if reached:
        _correct(network, cost, order, reached, mender)
        _sort(order, reached, tree, mender.place)
    else:
        order[-1] = reached = fill_tree(network, cost, destination, tree)
    for place in range(reached):
        order[place] = tree.order[place]


@inner
def _correct(network: Network, cost: Floats, order: Ints, reached: int, mender: TreeUpdate) -> None:
    distance, taken, stale, back, front = mender.tree.distance, mender.tree.arc, mender.stale, wide(0), wide(0)
    for place in range(reached):
        mender.place[np.uint32(order[place])] = place
    distance[:] = np.inf
    distance[order[0]], taken[order[0]], stale[0] = 0.0, -1, True
    while back < reached:
        first, front = back, min(front + _STRIDE, reached)
        back = front
        for place in range(np.uint64(first), np.uint64(front)):
            node = np.uint32(order[place])
            if stale[place] and (node >= network.first_through or not place):
                stale[place], onward = False, distance[node]
                for entry in range(np.uint32(network.in_start[node]), np.uint32(network.in_start[node + 1])):
                    arc, tail = network.in_arc[entry], np.uint32(network.in_tail[entry])
                    way, best, other = onward + cost[np.uint32(arc)], distance[tail], wide(mender.place[tail])
                    better = wide(way < best)  # arithmetic, as no processor could guess a branch on it
                    distance[tail] = min(way, best)
                    taken[tail] += better * (arc - taken[tail])
                    stale[np.uint64(other)] |= way < best
                    back = min(back, other + reached * (1 - (better & wide(other < wide(place)))))
    stale[:reached] = False


@inner
def _sort(order: Ints, reached: int, tree: Tree, start: Ints) -> None:
    """Into tree.order, by as many equal bands of distance as there are nodes. The far ones share the last band."""
    total = 1.0
    for place in range(reached):
        total += tree.distance[np.uint32(order[place])]
    scale, last = 0.3 * reached * reached / total, reached - 1.0
    start[:] = 0
    for place in range(reached):
        start[_band(tree, order[place], scale, last) + 1] += 1
    for place in range(reached):
        start[place + 1] += start[place]
    for place in range(reached):
        band = _band(tree, order[place], scale, last)
        tree.order[np.uint32(start[band])] = order[place]
        start[band] += 1


@inlined
def _band(tree: Tree, node: int, scale: float, last: float) -> np.uint32:
    band = tree.distance[np.uint32(node)] * scale
    return np.uint32(band if band < last else last)  # noqa: FURB136 - a NaN must give `last`
