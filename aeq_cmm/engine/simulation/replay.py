"""What is read from a simulated block. No route was kept, so each job repeats the sweeps that have weight.

The jobs have the names and arguments of those in `blocks.outputs` and `blocks.skims`.
"""

from collections.abc import Iterator

import numpy as np

from aeq_cmm.engine.blocks.block import Block, KeptSweeps
from aeq_cmm.engine.blocks.outputs import Selected, SolvedRoutes
from aeq_cmm.engine.blocks.skims import BlockSkims, cheapest_skims
from aeq_cmm.engine.kernels import Floats, Ints, kernel, offsets, wide
from aeq_cmm.engine.lanes import total
from aeq_cmm.engine.routes.sets import RouteSets, Steps, no_routes, open_steps, route_sums, with_room
from aeq_cmm.engine.routes.table import RouteTable, write_out
from aeq_cmm.engine.routes.turning import successions
from aeq_cmm.engine.search.draws import LANES, by_draw
from aeq_cmm.engine.search.forest import Forest, aim, fill_forest, route_of, sum_forest
from aeq_cmm.engine.simulation.sweep import Work, in_parts, new_work, sweep, trips_of


def keep(block: Block, replay: KeptSweeps) -> Floats:
    """Leave the sweeps with the block."""
    block.sweeps = replay
    return np.zeros(1)


def core_flows(block: Block) -> Floats:
    """[core, arc] vehicles."""
    return _by_core(block, None).flow


def select_link(block: Block, chosen: Floats) -> Selected:
    """For chosen[arc] > 0."""
    return _by_core(block, chosen)


def turn_flows(block: Block) -> Floats:
    """Vehicles, as `succession_flows` gives them."""
    network, pairs = block.travellers.graph.network, block.pairs
    start, nodes = len(network.head) + successions(network), len(network.out_start) - 1
    flows, room = np.zeros(start[-1]), (np.zeros(nodes), np.empty((2, nodes + 1), np.int64))
    for work, trips, weight in _sweeps(block):
        for zone in np.unique(pairs.destination).tolist():
            here, reached = pairs.destination == zone, aim(work.forest, zone)
            origins, vehicles = pairs.origin[here], trips[here] * weight / (work.batches[zone] * LANES)
            for batch in range(work.batches[zone]):
                fill_forest(work.forest, reached, work.zone_id[zone], batch)
                _add_turns(work.forest, origins, vehicles, start, *room, flows)
    return flows


def pair_trips(block: Block) -> tuple[Ints, Ints, Floats]:
    """[pair] the origin, the destination and the vehicles."""
    trips = (
        np.sum([weight * trips for _, trips, weight in _sweeps(block)], axis=0)
        if block.sensitivity
        else block.fixed_trips
    )
    return block.pairs.origin, block.pairs.destination, trips


def skim(block: Block, cost: Floats, values: Floats, blend: bool) -> BlockSkims:
    """Blended skims are those of the drawn travellers, and the expected cost is at the costs of the equilibrium."""
    zones, (final, connected) = block.destinations, cheapest_skims(block, cost, values)
    sums, trips = np.zeros((len(values) + 1, *connected.shape)), np.zeros(connected.shape)
    if blend:
        for work, by_pair, weight in _sweeps(block):
            share = np.full(connected.shape, weight)
            share[block.pairs.origin, block.pairs.destination - zones.start] *= by_pair / block.fixed_trips
            sums[:-1] += share * _means(work, np.array(zones), values)[:-1]
            trips += share
        sums[:-1] /= trips
        sums[-1] = _means(new_work(block, cost, block.sweeps.batches), np.array(zones), values[:0])[-1]
    return BlockSkims(zones, final, np.where(connected & blend, sums, np.inf))


def zero_demand_pairs(
    block: Block, cost: Floats, origin: Ints, destination: Ints, batches: Ints, label: Ints
) -> tuple[Ints, Ints, Floats, RouteTable | None]:
    """Those of some pairs that end in the block, with their expected cost by batches[zone]."""
    here = (destination >= block.destinations.start) & (destination < block.destinations.stop)
    zones, column = np.unique(destination[here], return_inverse=True)
    means = _means(new_work(block, cost, batches), zones, np.empty((0, len(cost))))[-1]
    return origin[here], destination[here], means[origin[here], column], None


def solved_routes(block: Block, cost: Floats, label: Ints, origins: Ints, destinations: Ints) -> SolvedRoutes:
    """The routes that the drawn travellers take between some zones, the busiest first."""
    pairs, empty = block.pairs, no_routes(0)
    wanted = np.flatnonzero(np.isin(pairs.origin, origins) & np.isin(pairs.destination, destinations))
    steps, taken = open_steps(empty.arc, empty.following, 0), [np.empty((3, 0))]
    for work, trips, weight in _sweeps(block) if len(wanted) else ():
        path = np.empty(len(work.forest.place), np.int32)
        for zone in np.unique(pairs.destination[wanted]).tolist():
            some, reached = wanted[pairs.destination[wanted] == zone], aim(work.forest, zone)
            first = np.empty((work.batches[zone], len(some), LANES), np.int32)
            for batch, found in enumerate(first):
                fill_forest(work.forest, reached, work.zone_id[zone], batch)
                steps = with_room(steps, LANES * len(path))
                _trace(work.forest, pairs.origin[some], path, np.zeros(len(work.forest.arc), np.int32), steps, found)
            route, place, count = np.unique(first, return_index=True, return_counts=True)
            pair = some[place // LANES % len(some)]
            taken.append(np.array([pair, route, count * weight * trips[pair] / (len(first) * LANES)]))
    pair, route, flow = np.hstack(taken)
    first, place, same = np.unique(route.astype(np.int32), return_index=True, return_inverse=True)
    pair, flow = pair[place].astype(np.int64), np.bincount(same, flow).astype(np.float64)
    order = np.lexsort((-flow, pair))
    sets = RouteSets(
        offsets(np.bincount(pair)), first[order], steps.arc[: steps.used[0]], steps.following[: steps.used[0]]
    )
    links = write_out(sets, np.arange(len(order)), block.travellers.graph, label)
    table = RouteTable._make((pairs.origin[pair[order]], pairs.destination[pair[order]], *links, flow[order]))
    return SolvedRoutes(table, route_sums(sets, cost), (flow / np.bincount(pair, flow)[pair])[order])


def _sweeps(block: Block) -> Iterator[tuple[Work, Floats, float]]:
    """Each sweep, with its trips by pair and its weight."""
    replay = block.sweeps
    for cost, elastic, weight in zip(replay.costs, replay.elastic, replay.weight.tolist(), strict=True):
        work = new_work(block, cost, replay.batches)
        yield work, trips_of(block, work, elastic), weight


def _by_core(block: Block, chosen: Floats | None) -> Selected:
    pairs, cores = block.pairs, block.pairs.demand.shape[1]
    found = Selected(
        pairs.origin, pairs.destination, np.zeros_like(pairs.demand), np.zeros((cores, len(block.free_cost)))
    )
    for work, trips, weight in _sweeps(block):
        for core in range(cores):
            swept = sweep(block, work, weight * trips * pairs.demand[:, core] / block.fixed_trips, chosen)
            found.trips[:, core] += swept.selected
            found.flow[core] += swept.flow
    return found


def _means(work: Work, destinations: Ints, values: Floats) -> Floats:
    """[field + 1, origin, destination] the mean over the draws of each value's sum, and last of the perceived cost."""
    means = np.zeros((len(destinations), len(values) + 1, len(work.zone_id)))
    for part in in_parts(work, destinations):
        _add_means(work, destinations[part], values, means[part])
    return np.moveaxis(means, 0, 2)


@kernel
def _add_means(work: Work, destinations: Ints, values: Floats, means: Floats) -> None:
    forest = work.forest
    for place in range(len(destinations)):
        zone = destinations[place]
        reached, weight = aim(forest, zone), 1.0 / (work.batches[zone] * LANES)
        for batch in range(work.batches[zone]):
            fill_forest(forest, reached, work.zone_id[zone], batch)
            for field in range(len(values)):
                sum_forest(forest, reached, values[field])
                for origin in range(len(work.zone_id)):
                    means[place, field, origin] += weight * total(by_draw(forest.sums)[forest.place[origin]])
            for origin in range(len(work.zone_id)):
                means[place, -1, origin] += weight * total(by_draw(forest.distance)[forest.place[origin]])


@kernel
def _trace(forest: Forest, origins: Ints, path: Ints, known: Ints, steps: Steps, found: Ints) -> None:
    for index in range(len(origins)):
        for lane in range(LANES):
            found[index, lane] = route_of(forest, wide(origins[index]), lane, steps, known, path)


@kernel
def _add_turns(
    forest: Forest, origins: Ints, vehicles: Floats, start: Ints, waiting: Floats, room: Ints, flows: Floats
) -> None:
    """Each origin's way is followed until it joins an earlier one. Later ways then come before those that they join."""
    network, seen, order = forest.network, room[0], room[1]
    seen[:] = -1
    for lane in range(LANES):
        size = 0
        for index in range(len(origins)):
            node, first = wide(forest.place[origins[index]]), size
            waiting[node] += vehicles[index]
            while seen[node] != lane and forest.arc[node * LANES + lane] >= 0:
                seen[node], order[size] = lane, node
                node, size = wide(forest.onto[np.int32(forest.arc[node * LANES + lane])]), size + 1
            for place in range((size - first) // 2):
                order[first + place], order[size - 1 - place] = order[size - 1 - place], order[first + place]
        for node in order[:size][::-1]:
            arc, moved = np.int32(forest.arc[node * LANES + lane]), waiting[node]
            head, waiting[node] = forest.onto[arc], 0.0
            following = np.int32(forest.arc[head * LANES + lane])
            flows[arc] += moved
            if following >= 0:
                waiting[head] += moved
                flows[start[arc] + following - network.out_start[network.head[arc]]] += moved
