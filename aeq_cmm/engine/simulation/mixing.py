"""The master problem of simplicial decomposition: the best mixture of the sweeps so far.

With fixed draws, equilibrium minimises Σ ∫ t(f) df + what travellers perceive beyond the times. Each sweep is a
feasible point, and that objective is convex in the weights of a mixture of them.
"""

import numpy as np
from scipy.optimize import brentq

from aeq_cmm.engine.delay.functions import AnyDelay, times_and_slopes
from aeq_cmm.engine.kernels import Floats, dot, kernel

_STEPS = 20


def best_weights(delay: AnyDelay, flows: Floats, perceived: Floats, weight: Floats, tolerance: float) -> Floats:
    """Newton's method on the simplex, for flows[link, sweep], until no sweep would save more than `tolerance`."""
    for _ in range(_STEPS):
        flow = np.einsum("ls,s->l", flows, weight)
        time, slope = times_and_slopes(delay, flow)
        gradient, hessian = perceived - perceived.min(), np.zeros((len(weight), len(weight)))
        _derivatives(flows, flow, time, slope, gradient, hessian, np.empty(len(weight)))
        if dot(gradient, weight) - gradient.min() <= tolerance:
            break
        step = _on_simplex(gradient - gradient.min(), hessian, weight) - weight
        length = _step_length(delay, flow, np.einsum("ls,s->l", flows, step), dot(perceived - perceived.min(), step))
        if not length:
            break
        weight = np.maximum(weight + length * step, 0.0)
    return np.asarray(weight / weight.sum())


def _step_length(delay: AnyDelay, flow: Floats, change: Floats, perceived: float) -> float:
    def slope(length: float) -> float:
        return dot(times_and_slopes(delay, np.maximum(flow + length * change, 0.0))[0], change) + perceived

    if (start := slope(0.0)) >= 0:
        return 0.0
    return 1.0 if slope(1.0) <= -0.3 * start else float(brentq(slope, 0.0, 1.0, rtol=0.01, disp=False))


def _on_simplex(gradient: Floats, hessian: Floats, start: Floats) -> Floats:
    """The least of the quadratic model around `start`, by an active set."""
    scale = np.diag(hessian) * 1e-10 + (gradient.max() + np.diag(hessian).min()) * 1e-12
    hessian, weight, free = hessian + np.diag(scale), start.copy(), start > 0
    for _ in range(4 * len(start)):
        slope = gradient + np.einsum("ij,j->i", hessian, weight - start)
        system = np.pad(hessian[np.ix_(free, free)], (0, 1), constant_values=1.0)
        system[-1, -1], step = 0.0, np.zeros(len(start))
        step[free] = np.linalg.solve(system, np.append(-slope[free], 0.0))[:-1]
        room = np.divide(weight, -step, out=np.full(len(step), np.inf), where=step < 0)
        weight = np.maximum(weight + min(room.min(), 1.0) * step, 0.0)
        if room.min() < 1.0:
            free[room.argmin()], weight[room.argmin()] = False, 0.0
            continue
        slope = gradient + np.einsum("ij,j->i", hessian, weight - start)
        saving = np.where(free, 0.0, slope[free].min() - slope)
        if saving.max() <= 0:
            break
        free[saving.argmax()] = True
    return weight


@kernel
def _derivatives(
    flows: Floats, flow: Floats, time: Floats, slope: Floats, gradient: Floats, hessian: Floats, away: Floats
) -> None:
    """Add Yᵀt and YᵀDY, where Y is each sweep's flow less the mixture's."""
    for link in range(len(flow)):
        for one in range(len(away)):
            away[one] = flows[link, one] - flow[link]
            gradient[one] += away[one] * time[link]
        for one in range(len(away) if slope[link] > 0.0 else 0):
            factor = slope[link] * away[one]
            for other in range(len(away)):
                hessian[one, other] += factor * away[other]
