"""AequilibraE's objects for inputs that came without them."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from aequilibrae import AequilibraeMatrix, Graph, TrafficClass

from aeq_cmm.data.assignment.run import Matrix
from aeq_cmm.data.host.aeq1 import internals
from aeq_cmm.data.inputs.classes import COST_SKIMS, UserClass
from aeq_cmm.data.inputs.links import Links, with_pairs_merged
from aeq_cmm.engine.kernels import Bools, Floats, Ints
from aeq_cmm.errors import InputError, some

_ENDS = ["link_id", "direction", "a_node", "b_node"]


def memory_matrix(zone_id: Ints, source: Matrix) -> AequilibraeMatrix:
    """An AequilibraE matrix on the same memory, with all its cores in view."""
    matrix = AequilibraeMatrix()
    matrix.create_empty(zones=len(zone_id), matrix_names=["core"])  # it refuses long names, so they are set afterwards
    matrix.index[:] = zone_id
    matrix.names, matrix.cores, matrix.matrices = list(source.names), len(source.names), source.values
    matrix.matrix = {name: source.core(name) for name in source.names}
    matrix.computational_view()
    return matrix


def traffic_class(given: UserClass) -> TrafficClass:
    """It shares the demand's memory. Its graph serves AequilibraE's algorithms only after `make_fit_for_stock`."""
    links, graph = given.links, _plain_graph(given.links)
    graph.skim_fields = [field for field in given.skim_fields if field not in COST_SKIMS]
    graph.mode, graph.block_centroid_flows = given.mode, given.blocked
    source = TrafficClass(given.name, graph, memory_matrix(links.zone_id, Matrix(given.cores, given.demand)))
    source.pce, source.vot = given.pce, given.vot
    source.fixed_cost_field, source.fc_multiplier = given.fixed_cost_field, given.fixed_cost_multiplier
    _select(source, links, given.selections)
    return source


def make_fit_for_stock(source: TrafficClass, supply_fields: list[str], used: Bools) -> None:
    """Give a class a graph that AequilibraE can search, with numbers in the fields that it will read.

    Stock algorithms refuse NULL in the supply's fields even on links that no class uses, so it is filled there.
    """
    graph, links = source.graph, internals.links_of(source.graph)
    numbers = {
        name: links.zero_filled(name, "a stock run") for name in (*graph.skim_fields, source.fixed_cost_field) if name
    }
    for name in supply_fields:
        values = links.field(name, "a stock run", used)
        numbers[name] = np.where(np.isnan(values) & ~used, 1.0, values)
    if internals.is_compressed(graph):
        if any(name not in graph.graph or not np.array_equal(links.table[name], numbers[name]) for name in numbers):
            graph.graph = graph.graph.loc[:, ~graph.graph.columns.duplicated()].assign(
                **{name: values[internals.link_of_row(graph)] for name, values in numbers.items()}
            )
        graph.set_skimming(list(graph.skim_fields))  # its arrays are stale after `exclude_links`
        return
    selections, skim_fields, blocked = (
        internals.selections(source, links),
        graph.skim_fields,
        graph.block_centroid_flows,
    )
    _prepare(graph, links, numbers)
    graph.set_graph(supply_fields[0])
    graph.set_skimming(skim_fields)
    graph.block_centroid_flows = blocked
    _select(source, links, selections)


def _select(source: TrafficClass, links: Links, selections: Mapping[str, Bools]) -> None:
    if selections:
        pairs = np.column_stack([links.link_id, links.direction])
        source.set_select_links({query: pairs[chosen].tolist() for query, chosen in selections.items()})


def _plain_graph(links: Links) -> Graph:
    """It skips `prepare_graph`, which sizes arrays by the largest id, and compresses what we never search."""
    graph = Graph()
    graph.graph = internals.uncompressed(with_pairs_merged(links.table))
    graph.all_nodes, graph.centroids, graph.num_zones = links.node_id, links.zone_id, len(links.zone_id)
    graph.num_links = graph.compact_num_links = len(links)
    graph.num_nodes = graph.compact_num_nodes = len(links.node_id)
    return graph


def _prepare(graph: Graph, links: Links, numbers: Mapping[str, Floats]) -> None:
    last = links.node_id[np.append(links.tail, links.head)].max()
    if len(alone := links.zone_id[links.zone_id > last]):
        raise InputError(
            f"AequilibraE's algorithms fail on zones that are the highest nodes and have no link "
            f"({some(alone, len(alone))}). "
            "Connect those zones, or use one of our algorithms."
        )
    table = links.table.drop(columns=[name for name in links.table if name.startswith("__")])
    table = table.assign(**numbers, a_node=links.node_id[links.tail], b_node=links.node_id[links.head])
    ab, ba = (table[table.direction == way].set_index("link_id") for way in (1, -1))
    ends = pd.concat([ab, ba.rename(columns={"a_node": "b_node", "b_node": "a_node"})])[_ENDS[1:]]
    network = ends.groupby("link_id").agg({"direction": "sum", "a_node": "first", "b_node": "first"})
    sides = [side.drop(columns=_ENDS[1:]).add_suffix(ending) for side, ending in ((ab, "_ab"), (ba, "_ba"))]
    graph.network = network.join(sides[0]).join(sides[1]).reset_index()
    try:
        graph.prepare_graph(links.zone_id)
    except (ValueError, MemoryError) as error:
        raise InputError(f"AequilibraE cannot build a graph of this network: {error}") from error
