"""An assignment of one class on tables, without a project."""

import numpy as np
import pandas as pd
from aequilibrae import TrafficClass

from aeq_cmm.choice.models import MODELS
from aeq_cmm.host.assignment import StochasticAssignment
from aeq_cmm.host.graphs import plain_graph, stock_graph
from aeq_cmm.host.matrices import memory_matrix
from aeq_cmm.kernels import Floats, Ints


def bpr_assignment(
    links: pd.DataFrame, zone_id: Ints, demand: Floats, algorithm: str, rgap: float, *, blocked: bool = False
) -> StochasticAssignment:
    """Ready to execute, for the class 'car'.

    `links` are one-way, with link_id, a_node, b_node, free_flow_time, capacity, b and power.
    """
    table, closed = links.assign(direction=1), np.zeros(len(links), bool)
    graph = plain_graph(table, zone_id, closed) if algorithm in MODELS else stock_graph(table, zone_id, closed, [])
    graph.block_centroid_flows = blocked
    assignment = StochasticAssignment()
    assignment.set_classes([TrafficClass("car", graph, memory_matrix(zone_id, {"car": demand}))])
    assignment.set_vdf("BPR")
    assignment.set_vdf_parameters({"alpha": "b", "beta": "power"})
    assignment.set_capacity_field("capacity")
    assignment.set_time_field("free_flow_time")
    assignment.set_algorithm(algorithm)
    assignment.rgap_target, assignment.max_iter = rgap, 100_000
    return assignment
