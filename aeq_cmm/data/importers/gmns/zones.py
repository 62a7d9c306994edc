"""Which nodes are centroids, and whether routes may pass through them."""

import numpy as np
import pandas as pd
from scipy.sparse import coo_array
from scipy.sparse.csgraph import breadth_first_order

from aeq_cmm.common.limits import MAX_IMPORTED_ZONES
from aeq_cmm.data.importers.gmns.source import Source, flags, labels, logger, text
from aeq_cmm.data.importers.gmns.topology import both_ways
from aeq_cmm.engine.kernels import Bools
from aeq_cmm.errors import InputError, amount, counted, some


def find_zones(source: Source) -> pd.DataFrame:
    """The `zone` and `node` of each place where trips start and end, and whether it is `marked` as a centroid.

    A node is a place in the node table. A zone may have several.
    """
    table, trips = source.node, source.trips
    nodes = pd.DataFrame({"label": labels(table, "node_id"), "zone": labels(table, "zone_id")}).reset_index(drop=True)
    is_typed = text(table, "node_type").str.contains("(?i)^(?:zone.?)?centroid").to_numpy(bool)
    nodes = nodes.assign(node=nodes.index, marked=is_typed | (flags(table, "is_centroid") == 1))
    listed = set() if trips is None else {*trips.origin.unique(), *trips.destination.unique()}
    used = set() if trips is None else set(trips[trips.trips > 0][["origin", "destination"]].to_numpy().ravel())
    nodes["zone"] = nodes.zone.mask(nodes.zone.isin({"0", "-1"} - used), "")  # how tools write 'none'
    nodes["zone"] = nodes.zone.mask(nodes.marked & (nodes.zone == ""), nodes.label)
    zoned, marked = nodes[nodes.zone != ""], nodes[nodes.marked]
    own = zoned[zoned.label == zoned.zone]

    if used - set(zoned.zone) and _names_nodes(used, nodes):
        logger.info("The demand's zones were read as node ids, since some are no node's 'zone_id'.")
        chosen = nodes[nodes.label.isin(listed) | nodes.marked | nodes.node.isin(own.node)]
        found = chosen.assign(zone=chosen.label)
    elif len(marked):
        logger.info("Centroids are the nodes that 'node_type' or 'is_centroid' marks.")
        others = zoned[zoned.zone.isin(used - set(marked.zone))]
        found = pd.concat([marked, others[others.node.isin(own.node) | ~others.zone.isin(own.zone)]])
    else:
        logger.info("Centroids are the nodes with a 'zone_id'; of several, the one whose id is the zone's.")
        found = zoned[zoned.node.isin(own.node) | ~zoned.zone.isin(own.zone)]

    if trips is not None and (unknown := sorted(used - set(found.zone))):
        lost = trips.trips[trips.origin.isin(unknown) | trips.destination.isin(unknown)].sum()
        raise InputError(
            f"{amount(lost)} trips start or end in {counted(len(unknown), 'zone')} that the node table lacks "
            f"({some(unknown, len(unknown))}). Give a node each 'zone_id', or remove those trips."
        )
    if found.zone.nunique() > MAX_IMPORTED_ZONES:
        raise InputError(f"The files have {found.zone.nunique():,} zones, and the limit is {MAX_IMPORTED_ZONES:,}.")
    return found[["zone", "node", "marked"]]


def _names_nodes(used: set[str], nodes: pd.DataFrame) -> bool:
    """Whether a demand's zones are node ids. Where 'zone_id' names the area that a node lies in, they mostly agree."""
    named, zones = nodes[nodes.label.isin(used)], nodes.zone[nodes.zone != ""]
    if len(named) < len(used):
        return False
    if nodes.marked.any():
        return bool(named.marked.all())
    return not zones.isin(used).any() or bool(zones.duplicated().any() and (named.label == named.zone).mean() > 0.5)


def are_passable(zones: pd.DataFrame, links: pd.DataFrame, listed: pd.DataFrame | None, trips: pd.DataFrame) -> bool:
    """Whether the data shows that routes pass through the zones that have one node. `listed` are the movements."""
    single = zones[~zones.zone.duplicated(keep=False)]
    roads = links[links.modes.str.contains("c")]
    touches = roads.a_node.isin(single.node) | roads.b_node.isin(single.node)
    kinds = set(roads.facility_type[touches])
    on_roads = kinds and kinds <= set(roads.facility_type[~touches]) - {""} and "connector" not in " ".join(kinds)
    cut_off = _unreachable(zones, roads, trips, single.node)
    stranded = _unreachable(zones, roads, trips[cut_off], single.node[:0])
    reason = None
    if listed is not None and (listed.via.isin(single.node) & ~listed.is_u_turn).any():
        reason = "movements lead through some"
    elif not stranded.all():
        reason = "some zones can be reached in no other way"
    elif on_roads and not single.marked.any():
        reason = "they lie on ordinary roads"
    logger.info("Routes may %s.", f"pass through centroids, as {reason}" if reason else "not pass through centroids")
    if len(lost := trips[cut_off][stranded].query("trips > 0")):
        pairs = some((f"{one} to {other}" for one, other in zip(lost.origin, lost.destination, strict=True)), len(lost))
        logger.warning(
            "%s trips have no route by car (%s). Check 'directed' and 'allowed_uses', or run with allow_unreachable.",
            *(amount(lost.trips.sum()), pairs),
        )
    return reason is not None


def _unreachable(zones: pd.DataFrame, roads: pd.DataFrame, trips: pd.DataFrame, closed: pd.Series) -> Bools:
    """[row of trips]. Links into a closed node end at a copy of it, and each zone has a start and an end of its own."""
    ways, (zone, names) = both_ways(roads[["a_node", "b_node", "direction"]]), pd.factorize(zones.zone)
    size = int(np.concatenate([ways.a_node, ways.b_node, zones.node]).max(initial=0)) + 1
    start, end = 2 * size, 2 * size + len(names)
    tail = np.concatenate([ways.a_node, start + zone, zones.node, zones.node + size])
    head = np.concatenate([ways.b_node + size * ways.b_node.isin(closed), zones.node, end + zone, end + zone])
    network = coo_array((np.ones(len(tail)), (tail, head)), shape=(end + len(names),) * 2).tocsr()
    destination, result = end + names.get_indexer(trips.destination), np.zeros(len(trips), bool)
    for origin, rows in trips.groupby("origin").indices.items():
        before = breadth_first_order(network, start + names.get_loc(origin))[1]
        result[rows] = before[destination[rows]] < 0
    return result


def with_hubs(zones: pd.DataFrame, first: int, *, passable: bool) -> tuple[pd.Series, pd.DataFrame]:
    """Each zone's centroid, and the ends of the connectors to add. New nodes count from `first`.

    A zone of several nodes gets a new centroid, which no route may pass. AequilibraE blocks all centroids or none, so
    the other zones then get one too if their nodes must stay open.
    """
    shared = zones.zone.duplicated(keep=False)
    joined = zones[shared | (passable and shared.any())]
    code, names = pd.factorize(joined.zone)
    if len(names):
        logger.info(
            "Some zones have several nodes. New centroids, with connectors that take no time, serve %s (%s).",
            *(counted(len(names), "zone"), some(names, len(names))),
        )
    kept = zones[~zones.zone.isin(names)]
    centroids = pd.Series([*kept.node, *range(first, first + len(names))], [*kept.zone, *names], np.int64)
    return centroids, pd.DataFrame({"a_node": first + code, "b_node": joined.node.to_numpy(np.int64)})
