"""How well a movement serves its traffic, by the Highway Capacity Manual: its queue and its level of service.

With a lane's capacity c an hour, a period of T hours, and x the volume over capacity, the 95th-percentile queue is

    c T / 4 × ((x - 1) + √((x - 1)² + 24 x / (c T)))
"""

import numpy as np
import pandas as pd

from aeq_cmm.common.units import HOURS

_LEVELS = np.array(list("ABCDEF"))
_GIVING_WAY = (10, 15, 25, 35, 50)  # the seconds of delay at which the levels A to E end
_AT_SIGNALS = (10, 20, 35, 55, 80)


def with_service(turns: pd.DataFrame, time_unit: str | None, period_hours: float | None) -> pd.DataFrame:
    """Add delay_seconds, queue_vehicles and level_of_service to a table of `Result.turn_flows`.

    A movement with no capacity has no queue. One whose delay is not known in seconds has the level ''.
    """
    seconds = turns.delay * 3600 * HOURS.get(time_unit or "", np.nan)
    served = turns.capacity / turns.lanes.clip(lower=1) * (period_hours or 1.0)  # by one lane, in the period
    excess = turns.voc - 1
    queue = served / 4 * (excess + np.sqrt(excess**2 + 24 * turns.voc / served))
    band = np.where(
        turns.control == "signal", np.searchsorted(_AT_SIGNALS, seconds), np.searchsorted(_GIVING_WAY, seconds)
    )
    level = np.select([turns.voc > 1, seconds.notna()], ["F", _LEVELS[band]], "")
    return turns.assign(delay_seconds=seconds, queue_vehicles=queue.fillna(0.0), level_of_service=level)
