"""Routes as they turn: their flows by movement, and those that a search of a split network should not have found."""

import numpy as np

from aeq_cmm.engine.kernels import Bools, Floats, Ints, kernel, offsets
from aeq_cmm.engine.routes.movements import Movements
from aeq_cmm.engine.routes.network import CompressedGraph, Network
from aeq_cmm.engine.routes.sets import RouteSets, Steps, spread_over


def successions(network: Network) -> Ints:
    """[arc + 1] where the pairs of an arc and each that can follow it start. They are in the order of those."""
    return offsets(np.diff(network.out_start)[network.head])


def succession_flows(sets: RouteSets, flow: Floats, network: Network) -> Floats:
    """Flows of routes as those of each arc, and then those of each succession of two arcs."""
    start, by_step, by_arc = successions(network), np.zeros(len(sets.arc)), np.zeros(len(network.head))
    spread_over(sets, flow, by_step, by_arc)
    step = np.flatnonzero(sets.following)
    arc, following = sets.arc[step], sets.arc[sets.following[step]]
    place = start[arc] + following - network.out_start[network.head[arc]]
    return np.concatenate([by_arc, np.bincount(place, by_step[step], start[-1])])


def movement_flows(graph: CompressedGraph, flows: Floats) -> tuple[Ints, Ints, Floats]:
    """From `succession_flows`: the link that each movement with flow leaves, the one that it enters, and its flow."""
    edges, network, links = graph.split.edges if graph.split else graph, graph.network, len(graph.arc)
    start, edge_flow = successions(network), edges.onto_links(flows[: graph.arcs])
    arc = np.repeat(np.arange(graph.arcs), np.diff(start))
    following = np.arange(start[-1]) - start[arc] + network.out_start[network.head[arc]]
    inner = np.flatnonzero(np.diff(edges.arc[edges.link]) == 0)
    before = np.concatenate([edges.link[edges.link_start[arc + 1] - 1], edges.link[inner]])
    after = np.concatenate([edges.link[edges.link_start[following]], edges.link[inner + 1]])
    flow = np.concatenate([flows[graph.arcs :], edge_flow[edges.link[inner]]])
    if split := graph.split:
        legal = np.flatnonzero(split.turn >= 0)
        before, after = np.append(before, split.movements.before[legal]), np.append(after, split.movements.after[legal])
        flow = np.append(flow, edge_flow[split.turn[legal]])
    used = (flow > 0) & (before < links) & (after < links)
    return before[used], after[used], flow[used]


def drop_senseless(graph: CompressedGraph, steps: Steps, found: Ints) -> Bools:
    """Set to 0 those routes of found[pair, route], but for each first, that a traveller would not or may not take.

    They have a loop that saves no ban or penalty, or a banned U-turn at a whole node. Returns which pairs had any.
    """
    dropped = np.zeros(len(found), bool)
    if split := graph.split:
        visit, paid = np.full((2, len(split.node)), -1), np.zeros(len(split.node))
        _drop_senseless(split.movements, split.node, graph.link_start, graph.link, steps, found, visit, paid, dropped)
    return dropped


@kernel
def _drop_senseless(
    movements: Movements,
    split: Bools,
    link_start: Ints,
    members: Ints,
    steps: Steps,
    found: Ints,
    visit: Ints,  # [2, node] the last route to reach it, and the link by which that did
    paid: Floats,  # [node] that route's penalties until then
    dropped: Bools,
) -> None:
    route = 0
    for pair in range(len(found)):
        for place in range(1, found.shape[1]):
            step, last, total, sound, route = found[pair, place], -1, 0.0, True, route + 1
            while step and sound:
                for link in members[link_start[steps.arc[step]] : link_start[steps.arc[step] + 1]]:
                    node, penalty = movements.tail[link], 0.0
                    if last >= 0:
                        penalty = movements.penalty[movements.start[last] + movements.rank[link]]
                    if visit[0, node] != route:
                        visit[0, node], visit[1, node], paid[node] = route, last, total
                    elif visit[1, node] < 0:
                        sound = False
                    else:
                        direct = movements.penalty[movements.start[visit[1, node]] + movements.rank[link]]
                        sound &= direct > total + penalty - paid[node]
                    sound &= split[node] or penalty == 0
                    last, total = link, total + penalty
                step = steps.following[step]
            if last >= 0 and not (sound and visit[0, movements.head[last]] != route):
                found[pair, place], dropped[pair] = 0, True
