"""Lengths in metres, speeds in km/h and times in minutes, whatever the files use or claim to use."""

import numpy as np

from aeq_cmm.common.arrays import Floats
from aeq_cmm.common.errors import InputError
from aeq_cmm.common.units import HOURS, KMH, METRES, implied_unit
from aeq_cmm.importers.roads.source import Source, logger

# A unit fits if the median link's length in the file, over its length on the map, lies between these bounds.
# They are lopsided because roads wind more than their drawings do.
_MIN_FIT, _MAX_FIT = 0.8, 1.5
_TOO_FAST_FOR_MPH = 85


def read_lengths(source: Source, map_metres: Floats) -> Floats:
    """Return each link's length in metres. That of its line is `map_metres`, which is NaN on a schematic map."""
    link = source.link
    lengths = link.numbers("length")
    if not np.isnan(lengths).all():
        lengths *= METRES[_length_unit(source, lengths, map_metres)]
    elif source.mapping.length_unit is None and "length" in source.stated_units:
        source.mapping = source.mapping.changed(length_unit=source.stated_units["length"][0])
    measured = np.isnan(lengths) & ~np.isnan(map_metres)
    if "length" in link:
        link.warn(measured, f"there is no {link.named('length')}", "It was measured on the geometry.")
    elif measured.any():
        logger.info("Lengths are measured on the geometry.")
    metres = np.where(np.isnan(lengths), map_metres, lengths)
    unusable = np.isnan(metres) & np.isnan(link.numbers("time"))
    advice = "Fill in the length, or state the coordinate system (--crs, or the layer's in QGIS)."
    link.refuse(unusable, "there is no length, time or real geometry", advice)
    return metres


def kmh_per_unit(source: Source, *, gives_times: bool) -> float:
    """Return the km/h in one of the files' units of speed. `gives_times` says whether any time follows from a speed."""
    speeds = source.link.numbers("speed")
    unit = source.mapping.speed_unit
    if unit is None:
        if "speed" in source.stated_units:
            unit, reason = source.stated_units["speed"]
        elif source.mapping.length_unit in {"foot", "mile"} and not (speeds > _TOO_FAST_FOR_MPH).any():
            unit, reason = "mph", f"the unit of length is the {source.mapping.length_unit}"
        else:
            unit, reason = "km/h", "nothing says otherwise"
        is_doubtful = gives_times and "speed" not in source.stated_units
        source.guess("speed_unit", unit, f"Speeds are in {unit}, as {reason}.", changes_flows=is_doubtful)
    return KMH[unit]


def minutes_per_unit(source: Source, metres: Floats) -> float:
    """Return the minutes in one of the files' units of time."""
    times = source.link.numbers("time")
    unit = source.mapping.time_unit
    if unit is None and not (times > 0).any():
        return 1.0
    if unit is None and "time" in source.stated_units:
        unit, reason = source.stated_units["time"]
        source.guess("time_unit", unit, f"Stated times are in {unit}, as {reason}.", changes_flows=False)
    elif unit is None:
        implied = implied_unit(metres, times)
        unit = implied[0] if implied else "minutes"
        reason = f"that gives the median link {implied[1]:.0f} km/h" if implied else "no unit gives a likely speed"
        source.guess("time_unit", unit, f"{source.link.named('time')} is taken to be in {unit}, as {reason}.")
    return HOURS[unit] * 60


def _length_unit(source: Source, lengths: Floats, map_metres: Floats) -> str:
    """Return the unit of the lengths. The user overrides all, and the geometry overrides a config file."""
    comparable = (lengths > 0) & (map_metres > 0)
    scale = float(np.median(lengths[comparable] / map_metres[comparable])) if comparable.any() else np.nan
    fitting = [name for name, metres in METRES.items() if _MIN_FIT < scale * metres < _MAX_FIT]
    best = min(fitting, key=lambda name: abs(np.log(scale * METRES[name])), default=None)
    users = source.mapping.length_unit
    unit, reason = (users, "you say") if users else source.stated_units.get("length", (None, ""))
    if unit is None:
        if best is None:
            option = "--length-unit, or " if source.id_prefix == "gmns" else ""
            raise InputError(
                f"The unit of {source.link.named('length')} is not stated, and the geometry does not show it. Give "
                f"{option}'length_unit' in a mapping: {', '.join(METRES)}."
            )
        evidence = f"the median link is then {scale * METRES[best]:.3g} times as long as its line"
        source.guess("length_unit", best, f"By the geometry, the unit of length is the {best}: {evidence}.")
        return best
    if unit in fitting or not comparable.any():
        source.guess("length_unit", unit, f"The unit of length is the {unit}.", changes_flows=False)
        return unit
    chosen = best if best and source.lengths_by_config and not users else unit
    sentence = (
        f"The lengths disagree with the geometry: with the {unit} as their unit, as {reason}, they are "
        f"{scale * METRES[unit]:.4g} times as long. They were read with the {chosen} as their unit."
    )
    source.guess("length_unit", chosen, sentence)
    return chosen
