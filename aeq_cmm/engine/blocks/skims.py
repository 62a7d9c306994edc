"""Skims from every zone to a block's destinations, for pairs with demand and without."""

from typing import NamedTuple

import numpy as np

from aeq_cmm.engine.blocks.block import Block, Pairs
from aeq_cmm.engine.blocks.outputs import shares, solved_routes
from aeq_cmm.engine.kernels import Bools, Floats, Ints
from aeq_cmm.engine.routes.sets import route_sums
from aeq_cmm.engine.routes.table import RouteTable
from aeq_cmm.engine.search.tree import fill_tree, new_tree, sum_down_tree, whole_costs

_LEAST_OWN_SHARE = 1e-9  # a pair without demand must not fail a run by being singular


class BlockSkims(NamedTuple):
    """Infinite where there is no route, and zero within a zone."""

    destinations: range
    final: Floats  # [field, origin, destination] along the cheapest route in the network
    blended: Floats  # [field + 1, origin, destination] weighted by probability; the last is the expected cost


def cheapest_skims(block: Block, cost: Floats, values: Floats) -> tuple[Floats, Bools]:
    """The `final` skims, and by [origin, destination] whether there is a route."""
    graph, zones = block.travellers.graph, block.destinations
    tree, whole = new_tree(graph.network), whole_costs(cost)[0]
    final, totals = np.empty((len(values), graph.zones, len(zones))), np.empty((len(values), len(tree.arc)))
    connected = np.empty((graph.zones, len(zones)), bool)
    for column, zone in enumerate(zones):
        totals[:] = np.inf
        sum_down_tree(graph.network, tree, fill_tree(graph.network, whole, zone, tree), values, totals)
        final[:, :, column], connected[:, column] = totals[:, : graph.zones], np.isfinite(tree.distance[: graph.zones])
    return final, connected


def skim(block: Block, cost: Floats, values: Floats, blend: bool) -> BlockSkims:
    """Sum values[field, arc] along routes, at these arc costs. Without `blend`, `blended` stays unfilled."""
    zones, (final, connected) = block.destinations, cheapest_skims(block, cost, values)
    blended = np.full((len(values) + 1, *connected.shape), np.inf)
    if blend:
        own = (np.array(zones, np.int64), np.arange(len(zones)))
        blended[:, own[0], own[1]] = 0.0
        connected[own] = connected[block.pairs.origin, block.pairs.destination - zones.start] = False
        columns, origin = np.nonzero(connected.T)
        for part in (block, solved_once(block, origin, columns + zones.start, np.zeros(len(origin)), cost)):
            cells, share = (part.pairs.origin, part.pairs.destination - zones.start), shares(part)
            for field, value in enumerate(values):
                blended[field][cells] = part.by_pair(share * route_sums(part.sets, value))
            blended[-1][cells] = part.choices.expected_cost
    return BlockSkims(zones, final, blended)


def solved_once(like: Block, origin: Ints, destination: Ints, weight: Floats, cost: Floats) -> Block:
    """Routes and probabilities for pairs that add no traffic, so that one round of growth is all they need."""
    none = np.zeros(len(origin))
    pairs = Pairs(origin, destination, np.ones((len(origin), 1)), none, weight, none.astype(np.int8))
    block = Block(like.travellers, like.destinations, pairs, errors=like.errors)
    block.check_reachability(like.free_cost)
    block.build(like.search_cost, like.variances._replace(own_share=max(like.variances.own_share, _LEAST_OWN_SHARE)))
    block.find_shorter_routes(whole_costs(cost)[0])
    block.grow(adopt=True, only_drawn=False)
    block.load(cost, 1e-10, 0.0, 1.0)
    block.move_route_flows(np.zeros(len(cost)), 1.0)
    return block


def zero_demand_pairs(
    block: Block, cost: Floats, origin: Ints, destination: Ints, weight: Floats, label: Ints
) -> tuple[Ints, Ints, Floats, RouteTable | None]:
    """Those of some pairs without trips that are connected and end in the block: their expected cost, and routes."""
    here = (destination >= block.destinations.start) & (destination < block.destinations.stop)
    part = solved_once(block, origin[here], destination[here], weight[here], cost)
    routes = solved_routes(part, cost, label, None, None).table
    return part.pairs.origin, part.pairs.destination, part.choices.expected_cost, routes
