"""Filling a `TrafficClass` with what scripts read from it after a stock run: loads and select links."""

import numpy as np
from aequilibrae import TrafficClass

from aeq_cmm.data.assignment.run import Matrix
from aeq_cmm.data.assignment.solution import Solution
from aeq_cmm.data.host.aeq1 import internals
from aeq_cmm.data.host.aeq1.graphs import memory_matrix
from aeq_cmm.engine.kernels import Floats


def fill_loads(source: TrafficClass, solution: Solution, class_index: int) -> None:
    """Link loads, and what follows from them."""
    graph, vehicles = source.graph, solution.vehicles[class_index]
    source.matrix.matrix_view = np.atleast_3d(source.matrix.matrix_view)
    for results in (source.results, internals.last_iteration(source)):
        internals.note_queries(results, [])
        results.prepare(graph, source.matrix)
        results.link_loads[:], results.total_link_loads[:] = vehicles, vehicles.sum(axis=1)
        compressed = results.crosswalk < graph.compact_num_links
        results.compact_link_loads[results.crosswalk[compressed]] = vehicles[compressed]
        results.compact_total_link_loads[:] = results.compact_link_loads.sum(axis=1)[
            : len(results.compact_total_link_loads)
        ]
    source.fixed_cost = solution.inputs.classes[class_index].fixed_cost.copy()
    fill_costs(source, solution.time, str(solution.inputs.supply.time_field))


def fill_costs(source: TrafficClass, time: Floats, time_field: str) -> None:
    """The equilibrium costs and times, for the graph's own path searches and for `skim_congested`."""
    graph = source.graph
    link, cost = internals.link_of_row(graph), time + source.fixed_cost
    source.congested_time = time[link]  # row order, which `TrafficClass.skim_congested` assumes
    graph.cost, graph.cost_field = cost[link], time_field
    graph.compact_cost = np.bincount(source.results.crosswalk, cost, graph.compact_num_links + 1)
    if graph.cost_field in graph.skim_fields and np.size(graph.compact_skims) > 1:
        times = np.bincount(source.results.crosswalk, time, len(graph.compact_skims))[: len(graph.compact_skims)]
        graph.compact_skims[:, graph.skim_fields.index(graph.cost_field)] = times


def fill_select_links(source: TrafficClass, solution: Solution, class_index: int) -> None:
    """The answer to each of its queries."""
    if answers := solution.selected[class_index]:
        results, totals = source.results, np.dstack([answer.trips.sum(axis=2) for answer in answers.values()])
        internals.note_queries(results, list(answers))
        results.select_link_od = memory_matrix(solution.zone_id, Matrix(list(answers), totals))
        results.select_link_loading = {}
        for name, answer in answers.items():
            results.select_link_od.matrix[name] = answer.trips
            compressed = results.select_link_loading[name] = np.zeros_like(results.compact_link_loads)
            compressed[results.crosswalk] = answer.flow
            compressed[-1] = 0.0  # the row that all dead ends share
