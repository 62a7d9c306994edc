"""Reading a GMNS folder. Its dialects are the headings and the guesses here, which a user's mapping overrides."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import shapely
from numpy.typing import NDArray

from aeq_cmm.common.errors import Faults, InputError, refuse
from aeq_cmm.common.units import KMH, METRES, unit_in_heading, unit_named
from aeq_cmm.importers.roads.mapping import Columns, ImportMapping
from aeq_cmm.importers.roads.shapes import lines_from_text
from aeq_cmm.importers.roads.source import Mapped, Source, first_heading, logger
from aeq_cmm.importers.roads.unused import warn_of_unused_files
from aeq_cmm.tables.reader import Table, read_table

_LINK_HEADINGS = {  # by the mapping's key, in order of preference
    "link_id": "linkid",
    "from_node": "fromnodeid",
    "to_node": "tonodeid",
    "one_way": "directed",
    "length": "length",
    "time": "vdffftt1? bprfftt1? fftt freeflowtime",
    "speed": "freespeed",
    "capacity": "capacity",
    "total_capacity": "vdfcap1? bprcap1?",
    "lanes": "lanes",
    "road_type": "facilitytype linktypename linktype",
    "modes": "alloweduses?",
    "vdf": "vdftype",
    "alpha": "vdfalpha1? alpha bpralpha1?",
    "beta": "vdfbeta1? beta bprbeta1?",
    "toll": "toll vdftoll1? (vdf)?tollauto1?",
    "preload": "vdfpreload1? preload",
    "banned_turn_nodes": "restrictedturnnodes",
    "name": "name",
}
# TAPLite and utdf2gmns put a unit in these headings. They come first unless config.csv states one.
_WITH_UNITS = {"length": "(vdf)?length(mi|km|m|ft)", "speed": "(vdf)?freespeed(mph|kmh|kph|mps)"}
_NODE_HEADINGS = {
    "node_id": "nodeid",
    "x": "xcoord",
    "y": "ycoord",
    "zone_id": "zoneid",
    "is_centroid": "iscentroid",
    "node_type": "nodetype",
}
_TABLES = {  # the columns of each table that need no mapping, and how many of them it must have
    "node": (["node_id", "x_coord", "y_coord", "zone_id"], 0),
    "link": (["link_id", "from_node_id", "to_node_id", "dir_flag", "geometry", "geometry_id"], 0),
    "config": (["long_length", "speed", "crs", "currency", "dataset_name"], 0),
    "geometry": (["geometry_id", "geometry"], 2),
    "movement": (["node_id", "ib_link_id", "ob_link_id", "penalty", "allowed_uses", "capacity"], 3),
    "use_group": (["use_group", "uses"], 2),
}
_MOST_IN_A_LANE = 2400  # vehicles an hour
_LEAST_BAN = 10  # TAPLite lists a ban as a penalty of at least this


def read_gmns(folder: Path, demand: Sequence[Path], mapping: ImportMapping) -> Source:
    """Read the tables of a GMNS folder. Their file names may be in any letter case, and may be plural."""
    tables, demand = _read_tables(folder, demand, mapping)
    plain = {name: _plain(table, name) for name, table in tables.items()}
    config = {key: plain["config"].text(key)[0] if "config" in plain else "" for key in _TABLES["config"][0]}
    units = {
        key: (unit_named(config[name], known, key), "config.csv says")
        for key, name, known in (("length", "long_length", METRES), ("speed", "speed", KMH))
        if config[name]
    }
    link_columns = _link_columns(tables["link"], stated=units) | mapping.links
    node_columns = {key: first_heading(tables["node"], names) for key, names in _NODE_HEADINGS.items()} | mapping.nodes
    for name, columns, keys in (("link", link_columns, ["from_node", "to_node"]), ("node", node_columns, ["node_id"])):
        tables[name].require(*(key.removesuffix("_id") + "_id" for key in keys if not columns[key]))
    link = Mapped.of(tables["link"], link_columns)
    link.columns |= {key: key for key in ("dir_flag", "geometry", "geometry_id") if key in tables["link"]}
    in_headings = {key: unit for key in _WITH_UNITS if (unit := unit_in_heading(link.columns.get(key, ""), key))}
    groups = plain.get("use_group")
    source = Source(
        name=folder.absolute().name,
        id_prefix="gmns",
        mapping=mapping.changed(links=link_columns, nodes=node_columns),
        link=link,
        node=Mapped.of(tables["node"], node_columns),
        demand=demand,
        lines=_lines(link, plain.get("geometry")),
        crs=mapping.crs or config["crs"] or None,
        stated_units=units | in_headings | {"time": ("minutes", "GMNS tools write them")},
        lengths_by_config="length" in units.keys() - in_headings.keys(),
        usual_capacity="lane",
        has_defaults=True,
        movement=plain.get("movement"),
        use_groups=dict(zip(groups.text("use_group").str.lower(), groups.text("uses"), strict=True)) if groups else {},
        currency=config["currency"],
    )
    _guess_movements(source)
    _guess_osm2gmns_capacity(source)
    return source


def _read_tables(
    folder: Path, demand: Sequence[Path], mapping: ImportMapping
) -> tuple[dict[str, Table], Sequence[Path]]:
    if not folder.is_dir():
        raise InputError(f"{folder} is not a folder. Name the one that holds node.csv and link.csv.")
    files = {path.name.casefold(): path for path in sorted(folder.iterdir())}
    # Each table's file is taken out of `files`, which leaves those that will not be read.
    paths = {name: files.pop(f"{name}.csv", None) or files.pop(f"{name}s.csv", None) for name in [*_TABLES, "demand"]}
    faults = Faults(f"{folder} has no {name}.csv." for name in ("node", "link") if not paths[name])
    tables: dict[str, Table] = {}
    for name, (columns, required) in _TABLES.items():
        path = paths[name]
        if path and (name in {"node", "link"} or _has_rows(path)):
            with faults.collect():
                tables[name] = read_table(path, dict.fromkeys(columns, ()), name)
                tables[name].require(*columns[:required])
    if not demand and paths["demand"]:
        demand = [paths["demand"]]
    refuse(faults)
    unread = [
        path
        for name, path in files.items()
        if name.endswith(".csv") and not any(map(path.samefile, filter(Path.exists, demand))) and _has_rows(path)
    ]
    warn_of_unused_files((path.name for path in unread), mapping.ignore)
    if any(path.name.casefold().startswith("signal") for path in unread):
        logger.warning("Signal plans are not used. To model a signal, give its turns a green and a cycle in turns.csv.")
    return tables, demand


def _has_rows(path: Path) -> bool:
    """Return whether a file has more than a header. Tools write a header alone for a table that is not used."""
    with path.open("rb") as file:
        return len(re.findall(rb"[^\r\n]*\w[^\r\n]*", file.read(100_000))) > 1


def _plain(table: Table, name: str) -> Mapped:
    return Mapped(table, {column: column for column in _TABLES[name][0] if column in table})


def _link_columns(table: Table, stated: dict[str, Any]) -> Columns:
    columns: Columns = {key: first_heading(table, names) for key, names in _LINK_HEADINGS.items()}
    for key, names in _WITH_UNITS.items():
        if key not in stated or columns[key] is None:
            columns[key] = first_heading(table, names) or columns[key]
    # In the specification dir_flag says how a link is drawn. In DTALite, which has no 'directed', it says how it runs.
    flags = _plain(table, "link")
    has_directed = columns["one_way"] and (Mapped.of(table, {"it": columns["one_way"]}).text("it") != "").any()
    is_of_drawing = (flags.text("geometry_id") != "").any() and not (flags.numbers("dir_flag", signed=True) == 0).any()
    if "dir_flag" in table and not has_directed and not is_of_drawing:
        columns["direction"] = ["dir_flag"]
    return columns


def _guess_movements(source: Source) -> None:
    """Decide whether the movements are the allowed turns, as the specification has it, or TAPLite's bans."""
    if source.movement is None or source.mapping.movements:
        return
    are_high = (source.movement.numbers("penalty") >= _LEAST_BAN).all()
    is_taplite = "one_way" not in source.link and any(name.startswith("vdf_") for name in source.link.table.frame)
    evidence = f"every penalty is {_LEAST_BAN} or more"
    if are_high and is_taplite:
        sentence = f"The movements are read as a list of bans, as {evidence} and the links are in TAPLite's form."
        source.guess("movements", "bans", sentence)
    elif are_high:
        source.guess(
            "movements", "allowed", f"The movements are read as allowed, but may be a list of bans: {evidence}."
        )
    else:
        source.mapping = source.mapping.changed(movements="allowed")


def _guess_osm2gmns_capacity(source: Source) -> None:
    """Take a capacity for the whole link, if osm2gmns made the links and only that reading suits their lanes."""
    link = source.link
    if source.mapping.capacity_is_for or "osm_way_id" not in link.table or not {"capacity", "lanes"} <= {*link.columns}:
        return
    capacity, lanes = (link.table.tried_numbers(link.columns[key]).values for key in ("capacity", "lanes"))
    is_street = (link.table.text("osm_way_id") != "").to_numpy(bool) & (capacity > 0) & (lanes > 0)
    capacity, lanes = capacity[is_street], lanes[is_street]
    if (capacity > _MOST_IN_A_LANE).any() and (capacity / lanes <= _MOST_IN_A_LANE).all():
        sentence = f"{link.named('capacity')} is read as the total of the whole link, as osm2gmns writes it."
        source.guess("capacity_is_for", "link", sentence)


def _lines(link: Mapped, geometry: Mapped | None) -> NDArray[Any]:
    """Return each link's line from the link table or the geometry table, or None where it has none."""
    wkt = link.text("geometry")
    if geometry:
        by_id = dict(zip(geometry.labels("geometry_id"), geometry.text("geometry"), strict=True))
        wkt = wkt.mask(wkt == "", link.labels("geometry_id").map(by_id)).fillna("")
    lacking = (wkt == "") & (link.labels("geometry_id") != "")
    link.warn(lacking, "'geometry_id' leads to no geometry", "They are drawn straight.")
    lines = lines_from_text(wkt)
    link.warn(shapely.is_missing(lines) & (wkt != ""), "the geometry cannot be read", "They are drawn straight.")
    is_backwards = (link.numbers("dir_flag", signed=True) == -1) & (link.columns.get("direction") != "dir_flag")
    return np.asarray(np.where(is_backwards, shapely.reverse(lines), lines))
