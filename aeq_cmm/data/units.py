"""The units that a network's times and lengths can be in."""

import numpy as np

from aeq_cmm.engine.kernels import Floats

HOURS = {"seconds": 1 / 3600, "minutes": 1 / 60, "hours": 1.0}  # the hours in one of each unit
METRES = {"m": 1.0, "km": 1000.0, "foot": 0.3048, "mile": 1609.344}
_SLOWEST, _FASTEST = 8, 160  # km/h, for a network's median link


def implied_unit(metres: Floats, times: Floats) -> tuple[str, float] | None:
    """Return the unit of time that gives the median link a likely speed, and that speed in km/h, or None."""
    known = (metres > 0) & (times > 0)
    if not known.any():
        return None
    km_per_unit = float(np.median(metres[known] / times[known])) / 1000
    for unit, hours in HOURS.items():
        speed = km_per_unit / hours
        if _SLOWEST <= speed <= _FASTEST:
            return unit, speed
    return None
