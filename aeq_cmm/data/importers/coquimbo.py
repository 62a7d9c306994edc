"""Synthetic times, capacities and demand for AequilibraE's Coquimbo street network, which has none."""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy.sparse import coo_array
from scipy.sparse.csgraph import dijkstra

from aeq_cmm.data.importers.builder import TRIPS, add_demand, add_fields, editing_in_bulk
from aeq_cmm.data.inputs.links import Links
from aeq_cmm.data.project.network import read_network
from aeq_cmm.engine.kernels import Floats, Ints

_TRIPS_A_RESIDENT = 0.1  # by car, in the peak hour
_DETERRENCE = 0.1  # for each minute


def complete_coquimbo(folder: Path, link_types: pd.DataFrame) -> None:
    """Fill in the links from a table of link_type, speed, lanes and lane_capacity, and add a gravity demand."""
    with editing_in_bulk(folder) as connection:
        add_fields(connection, ["free_flow_time"])
        connection.executemany(
            "UPDATE links SET free_flow_time = distance / 1000.0 / :speed * 60, "
            "capacity_ab = :lane_capacity * coalesce(nullif(lanes_ab, 0), :lanes), "
            "capacity_ba = :lane_capacity * coalesce(nullif(lanes_ba, 0), :lanes) WHERE link_type = :link_type",
            link_types.to_dict("records"),
        )
        residents = dict(connection.execute("SELECT zone_id, coalesce(population, 0) FROM zones").fetchall())
    links, zone_id, _ = read_network(folder)
    population = np.array([residents.get(zone, 0) for zone in zone_id.tolist()], np.float64)

    pull = population * np.exp(-_DETERRENCE * _times(links, zone_id))
    np.fill_diagonal(pull, 0.0)
    total = pull.sum(axis=1, keepdims=True)
    trips = _TRIPS_A_RESIDENT * population[:, None] * np.divide(pull, total, out=np.zeros_like(pull), where=total > 0)
    add_demand(folder, zone_id, {TRIPS: trips}, "SYNTHETIC peak-hour car trips, by gravity from the zones' population")


def _times(links: pd.DataFrame, zone_id: Ints) -> Floats:
    """[origin, destination] by car, through no other zone: links into a zone end at a copy of its node."""
    table = Links.of_network(links, zone_id, ~links.modes.str.contains("c")).table.query("a_node != b_node")
    table = table.groupby(["a_node", "b_node"], as_index=False).free_flow_time.min()
    nodes, zones = int(table[["a_node", "b_node"]].max(axis=None)) + 1, len(zone_id)
    head = np.where(table.b_node < zones, table.b_node + nodes, table.b_node)
    network = coo_array((table.free_flow_time, (table.a_node, head)), shape=(nodes + zones,) * 2)
    return np.asarray(dijkstra(network, indices=np.arange(zones))[:, nodes:])
