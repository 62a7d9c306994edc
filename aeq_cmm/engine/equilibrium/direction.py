"""The Newton step for f = y(t(f)), by conjugate gradients.

With D = dt/df and B = -∂y/∂t, the step changes times by u = D^½ z and flows by (y - f) - B u, where
(I + D^½ B D^½) z = D^½ (y - f). B is never formed: the blocks multiply by it.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from aeq_cmm.common.arrays import Floats
from aeq_cmm.engine.equilibrium.point import Point
from aeq_cmm.engine.kernels import dot, norm

_MAX_PRODUCTS = 2000


class Direction(NamedTuple):
    """A Newton step."""

    time: Floats  # [link] u
    flow: Floats  # [link] (y - f) - B u
    # θ, an estimate of the share of a link's flow that leaves for each unit of extra time.
    # θ × flow stands in for the diagonal of B.
    time_sensitivity: float


def newton_direction(
    point: Point,
    jacobian_product: Callable[[Floats], Floats],
    time_sensitivity: float,
    forcing: float,
    *,
    for_flows: bool = False,
) -> Direction:
    """Return the Newton step, solving its system until the residual has fallen by the factor `forcing`.

    `time_sensitivity` is the last estimate of θ, or 0 if there is none, and sets the preconditioner. The step in flows
    magnifies the residual by up to the matrix's largest eigenvalue. With `for_flows`, the system is solved more tightly
    to allow for that.
    """
    flow_gap = point.loaded - point.flow
    root_slope = np.sqrt(np.maximum(point.slope, 0.0))
    weight = root_slope * root_slope * np.maximum(point.flow, point.loaded)
    preconditioner = 1.0 + time_sensitivity * weight
    z, diverted_flow, search = np.zeros((3, len(root_slope)))
    residual = root_slope * flow_gap
    initial_norm = norm(residual)
    previous_rho = 1.0
    largest_eigenvalue = 1.0
    largest_sensitivity = 0.0

    for _ in range(_MAX_PRODUCTS):
        reduction = forcing / largest_eigenvalue if for_flows else forcing
        if norm(residual) <= initial_norm * max(reduction, 1e-15):
            break
        preconditioned = residual / preconditioner
        rho = dot(residual, preconditioned)
        search = preconditioned + rho / previous_rho * search
        previous_rho = rho
        response = jacobian_product(root_slope * search)
        product = search + root_slope * response
        curvature = dot(search, product)
        square = dot(search, search)
        if not curvature > 0:
            break
        largest_eigenvalue = max(largest_eigenvalue, curvature / square)
        weighted_square = dot(search, weight * search) or np.inf
        largest_sensitivity = max(largest_sensitivity, (curvature - square) / weighted_square)
        length = rho / curvature
        z += length * search
        diverted_flow += length * response
        residual -= length * product
    return Direction(root_slope * z, flow_gap - diverted_flow, largest_sensitivity or time_sensitivity)
