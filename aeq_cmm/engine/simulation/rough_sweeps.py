"""A sweep of a single draw for each zone. It is noisy, but costs a fraction of a sweep of whole batches."""

import numpy as np

from aeq_cmm.common.arrays import Floats, Ints, Words
from aeq_cmm.engine.blocks.block import Block
from aeq_cmm.engine.kernels import inner, kernel, wide
from aeq_cmm.engine.routes.network import Network
from aeq_cmm.engine.search.draws import PerceptionDraws, draw
from aeq_cmm.engine.search.updating import TreeUpdate, new_tree_update, update_tree


def single_draw_flows(block: Block, cost: Floats) -> Floats:
    """Return the vehicles on each arc, if all who go to a zone perceive these costs alike."""
    network = block.travellers.graph.network
    pairs = block.pairs
    update = new_tree_update(network)
    flow = np.zeros(len(cost))
    scratch = np.empty(len(cost), np.uint32), np.empty(len(cost)), np.zeros(len(update.place))
    ends = pairs.origin, pairs.destination, block.travellers.zone_id
    _load_single_draw(network, block.errors, cost, *ends, block.fixed_trips, block.orders, update, *scratch, flow)
    return flow


@kernel
def _load_single_draw(
    network: Network,
    draws: PerceptionDraws,
    cost: Floats,  # [arc]
    origin: Ints,  # [pair]
    destination: Ints,  # [pair]
    zone_id: Ints,  # [zone]
    trips: Floats,  # [pair]
    orders: Ints,  # [destination, node + 1]
    update: TreeUpdate,
    start: Words,  # [arc] scratch
    perceived: Floats,  # [arc] scratch
    vehicles: Floats,  # [node] zeros
    flow: Floats,  # [arc]
) -> None:
    """Draw one traveller for each destination, and load all its trips on that tree."""
    pair = 0
    for row in range(len(orders)):
        zone = wide(destination[pair])
        order = orders[row]
        draw(draws, zone_id[zone], wide(0), start)
        for arc in range(len(cost)):
            drawn = draws.drawn[arc]
            perceived[arc] = draws.table[start[arc]] * drawn + max(cost[arc] - drawn, 0.0)
        update_tree(network, perceived, zone, order, update)
        while pair < len(origin) and destination[pair] == zone:
            vehicles[origin[pair]] = trips[pair]
            pair += 1
        _load_tree(network, update.tree.arc, order, vehicles, flow)


@inner
def _load_tree(network: Network, next_arc: Ints, order: Ints, vehicles: Floats, flow: Floats) -> None:
    """Move the vehicles at each node along the tree to its root, starting with the last node in `order`.

    A node that has had its turn is marked by -1, and passes any later arrivals straight on.
    """
    for place in range(order[-1] - 1, 0, -1):
        node = np.uint32(order[place])
        moved = vehicles[node]
        vehicles[node] = -1.0
        while moved and vehicles[node] < 0.0:
            flow[np.uint32(next_arc[node])] += moved
            node = np.uint32(network.head[np.uint32(next_arc[node])])
        vehicles[node] += moved
    vehicles[:] = 0.0
