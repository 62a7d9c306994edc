"""Layers of links and nodes: reading them from GIS files or tables, taking units off values, and placing nodes."""

import re
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import shapely
from numpy.typing import NDArray
from scipy.spatial import KDTree

from aeq_cmm.common.arrays import Floats
from aeq_cmm.common.errors import InputError
from aeq_cmm.common.units import HOURS, KMH, METRES, unit_in_heading
from aeq_cmm.common.wording import counted
from aeq_cmm.importers.roads.mapping import Columns, ImportMapping
from aeq_cmm.importers.roads.shapes import lines_from_text
from aeq_cmm.importers.roads.source import Mapped, first_heading, logger
from aeq_cmm.tables.gis_files import is_geoparquet, moved_into, read_layer
from aeq_cmm.tables.numbers import read_number
from aeq_cmm.tables.parquet_files import is_parquet
from aeq_cmm.tables.reader import Table, read_table

TABLE_SUFFIXES = (".csv", ".txt", ".tsv", ".prn", ".xlsx", ".xlsm", ".xls", ".ods")
_WITH_UNIT = re.compile(r"\s*(\d[\d.,]*)\s*([a-z/]+)")  # as Visum and OpenStreetMap write a value
_USUAL_UNITS = {"length": "km", "speed": "km/h", "time": "minutes"}
_SIZES = {"length": METRES, "speed": KMH, "time": HOURS}
_SAME_PLACE = 1e-5  # of the network's width


class Layer(NamedTuple):
    """The rows of a file, with their shapes."""

    table: Table
    shapes: NDArray[Any]  # [row] None where there is none
    crs: Any


def load_layer(path: Path, layer: str | None, what: str, crs: Any = None) -> Layer:
    """Read a file of `what`, such as 'link'. Its shapes are moved into `crs`, if both are known."""
    if not path.exists():
        raise InputError(f"The {what} file {path} does not exist.")
    if path.suffix.lower() in TABLE_SUFFIXES or (is_parquet(path) and not is_geoparquet(path)):
        usual = ("a", "b", "n", "x", "y", "id", "from", "to", "from_node", "to_node", "node_id", "link_id", "capacity")
        table = read_table(path, dict.fromkeys(usual, ()), what)
        column = first_heading(table, "geometry wkt wktgeom geom")
        shapes = np.full(len(table.frame), None, object)
        if column:
            shapes = lines_from_text(table.text(column[0]).astype(object))
            table.frame = table.frame.drop(columns=column)
        return Layer(table, shapes, None)
    features = read_layer(path, layer, f"{what}s_layer")
    shapes, own_crs = np.full(len(features), None, object), getattr(features, "crs", None)
    if hasattr(features, "to_crs"):
        features = moved_into(features, crs, path) if crs and own_crs else features
        shapes = np.array(shapely.force_2d(features.geometry.to_numpy()), object)
        shapes[shapely.is_empty(shapes)] = None
        features = pd.DataFrame(features.drop(columns=features.geometry.name))
    table = read_table(features.assign(**{"feature number": range(1, len(features) + 1)}), {}, what)
    table.subject = f"The {what} file {path.name}"
    table.frame = table.frame.drop(columns="feature_number")  # which has kept the rows that have no values
    return Layer(table, shapes, crs or own_crs)


def take_off_units(table: Table, mapping: ImportMapping) -> dict[str, tuple[str, str]]:
    """Return the units that headings or values state. A value with a unit becomes a number in that of its column."""
    units = {}
    for key, sizes in _SIZES.items():
        for name in dict.fromkeys(Mapped.of(table, mapping.links, side).columns.get(key) for side in (0, -1)):
            if name is None:
                continue
            if unit := unit_in_heading(name, key):
                units[key] = unit
            if pd.api.types.is_numeric_dtype(table.frame[name]):
                continue
            text = table.text(name).astype(object)
            values = {cell: value for cell in text.unique() if (value := _with_units(cell, key)) is not None}
            if values and key not in units and set(text) <= {*values, ""}:
                units[key] = _USUAL_UNITS[key], "each value has a unit, and is converted to that"
            elif values and key == "speed":
                units.setdefault(key, ("km/h", "only other units are written after a value"))
            column_unit = getattr(mapping, f"{key}_unit") or units.get(key, [None])[0]
            if values and column_unit:
                converted = text.map(values) / sizes[column_unit]
                table.frame[name] = converted.astype(object).where(converted.notna(), text)
    return units


def _with_units(cell: str, key: str) -> float | None:
    """Read a value such as '1.2km' or '2min 30s', in the measure of `_SIZES`. None if it is not of that form."""
    terms = [(read_number(number), unit_in_heading(f"in_{unit}", key)) for number, unit in _WITH_UNIT.findall(cell)]
    if not terms or _WITH_UNIT.sub("", cell) or any(number is None or unit is None for number, unit in terms):
        return None
    return sum(number * _SIZES[key][unit[0]] for number, unit in terms if number and unit)


def placed_nodes(layer: Layer | None, columns: Columns) -> Mapped:
    """Return the node table. The points of a GIS file take the place of any columns of coordinates."""
    if layer is None:
        frame = pd.DataFrame({"node_id": pd.Series(dtype=object), "x": [], "y": []})
        return Mapped(Table("The links' ends", frame), {key: key for key in frame})
    node = Mapped.of(layer.table, columns)
    has_point = shapely.get_type_id(layer.shapes) == shapely.GeometryType.POINT
    for axis, values in (("x", shapely.get_x(layer.shapes)), ("y", shapely.get_y(layer.shapes))):
        node.table.frame[f"{axis} of the point"] = np.where(has_point, values, node.numbers(axis, signed=True))
        node.columns[axis] = f"{axis} of the point"
    return node


def _end_points(lines: NDArray[Any]) -> Floats:
    """Return the first point of every line, and then the last of every line. They are NaN where there is no line."""
    points = np.concatenate([shapely.get_point(lines, 0), shapely.get_point(lines, -1)])
    return np.column_stack([shapely.get_x(points), shapely.get_y(points)])


def number_line_ends(link: Mapped, lines: NDArray[Any], node: Mapped) -> None:
    """Give each link the nodes that lie at the ends of its line, as in a layer that names none."""
    places = np.column_stack([node.numbers(axis, signed=True) for axis in "xy"])
    node.refuse(np.isnan(places.sum(axis=1)), "there are no coordinates", "The links name no nodes, so they need them.")
    ends = _end_points(lines)
    distance, nearest = KDTree(places).query(ends)
    is_loose: Any = distance.reshape(2, -1).max(axis=0) > _SAME_PLACE * np.ptp(ends, axis=0).max()
    link.refuse(is_loose, "an end of the line is at no node", "Move it, add the node, or name the ends' columns.")
    for key, rows in zip(("from_node", "to_node"), nearest.reshape(2, -1), strict=True):
        link.table.frame[f"{key} of the line"] = node.labels("node_id").to_numpy()[rows]
        link.columns[key] = f"{key} of the line"
    logger.info("The links name no nodes, so each takes those at the ends of its line.")


def with_line_ends(node: Mapped, link: Mapped, lines: NDArray[Any]) -> Mapped:
    """Put each node that has no coordinates at the ends of its links' lines, and add those that only the links name.

    Beside a node file, a node that has neither a row nor a line stays a fault.
    """
    labels = pd.concat([link.labels("from_node"), link.labels("to_node")], ignore_index=True)
    ends = pd.DataFrame(_end_points(lines), columns=["x", "y"]).groupby(labels, sort=False).median()
    own_labels = node.labels("node_id")
    for axis in "xy":
        stated = node.numbers(axis, signed=True)
        node.table.frame[node.columns[axis]] = np.where(np.isnan(stated), ends[axis].reindex(own_labels), stated)

    added = ends.drop([*own_labels, ""], errors="ignore")
    if len(node):
        added = added.dropna()
    if added.empty:
        return node
    added = added.rename_axis("node_id").reset_index().rename(columns=node.columns)
    if not len(node):
        return Mapped(Table(node.table.subject, added.set_axis(added.index + 1)), node.columns)
    logger.warning("%s lacks %s, now placed by their lines.", node.table.subject, counted(len(added), "node"))
    added.index += int(node.table.frame.index.max()) + 1
    frame = pd.concat([node.table.frame.astype({node.columns["node_id"]: object}), added])
    return Mapped(Table(node.table.subject, frame, node.table.separator), node.columns)
