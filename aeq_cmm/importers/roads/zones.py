"""Which nodes are centroids, and whether routes may pass through them."""

import numpy as np
import pandas as pd

from aeq_cmm.common.errors import InputError
from aeq_cmm.common.limits import MAX_IMPORTED_ZONES
from aeq_cmm.common.wording import amount, counted, first_few
from aeq_cmm.importers.roads.source import Source, logger
from aeq_cmm.importers.roads.topology import both_ways
from aeq_cmm.inputs.reach import unreachable_pairs


def find_zones(source: Source, trips: pd.DataFrame | None) -> pd.DataFrame:
    """Return the `zone` and `node` of each place where trips start and end, and whether it is `marked` as a centroid.

    A node is a row position in the node table. A zone may have several nodes.
    """
    table = source.node
    nodes = pd.DataFrame({"label": table.labels("node_id"), "zone": table.labels("zone_id")})
    is_typed = table.text("node_type").str.contains("(?i)^(?:zone.?)?centroid").to_numpy(bool)
    nodes = nodes.assign(node=nodes.index, marked=is_typed | (table.flags("is_centroid") == 1))
    if highest := source.mapping.highest_zone:
        nodes["marked"] |= pd.to_numeric(nodes.label, errors="coerce") <= highest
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
        if len(zoned):
            logger.warning(
                "The demand's zones are read as node ids, since some are no node's %s.", table.named("zone_id")
            )
        chosen = nodes[nodes.label.isin(listed) | nodes.marked | nodes.node.isin(same_id.node)]
        zones = chosen.assign(zone=chosen.label)
        _warn_of_gaps(source, nodes, zones)
    elif len(marked):
        logger.info("Centroids are the nodes that are marked as such.")
        others = zoned[zoned.zone.isin(used - set(marked.zone))]
        zones = pd.concat([marked, others[others.node.isin(same_id.node) | ~others.zone.isin(same_id.zone)]])
    else:
        sentence = "Centroids are the nodes with a %s; of several, the one whose id is the zone's."
        logger.info(sentence, table.named("zone_id"))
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


def _warn_of_gaps(source: Source, nodes: pd.DataFrame, zones: pd.DataFrame) -> None:
    """Warn if the zones are the lowest nodes, but for a few that the demand leaves out. Routes could pass those."""
    number = pd.to_numeric(nodes.label, errors="coerce")
    gaps = nodes.label[(number < number[zones.index].max()) & ~nodes.index.isin(zones.index)]
    if source.mapping.highest_zone is None and 0 < 3 * len(gaps) < len(zones):
        logger.warning(
            "The demand names most of the lowest nodes, but not %s. "
            "If those are zones, set 'highest_zone' in the mapping.",
            first_few(gaps, len(gaps)),
        )


def are_passable(
    source: Source, zones: pd.DataFrame, links: pd.DataFrame, movements: pd.DataFrame | None, trips: pd.DataFrame | None
) -> bool:
    """Return whether routes may pass through the zones that have a single node, and give the evidence."""
    if source.mapping.through_centroids is not None:
        return source.mapping.through_centroids
    single = zones[~zones.zone.duplicated(keep=False)]
    car_links = links[links.modes.str.contains("c")]
    at_centroid = car_links.a_node.isin(single.node) | car_links.b_node.isin(single.node)
    types_at_centroids = set(car_links.facility_type[at_centroid])
    has_connectors = "connector" in " ".join(types_at_centroids)
    on_ordinary_roads = bool(types_at_centroids) and types_at_centroids <= set(
        car_links.facility_type[~at_centroid]
    ) - {""}
    # Cube and GMNS Plus number their zones first, and let no route pass them.
    number = pd.to_numeric(source.node.labels("node_id"), errors="coerce")
    has_own_ids = (source.node.labels("node_id")[single.node].to_numpy() == single.zone).all()
    come_first = has_own_ids and number[single.node].max() < number.drop(single.node).min()

    reason = None
    if movements is not None and (movements.via.isin(single.node) & ~movements.is_u_turn).any():
        reason = "movements lead through some"
    elif _need_passing(trips, single, car_links):
        reason = "some zones can be reached in no other way"
    elif on_ordinary_roads and not (has_connectors or come_first or single.marked.any()):
        reason = "they lie on ordinary roads"
    if reason:
        source.guess("through_centroids", True, f"Routes may pass through centroids, as {reason}.")
    else:
        is_plain = has_connectors or bool(single.marked.any()) or single.empty
        sentence = "Routes may not pass through centroids, as no trip needs to."
        source.guess("through_centroids", False, sentence, changes_flows=not is_plain)
    return reason is not None


def _need_passing(trips: pd.DataFrame | None, zones: pd.DataFrame, links: pd.DataFrame) -> bool:
    """Say whether some trips have a route only through a zone. Without a demand, each goes to and from the next."""
    node = pd.Series(zones.node.to_numpy(), zones.zone)
    if trips is None:
        origin, destination = np.append(node, np.roll(node, 1)), np.append(np.roll(node, 1), node)
    else:
        trips = trips[trips.trips > 0]
        ends = pd.DataFrame({end: trips[end].map(node) for end in ("origin", "destination")}).dropna()
        origin, destination = ends.to_numpy(np.int64).T
    ways = both_ways(links[["a_node", "b_node", "direction"]])
    tail, head, closed = (column.to_numpy(np.int64) for column in (ways.a_node, ways.b_node, node))
    is_cut_off = unreachable_pairs(tail, head, origin, destination, closed)
    return not unreachable_pairs(tail, head, origin[is_cut_off], destination[is_cut_off], closed[:0]).all()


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
        logger.warning(
            "Some zones have several nodes. New centroids, with connectors that take no time, serve %s (%s).",
            counted(len(names), "zone"),
            first_few(names, len(names)),
        )
    kept = zones[~zones.zone.isin(names)]
    centroids = pd.Series(
        [*kept.node, *range(first_new_node, first_new_node + len(names))], [*kept.zone, *names], np.int64
    )
    return centroids, pd.DataFrame({"a_node": first_new_node + zone_index, "b_node": joined.node.to_numpy(np.int64)})
