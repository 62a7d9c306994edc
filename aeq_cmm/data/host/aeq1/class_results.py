"""Filling a `TrafficClass` with what scripts read from it after a stock run: loads and select links."""

import numpy as np
from aequilibrae import TrafficClass

from aeq_cmm.data.assignment.run import Matrix
from aeq_cmm.data.assignment.solution import Solution
from aeq_cmm.data.host.aeq1 import internals
from aeq_cmm.data.host.aeq1.graphs import memory_matrix
from aeq_cmm.engine.kernels import Floats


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
