"""Reading a project's links, zones and modes."""

import sqlite3
from contextlib import closing
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from aequilibrae import Project

from aeq_cmm.errors import InputError, some
from aeq_cmm.formats.sql import quoted
from aeq_cmm.inputs.turns import Turns
from aeq_cmm.kernels import Ints
from aeq_cmm.project.folders import DATABASE, ROOT, root_folder
from aeq_cmm.project.storage import plain_errors
from aeq_cmm.tables.turns import read_turns


class NetworkTables(NamedTuple):
    """As the project holds them."""

    links: pd.DataFrame  # without geometry, and with names in lower case
    zone_id: Ints
    modes: dict[str, str]  # each one's name, by its letter


def read_network(project: Project) -> NetworkTables:
    """Of the scenario in use."""
    with project.db_connection as connection:
        names = [row[1] for row in connection.execute("PRAGMA table_info(links)")]
        names = [name for name in names if name not in {"ogc_fid", "geometry"}]
        rows = connection.execute(f"SELECT {', '.join(map(quoted, names))} FROM links").fetchall()  # noqa: S608
        zones = connection.execute("SELECT node_id FROM nodes WHERE is_centroid = 1 ORDER BY node_id").fetchall()
        modes = dict(connection.execute("SELECT mode_id, mode_name FROM modes").fetchall())
    links = pd.DataFrame(rows, columns=[name.lower() for name in names])
    links = links.astype(dict.fromkeys(links.columns[links.isna().all()] if rows else [], float))
    return NetworkTables(links, np.array(zones, np.int64).ravel(), modes)


def link_ends(project: Project) -> dict[str, pd.DataFrame]:
    """By scenario, the link_id, direction, a_node and b_node of its links."""
    root, columns, tables = root_folder(project), ["link_id", "direction", "a_node", "b_node"], {}
    for path in (root / DATABASE, *root.glob(f"scenarios/*/{DATABASE}")):
        with plain_errors(root, "Nothing was run."), closing(sqlite3.connect(path)) as connection:
            rows = connection.execute("SELECT link_id, direction, a_node, b_node FROM links").fetchall()
        tables[ROOT if path.parent == root else path.parent.name] = pd.DataFrame(rows, columns=columns, dtype=np.int64)
    return tables


def with_project_turns(turns: Turns, project: Project | None) -> Turns:
    """Add the table that AequilibraE 2.0 keeps, and check the modes. A stated rule for U-turns overrides its own."""
    path = Path(getattr(project, "project_base_path", None) or "", DATABASE)
    if project is None or not path.is_file():
        return turns
    with plain_errors(path.parent, "Nothing was run."), closing(sqlite3.connect(path)) as connection:
        if connection.execute("PRAGMA table_info(turn_restrictions)").fetchall():
            turns = _with_restrictions(turns, connection)
        modes = "".join(row[0] for row in connection.execute("SELECT mode_id FROM modes")) if turns.tables else ""
    for table in turns.tables:
        if strays := [text for text in table.modes.unique() if not set(text) <= {*modes, *" ,;"}]:
            raise InputError(
                f"{table.attrs['subject']} has modes that the project lacks ({some(strays, len(strays))}). "
                f"Write them as letters, from '{modes}'."
            )
    return turns


def _with_restrictions(turns: Turns, connection: sqlite3.Connection) -> Turns:
    rows = pd.read_sql("SELECT rowid AS row, * FROM turn_restrictions", connection, index_col="row")
    rule = connection.execute("SELECT infovalue FROM about WHERE infoname = 'allow_uturns'").fetchone()
    if turns.u_turns is None and rule:
        turns = turns._replace(u_turns=str(rule[0]).strip().lower() in {"1", "true", "yes"})
    if rows.empty:
        return turns
    table = read_turns(rows.drop(columns="geometry", errors="ignore")).set_axis(rows.index)
    table.attrs["subject"] = "The project's table turn_restrictions"
    return turns._replace(tables=[*turns.tables, table])
