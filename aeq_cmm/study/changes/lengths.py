"""The length of a new link, on a map that may not be to scale."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from aeq_cmm.common.errors import InputError
from aeq_cmm.common.schematic import is_schematic
from aeq_cmm.common.units import METRES
from aeq_cmm.common.wording import amount
from aeq_cmm.project.network import geodesic_metres

_WINDING = 0.8, 1.5  # On a true map, the median link's length over that of its line lies between these.
_SCATTER, _MOST_LINKS = 1.5, 0.8  # On a map to scale, this share of the links are within this factor of the scale.
_WILD = 10.0  # times more or less than its line, which no road is
_LONGEST_LOOP = 2000.0  # metres, which a ramp may take between two nodes that are side by side
_ODD = 2.0  # times less than its line


class MapScale(NamedTuple):
    """How the lengths of a network's links compare with those of their lines."""

    factor: float  # from the length of a line to that of a link. It is 1 on a true map.
    is_even: bool  # whether that holds for most links, so that a line can be measured
    is_made_up: bool  # whether the lengths are merely those of the lines of a schematic map
    typical: float  # the median length, in metres


def map_scale(links: pd.DataFrame) -> MapScale:
    """Set the stated lengths of a network's roads against their lines."""
    drawn = pd.Series(geodesic_metres(links.geometry.to_numpy()), links.index)
    is_measured = (links.distance > 0) & (drawn > 0)
    is_road = is_measured & (links.link_type != "centroid_connector")
    chosen = is_road if is_road.any() else is_measured
    on_schematic_map = is_schematic(links.geometry.to_numpy())
    if not chosen.any():
        return MapScale(1.0, is_even=not on_schematic_map, is_made_up=False, typical=0.0)
    ratios = (links.distance / drawn)[chosen]
    factor, typical = float(ratios.median()), float(links.distance[chosen].median())
    is_as_drawn = bool(np.isclose(factor, 1, rtol=1e-6))
    if is_as_drawn or (not on_schematic_map and _WINDING[0] <= factor <= _WINDING[1]):
        return MapScale(1.0, is_even=True, is_made_up=on_schematic_map, typical=typical)
    is_even = bool(ratios.between(factor / _SCATTER, factor * _SCATTER).mean() >= _MOST_LINKS)
    return MapScale(factor, is_even, is_made_up=False, typical=typical)


def doubt_about_length(stated: float, measured: float, scale: MapScale, link: str) -> str | None:
    """Refuse a stated length that cannot be meant, and word any doubt about one that can. `link` names the link."""
    start = f"{link} has a 'distance' of {stated:g}"
    if stated <= 0:
        raise InputError(f"{start}. Give its length in metres, above 0.")
    if not scale.is_even:
        if stated < scale.typical / _WILD**2:
            typical = f"while the network's median link has {amount(scale.typical)}"
            raise InputError(f"{start}, {typical}. Give its length in metres, not in kilometres or miles.")
        return None
    start += f", but its line is {amount(measured)} m long."
    if stated < measured / _WILD or stated > max(measured * _WILD, _LONGEST_LOOP):
        is_km = measured / _WILD < stated * METRES["km"] < measured * _WILD
        cause = f"If that is in kilometres, write {stated * METRES['km']:g}." if is_km else "Check it and the ends."
        raise InputError(f"{start} The 'distance' is in metres. {cause} Or leave it out, to have the line measured.")
    return f"{start} Check that it is in metres." if stated < measured / _ODD else None
