"""The units that a network's times and lengths can be in."""

import numpy as np

from aeq_cmm.engine.kernels import Floats

HOURS = {"seconds": 1 / 3600, "minutes": 1 / 60, "hours": 1.0}  # in one of each
METRES = {"m": 1.0, "km": 1000.0, "foot": 0.3048, "mile": 1609.344}
_SLOWEST, _FASTEST = 8, 160  # km/h, for a network's median link


def implied_unit(metres: Floats, times: Floats) -> tuple[str, float] | None:
    """The one unit of time that gives links a likely speed, and that speed in km/h."""
    known = (metres > 0) & (times > 0)
    pace = float(np.median(metres[known] / times[known])) / 1000 if known.any() else 0.0
    return next(((unit, pace / hours) for unit, hours in HOURS.items() if _SLOWEST <= pace / hours <= _FASTEST), None)
