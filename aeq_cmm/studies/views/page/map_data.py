"""The data that the report's map draws.

The map's *rows* are the subject's links, followed by any links that only A has, which A's routes may use.
"""

import json
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import shapely

from aeq_cmm.engine.kernels import Bools, Ints
from aeq_cmm.studies.analysis.comparison import Comparison
from aeq_cmm.studies.analysis.result import Result
from aeq_cmm.studies.views.bands import ROAD, SELECTED, Subject
from aeq_cmm.studies.views.page.measures import Measures, Units
from aeq_cmm.studies.views.page.packing import WORLD, packed, packed_lines, to_map_coordinates
from aeq_cmm.studies.views.page.routes import route_data

_KEY = ["link_id", "direction", "a_node", "b_node"]
_MARKS = [("closed", "#111111"), ("new", "#00a651"), ("edited", "#c51b8a")]
_ROOM = 9_500_000  # the bytes allowed for links and routes, so that the page can be mailed
_NOTABLE = 0.2  # the map's first view holds every link whose change is over this share of the largest


def map_data(subject: Subject, measures: Measures, pairs: Sequence[tuple[int, int]]) -> dict[str, Any]:
    """Return the map's data. The routes of each (origin, destination) in `pairs` are always included."""
    results = [subject] if isinstance(subject, Result) else [subject.a, subject.b]
    columns = [*_KEY, "name", "geometry"]
    links = pd.concat([pd.DataFrame(source.links[columns]) for source in (subject, *results)]).drop_duplicates(_KEY)
    link_index = pd.MultiIndex.from_frame(links[_KEY])
    lines = links.geometry.to_numpy()
    name_index, names = pd.factorize(links.name)
    marks = _marks(subject)
    data = measures.data() | {
        "world": WORLD,
        "shown": len(subject.links),
        "lines": packed_lines(lines),
        "id": " ".join((links.link_id * links.direction).astype(str)),
        "name": packed(name_index, "Int32"),
        "names": list(names),
        "beside": packed(_previous_on_same_line(lines[: len(subject.links)]), "Int32"),
        "mark": packed(marks, "Uint8"),
        "marks": _MARKS,
        "road": ROAD,
        "selected": SELECTED[0].colour,
        "opening": packed(np.flatnonzero(_in_first_view(subject, marks)), "Int32"),
    }

    # The results share the bytes that the links leave, and together get at least half of the allowance.
    bytes_per_result = max(_ROOM - len(json.dumps(data)), _ROOM / 2) / len(results)
    sides: list[dict[str, Any]] = []
    for result in results:
        map_row = link_index.get_indexer(pd.MultiIndex.from_frame(result.links[_KEY]))
        has_link = packed(np.isin(np.arange(len(links)), map_row), "Uint8")
        routes = route_data(result, map_row, pairs, bytes_per_result)
        sides.append({"name": result.name, "has": has_link, "routes": routes})
    route_zones = [zone for side in sides if side["routes"] for zone in side["routes"]["zones"]]
    return data | {"sides": sides, "zones": _zone_data(subject, links, route_zones, measures.units)}


def _marks(subject: Subject) -> Ints:
    """Return each link's position in `_MARKS`, counted from 1, or 0 if the link has no mark."""
    if isinstance(subject, Result):
        return np.zeros(len(subject.links), np.int64)
    links = subject.links
    closed = links.status.isin(["closed", "removed"]) & links.free_flow_time_a.notna()
    new = links.status.isin(["added", "opened"]) & links.free_flow_time_b.notna()
    return np.select([closed, new, links.edited], [1, 2, 3], 0)


def _in_first_view(subject: Subject, marks: Ints) -> Bools:
    """Return whether each link must be in view when the map opens.

    A comparison opens on what the scheme changes. A large result opens on the middle 98% of its traffic.
    """
    links = subject.links
    if isinstance(subject, Comparison):
        change = links.flow_difference.abs()
        threshold = max(_NOTABLE * change.max(), 1e-4 * links.flow_a.max())
        return np.asarray((marks > 0) | (change > threshold))
    centres = shapely.get_coordinates(shapely.centroid(links.geometry.to_numpy()))
    has_flow = links.flow.to_numpy() > 0
    if has_flow.sum() < 1000:
        return np.ones(len(links), bool)
    low, high = np.quantile(centres, [0.01, 0.99], axis=0, weights=links.flow, method="inverted_cdf")
    return np.asarray(((centres >= low) & (centres <= high)).all(axis=1))


def _previous_on_same_line(lines: Any) -> Ints:
    """Return, for each link, the previous link with the same geometry, or -1. Its band is drawn outside that link's."""
    rows = pd.Series(np.arange(len(lines)))
    return np.asarray(rows.groupby(shapely.to_wkb(lines)).shift(fill_value=-1))


def _zone_data(subject: Subject, links: pd.DataFrame, route_zones: list[str], units: Units) -> dict[str, Any]:
    """Return each zone's id and point. For a comparison, add its gains and the rings of its polygon."""
    zones = subject.zones if isinstance(subject, Comparison) else None
    compared_ids = () if zones is None else zones.zone_id
    zone_ids = pd.Index([*compared_ids, *map(int, route_zones)], dtype=np.int64).unique()
    points = _centroid_points(links, zone_ids)
    data = {"id": points.index.astype(str).tolist(), "measures": []}
    data["points"] = to_map_coordinates(shapely.get_coordinates(points.to_numpy())).tolist()
    if zones is None:
        return data

    zones = zones.set_index("zone_id").reindex(points.index)
    parts, zone_of_part = shapely.get_parts(zones.geometry.to_numpy(), return_index=True)
    rings, part_of_ring = shapely.get_rings(parts, return_index=True)
    gains = {  # the values of each measure, and the sign of a change for the better
        f"Benefit, {units.total}": (zones.benefit * units.to_total, 1),
        f"Change in mean trip time, {units.short}": (zones.time_difference * units.to_short, -1),
    }
    measures = [{"label": label, "values": packed(values), "good": sign} for label, (values, sign) in gains.items()]
    return data | {"rings": packed_lines(rings), "owner": zone_of_part[part_of_ring].tolist(), "measures": measures}


def _centroid_points(links: pd.DataFrame, zone_ids: pd.Index) -> pd.Series:
    """Return the point of each zone's centroid, by zone id, from the end of a link that touches it."""
    link_ends = []
    for node_column, vertex in (("a_node", 0), ("b_node", -1)):
        lines = links[links[node_column].isin(zone_ids)].set_index(node_column).geometry
        link_ends.append(pd.Series(shapely.get_point(lines.to_numpy(), vertex), lines.index))
    points = pd.concat(link_ends)
    return points[~points.index.duplicated()]
