"""The first routes and flows of a run."""

import numpy as np

from aeq_cmm.common.arrays import Floats
from aeq_cmm.engine.blocks.block import ROUTE_GAP
from aeq_cmm.engine.blocks.problem import ClassProblem
from aeq_cmm.engine.delay.functions import times_and_slopes
from aeq_cmm.engine.equilibrium.iterating import Equilibrium
from aeq_cmm.engine.equilibrium.point import evaluate
from aeq_cmm.engine.loading import Loading

_ROUNDING = 1e-9  # of an arc's cost


def first_routes(loading: Loading, rough: Floats | None, target: float) -> Floats | Equilibrium:
    """Build the blocks, sampling at the times of the `rough` flows, and return the flows to start from.

    If a scheme already meets the targets with the flows of its base, return that as its equilibrium instead.
    """
    classes = loading.problem.classes
    flow, all_have_flows, rises = build_routes(loading, rough)
    base_routes = [class_problem.base_routes for class_problem in classes if class_problem.base_routes]
    if not base_routes:
        return flow if all_have_flows or rough is None else rough

    lost_routes = any(routes.lost.max() > 0 for routes in base_routes)
    costs_changed = any(rise.any() for rise in rises if rise is not None)
    if all_have_flows and not lost_routes and not costs_changed:
        return _as_equilibrium(loading, flow, target) or flow
    return flow


def build_routes(loading: Loading, rough: Floats | None) -> tuple[Floats, bool, list[Floats | None]]:
    """Build the blocks, sampling at the times of the `rough` flows. Return what `Loading.build` does, and the rises."""
    costs = loading.search_costs(None if rough is None else times_and_slopes(loading.problem.delay, rough)[0])
    rises = [_rise(class_problem, cost) for class_problem, cost in zip(loading.problem.classes, costs, strict=True)]
    return *loading.build(costs, rises), rises


def _rise(class_problem: ClassProblem, cost: Floats) -> Floats | None:
    """Return how far each arc's cost is above that at which a scheme's base searched. It is -∞ on a new arc."""
    if class_problem.base_routes is None:
        return None
    graph = class_problem.travellers.graph
    rise = graph.along_arcs(cost - class_problem.base_routes.search_cost)
    return np.where(np.abs(rise) > _ROUNDING * graph.along_arcs(cost), rise, 0.0)


def _as_equilibrium(loading: Loading, flow: Floats, target: float) -> Equilibrium | None:
    """Return the equilibrium at these flows if they meet both `target` and the route gap, and otherwise None."""
    point = evaluate(loading, flow, 0.1 * target, choices_converged=True)
    if point.rgap > target:
        return None
    gap = loading.find_shorter_routes(point.time)
    loading.grow(adopt=False)
    return Equilibrium(point, gap, converged=True) if gap.closable <= ROUTE_GAP else None
