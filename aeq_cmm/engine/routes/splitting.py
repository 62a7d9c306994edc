"""A network that obeys turns: some nodes are *split* into the ends of their links, joined by the legal movements.

Searches then need to know nothing of turns. The *edges* of that network are the links, then those movements, then the
ways out of and into each split zone. Splitting every node doubles the work, so where there are only a few
restrictions, only the nodes near them are split.
"""

from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from aeq_cmm.common.arrays import Bools, Floats, Ints
from aeq_cmm.engine.kernels import offsets
from aeq_cmm.engine.routes.movements import Movements
from aeq_cmm.engine.routes.network import CompressedGraph, Split, compress_graph

_FEW_RESTRICTIONS = 100  # with more than this, it does not pay to work out which nodes can stay whole
_CONGESTION_MARGIN = 1.5  # the factor by which congestion may lengthen a legal detour before all nodes must be split


def graph_with_turns(movements: Movements, zones: int, cost: Floats | None, *, blocked: bool) -> CompressedGraph:
    """Build a graph that obeys the movements' bans and penalties.

    Given the links' free-flow costs, only nodes near restrictions are split. Without them, all nodes are.
    """
    nodes = max(zones, int(movements.tail.max()) + 1, int(movements.head.max()) + 1)
    is_blocked_zone = (np.arange(nodes) < zones) & blocked
    if not (movements.restricted & ~is_blocked_zone[movements.via]).any():
        return compress_graph(movements.tail, movements.head, zones, blocked=blocked)
    if cost is None or movements.controlled.any():  # a queue can make any way round worth taking
        split: Bools = np.ones(nodes, bool)
    else:
        split = nodes_to_split(movements, cost, is_blocked_zone, _CONGESTION_MARGIN)
    # Routes pass a split zone by its movements, so its own node must be blocked. Zones are either all blocked or all
    # open, so if one is split they all are.
    split_zones = not blocked and bool(split[:zones].any())
    split[:zones] = split_zones
    return _split_at(movements, zones, split, blocked=blocked or split_zones)


def nodes_to_split(movements: Movements, cost: Floats, blocked: Bools, margin: float = 1.0) -> Bools:
    """Return whether each node must be split.

    It must be if it has a restriction, or if a U-turn there could get round one for less than the legal detour.
    """
    restricted = np.flatnonzero(movements.restricted & ~blocked[movements.via])
    split = np.bincount(movements.via[restricted], minlength=len(blocked)) > 0
    if movements.u_turns:
        return split
    if len(restricted) > _FEW_RESTRICTIONS:
        return np.ones(len(blocked), bool)

    cost = cost + 1e-12
    legal = np.isfinite(movements.penalty) & ~blocked[movements.via]
    before, after = movements.before[legal], movements.after[legal]
    link_to_link = _sparse_graph(before, after, movements.penalty[legal] + cost[after], len(cost))
    passable = ~blocked[movements.tail] & ~blocked[movements.head]
    forward = _sparse_graph(movements.tail[passable], movements.head[passable], cost[passable], len(blocked))
    backward = forward.T.tocsr()
    for movement in restricted.tolist():
        from_link, to_link = movements.before[movement], movements.after[movement]
        node = movements.head[from_link]
        legal_detour = dijkstra(link_to_link, indices=from_link)[to_link] - cost[to_link]
        reach = margin * max(legal_detour, 0.0)
        there_and_back = dijkstra(forward, indices=node, limit=reach) + dijkstra(backward, indices=node, limit=reach)
        split |= np.isfinite(there_and_back) & (there_and_back <= reach)
    return split & ~blocked


def _sparse_graph(tail: Ints, head: Ints, cost: Floats, nodes: int) -> csr_array:
    """Return the edges as a sparse matrix of costs, keeping only the cheapest of parallel edges."""
    by_cost = np.argsort(cost, kind="stable")
    cheapest = by_cost[np.unique((tail * nodes + head)[by_cost], return_index=True)[1]]
    ends = tail[cheapest].astype(np.int32), head[cheapest].astype(np.int32)
    return csr_array((cost[cheapest], ends), shape=(nodes, nodes))


def _split_at(movements: Movements, zones: int, split: Bools, *, blocked: bool) -> CompressedGraph:
    """Split the nodes that `split` marks, and compress the resulting edges into arcs."""
    tail, head = movements.tail, movements.head
    links = len(tail)
    is_open = tail != head
    new_node = len(split) + 2 * np.arange(links)  # [link] a node for its start; the next is for its end
    starts = np.where(is_open & split[tail], new_node, tail)
    ends = np.where(is_open & split[head], new_node + 1, head)
    turns = np.flatnonzero(split[movements.via] & np.isfinite(movements.penalty))
    leaving = np.flatnonzero(is_open & split[tail] & (tail < zones))
    arriving = np.flatnonzero(is_open & split[head] & (head < zones))
    edge_tail = np.concatenate([starts, ends[movements.before[turns]], tail[leaving], ends[arriving]])
    edge_head = np.concatenate([ends, starts[movements.after[turns]], starts[leaving], head[arriving]])
    edges = compress_graph(edge_tail, edge_head, zones, blocked=blocked)

    turn_edge = _number_edges(turns, len(movements.penalty), links)
    leaving_edge = _number_edges(leaving, links, links + len(turns))
    arriving_edge = _number_edges(arriving, links, links + len(turns) + len(leaving))
    penalty = np.zeros(len(edge_tail))
    penalty[turn_edge[turns]] = movements.penalty[turns]
    is_link = edges.link < links
    return replace(
        edges,
        link_start=offsets(is_link)[edges.link_start],
        link=edges.link[is_link],
        arc=edges.arc[:links],
        penalty=edges.along_arcs(penalty),
        split=Split(movements, split, edges, edge_tail, edge_head, turn_edge, leaving_edge, arriving_edge),
    )


def _number_edges(chosen: Ints, size: int, first_edge: int) -> Ints:
    """Return an edge for each of `size` items: consecutive numbers for the chosen items, and -1 for the rest."""
    edge = np.full(size, -1)
    edge[chosen] = first_edge + np.arange(len(chosen))
    return edge
