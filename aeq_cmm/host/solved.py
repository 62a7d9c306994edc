"""A finished run, read out in the terms of its project: link ids, zone ids and the stock tables."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import ArrayLike

from aeq_cmm.equilibrium import outputs
from aeq_cmm.equilibrium.loading import Loading
from aeq_cmm.equilibrium.skims import skim
from aeq_cmm.equilibrium.solve import Solution
from aeq_cmm.errors import InputError, some
from aeq_cmm.formats.route_files import IdRoutes, route_batch
from aeq_cmm.host.earlier import Earlier, EarlierClass
from aeq_cmm.host.model import Model
from aeq_cmm.kernels import Bools, Floats, Ints
from aeq_cmm.routes.table import RouteTable, join


class SelectLink(NamedTuple):
    """The vehicles of one class that use any of some links."""

    trips: Floats  # [origin, destination, core]
    flow: Floats  # [link, core]


@dataclass
class Solved:
    """Classes are known by their place in the assignment's list."""

    model: Model
    loading: Loading
    solution: Solution
    cores: list[list[str]]  # [class] the names of its matrix cores

    @property
    def zone_id(self) -> Ints:
        """[zone] its id."""
        return self.loading.travellers[0].zone_id

    @cached_property
    def vehicles(self) -> list[Floats]:
        """[class][link, core] the flows."""
        flows = self.loading.pool.total(outputs.core_flows, [()] * len(self.cores))
        return [self._onto_links(group, flow) for group, flow in enumerate(flows)]

    @cached_property
    def total_flow(self) -> Floats:
        """[link] in PCE, with preloads."""
        return self.solution.point.flow + self.model.problem.delay.preload

    @cached_property
    def time(self) -> Floats:
        """[link] As in AequilibraE, an empty link has its free-flow time even where its function jumps at zero."""
        return np.where(self.total_flow > 0, self.solution.point.time, self.model.problem.delay.free_time)

    @cached_property
    def costs(self) -> list[Floats]:
        """[class][arc] at equilibrium."""
        return self.loading.costs(self.solution.point.time)

    def results(self) -> pd.DataFrame:
        """The table of `TrafficAssignment.results`."""
        delay, links = self.model.problem.delay, self.model.links
        columns: dict[str, Floats] = {}
        for names, vehicles in zip(self.cores, self.vehicles, strict=True):
            columns |= self.flow_columns(names, vehicles)
        factor = np.divide(self.time, delay.free_time, out=np.zeros(len(links)), where=delay.free_time > 0)
        for stem, value, both in (
            ("Preload", delay.preload, "tot"),
            ("Congested_Time", self.time, "Max"),
            ("Delay_factor", factor, "Max"),
            ("VOC", self.total_flow / delay.capacity, "max"),
            ("PCE", self.total_flow, "tot"),
        ):
            ab, ba = links.by_road(value)
            columns |= {f"{stem}_AB": ab, f"{stem}_BA": ba}
            columns[f"{stem}_{both}"] = ab + ba if both == "tot" else np.maximum(ab, ba)
        return self.by_link_id(columns)

    def flow_columns(self, stems: list[str], flow: Floats) -> dict[str, Floats]:
        """The columns _ab, _ba and _tot for each stem, from flow[link, stem]."""
        columns: dict[str, Floats] = {}
        for stem, values in zip(stems, flow.T, strict=True):
            ab, ba = self.model.links.by_road(values)
            columns |= {f"{stem}_ab": ab, f"{stem}_ba": ba, f"{stem}_tot": ab + ba}
        return columns

    def by_link_id(self, columns: dict[str, Floats]) -> pd.DataFrame:
        """A table with a row for each link_id."""
        return pd.DataFrame(columns, index=pd.Index(self.model.links.road_ids, name="link_id"))

    def route_batches(
        self, origin: ArrayLike | None = None, destination: ArrayLike | None = None
    ) -> Iterator[pa.RecordBatch]:
        """Routes block by block, so that a region's never need to be in memory together."""
        label = self.model.links.signed_id
        if np.abs(label).max() < 2**31:
            label = label.astype(np.int32)
        arguments = [(cost, label, self._zones(origin), self._zones(destination)) for cost in self.costs]
        for group, (table, cost, probability) in self.loading.pool.each(outputs.solved_routes, arguments):
            routes = IdRoutes(self.zone_id[table.origin], self.zone_id[table.destination], *table[2:])
            yield route_batch(self.model.classes[group].name, routes, cost, probability)

    def route_table(self, group: int) -> RouteTable:
        """All of a class's routes, by index."""
        arguments = self._only(group, self.costs[group], np.arange(len(self.time), dtype=np.int32), None, None)
        return join([routes.table for _, routes in self.loading.pool.each(outputs.solved_routes, arguments)])

    def earlier(self) -> Earlier:
        """All that a later run can start from."""
        classes = zip(self.model.names, self.loading.travellers, strict=True)
        earlier = Earlier({name: EarlierClass(who, self.model.links.signed_id, []) for name, who in classes})
        for group, keepsake in self.loading.pool.each(outputs.keepsake, [()] * len(self.cores)):
            earlier[self.model.names[group]].keepsakes.append(keepsake)
        return earlier

    def skims(self, group: int, values: list[Floats], *, blend: bool = True) -> tuple[Floats, Floats]:
        """A class's `final` and `blended` skims of some link values: see `equilibrium.skims.Skims`."""
        by_arc = np.array([self.loading.travellers[group].roads.along_arcs(value) for value in values])
        final, blended = (np.empty((len(values) + extra, len(self.zone_id), len(self.zone_id))) for extra in (0, 1))
        for _, part in self.loading.pool.each(skim, self._only(group, self.costs[group], by_arc, blend)):
            columns = slice(part.destinations.start, part.destinations.stop)
            final[:, :, columns], blended[:, :, columns] = part.final, part.blended
        return final, blended

    def select_link(self, group: int, chosen: Bools) -> SelectLink:
        """Exact, from the route flows."""
        roads, cores = self.loading.travellers[group].roads, len(self.cores[group])
        trips, flow = np.zeros((roads.zones, roads.zones, cores)), np.zeros((cores, roads.arcs))
        for _, part in self.loading.pool.each(
            outputs.select_link, self._only(group, roads.along_arcs(chosen.astype(np.float64)))
        ):
            trips[part.origin, part.destination] = part.trips
            flow += part.flow
        return SelectLink(trips, self._onto_links(group, flow))

    def trips(self, group: int) -> Floats:
        """[origin, destination] the vehicles that were assigned, which elastic demand may have changed."""
        trips = np.zeros((len(self.zone_id), len(self.zone_id)))
        for _, (origin, destination, values) in self.loading.pool.each(outputs.pair_trips, self._only(group)):
            trips[origin, destination] = values
        return trips

    @cached_property
    def route_digests(self) -> list[str]:
        """[class] equal for runs on equal route sets."""
        code = (self.model.links.signed_id.astype(np.uint64) * np.uint64(0xD6E8FEB86659FD93)) >> np.uint64(32)
        code = (code * code >> np.uint64(28)).astype(np.float64)
        digests = [0] * len(self.cores)
        arguments = [(who.roads.along_arcs(code),) for who in self.loading.travellers]
        for group, value in self.loading.pool.each(outputs.fingerprint, arguments):
            digests[group] = (digests[group] + value) % 2**64
        return [f"{digest:016x}" for digest in digests]

    def _zones(self, ids: ArrayLike | None) -> Ints | None:
        if ids is None:
            return None
        wanted = np.atleast_1d(ids)
        if len(unknown := wanted[~np.isin(wanted, self.zone_id)]):
            raise InputError(f"The network has no zone {some(unknown, len(unknown))}.")
        return np.flatnonzero(np.isin(self.zone_id, wanted))

    def _only(self, group: int, *arguments: Any) -> list[tuple[Any, ...] | None]:
        return [arguments if other == group else None for other in range(len(self.cores))]

    def _onto_links(self, group: int, flow: Floats) -> Floats:
        return np.column_stack([self.loading.travellers[group].roads.onto_links(core) for core in flow])
