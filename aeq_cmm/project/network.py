"""Reading a project's links, zones and modes."""

import sqlite3
from contextlib import closing
from typing import NamedTuple

import numpy as np
import pandas as pd
from aequilibrae import Project

from aeq_cmm.formats.sql import quoted
from aeq_cmm.kernels import Ints
from aeq_cmm.project.folders import DATABASE, ROOT, root_folder
from aeq_cmm.project.storage import plain_errors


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
