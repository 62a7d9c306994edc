"""Carrying routes and link values from one version of a network to another."""

import numpy as np
import pandas as pd

from aeq_cmm.common.arrays import Floats, Ints
from aeq_cmm.engine.kernels import offsets, runs
from aeq_cmm.engine.routes import table
from aeq_cmm.engine.routes.network import CompressedGraph
from aeq_cmm.engine.routes.renumbering import same_arc_numbers
from aeq_cmm.engine.routes.table import RouteTable
from aeq_cmm.inputs.controls import Controls
from aeq_cmm.inputs.link_mapping import LinkMapping
from aeq_cmm.inputs.links import Links

_GONE = -1


class Carrier:
    """Carries routes and values along the links that were kept, split or joined.

    To a route, a link that was moved is a new one.

    Attributes:
        first_piece: For each old link, the first new link that stands for it, or -1.
        last_piece: For each old link, the last new link that stands for it, or -1.
    """

    def __init__(self, old: Links, new: Links) -> None:
        self.old, self.new = old, new
        mapping = LinkMapping(old.as_drawn, new.as_drawn)
        self._kept = mapping.kept
        replacements = dict(mapping.splits)
        for whole, (first_piece, *later_pieces) in mapping.joins.items():
            # A route takes the joined link in place of its first piece, and drops the later pieces.
            replacements[first_piece] = [whole]
            replacements |= {piece: [] for piece in later_pieces}

        self._sizes = np.ones(len(old), np.int64)  # [old link] how many new links take its place in a route
        self._sizes[list(replacements)] = [len(pieces) for pieces in replacements.values()]
        self._start = offsets(self._sizes)  # [old link + 1] where they start in `_pieces`
        self._pieces = np.repeat(mapping.kept, self._sizes).astype(np.int32)
        for link, pieces in replacements.items():
            self._pieces[self._start[link] : self._start[link + 1]] = pieces

        self.first_piece: Ints = np.full(len(old), _GONE)
        self.last_piece: Ints = np.full(len(old), _GONE)
        has_pieces = self._sizes > 0
        self.first_piece[has_pieces] = self._pieces[self._start[:-1][has_pieces]]
        self.last_piece[has_pieces] = self._pieces[self._start[1:][has_pieces] - 1]
        self._joins = mapping.joins
        for whole, chain in mapping.joins.items():
            self.last_piece[chain] = _GONE
            self.last_piece[chain[-1]] = whole

    def routes(self, routes: RouteTable, graph: CompressedGraph) -> RouteTable:
        """Return the routes that are still valid, renumbered for the new network and its graph."""
        zone = pd.Index(self.new.zone_id).get_indexer(self.old.zone_id)
        carried = routes._replace(origin=zone[routes.origin], destination=zone[routes.destination])
        if (self._sizes == 1).all():
            carried = carried._replace(link=self._pieces[routes.link])
        else:
            sizes = self._sizes[routes.link]
            links = self._pieces[runs(self._start[routes.link], sizes)]
            carried = carried._replace(start=offsets(sizes)[routes.start], link=links)
        carried = table.take(carried, np.flatnonzero((carried.origin >= 0) & (carried.destination >= 0)))
        faults = table.find_faults(carried, self.new.tail, self.new.head, graph)
        return table.take(carried, np.flatnonzero(faults == table.SOUND))

    def arcs(self, old_graph: CompressedGraph, new_graph: CompressedGraph) -> Ints:
        """Return each old arc's number in the new graph, or -1 if it has changed. The zones must be the same."""
        same_turn = np.full(old_graph.arcs, -1)
        old_split, new_split = old_graph.split, new_graph.split
        if old_split and new_split:
            old_turns = np.flatnonzero(old_split.turn >= 0)
            before, after = old_split.movements.before[old_turns], old_split.movements.after[old_turns]
            movement = new_split.movements.between(self._kept[before], self._kept[after])
            edge = np.where(movement >= 0, new_split.turn[movement], -1)
            new_arc = np.where(edge >= 0, new_split.edges.arc[edge], -1)
            same_turn = np.append(same_turn, -1)  # the last is for turns that no route can use
            same_turn[old_split.edges.arc[old_split.turn[old_turns]]] = new_arc
        return same_arc_numbers(old_graph, new_graph, self._kept, same_turn[: old_graph.arcs])

    def values(self, values: Floats, missing: float, weights: Floats) -> Floats:
        """Carry a value that adds up along a route. A link that is new, or was closed, gets `missing`.

        The pieces of a split link share its value in proportion to their `weights`.
        """
        values = values[: len(self.old)]
        carried = np.full(len(self.new) + 1, missing)  # the last is for links that are gone
        carried[self._pieces[np.repeat(self.old.open, self._sizes)]] = 0.0
        carried[self.first_piece[self.old.open]] = values[self.old.open]
        for whole in np.flatnonzero((self._sizes > 1) & self.old.open).tolist():
            pieces = self._pieces[self._start[whole] : self._start[whole + 1]]
            if weights[pieces].sum() > 0:
                carried[pieces] = values[whole] * weights[pieces] / weights[pieces].sum()
        for whole, chain in self._joins.items():
            carried[whole] = values[chain].sum() if self.old.open[chain].all() else missing
        return carried[:-1]

    def controls(self, old: Controls, new: Controls) -> Ints:
        """Return each old controlled movement's index among the new ones, or -1."""
        return new.find(self.last_piece[old.before], self.first_piece[old.after])

    def with_controls(self, road_values: Floats, old_values: Floats, old: Controls, new: Controls) -> Floats:
        """Extend the new roads' values to the controlled movements, each of which keeps its old value, or else has 0.

        `old_values` start with those of the old roads and movements.
        """
        carried = np.zeros(len(new.table) + 1)  # the last is for movements that are no longer controlled
        carried[self.controls(old, new)] = old_values[len(self.old) :][: len(old.table)]
        return np.append(road_values, carried[:-1])

    def with_queues(self, carried: Floats, old_flow: Floats, old: Controls, new: Controls) -> Floats:
        """Extend the flows from `with_controls` to the queues. One whose movements are as they were keeps its own."""
        in_queues = new.queue_sums(carried[len(self.new) :])
        on_movements, own = np.split(old_flow[len(self.old) :], [len(old.table)])
        new_queue = np.append(new.queue, -1)[self.controls(old, new)]
        is_kept = (old.queue >= 0) & (new_queue >= 0)
        was, now = old.queue[is_kept], new_queue[is_kept]
        is_same = in_queues[now] == old.queue_sums(on_movements)[was]
        in_queues[now[is_same]] = own[was[is_same]]
        return np.append(carried, in_queues)

    def flows(self, flow: Floats) -> Floats:
        """Carry link flows. Every piece of a split link takes its flow, and a link that is new has none."""
        carried = np.zeros(len(self.new) + 1)  # the last is for links that are gone
        carried[self._pieces] = np.repeat(flow[: len(self.old)], self._sizes)
        return carried[:-1]
