"""Keeping a scheme's expected costs on the footing of its base's.

A pair's expected cost depends on which routes happen to be in its set. Where a scheme's set is not its base's, though
the roads are the same, that difference is no effect of the scheme. It is measured halfway between the costs of the
two, and taken out.
"""

import numpy as np

from aeq_cmm.choice.state import new_choices
from aeq_cmm.equilibrium.block import Block
from aeq_cmm.kernels import Floats, Ints, offsets, runs
from aeq_cmm.routes.overlap import measure_overlap
from aeq_cmm.routes.sets import RouteSets, route_sums


def measure_footing(block: Block, cost: Floats, base_cost: Floats) -> Floats:
    """Set the block's `footing`. base_cost[arc] is infinite on a road that the base lacked."""
    old, new = block.inherited_sets, block.sets
    if old is None:
        return np.zeros(1)
    novel, on_new_road = ~np.isin(new.first, old.first), np.isinf(route_sums(new, base_cost))
    differs = (np.diff(offsets(novel)[new.start]) > 0) | (np.diff(old.start) != np.diff(new.start))
    same_roads = (block.pairs.lost == 0) & (np.diff(old.start) > 0) & (np.diff(offsets(on_new_road)[new.start]) == 0)
    block.footing = np.zeros(len(differs))
    if len(pairs := np.flatnonzero(differs & same_roads)):
        halfway = (cost + base_cost) / 2
        block.footing[pairs] = _expected(block, new, pairs, halfway) - _expected(block, old, pairs, halfway)
    block.footing[~np.isfinite(block.footing)] = 0.0
    return np.zeros(1)


def _expected(block: Block, sets: RouteSets, pairs: Ints, cost: Floats) -> Floats:
    sizes, model, every = np.diff(sets.start)[pairs], block.travellers.model, np.arange(len(pairs))
    some = sets._replace(start=offsets(sizes), first=sets.first[runs(sets.start[pairs], sizes)])
    choices = new_choices(model, some.start, block.choices.key[pairs])
    model.prepare(choices, every, measure_overlap(some, every, *block.variances))
    model.solve(choices, route_sums(some, cost), np.full(len(pairs), 1e-6))
    return choices.expected_cost
