"""All that the map draws. Its *rows* are the subject's links, and then any that only A's routes know."""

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
from aeq_cmm.studies.views.page.packing import WORLD, on_map, packed, packed_lines
from aeq_cmm.studies.views.page.routes import route_data

_KEY = ["link_id", "direction", "a_node", "b_node"]
_MARKS = [("closed", "#111111"), ("new", "#00a651"), ("edited", "#c51b8a")]
_ROOM = 9_500_000  # bytes for the links and routes, so that the page can be mailed
_NOTABLE = 0.2  # of the largest change; the map opens on all that is larger


def map_data(subject: Subject, measures: Measures, pairs: Sequence[tuple[int, int]]) -> dict[str, Any]:
    """`pairs` are the (origin, destination) whose routes must be there."""
    results = [subject] if isinstance(subject, Result) else [subject.a, subject.b]
    columns = [*_KEY, "name", "geometry"]
    links = pd.concat([pd.DataFrame(one.links[columns]) for one in (subject, *results)]).drop_duplicates(_KEY)
    index = pd.MultiIndex.from_frame(links[_KEY])
    lines, (name, names), marks = links.geometry.to_numpy(), pd.factorize(links.name), _marks(subject)
    data = measures.data() | {
        "world": WORLD,
        "shown": len(subject.links),
        "lines": packed_lines(lines),
        "id": " ".join((links.link_id * links.direction).astype(str)),
        "name": packed(name, "Int32"),
        "names": list(names),
        "beside": packed(_beside(lines[: len(subject.links)]), "Int32"),
        "mark": packed(marks, "Uint8"),
        "marks": _MARKS,
        "road": ROAD,
        "selected": SELECTED[0].colour,
        "opening": packed(np.flatnonzero(_opening(subject, marks)), "Int32"),
    }
    room, sides = max(_ROOM - len(json.dumps(data)), _ROOM / 2) / len(results), list[dict[str, Any]]()
    for result in results:
        row = index.get_indexer(pd.MultiIndex.from_frame(result.links[_KEY]))
        has = packed(np.isin(np.arange(len(links)), row), "Uint8")
        sides.append({"name": result.name, "has": has, "routes": route_data(result, row, pairs, room)})
    zones = [zone for side in sides if side["routes"] for zone in side["routes"]["zones"]]
    return data | {"sides": sides, "zones": _zones(subject, links, zones, measures.units)}


def _marks(subject: Subject) -> Ints:
    """[link] its place in _MARKS, from 1."""
    if isinstance(subject, Result):
        return np.zeros(len(subject.links), np.int64)
    links = subject.links
    closed = links.status.isin(["closed", "removed"]) & links.free_flow_time_a.notna()
    new = links.status.isin(["added", "opened"]) & links.free_flow_time_b.notna()
    return np.select([closed, new, links.edited], [1, 2, 3], 0)


def _opening(subject: Subject, marks: Ints) -> Bools:
    """[link] what a scheme changes, or else the links with the middle 98% of the traffic."""
    links = subject.links
    if isinstance(subject, Comparison):
        change = links.flow_difference.abs()
        return np.asarray((marks > 0) | (change > max(_NOTABLE * change.max(), 1e-4 * links.flow_a.max())))
    middle, within = shapely.get_coordinates(shapely.centroid(links.geometry.to_numpy())), links.flow.to_numpy() > 0
    if within.sum() < 1000:
        return np.ones(len(links), bool)
    low, high = np.quantile(middle, [0.01, 0.99], axis=0, weights=links.flow, method="inverted_cdf")
    return np.asarray(((middle >= low) & (middle <= high)).all(axis=1))


def _beside(lines: Any) -> Ints:
    """[link] the last one before it on the very same line, outside whose band it is drawn; or -1."""
    rows = pd.Series(np.arange(len(lines)))
    return np.asarray(rows.groupby(shapely.to_wkb(lines)).shift(fill_value=-1))


def _zones(subject: Subject, links: pd.DataFrame, in_routes: list[str], units: Units) -> dict[str, Any]:
    """Each zone's id and point; and for a comparison, what it gains and the rings of its polygon."""
    figures = subject.zones if isinstance(subject, Comparison) else None
    ids = pd.Index([*(() if figures is None else figures.zone_id), *map(int, in_routes)], dtype=np.int64).unique()
    ends = (links[links[end].isin(ids)].set_index(end).geometry for end in ("a_node", "b_node"))
    points = pd.concat(
        [
            pd.Series(shapely.get_point(lines.to_numpy(), at), lines.index)
            for lines, at in zip(ends, (0, -1), strict=True)
        ]
    )
    points = points[~points.index.duplicated()]
    data = {"id": points.index.astype(str).tolist(), "measures": []}
    data["points"] = on_map(shapely.get_coordinates(points.to_numpy())).tolist()
    if figures is None:
        return data
    figures = figures.set_index("zone_id").reindex(points.index)
    parts, zone = shapely.get_parts(figures.geometry.to_numpy(), return_index=True)
    rings, part = shapely.get_rings(parts, return_index=True)
    shown = {
        f"Benefit, {units.total}": (figures.benefit * units.to_total, 1),
        f"Change in mean trip time, {units.short}": (figures.time_difference * units.to_short, -1),
    }
    measures = [{"label": label, "values": packed(values), "good": good} for label, (values, good) in shown.items()]
    return data | {"rings": packed_lines(rings), "owner": zone[part].tolist(), "measures": measures}
