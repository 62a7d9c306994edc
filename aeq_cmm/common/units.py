"""The units that a network's times and lengths can be in."""

import re
from collections.abc import Collection

import numpy as np

from aeq_cmm.common.arrays import Floats
from aeq_cmm.common.errors import InputError

HOURS = {"seconds": 1 / 3600, "minutes": 1 / 60, "hours": 1.0}  # the hours in one of each unit
METRES = {"m": 1.0, "km": 1000.0, "foot": 0.3048, "mile": 1609.344}
KMH = {"km/h": 1.0, "mph": 1.609344, "m/s": 3.6, "ft/s": 1.09728}
_SPELLINGS = {
    "m": "m|met(er|re)s?",
    "km": "kms?|kilomet(er|re)s?",
    "foot": "ft|(us)?(survey)?f(oo|ee)t",
    "mile": "mi|miles?",
    "km/h": "kph|(km|kilomet(er|re)s?)(p|per)?(h|hr|hour)",
    "mph": "mph|(mi|miles?)(per)?(h|hr|hour)",
    "m/s": "(m|met(er|re)s?)(p|per)?(s|sec|second)",
    "ft/s": "(f|ft|feet)(p|per)?(s|sec|second)",
    "seconds": "s|secs?|seconds?",
    "minutes": "mins?|minutes?",
    "hours": "h|hrs?|hours?",
}
_SLOWEST, _FASTEST = 8, 160  # km/h, for a network's median link


def unit_named(name: str, known: Collection[str], what: str) -> str:
    """Return the known unit of which `name` is a spelling."""
    if (unit := _spelt(name, known)) is None:
        raise InputError(f"'{name}' is not a unit of {what}. Choose from: {', '.join(known)}.")
    return unit


def unit_in_heading(heading: str, what: str) -> tuple[str, str] | None:
    """Return the unit of length, speed or time with which a heading ends, and words that give that as the reason."""
    unit = _spelt(heading.rpartition("_")[2], {"length": METRES, "speed": KMH, "time": HOURS}[what])
    return (unit, f"the heading '{heading}' says") if unit and "_" in heading else None


def _spelt(name: str, known: Collection[str]) -> str | None:
    letters = re.sub("[^a-z]", "", name.casefold())
    return next((unit for unit in known if re.fullmatch(_SPELLINGS[unit], letters)), None)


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
