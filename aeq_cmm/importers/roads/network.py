"""The steps from a user's tables to a neutral network."""

import re

import numpy as np
import pandas as pd

from aeq_cmm.common.arrays import Bools, Floats, Ints
from aeq_cmm.common.errors import InputError
from aeq_cmm.common.wording import counted
from aeq_cmm.config.assignment_file import FILE_NAME
from aeq_cmm.config.starter import Starter
from aeq_cmm.config.yaml_files import quote
from aeq_cmm.importers.builder import DEMAND, TRIPS, demand_matrix
from aeq_cmm.importers.neutral import NeutralNetwork
from aeq_cmm.importers.roads.movements import read_movements, read_turn_rules
from aeq_cmm.importers.roads.road_types import find_connectors, road_types, text_of_mapping
from aeq_cmm.importers.roads.shapes import read_shapes
from aeq_cmm.importers.roads.source import Source, logger
from aeq_cmm.importers.roads.supply import ALPHA, BETA, UNLIMITED, SupplyReader
from aeq_cmm.importers.roads.topology import integer_ids, read_directions, read_ends, unique_ids
from aeq_cmm.importers.roads.units import read_lengths
from aeq_cmm.importers.roads.unused import warn_of_unused_columns
from aeq_cmm.importers.roads.uses import Uses
from aeq_cmm.importers.roads.zones import are_passable, centroids_and_connectors, find_zones
from aeq_cmm.tables.numbers import read_numbers
from aeq_cmm.tables.sheets import cell_text
from aeq_cmm.tables.table import without_missing

_HOURLY_VALUE = 15  # the assumed value of an hour, in whole units of the currency
_HIGHEST_ZONE = 2**31 - 1  # the highest id that a matrix's index can hold
_CONNECTOR = {"direction": 0, "facility_type": "centroid_connector", "label": ""}
_CONNECTOR_SUPPLY = {"free_flow_time": 0, "capacity": UNLIMITED, "alpha": 0, "beta": BETA, "toll": 0, "preload": 0}
_ALWAYS_BY_DIRECTION = ("capacity", "speed")  # AequilibraE has these fields already
_RESERVED_FIELDS = (
    r"|ogc_fid|link_id|[ab]_node|direction|distance|modes|link_type|facility_type|geometry|name|label|vdf"
    r"|(travel_time|free_flow_time|capacity|speed|lanes|alpha|beta|toll|preload)(_ab|_ba)?|(gmns|source)_.*_id"
)


def neutral_network(source: Source) -> NeutralNetwork:
    """Convert a user's tables. What is guessed or left out goes to the log."""
    links, uses = _listed_links(source)
    zones = find_zones(source)
    movements = read_movements(source, links, uses)
    turns = read_turn_rules(source, links, movements)
    passable = are_passable(source, zones, links, movements)
    centroids, connectors = centroids_and_connectors(zones, len(source.node), passable=passable)
    is_connector = find_connectors(source, np.asarray(links.a_node.isin(zones.node) | links.b_node.isin(zones.node)))
    listed = len(links)  # the added connectors come after these links
    if len(connectors):
        links = _with_connectors(links, connectors, uses)

    shapes = read_shapes(source, links, centroids.to_numpy())
    metres = read_lengths(source, shapes.metres[:listed])
    supply = _supply(source, links, metres, is_connector)
    links = links.join(supply if supply.vdf.nunique() > 1 else supply.drop(columns="vdf")).join(_other_fields(source))
    links = links.assign(geometry=shapes.lines, distance=np.append(metres, np.zeros(len(connectors))))
    nodes = _numbered_nodes(source, shapes.nodes, centroids)
    zone_id = nodes.node_id[centroids].set_axis(centroids.index)
    matrix = None
    if source.trips is not None and len(zone_id):
        trips = source.trips[source.trips.trips > 0]
        numbers = {end: trips[end].map(zone_id) for end in ("origin", "destination")}
        matrix = demand_matrix(trips.assign(**numbers), np.sort(zone_id))
    warn_of_unused_columns(source)
    starter = _starter(source, supply, has_demand=matrix is not None, blocked=not passable or len(connectors) > 0)
    stored = _as_stored(source, links, nodes)
    mapping = text_of_mapping(source)
    return NeutralNetwork(
        stored, nodes.set_index("node_id"), np.sort(zone_id), matrix, starter, uses.letter, turns, mapping
    )


def _listed_links(source: Source) -> tuple[pd.DataFrame, Uses]:
    """Return the ends, directions, ids, modes and types of the files' links. One with no nodes leaves `source`."""
    if not len(source.link):
        raise InputError(f"{source.link.table.subject} has no links.")
    uses = Uses(source)
    source.link.matters = uses.may_drive(uses.of_links)
    ends = read_ends(source)
    kept: Bools = (ends >= 0).all(axis=1).to_numpy()
    source.left_out = source.link.labels("link_id")[~kept].tolist()
    source.link, source.lines = source.link.only(kept), source.lines[kept]
    links = ends[kept].reset_index(drop=True)
    ids = source.link.labels("link_id")
    links = links.assign(
        direction=read_directions(source, links),
        link_id=unique_ids(integer_ids(ids)),
        label=ids,
        modes=uses.of_links[kept].to_numpy(),
        facility_type=road_types(source),
    )
    return links, uses


def _supply(source: Source, links: pd.DataFrame, metres: Floats, is_connector: Bools) -> pd.DataFrame:
    """Return the supply of all links, with those that were added. A field whose directions differ is a pair."""
    listed = links[: len(metres)]
    for_cars = listed.modes.str.contains("c").to_numpy(bool)
    supply = SupplyReader(source, metres, is_connector, np.asarray(listed.direction == 0))
    reverse = source.reverse
    if reverse.columns == source.link.columns:
        sides = [supply.read(source.link, for_cars)] * 2
    else:
        directions = listed.direction.to_numpy()
        sides = [
            supply.read(link, for_cars & (directions != other)) for link, other in ((source.link, -1), (reverse, 1))
        ]
    fields: dict[str, pd.Series] = {}
    for name in dict.fromkeys([*sides[0], *sides[1]]):
        ab, ba = (
            side.reindex(columns=[name])[name].reindex(links.index, fill_value=_CONNECTOR_SUPPLY.get(name, np.nan))
            for side in sides
        )
        if name in _ALWAYS_BY_DIRECTION or not ab.equals(ba):
            fields |= {f"{name}_ab": ab.where(links.direction != -1), f"{name}_ba": ba.where(links.direction != 1)}
        else:
            fields[name] = ab
    functions = supply.functions
    fields["vdf"] = functions.reindex(links.index, fill_value="BPR" if functions.nunique() > 1 else functions[0])
    return pd.DataFrame(fields)


def _with_connectors(links: pd.DataFrame, connectors: pd.DataFrame, uses: Uses) -> pd.DataFrame:
    """Return the links followed by the connectors, which get new ids and are open to every mode."""
    all_ids = unique_ids(np.append(links.link_id, np.zeros(len(connectors), np.int64)))
    connectors = connectors.assign(link_id=all_ids[len(links) :], modes="".join(uses.letter.values()), **_CONNECTOR)
    return pd.concat([links, connectors], ignore_index=True)


def _numbered_nodes(source: Source, positions: pd.DataFrame, centroids: pd.Series) -> pd.DataFrame:
    """Return `positions` with each node's node_id. A centroid takes its zone's id, since matrices are indexed by it."""
    ids = source.node.labels("node_id")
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
        if _report_new_ids(source, kind, file_ids, nodes.node_id[file_ids.index].to_numpy()):
            nodes[f"{source.id_prefix}_{kind}_id"] = file_ids
    return nodes


def _report_new_ids(source: Source, kind: str, file_ids: pd.Series, project_ids: Ints) -> bool:
    """Log how many ids differ from those in the files, and return whether any do."""
    changed = int((integer_ids(file_ids) != project_ids).sum())
    if changed:
        field = f"{source.id_prefix}_{kind}_id"
        logger.info("Renumbered %s. The field '%s' keeps the ids from your files.", counted(changed, kind), field)
    return changed > 0


def _as_stored(source: Source, links: pd.DataFrame, nodes: pd.DataFrame) -> pd.DataFrame:
    """Return the links as the project stores them, with node ids and with link types that are valid names."""
    labelled = links[links.label != ""]
    if _report_new_ids(source, "link", labelled.label, labelled.link_id.to_numpy()):
        links = links.assign(**{f"{source.id_prefix}_link_id": labelled.label})
    kind = links.facility_type.str.replace(r"[^a-z0-9]+", "_", regex=True).str.strip("_")
    return links.drop(columns="label").assign(
        a_node=links.a_node.map(nodes.node_id),
        b_node=links.b_node.map(nodes.node_id),
        link_type=kind.str.replace(r"^(?=\d)", "type_", regex=True).replace("", "default"),
    )


def _other_fields(source: Source) -> pd.DataFrame:
    """Return the links' names and allowed uses, and every other column that holds something and that we do not read.

    A column whose name is already taken gets a suffix.
    """
    link = source.link
    converted = {column for side in (link, source.reverse) for key, column in side.columns.items() if key != "modes"}
    fields: dict[str, object] = {"name": link.text("name").replace("", None).to_numpy()} if "name" in link else {}
    # GMNS has no pairs of columns by direction, so none of its columns may look like one.
    reserved = _RESERVED_FIELDS + ("|.*_(ab|ba)" if source.id_prefix == "gmns" else "")
    for column in link.table.frame.columns.difference(list(converted), sort=False):
        code, distinct = pd.factorize(link.table.frame[column])
        cells = without_missing(pd.Series([*map(cell_text, distinct.tolist()), ""], dtype=object))
        if (cells == "").all():
            continue
        name = re.sub(r"\W+", "_", str(column)).strip("_")
        while name in fields or re.fullmatch(reserved, name):
            name = f"{name}_{source.id_prefix}".lstrip("_")
        values, unreadable = read_numbers(cells)
        is_text = name.endswith("_id") or unreadable.any()
        fields[name] = (cells.replace("", None).to_numpy(object) if is_text else values)[code]
    return pd.DataFrame(fields, pd.RangeIndex(len(link)))


def _starter(source: Source, supply: pd.DataFrame, *, has_demand: bool, blocked: bool) -> Starter:
    """Return the contents of the starter assignment file, with a value of time if there are tolls."""

    def has(name: str) -> bool:
        return name in supply or f"{name}_ab" in supply

    def has_any(name: str) -> bool:
        return bool((supply.filter(regex=f"^{name}") > 0).any(axis=None))

    notes = [f"Imported from {quote(source.name)}. Times are in minutes, and speeds in km/h."]
    if not has_demand:
        notes.append("TO DO: there is no demand yet. Replace matrix_name with matrix_path: a CSV or Excel file.")
        logger.warning(
            "There is no demand. Import again with trips (--demand), or give a 'matrix_path' in %s.",
            FILE_NAME,
        )
    alpha, beta = "alpha" if has("alpha") else ALPHA, "beta" if has("beta") else BETA
    starter = Starter(
        notes, DEMAND, TRIPS, "c", blocked, "free_flow_time", "capacity", alpha, beta, time_unit="minutes"
    )
    starter = starter._replace(vdf="vdf" if supply.vdf.nunique() > 1 else supply.vdf[0])
    if has_any("preload"):
        logger.info("%s counts as a preload.", source.link.named("preload"))
        starter = starter._replace(preload_field="preload")
    if not has_any("toll"):
        return starter
    tolls_in_cents = re.search("(?i)cent|pence", source.currency)
    vot = _HOURLY_VALUE / 60 * (100 if tolls_in_cents else 1)
    currency = source.currency or "units of toll"
    logger.warning("Tolls count, with a minute taken to be worth %g %s. Set 'vot' in %s.", vot, currency, FILE_NAME)
    return starter._replace(fixed_cost="toll", vot=vot)
