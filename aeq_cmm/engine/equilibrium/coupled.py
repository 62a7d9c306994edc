"""The Newton step where a link's time also depends on other links' flows, as at junctions.

With C the part of dt/df that lies off its diagonal D, the system of the module `direction` becomes

    (I + D^½ B D^½ + D^-½ C B D^½) z = D^½ (y - f) + D^-½ C (y - f).

It is not symmetric, so it is solved by generalised conjugate residuals. C changes only times that have a slope.

It may also be nearly singular, as where a signal gives more green to the road that gains traffic. So a step allows for
only a share of C, its *coupling*. At 0 that is the usual alternation of flows and capacities, which is safe and slow.
"""

from collections.abc import Callable

import numpy as np

from aeq_cmm.common.arrays import Floats
from aeq_cmm.engine.delay.functions import AnyDelay, WithJunctions, times_and_slopes
from aeq_cmm.engine.equilibrium.direction import Direction, newton_direction
from aeq_cmm.engine.equilibrium.point import Point
from aeq_cmm.engine.kernels import dot, norm

FIRST_COUPLING = 0.5
_LEAST_COUPLING = 0.3
_MAX_PRODUCTS = 150
_NUDGE = 1e-5  # the largest change in a flow, for the finite difference that gives C


def is_coupled(delay: AnyDelay) -> bool:
    """Say whether any capacities follow the flows."""
    return isinstance(delay, WithJunctions) and delay.follow is not None


def next_coupling(coupling: float, *, was_shortened: bool, made_progress: bool) -> float:
    """Allow for more of C after a good step, and for less after a bad one."""
    if was_shortened:
        return max(1 - 4 * (1 - coupling), _LEAST_COUPLING) if coupling < 0.97 else 0.9
    return 1 - (1 - coupling) / 3 if made_progress else coupling


def step_direction(
    delay: AnyDelay,
    point: Point,
    jacobian_product: Callable[[Floats], Floats],
    time_sensitivity: float,
    forcing: float,
    *,
    coupling: float,
    for_flows: bool = False,
) -> Direction:
    """Do as `newton_direction` does, and allow for any capacities that follow the flows.

    The residual is measured by the flow that it would divert, as an idle queue's time may be very wrong at no cost.
    """
    if not (isinstance(delay, WithJunctions) and delay.follow and coupling and time_sensitivity):
        return newton_direction(point, jacobian_product, time_sensitivity, forcing, for_flows=for_flows)
    cross = _cross_product(delay, point.flow)
    flow_gap = point.loaded - point.flow
    root_slope = np.sqrt(np.maximum(point.slope, 0.0))
    of_cross = np.divide(coupling, root_slope, out=np.zeros(len(root_slope)), where=root_slope > 0)
    traffic = np.maximum(point.flow, point.loaded)
    weight = root_slope * root_slope * traffic
    preconditioner = 1.0 + time_sensitivity * weight
    as_flow = time_sensitivity * traffic * root_slope / preconditioner
    sloped = np.flatnonzero(as_flow)
    right_side = root_slope * flow_gap + of_cross * cross(flow_gap)
    residual = (as_flow * right_side)[sloped]
    initial_norm = min(norm(residual), norm(flow_gap))
    # Each row holds a search direction, and the matrix times it. Those products are orthonormal.
    searches, products = np.empty((2, _MAX_PRODUCTS, len(sloped)))
    z = np.where(as_flow == 0, right_side, 0.0)  # Where nobody reacts to a time, its equation is solved already.
    largest_eigenvalue = 1.0
    largest_sensitivity = 0.0

    for count in range(_MAX_PRODUCTS):
        reduction = forcing / largest_eigenvalue if for_flows else forcing
        if norm(residual) <= initial_norm * max(reduction, 1e-9):
            break
        search = np.zeros(len(root_slope))
        search[sloped] = residual / (as_flow * preconditioner)[sloped]
        response = jacobian_product(root_slope * search)
        own_product = search + root_slope * response
        curvature, square = dot(search, own_product), dot(search, search)
        largest_eigenvalue = max(largest_eigenvalue, curvature / square)
        largest_sensitivity = max(largest_sensitivity, (curvature - square) / (dot(search, weight * search) or np.inf))
        product = (as_flow * (own_product + of_cross * cross(response)))[sloped]
        overlap = np.einsum("kl,l->k", products[:count], product)
        product -= np.einsum("k,kl->l", overlap, products[:count])
        if not (size := norm(product)) > 0:
            break
        products[count] = product / size
        searches[count] = (search[sloped] - np.einsum("k,kl->l", overlap, searches[:count])) / size
        length = dot(residual, products[count])
        z[sloped] += length * searches[count]
        residual -= length * products[count]
    time = root_slope * z
    return Direction(time, flow_gap - jacobian_product(time), largest_sensitivity or time_sensitivity)


def _cross_product(delay: WithJunctions, flow: Floats) -> Callable[[Floats], Floats]:
    """Return the function that multiplies by C at some flows."""
    roads, own = delay.parts(flow)
    time = times_and_slopes(delay.at(flow).junctions, own)[0]

    def product(change: Floats) -> Floats:
        share = _NUDGE / (float(np.abs(change[len(roads) :]).max()) or 1.0)
        nudged = times_and_slopes(delay.at(flow + share * change).junctions, own)[0]
        return np.append(np.zeros(len(roads)), (nudged - time) / share)

    return product
