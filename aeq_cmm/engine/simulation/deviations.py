"""The sampling error of a class's total costs, from one run.

A group's deviation δy changes a total Σ v y directly. It also changes the times by δt = D (I + B D)⁻¹ δy, to which
everyone responds. So the total changes by v · δy + q · δt, where q = ∂(total)/∂t, and one adjoint solve gives q · δt
for all groups at once. A base and its scheme meet the same groups, so the deviations of a benefit are the differences
of theirs, and the sum of their squares is its variance.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from aeq_cmm.common.arrays import Floats
from aeq_cmm.engine.blocks.block import Block
from aeq_cmm.engine.delay.functions import times_and_slopes
from aeq_cmm.engine.equilibrium.direction import newton_direction
from aeq_cmm.engine.equilibrium.point import Point
from aeq_cmm.engine.kernels import dot
from aeq_cmm.engine.loading import Loading
from aeq_cmm.engine.simulation.states import Simulated

_FORCING = 1e-4  # The errors of two totals nearly cancel, so each must be exact to several digits.
_STEP_ERROR = 0.3  # A Newton step is wrong by about this share of itself.


class Total(NamedTuple):
    """A sum over one class's trips."""

    class_index: int
    value: Floats | None  # [arc] what is summed along routes; None for the perceived cost
    is_timed: bool  # whether that includes the links' times


def total_deviations(loading: Loading, simulated: Simulated, totals: Sequence[Total]) -> Floats:
    """Return the deviations by [total, group + 1].

    The last is how far a scheme's total is from where the next Newton step would take it. Trips are held as they are,
    which makes the errors of elastic demand a little too large.
    """
    delay = loading.problem.delay
    settled = simulated.anchor.settled
    settled_time, slope = times_and_slopes(delay, settled)
    by_group = zip(*simulated.deviations, strict=True)
    flow_deviations = np.array([loading.link_flow([row[:-1] for row in rows]) for rows in by_group])

    def jacobian_product(change: Floats) -> Floats:
        return loading.jacobian_product(change, elastic=False)

    rows = []
    for class_index, value, is_timed in totals:
        graph = loading.travellers[class_index].graph
        own = simulated.deviations[class_index]
        by_time = graph.onto_links(simulated.vehicles[class_index]) * is_timed
        direct, left = own[:, -1], _STEP_ERROR * dot(by_time, simulated.time_unswept)
        if value is not None:
            arguments = [
                (value, 0.0, False) if index == class_index else None for index in range(len(loading.travellers))
            ]
            [loss] = loading.pool.total(Block.jacobian_product, arguments)
            by_choice = loading.responsiveness * graph.onto_links(loss)
            direct = np.einsum("ga,a->g", own[:, :-1], value)
            left = dot(by_time, simulated.time_too_long) + dot(by_choice, simulated.time_unswept)
            by_time = by_time - by_choice
        system = Point(settled, settled_time, slope, settled + by_time, np.inf, choices_converged=False)
        worth = newton_direction(system, jacobian_product, 0.0, _FORCING).time
        rows.append(np.append(direct + np.einsum("gl,l->g", flow_deviations, worth), left))
    return np.array(rows)
