"""Reading a project's links, zones and modes."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from aequilibrae import Project

from aeq_cmm.formats.sql import quoted
from aeq_cmm.kernels import Ints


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
