"""Running AequilibraE's own algorithms through our class, and mending what they get wrong in silence."""

import numpy as np
import pandas as pd
from aequilibrae import TrafficAssignment

from aeq_cmm.data.assignment.run import Matrix, Skims, new_identity
from aeq_cmm.data.host import stock_checks
from aeq_cmm.data.host.aeq1 import internals
from aeq_cmm.data.host.aeq1.class_results import fill_costs
from aeq_cmm.data.host.aeq1.graphs import make_fit_for_stock
from aeq_cmm.data.host.aeq1.reading import (
    GraphOptions,
    class_links,
    edited_arrays,
    show_arrays,
    stated_parameters,
    user_class,
)
from aeq_cmm.data.host.parameters import usable_cores
from aeq_cmm.data.inputs.classes import check_demand
from aeq_cmm.data.inputs.supply import Supply
from aeq_cmm.data.records.run_record import RunRecord
from aeq_cmm.data.records.snapshot import snapshot
from aeq_cmm.engine.kernels import Floats, Ints
from aeq_cmm.errors import Faults, InputError, refuse


class StockRun:
    """A `Run` by a stock algorithm. Making one runs it."""

    def __init__(
        self, assignment: TrafficAssignment, options: GraphOptions, unassigned: pd.DataFrame | None, *, log: bool
    ) -> None:
        self._assignment, self.unassigned = assignment, unassigned
        self.procedure_id, self.timestamp = assignment.procedure_id, assignment.procedure_date = new_identity()
        _hand_over(assignment, options)
        with np.errstate(divide="ignore", invalid="ignore"):  # it divides by 0 where a step changes nothing
            TrafficAssignment.execute(assignment, log)
        solver, algorithm = assignment.assignment, assignment.algorithm
        self.zone_id = np.array(assignment.classes[0].graph.centroids, np.int64)
        self.cores = {internals.class_name(source): list(source.matrix.view_names) for source in assignment.classes}
        self.converged = stock_checks.check_convergence(algorithm, solver.rgap, solver.rgap_target)
        self.network = _solved_network(assignment)
        self.convergence = solver.convergence_report
        for index, (name, source) in enumerate(zip(self.cores, assignment.classes, strict=True)):
            links, flow = internals.links_of(source.graph), source.results.link_loads.sum(axis=1)
            stock_checks.check_balance(algorithm, name, links, flow, self.trips(index), unassigned)
            fill_costs(source, assignment.congested_time, assignment.time_field)  # the stock code mixes two orders

    def results(self) -> pd.DataFrame:
        """See `Run`. The stock table has its preloads on the wrong links."""
        table, preload = TrafficAssignment.results(self._assignment), self._assignment.assignment.preload
        if preload is None:
            return table
        links = internals.links_of(self._assignment.classes[0].graph)
        return table.assign(**links.frame(links.columns("Preload", preload, "AB BA tot")))

    def describe(self) -> RunRecord:
        """See `Run`."""
        assignment = self._assignment
        record = RunRecord.model_validate(TrafficAssignment.info(assignment)).with_versions()
        record.vdf, record.converged = assignment.vdf.function, self.converged
        record.vdf_parameters = dict(internals.specification(assignment).get("VDF parameters", {}))
        record.time_field, record.capacity_field = assignment.time_field, assignment.capacity_field
        for index, name in enumerate(self.cores):
            stock_checks.count_trips(record.classes[name], name, self.trips(index), self.unassigned)
        return record

    def skims(self, class_index: int) -> Skims:
        """See `Run`."""
        source = self._assignment.classes[class_index]
        kinds = (internals.last_iteration(source).skims, source.results.skims)
        return Skims(*(Matrix(list(matrix.names), matrix.matrices) for matrix in kinds))

    def trips(self, class_index: int) -> Floats:
        """See `Run`."""
        return np.asarray(np.nansum(np.atleast_3d(self._assignment.classes[class_index].matrix.matrix_view), axis=2))

    def select_link_flows(self) -> pd.DataFrame:
        """See `Run`."""
        return TrafficAssignment.select_link_flows(self._assignment)

    def selected_links(self, class_index: int) -> dict[str, Ints]:
        """See `Run`."""
        source = self._assignment.classes[class_index]
        links = internals.links_of(source.graph)
        return {query: links.signed_id[chosen] for query, chosen in internals.selections(source, links).items()}

    def select_link_trips(self, class_index: int) -> dict[str, Floats]:
        """See `Run`."""
        source = self._assignment.classes[class_index]
        return {query: source.results.select_link_od.matrix[query] for query in internals.query_names(source)}


def _solved_network(assignment: TrafficAssignment) -> pd.DataFrame:
    classes = {}
    for source in assignment.classes:
        links, name = internals.links_of(source.graph), source.fixed_cost_field
        cost = np.nan_to_num(links.field(name, "fixed cost")) if name else np.zeros(len(links))
        classes[internals.class_name(source)] = links, cost * source.fc_multiplier / source.vot
    return snapshot(classes, assignment.free_flow_tt, assignment.capacity, assignment.vdf_parameters)


def _hand_over(assignment: TrafficAssignment, options: GraphOptions) -> None:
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
        source.results.cores = internals.last_iteration(source).cores = usable_cores(assignment.cores)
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
