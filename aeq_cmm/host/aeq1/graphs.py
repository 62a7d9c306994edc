"""AequilibraE's objects for inputs that came without them."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from aequilibrae import AequilibraeMatrix, Graph, TrafficClass

from aeq_cmm.assignment.run import Matrix
from aeq_cmm.common.arrays import Bools, Floats, Ints
from aeq_cmm.common.errors import InputError
from aeq_cmm.common.wording import first_few
from aeq_cmm.host.aeq1 import internals
from aeq_cmm.inputs.classes import COST_SKIMS, UserClass
from aeq_cmm.inputs.links import Links, with_pairs_merged

_ENDS = ["link_id", "direction", "a_node", "b_node"]


def memory_matrix(zone_id: Ints, source: Matrix) -> AequilibraeMatrix:
    """Return an AequilibraE matrix that shares the memory of `source`, with all its cores in view."""
    matrix = AequilibraeMatrix()
    matrix.create_empty(zones=len(zone_id), matrix_names=["core"])  # it refuses long names, so they are set afterwards
    matrix.index[:] = zone_id
    matrix.names, matrix.cores, matrix.matrices = list(source.names), len(source.names), source.values
    matrix.matrix = {name: source.core(name) for name in source.names}
    matrix.computational_view()
    return matrix


def traffic_class(user_class: UserClass) -> TrafficClass:
    """Return a `TrafficClass` that shares the memory of a user class's demand.

    Its graph serves AequilibraE's algorithms only after `make_fit_for_stock`.
    """
    links = user_class.links
    graph = _plain_graph(links)
    graph.skim_fields = [field for field in user_class.skim_fields if field not in COST_SKIMS]
    graph.mode, graph.block_centroid_flows = user_class.mode, user_class.blocked
    matrix = memory_matrix(links.zone_id, Matrix(user_class.cores, user_class.demand))
    stock_class = TrafficClass(user_class.name, graph, matrix)
    stock_class.pce, stock_class.vot = user_class.pce, user_class.vot
    stock_class.fixed_cost_field = user_class.fixed_cost_field
    stock_class.fc_multiplier = user_class.fixed_cost_multiplier
    _select(stock_class, links, user_class.selections)
    return stock_class


def make_fit_for_stock(stock_class: TrafficClass, supply_fields: list[str], used: Bools) -> None:
    """Give a class a graph that AequilibraE can search, with numbers in the fields that it will read.

    Stock algorithms refuse NULL in the supply's fields even on links that no class uses, so it is filled there.
    """
    graph = stock_class.graph
    links = internals.links_of(graph)
    fields = {
        name: links.zero_filled(name, "a stock run")
        for name in (*graph.skim_fields, stock_class.fixed_cost_field)
        if name
    }
    for name in supply_fields:
        values = links.field(name, "a stock run", used)
        fields[name] = np.where(np.isnan(values) & ~used, 1.0, values)
    if internals.is_compressed(graph):
        if any(name not in graph.graph or not np.array_equal(links.table[name], fields[name]) for name in fields):
            graph.graph = graph.graph.loc[:, ~graph.graph.columns.duplicated()].assign(
                **{name: values[internals.link_of_row(graph)] for name, values in fields.items()}
            )
        graph.set_skimming(list(graph.skim_fields))  # its arrays are stale after `exclude_links`
        return
    selections = internals.selections(stock_class, links)
    skim_fields = graph.skim_fields
    blocked = graph.block_centroid_flows
    _prepare(graph, links, fields)
    graph.set_graph(supply_fields[0])
    graph.set_skimming(skim_fields)
    graph.block_centroid_flows = blocked
    _select(stock_class, links, selections)


def _select(stock_class: TrafficClass, links: Links, selections: Mapping[str, Bools]) -> None:
    if selections:
        pairs = np.column_stack([links.link_id, links.direction])
        stock_class.set_select_links({query: pairs[chosen].tolist() for query, chosen in selections.items()})


def _plain_graph(links: Links) -> Graph:
    """Make a graph without `prepare_graph`, which sizes arrays by the largest id and compresses needlessly."""
    graph = Graph()
    graph.graph = internals.uncompressed(with_pairs_merged(links.table))
    graph.all_nodes, graph.centroids, graph.num_zones = links.node_id, links.zone_id, len(links.zone_id)
    graph.num_links = graph.compact_num_links = len(links)
    graph.num_nodes = graph.compact_num_nodes = len(links.node_id)
    return graph


def _prepare(graph: Graph, links: Links, fields: Mapping[str, Floats]) -> None:
    """Build AequilibraE's compressed graph from the links, with `fields` added to them."""
    last_linked_node = links.node_id[np.append(links.tail, links.head)].max()
    unlinked = links.zone_id[links.zone_id > last_linked_node]
    if len(unlinked):
        raise InputError(
            f"AequilibraE's algorithms fail on zones that are the highest nodes and have no link "
            f"({first_few(unlinked, len(unlinked))}). "
            "Connect those zones, or use one of our algorithms."
        )
    table = links.table.drop(columns=[name for name in links.table if name.startswith("__")])
    table = table.assign(**fields, a_node=links.node_id[links.tail], b_node=links.node_id[links.head])
    # AequilibraE wants one row for each link_id. Its direction is the sum of 1 and -1 if the link runs both ways.
    ab = table[table.direction == 1].set_index("link_id")
    ba = table[table.direction == -1].set_index("link_id")
    ends = pd.concat([ab, ba.rename(columns={"a_node": "b_node", "b_node": "a_node"})])[_ENDS[1:]]
    network = ends.groupby("link_id").agg({"direction": "sum", "a_node": "first", "b_node": "first"})
    ab_fields = ab.drop(columns=_ENDS[1:]).add_suffix("_ab")
    ba_fields = ba.drop(columns=_ENDS[1:]).add_suffix("_ba")
    graph.network = network.join(ab_fields).join(ba_fields).reset_index()
    try:
        graph.prepare_graph(links.zone_id)
    except (ValueError, MemoryError) as error:
        raise InputError(f"AequilibraE cannot build a graph of this network: {error}") from error
