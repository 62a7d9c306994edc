"""The Newton step where a link's time also depends on other links' flows, as at junctions.

With C the part of dt/df that lies off its diagonal D, the system of the module `direction` becomes

    (I + D^½ B D^½ + D^-½ C B D^½) z = D^½ (y - f) + D^-½ C (y - f).

It is not symmetric, so it is solved by generalised conjugate residuals. C changes only times that have a slope.
"""

from collections.abc import Callable

import numpy as np

from aeq_cmm.common.arrays import Floats
from aeq_cmm.engine.delay.functions import AnyDelay, WithJunctions, times_and_slopes
from aeq_cmm.engine.equilibrium.direction import Direction, newton_direction
from aeq_cmm.engine.equilibrium.point import Point
from aeq_cmm.engine.kernels import dot, norm

_MAX_PRODUCTS = 150
_NUDGE = 1e-5  # the largest change in a flow, for the finite difference that gives C


def step_direction(
    delay: AnyDelay,
    point: Point,
    jacobian_product: Callable[[Floats], Floats],
    time_sensitivity: float,
    forcing: float,
    *,
    for_flows: bool = False,
) -> Direction:
    """Do as `newton_direction` does, and allow for any capacities that follow the flows."""
    if not isinstance(delay, WithJunctions) or delay.follow is None:
        return newton_direction(point, jacobian_product, time_sensitivity, forcing, for_flows=for_flows)
    cross = _cross_product(delay, point.flow)
    flow_gap = point.loaded - point.flow
    root_slope = np.sqrt(np.maximum(point.slope, 0.0))
    inverse_root = np.divide(1.0, root_slope, out=np.zeros(len(root_slope)), where=root_slope > 0)
    weight = root_slope * root_slope * np.maximum(point.flow, point.loaded)
    preconditioner = 1.0 + time_sensitivity * weight
    residual = root_slope * flow_gap + inverse_root * cross(flow_gap)
    initial_norm = norm(residual)
    # Each row holds a search direction, the flow that it diverts, and the matrix times it. Those last are orthonormal.
    basis = np.empty((_MAX_PRODUCTS, 3, len(residual)))
    step = np.zeros((3, len(residual)))
    largest_eigenvalue = 1.0
    largest_sensitivity = 0.0

    for count in range(_MAX_PRODUCTS):
        reduction = forcing / largest_eigenvalue if for_flows else forcing
        if norm(residual) <= initial_norm * max(reduction, 1e-9):
            break
        search = residual / preconditioner
        response = jacobian_product(root_slope * search)
        own_product = search + root_slope * response
        curvature, square = dot(search, own_product), dot(search, search)
        largest_eigenvalue = max(largest_eigenvalue, curvature / square)
        largest_sensitivity = max(largest_sensitivity, (curvature - square) / (dot(search, weight * search) or np.inf))
        row = np.array([search, response, own_product + inverse_root * cross(response)])
        row -= np.einsum("k,kil->il", np.einsum("kl,l->k", basis[:count, 2], row[2]), basis[:count])
        if not norm(row[2]) > 0:
            break
        basis[count] = row / norm(row[2])
        length = dot(residual, basis[count, 2])
        step += length * basis[count]
        residual -= length * basis[count, 2]
    return Direction(root_slope * step[0], flow_gap - step[1], largest_sensitivity or time_sensitivity)


def _cross_product(delay: WithJunctions, flow: Floats) -> Callable[[Floats], Floats]:
    """Return the function that multiplies by C at some flows."""
    roads, own = delay.parts(flow)
    time = times_and_slopes(delay.at(flow).junctions, own)[0]

    def product(change: Floats) -> Floats:
        share = _NUDGE / (float(np.abs(change[len(roads) :]).max()) or 1.0)
        nudged = times_and_slopes(delay.at(flow + share * change).junctions, own)[0]
        return np.append(np.zeros(len(roads)), (nudged - time) / share)

    return product
