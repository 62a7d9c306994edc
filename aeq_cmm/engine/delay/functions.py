"""AequilibraE's five delay functions, with exact slopes.

They are written out here because the host's derivatives are wrong at zero flow and, for AKCELIK, everywhere.
"""

from typing import NamedTuple, TypeAlias

import numpy as np

from aeq_cmm.engine.delay.user_delay import UserDelay
from aeq_cmm.engine.kernels import Floats, inner, kernel

BPR, BPR2, CONICAL, INRETS, AKCELIK = range(5)
FUNCTIONS = {
    "BPR": (BPR, ("alpha", "beta")),
    "BPR2": (BPR2, ("alpha", "beta")),
    "CONICAL": (CONICAL, ("alpha", "beta")),
    "INRETS": (INRETS, ("alpha",)),
    "AKCELIK": (AKCELIK, ("alpha", "tau", "length")),
}
_TRICKLE = 1e-9  # the share of capacity at which a power below 1 has its slope taken, as it has none at zero


class Delay(NamedTuple):
    """How link times depend on assigned flow, in PCE."""

    function: int
    free_time: Floats  # [link]
    capacity: Floats  # [link]
    preload: Floats  # [link]
    parameter: Floats  # [link, parameter] in the order of FUNCTIONS


AnyDelay: TypeAlias = Delay | UserDelay


def times_and_slopes(delay: AnyDelay, flow: Floats) -> tuple[Floats, Floats]:
    """[link] the time at these flows, and its derivative."""
    if isinstance(delay, UserDelay):
        return delay.times_and_slopes(flow)
    time, slope = np.empty((2, len(flow)))
    _evaluate(delay, flow, time, slope)
    return time, slope


def balance(delay: AnyDelay, flow: Floats, time: Floats, response: Floats) -> Floats:
    """[link] the f ≥ 0 at which f = flow - response × (t(f) - time).

    That is where a link settles if its users number `flow` at `time`, and `response` of them leave for each
    further unit of time.
    """
    if isinstance(delay, UserDelay):
        return delay.balance(flow, time, response)
    settled = np.empty(len(flow))
    _balance(delay, flow, time, response, settled)
    return settled


@inner
def _time_and_slope(delay: Delay, link: int, flow: float) -> tuple[float, float]:
    free, capacity, alpha = delay.free_time[link], delay.capacity[link], delay.parameter[link, 0]
    load = (flow + delay.preload[link]) / capacity
    if delay.function == INRETS:
        if load > 1.0:
            return free * (11.0 - 10.0 * alpha) * load * load, free * (22.0 - 20.0 * alpha) * load / capacity
        return free * (1.1 - alpha * load) / (1.1 - load), free * 1.1 * (1.0 - alpha) / ((1.1 - load) ** 2 * capacity)

    beta = delay.parameter[link, 1]
    if delay.function == CONICAL:
        reserve = alpha * (1.0 - load)
        root = np.sqrt(reserve * reserve + beta * beta)
        return free * (2.0 + root - reserve - beta), free * alpha * (1.0 - reserve / max(root, 1e-300)) / capacity
    if delay.function == AKCELIK:
        weight, tau, excess = alpha * delay.parameter[link, 2], beta / capacity, load - 1.0
        root = np.sqrt(excess * excess + tau * load)
        return free + weight * (excess + root), weight * (1.0 + (excess + 0.5 * tau) / max(root, 1e-300)) / capacity

    power = 2.0 * beta if delay.function == BPR2 and load > 1.0 else beta
    if load <= 0.0 and power > 1.0:
        return free, 0.0
    if load < _TRICKLE and power <= 1.0:
        return free * (1.0 + alpha * load**power), free * alpha * power * _TRICKLE ** (power - 1.0) / capacity
    rise = free * alpha * ((load * load) ** 2 if power == 4.0 else load**power)
    return free + rise, rise * power / (load * capacity)


@kernel
def _evaluate(delay: Delay, flow: Floats, time: Floats, slope: Floats) -> None:
    for link in range(len(flow)):
        time[link], slope[link] = _time_and_slope(delay, link, flow[link])


@kernel
def _balance(delay: Delay, flow: Floats, time: Floats, response: Floats, settled: Floats) -> None:
    """Newton's method on each link, falling back on bisection."""
    for link in range(len(flow)):
        guess, low, high = max(flow[link], 0.0), -1.0, np.inf
        for _ in range(200):
            now, slope = _time_and_slope(delay, link, guess)
            surplus = guess - flow[link] + response[link] * (now - time[link])
            if surplus > 0.0:
                high = guess
            else:
                low = guess
            step = surplus / (1.0 + response[link] * slope)
            guess = max(guess - step, 0.0)
            if abs(step) <= 1e-9 * guess or high == 0.0:
                break
            if not low < guess < high:
                guess = 0.5 * (max(low, 0.0) + high)
        settled[link] = guess
