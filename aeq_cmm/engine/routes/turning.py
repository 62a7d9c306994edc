"""The turns that routes make: flows by movement, and the removal of routes that turn in senseless ways.

A *succession* is an arc together with an arc that can follow it. Successions are sorted by the first arc, and then by
the second.
"""

import numpy as np

from aeq_cmm.common.arrays import Bools, Floats, Ints
from aeq_cmm.engine.kernels import kernel, offsets
from aeq_cmm.engine.routes.movements import Movements
from aeq_cmm.engine.routes.network import CompressedGraph, Network
from aeq_cmm.engine.routes.sets import RouteSets, Steps, spread_over


def succession_starts(network: Network) -> Ints:
    """Return the index of each arc's first succession, followed by the number of successions."""
    return offsets(np.diff(network.out_start)[network.head])


def succession_flows(sets: RouteSets, flow: Floats, network: Network) -> Floats:
    """Load route flows, and return the flow on each arc followed by the flow on each succession."""
    start = succession_starts(network)
    step_flow = np.zeros(len(sets.arc))
    arc_flow = np.zeros(len(network.head))
    spread_over(sets, flow, step_flow, arc_flow)
    step = np.flatnonzero(sets.following)
    arc = sets.arc[step]
    next_arc = sets.arc[sets.following[step]]
    succession = start[arc] + next_arc - network.out_start[network.head[arc]]
    return np.concatenate([arc_flow, np.bincount(succession, step_flow[step], start[-1])])


def movement_flows(graph: CompressedGraph, flows: Floats) -> tuple[Ints, Ints, Floats]:
    """Return the link that each used movement leaves, the link that it enters, and its flow.

    `flows` comes from `succession_flows`.
    """
    network = graph.network
    split = graph.split
    edges = split.edges if split else graph
    edge_flow = edges.onto_links(flows[: graph.arcs])

    # A movement leads from one arc to the next, or lies within an arc, or is an edge at a split node.
    start = succession_starts(network)
    arc = np.repeat(np.arange(graph.arcs), np.diff(start))
    next_arc = np.arange(start[-1]) - start[arc] + network.out_start[network.head[arc]]
    within_arc = np.flatnonzero(np.diff(edges.arc[edges.link]) == 0)
    before = np.concatenate([edges.link[edges.link_start[arc + 1] - 1], edges.link[within_arc]])
    after = np.concatenate([edges.link[edges.link_start[next_arc]], edges.link[within_arc + 1]])
    flow = np.concatenate([flows[graph.arcs :], edge_flow[edges.link[within_arc]]])
    if split:
        legal = np.flatnonzero(split.turn >= 0)
        before = np.append(before, split.movements.before[legal])
        after = np.append(after, split.movements.after[legal])
        flow = np.append(flow, edge_flow[split.turn[legal]])

    links = len(graph.arc)
    used = (flow > 0) & (before < links) & (after < links)
    return before[used], after[used], flow[used]


def drop_senseless(graph: CompressedGraph, steps: Steps, routes: Ints) -> Bools:
    """Set routes[pair, route] to 0 where a traveller would not or may not take the route.

    Such a route has a loop that avoids no ban or penalty, or a banned U-turn at a node that is not split. Each pair's
    first route is always kept. Return whether each pair lost a route.
    """
    dropped = np.zeros(len(routes), bool)
    if split := graph.split:
        visit = np.full((2, len(split.node)), -1)
        paid = np.zeros(len(split.node))
        _drop_senseless(split.movements, split.node, graph.link_start, graph.link, steps, routes, visit, paid, dropped)
    return dropped


@kernel
def _drop_senseless(
    movements: Movements,
    is_split: Bools,  # [node]
    link_start: Ints,  # [arc + 1]
    members: Ints,  # [member] each arc's links
    steps: Steps,
    routes: Ints,  # [pair, route] its first step
    visit: Ints,  # [2, node] the last route to reach it, and the link by which that route first did
    paid: Floats,  # [node] the penalties that the route had paid by then
    dropped: Bools,  # [pair]
) -> None:
    route = 0  # a running number over all pairs, so that `visit` needs no clearing
    for pair in range(len(routes)):
        for column in range(1, routes.shape[1]):
            route += 1
            step = routes[pair, column]
            last_link = -1
            total_penalty = 0.0
            sensible = True
            while step and sensible:
                for link in members[link_start[steps.arc[step]] : link_start[steps.arc[step] + 1]]:
                    node = movements.tail[link]
                    penalty = 0.0
                    if last_link >= 0:
                        penalty = movements.penalty[movements.start[last_link] + movements.rank[link]]
                    if visit[0, node] != route:
                        visit[0, node] = route
                        visit[1, node] = last_link
                        paid[node] = total_penalty
                    elif visit[1, node] < 0:  # it is back at its origin
                        sensible = False
                    else:  # a loop must pay less in penalties than the direct turn would
                        direct_penalty = movements.penalty[movements.start[visit[1, node]] + movements.rank[link]]
                        sensible &= direct_penalty > total_penalty + penalty - paid[node]
                    sensible &= is_split[node] or penalty == 0
                    last_link = link
                    total_penalty += penalty
                step = steps.following[step]
            # A route must also not have passed its destination on the way.
            if last_link >= 0 and (not sensible or visit[0, movements.head[last_link]] == route):
                routes[pair, column] = 0
                dropped[pair] = True
