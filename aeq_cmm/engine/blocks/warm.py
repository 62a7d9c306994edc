"""What a solved block can hand to a later run, without writing out its routes."""

from typing import NamedTuple

import numpy as np

from aeq_cmm.engine.choice.state import ChoiceModel, Choices
from aeq_cmm.engine.kernels import Floats, Ints, offsets, runs
from aeq_cmm.engine.routes.network import CompressedGraph
from aeq_cmm.engine.routes.overlap import Variances
from aeq_cmm.engine.routes.sets import RouteSets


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
    free_cost: Floats  # [arc]
    least_cost: Floats  # [pair] at free flow

    def for_pairs(self, pair: Ints, pair_count: int) -> tuple[RouteSets, Floats]:
        """Return the sets and route flows for a new block. `pair` has each old pair's index in that block, or -1."""
        kept = np.flatnonzero(pair >= 0)
        sizes = np.zeros(pair_count, np.int64)
        sizes[pair[kept]] = np.diff(self.sets.start)[kept]
        routes = runs(self.sets.start[kept], sizes[pair[kept]])
        return self.sets._replace(start=offsets(sizes), first=self.sets.first[routes]), self.flow[routes]

    def choices_for(self, sets: RouteSets, model: ChoiceModel, variances: Variances) -> Choices | None:
        """Return a copy of the solved choices, if they are for these very routes and this perception."""
        unchanged = (
            model == self.model
            and np.array_equal(sets.start, self.sets.start)
            and np.array_equal(sets.first, self.sets.first)
            and np.allclose(np.hstack(variances), np.hstack(self.variances), rtol=1e-12, atol=0)
        )
        return Choices._make(array.copy() for array in self.choices) if unchanged else None


def same_arcs(first: CompressedGraph, second: CompressedGraph) -> bool:
    """Return whether two graphs have the same arcs, so that a route on one means the same on the other."""
    arrays = ((*graph.network, graph.zones, graph.link_start, graph.link, graph.penalty) for graph in (first, second))
    return all(np.array_equal(left, right) for left, right in zip(*arrays, strict=True))
