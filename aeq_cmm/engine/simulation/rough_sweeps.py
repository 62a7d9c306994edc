"""A sweep of one traveller toward each zone, the *scout*. It is noisy, but costs a fraction of a batch's."""

import numpy as np

from aeq_cmm.engine.blocks.block import Block
from aeq_cmm.engine.kernels import Floats, Ints, Words, dot, inner, kernel, wide
from aeq_cmm.engine.routes.network import Network
from aeq_cmm.engine.search.draws import PerceptionDraws, draw
from aeq_cmm.engine.search.updating import TreeUpdate, new_mender, update_tree


def scout_column(block: Block, cost: Floats) -> Floats:
    """As `sweep.column`, with no variances."""
    network, pairs = block.travellers.graph.network, block.pairs
    mender, column = new_mender(network), np.zeros(2 * len(cost) + 1)
    room = np.empty(len(cost), np.uint32), np.empty(len(cost)), np.zeros(len(mender.place))
    ends = pairs.origin, pairs.destination, block.travellers.zone_id
    paid = _scout(network, block.errors, cost, *ends, block.fixed_trips, block.orders, mender, *room, column)
    column[-1] = paid - dot(column[: len(cost)], cost)
    return column


@kernel
def _scout(
    network: Network,
    errors: PerceptionDraws,
    cost: Floats,
    origin: Ints,  # [pair]
    destination: Ints,  # [pair]
    zone_id: Ints,
    trips: Floats,  # [pair]
    orders: Ints,
    mender: TreeUpdate,
    start: Words,  # [arc] scratch
    perceived: Floats,  # [arc] scratch
    vehicles: Floats,  # [node] zeros
    flow: Floats,  # [arc]
) -> float:
    """Returns Σ trips × perceived cost."""
    pair, paid = 0, 0.0
    for row in range(len(orders)):
        zone, order = wide(destination[pair]), orders[row]
        draw(errors, zone_id[zone], wide(0), start)
        for arc in range(len(cost)):
            drawn = errors.drawn[arc]
            perceived[arc] = errors.table[start[arc]] * drawn + max(cost[arc] - drawn, 0.0)
        update_tree(network, perceived, zone, order, mender)
        while pair < len(origin) and destination[pair] == zone:
            vehicles[origin[pair]] = trips[pair]
            paid += trips[pair] * mender.tree.distance[origin[pair]]
            pair += 1
        _load(network, mender.tree.arc, order, vehicles, flow)
    return paid


@inner
def _load(network: Network, taken: Ints, order: Ints, vehicles: Floats, flow: Floats) -> None:
    """From the far end. A node that has had its turn is marked by -1, and passes late arrivals straight on."""
    for place in range(order[-1] - 1, 0, -1):
        node = np.uint32(order[place])
        moved, vehicles[node] = vehicles[node], -1.0
        while moved and vehicles[node] < 0.0:
            flow[np.uint32(taken[node])] += moved
            node = np.uint32(network.head[np.uint32(taken[node])])
        vehicles[node] += moved
    vehicles[:] = 0.0
