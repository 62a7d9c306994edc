"""Which nodes are centroids, and whether routes may pass through them."""

import numpy as np
import pandas as pd
from scipy.sparse import coo_array
from scipy.sparse.csgraph import breadth_first_order

from aeq_cmm.common.limits import MAX_IMPORTED_ZONES
from aeq_cmm.data.importers.gmns.source import Source, flags, labels, logger, text
from aeq_cmm.data.importers.gmns.topology import both_ways
from aeq_cmm.engine.kernels import Bools
from aeq_cmm.errors import InputError, amount, counted, first_few


def find_zones(source: Source) -> pd.DataFrame:
    """Return the `zone` and `node` of each place where trips start and end, and whether it is `marked` as a centroid.

    A node is a row position in the node table. A zone may have several nodes.
    """
    table = source.node
    trips = source.trips
    nodes = pd.DataFrame({"label": labels(table, "node_id"), "zone": labels(table, "zone_id")}).reset_index(drop=True)
    is_typed = text(table, "node_type").str.contains("(?i)^(?:zone.?)?centroid").to_numpy(bool)
    nodes = nodes.assign(node=nodes.index, marked=is_typed | (flags(table, "is_centroid") == 1))
    listed: set[str] = set()  # the zones that the demand names
    used: set[str] = set()  # those of them that have trips
    if trips is not None:
        listed = {*trips.origin.unique(), *trips.destination.unique()}
        used = set(trips[trips.trips > 0][["origin", "destination"]].to_numpy().ravel())
    nodes["zone"] = nodes.zone.mask(nodes.zone.isin({"0", "-1"} - used), "")  # how tools write 'none'
    nodes["zone"] = nodes.zone.mask(nodes.marked & (nodes.zone == ""), nodes.label)
    zoned = nodes[nodes.zone != ""]
    marked = nodes[nodes.marked]
    same_id = zoned[zoned.label == zoned.zone]  # the nodes whose id is also their zone's

    if used - set(zoned.zone) and _are_node_ids(used, nodes):
        logger.info("The demand's zones were read as node ids, since some are no node's 'zone_id'.")
        chosen = nodes[nodes.label.isin(listed) | nodes.marked | nodes.node.isin(same_id.node)]
        zones = chosen.assign(zone=chosen.label)
    elif len(marked):
        logger.info("Centroids are the nodes that 'node_type' or 'is_centroid' marks.")
        others = zoned[zoned.zone.isin(used - set(marked.zone))]
        zones = pd.concat([marked, others[others.node.isin(same_id.node) | ~others.zone.isin(same_id.zone)]])
    else:
        logger.info("Centroids are the nodes with a 'zone_id'; of several, the one whose id is the zone's.")
        zones = zoned[zoned.node.isin(same_id.node) | ~zoned.zone.isin(same_id.zone)]

    unknown = sorted(used - set(zones.zone))
    if trips is not None and unknown:
        lost = trips.trips[trips.origin.isin(unknown) | trips.destination.isin(unknown)].sum()
        raise InputError(
            f"{amount(lost)} trips start or end in {counted(len(unknown), 'zone')} that the node table lacks "
            f"({first_few(unknown, len(unknown))}). Give a node each 'zone_id', or remove those trips."
        )
    if zones.zone.nunique() > MAX_IMPORTED_ZONES:
        raise InputError(f"The files have {zones.zone.nunique():,} zones, and the limit is {MAX_IMPORTED_ZONES:,}.")
    return zones[["zone", "node", "marked"]]


def _are_node_ids(used: set[str], nodes: pd.DataFrame) -> bool:
    """Return whether the zones that the demand uses are really node ids.

    Where 'zone_id' names the area that a node lies in, most of those nodes should have their own id as their zone.
    """
    named = nodes[nodes.label.isin(used)]
    zones = nodes.zone[nodes.zone != ""]
    if len(named) < len(used):
        return False
    if nodes.marked.any():
        return bool(named.marked.all())
    if not zones.isin(used).any():
        return True
    return bool(zones.duplicated().any() and (named.label == named.zone).mean() > 0.5)


def are_passable(zones: pd.DataFrame, links: pd.DataFrame, movements: pd.DataFrame | None, trips: pd.DataFrame) -> bool:
    """Return whether the data shows that routes pass through the zones that have a single node."""
    single = zones[~zones.zone.duplicated(keep=False)]
    car_links = links[links.modes.str.contains("c")]
    at_centroid = car_links.a_node.isin(single.node) | car_links.b_node.isin(single.node)
    types_at_centroids = set(car_links.facility_type[at_centroid])
    on_ordinary_roads = (
        len(types_at_centroids) > 0
        and types_at_centroids <= set(car_links.facility_type[~at_centroid]) - {""}
        and "connector" not in " ".join(types_at_centroids)
    )
    cut_off = _unreachable(zones, car_links, trips, closed=single.node)  # with the centroids blocked
    still_cut_off = _unreachable(zones, car_links, trips[cut_off], closed=single.node[:0])  # with none blocked
    reason = None
    if movements is not None and (movements.via.isin(single.node) & ~movements.is_u_turn).any():
        reason = "movements lead through some"
    elif not still_cut_off.all():
        reason = "some zones can be reached in no other way"
    elif on_ordinary_roads and not single.marked.any():
        reason = "they lie on ordinary roads"
    logger.info("Routes may %s.", f"pass through centroids, as {reason}" if reason else "not pass through centroids")
    lost = trips[cut_off][still_cut_off].query("trips > 0")
    if len(lost):
        pairs = zip(lost.origin, lost.destination, strict=True)
        logger.warning(
            "%s trips have no route by car (%s). Check 'directed' and 'allowed_uses', or run with allow_unreachable.",
            amount(lost.trips.sum()),
            first_few((f"{origin} to {destination}" for origin, destination in pairs), len(lost)),
        )
    return reason is not None


def _unreachable(zones: pd.DataFrame, links: pd.DataFrame, trips: pd.DataFrame, closed: pd.Series) -> Bools:
    """Return, for each row of `trips`, whether it has no route that avoids passing through the closed nodes.

    The graph has the nodes, a copy of each node, a source for each zone and a sink for each zone, in that order.
    Links into a closed node end at its copy, which leads only to its zone's sink.
    """
    ways = both_ways(links[["a_node", "b_node", "direction"]])
    zone_index, names = pd.factorize(zones.zone)
    node_count = int(np.concatenate([ways.a_node, ways.b_node, zones.node]).max(initial=0)) + 1
    first_source = 2 * node_count
    first_sink = first_source + len(names)
    link_head = ways.b_node + node_count * ways.b_node.isin(closed)
    tail = np.concatenate([ways.a_node, first_source + zone_index, zones.node, zones.node + node_count])
    head = np.concatenate([link_head, zones.node, first_sink + zone_index, first_sink + zone_index])
    network = coo_array((np.ones(len(tail)), (tail, head)), shape=(first_sink + len(names),) * 2).tocsr()
    destination = first_sink + names.get_indexer(trips.destination)
    unreachable = np.zeros(len(trips), bool)
    for origin, rows in trips.groupby("origin").indices.items():
        predecessor = breadth_first_order(network, first_source + names.get_loc(origin))[1]
        unreachable[rows] = predecessor[destination[rows]] < 0
    return unreachable


def centroids_and_connectors(
    zones: pd.DataFrame, first_new_node: int, *, passable: bool
) -> tuple[pd.Series, pd.DataFrame]:
    """Return each zone's centroid, and the ends of the connectors to add. New nodes count from `first_new_node`.

    A zone of several nodes gets a new centroid, which no route may pass. AequilibraE blocks all centroids or none, so
    the other zones then get one too if their nodes must stay open.
    """
    shared = zones.zone.duplicated(keep=False)
    joined = zones[shared | (passable and shared.any())]
    zone_index, names = pd.factorize(joined.zone)
    if len(names):
        logger.info(
            "Some zones have several nodes. New centroids, with connectors that take no time, serve %s (%s).",
            counted(len(names), "zone"),
            first_few(names, len(names)),
        )
    kept = zones[~zones.zone.isin(names)]
    centroids = pd.Series(
        [*kept.node, *range(first_new_node, first_new_node + len(names))], [*kept.zone, *names], np.int64
    )
    return centroids, pd.DataFrame({"a_node": first_new_node + zone_index, "b_node": joined.node.to_numpy(np.int64)})
