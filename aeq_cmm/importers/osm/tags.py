"""The values of OpenStreetMap's tags, one cell at a time. Where OSMnx has joined ways, a cell lists all of theirs."""

import math
import re
from statistics import harmonic_mean

from aeq_cmm.common.units import KMH

_ITEM = re.compile(r"""'([^']*)'|"([^"]*)"|([^\s,'"]+)""")
_MISSING = {"", "nan", "None"}
_SPEED = re.compile(r"(\d+(?:[.,]\d+)?) *(mph|knots|km/?h|kph)?")
_ZONE = re.compile(r"([a-z]{2})(?:-\w+)?:zone:?(\d+)")  # as in DE:zone30
_KMH = {"mph": KMH["mph"], "knots": 1.852}
_COUNTRIES_IN_MPH = {"gb", "uk", "us"}
_WALKING_KMH = 7.0
# These stand for a limit that the law or a sign sets. They are right, and yet give no number.
_NO_NUMBER = re.compile(r"none|signals|variable|implicit|default|national|[a-z]{2}(-\w+)?:[\w:]+")
_ONE_WAY = {"true", "yes", "1", "t", "f"}
_AGAINST = {"-1", "reverse"}
_TWO_WAY = {"false", "no", "0", "reversible", "alternating"}
_BARRED = {"no", "private", "agricultural", "forestry", "emergency", "military", "psv", "bus", "taxi"}


def is_list(cell: str) -> bool:
    """Say whether a cell has the values of several ways."""
    return cell.startswith("[") and cell.endswith("]")


def items(cell: str) -> list[str]:
    """Return the value of each way."""
    found = ["".join(groups) for groups in _ITEM.findall(cell[1:-1])] if is_list(cell) else [cell]
    return [item for item in found if item not in _MISSING]


def values(cell: str) -> list[str]:
    """Return all the values in lower case. One way may have several, as in '50;30'."""
    parts = (part.strip() for item in items(cell) for part in re.split("[;|]", item.lower()))
    return [part for part in parts if part]


def speed(cell: str, kmh_per_unit: float) -> float:
    """Return a limit in the unit of plain numbers, or NaN. Several ways count as equally long."""
    speeds = [number for value in values(cell) if (number := _one_speed(value, kmh_per_unit)) > 0]
    return float(harmonic_mean(speeds)) if speeds else math.nan


def is_speed(cell: str) -> bool:
    """Say whether every value is a limit, in numbers or in words."""
    return all(_one_speed(value, 1.0) > 0 or _NO_NUMBER.fullmatch(value) for value in values(cell))


def _one_speed(value: str, kmh_per_unit: float) -> float:
    if plain := _SPEED.fullmatch(value):
        number = float(plain[1].replace(",", "."))
        return number * _KMH.get(plain[2], 1.0) / kmh_per_unit if plain[2] else number
    if zone := _ZONE.fullmatch(value):
        return float(zone[2]) * (KMH["mph"] if zone[1] in _COUNTRIES_IN_MPH else 1.0) / kmh_per_unit
    return _WALKING_KMH / kmh_per_unit if value.endswith(("walk", "living_street")) else math.nan


def lanes(cell: str) -> float:
    """Return the fewest lanes, or NaN."""
    return min((number for value in values(cell) if (number := _number(value)) > 0), default=math.nan)


def is_lanes(cell: str) -> bool:
    """Say whether every value is a number of lanes."""
    return all(_number(value) >= 0 for value in values(cell))


def _number(value: str) -> float:
    return float(value.replace(",", ".")) if re.fullmatch(r"\d+([.,]\d+)?", value) else math.nan


def direction(cell: str) -> float:
    """Return 1 for one way, -1 for against the way, 0 for both, and NaN for a word that means none of those."""
    words = set(values(cell))
    if words - _ONE_WAY - _AGAINST - _TWO_WAY:
        return math.nan
    return -1 if words & _AGAINST else 1 if words & _ONE_WAY else 0


def is_barred(cell: str) -> bool:
    """Say whether a tag of access keeps general traffic off any of the ways."""
    return any(set(values(item)) <= _BARRED for item in items(cell))
