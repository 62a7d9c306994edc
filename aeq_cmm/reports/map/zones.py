"""The zones of the map, and which of them gain or lose."""

from typing import Any

import numpy as np
import pandas as pd
import shapely

from aeq_cmm.reports.bands import Subject
from aeq_cmm.reports.map.measures import Units
from aeq_cmm.reports.map.payload import packed, packed_lines, to_map_coordinates
from aeq_cmm.reports.pages import brief
from aeq_cmm.results.comparison import Comparison, parts_by_zone, quoted_column
from aeq_cmm.results.headlines import PART_NAMES
from aeq_cmm.results.result import Result, inside

# A zone has little change if its benefit is under a share of the largest gain or loss of any zone. That limit is kept
# between two shares of the time that the zone's own trips take. `assets/report.html` gives these figures to the reader.
_OF_LARGEST = 0.05
_LEAST_OF_OWN_TIME = 0.005
_MOST_OF_OWN_TIME = 0.01


def quoted_zones(comparison: Comparison) -> pd.DataFrame:
    """Return a comparison's zones, with the figure to quote as their `benefit`."""
    zones = pd.DataFrame(comparison.zones)
    return zones.assign(benefit=zones[quoted_column(comparison)])


def outcomes(zones: pd.DataFrame) -> pd.Series:
    """Return 1 for each zone that is better off, -1 if it is worse off, and 0 if it has little change."""
    benefit = zones.benefit.fillna(0.0)
    own_time = (zones.trips_a * zones.time_a).replace(0.0, np.nan)  # a zone that had no trips gets no bounds
    limit = pd.Series(_OF_LARGEST * benefit.abs().max(), zones.index)
    limit = limit.clip(_LEAST_OF_OWN_TIME * own_time, _MOST_OF_OWN_TIME * own_time)
    return np.sign(benefit).mask(benefit.abs() <= limit, 0).astype(int)


def zone_data(subject: Subject, links: pd.DataFrame, route_zones: list[str], units: Units) -> dict[str, Any]:
    """Return each zone's id, point and rings. For a comparison, add its gains."""
    results = [subject] if isinstance(subject, Result) else [subject.b, subject.a]
    shapes = pd.concat([inside(result).saved.zones() for result in results])
    shapes = shapes[~shapes.index.duplicated()]
    points = _centroid_points(links, pd.Index([*shapes.index, *map(int, route_zones)], dtype=np.int64).unique())
    in_order = shapes.reindex(points.index).replace(np.nan, None).to_numpy(copy=True)  # shapely 2.1 must write to it
    parts, zone_of_part = shapely.get_parts(in_order, return_index=True)
    rings, part_of_ring = shapely.get_rings(parts, return_index=True)
    data = {
        "id": points.index.astype(str).tolist(),
        "points": to_map_coordinates(shapely.get_coordinates(points.to_numpy())).tolist(),
        "rings": packed_lines(rings),
        "owner": zone_of_part[part_of_ring].tolist(),
        "measures": [],
        "why": {},
        "uncompared": {},
    }
    if not isinstance(subject, Comparison) or subject.zones is None:
        return data

    zones = quoted_zones(subject).set_index("zone_id").reindex(points.index)
    time_saved = zones.assign(benefit=-zones.time_difference * zones.trips_a)
    gains = {
        f"Benefit, {units.total}": (zones.benefit * units.to_total, outcomes(zones)),
        f"Change in mean trip time, {units.short}": (zones.time_difference * units.to_short, outcomes(time_saved)),
    }
    measures = [
        {"label": label, "values": packed(values), "outcome": packed(outcome, "Int8")}
        for label, (values, outcome) in gains.items()
    ]
    why = {str(zone_id): reason for zone_id, reason in zone_reasons(subject, units).items()}
    return data | {"measures": measures, "why": why, "uncompared": _uncompared(zones)}


def _uncompared(zones: pd.DataFrame) -> dict[str, str]:
    """Answer for the zones that have no travellers before, whose benefit of 0 does not mean little change."""
    trips_after = zones.trips_b[~(zones.trips_a > 0) & (zones.benefit.fillna(0.0) == 0)]
    return {
        str(zone_id): f"No trips leave it before, and {brief(trips)} do after. The benefit does not count them."
        if trips > 0
        else "No trips leave it, before or after."
        for zone_id, trips in trips_after.items()
    }


def zone_reasons(comparison: Comparison, units: Units) -> dict[int, str]:
    """Say why a zone is worse off though its mean trip gets shorter, or better off though that gets longer."""
    zones = quoted_zones(comparison).set_index("zone_id")
    outcome = outcomes(zones)
    parts = parts_by_zone(comparison).reindex(zones.index)
    reasons = {}
    for zone_id in zones.index[outcome * zones.time_difference > 0]:
        sign, own = outcome[zone_id], parts.loc[zone_id]
        opening = f"Its mean trip gets {'longer' if sign > 0 else 'shorter'}, but"
        cost = (sign * own[["charges", "operating_cost"]].fillna(0.0)).idxmax()
        if sign * own[cost] > max(sign * np.nan_to_num(own["time"]), 0):
            worth = f"{brief(abs(own[cost]) * units.to_total)} {units.total}"
            cause = (
                f"its travellers pay {'less' if sign > 0 else 'more'} in {PART_NAMES[cost]}, which is worth {worth}."
            )
        elif sign * own["time"] > 0:
            cause = (
                f"only as the mix of its trips changes. Like for like, they take {'less' if sign > 0 else 'more'} time."
            )
        else:
            cause = "the benefit also counts other costs than time."
        reasons[int(zone_id)] = f"{opening} {cause}"
    return reasons


def _centroid_points(links: pd.DataFrame, zone_ids: pd.Index) -> pd.Series:
    """Return the point of each zone's centroid, by zone id, from the end of a link that touches it."""
    link_ends = []
    for node_column, vertex in (("a_node", 0), ("b_node", -1)):
        lines = links[links[node_column].isin(zone_ids)].set_index(node_column).geometry
        link_ends.append(pd.Series(shapely.get_point(lines.to_numpy(), vertex), lines.index))
    points = pd.concat(link_ends)
    return points[~points.index.duplicated()]
