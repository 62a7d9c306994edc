"""Routes written out link by link, as they enter and leave the solver."""

from typing import NamedTuple

import numpy as np

from aeq_cmm.common.arrays import Bools, Floats, Ints
from aeq_cmm.engine.kernels import kernel, offsets, runs, wide
from aeq_cmm.engine.routes.movements import Movements
from aeq_cmm.engine.routes.network import CompressedGraph, Split
from aeq_cmm.engine.routes.sets import (
    RouteSets,
    Steps,
    contains_route,
    extended,
    insert,
    no_routes,
    open_steps,
    route_sums,
)

# What `find_faults` says of a route. SOUND means that it has no fault.
SOUND, CLOSED, BROKEN, LOOPS, THROUGH_ZONE, BANNED = range(6)


class RouteTable(NamedTuple):
    """Routes as lists of links. Zones and links are indices, not ids."""

    origin: Ints  # [route]
    destination: Ints  # [route]
    start: Ints  # [route + 1] index of its first entry
    link: Ints  # [entry] in travel order; -1 for a link that does not exist
    weight: Floats  # [route] its flow, or anything in proportion within its pair; 0 if unknown


def take(table: RouteTable, routes: Ints) -> RouteTable:
    """Return a table of the chosen routes."""
    sizes = table.start[routes + 1] - table.start[routes]
    if len(routes) and (np.diff(routes) == 1).all():  # consecutive routes need no copy of their links
        link = table.link[table.start[routes[0]] : table.start[routes[-1] + 1]]
    else:
        link = table.link[runs(table.start[routes], sizes)]
    return RouteTable(table.origin[routes], table.destination[routes], offsets(sizes), link, table.weight[routes])


def join(tables: list[RouteTable]) -> RouteTable:
    """Return one table with the routes of several."""
    origin, destination, _, link, weight = (np.concatenate(parts) for parts in zip(*tables, strict=True))
    start = offsets(np.concatenate([np.diff(table.start) for table in tables]))
    return RouteTable(origin, destination, start, link, weight)


def find_faults(table: RouteTable, tail: Ints, head: Ints, graph: CompressedGraph) -> Ints:
    """Return SOUND for each route that is valid in the graph, and the fault of each that is not.

    `tail` and `head` are the nodes at the ends of each link.
    """
    split = graph.split
    if not split:
        return _faults(table, tail, head, graph.network.first_through)
    on_edges, makes_banned_turn = _on_edges(table, split)
    return np.where(makes_banned_turn, BANNED, _faults(on_edges, split.tail, split.head, graph.network.first_through))


def _on_edges(table: RouteTable, split: Split) -> tuple[RouteTable, Bools]:
    """Rewrite the routes in terms of the edges of a split network, and mark those that make a banned turn."""
    routes = len(table.origin)
    edges = np.empty(2 * len(table.link) + routes, np.int32)
    rewritten = table._replace(start=np.zeros(routes + 1, np.int64), link=edges)
    is_banned = np.zeros(routes, bool)
    _write_edges(table, split.movements, split.turn, split.leaving, split.arriving, rewritten, is_banned)
    return rewritten._replace(link=edges[: rewritten.start[-1]]), is_banned


def _faults(table: RouteTable, tail: Ints, head: Ints, first_through: int) -> Ints:
    """Return each route's fault, leaving banned turns aside."""
    fault = np.empty(len(table.origin), np.int8)
    nodes = max(int(array.max(initial=0)) for array in (tail, head, table.origin)) + 1
    _find_faults(table, tail, head, first_through, np.full(nodes, -1), fault)
    return fault


def to_sets(
    table: RouteTable, pair: Ints, pairs: int, graph: CompressedGraph, beside: RouteSets | None = None
) -> tuple[RouteSets, Floats]:
    """Return the route sets and the routes' weights. Repeated routes are merged, and their weights added.

    The table's routes must be sound, and sorted by pair[route]. Their steps extend those of `beside`.
    """
    if graph.split:
        table, _ = _on_edges(table, graph.split)
        graph = graph.split.edges
    empty = no_routes(pairs)
    earlier = beside or empty
    steps = open_steps(earlier.arc, earlier.following, len(table.link))
    first = np.empty(len(pair), np.int32)
    weight = np.zeros(len(pair))
    sizes = np.zeros(pairs, np.int64)
    kept = _insert_all(table, pair, graph.arc, np.empty(graph.arcs, np.int32), steps, first, weight, sizes)
    sets, _ = extended(empty, steps, sizes, first[:kept])
    return sets, weight[:kept]


def write_out(sets: RouteSets, routes: Ints, graph: CompressedGraph, label: Ints) -> tuple[Ints, Ints]:
    """List the links of the chosen routes back to back, as label[link]. Return each route's start, and the list."""
    links_per_arc = np.diff(graph.link_start).astype(np.float64)
    start = offsets(route_sums(sets, links_per_arc)[routes].astype(np.int64))
    entries = np.empty(start[-1], label.dtype)
    _write_out(sets, routes, graph.link_start, label[graph.link], entries)
    return start, entries


@kernel
def _write_edges(
    table: RouteTable, movements: Movements, turn: Ints, leaving: Ints, arriving: Ints, edges: RouteTable, banned: Bools
) -> None:
    """Write each link after any edge that leads into it, and end with any edge into the destination.

    A link that does not exist is written too, so that it still shows as a fault.
    """
    tail, head = movements.tail, movements.head
    size = 0
    for route in range(len(banned)):
        before = -1
        for entry in range(table.start[route], table.start[route + 1]):
            link = table.link[entry]
            into_link = leaving[link] if link >= 0 and entry == table.start[route] else -1
            both_open = before >= 0 and link >= 0 and tail[before] != head[before] and tail[link] != head[link]
            if both_open and head[before] == tail[link]:
                movement = movements.start[before] + movements.rank[link]
                banned[route] |= movements.penalty[movement] == np.inf
                into_link = turn[movement]
            if into_link >= 0:
                edges.link[size] = into_link
                size += 1
            edges.link[size] = link
            size += 1
            before = link
        if before >= 0 and arriving[before] >= 0:
            edges.link[size] = arriving[before]
            size += 1
        edges.start[route + 1] = size


@kernel
def _find_faults(table: RouteTable, tail: Ints, head: Ints, first_through: int, visitor: Ints, fault: Ints) -> None:
    """Fill fault[route]. visitor[node] is scratch, which holds the last route to reach the node."""
    for route in range(len(fault)):
        node = table.origin[route]
        verdict = SOUND
        visitor[node] = route
        for link in table.link[table.start[route] : table.start[route + 1]]:
            if link < 0 or tail[link] == head[link]:
                verdict = CLOSED
            elif tail[link] != node:
                verdict = BROKEN
            elif visitor[head[link]] == route:
                verdict = LOOPS
            elif node < first_through and node != table.origin[route]:
                verdict = THROUGH_ZONE
            if verdict != SOUND:
                break
            node = head[link]
            visitor[node] = route
        fault[route] = BROKEN if verdict == SOUND and node != table.destination[route] else verdict


@kernel
def _insert_all(
    table: RouteTable, pair: Ints, arc: Ints, path: Ints, steps: Steps, first: Ints, weight: Floats, sizes: Ints
) -> int:
    """Fill `first` and `weight` for each distinct route, and sizes[pair]. Return the number of distinct routes."""
    kept = 0
    for route in range(len(pair)):
        length = wide(0)
        last_arc = -1
        for link in table.link[table.start[route] : table.start[route + 1]]:
            if arc[link] != last_arc:
                last_arc = arc[link]
                path[length] = arc[link]
                length += 1
        step = insert(steps, path, length)
        pair_start = kept - sizes[pair[route]]
        if not contains_route(first[pair_start:], kept - pair_start, step):
            first[kept] = step
            sizes[pair[route]] += 1
            kept += 1
        for kept_route in range(pair_start, kept):
            weight[kept_route] += table.weight[route] * (first[kept_route] == step)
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
