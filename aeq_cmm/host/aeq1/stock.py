"""Running AequilibraE's own algorithms through our class, and mending what they get wrong in silence."""

import numpy as np
import pandas as pd
from aequilibrae import TrafficAssignment

from aeq_cmm.assignment.description import describe_fixed_costs, solved_network
from aeq_cmm.assignment.record import RunRecord
from aeq_cmm.assignment.run import Matrix, Skims, new_identity
from aeq_cmm.assignment.snapshot import snapshot
from aeq_cmm.common.arrays import Floats, Ints
from aeq_cmm.common.errors import Faults, InputError, refuse
from aeq_cmm.common.link_columns import PRELOAD
from aeq_cmm.config.abilities import STOCK
from aeq_cmm.host import stock_checks
from aeq_cmm.host.aeq1 import internals
from aeq_cmm.host.aeq1.graphs import make_fit_for_stock
from aeq_cmm.host.aeq1.inputs import (
    GraphOptions,
    class_links,
    edited_arrays,
    fill_stock_arrays,
    stated_parameters,
    user_class,
)
from aeq_cmm.host.aeq1.results import fill_costs
from aeq_cmm.host.host_warnings import without_needless_warnings
from aeq_cmm.host.parameters import usable_cores
from aeq_cmm.inputs.classes import check_demand
from aeq_cmm.inputs.inputs import Inputs
from aeq_cmm.inputs.links import Links
from aeq_cmm.inputs.supply import Supply


class StockRun:
    """A `Run` by a stock algorithm. Making one runs it. It has `inputs` if it comes from an assignment file."""

    abilities = STOCK

    def __init__(
        self,
        assignment: TrafficAssignment,
        options: GraphOptions,
        unassigned: pd.DataFrame | None,
        *,
        log: bool,
        inputs: Inputs | None = None,
    ) -> None:
        self._inputs = inputs
        self.turn_rules: pd.DataFrame | None = None
        self._assignment = assignment
        self.unassigned = unassigned
        self.procedure_id, self.timestamp = new_identity()
        assignment.procedure_id, assignment.procedure_date = self.procedure_id, self.timestamp
        with without_needless_warnings():
            _hand_over(assignment, options)
            with np.errstate(divide="ignore", invalid="ignore"):  # it divides by 0 where a step changes nothing
                TrafficAssignment.execute(assignment, log)
        solver = assignment.assignment
        algorithm = assignment.algorithm
        self.zone_id = np.array(assignment.classes[0].graph.centroids, np.int64)
        self.cores = {
            internals.class_name(traffic_class): list(traffic_class.matrix.view_names)
            for traffic_class in assignment.classes
        }
        self.converged = stock_checks.check_convergence(algorithm, solver.rgap, solver.rgap_target)
        self.network = _solved_network(assignment) if inputs is None else solved_network(inputs)
        self.convergence = solver.convergence_report
        for class_index, (name, traffic_class) in enumerate(zip(self.cores, assignment.classes, strict=True)):
            links = internals.links_of(traffic_class.graph)
            flow = traffic_class.results.link_loads.sum(axis=1)
            stock_checks.check_balance(algorithm, name, links, flow, self.trips(class_index), unassigned)
            # The stock code fills these too, but mixes two orders of links.
            fill_costs(traffic_class, assignment.congested_time, assignment.time_field)

    def results(self) -> pd.DataFrame:
        """See `Run`. The stock table has its preloads on the wrong links."""
        table = TrafficAssignment.results(self._assignment)
        preload = self._assignment.assignment.preload
        if preload is None:
            return table
        links = internals.links_of(self._assignment.classes[0].graph)
        return table.assign(**links.frame(links.columns(PRELOAD.stem, preload, PRELOAD.endings)))

    def describe(self) -> RunRecord:
        """See `Run`."""
        assignment = self._assignment
        record = RunRecord.model_validate(TrafficAssignment.info(assignment)).with_versions()
        record.vdf = assignment.vdf.function
        record.converged = self.converged
        record.vdf_parameters = dict(internals.specification(assignment).get("VDF parameters", {}))
        record.time_field, record.capacity_field = assignment.time_field, assignment.capacity_field
        for class_index, name in enumerate(self.cores):
            if self._inputs is not None:
                describe_fixed_costs(record.classes[name], self._inputs.classes[class_index].user_class)
            stock_checks.count_trips(record.classes[name], name, self.trips(class_index), self.unassigned)
        return record

    def skims(self, class_index: int) -> Skims:
        """See `Run`."""
        traffic_class = self._assignment.classes[class_index]
        final_and_blended = (internals.last_iteration(traffic_class).skims, traffic_class.results.skims)
        return Skims(*(Matrix(list(matrix.names), matrix.matrices) for matrix in final_and_blended))

    def trips(self, class_index: int) -> Floats:
        """See `Run`."""
        return np.asarray(np.nansum(np.atleast_3d(self._assignment.classes[class_index].matrix.matrix_view), axis=2))

    def select_link_flows(self) -> pd.DataFrame:
        """See `Run`."""
        return TrafficAssignment.select_link_flows(self._assignment)

    def selected_links(self, class_index: int) -> dict[str, Ints]:
        """See `Run`."""
        traffic_class = self._assignment.classes[class_index]
        links = internals.links_of(traffic_class.graph)
        return {query: links.signed_id[chosen] for query, chosen in internals.selections(traffic_class, links).items()}

    def select_link_trips(self, class_index: int) -> dict[str, Floats]:
        """See `Run`."""
        traffic_class = self._assignment.classes[class_index]
        return {
            query: traffic_class.results.select_link_od.matrix[query] for query in internals.query_names(traffic_class)
        }


def _solved_network(assignment: TrafficAssignment) -> pd.DataFrame:
    """Return a snapshot of the links as the run saw them, with each class's fixed cost in units of time."""
    classes = {}
    for traffic_class in assignment.classes:
        links = internals.links_of(traffic_class.graph)
        cost_field = traffic_class.fixed_cost_field
        cost = np.nan_to_num(links.field(cost_field, "fixed cost")) if cost_field else np.zeros(len(links))
        classes[internals.class_name(traffic_class)] = links, cost * traffic_class.fc_multiplier / traffic_class.vot
    return snapshot(classes, assignment.free_flow_tt, assignment.capacity, assignment.vdf_parameters)


def _check_classes(assignment: TrafficAssignment, options: GraphOptions, links_by_class: list[Links]) -> None:
    """Refuse faulty demand, and the select-link queries that the stock code gets wrong."""
    faults = Faults()
    for traffic_class, links in zip(assignment.classes, links_by_class, strict=True):
        travellers = user_class(traffic_class, links, options, faults)
        check_demand(travellers, faults)
        if travellers.selections and len(travellers.cores) > 1:
            faults.append(
                f"AequilibraE's algorithms give wrong select-link flows for all but the first core, and class "
                f"'{travellers.name}' has {len(travellers.cores)}. "
                "Make a class of each core, or use one of our algorithms."
            )
    refuse(faults)


def _hand_over(assignment: TrafficAssignment, options: GraphOptions) -> None:
    """Refuse what the stock code gets wrong, and call its setters in the order that they need."""
    links_by_class = class_links(assignment.classes)
    _check_classes(assignment, options, links_by_class)
    fill_stock_arrays(assignment, options)
    edited = edited_arrays(assignment, options)
    signal = assignment.assignment.signal
    parameters = {name: value for name, value in stated_parameters(assignment).items() if value is not None}
    fields = Supply(None, parameters, assignment.time_field, assignment.capacity_field).fields
    for traffic_class in assignment.classes:
        used = np.logical_or.reduce([links.open for links in links_by_class])
        make_fit_for_stock(traffic_class, fields, used)
        traffic_class.results.cores = internals.last_iteration(traffic_class).cores = usable_cores(assignment.cores)
    try:
        TrafficAssignment.set_vdf_parameters(assignment, parameters)
        TrafficAssignment.set_capacity_field(assignment, assignment.capacity_field)
        TrafficAssignment.set_time_field(assignment, assignment.time_field)
        # Those setters have read the arrays from the graph again, so a script's edits must be put back.
        arrays = dict(zip(parameters, assignment.vdf_parameters, strict=True))
        arrays |= {"free_flow_tt": assignment.free_flow_tt, "capacity": assignment.capacity}
        for name, array in arrays.items():
            options.shown[name] = array.copy()
            array[:] = edited.get(name, array)
        TrafficAssignment.set_algorithm(assignment, assignment.algorithm)
    except (ValueError, KeyError, RuntimeError) as error:
        raise InputError(f"AequilibraE's '{assignment.algorithm}' refuses this model: {error}.") from error
    assignment.assignment.signal = signal
