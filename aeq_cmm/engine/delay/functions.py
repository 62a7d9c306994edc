"""AequilibraE's five delay functions and the delay at a junction, with exact slopes.

The five are written out here because AequilibraE's derivatives are wrong at zero flow and, for AKCELIK, everywhere.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from aeq_cmm.common.arrays import Floats, Ints
from aeq_cmm.engine.delay.user_delay import UserDelay
from aeq_cmm.engine.kernels import inner, kernel

BPR, BPR2, CONICAL, INRETS, AKCELIK, JUNCTION = range(6)
FUNCTIONS = {
    "BPR": (BPR, ("alpha", "beta")),
    "BPR2": (BPR2, ("alpha", "beta")),
    "CONICAL": (CONICAL, ("alpha", "beta")),
    "INRETS": (INRETS, ("alpha",)),
    "AKCELIK": (AKCELIK, ("alpha", "tau", "length")),
}
# A power below 1 has no finite slope at zero flow, so its slope is taken at this share of capacity instead.
_MIN_SATURATION = 1e-9


class Delay(NamedTuple):
    """How link times depend on assigned flow, in PCE."""

    function: Ints  # [link]
    free_time: Floats  # [link]
    capacity: Floats  # [link]
    preload: Floats  # [link]
    parameter: Floats  # [link, parameter] in the order of FUNCTIONS; `junctions.py` gives those of JUNCTION


RoadDelay: TypeAlias = Delay | UserDelay


class WithJunctions(NamedTuple):
    """The delays of the roads, then of the controlled movements, and then of any queues that those share.

    To the solver, all are links. Where capacities `follow` the flows, `junctions` is that of an empty network.
    """

    roads: RoadDelay
    junctions: Delay
    follow: Callable[[Floats], Delay] | None = None  # gives `junctions` at the flows of the movements and queues

    def at(self, flow: Floats) -> "WithJunctions":
        """Return the delays with the capacities that these flows leave, held fixed."""
        return self if self.follow is None else WithJunctions(self.roads, self.follow(self.parts(flow)[1]))

    @property
    def free_time(self) -> Floats:
        """The time on each link when it is empty."""
        return np.concatenate([self.roads.free_time, self.junctions.free_time])

    def parts(self, values: Floats) -> list[Floats]:
        """Cut some values into those of the roads and those of the movements."""
        return np.split(values, [len(self.roads.free_time)])


AnyDelay: TypeAlias = RoadDelay | WithJunctions


def times_and_slopes(delay: AnyDelay, flow: Floats) -> tuple[Floats, Floats]:
    """Return each link's time at these flows, and the derivative of that time by the link's own flow."""
    if isinstance(delay, UserDelay):
        return delay.times_and_slopes(flow)
    if isinstance(delay, WithJunctions):
        times, slopes = zip(*map(times_and_slopes, delay.at(flow)[:2], delay.parts(flow)), strict=True)
        return np.concatenate(times), np.concatenate(slopes)
    time, slope = np.empty((2, len(flow)))
    _evaluate(delay, flow, time, slope)
    return time, slope


def balance(delay: AnyDelay, flow: Floats, time: Floats, response: Floats) -> Floats:
    """Return, for each link, the flow f ≥ 0 at which f = flow - response × (t(f) - time).

    That is the link's own equilibrium if it attracts `flow` when its time is `time`, and loses `response` of that flow
    for each further unit of time.
    """
    if isinstance(delay, UserDelay):
        return delay.balance(flow, time, response)
    if isinstance(delay, WithJunctions):
        held = delay.at(np.maximum(flow, 0.0))[:2]
        return np.concatenate(list(map(balance, held, *map(delay.parts, (flow, time, response)))))
    balanced = np.empty(len(flow))
    _balance(delay, flow, time, response, balanced)
    return balanced


@inner
def _queue(saturation: float, randomness: float) -> tuple[float, float]:
    """Return (x - 1) + √((x - 1)² + randomness × x) at the saturation x, and its derivative with respect to x."""
    excess = saturation - 1.0
    root = np.sqrt(excess * excess + randomness * saturation)
    return excess + root, 1.0 + (excess + 0.5 * randomness) / max(root, 1e-300)


@inner
def _time_and_slope(delay: Delay, link: int, flow: float) -> tuple[float, float]:
    """Return one link's time at this flow, and its derivative."""
    function = delay.function[link]
    free_time = delay.free_time[link]
    capacity = delay.capacity[link]
    alpha = delay.parameter[link, 0]
    saturation = (flow + delay.preload[link]) / capacity
    if function == INRETS:
        if saturation > 1.0:
            time = free_time * (11.0 - 10.0 * alpha) * saturation * saturation
            slope = free_time * (22.0 - 20.0 * alpha) * saturation / capacity
            return time, slope
        time = free_time * (1.1 - alpha * saturation) / (1.1 - saturation)
        slope = free_time * 1.1 * (1.0 - alpha) / ((1.1 - saturation) ** 2 * capacity)
        return time, slope

    beta = delay.parameter[link, 1]
    if function == CONICAL:
        reserve = alpha * (1.0 - saturation)
        root = np.sqrt(reserve * reserve + beta * beta)
        time = free_time * (2.0 + root - reserve - beta)
        slope = free_time * alpha * (1.0 - reserve / max(root, 1e-300)) / capacity
        return time, slope
    if function == AKCELIK:
        queue, queue_slope = _queue(saturation, beta / capacity)
        weight = alpha * delay.parameter[link, 2]
        return free_time + weight * queue, weight * queue_slope / capacity
    if function == JUNCTION:
        queue, queue_slope = _queue(saturation, beta / capacity)
        green_share = delay.parameter[link, 2]
        clearing = 1.0 - min(saturation, 1.0) * green_share
        waiting = free_time / clearing
        waiting_slope = waiting * green_share / clearing if saturation < 1.0 else 0.0
        return waiting + alpha * queue, (waiting_slope + alpha * queue_slope) / capacity

    power = 2.0 * beta if function == BPR2 and saturation > 1.0 else beta
    if saturation <= 0.0 and power > 1.0:
        return free_time, 0.0
    if saturation < _MIN_SATURATION and power <= 1.0:
        time = free_time * (1.0 + alpha * saturation**power)
        slope = free_time * alpha * power * _MIN_SATURATION ** (power - 1.0) / capacity
        return time, slope
    rise = free_time * alpha * ((saturation * saturation) ** 2 if power == 4.0 else saturation**power)
    return free_time + rise, rise * power / (saturation * capacity)


@kernel
def _evaluate(delay: Delay, flow: Floats, time: Floats, slope: Floats) -> None:
    for link in range(len(flow)):
        time[link], slope[link] = _time_and_slope(delay, link, flow[link])


@kernel
def _balance(delay: Delay, flow: Floats, time: Floats, response: Floats, balanced: Floats) -> None:
    """Solve the equation of `balance` on each link by Newton's method, falling back on bisection."""
    for link in range(len(flow)):
        guess = max(flow[link], 0.0)
        low = -1.0
        high = np.inf
        for _ in range(200):
            guess_time, slope = _time_and_slope(delay, link, guess)
            surplus = guess - flow[link] + response[link] * (guess_time - time[link])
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
        balanced[link] = guess
