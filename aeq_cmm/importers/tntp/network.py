"""From TNTP files to a neutral network."""

import logging
from pathlib import Path

import numpy as np
import pandas as pd
from pyproj import Geod

from aeq_cmm.common.arguments import number
from aeq_cmm.common.arrays import Floats, Ints
from aeq_cmm.common.errors import Faults, InputError, refuse
from aeq_cmm.common.limits import MAX_IMPORTED_ZONES
from aeq_cmm.common.units import METRES
from aeq_cmm.common.wording import counted, first_few
from aeq_cmm.config.starter import Starter, StarterClass
from aeq_cmm.config.yaml_files import quote
from aeq_cmm.importers.builder import DEMAND, TRIPS, demand_matrix
from aeq_cmm.importers.neutral import NeutralNetwork
from aeq_cmm.importers.positions import place_nodes
from aeq_cmm.importers.tntp import files as tntp
from aeq_cmm.runs.installation import proposed_unit

_KILOMETRES_ADVICE = " The file's lengths count as kilometres. If they are not, give --length-unit."
_logger = logging.getLogger("aeq_cmm")


def read_tntp(
    network: Path,
    trips: Path,
    nodes: Path | None,
    crs: str | None,
    weights: tuple[float | None, float | None],
    length_unit: str | None,
) -> NeutralNetwork:
    """Read the files. `import_tntp` describes the arguments, and `weights` are those of distance and of toll."""
    if length_unit not in {None, *METRES}:
        raise InputError(f"'{length_unit}' is not a unit of length. Choose from: {', '.join(METRES)}.")
    faults = Faults()
    with faults.collect():
        network_file = tntp.read_network(network)
    with faults.collect():
        trip_file = tntp.read_trips(trips)
    with faults.collect():
        coordinates, named_crs = tntp.read_nodes(nodes) if nodes else (None, None)
    refuse(faults)

    links = network_file.links.copy()
    table = trip_file.table[trip_file.table.trips > 0]
    # The stock algorithms need a power of at least 1. Where B is 0, raising the power changes no time.
    links["power"] = links.power.mask(links.b == 0, links.power.clip(lower=1))
    cost = _fixed_cost(network_file, *weights)
    if cost is not None:
        links["fixed_cost"] = cost
    zone_id, blocked = _find_zones(network_file, trip_file)
    advice = "" if length_unit else _KILOMETRES_ADVICE
    positions, is_real = place_nodes(links, zone_id, coordinates, crs or named_crs, advice)
    if length_unit or not is_real:
        links["distance"] = METRES[length_unit or "km"] * links.length
    matrix = demand_matrix(table, zone_id)
    if positions.index.min() == 0:
        _logger.warning("AequilibraE has no node 0, so every node and zone number was raised by 1.")
        links[["a_node", "b_node"]] += 1
        positions.index = positions.index + 1
        zone_id = zone_id + 1

    metres = links.distance if "distance" in links else _straight_line_metres(links, positions)
    unit, explanation = proposed_unit(metres, links.free_flow_time)
    notes = [f"Imported from {quote(network.name)} and {quote(trips.name)}.", explanation]
    cost_field = None if cost is None else "fixed_cost"
    car = StarterClass("car", TRIPS, "c", fixed_cost=cost_field)
    starter = Starter(notes, DEMAND, [car], blocked, "free_flow_time", "capacity", "b", "power")
    return NeutralNetwork(links, positions, zone_id, {TRIPS: matrix}, starter._replace(time_unit=unit or "minutes"))


def _straight_line_metres(links: pd.DataFrame, positions: pd.DataFrame) -> pd.Series:
    start = positions.loc[links["a_node"]].to_numpy().T
    end = positions.loc[links["b_node"]].to_numpy().T
    return pd.Series(Geod(ellps="WGS84").inv(*start, *end)[2])


def _fixed_cost(
    network_file: tntp.NetworkFile, distance_weight: float | None, toll_weight: float | None
) -> Floats | None:
    """Return each link's weighted length and toll, or None if both weights are 0.

    The weights default to the file's <DISTANCE FACTOR> and <TOLL FACTOR>.
    """
    links = network_file.links
    file_distance_weight = network_file.distance_weight or 0
    file_toll_weight = network_file.toll_weight or 0
    per_length = number(
        "distance_weight", file_distance_weight if distance_weight is None else distance_weight, at_least=0
    )
    per_toll = number("toll_weight", file_toll_weight if toll_weight is None else toll_weight, at_least=0)
    if toll_weight and "toll" not in links:
        raise InputError("A toll weight was given, but the network file has no column headed 'toll'.")
    if toll_weight is None and not per_toll and "toll" in links and (links.toll > 0).any():
        tolled = counted(int((links.toll > 0).sum()), "link")
        _logger.warning("The tolls on %s move no traffic, as they have no weight. Give --toll-weight.", tolled)
    if not per_length and not per_toll:
        return None
    return np.asarray(per_length * links.length + per_toll * links.get("toll", 0.0))


def _find_zones(network_file: tntp.NetworkFile, trip_file: tntp.TripFile) -> tuple[Ints, bool]:
    """Return the centroids, and whether routes are blocked from passing through them.

    Where the links and trips disagree with the files' metadata, the links and trips decide.
    """
    nodes = np.union1d(network_file.links.a_node, network_file.links.b_node)
    cells = trip_file.table
    cells_with_trips = cells[cells.trips > 0]
    listed_zones = np.union1d(cells.origin, cells.destination)
    used_zones = np.union1d(cells_with_trips.origin, cells_with_trips.destination)
    declared_count = max(network_file.zones or 0, trip_file.zones or 0)
    unknown = np.setdiff1d(used_zones[used_zones > declared_count], nodes)
    if len(unknown):
        raise InputError(
            f"Trips start or end at zones that are no nodes of the network ({first_few(unknown, len(unknown))})."
        )
    isolated = np.setdiff1d(used_zones, nodes)
    if len(isolated):
        _logger.warning(
            "Zones with trips have no links (%s), so a run needs allow_unreachable.", first_few(isolated, len(isolated))
        )

    closed = nodes[nodes < (network_file.first_through or 0)]  # the nodes that routes may not pass through
    if len(closed):
        zone_id = np.union1d(closed, used_zones)
    else:
        # The lowest node numbers are zones, unless the trip file shows that zones are numbered in another way.
        lowest_nodes = nodes[nodes <= (network_file.zones or 0)] if listed_zones.max() <= declared_count else nodes[:0]
        zone_id = np.union1d(np.union1d(lowest_nodes, np.intersect1d(listed_zones, nodes)), used_zones)
    if not len(zone_id):
        raise InputError("None of the zones in the trip file is a node of the network.")
    if len(zone_id) > MAX_IMPORTED_ZONES:
        raise InputError(f"The files have {len(zone_id):,} zones, and the limit is {MAX_IMPORTED_ZONES:,}.")
    if len({network_file.zones, trip_file.zones, len(zone_id)} - {None}) > 1:
        _logger.warning(
            "The network file states %s zones and the trip file %s. %d were found.",
            network_file.zones or "no",
            trip_file.zones or "no",
            len(zone_id),
        )
    passable = np.setdiff1d(np.intersect1d(zone_id, nodes), closed)
    if network_file.first_through is None:
        _logger.warning("The network file has no <FIRST THRU NODE>, so routes may pass through zones.")
    elif len(closed) and len(passable):
        _logger.warning(
            "<FIRST THRU NODE> lets routes pass some zones (%s) and not others. AequilibraE blocks all or none, so "
            "routes may pass all; set blocked_centroid_flows to change that.",
            first_few(passable, len(passable)),
        )
    return zone_id, len(closed) > 0 and len(passable) == 0
