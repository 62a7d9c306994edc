"""Exact gradients of any function L of an equilibrium on route sets, from one more solve of the Newton system.

With g = ∂L/∂(a class's vehicles), q = ∂L/∂t - Σ B g is the effect of a link's time on L while all other times hold.
Then μ = (I + B D)⁻¹ q is its effect once they have settled, and λ = g + pce × D μ is that of one more vehicle.
Routes and variances are held as they are.
"""

from collections.abc import Sequence
from copy import copy
from typing import NamedTuple

import numpy as np

from aeq_cmm.engine.blocks.block import Block
from aeq_cmm.engine.equilibrium.direction import newton_direction
from aeq_cmm.engine.equilibrium.point import Point
from aeq_cmm.engine.kernels import Floats, Ints
from aeq_cmm.engine.loading import Loading
from aeq_cmm.engine.routes.sets import route_sums


class Adjoint(NamedTuple):
    """How L changes, after everyone has chosen again."""

    time: Floats  # [link] μ, for a rise in its delay function
    vehicle: list[Floats]  # [class][core, link] λ


def adjoint(
    loading: Loading, point: Point, by_vehicles: Sequence[Floats], by_time: Floats | float, tolerance: float
) -> Adjoint:
    """From L's partial derivatives by_vehicles[class][core, link], where one row may serve all cores, and by_time."""
    direct = by_time + toll_gradient(loading, by_vehicles)
    system = point._replace(loaded=point.flow + direct)
    found = newton_direction(system, loading.jacobian_product, 0.0, tolerance, for_flows=True)
    return Adjoint(
        found.flow, [g + who.pce * found.time for who, g in zip(loading.travellers, by_vehicles, strict=True)]
    )


def toll_gradient(loading: Loading, worth: Sequence[Floats]) -> Floats:
    """[link] for a cost that all classes pay, where a vehicle is worth[class][core, link]."""
    losses = loading.pool.total(_respond_by_core, _by_arc(loading, worth))
    gains = [who.graph.onto_links(-loss) for who, loss in zip(loading.travellers, losses, strict=True)]
    return sum(gains[1:], gains[0])


def trip_gradient(loading: Loading, worth: Sequence[Floats]) -> list[Floats]:
    """[class][origin, destination, core] for one more trip, where a pair has any."""
    gradients = [np.zeros_like(one.demand) for one in loading.problem.classes]
    for class_index, (origin, destination, values) in loading.pool.each(_mean_sums, _by_arc(loading, worth)):
        gradients[class_index][origin, destination] = values
    return gradients


def _by_arc(loading: Loading, values: Sequence[Floats]) -> list[tuple[Floats]]:
    pairs = zip(loading.travellers, values, strict=True)
    return [(np.array([who.graph.along_arcs(row) for row in rows]),) for who, rows in pairs]


def _respond_by_core(block: Block, changes: Floats) -> Floats:
    if len(changes) == 1:
        return block.jacobian_product(changes[0])
    total, part = np.zeros(changes.shape[1]), copy(block)
    for change, trips in zip(changes, block.pairs.demand.T, strict=True):
        part.trips = block.trips * trips / block.fixed_trips
        total += part.jacobian_product(change)
    return total


def _mean_sums(block: Block, values: Floats) -> tuple[Ints, Ints, Floats]:
    means = [block.by_pair(block.choices.probability * route_sums(block.sets, row)) for row in values]
    return block.pairs.origin, block.pairs.destination, np.column_stack(means)
