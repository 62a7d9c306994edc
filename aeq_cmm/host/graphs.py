"""AequilibraE's objects for inputs that came without them."""

import numpy as np
import pandas as pd
from aequilibrae import Graph, TrafficClass

from aeq_cmm.errors import InputError
from aeq_cmm.host import internals
from aeq_cmm.model.classes import COST_SKIMS, UserClass
from aeq_cmm.model.links import Links
from aeq_cmm.model.run import Matrix
from aeq_cmm.model.supply import Supply
from aeq_cmm.project.matrices import memory_matrix

_ENDS = ["link_id", "direction", "a_node", "b_node"]


def traffic_class(given: UserClass, supply: Supply, *, stock: bool) -> TrafficClass:
    """It shares the demand's memory. Its graph serves AequilibraE's algorithms only with `stock`."""
    links = given.links
    graph = _stock_graph(given, supply) if stock else _plain_graph(links)
    graph.skim_fields = [field for field in given.skim_fields if field not in COST_SKIMS]
    graph.mode, graph.block_centroid_flows = given.mode, given.blocked
    source = TrafficClass(given.name, graph, memory_matrix(links.zone_id, Matrix(given.cores, given.demand)))
    source.pce, source.vot = given.pce, given.vot
    source.fixed_cost_field, source.fc_multiplier = given.fixed_cost_field, given.fixed_cost_multiplier
    if given.selections:
        pairs = np.column_stack([links.link_id, links.direction])
        source.set_select_links({query: pairs[chosen].tolist() for query, chosen in given.selections.items()})
    return source


def _plain_graph(links: Links) -> Graph:
    """It skips `prepare_graph`, which sizes arrays by the largest id, and compresses what we never search."""
    graph = Graph()
    graph.graph = internals.uncompressed(links.table)
    graph.all_nodes, graph.centroids, graph.num_zones = links.node_id, links.zone_id, len(links.zone_id)
    graph.num_links = graph.compact_num_links = len(links)
    graph.num_nodes = graph.compact_num_nodes = len(links.node_id)
    return graph


def _stock_graph(given: UserClass, supply: Supply) -> Graph:
    """Stock algorithms refuse NULL in the supply's fields even on closed links, so it is filled."""
    if ours := [field for field in given.skim_fields if field in COST_SKIMS]:
        raise InputError(f"Only our algorithms can skim '{ours[0]}'. Remove it from the skims of class '{given.name}'.")
    links, graph = given.links, Graph()
    filled = {name: np.nan_to_num(links.field(name, "a stock run"), nan=1.0) for name in supply.fields}
    table = links.table.assign(**filled, a_node=links.node_id[links.tail], b_node=links.node_id[links.head])
    ab, ba = (table[table.direction == way].set_index("link_id") for way in (1, -1))
    ends = pd.concat([ab, ba.rename(columns={"a_node": "b_node", "b_node": "a_node"})])[_ENDS[1:]]
    network = ends.groupby("link_id").agg({"direction": "sum", "a_node": "first", "b_node": "first"})
    sides = [side.drop(columns=_ENDS[1:]).add_suffix(ending) for side, ending in ((ab, "_ab"), (ba, "_ba"))]
    graph.network = network.join(sides[0]).join(sides[1]).reset_index()
    try:
        graph.prepare_graph(links.zone_id)
    except (ValueError, MemoryError) as error:
        raise InputError(f"AequilibraE cannot build a graph of this network: {error}") from error
    graph.set_graph(supply.time_field)
    graph.set_skimming(list(given.skim_fields))
    return graph
