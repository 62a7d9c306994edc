"""The data that the report's map draws. Its *rows* are the subject's links."""

import json
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import shapely

from aeq_cmm.common.arrays import Bools, Ints
from aeq_cmm.common.errors import InputError
from aeq_cmm.config.abilities import abilities_of, model_name
from aeq_cmm.project.names import MATCHED_BASE
from aeq_cmm.project.network import read_imported_ids
from aeq_cmm.reports.bands import ROAD, SELECTED, Subject, keeps_left
from aeq_cmm.reports.map.measures import Measures, Units
from aeq_cmm.reports.map.payload import WORLD, packed, packed_lines
from aeq_cmm.reports.map.routes import route_data
from aeq_cmm.reports.map.rows import SIDES, MapRows
from aeq_cmm.reports.map.scheme import MARKS, SchemeMarks
from aeq_cmm.reports.map.zones import zone_data
from aeq_cmm.results.companions import is_scheme_of
from aeq_cmm.results.comparison import Comparison
from aeq_cmm.results.junctions import Junctions
from aeq_cmm.results.result import Result, inside
from aeq_cmm.results.road_names import RoadNames

_ROOM = 9_500_000  # the bytes allowed for links and routes, so that the page can be mailed
_NOTABLE = 0.2  # the map's first view holds every link whose change is over this share of the largest


def map_data(
    subject: Subject,
    measures: Measures,
    pairs: Sequence[tuple[int, int]] = (),
    scheme: SchemeMarks | None = None,
    junctions: dict[str, Any] | None = None,
) -> dict[str, Any]:
    """Return the map's data. The routes of each (origin, destination) in `pairs` are always included."""
    results = [subject] if isinstance(subject, Result) else [subject.a, subject.b]
    links = subject.links
    lines = links.geometry.to_numpy()
    names = RoadNames(links)
    marks = scheme.marks if scheme else np.zeros(len(subject.links), np.int64)
    data = measures.data() | {
        "world": WORLD,
        "lines": packed_lines(lines),
        "id": " ".join((links.link_id * links.direction).astype(str)),
        "imported": _imported_ids(results[-1], links.link_id),
        "name": packed(names.own, "Int32"),
        "names": names.names,
        "between": packed(names.ends, "Int32"),
        "hand": -1 if keeps_left(subject) else 1,
        "beside": packed(_previous_on_same_line(lines), "Int32"),
        "mark": packed(marks, "Uint8"),
        "marks": MARKS,
        "changes": scheme.words if scheme else {},
        "ends": packed(links[["a_node", "b_node"]], "Float64"),
        "metres": packed(links.distance_m),
        "timeUnit": measures.units.short,
        "junctions": junctions,
        "road": ROAD,
        "selected": SELECTED[0].colour,
        "opening": packed(np.flatnonzero(_in_first_view(subject, marks)), "Int32"),
    }

    # The results share the bytes that the links leave, and together get at least half of the allowance.
    bytes_per_result = max(_ROOM - len(json.dumps(data)), _ROOM / 2) / len(results)

    def side_data(side: int, result: Result) -> dict[str, Any]:
        rows = measures.rows[side]
        routes = route_data(result, rows, pairs, bytes_per_result)
        time = links.time if result is subject else links[f"time_{'ab'[side]}"]
        return {
            "word": SIDES[side] if len(results) > 1 else "",
            "name": result.name,
            "has": packed(rows.link >= 0, "Uint8"),
            "flows": measures.flow_columns[side],
            "load": measures.load_columns[side],
            "routes": routes,
            "isSample": inside(result).record.routes_are_sample,
            "advice": None if routes else _why_no_routes(result),
            "isMatched": any(
                is_scheme_of(other, result) and inside(other).has_companion(MATCHED_BASE) for other in results
            ),
            "time": packed(time * measures.units.to_short),
            "classes": _rules_by_class(result, rows, measures.units) if routes else {},
        }

    sides = [side_data(side, result) for side, result in enumerate(results)]
    route_zones = [zone for side in sides if side["routes"] for zone in side["routes"]["zones"]]
    return data | {"sides": sides, "zones": zone_data(subject, links, route_zones, measures.units)}


def _rules_by_class(result: Result, rows: MapRows, units: Units) -> dict[str, Any]:
    """Return the rows that each class cannot use, and its delays at turns. That of a banned turn is infinite."""
    junctions = Junctions(result)
    link_of = pd.Series(np.arange(len(result.links)), result.links.link_id * result.links.direction)
    rules = {}
    for name in inside(result).record.classes:
        delays = junctions.delays(name)
        before, after = (link_of[[turn[end] for turn in delays]].to_numpy() for end in (0, 1))
        rules[name] = {
            "closed": packed(rows.on_map(inside(result).closed_to(name)) == 1, "Uint8"),
            "before": packed(rows.last[before], "Int32"),
            "after": packed(rows.first[after], "Int32"),
            "delay": packed(np.array(list(delays.values())) * units.to_short),
        }
    return rules


def _imported_ids(result: Result, link_ids: pd.Series) -> str:
    """Return a line for each link, with its id in the imported files if that is another. It is empty if none is."""
    numbering = read_imported_ids(inside(result).saved.folder).numberings.get("link")
    by_label = numbering.by_label if numbering else {}
    label_of = {link_id: label for label, own in by_label.items() for link_id in own if label != str(link_id)}
    return "\n".join(" ".join(label_of.get(link_id, "").split()) for link_id in link_ids.tolist()) if label_of else ""


def _why_no_routes(result: Result) -> str:
    """Say what would let the page show who uses a result's roads."""
    record = inside(result).record
    listing = "name the road under select_links in the assignment file"
    if not abilities_of(record.algorithm).routes:
        cause = f"{result.name} is by AequilibraE's {model_name(record.algorithm)}, which keeps no routes."
        return f"{cause} Use cmm-sue for those. To see only who uses a road, {listing}."
    try:
        inside(result).saved.routes_file()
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
