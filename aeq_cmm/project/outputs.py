"""A run's tables and matrices, gathered to be saved together."""

import json
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from aeq_cmm.errors import InputError
from aeq_cmm.kernels import Floats
from aeq_cmm.model.run import Run, Skims, describe_versions
from aeq_cmm.project.matrices import WRITERS
from aeq_cmm.project.storage import ASSIGNMENT, SELECT_LINK, MatrixFile, Outputs, Table

BASE_COST = "base_cost"  # a scheme's core with the expected cost in its base, where it has new pairs


class RunOutputs(Outputs):
    """Empty at first."""

    def __init__(self, run: Run) -> None:
        super().__init__(run.procedure_id, run.timestamp)
        self._run = run

    def add_results(self, name: str, table: pd.DataFrame, info: dict[str, Any], description: str = "") -> None:
        """The link results, and a matrix of the trips that had no route if there were any."""
        run, zones, cores = self._run, pd.Index(self._run.zone_id), {}
        if not run.converged:
            description = f"NOT CONVERGED. {description}".strip()
        report = _encoded({"convergence": run.convergence, "setup": info})
        self.tables.append(Table(name, table, ASSIGNMENT, report, description))
        for class_name, lost in () if run.unassigned is None else run.unassigned.groupby("class"):
            trips = cores[class_name] = np.zeros((len(zones), len(zones)))
            trips[zones.get_indexer(lost.origin), zones.get_indexer(lost.destination)] = lost.trips
        self.add_matrix(f"{name}_unassigned", cores, "Trips that had no route")

    def add_skims(
        self,
        name: str,
        group: int,
        skims: Skims,
        wanted: set[str],
        file_format: str = "omx",
        base_cost: Floats | None = None,
    ) -> None:
        """A matrix name_class with a class's trips, and with each core field_kind or each kind that is wanted."""
        class_name = list(self._run.cores)[group]
        cores = {
            f"{field}_{kind}": matrix.core(field)
            for kind, matrix in (("final", skims.final), ("blended", skims.blended))
            for field in matrix.names
            if wanted & {kind, f"{field}_{kind}"}
        }
        if cores:
            cores["trips"] = self._run.trips(group)
        if base_cost is not None:
            cores[BASE_COST] = base_cost
        self.add_matrix(f"{name}_{class_name}", cores, f"Skims of {class_name}", file_format)

    def add_select_link(self, table_name: str | None, matrix_name: str | None) -> None:
        """The flows; and a core query_class of trips, with query_class_core too where a class has several."""
        run, cores = self._run, {}
        for group, (class_name, names) in enumerate(run.cores.items()):
            for query, trips in run.select_link_trips(group).items():
                cores[f"{query}_{class_name}"] = trips.sum(axis=2)
                for place, core in enumerate(names if len(names) > 1 else ()):
                    cores[f"{query}_{class_name}_{core}"] = trips[:, :, place]
        if not cores:
            raise InputError("No links were selected. Call set_select_links() on a class before execute().")
        if table_name is not None:
            report = _encoded({"setup": describe_versions()})
            self.tables.append(Table(table_name, run.select_link_flows(), SELECT_LINK, report, "Select link analysis"))
        if matrix_name is not None:
            self.add_matrix(matrix_name, cores, "Select link matrix")

    def add_matrix(self, name: str, cores: Mapping[str, Floats], description: str, file_format: str = "omx") -> None:
        """A matrix file, in 'omx' or 'aem' format, unless there are no cores."""
        if (suffix := file_format.lower()) not in WRITERS:
            raise InputError(f"A matrix format must be 'omx' or 'aem', not {file_format!r}.")
        if cores:
            write = partial(WRITERS[suffix], zone_id=self._run.zone_id, cores=cores)
            self.matrices.append(MatrixFile(name, write, len(cores), description, suffix))


def _encoded(report: dict[str, Any]) -> str:
    """JSON inside JSON, which is how AequilibraE stores a report and so how its readers expect one."""
    return json.dumps(json.dumps(report, default=lambda value: value.item() if hasattr(value, "item") else str(value)))
