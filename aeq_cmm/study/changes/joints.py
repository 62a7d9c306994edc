"""Joining new lines to a network: at a node if one is near, or else by cutting a link."""

from collections import defaultdict
from itertools import pairwise

import numpy as np
import pandas as pd
import shapely
from scipy.sparse import coo_array
from scipy.sparse.csgraph import dijkstra
from shapely.ops import substring

from aeq_cmm.common.arrays import Bools, Floats, Ints
from aeq_cmm.common.errors import InputError
from aeq_cmm.inputs.links import by_direction
from aeq_cmm.study.changes.network import EditedNetwork, Junction, named_links
from aeq_cmm.study.changes.shares import scale_links

_METRES_A_DEGREE = 111_200
SAME_PLACE = 1.0  # metres. The two one-way links of a road lie this close, and are both cut.


def node_at(network: EditedNetwork, point: shapely.Point, within: float, modes: str, is_new: Bools) -> int:
    """Return the node for the end of a new line, which is made if there is none within so many metres.

    Only roads that share one of its `modes` count. `is_new` marks the link whose end this is.
    """
    links = network.links
    roads = links[admitting(links, modes) & ~is_new]
    cuts = [junction.node_id for junction in network.junctions]
    nodes = network.nodes[network.nodes.index.isin([*roads.a_node, *roads.b_node, *cuts, *network.sites])]
    to_nodes = metres_to(nodes, point)
    if to_nodes.min() <= within:
        return int(to_nodes.idxmin())

    node_id = network.new_node_id()
    to_roads = metres_to(roads.geometry[roads.link_type != "centroid_connector"], point)
    crossed = to_roads[to_roads <= min(within, to_roads.min() + SAME_PLACE)].sort_values()
    is_near_end = metres_to(_end_points(roads.geometry[crossed.index]), point).groupby(level=0).min() <= within
    crossed = crossed[~is_near_end.reindex(crossed.index)]  # the end of a line that is yet to be joined
    if len(crossed):
        point = nearest_point(links.geometry[crossed.index[0]], point)
    network.junctions += [Junction(int(link_id), node_id, network.new_link_id()) for link_id in crossed.index]
    network.add_node(node_id, point)
    return node_id


def nearest_point(line: shapely.LineString, point: shapely.Point) -> shapely.Point:
    """Return the point of a line that is nearest to another, in metres."""
    return _scaled(_scaled(line, point).interpolate(_share_along(line, point), normalized=True), point, power=-1)


def cut_links(network: EditedNetwork) -> None:
    """Cut each link at its junctions. The first piece keeps its id, and what adds up is shared out by length."""
    by_link = defaultdict(list)
    for junction in network.junctions:
        by_link[junction.link_id].append(junction)
    piece_shares: dict[int, float] = {}
    for link_id, junctions in by_link.items():
        whole = network.links.loc[[link_id]]
        line = whole.geometry.item()
        origin = shapely.get_point(line, 0)
        shares = {junction: _share_along(line, network.nodes[junction.node_id]) for junction in junctions}
        junctions.sort(key=shares.__getitem__)
        bounds = [0.0, *(shares[junction] for junction in junctions), 1.0]
        nodes = [whole.a_node.item(), *(junction.node_id for junction in junctions), whole.b_node.item()]
        lines = [
            _scaled(substring(_scaled(line, origin), start, end, normalized=True), origin, power=-1)
            for start, end in pairwise(bounds)
        ]
        pieces = whole.loc[[link_id] * len(lines)].set_axis([link_id, *(each.piece_id for each in junctions)])
        piece_shares.update(zip(pieces.index, np.diff(bounds), strict=True))
        network.links = network.links.drop(link_id)
        network.append(pieces.assign(a_node=nodes[:-1], b_node=nodes[1:], geometry=lines))
    if piece_shares:
        scale_links(network, pd.Series(piece_shares))


def check_connected(network: EditedNetwork, link_ids: list[int]) -> None:
    """Refuse new links that end nowhere, or that lie on no way from a zone to a zone."""
    links = network.links
    new_links = links.loc[link_ids]
    neighbours = pd.concat([links.b_node.set_axis(links.a_node), links.a_node.set_axis(links.b_node)])
    for link_id, link in new_links.iterrows():
        for end, node in (("start", link.a_node), ("end", link.b_node)):
            may_be_dead_end = node in network.model.base.nodes.index or node in network.sites
            if not may_be_dead_end and neighbours[[node]].nunique() < 2:
                point = network.nodes[node]
                roads = links.geometry[(links.a_node != node) & (links.b_node != node) & admitting(links, link.modes)]
                to_roads = metres_to(roads, point)
                raise InputError(
                    f"the {end} of the new link {link_id}, at {point.x:.6f}, {point.y:.6f}, joins nothing. The nearest "
                    f"road, link {to_roads.idxmin()}, is {to_roads.min():,.0f} m away. Move it, or raise 'within'."
                )
    for modes, alike in new_links[new_links.modes != ""].groupby("modes"):
        directed = by_direction(links.loc[admitting(links, modes), ["a_node", "b_node", "direction"]].reset_index())
        is_useful = _between_zones(directed, np.array([*network.model.base.tables.zone_id, *network.sites], np.int64))
        if stranded := set(alike.index) - set(directed.link_id[is_useful]):
            raise InputError(
                f"{named_links(stranded)} would lie on no way from a zone to a zone. Check the directions and modes."
            )


def _between_zones(directed: pd.DataFrame, zone_id: Ints) -> Bools:
    """Mark the links that some zone can reach, and from which some zone can be reached."""
    node_id, ends = np.unique(directed[["a_node", "b_node"]].to_numpy(np.int64), return_inverse=True)
    tail, head = ends.reshape(-1, 2).astype(np.int32).T
    graph = coo_array((np.ones(len(tail)), (tail, head)), shape=(len(node_id),) * 2).tocsr()
    zones = np.flatnonzero(np.isin(node_id, zone_id))
    from_zone, to_zone = (np.isfinite(dijkstra(way, indices=zones, min_only=True)) for way in (graph, graph.T))
    return np.asarray(from_zone[tail] & to_zone[head])


def admitting(links: pd.DataFrame, modes: str) -> pd.Series:
    """Mark the links that are open to any of some modes."""
    admitted = links.modes.fillna("")
    return admitted.isin([text for text in admitted.unique() if set(text) & set(modes)])


def _end_points(lines: pd.Series) -> pd.Series:
    return pd.concat([pd.Series(shapely.get_point(lines.to_numpy(), end), lines.index, object) for end in (0, -1)])


def _scaled(shapes: shapely.Geometry, near: shapely.Point, power: int = 1) -> shapely.Geometry:
    """Turn degrees into metres, as they are near a point. A power of -1 turns them back."""
    scale: Floats = (_METRES_A_DEGREE * np.array([np.cos(np.radians(near.y)), 1.0])) ** power
    return shapely.transform(shapes, lambda points: points * scale)


def metres_to(shapes: pd.Series, point: shapely.Point) -> pd.Series:
    """Return how far each shape is from a point."""
    return pd.Series(shapely.distance(_scaled(shapes.to_numpy(object), point), _scaled(point, point)), shapes.index)


def _share_along(line: shapely.LineString, point: shapely.Point) -> float:
    return float(_scaled(line, point).project(_scaled(point, point), normalized=True))
