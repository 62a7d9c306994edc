"""An equilibrium, read out by link ids and zone ids."""

from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import ArrayLike

from aeq_cmm.data.assignment.describing import describe_solution, solved_network, unreachable_trips
from aeq_cmm.data.assignment.methods import method_of
from aeq_cmm.data.assignment.methods.protocol import Solved
from aeq_cmm.data.assignment.run import Matrix, Skims, new_identity
from aeq_cmm.data.assignment.sensitivities import link_sensitivities
from aeq_cmm.data.assignment.settings import Settings
from aeq_cmm.data.inputs.checked import Inputs
from aeq_cmm.data.inputs.classes import COST_SKIMS
from aeq_cmm.data.inputs.route_files import IdRoutes, route_batch, to_frame
from aeq_cmm.data.inputs.warm import WarmStart
from aeq_cmm.data.records.run_record import RunRecord
from aeq_cmm.engine.delay.functions import Delay
from aeq_cmm.engine.kernels import Bools, Floats, Ints
from aeq_cmm.engine.loading import Loading
from aeq_cmm.engine.routes.table import RouteTable, join
from aeq_cmm.engine.routes.turning import movement_flows
from aeq_cmm.errors import InputError, some


class SelectLink(NamedTuple):
    """The vehicles of one class that use any of some links."""

    trips: Floats  # [origin, destination, core]
    flow: Floats  # [link, core]


class ZeroDemandPairs(NamedTuple):
    """Pairs that have no trips."""

    expected_cost: Floats  # [pair]
    routes: RouteTable | None


class Solution:
    """Made by `solve`. It is a `Run`, and also knows its routes."""

    def __init__(self, inputs: Inputs, settings: Settings, loading: Loading, solved: Solved) -> None:
        self.inputs, self.settings, self.loading = inputs, settings, loading
        self.method, self.solved = method_of(inputs), solved
        self.equilibrium = found = solved.equilibrium
        self.procedure_id, self.timestamp = new_identity()
        self.zone_id, self.cores = inputs.zone_id, inputs.cores
        self.converged, self.convergence = found.converged, settings.progress.convergence_report
        self.unassigned: pd.DataFrame | None = unreachable_trips(loading)
        self.record = describe_solution(inputs, settings, loading, found)  # a study may add to it
        self.network = solved_network(inputs)
        self.total_flow = found.point.flow + inputs.delay.preload  # [link] in PCE
        self.time = found.point.time  # [link]
        if isinstance(
            inputs.delay, Delay
        ):  # AequilibraE's five give an empty link its free-flow time, even if they jump
            self.time = np.where(self.total_flow > 0, self.time, inputs.delay.free_time)
        self._costs = loading.costs(found.point.time)  # [class][arc]
        self._skims: dict[int, Skims] = {}

    @cached_property
    def vehicles(self) -> list[Floats]:
        """[class][link, core] the flows."""
        flows = self.solved.arc_flows()
        return [self._onto_links(class_index, flow) for class_index, flow in enumerate(flows)]

    @cached_property
    def selected(self) -> list[dict[str, SelectLink]]:
        """[class] the answer to each of its select-link queries."""
        return [
            {query: self.select_link(class_index, chosen) for query, chosen in one.user_class.selections.items()}
            for class_index, one in enumerate(self.inputs.classes)
        ]

    @cached_property
    def turning(self) -> list[tuple[Ints, Ints, Floats]]:
        """[class] see `movement_flows`."""
        flows = self.loading.pool.total(self.solved.jobs.turn_flows, [()] * len(self.cores))
        return [movement_flows(one.graph, flow) for one, flow in zip(self.inputs.classes, flows, strict=True)]

    def turn_flows(self) -> pd.DataFrame:
        """The vehicles of all classes, for each movement that has any."""
        tables = []
        for one, (before, after, flow) in zip(self.inputs.classes, self.turning, strict=True):
            links = one.user_class.links
            ids = {"from_link": links.signed_id[before], "to_link": links.signed_id[after]}
            tables.append(pd.DataFrame(ids | {"via_node": links.node_id[links.head[before]], "flow": flow}))
        return pd.concat(tables).groupby(["from_link", "to_link", "via_node"], as_index=False).sum()

    def sensitivities(self) -> pd.DataFrame:
        """See `link_sensitivities`."""
        if self.method.why_no_gradients:
            raise InputError(self.method.why_no_gradients)
        vehicles = np.sum([flow.sum(axis=1) for flow in self.vehicles], axis=0)
        return link_sensitivities(self.inputs.links, self.loading, self.equilibrium.point, vehicles)

    def results(self) -> pd.DataFrame:
        """See `Run`."""
        delay, links, columns = self.inputs.delay, self.inputs.links, dict[str, Floats]()
        for cores, vehicles in zip(self.cores.values(), self.vehicles, strict=True):
            for core, flow in zip(cores, vehicles.T, strict=True):
                columns |= links.columns(core, flow)
        factor = np.divide(self.time, delay.free_time, out=np.zeros(len(links)), where=delay.free_time > 0)
        columns |= links.columns("Preload", delay.preload, "AB BA tot")
        columns |= links.columns("Congested_Time", self.time, "AB BA Max")
        columns |= links.columns("Delay_factor", factor, "AB BA Max")
        columns |= links.columns("VOC", self.total_flow / delay.capacity, "AB BA max")
        return links.frame(columns | links.columns("PCE", self.total_flow, "AB BA tot"))

    def describe(self) -> RunRecord:
        """See `Run`."""
        record = self.record.model_copy(update={"procedure_id": self.procedure_id}, deep=True)
        self.solved.add_to_record(record)
        for class_index, described in enumerate(record.classes.values()):
            if self.inputs.classes[class_index].elasticity:
                described.assigned_trips = float(self.trips(class_index).sum())
        return record

    def routes(self, origin: ArrayLike | None = None, destination: ArrayLike | None = None) -> pd.DataFrame:
        """One row a route, between some zones or all."""
        return to_frame(self.route_batches(origin, destination))

    def route_batches(
        self, origin: ArrayLike | None = None, destination: ArrayLike | None = None
    ) -> Iterator[pa.RecordBatch]:
        """Routes block by block, so that a region's never need to be in memory together."""
        if self.method.why_no_routes and (origin is None or destination is None):
            raise InputError(f"{self.method.why_no_routes} Ask for one pair's, with routes(origin, destination).")
        label = self.inputs.links.signed_id
        if np.abs(label).max() < 2**31:
            label = label.astype(np.int32)
        arguments = [(cost, label, self._zones(origin), self._zones(destination)) for cost in self._costs]
        for class_index, (table, cost, probability) in self.loading.pool.each(
            self.solved.jobs.solved_routes, arguments
        ):
            routes = IdRoutes(self.zone_id[table.origin], self.zone_id[table.destination], *table[2:])
            yield route_batch(self.inputs.names[class_index], routes, cost, probability)

    def warm_start(self) -> WarmStart:
        """All that a later run can start from."""
        return self.solved.warm_start()

    def skims(self, class_index: int) -> Skims:
        """Of the class's skim fields, in which the time and cost fields are congested, and then of COST_SKIMS."""
        if class_index not in self._skims:
            one, time = self.inputs.classes[class_index], self.equilibrium.point.time
            fields = {
                name: one.user_class.links.zero_filled(name, "skimming")
                for name in one.user_class.skim_fields
                if name not in COST_SKIMS
            }
            cost = time + one.fixed_cost
            congested = {str(self.inputs.supply.time_field).lower(): time, one.user_class.cost_field.lower(): cost}
            timed = {name: congested[name.lower()] for name in fields if name.lower() in congested}
            timed |= {"congested_time": time, "generalised_cost": cost}
            self._skims[class_index] = self.skim(class_index, fields | timed, set(timed))
        return self._skims[class_index]

    def skim(self, class_index: int, fields: Mapping[str, Floats], timed: set[str], *, blend: bool = True) -> Skims:
        """The skims of some link values, and last the expected cost. Without `blend`, only theirs that are final.

        Those that are `timed` include turn penalties.
        """
        graph = self.inputs.classes[class_index].graph
        by_arc = np.zeros((len(fields), graph.arcs))
        for place, (name, value) in enumerate(fields.items()):
            by_arc[place] = graph.costs(value) if name in timed else graph.along_arcs(value)
        names, zones = [*fields, *["expected_cost"] * blend], len(self.zone_id)
        final, blended = np.empty((zones, zones, len(names))), np.empty((zones, zones, len(names) * blend))
        for _, part in self.loading.pool.each(
            self.solved.jobs.skim, self._only(class_index, self._costs[class_index], by_arc, blend)
        ):
            columns = slice(part.destinations.start, part.destinations.stop)
            final[:, columns, : len(fields)] = np.moveaxis(part.final, 0, 2)
            if blend:
                blended[:, columns], final[:, columns, -1] = np.moveaxis(part.blended, 0, 2), part.blended[-1]
        return Skims(Matrix(names, final), Matrix(names * blend, blended))

    def zero_demand_pairs(
        self, class_index: int, origin: Ints, destination: Ints, effort: Floats | Ints
    ) -> ZeroDemandPairs:
        """What some pairs without trips would meet. `effort` is each one's weight in sampling, or batches by zone."""
        cost = np.full((len(self.zone_id), len(self.zone_id)), np.inf)
        job, tables = self.solved.jobs.zero_demand_pairs, []
        arguments = self._only(
            class_index, self._costs[class_index], origin, destination, effort, np.arange(len(self.time))
        )
        for _, (*cells, expected, routes) in self.loading.pool.each(job, arguments):
            cost[tuple(cells)] = expected
            tables += [] if routes is None else [routes]
        return ZeroDemandPairs(cost[origin, destination], join(tables) if tables else None)

    def select_link(self, class_index: int, chosen: Bools) -> SelectLink:
        """Exact, from the route flows."""
        graph, cores = self.inputs.classes[class_index].graph, len(self.inputs.classes[class_index].user_class.cores)
        trips, flow = np.zeros((graph.zones, graph.zones, cores)), np.zeros((cores, graph.arcs))
        arguments = self._only(class_index, graph.along_arcs(chosen.astype(np.float64)))
        for _, part in self.loading.pool.each(self.solved.jobs.select_link, arguments):
            trips[part.origin, part.destination] = part.trips
            flow += part.flow
        return SelectLink(trips, self._onto_links(class_index, flow))

    def select_link_flows(self) -> pd.DataFrame:
        """See `Run`."""
        columns: dict[str, Floats] = {}
        for (name, cores), answers in zip(self.cores.items(), self.selected, strict=True):
            for query, answer in answers.items():
                for core, flow in zip(cores, answer.flow.T, strict=True):
                    columns |= self.inputs.links.columns(f"{name}_{query}_{core}", flow)
        return self.inputs.links.frame(columns)

    def selected_links(self, class_index: int) -> dict[str, Ints]:
        """See `Run`."""
        return self.inputs.classes[class_index].user_class.selected_ids

    def select_link_trips(self, class_index: int) -> dict[str, Floats]:
        """See `Run`."""
        return {query: answer.trips for query, answer in self.selected[class_index].items()}

    def trips(self, class_index: int) -> Floats:
        """See `Run`. Elastic demand may have changed them."""
        trips = np.zeros((len(self.zone_id), len(self.zone_id)))
        for _, (origin, destination, values) in self.loading.pool.each(
            self.solved.jobs.pair_trips, self._only(class_index)
        ):
            trips[origin, destination] = values
        return trips

    def _zones(self, ids: ArrayLike | None) -> Ints | None:
        if ids is None:
            return None
        wanted = np.atleast_1d(ids)
        if len(unknown := wanted[~np.isin(wanted, self.zone_id)]):
            raise InputError(f"The network has no zone {some(unknown, len(unknown))}.")
        return np.flatnonzero(np.isin(self.zone_id, wanted))

    def _only(self, class_index: int, *arguments: Any) -> list[tuple[Any, ...] | None]:
        return [arguments if other == class_index else None for other in range(len(self.cores))]

    def _onto_links(self, class_index: int, flow: Floats) -> Floats:
        return np.column_stack([self.inputs.classes[class_index].graph.onto_links(core) for core in flow])
