"""The Newton step for f = y(t(f)), by conjugate gradients.

With D = dt/df and B = -∂y/∂t, the step changes times by u = D^½ z and flows by (y - f) - B u, where
(I + D^½ B D^½) z = D^½ (y - f). B is never formed: the blocks multiply by it.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from aeq_cmm.engine.equilibrium.point import Point
from aeq_cmm.engine.kernels import Floats, dot, norm

_MAX_PRODUCTS = 2000


class Direction(NamedTuple):
    """A Newton step."""

    time: Floats  # [link] u
    flow: Floats  # [link] (y - f) - B u
    volatility: float  # θ, such that θ × flow stands in for B's diagonal


def newton_direction(
    point: Point,
    jacobian_product: Callable[[Floats], Floats],
    volatility: float,
    forcing: float,
    *,
    for_flows: bool = False,
) -> Direction:
    """Solve until the residual has fallen by the factor `forcing`.

    The step in flows magnifies that residual by up to the matrix's largest eigenvalue; `for_flows` allows for it.
    """
    residual, root = point.loaded - point.flow, np.sqrt(np.maximum(point.slope, 0.0))
    weight = root * root * np.maximum(point.flow, point.loaded)
    preconditioner = 1.0 + volatility * weight
    z, driven_off, search = np.zeros((3, len(root)))
    left = root * residual
    initial, earlier, stiffness, steepest = norm(left), 1.0, 1.0, 0.0

    for _ in range(_MAX_PRODUCTS):
        if norm(left) <= initial * max(forcing / stiffness if for_flows else forcing, 1e-15):
            break
        scaled = left / preconditioner
        progress = dot(left, scaled)
        search, earlier = scaled + progress / earlier * search, progress
        response = jacobian_product(root * search)
        product = search + root * response
        curvature, square = dot(search, product), dot(search, search)
        if not curvature > 0:
            break
        stiffness = max(stiffness, curvature / square)
        steepest = max(steepest, (curvature - square) / (dot(search, weight * search) or np.inf))
        length = progress / curvature
        z += length * search
        driven_off += length * response
        left -= length * product
    return Direction(root * z, residual - driven_off, steepest or volatility)
