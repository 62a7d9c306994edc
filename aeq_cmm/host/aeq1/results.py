"""What scripts and QAequilibraE read after a run: each class's loads and select links, and the solver's stand-in."""

import logging
import weakref
from collections.abc import Callable
from typing import Any

import numpy as np
from aequilibrae import TrafficAssignment, TrafficClass

from aeq_cmm.assignment.run import Matrix
from aeq_cmm.assignment.solution import Solution
from aeq_cmm.common.arrays import Floats
from aeq_cmm.common.errors import InputError
from aeq_cmm.host.aeq1 import internals
from aeq_cmm.host.aeq1.graphs import memory_matrix
from aeq_cmm.host.progress import HostProgress, tolerate_any_name

_SAME = (
    "max_iter rgap_target cores capacity free_flow_tt congested_time vdf vdf_parameters time_field algorithm "
    "procedure_id steps_below_needed_to_terminate"
)
# For each attribute of the stock solver, the attribute of the assignment that holds it.
_SHARED = {name: name for name in _SAME.split()} | {
    "fw_total_flow": "total_flow",
    "cap_field": "capacity_field",
    "traffic_classes": "classes",
}


def fill_loads(traffic_class: TrafficClass, solution: Solution, class_index: int) -> None:
    """Fill a class's link loads, on both the full and the compressed graph, and then its costs."""
    graph = traffic_class.graph
    vehicles = solution.vehicles[class_index]
    traffic_class.matrix.matrix_view = np.atleast_3d(traffic_class.matrix.matrix_view)
    for results in (traffic_class.results, internals.last_iteration(traffic_class)):
        internals.note_queries(results, [])
        results.prepare(graph, traffic_class.matrix)
        results.link_loads[:] = vehicles
        results.total_link_loads[:] = vehicles.sum(axis=1)
        is_compressed = results.crosswalk < graph.compact_num_links
        results.compact_link_loads[results.crosswalk[is_compressed]] = vehicles[is_compressed]
        compact_count = len(results.compact_total_link_loads)
        results.compact_total_link_loads[:] = results.compact_link_loads.sum(axis=1)[:compact_count]
    traffic_class.fixed_cost = solution.inputs.classes[class_index].fixed_cost.copy()
    fill_costs(traffic_class, solution.time, str(solution.inputs.supply.time_field))


def fill_costs(traffic_class: TrafficClass, time: Floats, time_field: str) -> None:
    """Fill in the equilibrium costs and times, for the graph's own path searches and for `skim_congested`."""
    graph = traffic_class.graph
    link_of_row = internals.link_of_row(graph)
    cost = time + traffic_class.fixed_cost
    traffic_class.congested_time = time[link_of_row]  # `TrafficClass.skim_congested` assumes the order of the rows
    graph.cost = cost[link_of_row]
    graph.cost_field = time_field
    graph.compact_cost = np.bincount(traffic_class.results.crosswalk, cost, graph.compact_num_links + 1)
    if graph.cost_field in graph.skim_fields and np.size(graph.compact_skims) > 1:
        times = np.bincount(traffic_class.results.crosswalk, time, len(graph.compact_skims))[: len(graph.compact_skims)]
        graph.compact_skims[:, graph.skim_fields.index(graph.cost_field)] = times


def fill_select_links(traffic_class: TrafficClass, solution: Solution, class_index: int) -> None:
    """Fill in the trips and link flows of each of a class's select-link queries."""
    if answers := solution.selected[class_index]:
        results = traffic_class.results
        totals = np.dstack([answer.trips.sum(axis=2) for answer in answers.values()])
        internals.note_queries(results, list(answers))
        results.select_link_od = memory_matrix(solution.zone_id, Matrix(list(answers), totals))
        results.select_link_loading = {}
        for name, answer in answers.items():
            results.select_link_od.matrix[name] = answer.trips
            compact_flow = np.zeros_like(results.compact_link_loads)
            results.select_link_loading[name] = compact_flow
            compact_flow[results.crosswalk] = answer.flow
            compact_flow[-1] = 0.0  # the row that all dead ends share


def logging_to(project_logger: logging.Logger) -> Callable[[logging.LogRecord], None]:
    """Return a function that passes a log record to an assignment's logger."""
    tolerate_any_name(project_logger)

    def deliver(record: logging.LogRecord) -> None:
        if not project_logger.propagate or project_logger.handlers:  # or else the root logger would show it twice
            project_logger.handle(record)

    return deliver


class SolverView:
    """Stands in for the stock solver as `TrafficAssignment.assignment`.

    Setting an attribute that it cannot pass on raises an InputError.
    """

    def __init__(self, assignment: TrafficAssignment, progress: HostProgress) -> None:
        # The reference is weak, because a cycle would keep a whole regional model in memory.
        self.__dict__.update(assig=weakref.proxy(assignment), progress=progress)

    def execute(self) -> None:
        """Execute the assignment, without logging its specification."""
        self.assig.execute(log_specification=False)

    doWork = execute  # noqa: N815 - what QAequilibraE's thread calls

    @property
    def preload(self) -> Floats | None:
        """The sum of all preloads on each link, or None if there are none."""
        table = self.assig.preloads
        return None if table is None else np.asarray(table.drop(columns=["link_id", "direction"]).sum(axis=1))

    def __getattr__(self, name: str) -> Any:
        if name in {"assig", "progress"}:  # while it is being copied
            raise AttributeError(name)
        return getattr(self.assig, _SHARED[name]) if name in _SHARED else getattr(self.progress, name)

    def __setattr__(self, name: str, value: Any) -> None:
        if name == "signal":
            self.progress.signal = value
        elif name in _SHARED:
            setattr(self.assig, _SHARED[name], float(value) if name == "rgap_target" else value)
        else:
            raise InputError(f"assignment.assignment.{name} cannot be set. Use the assignment's own setters.")
