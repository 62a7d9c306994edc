"""What is read from a solved block: flows by core, routes, and select-link flows."""

from typing import NamedTuple

import numpy as np

from aeq_cmm.engine.blocks.block import Block
from aeq_cmm.engine.blocks.warm import BlockStart
from aeq_cmm.engine.kernels import Floats, Ints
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
    """[core, arc] vehicles. A class's cores share its routes and probabilities."""
    return _by_core(block, block.flow)


def turn_flows(block: Block) -> Floats:
    """Vehicles, as `succession_flows` gives them."""
    return succession_flows(block.sets, block.flow, block.travellers.graph.network)


def pair_trips(block: Block) -> tuple[Ints, Ints, Floats]:
    """[pair] the origin, the destination and the vehicles."""
    return block.pairs.origin, block.pairs.destination, block.by_pair(block.flow)


def select_link(block: Block, chosen: Floats) -> Selected:
    """For chosen[arc] > 0. A trip over several chosen links counts once."""
    flow = block.flow * (route_sums(block.sets, chosen) > 0)
    trips = block.by_pair(flow)[:, None] * block.pairs.demand / block.fixed_trips[:, None]
    return Selected(block.pairs.origin, block.pairs.destination, trips, _by_core(block, flow))


def solved_routes(
    block: Block, cost: Floats, label: Ints, origins: Ints | None, destinations: Ints | None
) -> SolvedRoutes:
    """The block's routes between some zones, or all, with their links written as label[link]."""
    pair = np.repeat(np.arange(len(block.trips)), np.diff(block.sets.start))
    origin, destination, wanted = block.pairs.origin[pair], block.pairs.destination[pair], np.ones(len(pair), bool)
    for zone, among in ((origin, origins), (destination, destinations)):
        if among is not None:
            wanted &= np.isin(zone, among)
    routes = np.flatnonzero(wanted)
    start, link = write_out(block.sets, routes, block.travellers.graph, label)
    table = RouteTable(origin[routes], destination[routes], start, link, block.flow[routes])
    return SolvedRoutes(table, route_sums(block.sets, cost)[routes], shares(block)[routes])


def block_start(block: Block) -> BlockStart:
    """What a later run can start from."""
    model = None if block.matrices else block.travellers.model
    routes = (block.destinations, block.pairs.origin, block.pairs.destination, block.sets, block.flow)
    return BlockStart(*routes, block.choices, model, block.variances, block.free_cost, block.least_cost)


def fingerprint(block: Block, arc_code: Floats) -> int:
    """A number that tells route sets apart, whatever their order. Codes are whole numbers, so their sums are exact."""
    code = route_sums(block.sets, arc_code).astype(np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    return int((code ^ (code >> np.uint64(29))).sum())


def shares(block: Block) -> Floats:
    """[route] its share of its pair's settled flow."""
    return block.flow / block.by_route(block.by_pair(block.flow))


def _by_core(block: Block, flow: Floats) -> Floats:
    return np.array([block.arc_flow(flow * block.by_route(core / block.fixed_trips)) for core in block.pairs.demand.T])
