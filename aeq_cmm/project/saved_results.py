"""Reading a saved assignment result, ours or stock, with what was saved beside it. Nothing is written."""

import sqlite3
from collections.abc import Callable
from contextlib import closing, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import shapely

from aeq_cmm.assignment.record import Report, RunRecord, SelectLinkRecord, decode_report
from aeq_cmm.assignment.snapshot import DRAWN_FIELDS, with_lines
from aeq_cmm.common.errors import InputError
from aeq_cmm.common.wording import spelt, suggest
from aeq_cmm.inputs.route_files import read_tag
from aeq_cmm.project.catalogue import STAGING, MatrixRecord, read_catalogue, read_result_list
from aeq_cmm.project.databases import connect_spatial, quoted, require_spatialite
from aeq_cmm.project.demand_files import read_labelled_cores
from aeq_cmm.project.failures import reading
from aeq_cmm.project.folders import RESULTS_DATABASE, ROOT, ProjectLike, ScenarioFolder, locate, scenario_folders
from aeq_cmm.project.names import COMPANIONS, SKIMS_OF, Companion, run_of, usual_description
from aeq_cmm.project.network import read_links
from aeq_cmm.project.owned_files import routes_path
from aeq_cmm.project.pieces import SELECT_LINK
from aeq_cmm.project.provenance import checksums, edited_links


@dataclass(frozen=True)
class SavedResult:
    """A row of a scenario's table `results`, which leads to all that was saved with it."""

    home: ScenarioFolder
    name: str
    procedure_id: str
    timestamp: str
    record: RunRecord
    convergence: dict[str, list[Any]]

    @property
    def scenario(self) -> str:
        """The name of the scenario that lists it."""
        return self.home.name

    @property
    def folder(self) -> Path:
        """That scenario's folder."""
        return self.home.path

    def table(self, name: str | None = None) -> pd.DataFrame:
        """Read its table, or that of the result called `name`, by link_id."""
        return _by_link(name or self.name, self._stored(name or self.name))

    def companion(self, kind: Companion) -> pd.DataFrame | None:
        """Read the same run's table of this kind, if it was saved."""
        return next((self._stored(name) for name in self._reports_of(kind.procedure)), None)

    def _reports_of(self, procedure: str) -> dict[str, Report]:
        """Read, by table, the reports of the same run's tables of one kind."""
        with read_result_list(self.folder) as catalogue:
            rows = [row for row in catalogue.results() if row.procedure == procedure]
            names = [row.name for row in rows if run_of(row.procedure_id) == self.procedure_id]
            return {name: decode_report(name, catalogue.stored_report(name)) for name in names}

    def _stored(self, name: str) -> pd.DataFrame:
        with read_result_list(self.folder) as catalogue:
            query = "SELECT 1 FROM data.sqlite_master WHERE name = ? COLLATE NOCASE"
            if catalogue.connection.execute(query, [name]).fetchone():
                return _frame(catalogue.connection, f"SELECT * FROM data.{quoted(name)}")  # noqa: S608
        path = self.folder / RESULTS_DATABASE
        raise InputError(f"The result '{name}' is listed, but its table is missing from {path}. Run it again.")

    def network(self) -> pd.DataFrame:
        """Read the scenario's links as they are now, with shapely geometry. A study's case has its own changes."""
        links = read_links(self.folder, DRAWN_FIELDS)[DRAWN_FIELDS]
        case = self.record.case
        return with_lines(links, case.redrawn) if case and case.redrawn else links

    def zones(self) -> pd.Series:
        """Read each zone's polygon, or else the point of its centroid, by zone id. A study's case may have more."""
        with reading(self.folder), closing(connect_spatial(self.folder)) as connection:
            shapes = dict(connection.execute("SELECT node_id, AsBinary(geometry) FROM nodes WHERE is_centroid = 1"))
            if connection.execute("PRAGMA table_info(zones)").fetchall():
                query = "SELECT zone_id, AsBinary(geometry) FROM zones WHERE IsEmpty(geometry) = 0"
                shapes |= dict(connection.execute(query))
        added = self.record.case.added_zones if self.record.case else {}
        shapes |= {int(zone): shapely.Point(at).wkb for zone, at in added.items()}
        return pd.Series(shapely.from_wkb(list(shapes.values())), list(shapes), object)

    def edited_links(self) -> list[int]:
        """List the links that have changed since the run, as far as its record can tell."""
        return edited_links(self.folder, self.record)

    def admitted_links(self) -> pd.Index:
        """Return the links that are now open to any of the run's modes."""
        return checksums(self.folder, self.record, []).index

    def source(self) -> str:
        """Return the scenario in which it was saved. That may be another, as cloning a scenario copies its results."""
        if self.record.network:
            return self.record.network.scenario
        with read_result_list(self.home.root) as catalogue:
            in_root = [(row.procedure_id, row.timestamp) for row in catalogue.results()]
        return ROOT if (self.procedure_id, self.timestamp) in in_root else self.scenario

    def fields(self) -> pd.DataFrame:
        """Read the scenario's links as they are now, with all their fields, named in lower case."""
        return read_links(self.folder)

    def select_link_tables(self) -> list[tuple[RunRecord, pd.DataFrame]]:
        """Read the same run's tables of select-link flows, each after its own record."""
        return [(report.record, self.table(name)) for name, report in self._reports_of(SELECT_LINK).items()]

    def select_link_queries(self) -> dict[str, SelectLinkRecord]:
        """Return the recorded query behind each column of select-link flows, by the stem of the column's name."""
        reports = self._reports_of(SELECT_LINK).values()
        return {stem: query for report in reports for stem, query in report.record.queries.items()}

    def routes_file(self) -> Path:
        """Find the file with the same run's routes, which may still be in a staging folder."""
        patterns = ["routes/*.parquet", f"matrices/{STAGING}/*/.*.parquet", "routes/.pending/*/*.parquet"]
        for folder in (self.folder, ScenarioFolder(self.home.root, self.source()).path):  # cloning copies no routes
            elsewhere = [file for pattern in patterns for file in folder.glob(pattern)]
            for path in (folder / routes_path(self.name), *elsewhere):
                if read_tag(path) == self.procedure_id:
                    return path
        raise InputError(
            f"No routes were saved with '{self.name}'. Set 'save_routes: true' under 'assignment', and run it again."
        )

    def skimmed_classes(self) -> set[str]:
        """Name the classes whose skims the project still has."""
        with read_catalogue(self.folder) as catalogue:
            own = [row for row in catalogue.matrices() if row.procedure_id == self.procedure_id and row.path.exists()]
        return {usual_description(row.description).removeprefix(SKIMS_OF) for row in own}

    def skims(self, class_name: str) -> dict[str, pd.DataFrame]:
        """Read a class's skims by core, with zone ids as labels, and its `trips` if they can be found."""
        with read_catalogue(self.folder) as catalogue:
            matrices = catalogue.matrices()
        cores: dict[str, pd.DataFrame] = {}
        for matrix in matrices:
            is_same_run = matrix.procedure_id == self.procedure_id
            if is_same_run and usual_description(matrix.description) == SKIMS_OF + class_name:
                cores |= _readable_cores(matrix, lambda _: True)
        if cores and "trips" not in cores:
            trips = _demand(matrices, self.record.classes[class_name].core_totals)
            if trips is not None:
                cores["trips"] = trips
        return cores


def find_result(project: ProjectLike, reference: str) -> SavedResult:
    """Read the result `[scenario:]name`. Without a scenario, that of an open project counts, or else the root."""
    home = locate(project)
    name = reference
    if ":" in reference and reference not in listed_results(home):
        scenarios = [folder.name for folder in scenario_folders(home.root) if reference.startswith(f"{folder.name}:")]
        scenario = max(scenarios, key=len, default=reference.partition(":")[0])  # whose name may have a colon too
        name = reference[len(scenario) + 1 :]
        home = locate(project, scenario)
    names = listed_results(home)
    of_run = [listed for listed, run in names.items() if run == name]
    return read_result(home, of_run[0] if of_run and name not in names else name)


def listed_results(home: ScenarioFolder) -> dict[str, str]:
    """List a scenario's results by name, each with the id of its run."""
    companions = {kind.procedure for kind in COMPANIONS}
    with read_result_list(home.path) as catalogue:
        return {row.name: row.procedure_id for row in catalogue.results() if row.procedure not in companions}


def read_result(home: ScenarioFolder, name: str) -> SavedResult:
    """Read a result of a scenario, named in any letter case."""
    names = list(listed_results(home))
    require_spatialite()
    if (listed := spelt(name, names)) is None:
        raise InputError(
            f"The scenario '{home.name}' has no result '{name}'. {suggest(name, names)} "
            "For a result of another scenario, write scenario:name."
        )
    with read_result_list(home.path) as catalogue:
        [row] = (row for row in catalogue.results() if row.name == listed)
        report = decode_report(listed, catalogue.stored_report(listed))
    return SavedResult(home, listed, run_of(row.procedure_id), row.timestamp, report.record, report.convergence or {})


def _demand(matrices: list[MatrixRecord], totals: dict[str, float | None]) -> pd.DataFrame | None:
    """Find a stock result's demand. It records only core names and totals, so look for cores that match both."""
    fitting: dict[str, pd.DataFrame] = {}
    for matrix in matrices:
        if matrix.of_a_run:
            continue
        cores = _readable_cores(matrix, lambda name: name in totals).items()
        fitting |= {core: trips for core, trips in cores if np.isclose(np.nansum(trips), totals[core] or 0, rtol=1e-9)}
    return sum(fitting.values()) if totals and len(fitting) == len(totals) else None


def _readable_cores(matrix: MatrixRecord, wanted: Callable[[str], bool]) -> dict[str, pd.DataFrame]:
    with suppress(InputError):
        return read_labelled_cores(matrix.path, wanted)
    return {}


def _by_link(name: str, table: pd.DataFrame) -> pd.DataFrame:
    if "link_id" not in table.columns:
        raise InputError(f"'{name}' is not the result of a traffic assignment: it has no column link_id.")
    return table.set_index("link_id")


def _frame(connection: sqlite3.Connection, query: str) -> pd.DataFrame:
    cursor = connection.execute(query)
    return pd.DataFrame(cursor.fetchall(), columns=[column[0] for column in cursor.description])
