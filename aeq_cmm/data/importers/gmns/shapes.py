"""Where nodes and links lie, in longitude and latitude."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import shapely
from numpy.typing import NDArray
from pyproj import Geod

from aeq_cmm.data.importers.gmns.source import Source, labels, logger, numbers, refuse_rows, text, warn_rows
from aeq_cmm.data.importers.positions import in_degrees, place_nodes
from aeq_cmm.engine.kernels import Floats, Ints

_SAME_PLACE = 2e-5  # degrees, or about 2 m


class Shapes(NamedTuple):
    """The positions of the nodes, and the geometry and length of the links."""

    nodes: pd.DataFrame  # x and y, by row position in the node table
    lines: NDArray[Any]  # [link], from a_node to b_node; None for a straight line
    metres: Floats  # [link], NaN on a schematic map


def read_shapes(source: Source, links: pd.DataFrame, centroids: Ints, crs: str | None) -> Shapes:
    """Place the nodes and draw the links. `links` has the link table's rows, and then any added connectors."""
    known = pd.DataFrame({axis: numbers(source.node, f"{axis}_coord", signed=True) for axis in "xy"}).dropna()
    source_crs = crs or source.config["crs"] or None
    if known.empty:
        nodes, is_real = place_nodes(links, centroids, None, crs)
    else:
        nodes, is_real = place_nodes(links, centroids, known, source_crs, " Give one with --crs.")
    lines = np.full(len(links), None, object)
    if not is_real:
        return Shapes(nodes, lines, np.full(len(links), np.nan))
    logger.info(
        "Coordinates are in %s.", f"the CRS {source_crs[:60]}" if source_crs else "degrees, as no CRS is stated"
    )
    start = nodes.loc[links["a_node"]].to_numpy()
    end = nodes.loc[links["b_node"]].to_numpy()
    stored = _stored_lines(source)
    drawn = np.flatnonzero(~shapely.is_missing(stored))
    if len(drawn):
        projected = shapely.transform(stored[drawn], lambda points: in_degrees(points, source_crs, "link geometries"))
        backwards = numbers(source.link, "dir_flag", signed=True)[drawn] == -1
        oriented = np.where(backwards, shapely.reverse(projected), projected)
        lines[drawn] = _joined_to_nodes(oriented, start[drawn], end[drawn])
    straight = shapely.linestrings(np.stack([start, end], axis=1))
    return Shapes(nodes, lines, _metres(np.where(shapely.is_missing(lines), straight, lines)))


def _stored_lines(source: Source) -> NDArray[Any]:
    """Return each link's line from the link table or the geometry table, or None where it has no usable line."""
    link = source.link
    wkt = text(link, "geometry")
    if source.geometry:
        by_id = dict(zip(labels(source.geometry, "geometry_id"), text(source.geometry, "geometry"), strict=True))
        wkt = wkt.mask(wkt == "", labels(link, "geometry_id").map(by_id)).fillna("")
    lacking = (wkt == "") & (labels(link, "geometry_id") != "")
    warn_rows(link, lacking, "'geometry_id' leads to no geometry", "They are drawn straight.")
    cells = wkt.str.replace(r"(?i)^SRID=\d+;", "", regex=True).to_numpy(object)
    lines = shapely.from_wkt(np.where(cells == "", None, cells), on_invalid="ignore")
    in_json = wkt.str.startswith("{").to_numpy(bool)
    lines[in_json] = shapely.from_geojson(cells[in_json], on_invalid="ignore")
    in_parts = shapely.get_type_id(lines) == shapely.GeometryType.MULTILINESTRING
    lines[in_parts] = shapely.line_merge(lines[in_parts])
    usable = (shapely.get_type_id(lines) == shapely.GeometryType.LINESTRING) & ~shapely.is_empty(lines)
    warn_rows(link, ~usable & (cells != ""), "the geometry is not one line", "They are drawn straight.")
    refuse_rows(link, usable & ~np.isfinite(shapely.length(lines)), "the geometry is not finite", "Mend it.")
    lines[~usable] = None
    return np.asarray(lines)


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


def _metres(lines: NDArray[Any]) -> Floats:
    """Return each line's geodesic length: the sum of the steps between its consecutive points."""
    points, line = shapely.get_coordinates(lines, return_index=True)
    steps = Geod(ellps="WGS84").inv(points[:-1, 0], points[:-1, 1], points[1:, 0], points[1:, 1])[2]
    return np.asarray(np.bincount(line[1:], steps * (line[1:] == line[:-1]), len(lines)), np.float64)
