"""What a solved block can hand to the next, without writing out its routes."""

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
    model: ChoiceModel | None  # None if its choices rest on covariances that were given whole
    variances: Variances
    free_cost: Floats  # [arc]
    least_cost: Floats  # [pair] at free flow

    def for_pairs(self, pair: Ints, pairs: int) -> tuple[RouteSets, Floats]:
        """The sets and flows for a block of so many pairs, in which ours have the numbers `pair`, or -1."""
        kept, sizes = np.flatnonzero(pair >= 0), np.zeros(pairs, np.int64)
        sizes[pair[kept]] = np.diff(self.sets.start)[kept]
        routes = runs(self.sets.start[kept], sizes[pair[kept]])
        return self.sets._replace(start=offsets(sizes), first=self.sets.first[routes]), self.flow[routes]

    def choices_for(self, sets: RouteSets, model: ChoiceModel, variances: Variances) -> Choices | None:
        """A copy of the solved choices, if they are for these very routes and this perception."""
        alike = (
            model == self.model
            and np.array_equal(sets.start, self.sets.start)
            and np.array_equal(sets.first, self.sets.first)
            and np.allclose(np.hstack(variances), np.hstack(self.variances), rtol=1e-12, atol=0)
        )
        return Choices._make(array.copy() for array in self.choices) if alike else None


def same_arcs(one: CompressedGraph, other: CompressedGraph) -> bool:
    """Whether routes on the one mean the same on the other."""
    arrays = ((*graph.network, graph.zones, graph.link_start, graph.link, graph.penalty) for graph in (one, other))
    return all(np.array_equal(left, right) for left, right in zip(*arrays, strict=True))
