"""Skims from every zone to a block's destinations, for pairs with demand and without."""

from typing import NamedTuple

import numpy as np

from aeq_cmm.common.arrays import Bools, Floats, Ints
from aeq_cmm.engine.blocks.block import Block, Pairs
from aeq_cmm.engine.blocks.outputs import shares
from aeq_cmm.engine.routes.sets import route_sums
from aeq_cmm.engine.search.tree import fill_tree, new_tree, sum_down_tree, whole_costs

_MIN_OWN_SHARE = 1e-9  # a pair without demand must not fail a run by being singular


class BlockSkims(NamedTuple):
    """The skims to a block's destinations. They are infinite where there is no route, and zero within a zone."""

    destinations: range
    final: Floats  # [field, origin, destination] along the cheapest route in the network
    blended: Floats  # [field + 1, origin, destination] weighted by probability; the last is the expected cost


def cheapest_skims(block: Block, cost: Floats, values: Floats) -> tuple[Floats, Bools]:
    """Return the `final` skims, and by [origin, destination] whether there is a route."""
    graph = block.travellers.graph
    zones = block.destinations
    tree = new_tree(graph.network)
    whole_cost = whole_costs(cost)[0]
    final = np.empty((len(values), graph.zones, len(zones)))
    totals = np.empty((len(values), len(tree.arc)))  # [field, node]
    connected = np.empty((graph.zones, len(zones)), bool)
    for column, zone in enumerate(zones):
        totals[:] = np.inf
        reached = fill_tree(graph.network, whole_cost, zone, tree)
        sum_down_tree(graph.network, tree, reached, values, totals)
        final[:, :, column] = totals[:, : graph.zones]
        connected[:, column] = np.isfinite(tree.distance[: graph.zones])
    return final, connected


def skim(block: Block, cost: Floats, values: Floats, blend: bool) -> BlockSkims:
    """Sum values[field, arc] along routes, at these arc costs. Without `blend`, `blended` stays unfilled."""
    zones = block.destinations
    final, connected = cheapest_skims(block, cost, values)
    blended = np.full((len(values) + 1, *connected.shape), np.inf)
    if blend:
        intrazonal = (np.array(zones, np.int64), np.arange(len(zones)))
        blended[:, intrazonal[0], intrazonal[1]] = 0.0
        # Clear the cells that need no new routes. Those that are left are the connected zero-demand pairs.
        connected[intrazonal] = False
        connected[block.pairs.origin, block.pairs.destination - zones.start] = False
        columns, origin = np.nonzero(connected.T)
        zero_demand = _solved_once(block, origin, columns + zones.start, cost)
        for solved in (block, zero_demand):
            cells = (solved.pairs.origin, solved.pairs.destination - zones.start)
            share = shares(solved)
            for field, arc_value in enumerate(values):
                blended[field][cells] = solved.by_pair(share * route_sums(solved.sets, arc_value))
            blended[-1][cells] = solved.choices.expected_cost
    return BlockSkims(zones, final, blended)


def _solved_once(template: Block, origin: Ints, destination: Ints, cost: Floats) -> Block:
    """Return a solved block of zero-demand pairs, with the class and settings of `template`.

    These pairs add no traffic, so one round of growth and one load are all that they need.
    """
    zeros = np.zeros(len(origin))
    pairs = Pairs(origin, destination, np.ones((len(origin), 1)), zeros, zeros, zeros, zeros.astype(np.int8))
    block = Block(template.travellers, template.destinations, pairs, errors=template.errors)
    block.check_reachability(template.free_cost)
    own_share = max(template.variances.own_share, _MIN_OWN_SHARE)
    block.build(template.search_cost, template.variances._replace(own_share=own_share))
    block.find_shorter_routes(whole_costs(cost)[0])
    block.grow(adopt=True, only_drawn=False)
    block.load(cost, tolerance=1e-10, heavy_trips=0.0, temperature=1.0)
    block.move_route_flows(np.zeros(len(cost)), weight=1.0)
    return block
