"""Writing a new project from tables, whole or not at all."""

import logging
import shutil
import sqlite3
from collections import defaultdict
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager
from pathlib import Path
from string import ascii_letters
from uuid import uuid4

import numpy as np
import pandas as pd
import shapely

from aeq_cmm.common.arrays import Floats, Ints
from aeq_cmm.common.errors import InputError
from aeq_cmm.common.files import PathLike
from aeq_cmm.common.wording import first_few
from aeq_cmm.host.installed import create_project
from aeq_cmm.project.databases import SCHEMA_OF_2, connect_spatial, quoted, require_spatialite, schema_version
from aeq_cmm.project.failures import writing
from aeq_cmm.project.folders import DATABASE
from aeq_cmm.project.matrices import write_omx

DEMAND = "demand"  # the name of a new project's demand matrix
TRIPS = "trips"  # the name of that matrix's core
TRUCK_MODE, TRUCK_LETTER = "trucks", "T"  # as in AequilibraE's own examples
_LINK_DEFAULTS = {"direction": 1, "modes": "c", "link_type": "default", "geometry": None}
_BEND = 0.15  # how far each further link between two nodes bows out, as a share of its length
_logger = logging.getLogger("aeq_cmm")


def build_project(
    folder: Path,
    links: pd.DataFrame,
    nodes: pd.DataFrame,
    zone_id: Ints,
    demand: Floats | None,
    *,
    modes: Mapping[str, str] | None = None,
) -> None:
    """Write a project in which each column of `links` and `nodes` becomes a field.

    Links are one-way, straight and open to cars, unless `direction`, `geometry` and `modes` say otherwise.
    `capacity` applies to each direction. `nodes` is indexed by node id, and has the longitude `x` and the
    latitude `y`. `modes` maps each mode's name to its letter.
    """
    create_project(folder)
    links = links.assign(**{name: value for name, value in _LINK_DEFAULTS.items() if name not in links})
    if "capacity" in links:
        links = links.rename(columns={"capacity": "capacity_ab"})
        links["capacity_ba"] = links.capacity_ab.where(links.direction != 1)
    links["geometry"] = _link_geometries(links, nodes)
    with editing_in_bulk(folder) as connection:
        connection.executemany("INSERT OR IGNORE INTO modes (mode_name, mode_id) VALUES (?, ?)", (modes or {}).items())
        letters = _add_link_types(connection, links.link_type)
        links["link_type"] = links.link_type.where(links.link_type.isin(letters), "default")
        nodes = nodes.drop(columns=["x", "y"]).assign(
            node_id=nodes.index,
            is_centroid=nodes.index.isin(zone_id).astype(int),
            modes=_letters_at_nodes(links, links.modes),
            link_types=_letters_at_nodes(links, links.link_type.map(letters)),
            geometry=shapely.to_wkb(shapely.points(nodes[["x", "y"]].to_numpy())),
        )
        _insert(connection, "nodes", nodes.fillna({"modes": "c", "link_types": "y"}))
        _insert(connection, "links", links)
        connection.execute("UPDATE links SET distance = coalesce(distance, GeodesicLength(geometry), 0)")
        connection.execute("SELECT UpdateLayerStatistics()")
    if demand is not None:
        add_demand(folder, zone_id, {TRIPS: demand}, "Trips between zones")


@contextmanager
def editing_in_bulk(folder: Path) -> Iterator[sqlite3.Connection]:
    """Open a new project's network with AequilibraE's triggers off, since they run row by row and take minutes."""
    with closing(connect_spatial(folder)) as connection, connection:
        query = "SELECT name, sql FROM sqlite_master WHERE type = 'trigger' AND name LIKE 'aequilibrae%' ORDER BY rowid"
        triggers = connection.execute(query).fetchall()
        connection.execute("BEGIN")
        for name, _ in triggers:
            connection.execute(f"DROP TRIGGER {quoted(name)}")
        yield connection
        for _, definition in triggers:
            connection.execute(definition)


def add_fields(connection: sqlite3.Connection, names: list[str], table: str = "links", kind: str = "NUMERIC") -> None:
    """Add fields, with their entries in the project's documentation."""
    for name in names:
        connection.execute(f"ALTER TABLE {table} ADD COLUMN {quoted(name)} {kind}")
        connection.execute(
            "INSERT INTO attributes_documentation VALUES (?, ?, ?)", [table, name, name.replace("_", " ")]
        )


def _insert(connection: sqlite3.Connection, table: str, rows: pd.DataFrame) -> None:
    """Insert rows into a table, after adding any fields that it lacks."""
    existing_fields = {row[1] for row in connection.execute(f"PRAGMA table_info({table})")}
    for name in rows.columns:
        if name not in existing_fields:
            sql_type = "NUMERIC" if pd.api.types.is_numeric_dtype(rows[name]) else "TEXT"
            add_fields(connection, [name], table, sql_type)
    placeholders = ", ".join("GeomFromWKB(?, 4326)" if name == "geometry" else "?" for name in rows.columns)
    connection.executemany(
        f"INSERT INTO {table} ({', '.join(map(quoted, rows.columns))}) VALUES ({placeholders})",  # noqa: S608
        rows.itertuples(index=False, name=None),
    )


def _add_link_types(connection: sqlite3.Connection, link_type: pd.Series) -> dict[str, str]:
    """Add the new link types to the project, and return the letter of every type.

    The commonest types get their letters first, because the letters may run out.
    """
    letters = dict(connection.execute("SELECT link_type, link_type_id FROM link_types").fetchall())
    names = [name for name in link_type.value_counts().index if name not in letters]
    free = [letter for letter in ascii_letters if letter not in letters.values()]
    if len(names) > len(free):
        rare = names[len(free) :]
        _logger.warning("No letters are left for some link types (%s): now 'default'.", first_few(rare, len(rare)))
    added = dict(zip(names, free, strict=False))
    connection.executemany("INSERT INTO link_types (link_type, link_type_id) VALUES (?, ?)", added.items())
    return letters | added


def _letters_at_nodes(links: pd.DataFrame, letters: pd.Series) -> pd.Series:
    """Return, by node id, the letters (of modes or link types) of all the links that meet at the node."""
    letters_by_node: defaultdict[int, set[str]] = defaultdict(set)
    for end_nodes in (links.a_node, links.b_node):
        for node, link_letters in zip(end_nodes.tolist(), letters.tolist(), strict=True):
            letters_by_node[node].update(link_letters)
    return pd.Series({node: "".join(sorted(node_letters)) for node, node_letters in letters_by_node.items()})


def add_demand(folder: Path, zone_id: Ints, cores: Mapping[str, Floats], description: str) -> None:
    """Add the matrix DEMAND to a new project."""
    path = folder / "matrices" / f"{DEMAND}.omx"
    path.parent.mkdir(exist_ok=True)
    if schema_version(folder) == SCHEMA_OF_2:
        write_omx(path, zone_id, cores, {"description": description})
        return
    write_omx(path, zone_id, cores)
    with closing(sqlite3.connect(folder / DATABASE)) as connection, connection:
        connection.execute(
            "INSERT INTO matrices (name, file_name, cores, description) VALUES (?, ?, ?, ?)",
            [DEMAND, f"{DEMAND}.omx", len(cores), description],
        )


def demand_matrix(trips: pd.DataFrame, zone_id: Ints) -> Floats:
    """Return the [origin, destination] matrix of a table with the columns origin, destination and trips."""
    zones = pd.Index(zone_id)
    demand = np.zeros((len(zone_id), len(zone_id)))
    np.add.at(demand, (zones.get_indexer(trips.origin), zones.get_indexer(trips.destination)), trips.trips)
    return demand


def _link_geometries(links: pd.DataFrame, nodes: pd.DataFrame) -> list[bytes]:
    """Return each link's geometry as WKB, drawing a line for each link that has none.

    Those lines are straight, except that parallel links and self-loops bow out so that a map shows each of them.
    """
    start = nodes.loc[links["a_node"], ["x", "y"]].to_numpy()
    end = nodes.loc[links["b_node"], ["x", "y"]].to_numpy()
    parallel_rank = links.groupby(["a_node", "b_node"]).cumcount().to_numpy()  # 0 for the first link between two nodes
    middle = (start + end) / 2 + _BEND * parallel_rank[:, None] * (end - start)[:, ::-1] * [1, -1]
    is_loop = (links.a_node == links.b_node).to_numpy()
    middle[is_loop] += 1e-5
    straight = shapely.linestrings(np.stack([start, end], axis=1))
    bowed = shapely.linestrings(np.stack([start, middle, end], axis=1))
    drawn = np.where((parallel_rank > 0) | is_loop, bowed, straight)
    return list(shapely.to_wkb(np.where(links["geometry"].isna(), drawn, links["geometry"])))


@contextmanager
def creating(folder: PathLike) -> Iterator[Path]:
    """Yield a temporary path at which to build a project. It moves to `folder` only once it is complete."""
    target = Path(folder).absolute()
    require_spatialite()
    if target.exists() and (not target.is_dir() or any(target.iterdir())):
        raise InputError(f"{folder} exists and is not an empty folder. Choose a new one.")
    draft = target.parent / f".aeq-cmm-{uuid4().hex[:8]}"
    try:
        with writing(target, "Nothing was made."):
            yield draft
            parameters = draft / "parameters.yml"
            parameters.write_bytes(parameters.read_bytes().replace(draft.name.encode(), b""))
            if target.exists():
                # The folder may be the working directory, so fill it instead of replacing it. The database goes last.
                for path in sorted(draft.iterdir(), key=lambda path: path.name == DATABASE):
                    path.rename(target / path.name)
            else:
                draft.rename(target)
    finally:
        shutil.rmtree(draft, ignore_errors=True)
