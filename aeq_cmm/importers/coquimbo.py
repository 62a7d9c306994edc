"""Synthetic times, capacities and demand for AequilibraE's Coquimbo street network, which has none."""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy.sparse import coo_array
from scipy.sparse.csgraph import dijkstra

from aeq_cmm.common.arrays import Floats, Ints
from aeq_cmm.importers.builder import TRIPS, add_demand, add_fields, editing_in_bulk
from aeq_cmm.inputs.links import Links
from aeq_cmm.project.network import read_network

_TRIPS_PER_RESIDENT = 0.1  # by car, in the peak hour
_DETERRENCE = 0.1  # the gravity model's decay rate, per minute of travel time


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

    attraction = population * np.exp(-_DETERRENCE * _free_flow_skim(links, zone_id))
    np.fill_diagonal(attraction, 0.0)
    total = attraction.sum(axis=1, keepdims=True)
    share = np.divide(attraction, total, out=np.zeros_like(attraction), where=total > 0)
    trips = _TRIPS_PER_RESIDENT * population[:, None] * share
    add_demand(folder, zone_id, {TRIPS: trips}, "SYNTHETIC peak-hour car trips, by gravity from the zones' population")


def _free_flow_skim(links: pd.DataFrame, zone_id: Ints) -> Floats:
    """Return the [origin, destination] free-flow times by car, on routes that pass through no other zone.

    To keep routes from passing through a zone, the links into it end at a copy of its node, which no link leaves.
    """
    table = Links.of_network(links, zone_id, ~links.modes.str.contains("c")).table.query("a_node != b_node")
    table = table.groupby(["a_node", "b_node"], as_index=False).free_flow_time.min()
    node_count = int(table[["a_node", "b_node"]].max(axis=None)) + 1
    zone_count = len(zone_id)
    head = np.where(table.b_node < zone_count, table.b_node + node_count, table.b_node)
    network = coo_array((table.free_flow_time, (table.a_node, head)), shape=(node_count + zone_count,) * 2)
    return np.asarray(dijkstra(network, indices=np.arange(zone_count))[:, node_count:])
