"""The trees that a batch of travellers perceive toward one destination, each in its own lane.

Their trees differ, so no order of nodes suits all, but that of the tree at the mean costs nearly does. Nodes are
numbered by their *place* in that order. Each kernel moves a front through the places, and goes back behind it whenever
a node there has become *stale*.
"""

from typing import Any, NamedTuple

import numpy as np

from aeq_cmm.engine.kernels import Bools, Floats, Ints, Words, inlined, inner, kernel, scratch, wide
from aeq_cmm.engine.lanes import Vector, lesser, some, total, where
from aeq_cmm.engine.routes.network import Network
from aeq_cmm.engine.routes.sets import Steps, step_before
from aeq_cmm.engine.search.draws import LANES, PerceptionDraws, Singles, by_draw, draw, variates
from aeq_cmm.engine.search.tree import Tree, fill_tree, new_tree

_STRIDE = 32  # places by which the front advances


class Forest(NamedTuple):
    """Turned to a destination by `aim`, and then filled for one batch after another."""

    network: Network
    errors: PerceptionDraws
    cost: Floats  # [arc] the mean
    tree: Tree  # at the mean costs
    place: Ints  # [node] one past the last for a node that does not reach the destination
    first: Ints  # [place + 1] the entries by which a route may pass it
    tail: Ints  # [entry] a place
    entered: Ints  # [entry] an arc
    onto: Ints  # [arc] its head's place
    start: Words  # [arc] of the batch's errors
    perceived: Singles  # [entry, lane] costs
    arc: Singles  # [place, lane] the arc to take
    distance: Floats  # [place, lane] as perceived. In single precision, the tiny variates of short links would tie.
    vehicles: Floats  # [place, lane] waiting to be loaded
    sums: Floats  # [place, lane] of some value, along the way to the destination
    stale: Bools  # [place]


def new_forest(network: Network, errors: PerceptionDraws, cost: Floats) -> Forest:
    """Room for trees at these mean costs. A thread's forests share their lanes, so only the last one filled holds."""
    places, arcs = len(network.out_start), len(cost)
    sizes = {"perceived": arcs, "arc": places}
    lanes: list[Any] = [scratch(name, size * LANES // 2).view(np.float32) for name, size in sizes.items()]
    lanes += [scratch(name, places * LANES) for name in ("distance", "vehicles", "sums")]
    numbers = *np.zeros((2, places), np.uint32), *np.zeros((4, arcs), np.uint32)
    return Forest._make((network, errors, cost, new_tree(network), *numbers, *lanes, np.zeros(places, bool)))


@kernel
def aim(forest: Forest, destination: int) -> int:
    """Give places to the nodes that reach a destination, and count them."""
    network, entry = forest.network, np.uint64(0)
    reached = fill_tree(network, forest.cost, destination, forest.tree)
    forest.place[:] = reached
    for place in range(reached):
        forest.place[np.uint32(forest.tree.order[place])] = place
    for place in range(reached):
        node = forest.tree.order[place]
        for old in _run(network.in_start, node if node >= network.first_through or not place else -1):
            arc = np.uint32(network.in_arc[old])
            forest.tail[entry], forest.entered[entry] = forest.place[np.uint32(network.in_tail[old])], arc
            forest.onto[arc] = place
            entry += np.uint64(1)
        forest.first[place + 1] = entry
    return reached


@kernel
def fill_forest(forest: Forest, reached: int, zone_id: int, batch: int) -> None:
    """Correct the distances of a zone's batch until none can be improved."""
    errors, perceived = forest.errors, by_draw(forest.perceived)
    distance, taken = by_draw(forest.distance), by_draw(forest.arc)
    draw(errors, zone_id, batch, forest.start)
    for entry in range(forest.first[reached]):
        arc = forest.entered[entry]
        certain = max(forest.cost[arc] - errors.drawn[arc], 0.0)
        perceived[entry] = variates(errors, forest.start[arc]) * errors.drawn[arc] + certain
    forest.distance[:] = np.inf
    distance[0], taken[0], forest.stale[0], back, front = 0.0, -1.0, True, wide(0), wide(0)
    while back < reached:
        first, front = back, min(front + _STRIDE, reached)
        back = front
        for place in range(first, front):
            if _take_up(forest, place):
                onward = distance[place]
                for entry in _run(forest.first, place):
                    tail = forest.tail[entry]
                    way, best = onward + perceived[entry], distance[tail]
                    distance[tail] = lesser(way, best)
                    taken[tail] = where(way < best, forest.entered[entry], taken[tail])
                    back = _mark(forest, wide(tail), some(way < best), place, back)


@inner
def sum_forest(forest: Forest, reached: int, value: Floats) -> None:
    """Fill `sums` with value[arc] summed along each node's way."""
    sums, taken, back, front = by_draw(forest.sums), by_draw(forest.arc), wide(0), wide(0)
    forest.sums[:], forest.stale[:reached] = 0.0, True
    while back < reached:
        first, front = back, min(front + _STRIDE, reached)
        back = front
        for place in range(first, front):
            for entry in _run(forest.first, place if _take_up(forest, place) else -1):
                arc, tail = forest.entered[entry], forest.tail[entry]
                before = sums[tail]
                sums[tail] = after = where(taken[tail] == arc, sums[place] + value[arc], before)
                back = _mark(forest, wide(tail), some(after < before) | some(after > before), place, back)


@inner
def load_forest(forest: Forest, reached: int, flow: Floats) -> None:
    """Carry the `vehicles` at the zones to the destination, adding them to flow[arc]. It starts at the far end."""
    waiting, last, back, front = by_draw(forest.vehicles), reached - 1, wide(0), wide(0)
    while back < last:
        first, front = back, min(front + _STRIDE, last)
        back = front
        for turn in range(first, front):
            if _take_up(forest, turn):
                vehicles, taken = waiting[last - turn], by_draw(forest.arc)[last - turn]
                waiting[last - turn], taken = 0.0, where(vehicles > 0.0, taken, -1.0)
                for arc in _run(forest.network.out_start, wide(forest.tree.order[np.uint64(last - turn)])):
                    if some(taken == np.int32(arc)):
                        moved = where(taken == np.int32(arc), vehicles, 0.0)
                        waiting[forest.onto[arc]] += moved
                        flow[arc] += total(moved)
                        back = _mark(forest, last - forest.onto[arc], some(taken == np.int32(arc)), turn, back)
    waiting[0], forest.stale[last] = 0.0, False


@inlined
def send(forest: Forest, reached: int, place: int, vehicles: Vector) -> None:
    """Set the vehicles that `load_forest` will take from a zone, in each lane."""
    by_draw(forest.vehicles)[place] = vehicles
    forest.stale[reached - 1 - place] = True


@inlined
def route_of(forest: Forest, node: int, lane: int, steps: Steps, known: Ints, path: Ints) -> int:
    """The first step of one traveller's route from a node. known[place, lane] holds those found in this batch, or 0."""
    length, here = 0, np.uint64(forest.place[node] * LANES + lane)
    while not known[here] and forest.arc[here] >= 0:
        path[length] = here
        length += 1
        here = np.uint64(forest.onto[np.uint32(forest.arc[here])] * LANES + lane)
    step = known[here]
    for position in range(length - 1, -1, -1):
        here = np.uint64(path[position])
        step = known[here] = step_before(steps, step, np.int32(forest.arc[here]))
    return int(step)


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
