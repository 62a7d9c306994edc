"""Routes that a run starts from: those of an earlier solution, or those that the user supplies."""

import logging
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np
import pandas as pd

from aeq_cmm.blocks.warm import BlockStart, same_arcs
from aeq_cmm.errors import InputError, counted, refuse, some
from aeq_cmm.formats.route_files import IdRoutes, class_names, read_routes, routes_of_class
from aeq_cmm.inputs.links import Links
from aeq_cmm.kernels import Floats, Ints, offsets
from aeq_cmm.routes import table
from aeq_cmm.routes.network import Roads
from aeq_cmm.routes.table import RouteTable
from aeq_cmm.routes.translation import Layout, translation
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
        return table.join([self._written_out(block) for block in self.blocks])

    def carried_to(self, links: Links, roads: Roads, cores: int) -> "ClassStart | RouteTable":
        """Those of its routes that are valid on another version of the network. It goes by block, to save memory."""
        if self.fits(links, roads):
            return self
        move = Move(self.links, links)
        if not np.array_equal(links.zone_id, self.links.zone_id):
            return move.routes(self.written_out(), roads)

        def carried(block: BlockStart) -> BlockStart:
            routes, zones = move.routes(self._written_out(block), roads), roads.zones
            pair = np.searchsorted(block.destination * zones + block.origin, routes.destination * zones + routes.origin)
            sets, flow = table.to_sets(routes, pair, len(block.origin), roads)
            return block._replace(sets=sets, flow=flow, model=None, free_cost=np.empty(0))

        with ThreadPoolExecutor(cores) as threads:
            return ClassStart(links, roads, list(threads.map(carried, self.blocks)))

    def _written_out(self, block: BlockStart) -> RouteTable:
        ends = (np.repeat(zone, np.diff(block.sets.start)) for zone in (block.origin, block.destination))
        links = table.write_out(
            block.sets, np.arange(len(block.flow)), self.roads, np.arange(len(self.links), dtype=np.int32)
        )
        return RouteTable._make((*ends, *links, block.flow))


class WarmStart(dict[str, ClassStart | RouteTable]):
    """What a solution hands to a later run, by class name. A table's routes are already on that run's links."""

    draws: Draws | None = None  # in the place of routes, for the method 'all'


def route_counts(routes: ClassStart | RouteTable, zones: int) -> Ints:
    """[origin, destination]."""
    counts = np.zeros((zones, zones), np.int64)
    if isinstance(routes, RouteTable):
        np.add.at(counts, (routes.origin, routes.destination), 1)
    else:
        for block in routes.blocks:
            counts[block.origin, block.destination] = np.diff(block.sets.start)
    return counts


class Move:
    """From one version of the network to another."""

    def __init__(self, old: Links, new: Links) -> None:
        self.old, self.new, self._translation = old, new, translation(_layout(old), _layout(new))
        each = np.flatnonzero(old.open)
        alone = RouteTable(each, each, np.arange(len(each) + 1), each, np.zeros(len(each)))
        self.links = self._translation.routes(alone)  # each open link as a route, with its old number as the origin

    def routes(self, routes: RouteTable, roads: Roads) -> RouteTable:
        """Those that are still valid, on the new `roads`."""
        zone = pd.Index(self.new.zone_id).get_indexer(self.old.zone_id)
        moved = self._translation.routes(routes)._replace(
            origin=zone[routes.origin], destination=zone[routes.destination]
        )
        moved = table.take(moved, np.flatnonzero((moved.origin >= 0) & (moved.destination >= 0)))
        faults = table.find_faults(moved, self.new.tail, self.new.head, roads)
        return table.take(moved, np.flatnonzero(faults == table.SOUND))

    def values(self, values: Floats, missing: float) -> Floats:
        """A cost-like value of each link. Of a split link, the first piece takes it."""
        moved, has_piece = self.links, np.diff(self.links.start) > 0
        carried = np.full(len(self.new) + 1, missing)  # the last is for links that are gone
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
