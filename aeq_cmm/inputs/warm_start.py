"""Routes that a run starts from: those of an earlier solution, or those that the user supplies."""

import logging
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from types import MappingProxyType
from typing import Any

import numpy as np
import pandas as pd

from aeq_cmm.common.arrays import Floats, Ints
from aeq_cmm.common.errors import InputError, refuse
from aeq_cmm.common.wording import counted, first_few
from aeq_cmm.engine.blocks.warm import BlockStart, same_arcs
from aeq_cmm.engine.kernels import offsets
from aeq_cmm.engine.routes import table
from aeq_cmm.engine.routes.network import CompressedGraph
from aeq_cmm.engine.routes.renumbering import renumbered
from aeq_cmm.engine.routes.sets import merged
from aeq_cmm.engine.routes.table import RouteTable
from aeq_cmm.engine.search.lineage import Lineage
from aeq_cmm.engine.simulation.states import Anchor
from aeq_cmm.inputs.carry_over import Carrier
from aeq_cmm.inputs.links import Links
from aeq_cmm.inputs.route_files import IdRoutes, class_names, read_routes, routes_of_class

_ROUTE_FAULTS = {
    table.CLOSED: "a link or direction that does not exist or is closed to the class (BA is a negative id)",
    table.BROKEN: "links that are not connected from origin to destination",
    table.LOOPS: "a loop",
    table.THROUGH_ZONE: "a way through another zone's centroid, which is blocked",
    table.BANNED: "a banned turn (leave such routes out, or make them with the same turn table)",
}


@dataclass(frozen=True)
class ClassStart:
    """A class's solved blocks. It holds no reference to its run, so a loop of warm starts keeps only the last alive."""

    links: Links
    graph: CompressedGraph
    blocks: list[BlockStart]

    def fits(self, links: Links, graph: CompressedGraph) -> bool:
        """Say whether the blocks can be used unchanged on these links and this graph."""
        same_links = np.array_equal(links.signed_id, self.links.signed_id)
        same_zones = np.array_equal(links.zone_id, self.links.zone_id)
        return same_links and same_zones and same_arcs(graph, self.graph)

    def written_out(self) -> RouteTable:
        """Return the routes of all blocks as sequences of links."""
        return table.join([self._written_out(block, np.arange(len(block.flow))) for block in self.blocks])

    def carried_by(self, carrier: Carrier, graph: CompressedGraph, cores: int) -> "ClassStart | RouteTable":
        """Return the routes that are valid on another version of the network. Working by block saves memory."""
        links = carrier.new
        if self.fits(links, graph):
            return self
        if not np.array_equal(links.zone_id, self.links.zone_id):
            return carrier.routes(self.written_out(), graph)

        number = carrier.arcs(self.graph, graph)

        def carried(block: BlockStart) -> BlockStart:
            intact_sets, intact = renumbered(block.sets, number)
            is_intact_route = np.repeat(intact, np.diff(block.sets.start))
            routes = carrier.routes(self._written_out(block, np.flatnonzero(~is_intact_route)), graph)
            zones = graph.zones
            pair = np.searchsorted(block.destination * zones + block.origin, routes.destination * zones + routes.origin)
            other_sets, other_flow = table.to_sets(routes, pair, len(block.origin), graph, intact_sets)
            sets, intact_routes = merged(intact_sets, other_sets, np.ones(len(other_flow), bool))
            flow = np.empty(len(sets.first))
            flow[intact_routes] = block.flow[is_intact_route]
            flow[~np.repeat(intact, np.diff(sets.start))] = other_flow
            variance = np.full(graph.arcs + 1, np.nan)  # the last is for arcs that are gone
            variance[number] = block.variances.arc
            variances = block.variances._replace(arc=variance[:-1])
            return block._replace(
                sets=sets, flow=flow, variances=variances, free_cost=None, intact=block.intact & intact
            )

        with ThreadPoolExecutor(cores) as threads:
            return ClassStart(links, graph, list(threads.map(carried, self.blocks)))

    def _written_out(self, block: BlockStart, routes: Ints) -> RouteTable:
        ends = (np.repeat(zone, np.diff(block.sets.start))[routes] for zone in (block.origin, block.destination))
        link_labels = np.arange(len(self.links), dtype=np.int32)
        links = table.write_out(block.sets, routes, self.graph, link_labels)
        return RouteTable._make((*ends, *links, block.flow[routes]))


class WarmStart(dict[str, ClassStart | RouteTable]):
    """What a solution hands to a later run, by class name. A `RouteTable` here already uses the later run's links."""

    anchor: Anchor | None = None  # for a scheme under the method 'all'
    pilot: Anchor | None = None  # likewise
    lineages: Mapping[str, Lineage] = MappingProxyType({})  # by class, likewise
    sampled_at: Floats | None = None  # [link] the flows at whose times further routes are to be sampled
    added: Mapping[str, RouteTable] = MappingProxyType({})  # by class, routes to add to those of its `ClassStart`
    may_grow = True


def route_counts(routes: ClassStart | RouteTable, zones: int) -> Ints:
    """Return the number of routes of each OD pair, indexed by origin and destination."""
    counts = np.zeros((zones, zones), np.int64)
    if isinstance(routes, RouteTable):
        np.add.at(counts, (routes.origin, routes.destination), 1)
    else:
        for block in routes.blocks:
            counts[block.origin, block.destination] = np.diff(block.sets.start)
    return counts


def on_zones(values: Any, zone: Ints, missing: float) -> Any:
    """Reorder an OD matrix for other zones. `zone` gives each new zone's old index, or -1 to fill with `missing`."""
    return np.asarray(np.pad(values, (0, 1), constant_values=missing)[np.ix_(zone, zone)])


def supplied_routes(
    source: object,
    name: str,
    links: Links,
    graph: CompressedGraph,
    logger: logging.Logger,
    known_link_ids: Ints | None = None,
) -> RouteTable | ClassStart | None:
    """Return a class's part of what `set_routes` was given, or None if there is nothing for it.

    Routes that belong to a single class, or that name no class, serve every class.
    """
    rows = None if isinstance(source, WarmStart) else read_routes(source)
    names = list(source) if isinstance(source, WarmStart) else class_names(rows)
    owner = names[0] if len(names) == 1 else name
    if names and owner not in names:
        logger.warning("The supplied routes are for %s; those of '%s' are generated.", ", ".join(names), name)
        return None
    if not isinstance(source, WarmStart):
        return _checked(routes_of_class(rows, owner), name, links, graph, logger, known_link_ids)
    start = source[owner]
    if not isinstance(start, ClassStart) or start.fits(links, graph):
        return start

    # The start is from another network, so its routes are matched to this one by their ids.
    routes = start.written_out()
    zone_id = start.links.zone_id
    signed_id = start.links.signed_id[routes.link]
    id_routes = IdRoutes(zone_id[routes.origin], zone_id[routes.destination], routes.start, signed_id, routes.weight)
    return _checked(id_routes, name, links, graph, logger, None)


def _checked(
    routes: IdRoutes,
    name: str,
    links: Links,
    graph: CompressedGraph,
    logger: logging.Logger,
    known_link_ids: Ints | None,
) -> RouteTable:
    """Turn the ids of supplied routes into indices, and refuse any faulty routes.

    If every faulty route is made of links that some scenario has, those routes are left out with a warning instead.
    """
    zones = pd.Index(links.zone_id)
    origin, destination = zones.get_indexer(routes.origin), zones.get_indexer(routes.destination)
    unknown = np.union1d(routes.origin[origin < 0], routes.destination[destination < 0])
    if len(unknown):
        raise InputError(f"The supplied routes name zones that the network lacks ({first_few(unknown, len(unknown))}).")
    indexed = RouteTable(origin, destination, routes.start, links.find(routes.link), routes.weight)
    fault_codes = table.find_faults(indexed, links.tail, links.head, graph)
    if known_link_ids is not None and fault_codes.any():
        has_unknown_link = np.diff(offsets(~np.isin(routes.link, known_link_ids))[routes.start]) > 0
        if not (has_unknown_link & (fault_codes != table.SOUND)).any():
            count = counted(int(np.count_nonzero(fault_codes)), "supplied route")
            logger.warning("Class '%s': left out %s that this scenario's network does not have or allow.", name, count)
            return table.take(indexed, np.flatnonzero(fault_codes == table.SOUND))
    faults = []
    for code, what in _ROUTE_FAULTS.items():
        wrong = np.flatnonzero(fault_codes == code)
        if len(wrong):
            shown = (f"number {row + 1}, from {routes.origin[row]} to {routes.destination[row]}" for row in wrong)
            count = counted(len(wrong), "supplied route")
            faults.append(f"Class '{name}' has {count} with {what}: {first_few(shown, len(wrong))}.")
    refuse(faults)
    return indexed
