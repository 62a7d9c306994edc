"""OSMnx's table of edges, with its tags turned into columns that a mapping can name."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from aeq_cmm.common.arrays import Bools, Floats
from aeq_cmm.common.units import KMH
from aeq_cmm.common.wording import counted
from aeq_cmm.importers.osm import tags
from aeq_cmm.importers.osm.classes import smallest, with_usual_values
from aeq_cmm.importers.roads.mapping import Columns, ImportMapping
from aeq_cmm.importers.roads.source import Mapped, logger
from aeq_cmm.tables.gis_files import layer_shapes
from aeq_cmm.tables.reader import Table
from aeq_cmm.tables.sheets import heading

LINKS_LAYER, NODES_LAYER = "edges", "nodes"
_WAYS = ("forward", "backward")  # along the way as it was mapped, and against it
_ACCESS = {  # by mode, from the most general tag to the most particular
    "car": ("access", "vehicle", "motor_vehicle", "motorcar"),
    "truck": ("access", "vehicle", "motor_vehicle", "hgv"),
}
_SPEED_TAGS = ("maxspeed", "maxspeed_forward", "maxspeed_backward")
_LANE_TAGS = ("lanes", "lanes_forward", "lanes_backward", "lanes_both_ways")
_UNITS = {"length": "m", "travel_time": "seconds", "maxspeed": "km/h", "speed_ahead": "km/h"}
_READ_TAGS = (*_SPEED_TAGS, *_LANE_TAGS, "access", "vehicle", "motor_vehicle", "motorcar", "hgv")


def is_graph_file(path: Path) -> bool:
    """Say whether a file is a GeoPackage with OSMnx's two layers."""
    return path.suffix.lower() == ".gpkg" and path.is_file() and {LINKS_LAYER, NODES_LAYER} <= set(layer_shapes(path))


def is_osmnx(table: Table) -> bool:
    """Say whether a table has the columns of OSMnx's edges."""
    return all(name in table for name in ("u", "v", "highway", "oneway"))


def read_edges(table: Table, mapping: ImportMapping) -> ImportMapping:
    """Put plain values in the table, and return the mapping with all that OSMnx's habits settle."""
    edge = Mapped(table, {name: name for name in table.frame.columns})
    _warn_of_odd_values(edge)
    # In the undirected export, u and v are in no order.
    ends = ("from", "to") if "from" in table and "to" in table else ("u", "v")
    columns: Columns = {"from_node": [ends[0]], "to_node": [ends[1]], "one_way": ["oneway"], "road_type": ["highway"]}
    direction = _directions(edge)
    is_two_way = direction == 0
    two_way = mapping.two_way or ("no" if _has_row_for_each_direction(edge, is_two_way) else "by_column")
    runs_back = is_two_way & (two_way != "no")
    table.frame["oneway"] = direction
    table.frame["highway"] = _each(edge, "highway", lambda cell: smallest(tags.values(cell)))
    if "name" in table:
        table.frame["name"] = _each(edge, "name", lambda cell: " / ".join(sorted(tags.items(cell))))

    kmh_per_unit = KMH[mapping.speed_unit or "km/h"]
    speeds = _speeds(edge, kmh_per_unit)
    columns |= _speed_columns(edge, speeds, runs_back)
    if "travel_time" in table and not mapping.links.get("speed"):
        columns["time"] = ["travel_time"]
    totals = mapping.two_way_totals
    lanes = _lane_columns(edge, is_two_way, runs_back)
    if mapping.links.get("lanes", ["lanes"]) == ["lanes"] and lanes and (totals is None or "lanes" in totals):
        logger.info("The lanes of a two-way street are shared between its directions, as in OpenStreetMap.")
        others = totals and [name for name in totals if name != "lanes"]
        mapping = mapping.changed(links=mapping.links | lanes, two_way_totals=others)
    columns |= _ban_columns(edge)
    # Tags that have been read into other columns need no warning that they are unused.
    read = [name for name in (*_READ_TAGS, "speed_kph", "travel_time") if name in table]
    mapping = mapping.changed(links=columns | mapping.links, two_way=two_way)
    mapping = mapping.changed(ignore=list(dict.fromkeys([*mapping.ignore, *read])))
    return _with_road_types(edge, mapping, speeds, runs_back)


def units_of(columns: Columns) -> dict[str, tuple[str, str]]:
    """Return the unit of each of OSMnx's own columns that a mapping names."""
    named = {key: heading(headings[0]) for key, headings in columns.items() if headings}
    return {key: (_UNITS[name], "OSMnx writes them so") for key, name in named.items() if name in _UNITS}


def _each(edge: Mapped, tag: str, read: Callable[[str], Any]) -> NDArray[Any]:
    """Read a tag's cells, each distinct one once. A tag with no column has empty cells."""
    code, cells = pd.factorize(edge.text(tag))
    return np.asarray(pd.Series([read(cell) for cell in cells]).to_numpy()[code])


def _warn_of_odd_values(edge: Mapped) -> None:
    for names, is_readable in ((_SPEED_TAGS, tags.is_speed), (_LANE_TAGS, tags.is_lanes)):
        for tag in names:
            is_odd = ~_each(edge, tag, is_readable).astype(bool)
            edge.warn(is_odd, f"'{tag}' has a value that cannot be read", "That value is left out.")
    is_joined = np.any([_each(edge, tag, tags.is_list) for tag in ("highway", *_SPEED_TAGS, *_LANE_TAGS)], axis=0)
    if is_joined.any():
        logger.info(
            "Where OSMnx has joined ways that differ (%s), a link takes the smallest class, the fewest lanes, and the "
            "harmonic mean of the speeds.",
            counted(int(is_joined.sum()), "row"),
        )


def _directions(edge: Mapped) -> Floats:
    """Return 0 for a two-way street, 1 for one that runs from the row's first node, and -1 for the other way."""
    direction = _each(edge, "oneway", tags.direction).astype(np.float64)
    edge.refuse(np.isnan(direction), "'oneway' is neither true nor false", "Write True or False.")
    is_roundabout = (edge.text("junction") == "roundabout") & (edge.text("oneway") == "")
    direction[is_roundabout.to_numpy()] = 1
    # OSMnx turns a way round if it is driven against the order of its nodes, and then writes this column.
    return np.abs(direction) if "reversed" in edge else direction


def _has_row_for_each_direction(edge: Mapped, is_two_way: Bools) -> bool:
    """Tell the directed export from the undirected one."""
    if "from" in edge and "to" in edge:
        return False
    if (edge.text("reversed").str.lower() == "true").any():
        return True
    tail, head = edge.labels("u"), edge.labels("v")
    has_twin = pd.MultiIndex.from_arrays([head, tail]).isin(pd.MultiIndex.from_arrays([tail, head]))
    is_street = is_two_way & (tail != head).to_numpy()
    return bool(2 * (has_twin & is_street).sum() > is_street.sum())


def _ahead_and_back(edge: Mapped, forward: Floats, backward: Floats, either: Floats) -> tuple[Floats, Floats]:
    """Turn a way's values into a row's. A row whose ways point both ways, or that does not say, takes `either`."""
    is_reversed = edge.text("reversed").str.lower()
    cases = [is_reversed.isin(["false", "0"]).to_numpy(), is_reversed.isin(["true", "1"]).to_numpy()]
    return np.select(cases, [forward, backward], either), np.select(cases, [backward, forward], either)


def _first(*choices: Floats) -> Floats:
    """Return, for each row, the first value that is not NaN."""
    return np.select([~np.isnan(values) for values in choices], list(choices), np.nan)


def _speeds(edge: Mapped, kmh_per_unit: float) -> tuple[Floats, Floats]:
    """Return the limits ahead and back. The column 'maxspeed' becomes one of numbers."""
    both, forward, backward = (_each(edge, tag, lambda cell: tags.speed(cell, kmh_per_unit)) for tag in _SPEED_TAGS)
    if "maxspeed" in edge:
        edge.table.frame["maxspeed"] = both
    either = _first(both, np.fmin(forward, backward))
    return _ahead_and_back(edge, _first(forward, both), _first(backward, both), either)


def _speed_columns(edge: Mapped, speeds: tuple[Floats, Floats], runs_back: Bools) -> Columns:
    """Choose the speeds that were worked out in OSMnx, if there are any, and otherwise the limits."""
    if "speed_kph" in edge:
        return {"speed": ["speed_kph"]}
    if any(f"maxspeed_{way}" in edge for way in _WAYS):
        return {"speed": _add_pair(edge, "speed", speeds, runs_back)}
    return {}


def _lane_columns(edge: Mapped, is_two_way: Bools, runs_back: Bools) -> Columns:
    """Add the lanes of each direction. The column 'lanes' becomes one of numbers, and still counts both directions."""
    if not any(tag in edge for tag in _LANE_TAGS):
        return {}
    total, forward, backward, central = (_each(edge, tag, tags.lanes) for tag in _LANE_TAGS)
    if "lanes" in edge:
        edge.table.frame["lanes"] = total
    shared = _above_zero(total - np.nan_to_num(central))  # A lane for turning both ways carries no through traffic.
    half = _first(shared, forward + backward) / 2
    along = _first(forward, _above_zero(shared - backward), half)
    against = _first(backward, _above_zero(shared - forward), half)
    ahead, back = _ahead_and_back(edge, along, against, half)
    ahead = np.where(is_two_way, ahead, _first(total, forward, backward))
    return {"lanes": _add_pair(edge, "lanes", (ahead, np.where(is_two_way, back, ahead)), runs_back)}


def _above_zero(values: Floats) -> Floats:
    return np.where(values > 0, values, np.nan)


def _add_pair(edge: Mapped, key: str, values: tuple[Floats, Floats], runs_back: Bools) -> list[str]:
    """Add the column of a row's own direction, and that of the other if any row stands for both."""
    names = [f"{key}_ahead", f"{key}_back"][: 1 + bool(runs_back.any())]
    for name, column in zip(names, values, strict=False):
        edge.table.frame[name] = column
    return names


def _ban_columns(edge: Mapped) -> Columns:
    """Add a ban for each mode that the tags keep off some link. A more particular tag overrules a more general."""
    columns: Columns = {}
    for mode, names in _ACCESS.items():
        is_banned = np.zeros(len(edge), bool)
        for tag in names:
            is_banned = np.where(edge.text(tag) != "", _each(edge, tag, tags.is_barred), is_banned)
        if is_banned.any():
            edge.table.frame[f"{mode}_ban"] = is_banned.astype(int)
            columns[f"{mode}_ban"] = [f"{mode}_ban"]
    return columns


def _with_road_types(
    edge: Mapped, mapping: ImportMapping, speeds: tuple[Floats, Floats], runs_back: Bools
) -> ImportMapping:
    """Give each class the usual values that the mapping lacks, and say so."""
    if mapping.links["road_type"] != ["highway"]:
        return mapping
    classes = edge.text("highway")
    by_direction = pd.concat([pd.Series(speeds[0], classes), pd.Series(speeds[1], classes)[runs_back]])
    medians = by_direction.groupby(level=0).median().to_dict()
    stated = {name.strip().lower(): block for name, block in mapping.road_types.items()}
    types = with_usual_values(stated, medians, KMH[mapping.speed_unit or "km/h"])
    if types != stated:
        logger.warning(
            "OpenStreetMap has no capacities, and lacks many speeds and lanes. Values for an hour are assumed by "
            "'highway' class. Check them under 'road_types' in the mapping."
        )
    return mapping.changed(road_types=types)
