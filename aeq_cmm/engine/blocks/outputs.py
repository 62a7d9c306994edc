"""What is read from a solved block: flows by core, routes, and select-link flows."""

from typing import NamedTuple

import numpy as np

from aeq_cmm.common.arrays import Floats, Ints
from aeq_cmm.engine.blocks.block import Block
from aeq_cmm.engine.blocks.problem import TRICKLE
from aeq_cmm.engine.blocks.warm import BlockStart
from aeq_cmm.engine.kernels import runs
from aeq_cmm.engine.routes.sets import route_sums
from aeq_cmm.engine.routes.table import RouteTable, write_out
from aeq_cmm.engine.routes.turning import succession_flows


class SolvedRoutes(NamedTuple):
    """Routes whose `weight` is their flow in vehicles."""

    table: RouteTable
    cost: Floats  # [route]
    probability: Floats  # [route]


class Selected(NamedTuple):
    """The trips of a block that use any of some links."""

    origin: Ints  # [pair]
    destination: Ints  # [pair]
    trips: Floats  # [pair, core]
    flow: Floats  # [core, arc]


def core_flows(block: Block) -> Floats:
    """Return the vehicles by [core, arc]. A class's cores share its routes and probabilities."""
    return _by_core(block, block.flow)


def turn_flows(block: Block) -> Floats:
    """Return the vehicles on each arc and each turn, laid out as by `succession_flows`."""
    return succession_flows(block.sets, block.flow, block.travellers.graph.network)


def pair_trips(block: Block) -> tuple[Ints, Ints, Floats]:
    """Return the origin, the destination and the vehicles of each pair."""
    return block.pairs.origin, block.pairs.destination, block.by_pair(block.flow)


def select_link(block: Block, chosen: Floats) -> Selected:
    """Return the trips that use an arc where chosen[arc] > 0. A trip over several such arcs counts once."""
    flow = block.flow * (route_sums(block.sets, chosen) > 0)
    trips = block.by_pair(flow)[:, None] * block.pairs.demand / block.fixed_trips[:, None]
    return Selected(block.pairs.origin, block.pairs.destination, trips, _by_core(block, flow))


def solved_routes(
    block: Block, cost: Floats, label: Ints, origins: Ints | None, destinations: Ints | None
) -> SolvedRoutes:
    """Return the routes between some zones, where None means all zones. Their links are written as label[link]."""
    pair = np.repeat(np.arange(len(block.trips)), np.diff(block.sets.start))
    origin, destination = block.pairs.origin[pair], block.pairs.destination[pair]
    wanted = block.fixed_trips[pair] > TRICKLE
    for zone, wanted_zones in ((origin, origins), (destination, destinations)):
        if wanted_zones is not None:
            wanted &= np.isin(zone, wanted_zones)
    routes = np.flatnonzero(wanted)
    start, link = write_out(block.sets, routes, block.travellers.graph, label)
    table = RouteTable(origin[routes], destination[routes], start, link, block.flow[routes])
    return SolvedRoutes(table, route_sums(block.sets, cost)[routes], shares(block)[routes])


def added_routes(block: Block, label: Ints) -> RouteTable:
    """Return the routes that the block has found itself, beyond those it was given. They have no weight."""
    added = np.diff(block.sets.start) - block.inherited  # [pair]
    routes = runs(block.sets.start[:-1] + block.inherited, added)
    start, link = write_out(block.sets, routes, block.travellers.graph, label)
    origin, destination = np.repeat(block.pairs.origin, added), np.repeat(block.pairs.destination, added)
    return RouteTable(origin, destination, start, link, np.zeros(len(routes)))


def block_start(block: Block) -> BlockStart:
    """Return what a later run can start from."""
    model = None if block.matrices else block.travellers.model
    return BlockStart(
        block.destinations,
        block.pairs.origin,
        block.pairs.destination,
        block.sets,
        block.flow,
        block.choices,
        model,
        block.variances,
        block.free_cost,
        block.least_cost,
        np.ones(len(block.trips), bool),
    )


def fingerprint(block: Block, arc_code: Floats) -> int:
    """Return a hash of the routes that ignores their order. Arc codes are whole numbers, so their sums are exact."""
    code = route_sums(block.sets, arc_code).astype(np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    return int((code ^ (code >> np.uint64(29))).sum())


def shares(block: Block) -> Floats:
    """Return each route's share of its pair's flow."""
    return block.flow / block.by_route(block.by_pair(block.flow))


def _by_core(block: Block, flow: Floats) -> Floats:
    """Split route flows among the cores in proportion to their demand, and sum them by [core, arc]."""
    return np.array([block.arc_flow(flow * block.by_route(core / block.fixed_trips)) for core in block.pairs.demand.T])
