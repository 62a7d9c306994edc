"""Exact gradients of any function L of an equilibrium on route sets, from one more solve of the Newton system.

With g = ∂L/∂(a class's vehicles), q = ∂L/∂t - Σ B g is the effect of a link's time on L while all other times hold.
Then μ = (I + B D)⁻¹ q is its effect once they are in equilibrium again, and λ = g + pce × D μ is that of one more
vehicle. Routes and variances are held as they are.
"""

from collections.abc import Sequence
from copy import copy
from typing import NamedTuple

import numpy as np

from aeq_cmm.common.arrays import Floats, Ints
from aeq_cmm.engine.blocks.block import Block
from aeq_cmm.engine.equilibrium.direction import newton_direction
from aeq_cmm.engine.equilibrium.point import Point
from aeq_cmm.engine.loading import Loading
from aeq_cmm.engine.routes.sets import route_sums


class Adjoint(NamedTuple):
    """How L changes, after everyone has chosen again."""

    time: Floats  # [link] μ, for a rise in its delay function
    vehicle: list[Floats]  # [class][core, link] λ


def adjoint(
    loading: Loading, point: Point, by_vehicles: Sequence[Floats], by_time: Floats | float, tolerance: float
) -> Adjoint:
    """Return the total effects on L of each link's time and of one more vehicle on it.

    `by_vehicles[class][core, link]` and `by_time[link]` are the partial derivatives of L. One row of `by_vehicles` may
    serve all of a class's cores.
    """
    direct = by_time + toll_gradient(loading, by_vehicles)
    system = point._replace(loaded=point.flow + direct)
    direction = newton_direction(system, loading.jacobian_product, 0.0, tolerance, for_flows=True)
    vehicle = [
        partial + travellers.pce * direction.time
        for travellers, partial in zip(loading.travellers, by_vehicles, strict=True)
    ]
    return Adjoint(direction.flow, vehicle)


def toll_gradient(loading: Loading, worth: Sequence[Floats]) -> Floats:
    """Return, for each link, the gradient with respect to a cost that all classes pay there.

    One vehicle on a link adds worth[class][core, link] to the function.
    """
    return _cost_gradient(loading, _by_arc(loading, worth))


def penalty_gradient(loading: Loading) -> Floats:
    """Return the gradient of the turn penalties that all vehicles meet, with respect to each link's cost alone."""
    graphs = [travellers.graph for travellers in loading.travellers]
    return _cost_gradient(loading, [(np.zeros((1, graph.arcs)) + graph.penalty,) for graph in graphs])


def trip_gradient(loading: Loading, worth: Sequence[Floats]) -> list[Floats]:
    """Return the worth of one more trip, as [class][origin, destination, core], for the pairs that have trips."""
    gradients = [np.zeros_like(class_inputs.demand) for class_inputs in loading.problem.classes]
    for class_index, (origin, destination, values) in loading.pool.each(_mean_route_sums, _by_arc(loading, worth)):
        gradients[class_index][origin, destination] = values
    return gradients


def _cost_gradient(loading: Loading, worth: list[tuple[Floats]]) -> Floats:
    """Return the gradient with respect to each link's cost, from each class's worth by core and arc."""
    losses = loading.pool.total(_jacobian_product_by_core, worth)
    gains = [travellers.graph.onto_links(-loss) for travellers, loss in zip(loading.travellers, losses, strict=True)]
    return loading.responsiveness * sum(gains[1:], gains[0])


def _by_arc(loading: Loading, values: Sequence[Floats]) -> list[tuple[Floats]]:
    """Sum values[class][core, link] along each class's arcs, as the arguments of a call to the blocks."""
    by_class = zip(loading.travellers, values, strict=True)
    return [(np.array([travellers.graph.along_arcs(row) for row in rows]),) for travellers, rows in by_class]


def _jacobian_product_by_core(block: Block, changes: Floats) -> Floats:
    """Return the sum over cores of B × changes[core], where each core's B counts only its own trips."""
    if len(changes) == 1:
        return block.jacobian_product(changes[0])
    total = np.zeros(changes.shape[1])
    core_block = copy(block)
    for change, trips in zip(changes, block.pairs.demand.T, strict=True):
        core_block.trips = block.trips * trips / block.fixed_trips
        total += core_block.jacobian_product(change)
    return total


def _mean_route_sums(block: Block, values: Floats) -> tuple[Ints, Ints, Floats]:
    """Return each pair's origin, its destination, and the mean over its routes of the sum of values[core, arc]."""
    means = [block.by_pair(block.choices.probability * route_sums(block.sets, row)) for row in values]
    return block.pairs.origin, block.pairs.destination, np.column_stack(means)
