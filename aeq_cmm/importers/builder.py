"""Writing a new project from tables."""

import sqlite3
from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pandas as pd
import shapely
from aequilibrae import Project
from aequilibrae.project.project_creation import add_triggers, remove_triggers

from aeq_cmm.formats.sql import quoted
from aeq_cmm.kernels import Floats, Ints
from aeq_cmm.project.matrices import write_omx

DEMAND, TRIPS = "demand", "trips"  # the names of the matrix and its core
_ENDS = ["link_id", "a_node", "b_node"]
_BEND = 0.15  # how far each further link between two nodes bows out, as a share of its length


def build_project(folder: Path, links: pd.DataFrame, nodes: pd.DataFrame, zone_id: Ints, demand: Floats) -> None:
    """A project for the mode 'c'.

    Links are one-way, and each column after their ids and nodes becomes a field. `nodes` has the longitude `x` and
    latitude `y`, by node id.
    """
    project = Project()
    project.new(folder)
    fields = [name for name in links.columns if name not in _ENDS]
    columns = [f"{name}_ab" if name == "capacity" else name for name in fields]
    points = shapely.to_wkb(shapely.points(nodes[["x", "y"]].to_numpy()))
    with project.db_connection as connection:
        remove_triggers(connection, project.logger, "network")  # they would take minutes, row by row
        add_fields(connection, [name for name in fields if name not in {"capacity", "distance"}])
        connection.executemany(
            "INSERT INTO nodes (node_id, is_centroid, modes, link_types, geometry) "
            "VALUES (?, ?, 'c', 'y', GeomFromWKB(?, 4326))",
            zip(nodes.index.tolist(), nodes.index.isin(zone_id).tolist(), points, strict=True),
        )
        connection.executemany(
            f"INSERT INTO links ({', '.join(map(quoted, _ENDS + columns))}, direction, modes, link_type, geometry) "  # noqa: S608
            f"VALUES ({'?, ' * len(links.columns)} 1, 'c', 'default', GeomFromWKB(?, 4326))",
            links[_ENDS + fields].assign(geometry=_lines(links, nodes)).itertuples(index=False, name=None),
        )
        connection.execute("UPDATE links SET distance = coalesce(distance, GeodesicLength(geometry), 0)")
        connection.execute("SELECT UpdateLayerStatistics()")
        add_triggers(connection, project.logger, "network")
    add_demand(project, zone_id, {TRIPS: demand}, "Trips between zones")


def add_fields(connection: sqlite3.Connection, names: list[str]) -> None:
    """Add numeric fields to the links."""
    for name in names:
        connection.execute(f"ALTER TABLE links ADD COLUMN {quoted(name)} NUMERIC")
        connection.execute(
            "INSERT INTO attributes_documentation VALUES ('links', ?, ?)", [name, name.replace("_", " ")]
        )


def add_demand(project: Project, zone_id: Ints, cores: Mapping[str, Floats], description: str) -> None:
    """Add the matrix DEMAND."""
    write_omx(Path(project.project_base_path, "matrices", f"{DEMAND}.omx"), zone_id, cores)
    with project.db_connection as connection:
        connection.execute(
            "INSERT INTO matrices (name, file_name, cores, description) VALUES (?, ?, ?, ?)",
            [DEMAND, f"{DEMAND}.omx", len(cores), description],
        )


def demand_matrix(trips: pd.DataFrame, zone_id: Ints) -> Floats:
    """[origin, destination] from the columns origin, destination and trips."""
    zones, demand = pd.Index(zone_id), np.zeros((len(zone_id), len(zone_id)))
    np.add.at(demand, (zones.get_indexer(trips.origin), zones.get_indexer(trips.destination)), trips.trips)
    return demand


def _lines(links: pd.DataFrame, nodes: pd.DataFrame) -> list[bytes]:
    """Straight lines, but for parallel links and self-loops, which bow out so that a map shows each."""
    start, end = (nodes.loc[links[node], ["x", "y"]].to_numpy() for node in ("a_node", "b_node"))
    rank = links.groupby(["a_node", "b_node"]).cumcount().to_numpy()
    middle = (start + end) / 2 + _BEND * rank[:, None] * (end - start)[:, ::-1] * [1, -1]
    middle[is_loop := (links.a_node == links.b_node).to_numpy()] += 1e-5
    straight, bowed = (shapely.linestrings(np.stack(p, axis=1)) for p in ([start, end], [start, middle, end]))
    return list(shapely.to_wkb(np.where((rank > 0) | is_loop, bowed, straight)))
