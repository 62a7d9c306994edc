"""A delay function that the user supplies. It can only be called, so its slopes come from differences."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from aeq_cmm.common.arrays import Bools, Floats

_STEP = 1e-6  # the finite-difference step, as a share of the flow plus a thousandth of the capacity


class UserDelay(NamedTuple):
    """How link times depend on assigned flow, in PCE. It has the fields of `Delay`."""

    function: Callable[[Floats, Floats, Floats, Floats], Floats]  # of total flow, free time, capacity and parameters
    free_time: Floats  # [link]
    capacity: Floats  # [link]
    preload: Floats  # [link]
    parameter: Floats  # [link, parameter]

    def times(self, flow: Floats) -> Floats:
        """Return each link's time at these flows."""
        return self.function(flow + self.preload, self.free_time, self.capacity, self.parameter)

    def times_and_slopes(self, flow: Floats) -> tuple[Floats, Floats]:
        """Return each link's time at these flows, and its derivative."""
        scale = np.where(np.isfinite(self.capacity), self.capacity, 1.0)
        step = _STEP * (flow + self.preload + 1e-3 * scale)
        below = np.maximum(flow - step, 0.0)
        above = flow + step
        slope = (self.times(above) - self.times(below)) / (above - below)
        return self.times(flow), np.maximum(slope, 0.0)

    def balance(self, flow: Floats, time: Floats, response: Floats) -> Floats:
        """Do as `functions.balance`, but by bisection, as the function may have corners and flat stretches."""
        # The root lies between the given flow and the flow that its time would attract, because times never fall.
        start = np.maximum(flow, 0.0)
        attracted = flow - response * (self.times(start) - time)
        low = np.maximum(np.minimum(start, attracted), 0.0)
        limit = np.maximum(start, attracted)
        high = np.minimum(limit, np.maximum(2 * start, np.where(np.isfinite(self.capacity), self.capacity, 1.0)))

        def is_too_much(guess: Floats) -> Bools:
            return np.asarray(guess - flow + response * (self.times(guess) - time) >= 0)

        # Raise the upper bound by doubling, since the function might overflow at a flow as far off as `limit`.
        while True:
            too_low = (high < limit) & ~is_too_much(high)
            if not too_low.any():
                break
            high = np.where(too_low, np.minimum(2 * high, limit), high)
        for _ in range(60):
            middle = (low + high) / 2
            if (high - low <= 1e-13 * high).all():
                break
            too_high = is_too_much(middle)
            low = np.where(too_high, low, middle)
            high = np.where(too_high, middle, high)
        return np.asarray((low + high) / 2)
