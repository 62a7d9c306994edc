"""Zones that are numbered apart from the nodes, and the table of connectors that joins them to the roads."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import shapely

from aeq_cmm.common.errors import InputError
from aeq_cmm.common.units import HOURS, KMH, METRES
from aeq_cmm.common.wording import counted, first_few
from aeq_cmm.importers.layers import Layer, load_layer, take_off_units
from aeq_cmm.importers.roads.mapping import ImportMapping
from aeq_cmm.importers.roads.source import Mapped, Source, first_heading, logger
from aeq_cmm.importers.roads.topology import read_directions, read_ends

SHAPE = "the shape"  # a column of geometries, which no heading can clash with
_ZONE_HEADINGS = {
    "zone": "(zone|taz|centroid)(id|no|nr)? no nr id n",
    "x": "x xcoord lon(gitude)? long",
    "y": "y ycoord lat(itude)?",
}
_CONNECTOR_HEADINGS = {
    "zone": "(zone|taz|centroid)(id|no|nr)?",
    "node": "node(id|no|nr)? n",
    "direction": "direction dir",
    "length": "(length|distance|dist|len)(mi|miles|km|m|ft)?",
    "time": "(freeflow|ff|free|travel)?time(min|mins|minutes|sec|seconds|s)? t0 fftt?",
    "speed": "(freeflow|ff|free)?speed(mph|kmh|kph)?",
    "capacity": "capacity cap",
    "modes": "modes alloweduses",
}
_DIRECTIONS = {1: "1 o q out origin", -1: "-1 d z in destination", 0: "0 od do qz zq both"}
_SIZES = {"length": METRES, "speed": KMH, "time": HOURS}
_VALUES = ("length", "time", "speed", "capacity", "modes")


def with_connectors(source: Source, zones: Path | None, connectors: Path) -> Source:
    """Add the connectors of one file to a network. Another file may list the zones and say where they lie."""
    layer = load_layer(connectors, None, "connector", source.crs)
    connector = _by_usual_headings(layer, _CONNECTOR_HEADINGS, "zone", "node")
    own_units = take_off_units(layer.table, ImportMapping().changed(links=_as_columns(connector)))
    rows = pd.DataFrame({key: connector.labels(key) for key in ("zone", "node")}).assign(**{SHAPE: layer.shapes})
    for key in _SIZES:
        if key in connector:
            source, scale = _in_links_unit(source, connector, key, own_units.get(key))
            rows[key] = connector.numbers(key) * scale
    if "capacity" in connector:
        rows["capacity"] = connector.numbers("capacity")
    if "modes" in connector or "modes" in source.link:
        rows["modes"] = connector.text("modes") if "modes" in connector else _all_modes(source)
    places = None
    if zones is not None:
        zone_layer = load_layer(zones, None, "zone", source.crs)
        places = zone_places(_by_usual_headings(zone_layer, _ZONE_HEADINGS, "zone"), zone_layer.shapes)
    return add_connectors(source, places, connector, rows)


def _by_usual_headings(layer: Layer, headings: dict[str, str], *needed: str) -> Mapped:
    mapped = Mapped.of(layer.table, {key: first_heading(layer.table, names) for key, names in headings.items()})
    layer.table.require(*(key for key in needed if key not in mapped))
    return mapped


def _as_columns(connector: Mapped) -> dict[str, list[str]]:
    return {key: [connector.columns[key]] for key in _SIZES if key in connector}


def _in_links_unit(source: Source, connector: Mapped, key: str, own: tuple[str, str] | None) -> tuple[Source, float]:
    """Return what turns a column into the links' unit. One that states no unit is taken to be in theirs."""
    if own is None:
        return source, 1.0
    unit = getattr(source.mapping, f"{key}_unit") or source.stated_units.get(key, [None])[0]
    if unit is not None:
        return source, _SIZES[key][own[0]] / _SIZES[key][unit]
    if key in source.link:
        raise InputError(
            f"{connector.table.subject} states the unit of {connector.named(key)}, but the links do not state theirs. "
            f"Give it as '{key}_unit' in the mapping."
        )
    return replace(source, stated_units={**source.stated_units, key: own}), 1.0


def _all_modes(source: Source) -> str:
    """Return a cell that allows whatever any link allows, written as the links' cells are."""
    cells = {cell for side in (source.link, source.reverse) for cell in side.text("modes").unique()}
    if "" in cells and source.mode_form in {None, "words"} and not source.file_modes:
        return ""
    widest: str = max(sorted(cells), key=len)
    if source.mode_form == "letters" or (source.mode_form is None and set("".join(cells)) == set(widest)):
        return widest + "".join(sorted(set("".join(cells)) - set(widest)))
    return ",".join(sorted({word for cell in cells for word in re.findall(r"[^,;|\s]+", cell)}))


def zone_places(zone: Mapped, shapes: np.ndarray) -> pd.DataFrame:
    """Return x and y by zone: its point, or else its coordinates, or else a point within its area."""
    labels = zone.labels("zone")
    zone.refuse((labels == "") | labels.duplicated(keep=False), "the zone is empty or repeated", "Mend it.")
    inside = shapely.point_on_surface(np.where(shapely.is_empty(shapes), np.array(None), shapes))
    drawn = pd.DataFrame({"x": shapely.get_x(inside), "y": shapely.get_y(inside)})
    stated = pd.DataFrame({axis: zone.numbers(axis, signed=True) for axis in "xy"})
    stated.loc[shapely.get_type_id(shapes) == shapely.GeometryType.POINT] = np.nan
    return stated.fillna(drawn).set_axis(labels)


def add_connectors(source: Source, places: pd.DataFrame | None, connector: Mapped, rows: pd.DataFrame) -> Source:
    """Give each zone a node of its own, and make each connector a link from its zone to its node.

    `connector` has the `direction` of each, and names the rows in messages. `rows` has their `zone`, `node` and SHAPE,
    and any of `length`, `time`, `speed`, `capacity` and `modes`, as the links would state them.
    """
    connector.refuse(rows.zone == "", "there is no zone", "Fill it in.")
    is_lost = ~rows.node.isin(source.node.labels("node_id"))
    connector.refuse(is_lost, "the node is not in the network", "Add the node, or remove the connector.")
    if places is not None:
        connector.refuse(~rows.zone.isin(places.index), "the zone is not among the zones", "Add it, or remove the row.")
        if len(alone := places.index.difference(rows.zone, sort=False)):
            logger.warning("No connector serves %s (%s).", counted(len(alone), "zone"), first_few(alone, len(alone)))
    words = connector.labels("direction").str.lower().replace("", "0")
    direction = words.map({word: way for way, known in _DIRECTIONS.items() for word in known.split()})
    advice = "Write O or 1 from the zone, D or -1 to the zone, or 0 for both ways."
    connector.refuse(direction.isna(), f"{connector.named('direction')} is not known", advice)
    if source.mapping.two_way is None:
        read_directions(source, read_ends(source))  # so that the roads alone decide what is two-way
    link_rows, shapes = _link_rows(source, connector, rows[direction >= 0], rows[direction <= 0])
    mapping = source.mapping.changed(through_centroids=bool(source.mapping.through_centroids))
    return replace(
        source,
        mapping=mapping,
        link=_extended(source.link, link_rows),
        node=_extended(source.node, _centroid_rows(source.node, places, rows)),
        lines=np.concatenate([source.lines, shapes]),
    )


def _link_rows(
    source: Source, connector: Mapped, outward: pd.DataFrame, inward: pd.DataFrame
) -> tuple[pd.DataFrame, np.ndarray]:
    """Return the connectors under our keys, with their shapes. Two directions share a row wherever the links can."""
    values = [key for key in _VALUES if key in outward]
    reverse = source.reverse.columns
    paired = [key for key in values if reverse.get(key) != source.link.columns.get(key)]
    same = ["zone", "node", *(key for key in values if key not in paired and key != "length")]
    sides = [
        side.assign(repeat=side.groupby(same, dropna=False).cumcount(), row=side.index) for side in (outward, inward)
    ]
    if source.mapping.two_way == "no":
        sides[1]["repeat"] = -1
    both = sides[0].merge(sides[1], "outer", [*same, "repeat"], suffixes=("", " back"))
    both = both.iloc[np.argsort(both.row.fillna(both["row back"]), kind="stable")]
    is_inward, is_one_way = both.row.isna(), both.row.isna() | both["row back"].isna()
    if source.mapping.two_way == "all":
        lone = np.isin(np.arange(len(connector)), both[is_one_way][["row", "row back"]])
        connector.refuse(
            lone, "a connector is one-way", "All links are two-way here. Give them a column of directions."
        )

    def of_first(key: str) -> pd.Series:
        return both[key].mask(is_inward, both.get(f"{key} back", both[key]))

    zone = _centroid_label(both.zone)
    rows = pd.DataFrame({"from_node": zone.mask(is_inward, both.node), "to_node": both.node.mask(is_inward, zone)})
    rows = rows.assign(road_type="connector", **{key: of_first(key) for key in values})
    rows = rows.assign(**{reverse[key]: both[f"{key} back"].mask(is_inward) for key in paired})
    rows = rows.assign(**{key: is_one_way.astype(int) for key in ("direction", "one_way") if key in source.link})
    return rows, of_first(SHAPE).astype(object).where(of_first(SHAPE).notna(), None).to_numpy()


def _centroid_label(zone: pd.Series) -> pd.Series:
    return "zone " + zone


def _centroid_rows(node: Mapped, places: pd.DataFrame | None, rows: pd.DataFrame) -> pd.DataFrame:
    """Return a node for each zone. One that has no place goes amid the nodes that it is joined to."""
    nodes = pd.DataFrame({axis: node.numbers(axis, signed=True) for axis in "xy"}, node.labels("node_id"))
    amid = nodes[~nodes.index.duplicated()].reindex(rows.node).groupby(rows.zone.to_numpy(), sort=False).mean()
    zones = (amid if places is None else places.fillna(amid)).rename_axis("zone_id").reset_index()
    return zones.assign(node_id=_centroid_label(zones.zone_id.astype(object)), is_centroid=1)


def _extended(mapped: Mapped, rows: pd.DataFrame) -> Mapped:
    """Add rows, whose columns are named by our keys or as the table's own. A key that has no column gets one."""
    frame = mapped.table.frame
    new_keys = [key for key in rows if key not in mapped and (key not in frame or key in {*_VALUES, "zone_id"})]
    columns = mapped.columns | {key: f"{key} of zones and connectors" for key in new_keys}
    first_row = int(frame.index.to_numpy().max(initial=0)) + 1
    added = rows.rename(columns=columns).set_axis(pd.RangeIndex(first_row, first_row + len(rows)))
    whole = pd.DataFrame(index=frame.index.append(added.index))
    for name in dict.fromkeys([*frame, *added]):
        parts = [part[name] if name in part else pd.Series(np.nan, part.index) for part in (frame, added)]
        is_numeric = all(pd.api.types.is_float_dtype(part) for part in parts)
        whole[name] = np.concatenate([part.to_numpy(np.float64 if is_numeric else object) for part in parts])
    return Mapped(replace(mapped.table, frame=whole), columns)
