"""Lengths in metres and speeds in km/h, whatever the files use or claim to use."""

import re

import numpy as np

from aeq_cmm.data.importers.gmns.source import Source, logger, numbers, refuse_rows, warn_rows
from aeq_cmm.data.units import METRES
from aeq_cmm.engine.kernels import Floats
from aeq_cmm.errors import InputError

_KMH = {"km/h": 1.0, "mph": 1.609344, "m/s": 3.6, "ft/s": 1.09728}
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
_FITS = 0.8, 1.5  # stated over drawn length, for the median link: roads wind more than their drawings
_FAR = 2, 100  # one link disagrees beyond this ratio, and this many metres


def read_lengths(source: Source, drawn: Floats, given: str | None) -> tuple[Floats, str | None]:
    """Metres, which are NaN only on a schematic map, and the unit that was found. `drawn` is the geometry's metres."""
    link, stated = source.link, numbers(source.link, "length")
    claimed = given or source.config["long_length"]
    unit = _unit(claimed, METRES, "length") if claimed else None
    if not np.isnan(stated).all():
        unit = _checked(unit, stated, drawn, fixed=bool(given))
        stated *= METRES[unit]
        longer, shorter = np.maximum(stated, drawn), np.minimum(stated, drawn)
        far = (longer > _FAR[0] * shorter) & (longer - shorter > _FAR[1])
        warn_rows(link, far, "'length' is under half or over twice the geometry's", "The stated lengths were kept.")
    warn_rows(link, np.isnan(stated) & ~np.isnan(drawn), "there is no 'length'", "It was measured on the geometry.")
    metres = np.where(np.isnan(stated), drawn, stated)
    lost = np.isnan(metres) & np.isnan(numbers(link, "vdf_fftt"))
    refuse_rows(link, lost, "there is no length, time or real geometry", "Fill in 'length', or give --crs.")
    return metres, unit


def read_speeds(source: Source, length_unit: str | None) -> Floats:
    """Km/h, and NaN where there is none."""
    speed = numbers(source.link, "free_speed")
    if source.config["speed"]:
        unit, reason = _unit(source.config["speed"], _KMH, "speed"), "as config.csv says"
    else:
        unit, reason = "mph" if length_unit in {"foot", "mile"} else "km/h", "by assumption: config.csv can say 'speed'"
    if (speed > 0).any():
        logger.info("Speeds are in %s, %s.", unit, reason)
    return np.where(speed > 0, speed * _KMH[unit], np.nan)


def _unit(name: str, known: dict[str, float], what: str) -> str:
    letters = re.sub("[^a-z]", "", name.casefold())
    for unit in known:
        if re.fullmatch(_SPELLINGS[unit], letters):
            return unit
    raise InputError(f"'{name}' is not a unit of {what}. Choose from: {', '.join(known)}.")


def _checked(unit: str | None, stated: Floats, drawn: Floats, *, fixed: bool) -> str:
    """The geometry outranks config.csv, and the user outranks both."""
    both = (stated > 0) & (drawn > 0)
    scale = float(np.median(stated[both] / drawn[both])) if both.any() else np.nan
    fitting = [name for name, metres in METRES.items() if _FITS[0] < scale * metres < _FITS[1]]
    best = min(fitting, key=lambda name: abs(np.log(scale * METRES[name])), default=None)
    if unit is None:
        if best is None:
            raise InputError(
                "The unit of 'length' is not stated, and the geometry does not show it. Give --length-unit: "
                f"{', '.join(METRES)}."
            )
        logger.info("The unit of length is not stated. By the geometry, it is the %s.", best)
        return best
    if unit in fitting or not both.any():
        logger.info("The unit of length is the %s.", unit)
        return unit
    chosen = unit if fixed or best is None else best
    logger.warning(
        "The lengths disagree with the geometry: with the %s as their unit, as %s says, they are %.4g times as long. "
        "They were read with the %s as their unit; --length-unit sets it.",
        *(unit, "--length-unit" if fixed else "config.csv", scale * METRES[unit], chosen),
    )
    return chosen
