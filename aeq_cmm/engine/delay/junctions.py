"""The delay of a movement that gives way or has a signal, by the Highway Capacity Manual.

With capacity c an hour, a period of T hours, and x the flow over c T, the delay in seconds is

    queue(k) = 900 T ((x - 1) + √((x - 1)² + k x / (c T)))
    giving way:                     3600 / c + queue(8)
    a signal, green g of cycle C:   0.5 C (1 - g/C)² / (1 - min(x, 1) g/C) + queue(4)

Both have the form of the function JUNCTION, whose parameters are 900 T, k and g/C. A queue of n lanes that gives way
has n times the first term and n times the k.
"""

import numpy as np

from aeq_cmm.common.arrays import Floats
from aeq_cmm.engine.delay.functions import JUNCTION, Delay


def junction_delay(
    capacity: Floats,
    green: Floats,
    cycle: Floats,
    period_hours: float,
    unit_seconds: float,
    lanes: Floats | float = 1.0,
    stopping_seconds: Floats | float = 0.0,
) -> Delay:
    """Return the delay functions of some movements or queues, in a unit of time that lasts `unit_seconds`.

    `green` and `cycle` are in seconds, and are NaN where a movement gives way. An infinite capacity has no delay.
    """
    is_signal = ~np.isnan(green)
    green_share = np.where(is_signal, green / cycle, 0.0)
    seconds_when_empty = np.where(
        is_signal, 0.5 * cycle * (1 - green_share) ** 2, 3600 * lanes / capacity + stopping_seconds
    )
    parameters = [
        np.where(np.isfinite(capacity), 900 * period_hours / unit_seconds, 0.0),
        np.where(is_signal, 4.0, 8.0 * lanes),
        np.where(green_share < 1, green_share, 0.0),  # a signal that is always green has only its queue
    ]
    return Delay(
        function=np.full(len(capacity), JUNCTION, np.int64),
        free_time=seconds_when_empty / unit_seconds,
        capacity=capacity * period_hours,
        preload=np.zeros(len(capacity)),
        parameter=np.column_stack(parameters),
    )
