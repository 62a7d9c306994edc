"""Making a project from TNTP files."""

import logging
from pathlib import Path

import numpy as np
import pandas as pd
from pyproj import Geod

from aeq_cmm.common.checks import number
from aeq_cmm.common.files import PathLike
from aeq_cmm.common.limits import MAX_IMPORTED_ZONES
from aeq_cmm.data.assignment_file.config import FILE_NAME
from aeq_cmm.data.assignment_file.starter import Starter, quote, starter_text
from aeq_cmm.data.importers.builder import DEMAND, TRIPS, build_project, demand_matrix
from aeq_cmm.data.importers.folders import creating
from aeq_cmm.data.importers.install import add_procedures, proposed_unit
from aeq_cmm.data.importers.positions import place_nodes
from aeq_cmm.data.importers.tntp import files as tntp
from aeq_cmm.data.units import METRES
from aeq_cmm.engine.kernels import Floats, Ints
from aeq_cmm.errors import Faults, InputError, amount, counted, refuse, some

_KILOMETRES = " The file's lengths count as kilometres. If they are not, give --length-unit."
_logger = logging.getLogger("aeq_cmm")


def import_tntp(
    network: PathLike,
    trips: PathLike,
    folder: PathLike,
    *,
    nodes: PathLike | None = None,
    crs: str | None = None,
    distance_weight: float | None = None,
    toll_weight: float | None = None,
    length_unit: str | None = None,
) -> Path:
    """Make a project that is ready to run, in a new or empty folder.

    Args:
        network: The TNTP network file.
        trips: The TNTP trip file.
        folder: Where to make the project.
        nodes: Node coordinates, as TNTP or GeoJSON. Without them the map is schematic.
        crs: Their coordinate system, such as 'EPSG:26771', if they are not longitude and latitude.
        distance_weight: The time that a unit of length is worth.
        toll_weight: The time that a unit of toll is worth.
        length_unit: That of the file's lengths: 'm', 'km', 'foot' or 'mile'. Without it, links are measured on the
            map, or on a schematic one taken to be in kilometres.
    """
    if length_unit not in {None, *METRES}:
        raise InputError(f"'{length_unit}' is not a unit of length. Choose from: {', '.join(METRES)}.")
    with creating(folder) as draft:
        faults = Faults()
        with faults.collect():
            net = tntp.read_network(Path(network))
        with faults.collect():
            demand = tntp.read_trips(Path(trips))
        with faults.collect():
            places, named_crs = tntp.read_nodes(Path(nodes)) if nodes else (None, None)
        refuse(faults)

        links, table = net.links.copy(), demand.table[demand.table.trips > 0]
        links["power"] = links.power.mask(links.b == 0, links.power.clip(lower=1))  # same times; stock runs need it
        cost = _fixed_cost(net, distance_weight, toll_weight)
        if cost is not None:
            links["fixed_cost"] = cost
        zone_id, blocked = _zones(net, demand)
        positions, real = place_nodes(links, zone_id, places, crs or named_crs, "" if length_unit else _KILOMETRES)
        if length_unit or not real:
            links["distance"] = METRES[length_unit or "km"] * links.length
        matrix = demand_matrix(table, zone_id)
        if positions.index.min() == 0:
            _logger.warning("AequilibraE has no node 0, so every node and zone number was raised by 1.")
            links[["a_node", "b_node"]] += 1
            positions.index, zone_id = positions.index + 1, zone_id + 1

        build_project(draft, links, positions, zone_id, matrix)
        unit, why = proposed_unit(
            links.distance if "distance" in links else _metres(links, positions), links.free_flow_time
        )
        notes = [f"Imported from {quote(Path(network).name)} and {quote(Path(trips).name)}.", why]
        fixed = None if cost is None else "fixed_cost"
        starter = Starter(notes, DEMAND, TRIPS, "c", blocked, "free_flow_time", "capacity", "b", "power", fixed)
        (draft / FILE_NAME).write_text(starter_text(starter._replace(time_unit=unit or "minutes")), encoding="utf-8")
        add_procedures(draft)
    sizes = counted(len(links), "link"), counted(len(zone_id), "zone"), amount(matrix.sum())
    _logger.info("Imported %s, %s and %s trips", *sizes)
    return Path(folder)


def _metres(links: pd.DataFrame, positions: pd.DataFrame) -> pd.Series:
    ends = (positions.loc[links[end]].to_numpy().T for end in ("a_node", "b_node"))
    return pd.Series(Geod(ellps="WGS84").inv(*next(ends), *next(ends))[2])


def _fixed_cost(net: tntp.NetworkFile, distance_weight: float | None, toll_weight: float | None) -> Floats | None:
    """The weights default to the file's <DISTANCE FACTOR> and <TOLL FACTOR>."""
    per_length = number(
        "distance_weight", (net.distance_weight or 0) if distance_weight is None else distance_weight, at_least=0
    )
    per_toll = number("toll_weight", (net.toll_weight or 0) if toll_weight is None else toll_weight, at_least=0)
    if toll_weight and "toll" not in net.links:
        raise InputError("A toll weight was given, but the network file has no column headed 'toll'.")
    if not per_length and not per_toll:
        return None
    return np.asarray(per_length * net.links.length + per_toll * net.links.get("toll", 0.0))


def _zones(net: tntp.NetworkFile, demand: tntp.TripFile) -> tuple[Ints, bool]:
    """The centroids, and whether routes may not pass them. The data outranks what the headers say."""
    nodes, table = np.union1d(net.links.a_node, net.links.b_node), demand.table
    listed, used = (np.union1d(rows.origin, rows.destination) for rows in (table, table[table.trips > 0]))
    declared, first_through = max(net.zones or 0, demand.zones or 0), net.first_through or 0
    if len(strays := np.setdiff1d(used[used > declared], nodes)):
        raise InputError(f"Trips start or end at zones that are no nodes of the network ({some(strays, len(strays))}).")
    if len(alone := np.setdiff1d(used, nodes)):
        _logger.warning(
            "Zones with trips have no links (%s), so a run needs allow_unreachable.", some(alone, len(alone))
        )

    closed = nodes[nodes < first_through]
    if len(closed):
        zone_id = np.union1d(closed, used)
    else:
        counted_off = nodes[nodes <= (net.zones or 0)] if listed.max() <= declared else nodes[:0]
        zone_id = np.union1d(np.union1d(counted_off, np.intersect1d(listed, nodes)), used)
    if not len(zone_id):
        raise InputError("None of the zones in the trip file is a node of the network.")
    if len(zone_id) > MAX_IMPORTED_ZONES:
        raise InputError(f"The files have {len(zone_id):,} zones, and the limit is {MAX_IMPORTED_ZONES:,}.")
    if len({net.zones, demand.zones, len(zone_id)} - {None}) > 1:
        stated = net.zones or "no", demand.zones or "no"
        _logger.warning("The network file states %s zones and the trip file %s. %d were found.", *stated, len(zone_id))
    passable = np.setdiff1d(np.intersect1d(zone_id, nodes), closed)
    if net.first_through is None:
        _logger.warning("The network file has no <FIRST THRU NODE>, so routes may pass through zones.")
    elif len(closed) and len(passable):
        _logger.warning(
            "<FIRST THRU NODE> lets routes pass some zones (%s) and not others. AequilibraE blocks all or none, so "
            "routes may pass all; set blocked_centroid_flows to change that.",
            some(passable, len(passable)),
        )
    return zone_id, bool(len(closed) and not len(passable))
