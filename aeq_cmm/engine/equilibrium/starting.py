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

_RESAMPLE_SHARE = 0.1  # the share of trips that must notice a scheme for all pairs to be sampled afresh


def first_routes(loading: Loading, rough: Floats | None, target: float) -> Floats | Equilibrium:
    """Build the blocks, sampling at the times of the `rough` flows, and return the flows to start from.

    If a scheme already meets the targets with the flows of its base, return that as its equilibrium instead.
    """
    costs = loading.search_costs(None if rough is None else times_and_slopes(loading.problem.delay, rough)[0])
    base_routes_by_class = [class_inputs.base_routes for class_inputs in loading.problem.classes]
    # For a scheme, rises[class][arc] is how much the cost has risen since the base.
    rises = [
        travellers.graph.along_arcs(cost - base_routes.search_cost) if base_routes else None
        for travellers, cost, base_routes in zip(loading.travellers, costs, base_routes_by_class, strict=True)
    ]
    flow, all_have_flows = loading.build(costs, rises if rough is None else [None] * len(rises))
    if not any(base_routes_by_class):
        return flow if all_have_flows or rough is None else rough

    same_arcs = all(np.isfinite(rise).all() for rise in rises if rise is not None)
    if all_have_flows and (rough is None or same_arcs) and not _any_routes_lost(loading):
        point = evaluate(loading, flow, 0.1 * target, choices_converged=True)
        equilibrium = _accept_if_converged(loading, point, target)
        if equilibrium is not None:
            return equilibrium
        if rough is not None:  # the rough times are too noisy to tell which pairs notice a small scheme
            time = point.time + newton_direction(point, loading.jacobian_product, 0.0, 0.01).time
            rises = [
                travellers.graph.along_arcs(time + travellers.fixed_cost - base_routes.cost) if base_routes else None
                for travellers, base_routes in zip(loading.travellers, base_routes_by_class, strict=True)
            ]
    if rough is None:
        return flow

    # Build again, resampling the pairs that notice the scheme, or all of a class's pairs if many do.
    trip_counts = loading.pool.total(_reopen, [(rise,) for rise in rises], alters=True)
    for travellers, rise, (trips, noticing_trips) in zip(loading.travellers, rises, trip_counts, strict=True):
        if rise is not None and travellers.generation.method == SAMPLED and noticing_trips > _RESAMPLE_SHARE * trips:
            rise[:] = np.inf
    flow, all_have_flows = loading.build(costs, rises)
    return flow if all_have_flows else rough


def _any_routes_lost(loading: Loading) -> bool:
    """Return whether any pair has lost some of the routes that it had in the base."""
    return any(
        class_inputs.base_routes.lost.max() > 0 for class_inputs in loading.problem.classes if class_inputs.base_routes
    )


def _accept_if_converged(loading: Loading, point: Point, target: float) -> Equilibrium | None:
    """Return the point as an equilibrium if it meets both `target` and the route gap, and otherwise None."""
    if point.rgap > target:
        return None
    gap = loading.find_shorter_routes(point.time)
    loading.grow(adopt=False)
    return Equilibrium(point, gap, converged=True) if gap.closable <= ROUTE_GAP else None


def _reopen(block: Block, rise: Floats | None) -> Floats:
    """Let a block be built again from its own routes. Return its total trips, and the trips that notice this rise."""
    block.warm = block_start(block)
    noticing = block.pairs.lost > 0
    if rise is not None:
        noticing |= noticed(block.sets, rise, block.variances.arc)
    return np.array([block.fixed_trips.sum(), block.fixed_trips[noticing].sum()])
