"""An equilibrium, read out by link ids and zone ids."""

from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import ArrayLike

from aeq_cmm.assignment.description import describe_solution, solved_network, solved_turns, unreachable_trips
from aeq_cmm.assignment.methods.protocol import Solved
from aeq_cmm.assignment.movements import movement_results
from aeq_cmm.assignment.record import RunRecord
from aeq_cmm.assignment.run import Matrix, Run, Skims, new_identity
from aeq_cmm.assignment.sensitivities import link_sensitivities
from aeq_cmm.assignment.settings import Settings
from aeq_cmm.common.arrays import Bools, Floats, Ints
from aeq_cmm.common.errors import InputError
from aeq_cmm.common.link_columns import DELAY_FACTOR, PCE, PRELOAD, TIME, VOC
from aeq_cmm.common.wording import first_few
from aeq_cmm.engine.blocks.problem import TRICKLE
from aeq_cmm.engine.delay.functions import Delay
from aeq_cmm.engine.loading import Loading
from aeq_cmm.engine.routes.turning import movement_flows
from aeq_cmm.engine.simulation.deviations import Total
from aeq_cmm.inputs.classes import CHARGES_SKIM, COST_SKIMS
from aeq_cmm.inputs.inputs import Inputs
from aeq_cmm.inputs.route_files import IdRoutes, route_batch, to_frame
from aeq_cmm.inputs.warm_start import WarmStart


class SelectLink(NamedTuple):
    """The vehicles of one class that use any of some links."""

    trips: Floats  # [origin, destination, core]
    flow: Floats  # [link, core]


class Solution:
    """The equilibrium that `solve` returns. It is a `Run` that also knows its routes."""

    def __init__(self, inputs: Inputs, settings: Settings, loading: Loading, solved: Solved) -> None:
        self.inputs = inputs
        self.settings = settings
        self.loading = loading
        self.abilities = settings.abilities(inputs)
        self.solved = solved
        self.equilibrium = solved.equilibrium
        self.procedure_id, self.timestamp = new_identity()
        self.zone_id = inputs.zone_id
        self.cores = inputs.cores
        self.converged = self.equilibrium.converged
        self.convergence = settings.progress.convergence_report
        self.unassigned: pd.DataFrame | None = unreachable_trips(loading)
        self.record = describe_solution(inputs, settings, loading, self.equilibrium)  # a study may add to it
        self.network = solved_network(inputs)
        self.turn_rules = solved_turns(inputs)

        point = self.equilibrium.point
        roads = len(inputs.links)
        self.road_time, self.control_time = np.split(point.time, [roads])  # as the solver has them
        self.total_flow = point.flow[:roads] + inputs.delay.preload  # [link] in PCE
        self.time = self.road_time  # [link] as it is reported
        if isinstance(inputs.delay, Delay):
            # AequilibraE's five delay functions give an empty link its free-flow time, even if they jump at zero flow.
            self.time = np.where(self.total_flow > 0, self.time, inputs.delay.free_time)
        self._costs = loading.costs(point.time)  # [class][arc]
        self._skims: dict[int, Skims] = {}

    @cached_property
    def vehicles(self) -> list[Floats]:
        """Each class's flows in vehicles, indexed by link and core."""
        return [flow[: len(self.inputs.links)] for flow in self.solver_vehicles]

    @cached_property
    def solver_vehicles(self) -> list[Floats]:
        """Each class's `vehicles`, followed by those on the controlled movements."""
        return [self._onto_links(class_index, flow) for class_index, flow in enumerate(self._arc_flows)]

    @cached_property
    def junction_times(self) -> list[float]:
        """For each class, the turn penalties and junction delays that all its vehicles meet."""
        at_junctions = np.append(np.zeros(len(self.road_time)), self.control_time)
        by_class = zip(self.inputs.classes, self._arc_flows, strict=True)
        return [float((flow * class_inputs.graph.costs(at_junctions)).sum()) for class_inputs, flow in by_class]

    @cached_property
    def _arc_flows(self) -> list[Floats]:
        return self.solved.arc_flows()

    @cached_property
    def selected(self) -> list[dict[str, SelectLink]]:
        """Each class's answers to its select-link queries, by query name."""
        return [
            {
                query: self.select_link(class_index, chosen)
                for query, chosen in class_inputs.user_class.selections.items()
            }
            for class_index, class_inputs in enumerate(self.inputs.classes)
        ]

    @cached_property
    def turning(self) -> list[tuple[Ints, Ints, Floats]]:
        """Each class's movements, as the link before, the link after and the flow. See `movement_flows`."""
        flows = self.loading.pool.total(self.solved.jobs.turn_flows, [()] * len(self.cores))
        return [
            movement_flows(class_inputs.graph, flow)
            for class_inputs, flow in zip(self.inputs.classes, flows, strict=True)
        ]

    @cached_property
    def deviations(self) -> dict[str, pd.DataFrame] | None:
        """By class, the deviations of its trips' total costs, with a row for each group and a column for each skim.

        It is None unless the run can tell its own sampling error.
        """
        totals: dict[tuple[str, str], Total] = {}
        for index, class_inputs in enumerate(self.inputs.classes):
            graph, name = class_inputs.graph, class_inputs.user_class.name
            totals[name, "expected_cost"] = Total(index, None, is_timed=True)
            totals[name, "generalised_cost"] = Total(index, self._costs[index], is_timed=True)
            if class_inputs.fixed_cost.any():
                totals[name, "congested_time"] = Total(index, graph.costs(self.equilibrium.point.time), is_timed=True)
            if (charges := self.inputs.charges(index)).any():
                totals[name, CHARGES_SKIM] = Total(index, graph.along_arcs(charges), is_timed=False)
        found = self.solved.deviations(list(totals.values()))
        if found is None:
            return None
        table = pd.DataFrame(dict(zip(totals, found, strict=True)))
        unpriced = {name: {"congested_time": table[name].generalised_cost, CHARGES_SKIM: 0.0} for name in self.cores}
        return {name: pd.DataFrame(unpriced[name] | dict(table[name])) for name in self.cores}

    def turn_flows(self) -> pd.DataFrame:
        """Return the table of `movement_results`."""
        return movement_results(self.inputs, self.turning, self.equilibrium.point)

    def sensitivities(self) -> pd.DataFrame:
        """Return what a change to each link would do to total vehicle-time. See `link_sensitivities`."""
        vehicles = np.sum([flow.sum(axis=1) for flow in self.solver_vehicles], axis=0)
        return link_sensitivities(self.inputs, self.loading, self.equilibrium.point, vehicles)

    def results(self) -> pd.DataFrame:
        """Return the table of `TrafficAssignment.results`."""
        delay, links = self.inputs.delay, self.inputs.links
        columns: dict[str, Floats] = {}
        for cores, vehicles in zip(self.cores.values(), self.vehicles, strict=True):
            for core, flow in zip(cores, vehicles.T, strict=True):
                columns |= links.columns(core, flow)
        values = {
            PRELOAD: delay.preload,
            TIME: self.time,
            DELAY_FACTOR: np.divide(self.time, delay.free_time, out=np.zeros(len(links)), where=delay.free_time > 0),
            VOC: self.total_flow / delay.capacity,
            PCE: self.total_flow,
        }
        for column, value in values.items():
            columns |= links.columns(column.stem, value, column.endings)
        return links.frame(columns)

    def describe(self) -> RunRecord:
        """Return a new record of the run."""
        record = self.record.model_copy(update={"procedure_id": self.procedure_id}, deep=True)
        self.solved.add_to_record(record)
        if self.abilities.drawn_travellers:
            record.routes_are_sample = True
        if self.turn_rules is not None:
            record.junction_time = sum(self.junction_times)
        for class_index, class_record in enumerate(record.classes.values()):
            if self.inputs.classes[class_index].elasticity:
                class_record.assigned_trips = float(self.trips(class_index).sum())
        return record

    def routes(self, origin: ArrayLike | None = None, destination: ArrayLike | None = None) -> pd.DataFrame:
        """Return a table with a row for each route, between the given zones or between all of them."""
        return to_frame(self.route_batches(origin, destination))

    def route_batches(
        self, origin: ArrayLike | None = None, destination: ArrayLike | None = None
    ) -> Iterator[pa.RecordBatch]:
        """Yield the routes block by block, so that a region's routes never need to be in memory together."""
        if self.abilities.drawn_travellers and origin is None and destination is None:
            self.settings.progress.logger.info("Tracing the routes of a sample of the drawn travellers")
        signed_id = self.inputs.links.signed_id
        if np.abs(signed_id).max() < 2**31:
            signed_id = signed_id.astype(np.int32)
        arguments = [(cost, signed_id, self._zones(origin), self._zones(destination)) for cost in self._costs]
        answers = self.loading.pool.each(self.solved.jobs.solved_routes, arguments)
        for class_index, (table, cost, probability) in answers:
            routes = IdRoutes(self.zone_id[table.origin], self.zone_id[table.destination], *table[2:])
            yield route_batch(self.inputs.names[class_index], routes, cost, probability)

    def warm_start(self) -> WarmStart:
        """Return the routes and choices that a later run can start from."""
        return self.solved.warm_start()

    def skims(self, class_index: int) -> Skims:
        """Return the skims of a class's skim fields, followed by COST_SKIMS.

        The time field and the class's cost field are skimmed at their congested values.
        """
        if class_index not in self._skims:
            class_inputs = self.inputs.classes[class_index]
            time = self.road_time
            fields = {
                name: class_inputs.user_class.links.zero_filled(name, "skimming")
                for name in class_inputs.user_class.skim_fields
                if name not in COST_SKIMS
            }
            cost = time + class_inputs.fixed_cost
            congested = {
                str(self.inputs.supply.time_field).lower(): time,
                class_inputs.user_class.cost_field.lower(): cost,
            }
            timed = {name: congested[name.lower()] for name in fields if name.lower() in congested}
            timed |= {"congested_time": time, "generalised_cost": cost}
            if class_inputs.user_class.cost_terms:
                fields[CHARGES_SKIM] = self.inputs.charges(class_index)
            self._skims[class_index] = self.skim(class_index, fields | timed, set(timed))
        return self._skims[class_index]

    def skim(self, class_index: int, fields: Mapping[str, Floats], timed: set[str], *, blend: bool = True) -> Skims:
        """Return the skims of some link values, with the expected cost as the last core.

        The fields named in `timed` include the delays at turns. Without `blend`, only the final skims of the fields
        are made: there are no blended skims and no expected cost.
        """
        graph = self.inputs.classes[class_index].graph
        by_arc = np.zeros((len(fields), graph.arcs))
        for index, (name, value) in enumerate(fields.items()):
            by_arc[index] = (
                graph.costs(np.append(value, self.control_time)) if name in timed else graph.along_arcs(value)
            )

        # Fields are often equal, as time and cost are where nothing is paid, so each is skimmed only once.
        distinct = list(dict.fromkeys(values.tobytes() for values in by_arc))
        rows = [distinct.index(values.tobytes()) for values in by_arc]
        by_arc = by_arc[[rows.index(row) for row in range(len(distinct))]]

        names = [*fields, "expected_cost"] if blend else list(fields)
        blended_names = list(names) if blend else []
        zones = len(self.zone_id)
        final = np.empty((zones, zones, len(names)))
        blended = np.empty((zones, zones, len(blended_names)))
        arguments = self._only(class_index, self._costs[class_index], by_arc, blend)
        for _, part in self.loading.pool.each(self.solved.jobs.skim, arguments):
            columns = slice(part.destinations.start, part.destinations.stop)
            final[:, columns, : len(fields)] = np.moveaxis(part.final[rows], 0, 2)
            if blend:
                blended[:, columns] = np.moveaxis(part.blended[[*rows, -1]], 0, 2)
                final[:, columns, -1] = part.blended[-1]  # the expected cost is the same in both
        return Skims(Matrix(names, final), Matrix(blended_names, blended))

    def select_link(self, class_index: int, chosen: Bools) -> SelectLink:
        """Return the trips and flows of a class that use any chosen link. They are exact, from the route flows."""
        class_inputs = self.inputs.classes[class_index]
        graph = class_inputs.graph
        cores = len(class_inputs.user_class.cores)
        trips = np.zeros((graph.zones, graph.zones, cores))
        flow = np.zeros((cores, graph.arcs))
        arguments = self._only(class_index, graph.along_arcs(chosen.astype(np.float64)))
        for _, part in self.loading.pool.each(self.solved.jobs.select_link, arguments):
            trips[part.origin, part.destination] = part.trips
            flow += part.flow
        return SelectLink(trips, self._onto_links(class_index, flow)[: len(self.inputs.links)])

    def select_link_flows(self) -> pd.DataFrame:
        """Return, by link_id, the vehicles that use each query's links, in columns named class_query_core."""
        columns: dict[str, Floats] = {}
        for (name, cores), answers in zip(self.cores.items(), self.selected, strict=True):
            for query, answer in answers.items():
                for core, flow in zip(cores, answer.flow.T, strict=True):
                    columns |= self.inputs.links.columns(f"{name}_{query}_{core}", flow)
        return self.inputs.links.frame(columns)

    def selected_links(self, class_index: int) -> dict[str, Ints]:
        """Return the link ids of each of a class's queries, negative for BA."""
        return self.inputs.classes[class_index].user_class.selected_ids

    def select_link_trips(self, class_index: int) -> dict[str, Floats]:
        """Return the vehicles that use each query's links, indexed by origin, destination and core."""
        return {query: answer.trips for query, answer in self.selected[class_index].items()}

    def trips(self, class_index: int) -> Floats:
        """Return the vehicles that were assigned, by origin and destination. Elastic demand may have changed them."""
        trips = np.zeros((len(self.zone_id), len(self.zone_id)))
        answers = self.loading.pool.each(self.solved.jobs.pair_trips, self._only(class_index))
        for _, (origin, destination, values) in answers:
            trips[origin, destination] = values
        trips[self.inputs.classes[class_index].user_class.demand.sum(axis=2) <= TRICKLE] = 0.0
        return trips

    def _zones(self, ids: ArrayLike | None) -> Ints | None:
        """Return the indices of the zones with these ids. None, which means every zone, stays None."""
        if ids is None:
            return None
        wanted = np.atleast_1d(ids)
        unknown = wanted[~np.isin(wanted, self.zone_id)]
        if len(unknown):
            raise InputError(f"The network has no zone {first_few(unknown, len(unknown))}.")
        return np.flatnonzero(np.isin(self.zone_id, wanted))

    def _only(self, class_index: int, *arguments: Any) -> list[tuple[Any, ...] | None]:
        """Return the pool's arguments for a job that only one class runs. The other classes get None."""
        return [arguments if index == class_index else None for index in range(len(self.cores))]

    def _onto_links(self, class_index: int, flow: Floats) -> Floats:
        """Turn a class's flows by core and arc into flows by link and core."""
        return np.column_stack([self.inputs.classes[class_index].graph.onto_links(core) for core in flow])


def as_solution(run: Run | None) -> Solution:
    """Return a run as one of ours, or refuse it."""
    if not isinstance(run, Solution):
        raise InputError(
            "There are no stochastic results yet, and a stock algorithm has no routes, turn flows or gradients. "
            "Call execute() with one of our algorithms first."
        )
    return run
