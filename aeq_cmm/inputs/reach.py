"""Which pairs of nodes have no route between them."""

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import breadth_first_order, connected_components

from aeq_cmm.common.arrays import Bools, Ints


def unreachable_pairs(tail: Ints, head: Ints, origin: Ints, destination: Ints, closed: Ints) -> Bools:
    """Mark the pairs that have no route along the links, without passing through a `closed` node.

    Most pairs are joined through the largest part in which every node reaches every other. Only the rest are searched.
    """
    nodes = int(np.concatenate([tail, head, origin, destination, closed]).max(initial=0)) + 1
    arrival = np.arange(nodes)  # Links into a closed node end at a copy of it, which no link leaves.
    arrival[closed] += nodes
    ends = (np.asarray(tail, np.int32), arrival[head].astype(np.int32))
    graph = coo_array((np.ones(len(tail)), ends), shape=(2 * nodes, 2 * nodes)).tocsr()
    reverse = graph.T.tocsr()

    def reached(way: coo_array, start: int) -> Bools:
        is_reached = np.zeros(2 * nodes, bool)
        is_reached[breadth_first_order(way, start, return_predecessors=False)] = True
        return is_reached

    part = connected_components(graph, connection="strong")[1]
    hub = int(np.argmax(part == np.bincount(part).argmax()))
    end = arrival[destination]
    leads_to_hub = reached(reverse, hub)[origin]
    is_lost = ~(leads_to_hub & reached(graph, hub)[end]) & (origin != destination)
    from_origin, to_end = is_lost & ~leads_to_hub, is_lost & leads_to_hub
    for way, doubtful, start, other in ((graph, from_origin, origin, end), (reverse, to_end, end, origin)):
        pairs = np.flatnonzero(doubtful)
        for node in np.unique(start[pairs]):
            own = pairs[start[pairs] == node]
            is_lost[own] = ~reached(way, int(node))[other[own]]
    return np.asarray(is_lost)
