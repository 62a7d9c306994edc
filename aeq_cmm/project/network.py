"""Reading a project's links, zones and modes."""

import sqlite3
from contextlib import closing
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from aeq_cmm.errors import InputError, some
from aeq_cmm.formats.sql import quoted
from aeq_cmm.inputs.turns import Turns
from aeq_cmm.kernels import Ints
from aeq_cmm.project.failures import reading
from aeq_cmm.project.folders import DATABASE, scenario_folders
from aeq_cmm.tables.turns import read_turns


class NetworkTables(NamedTuple):
    """As the project holds them."""

    links: pd.DataFrame  # without geometry, and with names in lower case
    zone_id: Ints
    modes: dict[str, str]  # each one's name, by its letter


def read_network(folder: Path) -> NetworkTables:
    """Read the network of the scenario in a folder."""
    with reading(folder), closing(sqlite3.connect(folder / DATABASE)) as connection:
        names = [row[1] for row in connection.execute("PRAGMA table_info(links)")]
        names = [name for name in names if name not in {"ogc_fid", "geometry"}]
        rows = connection.execute(f"SELECT {', '.join(map(quoted, names))} FROM links").fetchall()  # noqa: S608
        zones = connection.execute("SELECT node_id FROM nodes WHERE is_centroid = 1 ORDER BY node_id").fetchall()
        modes = dict(connection.execute("SELECT mode_id, mode_name FROM modes").fetchall())
    links = pd.DataFrame(rows, columns=[name.lower() for name in names])
    links = links.astype(dict.fromkeys(links.columns[links.isna().all()] if rows else [], float))
    return NetworkTables(links, np.array(zones, np.int64).ravel(), modes)


def link_ends(root: Path) -> dict[str, pd.DataFrame]:
    """Read the link_id, direction, a_node and b_node of each scenario's links."""
    columns, tables = ["link_id", "direction", "a_node", "b_node"], {}
    for home in scenario_folders(root):
        with reading(home.path), closing(sqlite3.connect(home.path / DATABASE)) as connection:
            rows = connection.execute("SELECT link_id, direction, a_node, b_node FROM links").fetchall()
        tables[home.name] = pd.DataFrame(rows, columns=columns, dtype=np.int64)
    return tables


def with_project_turns(turns: Turns, folder: Path | None) -> Turns:
    """Add the table that AequilibraE 2 keeps, and check the modes. A stated rule for U-turns overrides its own."""
    if folder is None or not (folder / DATABASE).is_file():
        return turns
    with reading(folder), closing(sqlite3.connect(folder / DATABASE)) as connection:
        if connection.execute("PRAGMA table_info(turn_restrictions)").fetchall():
            turns = _with_restrictions(turns, connection)
        modes = "".join(row[0] for row in connection.execute("SELECT mode_id FROM modes")) if turns.tables else ""
    check_turn_modes(turns, modes)
    return turns


def check_turn_modes(turns: Turns, modes: str) -> None:
    """Refuse turns for modes other than these letters."""
    for table in turns.tables:
        if strays := [text for text in table.modes.unique() if not set(text) <= {*modes, *" ,;"}]:
            raise InputError(
                f"{table.attrs['subject']} has modes that the project lacks ({some(strays, len(strays))}). "
                f"Write them as letters, from '{modes}'."
            )


def _with_restrictions(turns: Turns, connection: sqlite3.Connection) -> Turns:
    rows = pd.read_sql("SELECT rowid AS row, * FROM turn_restrictions", connection, index_col="row")
    rule = connection.execute("SELECT infovalue FROM about WHERE infoname = 'allow_uturns'").fetchone()
    allowed = str(rule[0]).strip().lower() in {"1", "true", "yes"} if rule else None
    return with_restrictions(turns, rows, allowed, "The project's table turn_restrictions")


def with_restrictions(turns: Turns, rows: pd.DataFrame | None, u_turns: bool | None, subject: str) -> Turns:
    """Add a table in AequilibraE 2's form, and its rule for U-turns unless one was stated."""
    if turns.u_turns is None:
        turns = turns._replace(u_turns=u_turns)
    if rows is None or rows.empty:
        return turns
    table = read_turns(rows.drop(columns="geometry", errors="ignore"))
    if rows.index.is_unique:
        table = table.set_axis(rows.index)
    table.attrs["subject"] = subject
    return turns._replace(tables=[*turns.tables, table])
