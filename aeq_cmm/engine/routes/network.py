"""One class's network, reduced to what a loopless route between zones can use.

A *link* is one direction of a road. An *arc* is a chain of links with no choice along it. Searches and route
sets work on arcs; `CompressedGraph` carries values between the two.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from aeq_cmm.engine.kernels import Bools, Floats, Ints, inner, kernel, offsets, runs
from aeq_cmm.engine.routes.movements import Movements

_NONE, _SEVERAL = -1, -2


class Network(NamedTuple):
    """A directed graph. Zones are its first nodes, and arcs are sorted by tail."""

    tail: Ints  # [arc]
    head: Ints  # [arc]
    out_start: Ints  # [node + 1] the arcs that leave a node
    in_start: Ints  # [node + 1] the entries that reach a node
    in_arc: Ints  # [entry]
    in_tail: Ints  # [entry]
    first_through: int  # routes may start or end at earlier nodes, but not pass them


class Split(NamedTuple):
    """How a network obeys turns. `splitting` explains its edges, and -1 stands for none."""

    movements: Movements
    node: Bools  # [node] whether it is split
    edges: "CompressedGraph"  # the same arcs, as chains of edges
    tail: Ints  # [edge]
    head: Ints  # [edge]
    turn: Ints  # [movement] its edge
    leaving: Ints  # [link] the edge from a split zone into it
    arriving: Ints  # [link] the edge from it into a split zone


@dataclass(frozen=True)
class CompressedGraph:
    """A network of arcs, and the links that each arc stands for."""

    network: Network
    zones: int
    link_start: Ints  # [arc + 1]
    link: Ints  # [member] each arc's links, in travel order
    arc: Ints  # [link] its arc; one past the last where no route can use the link
    penalty: Floats | float = 0.0  # [arc] of its turns. An arc may be a turn alone, with no link.
    split: Split | None = None

    @property
    def arcs(self) -> int:
        """How many arcs there are."""
        return len(self.network.tail)

    def along_arcs(self, link_value: Floats) -> Floats:
        """Sum a cost-like value over each arc's links."""
        return np.bincount(self.arc, link_value, self.arcs + 1)[:-1].astype(np.float64, copy=False)

    def costs(self, link_cost: Floats) -> Floats:
        """[arc] the cost of its links and turns."""
        return self.along_arcs(link_cost) + self.penalty

    def arc_names(self, tail_id: Ints, head_id: Ints) -> Ints:
        """[part, arc] from its links' node ids: its two ends, and its rank among parallel arcs, by their first nodes.

        An arc keeps them when its links are split, renumbered or drawn the other way, and when others change.
        """
        real, names = np.flatnonzero(np.diff(self.link_start)), np.zeros((3, self.arcs + 1), np.int64)
        if self.split:
            moves, legal = self.split.movements, np.flatnonzero(self.split.turn >= 0)
            before, after = moves.before[legal], moves.after[legal]
            names[:, self.split.edges.arc[self.split.turn[legal]]] = tail_id[before], head_id[after], ~head_id[before]
        first, last = self.link[self.link_start[real]], self.link[self.link_start[real + 1] - 1]
        ends = np.array([tail_id[first], head_id[last]], np.int64)
        order = np.lexsort((head_id[first], ends[1], ends[0]))
        place, rank = np.arange(len(real)), np.empty(len(real), np.int64)
        rank[order] = place - np.maximum.accumulate(place * np.diff(ends[:, order], prepend=-1).any(axis=0))
        names[:, real] = np.vstack([ends, rank])
        return names[:, :-1]

    def onto_links(self, arc_value: Floats) -> Floats:
        """Give each link its arc's flow-like value."""
        return np.append(arc_value, 0.0)[self.arc]


def compress_graph(tail: Ints, head: Ints, zones: int, *, blocked: bool) -> CompressedGraph:
    """Drop closed links (self-loops) and dead ends, and join chains. Nodes 0 to `zones` - 1 are the zones."""
    by_tail = np.argsort(tail, kind="stable")
    full = _network(tail[by_tail], head[by_tail], zones, 0)
    usable = full.tail != full.head
    _drop_dead_ends(full, zones, usable, np.zeros(len(full.out_start), np.int32))

    members, first = np.empty(len(tail), np.int64), np.empty(len(tail) + 1, np.int64)
    chains = _join_chains(full, zones, usable, members, first)
    chain_tail, chain_head = full.tail[members[first[:chains]]], full.head[members[first[1 : chains + 1] - 1]]
    kept = np.flatnonzero(chain_tail != chain_head)
    sizes = first[kept + 1] - first[kept]
    link = by_tail[members[runs(first[kept], sizes)]]

    is_node = np.arange(len(full.out_start) - 1) < zones
    is_node[chain_tail[kept]] = is_node[chain_head[kept]] = True
    number = np.cumsum(is_node) - 1
    arc = np.full(len(tail), len(kept))
    arc[link] = np.repeat(np.arange(len(kept)), sizes)
    network = _network(number[chain_tail[kept]], number[chain_head[kept]], zones, zones if blocked else 0)
    return CompressedGraph(network, zones, offsets(sizes), link, arc)


def _network(tail: Ints, head: Ints, zones: int, first_through: int) -> Network:
    nodes = max(zones, int(tail.max(initial=0)) + 1, int(head.max(initial=0)) + 1)
    in_arc = np.argsort(head, kind="stable")
    out_start, in_start = (offsets(np.bincount(ends, minlength=nodes)) for ends in (tail, head))
    arrays = (tail, head, out_start, in_start, in_arc, tail[in_arc])
    return Network._make((*(array.astype(np.int32) for array in arrays), int(first_through)))


@inner
def _way_on(network: Network, usable: Bools, link: int) -> int:
    """The one link that can follow this one without turning back, or _NONE or _SEVERAL."""
    node, found = network.head[link], _NONE
    for other in range(network.out_start[node], network.out_start[node + 1]):
        if usable[other] and network.head[other] != network.tail[link]:
            found = other if found == _NONE else _SEVERAL
    return found


@inner
def _way_in(network: Network, usable: Bools, link: int) -> int:
    """The one link that can precede this one without turning back, or _NONE or _SEVERAL."""
    node, found = network.tail[link], _NONE
    for entry in range(network.in_start[node], network.in_start[node + 1]):
        if usable[network.in_arc[entry]] and network.in_tail[entry] != network.head[link]:
            found = network.in_arc[entry] if found == _NONE else _SEVERAL
    return found


@kernel
def _drop_dead_ends(network: Network, zones: int, usable: Bools, last_loss: Ints) -> None:
    """last_loss[node], at first 0, is the last round in which it lost a link. Only links beside those can follow."""
    turn, latest = 0, 0
    while latest == turn:
        turn += 1
        for link in range(len(usable)):
            tail, head = network.tail[link], network.head[link]
            if (usable[link] and max(last_loss[tail], last_loss[head]) >= turn - 1) and (
                (head >= zones and _way_on(network, usable, link) == _NONE)
                or (tail >= zones and _way_in(network, usable, link) == _NONE)
            ):
                usable[link] = False
                last_loss[tail] = last_loss[head] = latest = turn


@inner
def _joined_to(network: Network, zones: int, usable: Bools, link: int) -> int:
    """The next link of this link's chain, or _NONE at the chain's end."""
    following = _way_on(network, usable, link)
    if network.head[link] >= zones and following >= 0 and _way_in(network, usable, following) == link:
        return following
    return _NONE


@kernel
def _join_chains(network: Network, zones: int, usable: Bools, members: Ints, first: Ints) -> int:
    """List each chain's links in `members`, from first[chain] on, and count the chains."""
    chains = size = 0
    for start in range(len(usable)):
        if not usable[start]:
            continue
        before = _way_in(network, usable, start)
        if before >= 0 and _joined_to(network, zones, usable, before) == start:
            continue
        first[chains] = size
        chains += 1
        link = start
        while link != _NONE:
            members[size] = link
            size += 1
            link = _joined_to(network, zones, usable, link)
    first[chains] = size
    return chains
