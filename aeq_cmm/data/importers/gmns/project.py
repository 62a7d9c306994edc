"""The steps from a GMNS folder to a project."""

import re
from pathlib import Path

import numpy as np
import pandas as pd

from aeq_cmm.common.files import PathLike
from aeq_cmm.data.assignment_file.config import FILE_NAME
from aeq_cmm.data.assignment_file.starter import Starter, quote, starter_text
from aeq_cmm.data.importers.builder import DEMAND, TRIPS, build_project, demand_matrix
from aeq_cmm.data.importers.folders import creating
from aeq_cmm.data.importers.gmns.movements import read_movements, turn_table
from aeq_cmm.data.importers.gmns.shapes import read_shapes
from aeq_cmm.data.importers.gmns.source import COLUMNS, Source, labels, logger, read_source, text
from aeq_cmm.data.importers.gmns.supply import ALPHA, BETA, UNLIMITED, facility_types, read_supply
from aeq_cmm.data.importers.gmns.topology import integer_ids, read_ends, unique_ids
from aeq_cmm.data.importers.gmns.units import read_lengths, read_speeds
from aeq_cmm.data.importers.gmns.uses import Uses
from aeq_cmm.data.importers.gmns.zones import are_passable, centroids_and_connectors, find_zones
from aeq_cmm.data.importers.install import add_procedures
from aeq_cmm.data.study_file.starter import add_study_file
from aeq_cmm.data.tables.csv_files import write_csv
from aeq_cmm.data.tables.numbers import read_numbers
from aeq_cmm.data.tables.reader import Table
from aeq_cmm.engine.kernels import Ints
from aeq_cmm.errors import amount, counted

_TURNS = "turns.csv"
_HOURLY_VALUE = 15  # the assumed value of an hour, in whole units of the currency
_HIGHEST_ZONE = 2**31 - 1  # the highest id that a matrix's index can hold
_CONNECTOR = {"direction": 0, "facility_type": "centroid_connector", "label": ""}
_CONNECTOR_SUPPLY = {"free_flow_time": 0, "distance": 0, "capacity": UNLIMITED, "alpha": 0, "beta": BETA, "toll": 0}
_RESERVED_FIELDS = (
    r"ogc_fid|[ab]_node|direction|distance|modes|speed|travel_time|label|alpha|beta|free_flow_time|.*_(ab|ba)"
)


def import_gmns(
    source: PathLike,
    folder: PathLike,
    *,
    demand: PathLike | None = None,
    length_unit: str | None = None,
    crs: str | None = None,
) -> Path:
    """Make a project that is ready to run, in a new or empty folder. What was assumed goes to the log.

    Args:
        source: The folder with node.csv and link.csv, and any of config, geometry, movement, use_group and demand.csv.
        folder: Where to make the project.
        demand: Trips in CSV or Excel, as a list or a square table, in place of the folder's demand.csv.
        length_unit: 'm', 'km', 'foot' or 'mile', in place of what config.csv says and the geometry shows.
        crs: The coordinate system, such as 'EPSG:3735', in place of that of config.csv.
    """
    with creating(folder) as draft:
        files = read_source(Path(source), demand)
        links = read_ends(files)
        uses = Uses(files)
        zones = find_zones(files)
        ids = labels(files.link, "link_id").reset_index(drop=True)
        links = links.assign(
            link_id=unique_ids(integer_ids(ids)),
            label=ids,
            modes=uses.of_links,
            facility_type=facility_types(files.link),
        )
        movements = read_movements(files, links, uses)
        turns = None if movements is None else turn_table(movements, links)
        trips = _round_trip(zones) if files.trips is None else files.trips[files.trips.trips > 0]
        passable = are_passable(zones, links, movements, trips)
        centroids, connectors = centroids_and_connectors(zones, len(files.node.frame), passable=passable)
        if len(connectors):
            links = _with_connectors(links, connectors, uses)

        file_link_count = len(ids)  # the added connectors come after these links
        shapes = read_shapes(files, links, centroids.to_numpy(), None if crs is None else str(crs))
        metres, unit = read_lengths(files, shapes.metres[:file_link_count], length_unit)
        open_to_cars = uses.of_links.str.contains("c").to_numpy()
        supply = read_supply(files.link, metres, read_speeds(files, unit), open_to_cars)
        links = links.join(supply).join(_other_fields(files.link)).assign(geometry=shapes.lines)
        for name in supply.columns.intersection(list(_CONNECTOR_SUPPLY)):
            links.loc[file_link_count:, name] = _CONNECTOR_SUPPLY[name]

        nodes = _numbered_nodes(files, shapes.nodes, centroids)
        zone_id = nodes.node_id[centroids].set_axis(centroids.index)
        sorted_zones = np.sort(zone_id)
        matrix = None
        if files.trips is not None and len(sorted_zones):
            numbers = {end: trips[end].map(zone_id) for end in ("origin", "destination")}
            matrix = demand_matrix(trips.assign(**numbers), sorted_zones)
        build_project(
            draft, _as_stored(links, nodes), nodes.set_index("node_id"), sorted_zones, matrix, modes=uses.letter
        )

        notes = [f"Imported from {quote(Path(source).absolute().name)}. Times are in minutes, and speeds in km/h."]
        if matrix is None:
            notes.append("TO DO: there is no demand yet. Replace matrix_name with matrix_path: a CSV or Excel file.")
            logger.warning("There is no demand. Give --demand, or name a file as 'matrix_path' in %s.", FILE_NAME)
        starter = _starter(files, notes, supply, blocked=not passable or len(connectors) > 0)
        if turns is not None and len(turns):
            starter = starter._replace(turns=write_csv(draft / _TURNS, turns).name)
        (draft / FILE_NAME).write_text(starter_text(starter), encoding="utf-8")
        add_procedures(draft)
        add_study_file(draft)
    total_trips = 0 if matrix is None else matrix.sum()
    sizes = counted(len(links), "link"), counted(len(sorted_zones), "zone"), amount(total_trips)
    logger.info("Imported %s, %s and %s trips", *sizes)
    return Path(folder)


def _with_connectors(links: pd.DataFrame, connectors: pd.DataFrame, uses: Uses) -> pd.DataFrame:
    """Return the links followed by the connectors, which get new ids and are open to every mode."""
    all_ids = unique_ids(np.append(links.link_id, np.zeros(len(connectors), np.int64)))
    connectors = connectors.assign(link_id=all_ids[len(links) :], modes="".join(uses.letter.values()), **_CONNECTOR)
    return pd.concat([links, connectors], ignore_index=True)


def _round_trip(zones: pd.DataFrame) -> pd.DataFrame:
    """Return a stand-in for a missing demand, to test what the network connects: each zone to and from the next."""
    names = zones.zone.unique()
    ends = {"origin": [*names, *np.roll(names, 1)], "destination": [*np.roll(names, 1), *names]}
    return pd.DataFrame(ends, dtype=object).assign(trips=0.0)


def _numbered_nodes(files: Source, positions: pd.DataFrame, centroids: pd.Series) -> pd.DataFrame:
    """Return `positions` with each node's node_id. A centroid takes its zone's id, since matrices are indexed by it."""
    ids = labels(files.node, "node_id").reset_index(drop=True)
    unused = len(ids.index.difference(positions.index))
    if unused:
        logger.info("Left out: %s on no link.", counted(unused, "node"))
    ids = ids.reindex(positions.index, fill_value="")
    centroid_rows = positions.index.get_indexer(centroids)
    zones = pd.Series(centroids.index, centroids.to_numpy(), object)

    # A wanted id of 0 asks for a new one.
    wanted = integer_ids(ids)
    zone_id = integer_ids(zones)
    zone_id[zone_id > _HIGHEST_ZONE] = 0
    wanted[np.isin(wanted, zone_id)] = 0
    fallback_id = np.where(wanted[centroid_rows] <= _HIGHEST_ZONE, wanted[centroid_rows], 0)
    wanted[centroid_rows] = np.where(zone_id > 0, zone_id, fallback_id)
    nodes = positions.assign(node_id=unique_ids(wanted))
    for kind, file_ids in (("node", ids[ids != ""]), ("zone", zones)):
        if _report_new_ids(kind, file_ids, nodes.node_id[file_ids.index].to_numpy()):
            nodes[f"gmns_{kind}_id"] = file_ids
    return nodes


def _report_new_ids(kind: str, file_ids: pd.Series, project_ids: Ints) -> bool:
    """Log how many ids differ from those in the files, and return whether any do."""
    changed = int((integer_ids(file_ids) != project_ids).sum())
    if changed:
        logger.info("New ids went to %s. The field 'gmns_%s_id' has those of the files.", counted(changed, kind), kind)
    return changed > 0


def _as_stored(links: pd.DataFrame, nodes: pd.DataFrame) -> pd.DataFrame:
    """Return the links as the project stores them, with node ids and with link types that are valid names."""
    labelled = links[links.label != ""]
    if _report_new_ids("link", labelled.label, labelled.link_id.to_numpy()):
        links = links.assign(gmns_link_id=labelled.label)
    kind = links.facility_type.str.replace(r"[^a-z0-9]+", "_", regex=True).str.strip("_")
    return links.drop(columns="label").assign(
        a_node=links.a_node.map(nodes.node_id),
        b_node=links.b_node.map(nodes.node_id),
        speed_ba=links.speed_ab.where(links.direction == 0),
        link_type=kind.str.replace(r"^(?=\d)", "type_", regex=True).replace("", "default"),
    )


def _other_fields(link: Table) -> pd.DataFrame:
    """Return the links' names and allowed uses, and every other column that holds something and that we do not read.

    A column whose name is already taken gets the suffix '_gmns'.
    """
    fields: dict[str, object] = {}
    for heading in link.frame.columns:
        name = re.sub(r"\W+", "_", str(heading)).strip("_")
        cells = link.frame[heading].astype(object).fillna("").astype(str).str.strip()
        is_converted = heading in COLUMNS["link"] and heading not in {"name", "allowed_uses"}
        if is_converted or (cells == "").all():
            continue
        while (
            name in fields
            or (name != heading and name in COLUMNS["link"])
            or re.fullmatch(f"|{_RESERVED_FIELDS}|gmns_.*_id", name)
        ):
            name = f"{name}_gmns".lstrip("_")
        values, unreadable = read_numbers(cells)
        is_text = heading == "name" or name.endswith("_id") or unreadable.any()
        fields[name] = text(link, heading).replace("", None).to_numpy() if is_text else values
    return pd.DataFrame(fields, pd.RangeIndex(len(link.frame)))


def _starter(files: Source, notes: list[str], supply: pd.DataFrame, *, blocked: bool) -> Starter:
    """Return the contents of the starter assignment file, with a value of time if there are tolls."""
    alpha = "alpha" if "alpha" in supply else ALPHA
    beta = "beta" if "beta" in supply else BETA
    starter = Starter(
        notes, DEMAND, TRIPS, "c", blocked, "free_flow_time", "capacity", alpha, beta, time_unit="minutes"
    )
    if "toll" not in supply:
        return starter
    tolls_in_cents = re.search("(?i)cent|pence", files.config["currency"])
    vot = _HOURLY_VALUE / 60 * (100 if tolls_in_cents else 1)
    currency = files.config["currency"] or "units of toll"
    logger.warning("Tolls count, with a minute taken to be worth %g %s. Set 'vot' in %s.", vot, currency, FILE_NAME)
    return starter._replace(fixed_cost="toll", vot=vot)
