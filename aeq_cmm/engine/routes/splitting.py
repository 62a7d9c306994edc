"""A network that obeys turns: some nodes are *split* into the ends of their links, joined by the legal movements.

Searches then need to know nothing of turns. The *edges* of that network are the links, then those movements, then the
ways out of and into each split zone. Splitting all nodes doubles the work, so a few bans split only those near them.
"""

from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from aeq_cmm.engine.kernels import Bools, Floats, Ints, offsets
from aeq_cmm.engine.routes.movements import Movements
from aeq_cmm.engine.routes.network import CompressedGraph, Split, compress_graph

_FEW = 100  # restricted movements, beyond which it does not pay to work out which nodes can stay whole
_MARGIN = 1.5  # by which congestion may lengthen a way round, before all nodes must be split after all


def graph_with_turns(movements: Movements, zones: int, cost: Floats | None, *, blocked: bool) -> CompressedGraph:
    """Given the links' free-flow costs, only nodes near restrictions are split. Otherwise all are."""
    ends = np.arange(max(zones, int(movements.tail.max()) + 1, int(movements.head.max()) + 1)) < zones
    if not (movements.restricted & ~(ends[movements.via] & blocked)).any():
        return compress_graph(movements.tail, movements.head, zones, blocked=blocked)
    split = np.ones(len(ends), bool) if cost is None else nodes_to_split(movements, cost, ends & blocked, _MARGIN)
    split[:zones] = not blocked and split[:zones].any()  # a split zone must be blocked, and all are or none is
    return _split_at(movements, zones, split, blocked=blocked or bool(split[:zones].any()))


def nodes_to_split(movements: Movements, cost: Floats, blocked: Bools, margin: float = 1.0) -> Bools:
    """[node] those at which, if left whole, a U-turn could get round a restriction for less than the legal way."""
    restricted = np.flatnonzero(movements.restricted & ~blocked[movements.via])
    split = np.bincount(movements.via[restricted], minlength=len(blocked)) > 0
    if movements.u_turns:
        return split
    if len(restricted) > _FEW:
        return np.ones(len(blocked), bool)
    cost = cost + 1e-12
    legal = np.isfinite(movements.penalty) & ~blocked[movements.via]
    before, after = movements.before[legal], movements.after[legal]
    turning = _graph(before, after, movements.penalty[legal] + cost[after], len(cost))
    inner = ~blocked[movements.tail] & ~blocked[movements.head]
    plain = _graph(movements.tail[inner], movements.head[inner], cost[inner], len(blocked))
    back = plain.T.tocsr()
    for one in restricted.tolist():
        link, node = movements.after[one], movements.head[movements.before[one]]
        reach = margin * max(dijkstra(turning, indices=movements.before[one])[link] - cost[link], 0.0)
        there_and_back = dijkstra(plain, indices=node, limit=reach) + dijkstra(back, indices=node, limit=reach)
        split |= np.isfinite(there_and_back) & (there_and_back <= reach)
    return split & ~blocked


def _graph(tail: Ints, head: Ints, cost: Floats, nodes: int) -> csr_array:
    """Of parallel edges, the cheapest."""
    order = np.argsort(cost, kind="stable")
    first = order[np.unique((tail * nodes + head)[order], return_index=True)[1]]
    return csr_array((cost[first], (tail[first].astype(np.int32), head[first].astype(np.int32))), shape=(nodes, nodes))


def _split_at(movements: Movements, zones: int, split: Bools, *, blocked: bool) -> CompressedGraph:
    tail, head, links = movements.tail, movements.head, len(movements.tail)
    opened, own = tail != head, len(split) + 2 * np.arange(links)
    starts, ends = np.where(opened & split[tail], own, tail), np.where(opened & split[head], own + 1, head)
    turns = np.flatnonzero(split[movements.via] & np.isfinite(movements.penalty))
    leaving, arriving = (np.flatnonzero(opened & split[end] & (end < zones)) for end in (tail, head))
    edge_tail = np.concatenate([starts, ends[movements.before[turns]], tail[leaving], ends[arriving]])
    edge_head = np.concatenate([ends, starts[movements.after[turns]], starts[leaving], head[arriving]])
    edges = compress_graph(edge_tail, edge_head, zones, blocked=blocked)

    numbers, first = [np.full(size, -1) for size in (len(movements.penalty), links, links)], links
    for edge, chosen in zip(numbers, (turns, leaving, arriving), strict=True):
        edge[chosen] = first + np.arange(len(chosen))
        first += len(chosen)
    penalty, real = np.zeros(len(edge_tail)), edges.link < links
    penalty[numbers[0][turns]] = movements.penalty[turns]
    return replace(
        edges,
        link_start=offsets(real)[edges.link_start],
        link=edges.link[real],
        arc=edges.arc[:links],
        penalty=edges.along_arcs(penalty),
        split=Split(movements, split, edges, edge_tail, edge_head, *numbers),
    )
