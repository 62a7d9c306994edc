"""The trees that a batch of travellers perceive toward one destination, each in its own lane.

Their trees differ, so no order of the nodes suits them all, but the order of the tree at the mean costs nearly does.
Nodes are numbered by their *place* in that order. A node is *stale* if it has a change that is yet to be passed on to
its neighbours. Each kernel moves a front through the places, and goes back whenever a node behind it becomes stale.
"""

from typing import Any, NamedTuple

import numpy as np

from aeq_cmm.common.arrays import Bools, Floats, Ints, Words
from aeq_cmm.engine.kernels import inlined, inner, kernel, scratch, wide
from aeq_cmm.engine.lanes import Vector, any_lane, filled, lesser, total, where
from aeq_cmm.engine.routes.network import Network
from aeq_cmm.engine.routes.sets import Steps, step_before
from aeq_cmm.engine.search.draws import LANES, PerceptionDraws, Singles, by_draw, draw, variates
from aeq_cmm.engine.search.tree import Tree, fill_tree, new_tree

_STRIDE = 32  # places by which the front advances


class Forest(NamedTuple):
    """A tree for each lane. After `set_destination`, `fill_forest` fills it for one batch at a time."""

    network: Network
    draws: PerceptionDraws
    cost: Floats  # [arc] the mean
    tree: Tree  # at the mean costs
    place: Ints  # [node] one past the last for a node that does not reach the destination
    first: Ints  # [place + 1] index of the first entry, or incoming arc, by which a route may pass it
    tail: Ints  # [entry] the place of its tail
    entered: Ints  # [entry] its arc
    onto: Ints  # [arc] its head's place
    entry: Ints  # [arc + 1] its entry, or one past the last possible entry
    start: Words  # [source] where the batch's variates start in the table of draws
    perceived: Singles  # [entry, lane] costs
    arc: Singles  # [place, lane] the arc to take
    distance: Floats  # [place, lane] as perceived. In single precision, the tiny variates of short links would tie.
    vehicles: Floats  # [place, lane] waiting to be loaded
    sums: Floats  # [place, lane] some value, summed along the way to the destination
    stale: Bools  # [place]


def new_forest(network: Network, draws: PerceptionDraws, cost: Floats) -> Forest:
    """Allocate a forest for these mean costs.

    The forests of one thread share the arrays that have lanes, so only the one that was filled last is valid.
    """
    places = len(network.out_start)
    arcs = len(cost)
    by_place: Any = np.zeros((2, places), np.uint32)
    by_arc: Any = np.zeros((4, arcs + 1), np.uint32)
    return Forest(
        network=network,
        draws=draws,
        cost=cost,
        tree=new_tree(network),
        place=by_place[0],
        first=by_place[1],
        tail=by_arc[0],
        entered=by_arc[1],
        onto=by_arc[2],
        entry=by_arc[3],
        start=np.zeros(len(draws.key), np.uint32),
        perceived=scratch("perceived", (arcs + 1) * LANES // 2).view(np.float32),
        arc=scratch("arc", places * LANES // 2).view(np.float32),
        distance=scratch("distance", places * LANES),
        vehicles=scratch("vehicles", places * LANES),
        sums=scratch("sums", places * LANES),
        stale=np.zeros(places, bool),
    )


@kernel
def set_destination(forest: Forest, destination: int) -> int:
    """Give places to the nodes that reach a destination, list their entries, and return the number of those nodes."""
    network = forest.network
    entry = np.uint64(0)
    reached = fill_tree(network, forest.cost, destination, forest.tree)
    forest.place[:] = reached
    forest.entry[:] = len(forest.cost)
    for place in range(reached):
        forest.place[np.uint32(forest.tree.order[place])] = place
    for place in range(reached):
        node = forest.tree.order[place]
        if node >= network.first_through or place == 0:  # a blocked zone is entered only if it is the destination
            for network_entry in _index_range(network.in_start, wide(node)):
                arc = np.uint32(network.in_arc[network_entry])
                forest.tail[entry] = forest.place[np.uint32(network.in_tail[network_entry])]
                forest.entered[entry] = arc
                forest.entry[arc] = entry
                forest.onto[arc] = place
                entry += np.uint64(1)
        forest.first[place + 1] = entry
    return reached


@kernel
def fill_forest(forest: Forest, reached: int, zone_id: int, batch: int) -> None:
    """Draw the costs of one batch of a zone's travellers, and correct the distances until none can be improved."""
    perceived = by_draw(forest.perceived)
    distance = by_draw(forest.distance)
    taken = by_draw(forest.arc)
    _perceive(forest, reached, zone_id, batch)
    forest.distance[:] = np.inf
    distance[0] = 0.0
    taken[0] = -1.0
    forest.stale[0] = True
    resume = wide(0)
    front = wide(0)
    while resume < reached:
        pass_start = resume
        front = min(front + _STRIDE, reached)
        resume = front
        for place in range(pass_start, front):
            if _clear_stale(forest, place):
                onward = distance[place]
                for entry in _index_range(forest.first, place):
                    tail = forest.tail[entry]
                    candidate = onward + perceived[entry]
                    best = distance[tail]
                    distance[tail] = lesser(candidate, best)
                    taken[tail] = where(candidate < best, forest.entered[entry], taken[tail])
                    resume = _mark_stale(forest, wide(tail), any_lane(candidate < best), place, resume)


@inner
def _perceive(forest: Forest, reached: int, zone_id: int, batch: int) -> None:
    """Fill `perceived` for one batch of a zone's travellers."""
    draws = forest.draws
    perceived = by_draw(forest.perceived)
    draw(draws, zone_id, batch, forest.start)
    for entry in range(forest.first[reached]):
        arc = forest.entered[entry]
        undrawn = max(forest.cost[arc] - draws.all_drawn[arc], 0.0)
        perceived[entry] = variates(draws, forest.start[arc]) * draws.drawn[arc] + undrawn

    # Each whole's variate is shared among its pieces, in proportion to theirs.
    pieces = draws.pieces
    wholes = len(pieces.start) - 1
    whole_start, piece_start = forest.start[len(forest.cost) :], forest.start[len(forest.cost) + wholes :]
    for whole in range(wholes):
        together = filled(perceived, 1e-35)
        for piece in range(pieces.start[whole], pieces.start[whole + 1]):
            together += variates(draws, piece_start[piece]) * pieces.mean[piece]
        shared = variates(draws, whole_start[whole]) * draws.drawn[len(forest.cost) + whole]
        for piece in range(pieces.start[whole], pieces.start[whole + 1]):
            share = variates(draws, piece_start[piece]) * pieces.mean[piece] / together
            perceived[forest.entry[pieces.arc[piece]]] += share * shared


@inner
def sum_forest(forest: Forest, reached: int, value: Floats) -> None:
    """Fill `sums` with value[arc] summed along each node's way."""
    sums = by_draw(forest.sums)
    taken = by_draw(forest.arc)
    resume = wide(0)
    front = wide(0)
    forest.sums[:] = 0.0
    forest.stale[:reached] = True
    while resume < reached:
        pass_start = resume
        front = min(front + _STRIDE, reached)
        resume = front
        for place in range(pass_start, front):
            if not _clear_stale(forest, place):
                continue
            for entry in _index_range(forest.first, place):
                arc, tail = forest.entered[entry], forest.tail[entry]
                before = sums[tail]
                after = where(taken[tail] == arc, sums[place] + value[arc], before)
                sums[tail] = after
                resume = _mark_stale(
                    forest, wide(tail), any_lane(after < before) | any_lane(after > before), place, resume
                )


@inner
def load_forest(forest: Forest, reached: int, flow: Floats) -> None:
    """Carry the `vehicles` at the zones to the destination, adding them to flow[arc].

    Loading starts at the far end, so here the front and `stale` count places backwards from the last.
    """
    waiting = by_draw(forest.vehicles)
    last = reached - 1
    resume = wide(0)
    front = wide(0)
    while resume < last:
        pass_start = resume
        front = min(front + _STRIDE // 2, last)
        resume = front
        for from_last in range(pass_start, front):
            if _clear_stale(forest, from_last):
                vehicles = waiting[last - from_last]
                taken = by_draw(forest.arc)[last - from_last]
                waiting[last - from_last] = 0.0
                taken = where(vehicles > 0.0, taken, -1.0)
                for arc in _index_range(forest.network.out_start, wide(forest.tree.order[np.uint64(last - from_last)])):
                    is_used = any_lane(taken == np.int32(arc))
                    if is_used:
                        moved = where(taken == np.int32(arc), vehicles, 0.0)
                        waiting[forest.onto[arc]] += moved
                        flow[arc] += total(moved)
                        resume = _mark_stale(forest, last - forest.onto[arc], is_used, from_last, resume)
    waiting[0] = 0.0
    forest.stale[last] = False


@inlined
def send(forest: Forest, reached: int, place: int, vehicles: Vector) -> None:
    """Set the vehicles that `load_forest` will take from a zone, in each lane."""
    by_draw(forest.vehicles)[place] = vehicles
    forest.stale[reached - 1 - place] = True


@inlined
def route_of(forest: Forest, node: int, lane: int, steps: Steps, known: Ints, path: Ints) -> int:
    """Return the first step of one traveller's route from a node.

    known[place, lane] holds the first steps that have been found in this batch, and 0 for the rest.
    """
    length = 0
    here = np.uint64(forest.place[node] * LANES + lane)
    while not known[here] and forest.arc[here] >= 0:
        path[length] = here
        length += 1
        here = np.uint64(forest.onto[np.uint32(forest.arc[here])] * LANES + lane)
    step = known[here]
    for position in range(length - 1, -1, -1):
        here = np.uint64(path[position])
        step = step_before(steps, step, np.int32(forest.arc[here]))
        known[here] = step
    return int(step)


@inlined
def _clear_stale(forest: Forest, place: int) -> bool:
    """Mark a place as no longer stale, and say whether it was."""
    stale = forest.stale[np.uint64(place)]
    forest.stale[np.uint64(place)] = False
    return bool(stale)


@inlined
def _mark_stale(forest: Forest, neighbour: int, changed: bool, place: int, resume: int) -> int:
    """Mark the place `neighbour` as stale if it changed, and return the place at which the next pass must resume."""
    forest.stale[np.uint64(neighbour)] |= changed
    return min(resume, neighbour if changed & (neighbour < place) else resume)


@inlined
def _index_range(start: Ints, node: int) -> range:
    """Return the range of a node's arcs or entries. Unsigned indices spare Numba its checks for negative ones."""
    return range(np.uint64(start[np.uint64(node)]), np.uint64(start[np.uint64(node + 1)]))
