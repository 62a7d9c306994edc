"""Where nodes and links lie, in longitude and latitude."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import shapely
from numpy.typing import NDArray

from aeq_cmm.common.arrays import Floats, Ints
from aeq_cmm.importers.positions import in_degrees, place_nodes
from aeq_cmm.importers.roads.source import Source, logger
from aeq_cmm.project.network import geodesic_metres

_SAME_PLACE = 2e-5  # degrees, or about 2 m


class Shapes(NamedTuple):
    """The positions of the nodes, and the geometry and length of the links."""

    nodes: pd.DataFrame  # x and y, by row position in the node table
    lines: NDArray[Any]  # [link], from a_node to b_node; None for a straight line
    metres: Floats  # [link], NaN on a schematic map


def read_shapes(source: Source, links: pd.DataFrame, centroids: Ints) -> Shapes:
    """Place the nodes and draw the links. `links` has the link table's rows, and then any added connectors."""
    link, crs = source.link, source.crs
    known = pd.DataFrame({axis: source.node.numbers(axis, signed=True) for axis in "xy"}).dropna()
    if known.empty:
        nodes, is_real = place_nodes(links, centroids, None, source.mapping.crs)
    else:
        advice = " State the coordinate system (--crs, or the layer's in QGIS)."
        nodes, is_real = place_nodes(links, centroids, known, crs, advice, source.node.labels("node_id"))
    lines = np.full(len(links), None, object)
    if not is_real:
        return Shapes(nodes, lines, np.full(len(links), np.nan))
    logger.info("Coordinates are in %s.", f"the CRS {crs[:60]}" if crs else "degrees, as no CRS is stated")
    start = nodes.loc[links["a_node"]].to_numpy()
    end = nodes.loc[links["b_node"]].to_numpy()
    stored = single_lines(source.lines)
    is_drawn = ~shapely.is_missing(stored)
    link.warn(~is_drawn & ~shapely.is_missing(source.lines), "the geometry is not one line", "They are drawn straight.")
    link.refuse(is_drawn & ~np.isfinite(shapely.length(stored)), "the geometry is not finite", "Mend it.")
    drawn = np.flatnonzero(np.isfinite(shapely.length(stored)))
    if len(drawn):
        projected = shapely.transform(stored[drawn], lambda points: in_degrees(points, crs, "link geometries"))
        lines[drawn] = _joined_to_nodes(projected, start[drawn], end[drawn])
    straight = shapely.linestrings(np.stack([start, end], axis=1))
    return Shapes(nodes, lines, geodesic_metres(np.where(shapely.is_missing(lines), straight, lines)))


def lines_from_text(text: pd.Series) -> NDArray[Any]:
    """Read WKT or GeoJSON, with None for what is empty or cannot be read."""
    cells = text.str.replace(r"(?i)^SRID=\d+;", "", regex=True).to_numpy(object)
    lines = shapely.from_wkt(np.where(cells == "", None, cells), on_invalid="ignore")
    in_json = text.str.startswith("{").to_numpy(bool)
    lines[in_json] = shapely.from_geojson(cells[in_json], on_invalid="ignore")
    return np.asarray(lines)


def single_lines(shapes: NDArray[Any]) -> NDArray[Any]:
    """Merge the parts of each shape, and return None for any that is not then one line."""
    lines = shapes.copy()
    in_parts = shapely.get_type_id(lines) == shapely.GeometryType.MULTILINESTRING
    lines[in_parts] = shapely.line_merge(lines[in_parts], directed=True)
    in_parts = shapely.get_type_id(lines) == shapely.GeometryType.MULTILINESTRING
    lines[in_parts] = shapely.line_merge(lines[in_parts])
    lines[(shapely.get_type_id(lines) != shapely.GeometryType.LINESTRING) | shapely.is_empty(lines)] = None
    return lines


def _joined_to_nodes(lines: NDArray[Any], start: Floats, end: Floats) -> NDArray[Any]:
    """Make each line run exactly from node to node, as AequilibraE needs. A line that runs backwards is reversed."""
    first = shapely.get_coordinates(shapely.get_point(lines, 0))
    last = shapely.get_coordinates(shapely.get_point(lines, -1))
    backwards = _distance(first, end) + _distance(last, start) < _distance(first, start) + _distance(last, end)
    points, line = shapely.get_coordinates(np.where(backwards, shapely.reverse(lines), lines), return_index=True)
    is_inner = np.minimum(_distance(points, start[line]), _distance(points, end[line])) > _SAME_PLACE

    # Each new line is its start node, its inner points and its end node. A stable sort keeps them in that order.
    every_line = np.arange(len(lines))
    line_of_point = np.concatenate([every_line, line[is_inner], every_line])
    order = np.argsort(line_of_point, kind="stable")
    new_points = np.concatenate([start, points[is_inner], end])[order]
    return np.asarray(shapely.linestrings(new_points, indices=line_of_point[order]))


def _distance(points: Floats, other_points: Floats) -> Floats:
    return np.asarray(np.linalg.norm(points - other_points, axis=1))
