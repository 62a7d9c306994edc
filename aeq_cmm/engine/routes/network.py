"""One class's network, reduced to what a loopless route between zones can use.

A *link* is one direction of a road. An *arc* is a chain of links with no choice along it. Searches and route
sets work on arcs; `CompressedGraph` carries values between the two.

A *controlled movement* is one whose delay grows with its flow. To the solver it is one more link, after those of the
roads.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from aeq_cmm.common.arrays import Bools, Floats, Ints
from aeq_cmm.engine.kernels import inner, kernel, offsets, runs
from aeq_cmm.engine.routes.movements import Movements

# What a search for a link's only neighbour returns if it has none, or more than one.
_NONE = -1
_SEVERAL = -2


class Network(NamedTuple):
    """A directed graph. Zones are its first nodes, and arcs are sorted by tail. *Entries* list the arcs by head."""

    tail: Ints  # [arc]
    head: Ints  # [arc]
    out_start: Ints  # [node + 1] index of the first arc that leaves it
    in_start: Ints  # [node + 1] index of the first entry that reaches it
    in_arc: Ints  # [entry] its arc
    in_tail: Ints  # [entry] the tail of its arc
    first_through: int  # routes may start or end at earlier nodes, but not pass through them


class Split(NamedTuple):
    """How a network's nodes are split to obey turns. `splitting` explains the edges. An edge of -1 means none."""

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
    link_start: Ints  # [arc + 1] index of its first member
    link: Ints  # [member] each arc's links, in travel order
    arc: Ints  # [link] its arc; one past the last arc if no route can use the link
    penalty: Floats | float = 0.0  # [arc] the sum of its turn penalties. An arc may be a turn alone, with no link.
    split: Split | None = None
    control_arc: Ints = field(default_factory=lambda: np.empty(0, np.int64))  # [controlled movement] like `arc`
    control_queue: Ints = field(default_factory=lambda: np.empty(0, np.int64))  # [that movement] -1 if it joins none

    @property
    def arcs(self) -> int:
        """The number of arcs."""
        return len(self.network.tail)

    def with_controls(self, before: Ints, after: Ints, queue: Ints) -> "CompressedGraph":
        """Return the graph with these controlled movements, each from one link into another, and their queues.

        Those that routes can make must be at nodes that are split.
        """
        control_arc = np.full(len(before), self.arcs)
        if self.split:
            movement = self.split.movements.between(before, after)
            edge = np.append(self.split.turn, -1)[movement]
            control_arc = np.append(self.split.edges.arc, self.arcs)[edge]
        return replace(self, control_arc=control_arc, control_queue=queue)

    def along_arcs(self, link_value: Floats) -> Floats:
        """Sum a cost-like value over each arc's links. The values may end with the roads, as lengths and tolls do."""
        arc = self.arc if len(link_value) == len(self.arc) else self._solver_arc
        if len(link_value) > len(arc):
            link_value = self.by_movement(link_value)
        return np.bincount(arc, link_value, self.arcs + 1)[:-1].astype(np.float64, copy=False)

    def by_movement(self, link_value: Floats) -> Floats:
        """Return a cost-like value of the roads and the controlled movements alone, each of which gains its queue's."""
        on_roads, on_movements, in_queues = np.split(link_value, [len(self.arc), len(self._solver_arc)])
        return np.append(on_roads, on_movements + np.append(in_queues, 0.0)[self.control_queue])

    def costs(self, link_cost: Floats) -> Floats:
        """Return the cost of each arc, which is that of its links and its turns."""
        return self.along_arcs(link_cost) + self.penalty

    def arc_names(self, tail_id: Ints, head_id: Ints) -> Ints:
        """Return three numbers that identify each arc, as [part, arc], given the node ids at the ends of each link.

        They are the ids of its two ends, and its rank among parallel arcs, which are ordered by the first node that
        they reach. An arc that is only a turn is named by the three nodes of that turn. An arc keeps its name when its
        links are split, renumbered or drawn the other way, and when other arcs change.
        """
        names = np.zeros((3, self.arcs + 1), np.int64)
        if self.split:
            legal = np.flatnonzero(self.split.turn >= 0)
            before = self.split.movements.before[legal]
            after = self.split.movements.after[legal]
            names[:, self.split.edges.arc[self.split.turn[legal]]] = tail_id[before], head_id[after], ~head_id[before]

        with_links = np.flatnonzero(np.diff(self.link_start))
        first_link = self.link[self.link_start[with_links]]
        last_link = self.link[self.link_start[with_links + 1] - 1]
        ends = np.array([tail_id[first_link], head_id[last_link]], np.int64)
        order = np.lexsort((head_id[first_link], ends[1], ends[0]))
        position = np.arange(len(with_links))
        has_new_ends = np.diff(ends[:, order], prepend=-1).any(axis=0)
        rank = np.empty(len(with_links), np.int64)
        rank[order] = position - np.maximum.accumulate(position * has_new_ends)
        names[:, with_links] = np.vstack([ends, rank])
        return names[:, :-1]

    def onto_links(self, arc_value: Floats) -> Floats:
        """Give each of the solver's links the flow-like value of its arc, or for a queue that of its movements."""
        flow = np.append(arc_value, 0.0)[self._solver_arc]
        if not self._has_queues:
            return flow
        return np.append(flow, np.bincount(self.control_queue + 1, flow[len(self.arc) :])[1:])

    @cached_property
    def _has_queues(self) -> bool:
        return bool((self.control_queue >= 0).any())

    @cached_property
    def _solver_arc(self) -> Ints:
        return np.concatenate([self.arc, self.control_arc])


def compress_graph(tail: Ints, head: Ints, zones: int, *, blocked: bool) -> CompressedGraph:
    """Drop closed links (self-loops) and dead ends, and join chains. Nodes 0 to `zones` - 1 are the zones."""
    by_tail = np.argsort(tail, kind="stable")
    full = _network(tail[by_tail], head[by_tail], zones, 0)
    usable = full.tail != full.head
    _drop_dead_ends(full, zones, usable, np.zeros(len(full.out_start), np.int32))

    members = np.empty(len(tail), np.int64)
    chain_start = np.empty(len(tail) + 1, np.int64)
    chains = _join_chains(full, zones, usable, members, chain_start)
    chain_tail = full.tail[members[chain_start[:chains]]]
    chain_head = full.head[members[chain_start[1 : chains + 1] - 1]]
    kept = np.flatnonzero(chain_tail != chain_head)  # a chain that ends where it starts is a loop
    sizes = chain_start[kept + 1] - chain_start[kept]
    link = by_tail[members[runs(chain_start[kept], sizes)]]
    arc = np.full(len(tail), len(kept))
    arc[link] = np.repeat(np.arange(len(kept)), sizes)

    keeps_node = np.arange(len(full.out_start) - 1) < zones
    keeps_node[chain_tail[kept]] = True
    keeps_node[chain_head[kept]] = True
    new_node = np.cumsum(keeps_node) - 1
    first_through = zones if blocked else 0
    network = _network(new_node[chain_tail[kept]], new_node[chain_head[kept]], zones, first_through)
    return CompressedGraph(network, zones, offsets(sizes), link, arc)


def _network(tail: Ints, head: Ints, zones: int, first_through: int) -> Network:
    """Build a network from arcs that are sorted by tail."""
    nodes = max(zones, int(tail.max(initial=0)) + 1, int(head.max(initial=0)) + 1)
    in_arc = np.argsort(head, kind="stable")
    out_start = offsets(np.bincount(tail, minlength=nodes))
    in_start = offsets(np.bincount(head, minlength=nodes))
    return Network(
        tail=tail.astype(np.int32),
        head=head.astype(np.int32),
        out_start=out_start.astype(np.int32),
        in_start=in_start.astype(np.int32),
        in_arc=in_arc.astype(np.int32),
        in_tail=tail[in_arc].astype(np.int32),
        first_through=int(first_through),
    )


@inner
def _only_successor(network: Network, usable: Bools, link: int) -> int:
    """Return the only link that can follow this one without turning back, or _NONE or _SEVERAL."""
    node = network.head[link]
    successor = _NONE
    for candidate in range(network.out_start[node], network.out_start[node + 1]):
        if usable[candidate] and network.head[candidate] != network.tail[link]:
            successor = candidate if successor == _NONE else _SEVERAL
    return successor


@inner
def _only_predecessor(network: Network, usable: Bools, link: int) -> int:
    """Return the only link that can precede this one without turning back, or _NONE or _SEVERAL."""
    node = network.tail[link]
    predecessor = _NONE
    for entry in range(network.in_start[node], network.in_start[node + 1]):
        if usable[network.in_arc[entry]] and network.in_tail[entry] != network.head[link]:
            predecessor = network.in_arc[entry] if predecessor == _NONE else _SEVERAL
    return predecessor


@kernel
def _drop_dead_ends(network: Network, zones: int, usable: Bools, last_loss: Ints) -> None:
    """Mark dead ends as unusable, in sweeps over the links, until a sweep drops nothing.

    last_loss[node], at first 0, is the last sweep in which the node lost a link. Only links at nodes that have just
    lost one can have become dead ends.
    """
    sweep = 0
    last_sweep_with_loss = 0
    while last_sweep_with_loss == sweep:
        sweep += 1
        for link in range(len(usable)):
            tail, head = network.tail[link], network.head[link]
            if not usable[link] or max(last_loss[tail], last_loss[head]) < sweep - 1:
                continue
            if (head >= zones and _only_successor(network, usable, link) == _NONE) or (
                tail >= zones and _only_predecessor(network, usable, link) == _NONE
            ):
                usable[link] = False
                last_loss[tail] = sweep
                last_loss[head] = sweep
                last_sweep_with_loss = sweep


@inner
def _next_in_chain(network: Network, zones: int, usable: Bools, link: int) -> int:
    """Return the next link of this link's chain, or _NONE at the chain's end."""
    following = _only_successor(network, usable, link)
    if network.head[link] >= zones and following >= 0 and _only_predecessor(network, usable, following) == link:
        return following
    return _NONE


@kernel
def _join_chains(network: Network, zones: int, usable: Bools, members: Ints, chain_start: Ints) -> int:
    """List each chain's links in `members`, from chain_start[chain] on, and return the number of chains."""
    chains = 0
    size = 0
    for first_link in range(len(usable)):
        if not usable[first_link]:
            continue
        before = _only_predecessor(network, usable, first_link)
        if before >= 0 and _next_in_chain(network, zones, usable, before) == first_link:
            continue  # its chain starts further back
        chain_start[chains] = size
        chains += 1
        link = first_link
        while link != _NONE:
            members[size] = link
            size += 1
            link = _next_in_chain(network, zones, usable, link)
    chain_start[chains] = size
    return chains
