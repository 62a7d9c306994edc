"""A sweep: every drawn traveller of a block takes the route that seems cheapest."""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from aeq_cmm.engine.blocks.block import Block
from aeq_cmm.engine.kernels import Floats, Ints, dot, kernel
from aeq_cmm.engine.lanes import total, where
from aeq_cmm.engine.search.draws import LANES, by_draw
from aeq_cmm.engine.search.forest import Forest, aim, fill_forest, load_forest, new_forest, send, sum_forest

_PATIENCE = 20_000_000  # arcs × batches in one call of a kernel, which cannot be interrupted


class Swept(NamedTuple):
    """What a sweep finds."""

    flow: Floats  # [arc] vehicles
    variance: Floats  # [arc] of that flow, from one set of draws to another
    least: Floats  # [pair] the mean of the least perceived cost
    selected: Floats  # [pair] the trips that use a chosen arc


class Work(NamedTuple):
    """The draws of a class at some costs."""

    forest: Forest
    zone_id: Ints  # [zone]
    batches: Ints  # [zone] drawn toward it


def new_work(block: Block, cost: Floats, batches: Ints) -> Work:
    """Room for one thread."""
    return Work(new_forest(block.travellers.graph.network, block.errors, cost), block.travellers.zone_id, batches)


def column(block: Block, cost: Floats, batches: Ints, elastic: bool) -> Floats:
    """The flows, then their variances, and last what the travellers perceive beyond these costs.

    With elastic demand, that includes the value of the trips that are forgone.
    """
    work = new_work(block, cost, batches)
    trips = trips_of(block, work, elastic)
    swept = sweep(block, work, trips)
    paid = block.fixed_trips * swept.least
    if elastic and block.sensitivity:
        pivots = np.isfinite(block.pairs.pivot)
        paid[pivots] = (block.fixed_trips * block.pairs.pivot + (block.fixed_trips - trips) / block.sensitivity)[pivots]
    perceived = paid.sum() - dot(swept.flow, cost)
    return np.concatenate([swept.flow, swept.variance, [perceived]])


def trips_of(block: Block, work: Work, elastic: bool) -> Floats:
    """[pair] the demand at these costs."""
    if elastic and block.sensitivity:
        return block.trips_at(sweep(block, work, np.zeros(len(block.fixed_trips))).least)
    return block.fixed_trips


def sweep(block: Block, work: Work, trips: Floats, chosen: Floats | None = None) -> Swept:
    """Load trips[pair], or only those whose route has an arc where chosen[arc] > 0."""
    swept = Swept(*np.zeros((2, len(work.forest.cost))), *np.zeros((2, len(trips))))
    starts = np.flatnonzero(np.diff(block.pairs.destination, prepend=-1, append=-1))
    ends, scratch = (block.pairs.origin, block.pairs.destination), np.empty((2, len(work.forest.cost)))
    for part in in_parts(work, block.pairs.destination[starts[:-1]]):
        some = starts[part.start : part.stop + 1]
        _sweep(work, *ends, some, trips, np.empty(0) if chosen is None else chosen, swept, scratch)
    return swept


def in_parts(work: Work, destinations: Ints) -> Iterator[slice]:
    """Runs of destinations, between which Ctrl-C is heard."""
    part = np.cumsum(work.batches[destinations]) * len(work.forest.cost) // _PATIENCE
    return (slice(*ends) for ends in pairwise(np.flatnonzero(np.diff(part, prepend=-1, append=-1)).tolist()))


@kernel
def _sweep(
    work: Work,
    origin: Ints,  # [pair]
    destination: Ints,  # [pair]
    starts: Ints,  # where each destination's pairs start, and the last one's end
    trips: Floats,  # [pair]
    chosen: Floats,  # [arc], or empty
    swept: Swept,
    scratch: Floats,  # [2, arc]
) -> None:
    forest, of_batch, of_zone = work.forest, scratch[0], scratch[1]
    for place in range(len(starts) - 1):
        zone = destination[starts[place]]
        reached, batches = aim(forest, zone), work.batches[zone]
        weight, unbiased = 1.0 / (batches * LANES), batches / max(batches - 1, 1)
        of_zone[:] = 0.0
        for batch in range(batches):
            fill_forest(forest, reached, work.zone_id[zone], batch)
            if len(chosen):
                sum_forest(forest, reached, chosen)
            for pair in range(starts[place], starts[place + 1]):
                start = forest.place[origin[pair]]
                swept.least[pair] += weight * total(by_draw(forest.distance)[start])
                vehicles = by_draw(forest.vehicles)[start] + weight * trips[pair]
                if len(chosen):
                    vehicles = where(by_draw(forest.sums)[start] > 0.0, vehicles, 0.0)
                    swept.selected[pair] += total(vehicles)
                send(forest, reached, start, vehicles)
            of_batch[:] = 0.0
            load_forest(forest, reached, of_batch)
            for arc in range(len(of_batch)):
                of_zone[arc] += of_batch[arc]
                swept.variance[arc] += unbiased * of_batch[arc] ** 2
        for arc in range(len(of_zone)):
            swept.flow[arc] += of_zone[arc]
            swept.variance[arc] -= unbiased * of_zone[arc] ** 2 / batches
