"""Copying a saved result, with all that was saved beside it, to another name."""

from contextlib import suppress
from functools import partial
from pathlib import Path

import pandas as pd
import pyarrow.parquet as pq

from aeq_cmm.assignment.record import Report, RunRecord
from aeq_cmm.assignment.run import new_identity
from aeq_cmm.common.errors import InputError
from aeq_cmm.inputs.route_files import write_routes
from aeq_cmm.project.catalogue import read_catalogue
from aeq_cmm.project.demand_files import read_labelled_cores
from aeq_cmm.project.names import COMPANIONS, MATCHED_BASE
from aeq_cmm.project.outputs import companion_table, matrix_to_save, result_table, select_link_table
from aeq_cmm.project.owned_files import routes_path
from aeq_cmm.project.pieces import File, Outputs
from aeq_cmm.project.saved_results import SavedResult


def copied_outputs(saved: SavedResult, name: str, record: RunRecord) -> Outputs:
    """Return a result's outputs under a new name, record and id. All their names must start with the result's."""
    outputs = Outputs(new_identity()[0], saved.timestamp)
    record = record.model_copy(update={"procedure_id": outputs.procedure_id})
    report = Report(record, saved.convergence)
    outputs.tables.append(result_table(name, _typed(saved.table()), report, converged=bool(record.converged)))
    for kind in COMPANIONS:
        if (table := saved.companion(kind)) is not None:
            table = table.set_index("link_id") if kind == MATCHED_BASE else table
            outputs.tables.append(companion_table(name, kind, _typed(table)))
    for own_record, table in saved.select_link_tables():
        outputs.tables.append(select_link_table(f"{name}_select_link", _typed(table), own_record))

    with read_catalogue(saved.folder) as catalogue:
        matrices = [row for row in catalogue.matrices() if row.procedure_id == saved.procedure_id and row.path.exists()]
    for matrix in matrices:
        cores = read_labelled_cores(matrix.path, lambda _: True)
        zone_id = next(iter(cores.values())).index.to_numpy()
        values = {core: table.to_numpy() for core, table in cores.items()}
        new_name = name + matrix.name[len(saved.name) :]
        outputs.matrices.append(matrix_to_save(new_name, zone_id, values, str(matrix.description)))
    with suppress(InputError):  # it has no routes
        outputs.files.append(File(routes_path(name), partial(_copy_routes, saved.routes_file(), outputs.procedure_id)))
    return outputs


def _typed(table: pd.DataFrame) -> pd.DataFrame:
    """Make numbers again of the columns that were read as nothing but nulls."""
    return table.astype({column: float for column in table.columns if table[column].isna().all()})


def _copy_routes(source: Path, tag: str, target: Path) -> None:
    with pq.ParquetFile(source) as file:
        write_routes(target, file.iter_batches(), tag)
