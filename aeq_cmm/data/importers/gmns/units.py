"""Lengths in metres and speeds in km/h, whatever the files use or claim to use."""

import re

import numpy as np

from aeq_cmm.data.importers.gmns.source import Source, logger, numbers, refuse_rows, warn_rows
from aeq_cmm.data.units import METRES
from aeq_cmm.engine.kernels import Floats
from aeq_cmm.errors import InputError

_KMH_PER_UNIT = {"km/h": 1.0, "mph": 1.609344, "m/s": 3.6, "ft/s": 1.09728}
_SPELLINGS = {
    "m": "m|met(er|re)s?",
    "km": "kms?|kilomet(er|re)s?",
    "foot": "ft|(us)?(survey)?f(oo|ee)t",
    "mile": "mi|miles?",
    "km/h": "kph|(km|kilomet(er|re)s?)(p|per)?(h|hr|hour)",
    "mph": "mph|(mi|miles?)(per)?(h|hr|hour)",
    "m/s": "(m|met(er|re)s?)(p|per)?(s|sec|second)",
    "ft/s": "(f|ft|feet)(p|per)?(s|sec|second)",
}
# A unit fits if the median link's length in the file, over its length on the map, lies between these bounds.
# They are lopsided because roads wind more than their drawings do.
_MIN_FIT, _MAX_FIT = 0.8, 1.5
# A single link's two lengths disagree if they differ by more than both this ratio and this many metres.
_FAR_RATIO, _FAR_METRES = 2, 100


def read_lengths(source: Source, map_metres: Floats, user_unit: str | None) -> tuple[Floats, str | None]:
    """Return each link's length in metres, and the unit of the file's lengths.

    `map_metres` is the length of each link's geometry. A length can be NaN only on a schematic map.
    """
    link = source.link
    lengths = numbers(link, "length")
    unit_name = user_unit or source.config["long_length"]
    unit = _parse_unit(unit_name, METRES, "length") if unit_name else None
    if not np.isnan(lengths).all():
        unit = _choose_length_unit(unit, lengths, map_metres, from_user=bool(user_unit))
        lengths *= METRES[unit]
        longer = np.maximum(lengths, map_metres)
        shorter = np.minimum(lengths, map_metres)
        far = (longer > _FAR_RATIO * shorter) & (longer - shorter > _FAR_METRES)
        warn_rows(link, far, "'length' is under half or over twice the geometry's", "The stated lengths were kept.")
    measured = np.isnan(lengths) & ~np.isnan(map_metres)
    warn_rows(link, measured, "there is no 'length'", "It was measured on the geometry.")
    metres = np.where(np.isnan(lengths), map_metres, lengths)
    unusable = np.isnan(metres) & np.isnan(numbers(link, "vdf_fftt"))
    refuse_rows(link, unusable, "there is no length, time or real geometry", "Fill in 'length', or give --crs.")
    return metres, unit


def read_speeds(source: Source, length_unit: str | None) -> Floats:
    """Return each link's free speed in km/h, or NaN where it has none."""
    speed = numbers(source.link, "free_speed")
    if source.config["speed"]:
        unit = _parse_unit(source.config["speed"], _KMH_PER_UNIT, "speed")
        reason = "as config.csv says"
    else:
        unit = "mph" if length_unit in {"foot", "mile"} else "km/h"
        reason = "by assumption: config.csv can say 'speed'"
    if (speed > 0).any():
        logger.info("Speeds are in %s, %s.", unit, reason)
    return np.where(speed > 0, speed * _KMH_PER_UNIT[unit], np.nan)


def _parse_unit(name: str, known: dict[str, float], what: str) -> str:
    """Return the known unit of which `name` is a spelling."""
    letters = re.sub("[^a-z]", "", name.casefold())
    for unit in known:
        if re.fullmatch(_SPELLINGS[unit], letters):
            return unit
    raise InputError(f"'{name}' is not a unit of {what}. Choose from: {', '.join(known)}.")


def _choose_length_unit(unit: str | None, lengths: Floats, map_metres: Floats, *, from_user: bool) -> str:
    """Return the unit in which to read the lengths. The geometry overrides config.csv, and the user overrides both."""
    comparable = (lengths > 0) & (map_metres > 0)
    scale = float(np.median(lengths[comparable] / map_metres[comparable])) if comparable.any() else np.nan
    fitting = [name for name, metres in METRES.items() if _MIN_FIT < scale * metres < _MAX_FIT]
    best = min(fitting, key=lambda name: abs(np.log(scale * METRES[name])), default=None)
    if unit is None:
        if best is None:
            raise InputError(
                "The unit of 'length' is not stated, and the geometry does not show it. Give --length-unit: "
                f"{', '.join(METRES)}."
            )
        logger.info("The unit of length is not stated. By the geometry, it is the %s.", best)
        return best
    if unit in fitting or not comparable.any():
        logger.info("The unit of length is the %s.", unit)
        return unit
    chosen = unit if from_user or best is None else best
    logger.warning(
        "The lengths disagree with the geometry: with the %s as their unit, as %s says, they are %.4g times as long. "
        "They were read with the %s as their unit; --length-unit sets it.",
        unit,
        "--length-unit" if from_user else "config.csv",
        scale * METRES[unit],
        chosen,
    )
    return chosen
