"""Giving every node a longitude and latitude, from coordinates that may be projected, partial or absent."""

import logging

import numpy as np
import pandas as pd
from pyproj import Transformer
from pyproj.exceptions import ProjError
from scipy.sparse import coo_array
from scipy.sparse.csgraph import dijkstra

from aeq_cmm.common.arrays import Floats, Ints
from aeq_cmm.common.errors import InputError
from aeq_cmm.common.wording import counted, first_few

_PIVOTS = 40  # how many nodes a schematic layout measures distances from, besides the first
_GOLDEN_ANGLE = 2.399963  # in radians
_logger = logging.getLogger("aeq_cmm")


def place_nodes(
    links: pd.DataFrame,
    zone_id: Ints,
    known: pd.DataFrame | None,
    crs: str | None,
    advice: str = "",
    labels: pd.Series | None = None,
) -> tuple[pd.DataFrame, bool]:
    """Return the columns x and y by node id, and whether they are real places and not a schematic map.

    `known` has the coordinates from the node file, if there is one. No two nodes end up at the same point, since
    AequilibraE would merge them on an edit. `advice` is appended to the message that says why the map is schematic.
    `labels` has the files' own id of each node that they have, if the ids here are others.
    """
    ids = pd.Index(np.union1d(np.union1d(links.a_node, links.b_node), zone_id))
    ends = ids.get_indexer(links.a_node), ids.get_indexer(links.b_node)
    network = coo_array((np.ones(len(links)), ends), shape=(len(ids), len(ids))).tocsr()
    if known is None:
        if crs:
            raise InputError("A CRS was given, but no node file.")
        _logger.info("There are no node coordinates, so the map is schematic.%s", advice)
        points = _near_origin(_layout(network))
        is_real = False
    else:
        points = _complete_coordinates(known, ids, network, ids.to_series() if labels is None else labels)
        is_real = bool(crs or _are_degrees(points))
        if is_real:
            points = in_degrees(points, crs, "node coordinates")
        else:
            _logger.warning("The coordinates are not degrees and no CRS was given, so the map is schematic.%s", advice)
            points = _near_origin(points)

    # Spread the nodes that share a point along a spiral. The first of them has the rank 0, and does not move.
    rank = pd.DataFrame(points.round(7)).groupby([0, 1]).cumcount().to_numpy()
    extent = max(float(np.ptp(points, axis=0).max()), 0.01)
    radius = extent * 0.02 / np.sqrt(len(ids)) * np.sqrt(rank)
    points += radius[:, None] * np.column_stack([np.cos(_GOLDEN_ANGLE * rank), np.sin(_GOLDEN_ANGLE * rank)])
    return pd.DataFrame(points, ids, ["x", "y"]), is_real


def _complete_coordinates(known: pd.DataFrame, ids: pd.Index, network: coo_array, labels: pd.Series) -> Floats:
    """Return a point for each node. A node with no coordinates takes those of the nearest node that has them."""
    points: Floats = known.reindex(ids).to_numpy(np.float64, copy=True)
    missing = np.isnan(points[:, 0])
    if missing.all():
        raise InputError("The node file has none of the network's nodes.")
    if len(lacking := labels.reindex(ids[missing]).dropna().astype(labels.dtype)):
        _logger.warning(
            "The node file lacks %s (%s), now drawn beside their neighbours.",
            counted(len(lacking), "node"),
            first_few(lacking, len(lacking)),
        )
    if missing.any():
        placed = np.flatnonzero(~missing)
        nearest = dijkstra(network, directed=False, indices=placed, return_predecessors=True, min_only=True)[2]
        points = points[np.where(nearest >= 0, nearest, placed[0])]
    return points


def in_degrees(points: Floats, crs: str | None, what: str) -> Floats:
    """Convert points to longitude and latitude. With no CRS, they must be in those already."""
    if crs:
        try:
            points = np.column_stack(Transformer.from_crs(crs, 4326, always_xy=True).transform(*points.T))
        except ProjError as error:
            raise InputError(f"The CRS '{crs}' is not known. Give one such as EPSG:26771.") from error
    if not _are_degrees(points):
        raise InputError(f"The {what} do not fit the CRS '{crs or 'EPSG:4326'}'.")
    return points


def _are_degrees(points: Floats) -> bool:
    return bool((np.abs(points) <= [180, 90]).all())


def _near_origin(points: Floats) -> Floats:
    """Scale and shift points into a square of 0.2 degrees whose corner is at longitude 0 and latitude 0."""
    return np.asarray((points - points.min(axis=0)) / (np.ptp(points, axis=0).max() or 1.0) * 0.2)


def _layout(network: coo_array) -> Floats:
    """Return schematic coordinates, by classical scaling of the number of links from each node to some pivot nodes.

    Each new pivot is the node that is farthest from the earlier ones, so that the pivots are spread far apart.
    """
    hops = [dijkstra(network, directed=False, indices=0, unweighted=True)]
    for _ in range(_PIVOTS):
        pivot = np.min(hops, axis=0).argmax()
        hops.append(dijkstra(network, directed=False, indices=pivot, unweighted=True))
    unreachable_hops = np.max(hops, where=np.isfinite(hops), initial=0) + 1  # stands in for infinity
    squares = np.minimum(hops, unreachable_hops).T ** 2
    centred = squares - squares.mean(axis=0) - squares.mean(axis=1, keepdims=True) + squares.mean()
    axes, singular_values, _ = np.linalg.svd(centred, full_matrices=False)
    return np.asarray(np.pad(axes * np.sqrt(singular_values), [(0, 0), (0, 1)])[:, :2])
