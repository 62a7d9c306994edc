"""Routes written out link by link, as they enter and leave the solver."""

from typing import NamedTuple

import numpy as np

from aeq_cmm.engine.kernels import Floats, Ints, kernel, offsets, runs, wide
from aeq_cmm.engine.routes.network import CompressedGraph, Split
from aeq_cmm.engine.routes.sets import RouteSets, Steps, extended, holds, insert, no_routes, open_steps, route_sums

SOUND, CLOSED, BROKEN, LOOPS, THROUGH_ZONE, BANNED = range(6)


class RouteTable(NamedTuple):
    """Zones and links are indices."""

    origin: Ints  # [route]
    destination: Ints  # [route]
    start: Ints  # [route + 1] its entries
    link: Ints  # [entry] in travel order; -1 for a link that does not exist
    weight: Floats  # [route] its flow, or anything in proportion within its pair; 0 if unknown


def take(table: RouteTable, routes: Ints) -> RouteTable:
    """Some of a table's routes."""
    sizes = table.start[routes + 1] - table.start[routes]
    if len(routes) and (np.diff(routes) == 1).all():
        link = table.link[table.start[routes[0]] : table.start[routes[-1] + 1]]
    else:
        link = table.link[runs(table.start[routes], sizes)]
    return RouteTable(table.origin[routes], table.destination[routes], offsets(sizes), link, table.weight[routes])


def join(tables: list[RouteTable]) -> RouteTable:
    """One table with the routes of several."""
    origin, destination, _, link, weight = (np.concatenate(parts) for parts in zip(*tables, strict=True))
    return RouteTable(origin, destination, offsets(np.concatenate([np.diff(t.start) for t in tables])), link, weight)


def find_faults(table: RouteTable, tail: Ints, head: Ints, graph: CompressedGraph) -> Ints:
    """[route] SOUND, or why it is no route on these roads, whose links have these ends."""
    if not (split := graph.split):
        return _faults(table, tail, head, graph.network.first_through)
    fault = _faults(_on_edges(table, split), split.tail, split.head, graph.network.first_through)
    turn = _turns(table, split)
    banned = np.diff(offsets((turn >= 0) & np.isinf(split.movements.penalty[turn]))[table.start]) > 0
    return np.where(banned, BANNED, fault)


def _turns(table: RouteTable, split: Split) -> Ints:
    """[entry] the movement into its link, or -1."""
    before = np.append(-1, table.link)
    before[table.start] = -1
    return split.movements.between(before[:-1], table.link)


def _on_edges(table: RouteTable, split: Split) -> RouteTable:
    turn, used = _turns(table, split), np.diff(table.start) > 0
    first, last = table.start[:-1][used], table.start[1:][used] - 1
    edges = np.column_stack([np.where(turn >= 0, split.turn[turn], -1), table.link, np.full(len(turn), -1)])
    edges[first, 0], edges[last, 2] = split.leaving[table.link[first]], split.arriving[table.link[last]]
    kept = np.where(table.link[:, None] >= 0, edges >= 0, False) | [False, True, False]
    return table._replace(start=offsets(kept.sum(axis=1))[table.start], link=edges[kept].astype(np.int32))


def _faults(table: RouteTable, tail: Ints, head: Ints, first_through: int) -> Ints:
    fault = np.empty(len(table.origin), np.int8)
    nodes = max(int(array.max(initial=0)) for array in (tail, head, table.origin)) + 1
    _find_faults(table, tail, head, first_through, np.full(nodes, -1), fault)
    return fault


def to_sets(table: RouteTable, pair: Ints, pairs: int, graph: CompressedGraph) -> tuple[RouteSets, Floats]:
    """Sets of sound routes, sorted by pair[route], and their weights. Repeated routes are merged."""
    if graph.split:
        table, graph = _on_edges(table, graph.split), graph.split.edges
    empty = no_routes(pairs)
    steps = open_steps(empty.arc, empty.following, len(table.link))
    first, weight, sizes = np.empty(len(pair), np.int32), np.zeros(len(pair)), np.zeros(pairs, np.int64)
    kept = _insert_all(table, pair, graph.arc, np.empty(graph.arcs, np.int32), steps, first, weight, sizes)
    return extended(empty, steps, sizes, first[:kept])[0], weight[:kept]


def write_out(sets: RouteSets, routes: Ints, graph: CompressedGraph, label: Ints) -> tuple[Ints, Ints]:
    """Where each of some routes starts, and label[link] for the links of all of them, back to back."""
    start = offsets(route_sums(sets, np.diff(graph.link_start).astype(np.float64))[routes].astype(np.int64))
    entries = np.empty(start[-1], label.dtype)
    _write_out(sets, routes, graph.link_start, label[graph.link], entries)
    return start, entries


@kernel
def _find_faults(table: RouteTable, tail: Ints, head: Ints, first_through: int, visitor: Ints, fault: Ints) -> None:
    for route in range(len(fault)):
        node, found = table.origin[route], SOUND
        visitor[node] = route
        for link in table.link[table.start[route] : table.start[route + 1]]:
            if link < 0 or tail[link] == head[link]:
                found = CLOSED
            elif tail[link] != node:
                found = BROKEN
            elif visitor[head[link]] == route:
                found = LOOPS
            elif node < first_through and node != table.origin[route]:
                found = THROUGH_ZONE
            if found != SOUND:
                break
            node = head[link]
            visitor[node] = route
        fault[route] = BROKEN if found == SOUND and node != table.destination[route] else found


@kernel
def _insert_all(
    table: RouteTable, pair: Ints, arc: Ints, path: Ints, steps: Steps, first: Ints, weight: Floats, sizes: Ints
) -> int:
    kept = 0
    for route in range(len(pair)):
        length, last = wide(0), -1
        for link in table.link[table.start[route] : table.start[route + 1]]:
            if arc[link] != last:
                last = path[length] = arc[link]
                length += 1
        step, earlier = insert(steps, path, length), kept - sizes[pair[route]]
        if not holds(first[earlier:], kept - earlier, step):
            first[kept] = step
            sizes[pair[route]] += 1
            kept += 1
        for place in range(earlier, kept):
            weight[place] += table.weight[route] * (first[place] == step)
    return kept


@kernel
def _write_out(sets: RouteSets, routes: Ints, link_start: Ints, label: Ints, entries: Ints) -> None:
    size = 0
    for route in routes:
        step = sets.first[route]
        while step:
            for member in range(link_start[sets.arc[step]], link_start[sets.arc[step] + 1]):
                entries[size] = label[member]
                size += 1
            step = sets.following[step]
