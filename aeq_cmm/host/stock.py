"""Running AequilibraE's own algorithms through our class, and mending what they get wrong in silence."""

from typing import Any

import numpy as np
import pandas as pd
from aequilibrae import TrafficAssignment, TrafficClass

from aeq_cmm.errors import ConvergenceWarning, Faults, InputError, amount, refuse, some, warn
from aeq_cmm.host import internals
from aeq_cmm.host.class_results import fill_costs
from aeq_cmm.host.graphs import make_fit_for_stock
from aeq_cmm.host.reading import Options, class_links, edited_arrays, show_arrays, stated_parameters, user_class
from aeq_cmm.inputs.classes import check_demand
from aeq_cmm.inputs.supply import Supply
from aeq_cmm.kernels import Floats, Ints
from aeq_cmm.model.run import Matrix, Skims, describe_versions, new_identity
from aeq_cmm.model.snapshot import snapshot


class StockRun:
    """A `Run` by a stock algorithm. Making one runs it."""

    def __init__(
        self, assignment: TrafficAssignment, options: Options, unassigned: pd.DataFrame | None, *, log: bool
    ) -> None:
        self._assignment, self.unassigned = assignment, unassigned
        self.procedure_id, self.timestamp = assignment.procedure_id, assignment.procedure_date = new_identity()
        _hand_over(assignment, options)
        with np.errstate(divide="ignore", invalid="ignore"):  # it divides by 0 where a step changes nothing
            TrafficAssignment.execute(assignment, log)
        solver, algorithm = assignment.assignment, assignment.algorithm
        self.zone_id = np.array(assignment.classes[0].graph.centroids, np.int64)
        self.cores = {internals.class_name(source): list(source.matrix.view_names) for source in assignment.classes}
        self.converged = algorithm == "all-or-nothing" or bool(solver.rgap <= solver.rgap_target)
        self.network = _solved_network(assignment)
        self.convergence = solver.convergence_report
        if not self.converged:
            state = f"it stopped at rgap {solver.rgap:.1e}, for a target of {solver.rgap_target:g}"
            warn(f"{algorithm} did not converge: {state}. Raise max_iter.", ConvergenceWarning)
        for source in assignment.classes:
            self._warn_of_lost_trips(source)
            fill_costs(source, assignment.congested_time, assignment.time_field)  # the stock code mixes two orders

    def results(self) -> pd.DataFrame:
        """See `Run`. The stock table has its preloads on the wrong links."""
        table, preload = TrafficAssignment.results(self._assignment), self._assignment.assignment.preload
        if preload is None:
            return table
        links = internals.links_of(self._assignment.classes[0].graph)
        return table.assign(**links.frame(links.columns("Preload", preload, "AB BA tot")))

    def info(self) -> dict[str, Any]:
        """See `Run`."""
        assignment = self._assignment
        supply = {
            "VDF": assignment.vdf.function,
            "VDF parameters": dict(internals.specification(assignment).get("VDF parameters", {})),
            "Time field": assignment.time_field,
            "Capacity field": assignment.capacity_field,
        }
        info = dict(TrafficAssignment.info(assignment) | describe_versions() | supply | {"Converged": self.converged})
        for group, name in enumerate(self.cores):
            trips, lost = self.trips(group), self.unassigned
            missed = 0.0 if lost is None else float(lost.trips[lost["class"] == name].sum())
            info["Classes"][name] = info["Classes"][name] | {
                "Assigned trips": float(trips.sum() - np.trace(trips)) - missed,
                "Intrazonal trips": float(np.trace(trips)),
                "Unassigned trips": None if lost is None else missed,
            }
        return info

    def skims(self, group: int) -> Skims:
        """See `Run`."""
        source = self._assignment.classes[group]
        kinds = (internals.last_iteration(source).skims, source.results.skims)
        return Skims(*(Matrix(list(matrix.names), matrix.matrices) for matrix in kinds))

    def trips(self, group: int) -> Floats:
        """See `Run`."""
        return np.asarray(np.nansum(np.atleast_3d(self._assignment.classes[group].matrix.matrix_view), axis=2))

    def select_link_flows(self) -> pd.DataFrame:
        """See `Run`."""
        return TrafficAssignment.select_link_flows(self._assignment)

    def selected_links(self, group: int) -> dict[str, Ints]:
        """See `Run`."""
        source = self._assignment.classes[group]
        links = internals.links_of(source.graph)
        return {query: links.signed_id[chosen] for query, chosen in internals.selections(source, links).items()}

    def select_link_trips(self, group: int) -> dict[str, Floats]:
        """See `Run`."""
        source = self._assignment.classes[group]
        return {query: source.results.select_link_od.matrix[query] for query in internals.query_names(source)}

    def _warn_of_lost_trips(self, source: TrafficClass) -> None:
        """Flows must balance at every node, but for the trips that are known to have no route."""
        links, flow = internals.links_of(source.graph), source.results.link_loads.sum(axis=1)
        name, trips = internals.class_name(source), np.nansum(np.atleast_3d(source.matrix.matrix_view), axis=2)
        if self.unassigned is not None:
            lost, zones = self.unassigned[self.unassigned["class"] == name], pd.Index(self.zone_id)
            trips[zones.get_indexer(lost.origin), zones.get_indexer(lost.destination)] = 0.0
        surplus = np.bincount(links.head, flow, len(links.node_id)) - np.bincount(links.tail, flow, len(links.node_id))
        surplus[: len(trips)] += trips.sum(axis=1) - trips.sum(axis=0)
        if len(wrong := links.node_id[np.abs(surplus) > 1e-7 * trips.sum()]):
            warn(
                f"{self._assignment.algorithm} lost trips of class '{name}': its flows are out of balance by "
                f"{amount(np.abs(surplus).max())} at most (node_id {some(wrong, len(wrong))}). It drops trips that "
                "have no route, or that it sends over one-way links that meet head-on. Our own algorithms do neither."
            )


def _solved_network(assignment: TrafficAssignment) -> pd.DataFrame:
    classes = {}
    for source in assignment.classes:
        links, name = internals.links_of(source.graph), source.fixed_cost_field
        cost = np.nan_to_num(links.field(name, "fixed cost")) if name else np.zeros(len(links))
        classes[internals.class_name(source)] = links, cost * source.fc_multiplier / source.vot
    return snapshot(classes, assignment.free_flow_tt, assignment.capacity, assignment.vdf_parameters)


def _hand_over(assignment: TrafficAssignment, options: Options) -> None:
    """Refuse what the stock code gets wrong, and call its setters in the order that they need."""
    links, faults, stock = class_links(assignment.classes), Faults(), TrafficAssignment
    for source, own in zip(assignment.classes, links, strict=True):
        check_demand(given := user_class(source, own, options, faults), faults)
        if given.selections and len(given.cores) > 1:
            faults.append(
                f"AequilibraE's algorithms give wrong select-link flows for all but the first core, and class "
                f"'{given.name}' has {len(given.cores)}. Make a class of each core, or use one of our algorithms."
            )
    refuse(faults)
    show_arrays(assignment, options)
    edited, signal = edited_arrays(assignment, options), assignment.assignment.signal
    parameters = {name: value for name, value in stated_parameters(assignment).items() if value is not None}
    fields = Supply(None, parameters, assignment.time_field, assignment.capacity_field).fields
    for source in assignment.classes:
        make_fit_for_stock(source, fields, np.logical_or.reduce([own.open for own in links]))
        source.results.cores = internals.last_iteration(source).cores = internals.clamp_cores(assignment.cores)
    try:
        stock.set_vdf_parameters(assignment, parameters)
        stock.set_capacity_field(assignment, assignment.capacity_field)
        stock.set_time_field(assignment, assignment.time_field)
        for name, array in dict(
            zip(parameters, assignment.vdf_parameters, strict=True),
            free_flow_tt=assignment.free_flow_tt,
            capacity=assignment.capacity,
        ).items():
            options.shown[name] = array.copy()
            array[:] = edited.get(name, array)
        stock.set_algorithm(assignment, assignment.algorithm)
    except (ValueError, KeyError, RuntimeError) as error:
        raise InputError(f"AequilibraE's '{assignment.algorithm}' refuses this model: {error}.") from error
    assignment.assignment.signal = signal
