"""Reading a project's links, zones and modes."""

import sqlite3
from collections.abc import Collection
from contextlib import closing
from functools import cached_property, partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import shapely
from numpy.typing import NDArray
from pyproj import Geod

from aeq_cmm.common.arrays import Floats, Ints
from aeq_cmm.common.errors import InputError
from aeq_cmm.common.wording import first_few, spelt
from aeq_cmm.inputs.links import by_direction
from aeq_cmm.inputs.scenario_links import ScenarioLinks
from aeq_cmm.inputs.turns import Turns
from aeq_cmm.project.databases import connect_spatial, quoted
from aeq_cmm.project.failures import reading
from aeq_cmm.project.folders import DATABASE, ScenarioFolder, scenario_folders
from aeq_cmm.project.parameters import read_parameters
from aeq_cmm.tables.ids import ImportedIds, Numbering
from aeq_cmm.tables.turns import read_turns

ID_PREFIXES = ("gmns", "source")  # as in gmns_link_id
RESTRICTIONS = "The project's table turn_restrictions"  # as messages name it
_ID_TABLES = {"link": ("links", "link_id"), "node": ("nodes", "node_id"), "zone": ("nodes", "node_id")}


class NetworkTables(NamedTuple):
    """A scenario's links, zones and modes, as the project holds them."""

    links: pd.DataFrame  # without geometry, and with names in lower case
    zone_id: Ints
    modes: dict[str, str]  # each one's name, by its letter


def read_network(folder: Path) -> NetworkTables:
    """Read the network of the scenario in a folder."""
    with reading(folder), closing(sqlite3.connect(folder / DATABASE)) as connection:
        zones = connection.execute("SELECT node_id FROM nodes WHERE is_centroid = 1 ORDER BY node_id").fetchall()
        return NetworkTables(_links(connection), np.array(zones, np.int64).ravel(), _modes(connection))


def read_modes(folder: Path) -> dict[str, str]:
    """Read each mode's name, by its letter."""
    with reading(folder), closing(sqlite3.connect(folder / DATABASE)) as connection:
        return _modes(connection)


def mode_named(name: str, modes: dict[str, str]) -> str | None:
    """Return the letter of the mode that has a name, in any letter case. 'truck' finds 'trucks', if it must."""
    letter_by_name = {title: letter for letter, title in modes.items()}
    found = spelt(name, list(letter_by_name)) or spelt(f"{name}s", list(letter_by_name))
    return letter_by_name[found] if found else None


def _modes(connection: sqlite3.Connection) -> dict[str, str]:
    return dict(connection.execute("SELECT mode_id, mode_name FROM modes").fetchall())


def read_imported_ids(folder: Path) -> ImportedIds:
    """Read the ids that the imported files had, from the fields that the importers leave if they change any."""
    numberings = {}
    with reading(folder), closing(sqlite3.connect(folder / DATABASE)) as connection:
        for kind, (table, key) in _ID_TABLES.items():
            fields = {row[1] for row in connection.execute(f"PRAGMA table_info({table})")}
            for field in fields & {f"{prefix}_{kind}_id" for prefix in ID_PREFIXES}:
                only_zones = " WHERE is_centroid = 1" if kind == "zone" else ""
                rows = connection.execute(f"SELECT {field}, {key} FROM {table}{only_zones}").fetchall()  # noqa: S608
                by_label: dict[str, list[int]] = {}
                for label, project_id in rows:
                    if label is not None:
                        by_label.setdefault(str(label), []).append(project_id)
                numberings[kind] = Numbering(field, by_label, {project_id for _, project_id in rows})
    return ImportedIds(numberings)


def read_nodes(folder: Path) -> pd.Series:
    """Read each node's point, by its id."""
    with reading(folder), closing(connect_spatial(folder)) as connection:
        points = dict(connection.execute("SELECT node_id, AsBinary(geometry) FROM nodes"))
    return pd.Series(shapely.from_wkb(list(points.values())), list(points), object)


def read_links(folder: Path, fields: Collection[str] | None = None, *, as_stored: bool = False) -> pd.DataFrame:
    """Read those of some link fields that exist, or else all but the geometry. Their names are in lower case.

    The field 'geometry' comes as shapely lines. `as_stored` keeps each value as SQLite gives it, with None for NULL.
    """
    has_geometry = fields is not None and "geometry" in fields
    with (
        reading(folder),
        closing(connect_spatial(folder) if has_geometry else sqlite3.connect(folder / DATABASE)) as connection,
    ):
        return _links(connection, fields, as_stored=as_stored)


def _links(
    connection: sqlite3.Connection, fields: Collection[str] | None = None, *, as_stored: bool = False
) -> pd.DataFrame:
    names = [row[1] for row in connection.execute("PRAGMA table_info(links)")]
    if fields is None:
        names = [name for name in names if name not in {"ogc_fid", "geometry"}]
    else:
        names = [name for name in names if name.lower() in fields]
    columns = ["AsBinary(geometry)" if name == "geometry" else quoted(name) for name in names]
    rows = connection.execute(f"SELECT {', '.join(columns)} FROM links").fetchall()  # noqa: S608
    links = pd.DataFrame(rows, columns=[name.lower() for name in names], dtype=object if as_stored else None)
    if "geometry" in names:
        links["geometry"] = shapely.from_wkb(links.geometry.to_numpy())
    if as_stored or fields is not None or links.empty:
        return links
    return links.astype(dict.fromkeys(links.columns[links.isna().all()], float))


def scenario_links(home: ScenarioFolder, own_links: pd.DataFrame) -> ScenarioLinks:
    """Set a scenario's links among those of the project's other scenarios, which are read when they are needed."""
    names = [scenario.name for scenario in scenario_folders(home.root)]
    return ScenarioLinks(home.name, names, partial(_links_by_direction, home, own_links))


def _links_by_direction(home: ScenarioFolder, own_links: pd.DataFrame, name: str) -> pd.DataFrame:
    return by_direction(own_links if name == home.name else read_links(ScenarioFolder(home.root, name).path))


def with_project_turns(turns: Turns, folder: Path | None) -> Turns:
    """Add the table that AequilibraE 2 keeps, and check the modes. A stated rule for U-turns overrides its own."""
    if folder is None or not (folder / DATABASE).is_file():
        return turns
    with reading(folder), closing(sqlite3.connect(folder / DATABASE)) as connection:
        turns = with_restrictions(turns, *_restrictions(connection), RESTRICTIONS)
        check_turn_modes(turns, "".join(_modes(connection)))
    return turns


def check_turn_modes(turns: Turns, modes: str) -> None:
    """Refuse turns for modes other than these letters."""
    for table in turns.tables:
        if unknown := [text for text in table.modes.unique() if not set(text) <= {*modes, *" ,;"}]:
            raise InputError(
                f"{table.attrs['subject']} has modes that the project lacks ({first_few(unknown, len(unknown))}). "
                f"Write them as letters, from '{modes}'."
            )


def read_restrictions(folder: Path) -> tuple[pd.DataFrame | None, bool | None]:
    """Read the table turn_restrictions and the rule for U-turns, which only AequilibraE 2 keeps."""
    with reading(folder), closing(sqlite3.connect(folder / DATABASE)) as connection:
        return _restrictions(connection)


def _restrictions(connection: sqlite3.Connection) -> tuple[pd.DataFrame | None, bool | None]:
    if not connection.execute("PRAGMA table_info(turn_restrictions)").fetchall():
        return None, None
    rows = pd.read_sql("SELECT rowid AS row, * FROM turn_restrictions", connection, index_col="row")
    rule = connection.execute("SELECT infovalue FROM about WHERE infoname = 'allow_uturns'").fetchone()
    return rows, str(rule[0]).strip().lower() in {"1", "true", "yes"} if rule else None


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


def drives_on_the_left(folder: Path) -> bool:
    """Say whether traffic keeps left. The table `about` says so, or else QAequilibraE's setting in parameters.yml."""
    side = None
    with reading(folder), closing(sqlite3.connect(folder / DATABASE)) as connection:
        if connection.execute("PRAGMA table_info(about)").fetchall():
            [side] = connection.execute("SELECT max(infovalue) FROM about WHERE infoname = 'driving_side'").fetchone()
    return str(side or read_parameters(folder, "system").get("driving side")).strip().casefold() == "left"


def geodesic_metres(lines: NDArray[Any]) -> Floats:
    """Return each line's geodesic length: the sum of the steps between its consecutive points."""
    points, line = shapely.get_coordinates(lines, return_index=True)
    steps = Geod(ellps="WGS84").inv(points[:-1, 0], points[:-1, 1], points[1:, 0], points[1:, 1])[2]
    return np.asarray(np.bincount(line[1:], steps * (line[1:] == line[:-1]), len(lines)), np.float64)


class StoredNetwork:
    """A scenario's network as the project holds it."""

    def __init__(self, home: ScenarioFolder) -> None:
        self.home = home
        self.tables = read_network(home.path)

    @cached_property
    def links(self) -> pd.DataFrame:
        """All fields and the geometry, by link_id."""
        lines = read_links(self.home.path, ["link_id", "geometry"]).set_index("link_id").geometry
        return self.tables.links.join(lines, on="link_id").set_index("link_id")

    @cached_property
    def nodes(self) -> pd.Series:
        """Each node's point, by its id."""
        return read_nodes(self.home.path)
