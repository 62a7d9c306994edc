"""The master problem of simplicial decomposition: the best mixture of the sweeps so far.

With fixed draws, equilibrium minimises Σ ∫ t(f) df + what travellers perceive beyond the times. Each sweep is a
feasible point, and that objective is convex in the weights of a mixture of them.
"""

import numpy as np
from scipy.optimize import brentq

from aeq_cmm.common.arrays import Floats
from aeq_cmm.engine.delay.functions import AnyDelay, times_and_slopes
from aeq_cmm.engine.kernels import dot, kernel

_MAX_NEWTON_STEPS = 20


def best_weights(delay: AnyDelay, flows: Floats, perceived: Floats, weight: Floats, tolerance: float) -> Floats:
    """Return the best weights for flows[link, sweep], starting from `weight`.

    This is Newton's method on the simplex. It stops when no sweep would save more than `tolerance`.
    """
    for _ in range(_MAX_NEWTON_STEPS):
        flow = np.einsum("ls,s->l", flows, weight)
        time, slope = times_and_slopes(delay, np.maximum(flow, 0.0))
        gradient = perceived - perceived.min()
        hessian = np.zeros((len(weight), len(weight)))
        _add_derivatives(flows, flow, time, slope, gradient, hessian, np.empty(len(weight)))
        if dot(gradient, weight) - gradient.min() <= tolerance:
            break
        step = _minimise_on_simplex(gradient - gradient.min(), hessian, weight) - weight
        length = _step_length(delay, flow, np.einsum("ls,s->l", flows, step), dot(perceived - perceived.min(), step))
        if not length:
            break
        weight = np.maximum(weight + length * step, 0.0)
    return np.asarray(weight / weight.sum())


def _step_length(delay: AnyDelay, flow: Floats, flow_change: Floats, perceived_change: float) -> float:
    """Return the share of a step to take: all of it unless it overshoots far, or else where the objective is least."""

    def slope(length: float) -> float:
        time = times_and_slopes(delay, np.maximum(flow + length * flow_change, 0.0))[0]
        return dot(time, flow_change) + perceived_change

    initial_slope = slope(0.0)
    if initial_slope >= 0:
        return 0.0
    if slope(1.0) <= -0.3 * initial_slope:
        return 1.0
    return float(brentq(slope, 0.0, 1.0, rtol=0.01, disp=False))


def _minimise_on_simplex(gradient: Floats, hessian: Floats, start: Floats) -> Floats:
    """Return the weights that minimise the quadratic model around `start`, by an active-set method."""
    ridge = np.diag(hessian) * 1e-10 + (gradient.max() + np.diag(hessian).min()) * 1e-12
    hessian = hessian + np.diag(ridge)
    weight = start.copy()
    free = start > 0  # [sweep] whether its weight may move; the others are held at zero
    for _ in range(4 * len(start)):
        # Find the Newton step of the free weights. The last row and column keep their sum fixed.
        slope = gradient + np.einsum("ij,j->i", hessian, weight - start)
        system = np.pad(hessian[np.ix_(free, free)], (0, 1), constant_values=1.0)
        system[-1, -1] = 0.0
        step = np.zeros(len(start))
        step[free] = np.linalg.solve(system, np.append(-slope[free], 0.0))[:-1]

        # Stop at the first weight that reaches zero, and hold it there.
        length_to_zero = np.divide(weight, -step, out=np.full(len(step), np.inf), where=step < 0)
        weight = np.maximum(weight + min(length_to_zero.min(), 1.0) * step, 0.0)
        if length_to_zero.min() < 1.0:
            blocking = length_to_zero.argmin()
            free[blocking] = False
            weight[blocking] = 0.0
            continue

        # After a full step, free the held weight that would save the most.
        slope = gradient + np.einsum("ij,j->i", hessian, weight - start)
        saving = np.where(free, 0.0, slope[free].min() - slope)
        if saving.max() <= 0:
            break
        free[saving.argmax()] = True
    return weight


@kernel
def _add_derivatives(
    flows: Floats,  # [link, sweep]
    flow: Floats,  # [link] of the mixture
    time: Floats,  # [link]
    slope: Floats,  # [link]
    gradient: Floats,  # [sweep]
    hessian: Floats,  # [sweep, sweep]
    difference: Floats,  # [sweep] scratch
) -> None:
    """Add Yᵀt to the gradient and YᵀDY to the Hessian. Y is each sweep's flow less the mixture's, and D the slopes."""
    for link in range(len(flow)):
        for sweep in range(len(difference)):
            difference[sweep] = flows[link, sweep] - flow[link]
            gradient[sweep] += difference[sweep] * time[link]
        if slope[link] > 0.0:
            for row in range(len(difference)):
                factor = slope[link] * difference[row]
                for column in range(len(difference)):
                    hessian[row, column] += factor * difference[column]
