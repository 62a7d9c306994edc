"""What is read from a simulated block. No route was kept, so each job repeats the sweeps that have weight.

The jobs have the names and arguments of those in `blocks.outputs` and `blocks.skims`.
"""

from collections.abc import Iterator

import numpy as np

from aeq_cmm.common.arrays import Floats, Ints
from aeq_cmm.engine.blocks.block import Block, KeptSweeps
from aeq_cmm.engine.blocks.outputs import Selected
from aeq_cmm.engine.blocks.skims import BlockSkims, cheapest_skims
from aeq_cmm.engine.kernels import kernel, wide
from aeq_cmm.engine.lanes import total
from aeq_cmm.engine.routes.turning import succession_starts
from aeq_cmm.engine.search.draws import LANES, by_draw
from aeq_cmm.engine.search.forest import Forest, fill_forest, set_destination, sum_forest
from aeq_cmm.engine.simulation.sweep import Work, in_parts, new_work, sweep, trips_of


def keep(block: Block, sweeps: KeptSweeps) -> Floats:
    """Leave the sweeps with the block. The zero that is returned only gives `Pool.total` something to add."""
    block.sweeps = sweeps
    return np.zeros(1)


def core_flows(block: Block) -> Floats:
    """Return the vehicles by [core, arc]."""
    return _by_core(block, None).flow


def select_link(block: Block, chosen: Floats) -> Selected:
    """Return the trips that use an arc where chosen[arc] > 0."""
    return _by_core(block, chosen)


def turn_flows(block: Block) -> Floats:
    """Return the vehicles on each arc and each turn, laid out as by `succession_flows`."""
    network = block.travellers.graph.network
    pairs = block.pairs
    first_turn = len(network.head) + succession_starts(network)
    nodes = len(network.out_start) - 1
    flows = np.zeros(first_turn[-1])
    waiting = np.zeros(nodes)
    scratch = np.empty((2, nodes + 1), np.int64)
    for work, trips, weight in kept_sweeps(block):
        for zone in np.unique(pairs.destination).tolist():
            to_zone = pairs.destination == zone
            reached = set_destination(work.forest, zone)
            origins = pairs.origin[to_zone]
            vehicles = trips[to_zone] * weight / (work.batches[zone] * LANES)
            for batch in range(work.batches[zone]):
                fill_forest(work.forest, reached, work.zone_id[zone], batch)
                _add_turns(work.forest, origins, vehicles, first_turn, waiting, scratch, flows)
    return flows


def pair_trips(block: Block) -> tuple[Ints, Ints, Floats]:
    """Return the origin, the destination and the vehicles of each pair."""
    trips = block.fixed_trips
    if block.sensitivity:
        trips = np.sum([weight * sweep_trips for _, sweep_trips, weight in kept_sweeps(block)], axis=0)
    return block.pairs.origin, block.pairs.destination, trips


def skim(block: Block, cost: Floats, values: Floats, blend: bool) -> BlockSkims:
    """Sum values[field, arc] along routes.

    Blended skims are those of the drawn travellers. Their expected cost is at the costs where the run settled, to first
    order: what they perceived in a sweep, plus the change in cost along their routes since.
    """
    zones = block.destinations
    final, connected = cheapest_skims(block, cost, values)
    sums = np.zeros((len(values) + 1, *connected.shape))
    total_share = np.zeros(connected.shape)
    if blend:
        for work, trips, weight in kept_sweeps(block):
            change = block.sweeps.settled_cost - work.forest.cost
            means = _means(work, np.array(zones), np.vstack([values, change]) if change.any() else values)
            share = np.full(connected.shape, weight)
            share[block.pairs.origin, block.pairs.destination - zones.start] *= trips / block.fixed_trips
            sums[:-1] += share * means[: len(values)]
            sums[-1] += weight * means[len(values) :].sum(axis=0)
            total_share += share
        sums[:-1] /= total_share
    return BlockSkims(zones, final, np.where(connected & blend, sums, np.inf))


def kept_sweeps(block: Block) -> Iterator[tuple[Work, Floats, float]]:
    """Yield each kept sweep, with its trips by pair and its weight."""
    sweeps = block.sweeps
    for cost, weight in zip(sweeps.costs, sweeps.weight.tolist(), strict=True):
        work = new_work(block, cost, sweeps.batches)
        yield work, trips_of(block, work), weight


def _by_core(block: Block, chosen: Floats | None) -> Selected:
    """Repeat the sweeps for each core: with all its trips, or only with those that use a chosen arc."""
    pairs = block.pairs
    cores = pairs.demand.shape[1]
    selected_trips = np.zeros_like(pairs.demand)
    flow = np.zeros((cores, len(block.free_cost)))
    for work, trips, weight in kept_sweeps(block):
        for core in range(cores):
            swept = sweep(block, work, weight * trips * pairs.demand[:, core] / block.fixed_trips, chosen, groups=1)
            selected_trips[:, core] += swept.selected
            flow[core] += swept.flow
    return Selected(pairs.origin, pairs.destination, selected_trips, flow)


def _means(work: Work, destinations: Ints, values: Floats) -> Floats:
    """Return means over the draws, by [field + 1, origin, destination].

    They are the means of each field's sum along the route, and last the mean of the perceived cost.
    """
    means = np.zeros((len(destinations), len(values) + 1, len(work.zone_id)))
    for part in in_parts(work, destinations):
        _add_means(work, destinations[part], values, means[part])
    return np.moveaxis(means, 0, 2)


@kernel
def _add_means(work: Work, destinations: Ints, values: Floats, means: Floats) -> None:
    forest = work.forest
    for place in range(len(destinations)):
        zone = destinations[place]
        reached = set_destination(forest, zone)
        weight = 1.0 / (work.batches[zone] * LANES)
        for batch in range(work.batches[zone]):
            fill_forest(forest, reached, work.zone_id[zone], batch)
            for field in range(len(values)):
                sum_forest(forest, reached, values[field])
                for origin in range(len(work.zone_id)):
                    means[place, field, origin] += weight * total(by_draw(forest.sums)[forest.place[origin]])
            for origin in range(len(work.zone_id)):
                means[place, -1, origin] += weight * total(by_draw(forest.distance)[forest.place[origin]])


@kernel
def _add_turns(
    forest: Forest,
    origins: Ints,  # [pair]
    vehicles: Floats,  # [pair] for each drawn traveller
    first_turn: Ints,  # [arc + 1] the index in `flows` of its first outgoing turn
    waiting: Floats,  # [node] zeros
    scratch: Ints,  # [2, node + 1]
    flows: Floats,  # [arc], and then [turn]
) -> None:
    """Add one batch's flows on arcs and turns.

    Each origin's path is followed until it joins an earlier one. The paths are then loaded from the last to the first,
    so that each is loaded before the one that it joins.
    """
    network = forest.network
    seen, order = scratch[0], scratch[1]
    seen[:] = -1
    for lane in range(LANES):
        size = 0
        for index in range(len(origins)):
            node = wide(forest.place[origins[index]])
            first = size
            waiting[node] += vehicles[index]
            while seen[node] != lane and forest.arc[node * LANES + lane] >= 0:
                seen[node] = lane
                order[size] = node
                node = wide(forest.onto[np.int32(forest.arc[node * LANES + lane])])
                size += 1
            for place in range((size - first) // 2):  # reverse the path, as `order` is read backward
                order[first + place], order[size - 1 - place] = order[size - 1 - place], order[first + place]
        for node in order[:size][::-1]:
            arc = np.int32(forest.arc[node * LANES + lane])
            moved = waiting[node]
            waiting[node] = 0.0
            head = forest.onto[arc]
            following = np.int32(forest.arc[head * LANES + lane])
            flows[arc] += moved
            if following >= 0:
                waiting[head] += moved
                flows[first_turn[arc] + following - network.out_start[network.head[arc]]] += moved
