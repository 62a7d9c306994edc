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
    """The map."""

    nodes: pd.DataFrame  # x and y, by place in the node table
    lines: NDArray[Any]  # [link], from a_node to b_node; None for a straight one
    metres: Floats  # [link], NaN on a schematic map


def read_shapes(source: Source, links: pd.DataFrame, centroids: Ints, crs: str | None) -> Shapes:
    """`links` are the link table's rows, then any connectors that were added."""
    known = pd.DataFrame({axis: numbers(source.node, f"{axis}_coord", signed=True) for axis in "xy"}).dropna()
    stated = crs or source.config["crs"] or None
    if known.empty:
        nodes, real = place_nodes(links, centroids, None, crs)
    else:
        nodes, real = place_nodes(links, centroids, known, stated, " Give one with --crs.")
    lines = np.full(len(links), None, object)
    if not real:
        return Shapes(nodes, lines, np.full(len(links), np.nan))
    logger.info("Coordinates are in %s.", f"the CRS {stated[:60]}" if stated else "degrees, as no CRS is stated")
    start, end = (nodes.loc[links[node]].to_numpy() for node in ("a_node", "b_node"))
    stored = _stored_lines(source)
    if len(drawn := np.flatnonzero(~shapely.is_missing(stored))):
        projected = shapely.transform(stored[drawn], lambda points: in_degrees(points, stated, "link geometries"))
        backwards = numbers(source.link, "dir_flag", signed=True)[drawn] == -1
        lines[drawn] = _joined(np.where(backwards, shapely.reverse(projected), projected), start[drawn], end[drawn])
    straight = shapely.linestrings(np.stack([start, end], axis=1))
    return Shapes(nodes, lines, _metres(np.where(shapely.is_missing(lines), straight, lines)))


def _stored_lines(source: Source) -> NDArray[Any]:
    link, wkt = source.link, text(source.link, "geometry")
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


def _joined(lines: NDArray[Any], start: Floats, end: Floats) -> NDArray[Any]:
    """Lines that run from node to node exactly, as AequilibraE needs. One that lies the wrong way round is turned."""
    first, last = (shapely.get_coordinates(shapely.get_point(lines, place)) for place in (0, -1))
    turned = _gap(first, end) + _gap(last, start) < _gap(first, start) + _gap(last, end)
    points, line = shapely.get_coordinates(np.where(turned, shapely.reverse(lines), lines), return_index=True)
    inner = np.minimum(_gap(points, start[line]), _gap(points, end[line])) > _SAME_PLACE
    each = np.arange(len(lines))
    owner = np.concatenate([each, line[inner], each])
    order = np.argsort(owner, kind="stable")
    return np.asarray(shapely.linestrings(np.concatenate([start, points[inner], end])[order], indices=owner[order]))


def _gap(one: Floats, other: Floats) -> Floats:
    return np.asarray(np.linalg.norm(one - other, axis=1))


def _metres(lines: NDArray[Any]) -> Floats:
    points, line = shapely.get_coordinates(lines, return_index=True)
    steps = Geod(ellps="WGS84").inv(points[:-1, 0], points[:-1, 1], points[1:, 0], points[1:, 1])[2]
    return np.asarray(np.bincount(line[1:], steps * (line[1:] == line[:-1]), len(lines)), np.float64)
