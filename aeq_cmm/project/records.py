"""Reading a saved assignment result, ours or stock, with what was saved beside it. Nothing is written."""

import json
import os
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import shapely
from aequilibrae.utils.spatialite_utils import connect_spatialite

from aeq_cmm.errors import InputError, spelt, suggest
from aeq_cmm.formats.route_files import read_tag
from aeq_cmm.formats.sql import quoted
from aeq_cmm.model.run import FORMAT_VERSION
from aeq_cmm.project import storage
from aeq_cmm.project.folders import DATABASE, ROOT, ProjectLike, require_spatialite, root_folder, scenario_folder
from aeq_cmm.project.matrices import matrix_file
from aeq_cmm.project.names import COMPANIONS, QUERIES, Companion, run_of
from aeq_cmm.project.owned_files import routes_path
from aeq_cmm.project.provenance import NETWORK, checksums, edited_links


@dataclass(frozen=True)
class Record:
    """A row of a scenario's `results` table."""

    scenario: str
    folder: Path
    name: str
    procedure_id: str
    timestamp: str
    report: dict[str, Any]

    def table(self, name: str | None = None) -> pd.DataFrame:
        """Its data, or another result's, by link_id."""
        return _by_link(name or self.name, self._stored(name or self.name))

    def companion(self, kind: Companion) -> pd.DataFrame | None:
        """That table of the same run, if it was saved."""
        query = "SELECT table_name, procedure_id, procedure_report FROM results WHERE procedure = ?"
        for name, run, report in _rows(self.folder, query, kind.procedure):
            if run_of(run) == self.procedure_id:
                _decoded(name, report)  # refuses a later format
                return self._stored(name)
        return None

    def _stored(self, name: str) -> pd.DataFrame:
        path = self.folder / "results_database.sqlite"
        with _reading(self.folder):
            if path.exists():
                with closing(sqlite3.connect(path)) as connection:
                    if connection.execute(
                        "SELECT 1 FROM sqlite_master WHERE name = ? COLLATE NOCASE", [name]
                    ).fetchone():
                        return _frame(connection, f"SELECT * FROM {quoted(name)}")  # noqa: S608
        raise InputError(f"The result '{name}' is listed, but its table is missing from {path}. Run it again.")

    def network(self) -> pd.DataFrame:
        """The scenario's links as they are now, with shapely geometry."""
        with _reading(self.folder), closing(connect_spatialite(self.folder / DATABASE)) as connection:
            fields = "link_id, a_node, b_node, direction, name, link_type, distance"
            query = f"SELECT {fields}, AsBinary(geometry) AS geometry FROM links"  # noqa: S608
            links = _frame(connection, query)
        return links.assign(geometry=shapely.from_wkb(links.geometry.to_numpy()))

    def zones(self) -> pd.Series:
        """By zone id, its polygon, or else the point of its centroid."""
        with _reading(self.folder), closing(connect_spatialite(self.folder / DATABASE)) as connection:
            shapes = dict(connection.execute("SELECT node_id, AsBinary(geometry) FROM nodes WHERE is_centroid = 1"))
            if connection.execute("PRAGMA table_info(zones)").fetchall():
                query = "SELECT zone_id, AsBinary(geometry) FROM zones WHERE IsEmpty(geometry) = 0"
                shapes |= dict(connection.execute(query))
        return pd.Series(shapely.from_wkb(list(shapes.values())), list(shapes), object)

    def edited_links(self) -> list[int]:
        """The links that have changed since, as far as the record can tell."""
        setup = self.report.get("setup", {})
        with _reading(self.folder):
            return edited_links(self.folder, setup) if NETWORK in setup else []

    def admitted_links(self) -> pd.Index:
        """The links that are now open to any of the run's modes."""
        with _reading(self.folder):
            return checksums(self.folder, self.report.get("setup", {}), []).index

    def source(self) -> str:
        """The scenario in which it was saved. Cloning a scenario copies its results."""
        if network := self.report.get("setup", {}).get(NETWORK):
            return str(network["scenario"])
        root = self.folder.parent.parent
        if self.scenario != ROOT and (root / DATABASE).exists():
            query = "SELECT 1 FROM results WHERE procedure_id = ? AND timestamp = ?"
            return ROOT if _rows(root, query, self.procedure_id, self.timestamp) else self.scenario
        return self.scenario

    def fields(self) -> pd.DataFrame:
        """The scenario's links as they are now, with all their fields in lower case."""
        return link_fields(self.folder)

    def select_link_tables(self) -> list[pd.DataFrame]:
        """The select-link flows of the same run."""
        return [self.table(name) for name in self._select_link_reports()]

    def select_link_queries(self) -> dict[str, dict[str, Any]]:
        """By the stem of those flows' columns: the class, query, core and signed links, where they were recorded."""
        setups = (_decoded(*stored).get("setup", {}) for stored in self._select_link_reports().items())
        return {stem: query for setup in setups for stem, query in setup.get(QUERIES, {}).items()}

    def _select_link_reports(self) -> dict[str, str]:
        query = "SELECT table_name, procedure_id, procedure_report FROM results WHERE procedure = ?"
        rows = _rows(self.folder, query, storage.SELECT_LINK)
        return {name: report for name, run, report in rows if run.partition("_sl")[0] == self.procedure_id}

    def routes_file(self) -> Path:
        """Where the same run's routes are."""
        places = ["routes/*.parquet", f"matrices/{storage.STAGING}/*/.*.parquet", "routes/.pending/*/*.parquet"]
        for path in (self.folder / routes_path(self.name), *(one for at in places for one in self.folder.glob(at))):
            if read_tag(path) == self.procedure_id:
                return path
        raise InputError(
            f"No routes were saved with '{self.name}'. Set 'save_routes: true' under 'assignment', and run it again."
        )

    def skims(self, class_name: str) -> dict[str, pd.DataFrame]:
        """A class's skims by core, with zone ids as labels, and its `trips` if they can be found."""
        classes, cores = self.report["setup"]["Classes"], dict[str, pd.DataFrame]()
        for name, file in _rows(
            self.folder, "SELECT name, file_name FROM matrices WHERE procedure_id = ?", self.procedure_id
        ):
            if max((other for other in classes if name.endswith(f"_{other}")), key=len, default=None) == class_name:
                cores |= dict(self._cores(file, ""))
        totals = classes[class_name].get("matrix_totals", {})
        if cores and "trips" not in cores and (trips := self._demand(totals)) is not None:
            cores["trips"] = trips
        return cores

    def _demand(self, totals: dict[str, float]) -> pd.DataFrame | None:
        """A stock result records only its demand's core names and totals, so look for cores that have both."""
        files = _rows(self.folder, "SELECT file_name FROM matrices WHERE procedure IS NOT ?", storage.SKIMS)
        found = {
            core: values
            for (file,) in files
            for core, values in self._cores(file, *totals)
            if core in totals and np.isclose(np.nansum(values), totals[core], rtol=1e-9)
        }
        return sum(found.values()) if totals and len(found) == len(totals) else None

    def _cores(self, file: str, *words: str) -> Iterator[tuple[str, pd.DataFrame]]:
        with suppress(InputError), matrix_file(self.folder / "matrices" / file) as matrix:
            zones = np.array(matrix.index)
            for core in matrix.names:
                if any(word in core for word in words):
                    yield core, pd.DataFrame(np.array(matrix.get_matrix(core)), zones, zones)


def find_record(project: ProjectLike, reference: str) -> Record:
    """The result `[scenario:]name`. Without a scenario, that of an open project counts, or else the root."""
    scenario, name = ROOT if isinstance(project, str | os.PathLike) else project.scenario.name, reference
    if ":" in reference and reference not in listed_results(project, scenario):
        scenario, name = reference.split(":", 1)
    return read_record(project, scenario, name)


def listed_results(project: ProjectLike, scenario: str) -> dict[str, str]:
    """A scenario's results by name, each with the id of its run."""
    folder, companions = scenario_folder(root_folder(project), scenario), {kind.procedure for kind in COMPANIONS}
    rows = _rows(folder, "SELECT table_name, procedure_id, procedure FROM results")
    return {name: run for name, run, procedure in rows if procedure not in companions}


def read_record(project: ProjectLike, scenario: str, name: str) -> Record:
    """A result of a scenario, named in any letter case."""
    names, folder = list(listed_results(project, scenario)), scenario_folder(root_folder(project), scenario)
    require_spatialite()
    if (found := spelt(name, names)) is None:
        raise InputError(
            f"The scenario '{scenario}' has no result '{name}'. {suggest(name, names)} "
            "For a result of another scenario, write scenario:name."
        )
    query = "SELECT procedure_id, timestamp, procedure_report FROM results WHERE table_name = ?"
    [(run, timestamp, report)] = _rows(folder, query, found)
    return Record(scenario, folder, found, str(run).partition("_copy")[0], str(timestamp), _decoded(found, report))


def link_fields(folder: Path) -> pd.DataFrame:
    """The links of the scenario in a folder, with all their fields in lower case."""
    with _reading(folder), closing(sqlite3.connect(folder / DATABASE)) as connection:
        return _frame(connection, "SELECT * FROM links").rename(columns=str.lower)


def imported_nodes(folder: Path) -> dict[str, str]:
    """The id that each node has now, by the one that it had in its GMNS file, if the importer changed any."""
    if not _rows(folder, "SELECT 1 FROM pragma_table_info('nodes') WHERE name = 'gmns_node_id'"):
        return {}
    rows = _rows(folder, "SELECT gmns_node_id, node_id FROM nodes WHERE gmns_node_id IS NOT NULL")
    return {str(label): str(node) for label, node in rows}


def _decoded(name: str, stored: str | None) -> dict[str, Any]:
    """A stored report, ours or stock; empty if there is none."""
    report: object = stored
    try:
        while isinstance(report, str):
            report = json.loads(report)
    except ValueError:
        return {}
    if not isinstance(report, dict):
        return {}
    if report.get("setup", {}).get("Format version", 0) > FORMAT_VERSION:
        raise InputError(f"The result '{name}' was saved by a later aeq_cmm. Upgrade to read it.")
    return report


@contextmanager
def _reading(folder: Path) -> Iterator[None]:
    try:
        yield
    except sqlite3.Error as error:
        raise InputError(f"The project at {folder} cannot be read: {error}.") from error


def _rows(folder: Path, query: str, *values: object) -> list[Any]:
    with _reading(folder), closing(sqlite3.connect(folder / DATABASE)) as connection:
        return connection.execute(query, values).fetchall()


def _by_link(name: str, table: pd.DataFrame) -> pd.DataFrame:
    if "link_id" not in table.columns:
        raise InputError(f"'{name}' is not the result of a traffic assignment: it has no column link_id.")
    return table.set_index("link_id")


def _frame(connection: sqlite3.Connection, query: str) -> pd.DataFrame:
    cursor = connection.execute(query)
    return pd.DataFrame(cursor.fetchall(), columns=[column[0] for column in cursor.description])
