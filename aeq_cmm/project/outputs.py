"""A run's tables and matrices, gathered to be saved together."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from aeq_cmm.assignment.record import Report, RunRecord, SelectLinkRecord
from aeq_cmm.assignment.run import Run, Skims
from aeq_cmm.common.arrays import Floats, Ints
from aeq_cmm.common.errors import InputError
from aeq_cmm.inputs.classes import CHARGES_SKIM
from aeq_cmm.project.aem import write_aem
from aeq_cmm.project.matrices import write_omx
from aeq_cmm.project.names import SELECTED, SKIMS_OF, UNASSIGNED, Companion, check_distinct
from aeq_cmm.project.pieces import ASSIGNMENT, SELECT_LINK, MatrixFile, Outputs, ResultTable

# The cores in which a scheme keeps the blended skims of its matched base.
MATCHED_CORES = {
    "expected_cost": "base_cost",
    "generalised_cost": "base_generalised_cost",
    "congested_time": "base_congested_time",
    CHARGES_SKIM: "base_charges",
    "distance": "base_distance",
}


def check_cores(cores: Iterable[tuple[str, str]]) -> None:
    """Refuse two things that would get one matrix core, in which '/' becomes '_'."""
    check_distinct("matrix core", ((name.replace("/", "_"), what) for name, what in cores))


def check_queries(
    cores: Mapping[str, Sequence[str]], queries: Mapping[str, Iterable[str]], *, matrix: bool, every_core: bool = False
) -> None:
    """Refuse select-link queries that would share a column, or a core of their matrix.

    `cores` and `queries` are keyed by class name. `RunOutputs.add_select_link` explains `every_core`.
    """
    columns: list[tuple[str, str]] = []  # each name, and what it would hold
    matrix_cores: list[tuple[str, str]] = []
    for class_name, class_cores in cores.items():
        for query in queries[class_name]:
            key = query.replace(" ", "_")
            description = f"the query '{query}' of class '{class_name}'"
            matrix_cores.append((f"{key}_{class_name}", description))
            for core in class_cores:
                core_description = f"{description} (core '{core}')"
                columns.append((f"{class_name}_{key}_{core}_tot", core_description))
                if every_core or len(class_cores) > 1:
                    matrix_cores.append((f"{key}_{class_name}_{core}", core_description))
    check_distinct("column", columns)
    if matrix:
        check_cores(matrix_cores)


class RunOutputs(Outputs):
    """The outputs of one run. It starts empty, and each `add_` method adds something to save."""

    def __init__(self, run: Run) -> None:
        super().__init__(run.procedure_id, run.timestamp)
        self._run = run

    def add_results(self, name: str, table: pd.DataFrame, record: RunRecord, description: str = "") -> None:
        """Add the link results, and a matrix of the trips that had no route if there were any."""
        run = self._run
        zones = pd.Index(run.zone_id)
        report = Report(record, run.convergence)
        self.tables.append(result_table(name, table, report, description, converged=run.converged))
        cores: dict[str, Floats] = {}
        if run.unassigned is not None:
            for class_name, lost in run.unassigned.groupby("class"):
                trips = np.zeros((len(zones), len(zones)))
                trips[zones.get_indexer(lost.origin), zones.get_indexer(lost.destination)] = lost.trips
                cores[class_name] = trips
        self.add_matrix(f"{name}_unassigned", cores, UNASSIGNED)

    def add_companion(self, result: str, kind: Companion, table: pd.DataFrame) -> None:
        """Add a table that goes with a result."""
        self.tables.append(companion_table(result, kind, table))

    def add_skims(
        self,
        name: str,
        class_index: int,
        skims: Skims,
        wanted: set[str],
        file_format: str = "omx",
        more_cores: Mapping[str, Floats] | None = None,
    ) -> None:
        """Add a matrix name_class with a class's trips and its wanted skims, in cores named field_kind.

        `wanted` holds such names of cores, or whole kinds: 'final' and 'blended'.
        """
        class_name = list(self._run.cores)[class_index]
        cores = {
            f"{field}_{kind}": matrix.core(field)
            for kind, matrix in (("final", skims.final), ("blended", skims.blended))
            for field in matrix.names
            if wanted & {kind, f"{field}_{kind}"}
        }
        if cores:
            cores["trips"] = self._run.trips(class_index)
        cores |= more_cores or {}
        self.add_matrix(f"{name}_{class_name}", cores, SKIMS_OF + class_name, file_format)

    def add_select_link(
        self, table_name: str | None, matrix_name: str | None, *, relistable: bool = False, every_core: bool = False
    ) -> None:
        """Add the flows, and a core query_class of trips. A class with several cores gets query_class_core too.

        With `every_core` any class does, as in AequilibraE 2. `MatrixFile` explains `relistable`.
        """
        run = self._run
        cores: dict[str, Floats] = {}
        selected = {name: run.select_link_trips(class_index) for class_index, name in enumerate(run.cores)}
        check_queries(run.cores, selected, matrix=matrix_name is not None, every_core=every_core)
        for class_name, names in run.cores.items():
            for query, trips in selected[class_name].items():
                cores[f"{query}_{class_name}"] = trips.sum(axis=2)
                if every_core or len(names) > 1:
                    for core_index, core in enumerate(names):
                        cores[f"{query}_{class_name}_{core}"] = trips[:, :, core_index]
        if not cores:
            raise InputError("No links were selected. Give a class its select links before execute().")
        if table_name is not None:
            record = RunRecord(queries=_queries(run)).with_versions()
            self.tables.append(select_link_table(table_name, run.select_link_flows(), record))
        if matrix_name is not None:
            self.add_matrix(matrix_name, cores, SELECTED, relistable=relistable)

    def add_matrix(
        self,
        name: str,
        cores: Mapping[str, Floats],
        description: str,
        file_format: str = "omx",
        *,
        relistable: bool = False,
    ) -> None:
        """Add a matrix file, in 'omx' or 'aem' format, unless there are no cores."""
        suffix = file_format.lower()
        if suffix not in {"omx", "aem"}:
            raise InputError(f"A matrix format must be 'omx' or 'aem', not {file_format!r}.")
        check_cores((core, f"'{core}'") for core in cores)
        if cores:
            matrix = matrix_to_save(name, self._run.zone_id, cores, description, suffix)
            self.matrices.append(replace(matrix, relistable=relistable))


def result_table(
    name: str, table: pd.DataFrame, report: Report, description: str = "", *, converged: bool
) -> ResultTable:
    """Return a run's table of links, whose description says if the run stopped short."""
    description = description if converged else f"NOT CONVERGED. {description}".strip()
    return ResultTable(name, table, ASSIGNMENT, report, description)


def companion_table(result: str, kind: Companion, table: pd.DataFrame) -> ResultTable:
    """Return a table that goes with a result."""
    report = Report(RunRecord().with_versions())
    return ResultTable(kind.table_name(result), table, kind.procedure, report, f"{kind.title} of {result}")


def select_link_table(name: str, flows: pd.DataFrame, record: RunRecord) -> ResultTable:
    """Return a table of select-link flows, whose record has their queries."""
    return ResultTable(name, flows, SELECT_LINK, Report(record), "Select link analysis")


def matrix_to_save(
    name: str, zone_id: Ints, cores: Mapping[str, Floats], description: str, suffix: str = "omx"
) -> MatrixFile:
    """Return a matrix that is written when it is saved."""

    def write(path: Path, attributes: Mapping[str, str]) -> None:
        if suffix == "aem":
            write_aem(path, zone_id, cores)
        else:
            write_omx(path, zone_id, cores, attributes)

    return MatrixFile(name, write, len(cores), description, suffix)


def _queries(run: Run) -> dict[str, SelectLinkRecord]:
    """Return the query behind each column of `select_link_flows`, by the stem of the column's name."""
    return {
        f"{name}_{query}_{core}": SelectLinkRecord(class_name=name, query=query, core=core, links=links.tolist())
        for class_index, (name, cores) in enumerate(run.cores.items())
        for query, links in run.selected_links(class_index).items()
        for core in cores
    }
