"""Routes that a run starts from: those of an earlier solution, or those that the user supplies."""

import logging
from dataclasses import dataclass

import numpy as np
import pandas as pd

from aeq_cmm.equilibrium.warm import BlockStart, same_arcs
from aeq_cmm.errors import InputError, counted, refuse, some
from aeq_cmm.formats.route_files import IdRoutes, class_names, read_routes, routes_of_class
from aeq_cmm.kernels import Floats, Ints, offsets
from aeq_cmm.model.links import Links
from aeq_cmm.routes import table
from aeq_cmm.routes.network import Roads
from aeq_cmm.routes.table import RouteTable
from aeq_cmm.routes.translation import Layout, translate
from aeq_cmm.simulation.solve import Draws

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
    roads: Roads
    blocks: list[BlockStart]

    def fits(self, links: Links, roads: Roads) -> bool:
        """Whether its blocks can be used as they are."""
        ids = ((links.signed_id, self.links.signed_id), (links.zone_id, self.links.zone_id))
        return all(np.array_equal(*pair) for pair in ids) and same_arcs(roads, self.roads)

    def written_out(self) -> RouteTable:
        """Its routes, link by link."""
        tables, label = [], np.arange(len(self.links), dtype=np.int32)
        for part in self.blocks:
            ends = (np.repeat(zone, np.diff(part.sets.start)) for zone in (part.origin, part.destination))
            links = table.write_out(part.sets, np.arange(len(part.flow)), self.roads, label)
            tables.append(RouteTable._make((*ends, *links, part.flow)))
        return table.join(tables)


class WarmStart(dict[str, ClassStart | RouteTable]):
    """What a solution hands to a later run, by class name. A table's routes are already on that run's links."""

    draws: Draws | None = None  # in the place of routes, for the method 'all'


def carried_over(routes: RouteTable, old: Links, new: Links, roads: Roads) -> RouteTable:
    """Those of some routes that are valid on another version of the network, with its `roads`."""
    zone = pd.Index(new.zone_id).get_indexer(old.zone_id)
    moved = translate(routes, _layout(old), _layout(new))._replace(
        origin=zone[routes.origin], destination=zone[routes.destination]
    )
    moved = table.take(moved, np.flatnonzero((moved.origin >= 0) & (moved.destination >= 0)))
    faults = table.find_faults(moved, new.tail, new.head, roads)
    return table.take(moved, np.flatnonzero(faults == table.SOUND))


def carried_links(old: Links, new: Links) -> RouteTable:
    """Each open link as a route on another version of the network, with its old number as the origin."""
    each = np.flatnonzero(old.open)
    links = RouteTable(each, each, np.arange(len(each) + 1), each, np.zeros(len(each)))
    return translate(links, _layout(old), _layout(new))


def carried_values(values: Floats, old: Links, new: Links, missing: float) -> Floats:
    """A cost-like value of each link, on another version of the network. Of a split link, the first piece takes it."""
    moved = carried_links(old, new)
    carried, has_piece = np.full(len(new) + 1, missing), np.diff(moved.start) > 0  # the last is for links that are gone
    carried[moved.link] = 0.0
    carried[moved.link[moved.start[:-1][has_piece]]] = values[moved.origin[has_piece]]
    return carried[:-1]


def _layout(links: Links) -> Layout:
    return Layout(links.link_id, links.node_id[links.tail], links.node_id[links.head])


def supplied_routes(
    source: object, name: str, links: Links, roads: Roads, logger: logging.Logger, elsewhere: Ints | None = None
) -> RouteTable | ClassStart | None:
    """A class's part of what `set_routes` was given. Routes of a single class, or of none by name, serve all."""
    rows = None if isinstance(source, WarmStart) else read_routes(source)
    names = list(source) if isinstance(source, WarmStart) else class_names(rows)
    owner = names[0] if len(names) == 1 else name
    if names and owner not in names:
        logger.warning("The supplied routes are for %s; those of '%s' are generated.", ", ".join(names), name)
        return None
    if not isinstance(source, WarmStart):
        return _checked(routes_of_class(rows, owner), name, links, roads, logger, elsewhere)
    if not isinstance(start := source[owner], ClassStart) or start.fits(links, roads):
        return start
    routes, zone_id = start.written_out(), start.links.zone_id
    ends, link = (zone_id[routes.origin], zone_id[routes.destination]), start.links.signed_id[routes.link]
    return _checked(IdRoutes(*ends, routes.start, link, routes.weight), name, links, roads, logger, None)


def _checked(
    routes: IdRoutes, name: str, links: Links, roads: Roads, logger: logging.Logger, elsewhere: Ints | None
) -> RouteTable:
    """A faulty route is refused, unless it is made of links that another scenario has."""
    zones, faults = pd.Index(links.zone_id), []
    origin, destination = zones.get_indexer(routes.origin), zones.get_indexer(routes.destination)
    if len(unknown := np.union1d(routes.origin[origin < 0], routes.destination[destination < 0])):
        raise InputError(f"The supplied routes name zones that the network lacks ({some(unknown, len(unknown))}).")
    indexed = RouteTable(origin, destination, routes.start, links.find(routes.link), routes.weight)
    found = table.find_faults(indexed, links.tail, links.head, roads)
    if elsewhere is not None and found.any():
        unknown = np.diff(offsets(~np.isin(routes.link, elsewhere))[routes.start]) > 0
        if not (unknown & (found != table.SOUND)).any():
            count = counted(int(np.count_nonzero(found)), "supplied route")
            logger.warning("Class '%s': left out %s that this scenario's network does not have or allow.", name, count)
            return table.take(indexed, np.flatnonzero(found == table.SOUND))
    for code, what in _ROUTE_FAULTS.items():
        if len(wrong := np.flatnonzero(found == code)):
            shown = (f"number {row + 1}, from {routes.origin[row]} to {routes.destination[row]}" for row in wrong)
            count = counted(len(wrong), "supplied route")
            faults.append(f"Class '{name}' has {count} with {what}: {some(shown, len(wrong))}.")
    refuse(faults)
    return indexed
