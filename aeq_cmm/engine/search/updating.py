"""Shortest routes at new costs, from the order in which an earlier tree reached the nodes.

That order is nearly right, so a front can move through it without a queue, and go back wherever it proves wrong.
"""

from typing import NamedTuple

import numpy as np

from aeq_cmm.common.arrays import Bools, Floats, Ints
from aeq_cmm.engine.kernels import inlined, inner, wide
from aeq_cmm.engine.routes.network import Network
from aeq_cmm.engine.search.tree import Tree, fill_tree, new_tree

_STRIDE = 16  # places by which the front advances


class TreeUpdate(NamedTuple):
    """A tree whose `distance` and `arc` are filled by `update_tree`, with the scratch arrays that this needs."""

    tree: Tree
    place: Ints  # [node] its position in the order
    stale: Bools  # [place] whether its distance has changed since its incoming arcs were last scanned


def new_tree_update(network: Network) -> TreeUpdate:
    """Allocate a tree for this network, and the arrays to update it."""
    nodes = len(network.out_start)
    return TreeUpdate(new_tree(network), np.empty(nodes, np.int32), np.zeros(nodes, bool))


def new_orders(network: Network, destination: Ints) -> Ints:
    """Allocate a node order for each distinct destination of some pairs, as [destination, node + 1]."""
    return np.zeros((len(np.unique(destination)), len(network.out_start)), np.int32)


@inner
def update_tree(network: Network, cost: Floats, destination: int, order: Ints, work: TreeUpdate) -> None:
    """Find the shortest routes to a destination at these costs, and renew `order` for the next call.

    `order` lists the nodes that reach the destination. Its last element is their number, or 0 before the first call.
    """
    tree = work.tree
    reached = wide(order[-1])
    if reached:
        _correct_distances(network, cost, order, reached, work)
        _sort_by_distance(order, reached, tree, work.place)
    else:
        reached = fill_tree(network, cost, destination, tree)
        order[-1] = reached
    for place in range(reached):
        order[place] = tree.order[place]


@inner
def _correct_distances(network: Network, cost: Floats, order: Ints, reached: int, work: TreeUpdate) -> None:
    """Scan the nodes in the earlier order, going back as needed, until no distance can be improved."""
    distance = work.tree.distance
    taken = work.tree.arc
    stale = work.stale
    resume = wide(0)
    front = wide(0)
    for place in range(reached):
        work.place[np.uint32(order[place])] = place
    distance[:] = np.inf
    distance[order[0]] = 0.0
    taken[order[0]] = -1
    stale[0] = True
    while resume < reached:
        pass_start = resume
        front = min(front + _STRIDE, reached)
        resume = front
        for place in range(np.uint64(pass_start), np.uint64(front)):
            node = np.uint32(order[place])
            if stale[place] and (node >= network.first_through or not place):
                stale[place] = False
                onward = distance[node]
                for entry in range(np.uint32(network.in_start[node]), np.uint32(network.in_start[node + 1])):
                    arc, tail = network.in_arc[entry], np.uint32(network.in_tail[entry])
                    candidate = onward + cost[np.uint32(arc)]
                    best = distance[tail]
                    tail_place = wide(work.place[tail])
                    # What follows is arithmetic on 0 or 1, because a processor could not predict branches here.
                    better = wide(candidate < best)
                    distance[tail] = min(candidate, best)
                    taken[tail] += better * (arc - taken[tail])
                    stale[np.uint64(tail_place)] |= candidate < best
                    must_go_back = better & wide(tail_place < wide(place))
                    resume = min(resume, tail_place + reached * (1 - must_go_back))
    stale[:reached] = False


@inner
def _sort_by_distance(order: Ints, reached: int, tree: Tree, band_start: Ints) -> None:
    """Sort the nodes roughly by distance, into tree.order.

    This is a counting sort, with as many equal bands of distance as there are nodes. Far nodes share the last band.
    """
    total = 1.0
    for place in range(reached):
        total += tree.distance[np.uint32(order[place])]
    scale = 0.3 * reached * reached / total
    last_band = reached - 1.0
    band_start[:] = 0
    for place in range(reached):
        band_start[_band(tree, order[place], scale, last_band) + 1] += 1
    for place in range(reached):
        band_start[place + 1] += band_start[place]
    for place in range(reached):
        band = _band(tree, order[place], scale, last_band)
        tree.order[np.uint32(band_start[band])] = order[place]
        band_start[band] += 1


@inlined
def _band(tree: Tree, node: int, scale: float, last_band: float) -> np.uint32:
    """Return the band of distance that a node falls in."""
    band = tree.distance[np.uint32(node)] * scale
    return np.uint32(band if band < last_band else last_band)  # noqa: FURB136 - a NaN must give `last_band`
