"""The steps from a user's tables to a neutral network."""

import re

import numpy as np
import pandas as pd

from aeq_cmm.common.arrays import Bools, Floats, Ints
from aeq_cmm.common.errors import InputError
from aeq_cmm.common.wording import counted
from aeq_cmm.importers.builder import TRUCK_LETTER, demand_matrix
from aeq_cmm.importers.neutral import NeutralNetwork
from aeq_cmm.importers.roads.access import modes_by_direction, open_ways
from aeq_cmm.importers.roads.class_columns import guess_class_columns
from aeq_cmm.importers.roads.classes import read_classes
from aeq_cmm.importers.roads.mapping import of_one_mode
from aeq_cmm.importers.roads.movements import read_movements, read_turn_rules
from aeq_cmm.importers.roads.road_types import find_connectors, road_types, text_of_mapping
from aeq_cmm.importers.roads.shapes import read_shapes
from aeq_cmm.importers.roads.source import Source, logger
from aeq_cmm.importers.roads.starter import core_name, starter_of
from aeq_cmm.importers.roads.supply import BETA, UNLIMITED, SupplyReader
from aeq_cmm.importers.roads.topology import integer_ids, read_directions, read_ends, unique_ids
from aeq_cmm.importers.roads.units import read_lengths
from aeq_cmm.importers.roads.unused import warn_of_unused_columns
from aeq_cmm.importers.roads.uses import Uses
from aeq_cmm.importers.roads.zones import are_passable, centroids_and_connectors, find_zones
from aeq_cmm.tables.numbers import read_numbers
from aeq_cmm.tables.sheets import cell_text
from aeq_cmm.tables.table import without_missing
from aeq_cmm.tables.visum_names import REVERSE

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
    if not len(source.link):
        raise InputError(f"{source.link.table.subject} has no links.")
    guess_class_columns(source)
    uses = Uses(source)
    classes = read_classes(source, uses)
    trips = pd.concat([one.trips for one in classes]) if classes else None
    links = _listed_links(source, uses)
    zones = find_zones(source, trips)
    movements = read_movements(source, links, uses)
    turns = read_turn_rules(source, links, movements, uses)
    passable = are_passable(source, zones, links, movements, trips)
    centroids, connectors = centroids_and_connectors(zones, len(source.node), passable=passable)
    is_connector = find_connectors(source, np.asarray(links.a_node.isin(zones.node) | links.b_node.isin(zones.node)))
    listed = len(links)  # the added connectors come after these links
    if len(connectors):
        links = _with_connectors(links, connectors, uses)

    shapes = read_shapes(source, links, centroids.to_numpy())
    metres = read_lengths(source, shapes.metres[:listed])
    supply = _supply(source, links, metres, is_connector, "".join({"c", *(one.letter for one in classes)}))
    links = links.join(supply if supply.vdf.nunique() > 1 else supply.drop(columns="vdf"))
    others = _as_pairs(source, _other_fields(source, supply), links.direction[:listed])
    links = links.drop(columns="has_both_ways").join(others)
    links = links.assign(geometry=shapes.lines, distance=np.append(metres, np.zeros(len(connectors))))
    nodes = _numbered_nodes(source, shapes.nodes, centroids)
    zone_id = nodes.node_id[centroids].set_axis(centroids.index)
    classes = classes if len(zone_id) else []
    demand = {core_name(one, classes): _matrix(one.trips, zone_id) for one in classes}
    warn_of_unused_columns(source)
    starter = starter_of(source, supply, classes, blocked=not passable or len(connectors) > 0)
    stored = _as_stored(source, links, nodes)
    mapping = text_of_mapping(source)
    return NeutralNetwork(
        links=stored,
        nodes=nodes.set_index("node_id"),
        zone_id=np.sort(zone_id),
        demand=demand,
        starter=starter,
        modes=uses.stored,
        turns=turns,
        mapping=mapping,
        drives_on_left=source.drives_on_left,
    )


def _matrix(trips: pd.DataFrame, zone_id: pd.Series) -> Floats:
    """Return a class's trips by origin and destination. `zone_id` has the project's id for each of the files' zones."""
    trips = trips[trips.trips > 0]
    numbers = {end: trips[end].map(zone_id) for end in ("origin", "destination")}
    return demand_matrix(trips.assign(**numbers), np.sort(zone_id))


def _listed_links(source: Source, uses: Uses) -> pd.DataFrame:
    """Return the ends, directions, ids, modes and types of the files' links. `source` then has a row for each."""
    sides = modes_by_direction(source, uses)
    source.link.matters = uses.may_drive(sides[0]) | uses.may_drive(sides[1])
    ends = read_ends(source)
    kept = np.flatnonzero((ends >= 0).all(axis=1))
    _keep(source, kept)
    ends, *sides = (rows.iloc[kept].reset_index(drop=True) for rows in (ends, *sides))
    stated = read_directions(source, ends)
    ways = open_ways(source, uses, ends, stated, sides)

    labels = source.link.labels("link_id").iloc[ways.row]
    links = ends.iloc[ways.row].assign(
        direction=ways.direction,
        link_id=unique_ids(integer_ids(labels)),
        label=labels.to_numpy(),
        modes=ways.modes.to_numpy(),
        facility_type=road_types(source).to_numpy()[ways.row],
        has_both_ways=(ways.direction == 0) | pd.Index(ways.row).duplicated(keep=False),
    )
    is_open = (links.modes != "").to_numpy()
    _keep(source, ways.row[is_open])
    links = links[is_open].reset_index(drop=True)
    source.link.matters = uses.may_drive(links.modes)
    _report_modes(source, uses, links, closed=int((~is_open).sum()))
    return links


def _keep(source: Source, rows: Ints) -> None:
    """Keep some rows of the link table, by position. One may be listed twice."""
    labels = source.link.labels("link_id")
    source.left_out = [*source.left_out, *labels.drop(rows)]
    source.link, source.lines = source.link.only(rows), source.lines[rows]


def _report_modes(source: Source, uses: Uses, links: pd.DataFrame, closed: int) -> None:
    closed_to_cars = int((~links.modes.str.contains("c")).sum())
    if closed_to_cars == len(links):
        column = source.link.named("modes")
        raise InputError(
            f"{source.link.table.subject} has no link for cars. Add 'auto' to {column} where they may go, or give "
            "their mode in the mapping, as in 'modes: {car: c}'."
        )
    if closed:
        logger.info("Left out: %s that no mode may use.", counted(closed, "link"))
    closed_to_trucks = int((~links.modes.str.contains(TRUCK_LETTER)).sum())
    logger.info(
        "The modes are %s. Closed to cars: %s. Closed to trucks: %s.",
        ", ".join(f"{letter} for {name}" for name, letter in uses.stored.items()),
        counted(closed_to_cars, "link"),
        counted(closed_to_trucks, "link"),
    )


def _supply(source: Source, links: pd.DataFrame, metres: Floats, is_connector: Bools, letters: str) -> pd.DataFrame:
    """Return the supply of all links, with those that were added. A field whose directions differ is a pair.

    `letters` are the modes whose links must have a time and a capacity.
    """
    listed = links[: len(metres)]
    is_needed = listed.modes.str.contains(f"[{letters}]").to_numpy(bool)
    supply = SupplyReader(source, metres, is_connector, listed.has_both_ways.to_numpy(bool))
    reverse = source.reverse
    if reverse.columns == source.link.columns:
        sides = [supply.read(source.link, is_needed)] * 2
    else:
        directions = listed.direction.to_numpy()
        sides = [
            supply.read(link, is_needed & (directions != other)) for link, other in ((source.link, -1), (reverse, 1))
        ]
    fields: dict[str, pd.Series] = {}
    for name in dict.fromkeys([*sides[0], *sides[1]]):
        ab, ba = (
            side.reindex(columns=[name])[name].reindex(links.index, fill_value=_of_a_connector(name)) for side in sides
        )
        if name in _ALWAYS_BY_DIRECTION or not ab.equals(ba):
            fields |= {f"{name}_ab": ab.where(links.direction != -1), f"{name}_ba": ba.where(links.direction != 1)}
        else:
            fields[name] = ab
    functions = supply.functions
    fields["vdf"] = functions.reindex(links.index, fill_value="BPR" if functions.nunique() > 1 else functions[0])
    return pd.DataFrame(fields)


def _of_a_connector(field: str) -> float:
    """Return what a connector that was added has in a field of the supply."""
    return _CONNECTOR_SUPPLY.get("toll" if field.endswith("_toll") else field, np.nan)


def _with_connectors(links: pd.DataFrame, connectors: pd.DataFrame, uses: Uses) -> pd.DataFrame:
    """Return the links followed by the connectors, which get new ids and are open to every mode."""
    all_ids = unique_ids(np.append(links.link_id, np.zeros(len(connectors), np.int64)))
    connectors = connectors.assign(link_id=all_ids[len(links) :], modes="".join(uses.stored.values()), **_CONNECTOR)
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


def _as_pairs(source: Source, fields: pd.DataFrame, direction: pd.Series) -> pd.DataFrame:
    """Store the numbers that are for one direction as a pair of fields, since a plain count is read as both ways'."""
    for name in source.by_direction:
        sides = fields.filter([name, REVERSE + name])
        is_free = fields.filter([f"{name}_ab", f"{name}_ba"]).empty
        if sides.empty or not is_free or not all(map(pd.api.types.is_numeric_dtype, sides.dtypes)):
            continue
        of_ba = REVERSE + name if REVERSE + name in source.link.table else name
        ab, ba = (sides.reindex(columns=[column])[column] for column in (name, of_ba))
        pair = {f"{name}_ab": ab.where(direction != -1), f"{name}_ba": ba.where(direction != 1)}
        fields = pd.concat([fields.drop(columns=sides.columns), pd.DataFrame(pair)], axis=1)
    return fields


def _other_fields(source: Source, supply: pd.DataFrame) -> pd.DataFrame:
    """Return the links' names and allowed uses, and every other column that holds something and that we do not read.

    A column whose name is already taken gets a suffix.
    """
    link = source.link
    read = [(key, column) for side in (link, source.reverse) for key, column in side.columns.items()]
    converted = {column for key, column in read if key not in {"modes", "closed"} and not any(of_one_mode(key))}
    converted |= {column for _, column in read if column in supply}
    fields: dict[str, object] = {"name": link.text("name").replace("", None).to_numpy()} if "name" in link else {}
    # GMNS has no pairs of columns by direction, so none of its columns may look like one.
    reserved = "|".join([*map(re.escape, supply.columns), _RESERVED_FIELDS]) + (
        "|.*_(ab|ba)" if source.id_prefix == "gmns" else ""
    )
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
