"""The data that the report's map draws.

The map's *rows* are the subject's links, followed by any links that only A has, which A's routes may use.
"""

import json
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import shapely

from aeq_cmm.data.project.names import TURNS
from aeq_cmm.engine.choice.models import MODELS
from aeq_cmm.engine.kernels import Bools, Ints
from aeq_cmm.engine.search.generators import ALL
from aeq_cmm.errors import InputError
from aeq_cmm.studies.analysis.comparison import Comparison
from aeq_cmm.studies.analysis.matched import is_scheme_of
from aeq_cmm.studies.analysis.result import Result, has_companion, record_of, saved_result
from aeq_cmm.studies.views.bands import ROAD, SELECTED, Subject
from aeq_cmm.studies.views.page.measures import Measures, Units
from aeq_cmm.studies.views.page.packing import WORLD, packed, packed_lines
from aeq_cmm.studies.views.page.routes import route_data
from aeq_cmm.studies.views.page.scheme import MARKS, Scheme
from aeq_cmm.studies.views.page.zones import zone_data

_KEY = ["link_id", "direction", "a_node", "b_node"]
_TURN_COLUMNS = ["from_link", "to_link", "delay"]
_ROOM = 9_500_000  # the bytes allowed for links and routes, so that the page can be mailed
_NOTABLE = 0.2  # the map's first view holds every link whose change is over this share of the largest


def map_data(
    subject: Subject, measures: Measures, pairs: Sequence[tuple[int, int]] = (), scheme: Scheme | None = None
) -> dict[str, Any]:
    """Return the map's data. The routes of each (origin, destination) in `pairs` are always included."""
    results = [subject] if isinstance(subject, Result) else [subject.a, subject.b]
    columns = [*_KEY, "name", "distance_m", "geometry"]
    links = pd.concat([pd.DataFrame(source.links[columns]) for source in (subject, *results)]).drop_duplicates(_KEY)
    link_index = pd.MultiIndex.from_frame(links[_KEY])
    lines = links.geometry.to_numpy()
    name_index, names = pd.factorize(links.name)
    marks = scheme.marks if scheme else np.zeros(len(subject.links), np.int64)
    data = measures.data() | {
        "world": WORLD,
        "shown": len(subject.links),
        "lines": packed_lines(lines),
        "id": " ".join((links.link_id * links.direction).astype(str)),
        "name": packed(name_index, "Int32"),
        "names": list(names),
        "beside": packed(_previous_on_same_line(lines[: len(subject.links)]), "Int32"),
        "mark": packed(marks, "Uint8"),
        "marks": MARKS,
        "changes": scheme.words if scheme else {},
        "ends": packed(links[["a_node", "b_node"]], "Float64"),
        "metres": packed(links.distance_m),
        "timeUnit": measures.units.short,
        "road": ROAD,
        "selected": SELECTED[0].colour,
        "opening": packed(np.flatnonzero(_in_first_view(subject, marks)), "Int32"),
    }

    # The results share the bytes that the links leave, and together get at least half of the allowance.
    bytes_per_result = max(_ROOM - len(json.dumps(data)), _ROOM / 2) / len(results)
    sides: list[dict[str, Any]] = []
    for letter, result, flow_columns in zip("AB", results, measures.flow_columns, strict=False):
        map_row = link_index.get_indexer(pd.MultiIndex.from_frame(result.links[_KEY]))
        routes = route_data(result, map_row, pairs, bytes_per_result)
        advice = None if routes else _why_no_routes(result)
        is_matched = any(is_scheme_of(other, result) and record_of(other).matched_base for other in results)
        side = {"letter": letter, "flows": flow_columns, "routes": routes, "advice": advice, "isMatched": is_matched}
        sides.append(side | _side_data(result, links, map_row, measures.units))
    route_zones = [zone for side in sides if side["routes"] for zone in side["routes"]["zones"]]
    return data | {"sides": sides, "zones": zone_data(subject, links, route_zones, measures.units)}


def _side_data(result: Result, links: pd.DataFrame, map_row: Ints, units: Units) -> dict[str, Any]:
    """Return which of the map's links a result has, their times, and the delays at its turns."""
    time = np.full(len(links), np.nan)
    time[map_row] = result.links.time * units.to_short
    turns = result.turn_flows() if has_companion(result, TURNS) else pd.DataFrame(columns=_TURN_COLUMNS)
    turns = turns[turns.delay > 0]
    row_of = pd.Series(map_row, result.links.link_id * result.links.direction)
    before, after = (row_of.reindex(turns[end], fill_value=-1) for end in ("from_link", "to_link"))
    return {
        "name": result.name,
        "has": packed(np.isin(np.arange(len(links)), map_row), "Uint8"),
        "time": packed(time),
        "turns": {
            "before": packed(before, "Int32"),
            "after": packed(after, "Int32"),
            "delay": packed(turns.delay * units.to_short),
        },
    }


def _why_no_routes(result: Result) -> str:
    """Say what would let the page show who uses a result's roads."""
    record = record_of(result)
    listing = "To see who uses a road, name it under select_links in the assignment file"
    if record.algorithm not in MODELS:
        return (
            f"{result.name} is by AequilibraE's {record.algorithm}, which keeps no routes. {listing}, or use cmm-sue."
        )
    if any(user_class.routes.get("method") == ALL for user_class in record.classes.values()):
        return f"{result.name} is by the method 'all', which keeps no routes. {listing}, or use 'sampled'."
    try:
        saved_result(result).routes_file()
    except InputError:
        return f"No routes were saved with {result.name}. To see who uses a road, run it again with save_routes: true."
    return f"The routes of {result.name} no longer fit its network. To see who uses a road, run it again."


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
