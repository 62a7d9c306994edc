"""Loading trips onto their cheapest routes."""

from collections.abc import Iterable

import numpy as np

from aeq_cmm.common.arrays import Floats
from aeq_cmm.engine.kernels import kernel
from aeq_cmm.engine.routes.network import Network
from aeq_cmm.engine.search.tree import Tree, fill_tree, new_tree


def all_or_nothing(network: Network, cost: Floats, trips: Iterable[tuple[int, Floats]]) -> Floats:
    """Return the flow on each arc, given destinations and their trips by origin. Trips with no route are left out."""
    tree = new_tree(network)
    flow = np.zeros(len(network.tail))
    for destination, by_origin in trips:
        at_node = np.zeros(len(tree.distance))
        at_node[: len(by_origin)] = by_origin
        _load_tree(network, cost, destination, tree, at_node, flow)
    return flow


@kernel
def _load_tree(network: Network, cost: Floats, destination: int, tree: Tree, at_node: Floats, flow: Floats) -> None:
    """Pass each node's trips on towards the destination, furthest node first, and add them to flow[arc]."""
    for rank in range(fill_tree(network, cost, destination, tree) - 1, 0, -1):
        node = tree.order[rank]
        arc = tree.arc[node]
        flow[arc] += at_node[node]
        at_node[network.head[arc]] += at_node[node]
