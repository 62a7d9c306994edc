"""A sweep: every drawn traveller of a block takes the route that seems cheapest.

A zone's batches are drawn in twins, and each pair of twins belongs to one of GROUPS groups. A group's *deviation* is
what its first twins load less what its second twins do. Deviations are independent and have a mean of 0, and the sum of
their squares is the variance of the sweep, for the flows and for any sum over them.
"""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from aeq_cmm.common.arrays import Floats, Ints
from aeq_cmm.engine.blocks.block import Block
from aeq_cmm.engine.kernels import dot, kernel
from aeq_cmm.engine.lanes import total, where
from aeq_cmm.engine.search.draws import LANES, by_draw
from aeq_cmm.engine.search.forest import Forest, fill_forest, load_forest, new_forest, send, set_destination, sum_forest

GROUPS = 16
_MAX_KERNEL_WORK = 20_000_000  # arcs × batches in one call of a kernel, which cannot be interrupted


class Swept(NamedTuple):
    """What a sweep finds."""

    halves: Floats  # [group × twin, arc + 1] the vehicles on each arc, and last the sum of the costs that they perceive
    least: Floats  # [pair] the mean of the least perceived cost
    selected: Floats  # [pair] the trips that use a chosen arc

    @property
    def flow(self) -> Floats:
        """The vehicles on each arc."""
        return np.asarray(self.halves[:, :-1].sum(axis=0))


class Work(NamedTuple):
    """What a sweep works with: a class's draws at some costs, and room for their trees."""

    forest: Forest
    zone_id: Ints  # [zone]
    batches: Ints  # [zone] how many batches of travellers are drawn toward it


def new_work(block: Block, cost: Floats, batches: Ints) -> Work:
    """Allocate what one thread needs to sweep at these arc costs."""
    return Work(new_forest(block.travellers.graph.network, block.errors, cost), block.travellers.zone_id, batches)


def sweep_column(block: Block, cost: Floats, batches: Ints) -> Floats:
    """Sweep, and return an array by [1 + group, arc + 1].

    The first row has the arc flows, and then what travellers perceive beyond the costs. With elastic demand, that
    includes the value of the trips that are forgone. The other rows are the groups' deviations in `Swept.halves`.
    """
    work = new_work(block, cost, batches)
    trips = trips_of(block, work)
    swept = sweep(block, work, trips)
    perceived_by_pair = block.fixed_trips * swept.least
    if block.sensitivity:
        has_pivot = np.isfinite(block.pairs.pivot)
        lost = block.demand_curve.lost_surplus(np.where(has_pivot, swept.least - block.pairs.pivot, 0.0))
        perceived_by_pair[has_pivot] = (block.fixed_trips * block.pairs.pivot + lost)[has_pivot]
    flow = swept.flow
    perceived = perceived_by_pair.sum() - dot(flow, cost)
    return np.vstack([np.append(flow, perceived), swept.halves[::2] - swept.halves[1::2]])


def one_batch_flows(block: Block, cost: Floats) -> Floats:
    """Return the vehicles on each arc if one batch is drawn toward each zone, and demand is fixed."""
    batches = np.ones(len(block.travellers.zone_id), np.int64)
    return sweep(block, new_work(block, cost, batches), block.fixed_trips, groups=1).flow


def trips_of(block: Block, work: Work) -> Floats:
    """Return each pair's demand at the costs of `work`."""
    if block.sensitivity:
        return block.trips_at(sweep(block, work, np.zeros(len(block.fixed_trips)), groups=1).least)
    return block.fixed_trips


def sweep(block: Block, work: Work, trips: Floats, chosen: Floats | None = None, groups: int = GROUPS) -> Swept:
    """Load trips[pair], or only those whose route has an arc where chosen[arc] > 0."""
    swept = Swept(np.zeros((2 * groups, len(work.forest.cost) + 1)), *np.zeros((2, len(trips))))
    starts = np.flatnonzero(np.diff(block.pairs.destination, prepend=-1, append=-1))
    if chosen is None:
        chosen = np.empty(0)
    for part in in_parts(work, block.pairs.destination[starts[:-1]]):
        part_starts = starts[part.start : part.stop + 1]
        _sweep(work, block.pairs.origin, block.pairs.destination, part_starts, trips, chosen, swept)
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
) -> None:
    """Load each destination's batches into `swept`. A batch's group follows from its zone's id, and so stays put."""
    forest = work.forest
    for place in range(len(starts) - 1):
        zone = destination[starts[place]]
        reached = set_destination(forest, zone)
        weight = 1.0 / (work.batches[zone] * LANES)
        first_half = 2 * (work.zone_id[zone] % 1009 * 7)
        for batch in range(work.batches[zone]):
            half = swept.halves[(first_half + batch) % len(swept.halves)]
            fill_forest(forest, reached, work.zone_id[zone], batch)
            if len(chosen):
                sum_forest(forest, reached, chosen)
            for pair in range(starts[place], starts[place + 1]):
                start = forest.place[origin[pair]]
                least = weight * total(by_draw(forest.distance)[start])
                swept.least[pair] += least
                half[-1] += least * trips[pair]
                vehicles = by_draw(forest.vehicles)[start] + weight * trips[pair]
                if len(chosen):
                    vehicles = where(by_draw(forest.sums)[start] > 0.0, vehicles, 0.0)
                    swept.selected[pair] += total(vehicles)
                send(forest, reached, start, vehicles)
            load_forest(forest, reached, half)
