"""What a solved block can hand to a later run, without writing out its routes."""

from typing import NamedTuple

import numpy as np

from aeq_cmm.common.arrays import Bools, Floats, Ints
from aeq_cmm.engine.choice.state import ChoiceModel, Choices
from aeq_cmm.engine.kernels import offsets, runs
from aeq_cmm.engine.routes.network import CompressedGraph
from aeq_cmm.engine.routes.overlap import Variances
from aeq_cmm.engine.routes.sets import RouteSets, route_sums


class BlockStart(NamedTuple):
    """A block's routes and choices. Nothing in it is ever altered, so it can start any number of runs."""

    destinations: range
    origin: Ints  # [pair]
    destination: Ints  # [pair]
    sets: RouteSets
    flow: Floats  # [route]
    choices: Choices
    model: ChoiceModel | None  # None if its choices rest on supplied covariance matrices
    variances: Variances
    free_cost: Floats | None  # [arc] None once it is carried to another network
    least_cost: Floats  # [pair] at free flow
    intact: Bools  # [pair] whether `sets` has the routes of `choices`, which it may not on another network

    def for_pairs(self, pair: Ints, pair_count: int) -> tuple[RouteSets, Floats]:
        """Return the sets and route flows for a new block. `pair` has each old pair's index in that block, or -1."""
        kept = np.flatnonzero(pair >= 0)
        sizes = np.zeros(pair_count, np.int64)
        sizes[pair[kept]] = np.diff(self.sets.start)[kept]
        routes = runs(self.sets.start[kept], sizes[pair[kept]])
        return self.sets._replace(start=offsets(sizes), first=self.sets.first[routes]), self.flow[routes]

    def solved_pairs(self, pair: Ints, sets: RouteSets, model: ChoiceModel, variances: Variances) -> Ints:
        """Return, for each pair of a new block, the old pair whose solved choices it can take, or else -1.

        It can if it has just the routes that were solved, and perceives them alike. `pair` is as in `for_pairs`.
        """
        source = np.full(len(sets.start) - 1, -1)
        if model != self.model or not np.allclose(variances[1:], self.variances[1:], rtol=1e-12, atol=0):
            return source
        fitting = np.flatnonzero((pair >= 0) & self.intact)
        fitting = fitting[np.diff(sets.start)[pair[fitting]] == np.diff(self.choices.start)[fitting]]
        source[pair[fitting]] = fitting
        arc_differs = ~np.isclose(variances.arc, self.variances.arc, rtol=1e-12, atol=0)
        if arc_differs.any():
            route_differs = route_sums(sets, arc_differs.astype(np.float64)) > 0
            source[np.diff(offsets(route_differs)[sets.start]) > 0] = -1
        return source


def same_arcs(first: CompressedGraph, second: CompressedGraph) -> bool:
    """Return whether two graphs have the same arcs, so that a route on one means the same on the other."""
    arrays = ((*graph.network, graph.zones, graph.link_start, graph.link, graph.penalty) for graph in (first, second))
    return all(np.array_equal(left, right) for left, right in zip(*arrays, strict=True))
