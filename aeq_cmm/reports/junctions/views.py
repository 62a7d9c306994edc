"""The junctions on the page: circles on the map, a list of the first few, and the data of every one's movements."""

import json
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import shapely

from aeq_cmm.common.digits import decimals_for, fixed
from aeq_cmm.reports.bands import LOAD, Subject
from aeq_cmm.reports.junctions.table import FIGURES, results_by_ending, zone_column
from aeq_cmm.reports.listing import Column, Listing
from aeq_cmm.reports.map.payload import packed
from aeq_cmm.reports.map.places import Spot, Spots, spot
from aeq_cmm.reports.pages import brief
from aeq_cmm.results.result import Result, inside
from aeq_cmm.results.select_zone import ZoneTraffic

_LISTED = 15
_OPEN = 4  # the junctions whose movements the page shows before any is chosen
_DECIMALS = {"voc": 2, "flow": 1, "delay_seconds": 1, "queue_vehicles": 1, "green": 1, "cycle": 1}
_LABELS = {
    "flow": "Vehicles",
    "hours": "Delay, vehicle-hours",
    "mean": "Mean delay, seconds",
    "longest": "Longest delay, seconds",
    "voc": "Highest volume / capacity",
    "overloaded": "Movements over capacity",
    "level": "Worst level of service",
}


class JunctionViews(NamedTuple):
    """All that the page has of its junctions."""

    spots: Spots
    listing: dict[str, Any]  # for `assets/junctions.html`
    data: dict[str, Any]  # for `assets/js/junctions.js`


def junction_views(subject: Subject, table: pd.DataFrame, zones: Sequence[ZoneTraffic]) -> JunctionViews:
    """Return the views of a `movement_table`. The circles are those of the last result."""
    results = results_by_ending(subject)
    label = "Delay at junctions" + (" after" if len(results) > 1 else "")
    sides = [_totals(table, ending) for ending in results]
    last = sides[-1].sort_values("hours", ascending=False, kind="stable")
    by_node = table.groupby("via_node")
    titles = {node: f"Node {node} {name}".strip() for node, name in by_node.junction.first().items()}
    own = [(each, ending) for ending, result in results.items() for each in zones if each.result is result]
    zone_flow = by_node[[zone_column(each, "flow", ending) for each, ending in own]].sum().sum(axis=1)
    order, nodes = _ranked(sides, zone_flow if own else None)
    circles = last.index.get_indexer(nodes[:_LISTED]).tolist()
    listed = nodes[:_LISTED]
    columns = [_column(name, [side[name][listed] for side in sides]) for name in _LABELS]
    listing = {
        "order": order,
        "listed": Listing("Junction", [titles[node] for node in listed], [spot(label, at) for at in circles], columns),
        "count": len(last),
        "overloaded": [_overloaded(result) for result in results.values()],
        "unsaved": [result.name for result, side in zip(results.values(), sides, strict=True) if side.unsaved.any()],
        "sampled": any(inside(each.result).record.routes_are_sample for each in zones),
    }
    data = {
        "label": label,
        "open": circles[:_OPEN],
        "movements": _packed_movements(table, last.index, list(results), own),
    }
    circles_of_last = _spots(subject, table, last, titles)
    spots = Spots(label, "Size: delay, vehicle-hours", "Volume / capacity of its worst turn", LOAD, circles_of_last)
    return JunctionViews(spots, listing, data)


def _totals(table: pd.DataFrame, ending: str) -> pd.DataFrame:
    """Return one result's figures by node, under the keys of _LABELS, and whether its flows there are `unsaved`."""
    flow, seconds, voc = (table[name + ending] for name in ("flow", "delay_seconds", "voc"))
    level = table[f"level_of_service{ending}"]
    node = table.via_node
    totals = pd.DataFrame(
        {
            "flow": flow.groupby(node).sum(min_count=1),
            "hours": (flow * seconds / 3600).groupby(node).sum(min_count=1),
            "longest": seconds.groupby(node).max(),
            "voc": voc.groupby(node).max(),
            "overloaded": (voc > 1).groupby(node).sum(),
            "level": level.sort_values().groupby(node).last(),
        }
    )
    is_unsaved = totals.flow.isna()
    return totals.assign(
        mean=3600 * totals.hours / totals.flow, overloaded=totals.overloaded.mask(is_unsaved), unsaved=is_unsaved
    )


def _overloaded(result: Result) -> str:
    """Word the number of a result's junctions that are over capacity."""
    if (count := result.totals.get("overloaded_junctions")) is not None:
        return brief(count)
    return "0" if inside(result).record.period_hours is None else "an unknown number"


def _ranked(sides: Sequence[pd.DataFrame], zone_flow: pd.Series | None) -> tuple[str, pd.Index]:
    """Name the order in which junctions are listed, and return their nodes in it."""
    last = sides[-1].fillna({"hours": 0.0})
    if zone_flow is not None:
        order, keys = "zone", [last.hours, zone_flow]
    elif len(sides) > 1:
        fails = [side.overloaded > 0 for side in sides]
        order, keys = "change", [(last.hours - sides[0].hours.fillna(0.0)).abs(), fails[0] != fails[1]]
    else:
        order, keys = "delay", [last.hours, last.overloaded > 0]
    return order, last.index[np.lexsort([-key.to_numpy(float) for key in keys])]


def _column(name: str, sides: Sequence[pd.Series]) -> Column:
    """Return a figure of some junctions, in each result."""
    decimals = {"voc": 2, "flow": 0}.get(name, 0 if name == "level" else decimals_for(pd.concat(sides)))
    texts = [[str(value) or "–" if name == "level" else fixed(value, decimals) for value in side] for side in sides]
    return Column(_LABELS[name], [" → ".join(cells) for cells in zip(*texts, strict=True)])


def _text(name: str, value: Any) -> str:
    return fixed(value, 2) if name == "voc" else brief(value)


def _spots(subject: Subject, table: pd.DataFrame, totals: pd.DataFrame, titles: dict[int, str]) -> list[Spot]:
    """Return a circle for each row of `totals`. Its text is short, as there may be thousands."""
    arriving = table.groupby("via_node").before.unique()[totals.index]
    points = shapely.get_point(subject.links.geometry.to_numpy()[[rows[0] for rows in arriving]], -1)
    spots = []
    when = "" if isinstance(subject, Result) else ", after"
    for node, point, rows in zip(totals.itertuples(), points, arriving, strict=True):
        lines = [f"{_LABELS[name]}{when}: {_text(name, getattr(node, name))}" for name in ("mean", "longest", "voc")]
        size, voc = np.nan_to_num([node.hours, node.voc]).tolist()
        spots.append(Spot(point, round(size, 3), voc, titles[node.Index], lines, rows.tolist()))
    return spots


def _packed_movements(
    table: pd.DataFrame, nodes: pd.Index, endings: Sequence[str], zones: Sequence[tuple[ZoneTraffic, str]]
) -> dict[str, str]:
    """Pack the movements as JSON, column by column and rounded, which compresses to a few bytes for each."""

    def cells(column: str, decimals: int = 0) -> list[Any]:
        values = table[column]
        if pd.api.types.is_float_dtype(values):
            values = values.round(decimals)
        return list(values.astype(object).where(values.notna(), None).tolist())

    columns = {
        "junction": nodes.get_indexer(table.via_node).tolist(),
        **{name: cells(name) for name in ("before", "after", "approach", "kind", "from_bearing", "to_bearing")},
        "sides": [{name: cells(name + ending, _DECIMALS.get(name, 0)) for name in FIGURES} for ending in endings],
        "zones": [
            {"name": each.name, "side": endings.index(ending), "share": cells(zone_column(each, "share", ending), 3)}
            for each, ending in zones
        ],
    }
    return packed(np.frombuffer(json.dumps(columns, separators=(",", ":")).encode(), np.uint8), "Uint8")
