"""The first routes and flows of a run, and how a scheme revises those of its base."""

import numpy as np

from aeq_cmm.engine.blocks.block import ROUTE_GAP, Block
from aeq_cmm.engine.blocks.outputs import block_start
from aeq_cmm.engine.delay.functions import times_and_slopes
from aeq_cmm.engine.equilibrium.direction import newton_direction
from aeq_cmm.engine.equilibrium.iterating import Equilibrium
from aeq_cmm.engine.equilibrium.point import Point, evaluate
from aeq_cmm.engine.kernels import Floats
from aeq_cmm.engine.loading import Loading
from aeq_cmm.engine.routes.scheme_sets import noticed
from aeq_cmm.engine.search.generators import SAMPLED

_WIDESPREAD = 0.1  # the share of trips that must notice a scheme for all pairs to be sampled afresh


def first_routes(loading: Loading, rough: Floats | None, target: float) -> Floats | Equilibrium:
    """Build the blocks, sampling at the times of the `rough` flows, and return the flows to start from.

    If a scheme meets the targets with its base's flows as they are, that is its equilibrium.
    """
    costs = loading.search_costs(None if rough is None else times_and_slopes(loading.problem.delay, rough)[0])
    revisions = [one.base_routes for one in loading.problem.classes]
    rises = [
        who.graph.along_arcs(cost - base_routes.search_cost) if base_routes else None
        for who, cost, base_routes in zip(loading.travellers, costs, revisions, strict=True)
    ]
    flow, whole = loading.build(costs, rises if rough is None else [None] * len(rises))
    if not any(revisions):
        return flow if whole or rough is None else rough

    same_roads = all(np.isfinite(rise).all() for rise in rises if rise is not None)
    if whole and (rough is None or same_roads) and not any(one.lost.max() > 0 for one in revisions if one):
        point = evaluate(loading, flow, 0.1 * target, choices_converged=True)
        if found := _standing(loading, point, target):
            return found
        if rough is not None:  # the rough times are too noisy to tell who notices a small scheme
            time = point.time + newton_direction(point, loading.jacobian_product, 0.0, 0.01).time
            rises = [
                who.graph.along_arcs(time + who.fixed_cost - base_routes.cost) if base_routes else None
                for who, base_routes in zip(loading.travellers, revisions, strict=True)
            ]
    if rough is None:
        return flow
    shares = loading.pool.total(_reopen, [(rise,) for rise in rises], alters=True)
    for who, rise, (trips, noticing) in zip(loading.travellers, rises, shares, strict=True):
        if rise is not None and who.generation.method == SAMPLED and noticing > _WIDESPREAD * trips:
            rise[:] = np.inf
    flow, whole = loading.build(costs, rises)
    return flow if whole else rough


def _standing(loading: Loading, point: Point, target: float) -> Equilibrium | None:
    if point.rgap > target:
        return None
    gap = loading.find_shorter_routes(point.time)
    loading.grow(adopt=False)
    return Equilibrium(point, gap, converged=True) if gap.closable <= ROUTE_GAP else None


def _reopen(block: Block, rise: Floats | None) -> Floats:
    """Let a block be built again from its own routes. Returns its trips, and those that notice this rise."""
    block.warm = block_start(block)
    noticing = block.pairs.lost > 0
    if rise is not None:
        noticing |= noticed(block.sets, rise, block.variances.arc)
    return np.array([block.fixed_trips.sum(), block.fixed_trips[noticing].sum()])
