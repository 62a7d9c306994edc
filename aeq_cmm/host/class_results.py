"""Filling a `TrafficClass` with what scripts read from it after a stock run: loads, skims and select links."""

import ast
import re

import numpy as np
from aequilibrae import AequilibraeMatrix

from aeq_cmm.host.classes import ClassInput
from aeq_cmm.host.matrices import memory_matrix
from aeq_cmm.host.model import COST_SKIMS
from aeq_cmm.host.solved import SelectLink, Solved
from aeq_cmm.kernels import Bools, Floats


def fill_loads(solved: Solved, group: int) -> None:
    """Link loads, and the equilibrium costs and times that the graph's own path searches then use."""
    given, who = solved.model.classes[group], solved.loading.travellers[group]
    source, graph = given.source, given.source.graph
    source.matrix.matrix_view = np.atleast_3d(source.matrix.matrix_view)
    for results in (source.results, source._aon_results):
        results._selected_links = {}
        results.prepare(graph, source.matrix)
        results.link_loads[:] = solved.vehicles[group]
        results.total_link_loads[:] = solved.vehicles[group].sum(axis=1)
    link_of_row, cost = np.argsort(given.links.row), solved.time + who.fixed_cost
    source.fixed_cost = who.fixed_cost.copy()
    source.congested_time = solved.time[link_of_row]  # row order, which `TrafficClass.skim_congested` assumes
    graph.cost, graph.cost_field = cost[link_of_row], solved.model.supply.time_field
    graph.compact_cost = np.bincount(source.results.crosswalk, cost, graph.compact_num_links + 1)
    if graph.cost_field in graph.skim_fields and np.size(graph.compact_skims) > 1:
        times = np.bincount(source.results.crosswalk, solved.time, graph.compact_num_links + 1)
        graph.compact_skims[:, graph.skim_fields.index(graph.cost_field)] = times


def fill_skims(solved: Solved, group: int) -> tuple[AequilibraeMatrix, AequilibraeMatrix]:
    """The final and blended skims of the graph's skim fields, then of COST_SKIMS."""
    given, time = solved.model.classes[group], solved.solution.point.time
    fields = {name: skim_values(given, name) for name in given.source.graph.skim_fields if name not in COST_SKIMS}
    if (time_field := str(solved.model.supply.time_field).lower()) in fields:
        fields[time_field] = time  # as in a stock run
    fields |= {COST_SKIMS[0]: time, COST_SKIMS[1]: time + solved.loading.travellers[group].fixed_cost}
    final, blended = solved.skims(group, list(fields.values()))
    names = [*fields, COST_SKIMS[2]]
    cheapest = memory_matrix(solved.zone_id, dict(zip(names, [*final, blended[-1]], strict=True)))
    weighted = memory_matrix(solved.zone_id, dict(zip(names, blended, strict=True)))
    given.source._aon_results.skims, given.source.results.skims = cheapest, weighted
    return cheapest, weighted


def skim_values(given: ClassInput, field: str) -> Floats:
    """A field to skim. As in a stock run, NULL counts as 0."""
    values = given.links.field(field, "skimming")
    return np.where(np.isnan(values), 0.0, values)


def fill_select_links(solved: Solved, group: int) -> dict[str, SelectLink]:
    """The answer to each of a class's select-link queries."""
    given = solved.model.classes[group]
    answers = {name: solved.select_link(group, chosen) for name, chosen in _selections(given).items()}
    if answers:
        results = given.source.results
        results._selected_links = {name: place for place, name in enumerate(answers)}
        results.select_link_od = memory_matrix(solved.zone_id, {n: a.trips.sum(axis=2) for n, a in answers.items()})
        results.select_link_loading = {}
        for name, answer in answers.items():
            results.select_link_od.matrix[name] = answer.trips
            compressed = results.select_link_loading[name] = np.zeros_like(results.compact_link_loads)
            compressed[results.crosswalk] = answer.flow
            compressed[-1] = 0.0  # the row that all dead ends share
    return answers


def _selections(given: ClassInput) -> dict[str, Bools]:
    """The links of each query.

    The class keeps them as compressed links, which can lump unrelated links together. The query as it was typed
    survives only as text in the class's configuration, so that is read where it can be.
    """
    source, links = given.source, given.links
    try:
        typed = ast.literal_eval(re.sub(r"np\.\w+\((-?[\d.]+)\)", r"\1", source._config["select_links"]))
        queries = {name.replace(" ", "_"): query for name, query in typed.items()}
    except (KeyError, ValueError, SyntaxError):
        queries = {}
    chosen = {}
    for name, compressed in source._selected_links.items():
        if name in queries:
            wanted = [
                link * way for link, direction in queries[name] for way in ([direction] if direction else [1, -1])
            ]
            chosen[name] = np.isin(links.signed_id, wanted)
        else:
            chosen[name] = np.isin(source.results.crosswalk, compressed)
    return chosen
