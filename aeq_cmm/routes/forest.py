"""The trees that a batch of travellers perceive toward one destination, each in its own lane.

Their trees differ, so no order of nodes suits all, but that of the tree at the mean costs nearly does. Each kernel
moves a front through the nodes in that order, and goes back behind it whenever a node there has become *stale*.
"""

from typing import Any, NamedTuple

import numpy as np

from aeq_cmm.kernels import Bools, Floats, Ints, inlined, kernel, wide
from aeq_cmm.routes.draws import Errors, Singles, draw
from aeq_cmm.routes.lanes import LANES, add, equal, greater, less, multiply, read, some, total, where, widened, write
from aeq_cmm.routes.network import Network
from aeq_cmm.routes.tree import Tree, fill_tree, new_tree

_STRIDE = 32  # nodes by which the front advances


class Forest(NamedTuple):
    """Turned to a destination by `aim`, and then filled for one batch after another."""

    network: Network
    errors: Errors
    cost: Floats  # [arc] the mean
    certain: Floats  # [arc] the part of it that is not drawn
    tree: Tree  # at the mean costs
    rank: Ints  # [node] its place in that tree's order
    start: Ints  # [arc] of the batch's errors
    distance: Floats  # [node, lane] as perceived. In single precision, the tiny variates of short links would tie.
    arc: Singles  # [node, lane] the arc to take
    vehicles: Floats  # [node, lane] waiting to be loaded
    sums: Floats  # [node, lane] of some value, along the way to the destination
    stale: Bools  # [rank]


def new_forest(network: Network, errors: Errors, cost: Floats) -> Forest:
    """Room for trees at these mean costs."""
    nodes, certain = len(network.out_start) - 1, np.maximum(cost - errors.drawn, 0.0)
    lanes = [_aligned(nodes * LANES, kind) for kind in (np.float64, np.float32, np.float64, np.float64)]
    places = new_tree(network), np.zeros(nodes, np.int32), np.empty(len(cost), np.int32)
    return Forest._make((network, errors, cost, certain, *places, *lanes, np.zeros(nodes, bool)))


def _aligned(size: int, kind: Any) -> Any:
    """Zeros that start on a cache line."""
    room = np.zeros(size + 16, kind)
    return room[-room.ctypes.data % 64 // room.itemsize :][:size]


@kernel
def aim(forest: Forest, destination: int) -> int:
    """Order the nodes that reach a destination, and count them."""
    reached = fill_tree(forest.network, forest.cost, destination, forest.tree)
    for place in range(reached):
        forest.rank[forest.tree.order[place]] = place
    return reached


@kernel
def fill_forest(forest: Forest, reached: int, zone_id: int, batch: int) -> None:
    """Correct the distances of a zone's batch until none can be improved."""
    draw(forest.errors, zone_id, batch, forest.start)
    forest.distance[:] = np.inf
    write(forest.distance, forest.tree.order[0] * LANES, 0.0)
    write(forest.arc, forest.tree.order[0] * LANES, -1.0)
    forest.stale[0], back, front = True, wide(0), wide(0)
    while back < reached:
        first, front = back, min(front + _STRIDE, reached)
        back = front
        for place in range(first, front):
            if _take_up(forest, place):
                back = min(back, _improve_before(forest, place, front))


@inlined
def _improve_before(forest: Forest, place: int, back: int) -> int:
    network, errors, node = forest.network, forest.errors, forest.tree.order[np.uint64(place)]
    onward = read(forest.distance, node * LANES)
    for entry in _run(network.in_start, node if node >= network.first_through or not place else -1):
        arc, tail = np.uint32(network.in_arc[entry]), network.in_tail[entry]
        cost = add(multiply(widened(read(errors.table, forest.start[arc])), errors.drawn[arc]), forest.certain[arc])
        way, best = add(onward, cost), read(forest.distance, tail * LANES)
        better = less(way, best)
        write(forest.distance, tail * LANES, where(better, way, best))
        write(forest.arc, tail * LANES, where(better, arc, read(forest.arc, tail * LANES)))
        back = _mark(forest, forest.rank[np.uint32(tail)], some(better), place, back)
    return back


@kernel
def sum_forest(forest: Forest, reached: int, value: Floats) -> None:
    """Fill `sums` with value[arc] summed along each node's way."""
    network, back, front = forest.network, wide(0), wide(0)
    forest.sums[:], forest.stale[:reached] = 0.0, True
    while back < reached:
        first, front = back, min(front + _STRIDE, reached)
        back = front
        for place in range(first, front):
            node = forest.tree.order[place]
            onward = read(forest.sums, node * LANES)
            passable = _take_up(forest, place) and (node >= network.first_through or not place)
            for entry in _run(network.in_start, node if passable else -1):
                arc, tail = np.uint32(network.in_arc[entry]), network.in_tail[entry]
                before = read(forest.sums, tail * LANES)
                sums = where(equal(read(forest.arc, tail * LANES), arc), add(onward, value[arc]), before)
                write(forest.sums, tail * LANES, sums)
                changed = some(less(sums, before)) | some(greater(sums, before))
                back = _mark(forest, forest.rank[np.uint32(tail)], changed, place, back)


@kernel
def load_forest(forest: Forest, reached: int, flow: Floats) -> None:
    """Carry the `vehicles` at the zones to the destination, adding them to flow[arc]. Places count from the far end."""
    network, last, back, front = forest.network, reached - 1, wide(0), wide(0)
    while back < last:
        first, front = back, min(front + _STRIDE, last)
        back = front
        for place in range(first, front):
            if _take_up(forest, place):
                node = forest.tree.order[np.uint64(last - place)]
                vehicles = read(forest.vehicles, node * LANES)
                taken = where(greater(vehicles, 0.0), read(forest.arc, node * LANES), -1.0)
                write(forest.vehicles, node * LANES, 0.0)
                for arc in _run(network.out_start, node):
                    takes = equal(taken, arc)
                    if some(takes):
                        head, moved = network.head[arc], where(takes, vehicles, 0.0)
                        write(forest.vehicles, head * LANES, add(read(forest.vehicles, head * LANES), moved))
                        flow[arc] += total(moved)
                        back = _mark(forest, last - forest.rank[np.uint32(head)], some(takes), place, back)
    write(forest.vehicles, forest.tree.order[0] * LANES, 0.0)
    forest.stale[last] = False


@inlined
def send(forest: Forest, reached: int, origin: int, vehicles: Any) -> None:
    """Set the vehicles that `load_forest` will take from a zone, in each lane."""
    write(forest.vehicles, origin * LANES, vehicles)
    forest.stale[reached - 1 - forest.rank[origin]] = True


@kernel
def follow_forest(forest: Forest, node: int, lane: int, path: Ints) -> int:
    """Write one traveller's way from a node into `path`, and return its length."""
    length, arc = 0, np.int32(forest.arc[node * LANES + lane])
    while arc >= 0:
        path[length] = arc
        length += 1
        arc = np.int32(forest.arc[np.uint64(forest.network.head[np.uint32(arc)] * LANES + lane)])
    return length


@inlined
def _take_up(forest: Forest, place: int) -> bool:
    stale, forest.stale[np.uint64(place)] = forest.stale[np.uint64(place)], False
    return bool(stale)


@inlined
def _mark(forest: Forest, other: int, changed: bool, place: int, back: int) -> int:
    """Note that the node at the place `other` may have changed, and return how far back the front must now go."""
    forest.stale[np.uint64(other)] |= changed
    return min(back, other if changed & (other < place) else back)


@inlined
def _run(start: Ints, node: int) -> range:
    """A node's arcs or entries; none for -1. Unsigned indices spare Numba its checks for negative ones."""
    return range(np.uint64(start[np.uint64(max(node, 0))]), np.uint64(start[np.uint64(node + 1)]))
