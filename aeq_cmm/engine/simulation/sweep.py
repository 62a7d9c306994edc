"""A sweep: every drawn traveller of a block takes the route that seems cheapest."""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from aeq_cmm.engine.blocks.block import Block
from aeq_cmm.engine.kernels import Floats, Ints, dot, kernel
from aeq_cmm.engine.lanes import total, where
from aeq_cmm.engine.search.draws import LANES, by_draw
from aeq_cmm.engine.search.forest import Forest, fill_forest, load_forest, new_forest, send, set_destination, sum_forest

_MAX_KERNEL_WORK = 20_000_000  # arcs × batches in one call of a kernel, which cannot be interrupted


class Swept(NamedTuple):
    """What a sweep finds."""

    flow: Floats  # [arc] vehicles
    variance: Floats  # [arc] of that flow, from one set of draws to another
    least: Floats  # [pair] the mean of the least perceived cost
    selected: Floats  # [pair] the trips that use a chosen arc


class Work(NamedTuple):
    """What a sweep works with: a class's draws at some costs, and room for their trees."""

    forest: Forest
    zone_id: Ints  # [zone]
    batches: Ints  # [zone] how many batches of travellers are drawn toward it


def new_work(block: Block, cost: Floats, batches: Ints) -> Work:
    """Allocate what one thread needs to sweep at these arc costs."""
    return Work(new_forest(block.travellers.graph.network, block.errors, cost), block.travellers.zone_id, batches)


def sweep_column(block: Block, cost: Floats, batches: Ints, elastic: bool) -> Floats:
    """Sweep, and return one vector: the arc flows, their variances, and what travellers perceive beyond the costs.

    With elastic demand, the last number includes the value of the trips that are forgone.
    """
    work = new_work(block, cost, batches)
    trips = trips_of(block, work, elastic)
    swept = sweep(block, work, trips)
    perceived_by_pair = block.fixed_trips * swept.least
    if elastic and block.sensitivity:
        has_pivot = np.isfinite(block.pairs.pivot)
        forgone = block.fixed_trips - trips
        perceived_by_pair[has_pivot] = (block.fixed_trips * block.pairs.pivot + forgone / block.sensitivity)[has_pivot]
    perceived = perceived_by_pair.sum() - dot(swept.flow, cost)
    return np.concatenate([swept.flow, swept.variance, [perceived]])


def trips_of(block: Block, work: Work, elastic: bool) -> Floats:
    """Return each pair's demand at the costs of `work`."""
    if elastic and block.sensitivity:
        return block.trips_at(sweep(block, work, np.zeros(len(block.fixed_trips))).least)
    return block.fixed_trips


def sweep(block: Block, work: Work, trips: Floats, chosen: Floats | None = None) -> Swept:
    """Load trips[pair], or only those whose route has an arc where chosen[arc] > 0."""
    swept = Swept(*np.zeros((2, len(work.forest.cost))), *np.zeros((2, len(trips))))
    starts = np.flatnonzero(np.diff(block.pairs.destination, prepend=-1, append=-1))
    scratch = np.empty((2, len(work.forest.cost)))
    if chosen is None:
        chosen = np.empty(0)
    for part in in_parts(work, block.pairs.destination[starts[:-1]]):
        part_starts = starts[part.start : part.stop + 1]
        _sweep(work, block.pairs.origin, block.pairs.destination, part_starts, trips, chosen, swept, scratch)
    return swept


def in_parts(work: Work, destinations: Ints) -> Iterator[slice]:
    """Cut the destinations into runs, each short enough for one call of a kernel. Ctrl-C works between the calls."""
    part = np.cumsum(work.batches[destinations]) * len(work.forest.cost) // _MAX_KERNEL_WORK
    edges = np.flatnonzero(np.diff(part, prepend=-1, append=-1)).tolist()
    return (slice(first, end) for first, end in pairwise(edges))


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
    """Load each destination's batches into `swept`. The scatter between the batches gives the variance."""
    forest = work.forest
    batch_flow, zone_flow = scratch[0], scratch[1]
    for place in range(len(starts) - 1):
        zone = destination[starts[place]]
        reached = set_destination(forest, zone)
        batches = work.batches[zone]
        weight = 1.0 / (batches * LANES)
        unbiased = batches / max(batches - 1, 1)  # Bessel's correction
        zone_flow[:] = 0.0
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
            batch_flow[:] = 0.0
            load_forest(forest, reached, batch_flow)
            for arc in range(len(batch_flow)):
                zone_flow[arc] += batch_flow[arc]
                swept.variance[arc] += unbiased * batch_flow[arc] ** 2
        for arc in range(len(zone_flow)):
            swept.flow[arc] += zone_flow[arc]
            swept.variance[arc] -= unbiased * zone_flow[arc] ** 2 / batches
