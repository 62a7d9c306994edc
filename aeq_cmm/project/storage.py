"""Saving tables, matrices and other files to a project, all or nothing.

One SQLite transaction spans a scenario's project and results databases. Files are first written whole to a staging
folder, and that transaction lists them there. Only then do they move to their usual names. Whatever a kill leaves in
the staging folder is settled by the next command.
"""

import shutil
import sqlite3
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from uuid import uuid4

from aeq_cmm.assignment.record import encode_report
from aeq_cmm.common.errors import SaveError
from aeq_cmm.common.files import flush
from aeq_cmm.project import owned_files
from aeq_cmm.project.catalogue import STAGING, Catalogue, MatrixRecord, catalogue_of, read_catalogue
from aeq_cmm.project.databases import SCHEMA_OF_2, connected, quoted, schema_version, transaction
from aeq_cmm.project.failures import writing
from aeq_cmm.project.folders import DATABASE
from aeq_cmm.project.names import Names, check, check_distinct, matching_any_case, run_of
from aeq_cmm.project.pieces import ASSIGNMENT, SELECT_LINK, Outputs, ResultTable

_NOTHING_SAVED = "Nothing was saved, and earlier results are whole."
_COLUMN_TYPES = {"i": "INTEGER", "u": "INTEGER", "b": "INTEGER", "f": "REAL"}  # by NumPy's kind; the rest is TEXT


def check_names(folder: Path, names: Names, *, overwrite: bool) -> None:
    """Refuse now what `save` would refuse, so that no solve is wasted."""
    with read_catalogue(folder) as catalogue:
        check(catalogue, names, overwrite=overwrite)


def save(outputs: Mapping[Path, Outputs], *, overwrite: bool) -> None:
    """Write the outputs of each scenario's folder. None is committed until all are written.

    With `overwrite`, they replace results of the same names, and all that was saved with those.
    """
    lock = "IMMEDIATE" if len(outputs) == 1 else "EXCLUSIVE"  # or else a reader could hold up the second commit
    with ExitStack() as connections:
        catalogues = [connections.enter_context(_opened_to_save(folder)) for folder in outputs]
        with ExitStack() as transactions:
            for catalogue in catalogues:
                transactions.enter_context(writing(catalogue.folder, _NOTHING_SAVED))
                transactions.enter_context(transaction(catalogue.connection, lock))
                _write(catalogue, outputs[catalogue.folder], overwrite)


def set_aside(folder: Path, outputs: Outputs, scratch: Path) -> Outputs:
    """Write a run's files to a scratch folder, so that the run need not stay in memory until they are saved."""
    waiting = Outputs(outputs.procedure_id, outputs.timestamp, outputs.tables)
    holds_own_record = schema_version(folder) == SCHEMA_OF_2
    with writing(folder, _NOTHING_SAVED):
        for matrix in outputs.matrices:
            path = scratch / uuid4().hex
            matrix.write(path, outputs.record_of(matrix) if holds_own_record else {})
            waiting.matrices.append(replace(matrix, write=partial(_fetch, path)))
        for file in outputs.files:
            path = scratch / uuid4().hex
            file.write(path)
            waiting.files.append(replace(file, write=partial(_fetch, path)))
    return waiting


def finish_pending(folder: Path) -> list[Path]:
    """Finish any save that was cut short after its commit. Return the files that still could not be replaced."""
    with read_catalogue(folder) as catalogue:
        if catalogue.is_finished():
            return []
    with writing(folder, "Nothing was run."), connected(folder, to_save=True) as connection:
        _tidy(catalogue_of(connection, folder))
        return [folder / path for path in owned_files.pending(connection)]


def _fetch(source: Path, target: Path, *_: object) -> None:
    """Move a file that `set_aside` wrote. This takes the place of the file's own `write`."""
    shutil.move(source, target)


@contextmanager
def _opened_to_save(folder: Path) -> Iterator[Catalogue]:
    """Open a scenario's catalogue for a save, and tidy its staging folders before and after."""
    with writing(folder, _NOTHING_SAVED), connected(folder, to_save=True) as connection:
        catalogue = catalogue_of(connection, folder)
        _tidy(catalogue)
        try:
            yield catalogue
        finally:
            with suppress(OSError, sqlite3.Error, SaveError):
                _tidy(catalogue)


def _write(catalogue: Catalogue, outputs: Outputs, overwrite: bool) -> None:
    """Write one scenario's outputs within the open transaction. Its files go to a new staging folder."""
    folder = catalogue.folder
    names = Names(
        [(table.name, table.procedure) for table in outputs.tables],
        [(matrix.name, matrix.file, matrix.description) for matrix in outputs.matrices],
        [file.path for file in outputs.files],
        outputs.procedure_id,
    )
    check(catalogue, names, overwrite=overwrite)
    matrices = catalogue.matrices()
    replaced_runs = _remove_results(catalogue, names)
    for journal in folder.glob(f"{DATABASE}-mj*"):  # left by a failed commit, which our lock has undone
        journal.unlink(missing_ok=True)

    stage = folder / "matrices" / STAGING / uuid4().hex[:12]
    stage.mkdir(parents=True)
    replaced = [record for record in matrices if _is_replaced(record, names, replaced_runs)]
    catalogue.remove_matrices(replaced, [matrix.file for matrix in outputs.matrices], stage)
    for matrix in outputs.matrices:
        catalogue.add_matrix(matrix, outputs, stage)
    for place, file in enumerate(outputs.files):
        path = stage / f".{place}{Path(file.path).suffix}"
        file.write(path)
        flush(path)
        owned_files.add(catalogue.connection, folder, file.path, outputs.owner(file), path)
    for table in outputs.tables:
        _write_table(catalogue.connection, table)
        _list_table(catalogue, table, outputs)


def _remove_results(catalogue: Catalogue, new: Names) -> set[str]:
    """Drop the tables and files that are replaced, and records that have lost their data.

    Return the ids of the runs that were replaced.
    """
    connection = catalogue.connection
    rows = catalogue.results()
    stored_tables = [name for (name,) in connection.execute("SELECT name FROM data.sqlite_master WHERE type = 'table'")]
    new_names = [name for name, _ in new.tables]
    run_by_result = {
        row.name: run_of(row.procedure_id)
        for row in rows
        if row.procedure == ASSIGNMENT and matching_any_case(row.name, stored_tables)
    }
    # What was saved with a replaced assignment would no longer describe it, unless it is this very run's.
    replaced_runs = {
        run for name, run in run_by_result.items() if matching_any_case(name, new_names) and run != new.run
    }
    replaced_runs -= {run for name, run in run_by_result.items() if not matching_any_case(name, new_names)}
    for row in rows:
        run = run_of(row.procedure_id)
        is_named = bool(matching_any_case(row.name, new_names))
        is_companion = row.procedure == SELECT_LINK or row.procedure_id.startswith(f"{run}_with")
        if is_named and run_by_result.get(row.name) in replaced_runs:
            owned_files.release(connection, catalogue.folder, row.name, replaced_runs)
        if is_named or (is_companion and run in replaced_runs):
            for table in matching_any_case(row.name, stored_tables):  # AequilibraE 2 lets a row go only after its table
                connection.execute(f"DROP TABLE IF EXISTS data.{quoted(table)}")
            connection.execute(f"DELETE FROM {catalogue.results_table} WHERE table_name = ?", [row.name])  # noqa: S608
    return replaced_runs


def _is_replaced(record: MatrixRecord, new: Names, replaced_runs: set[str]) -> bool:
    """Say whether a save replaces a listed matrix."""
    same_name = bool(matching_any_case(record.name, [name for name, _, _ in new.matrices]))
    same_file = bool(matching_any_case(record.file, [file for _, file, _ in new.matrices]))
    if record.of_a_run:
        return same_name or same_file or record.procedure_id in replaced_runs
    return same_name or (same_file and not record.path.exists())


def _write_table(connection: sqlite3.Connection, table: ResultTable) -> None:
    """Create a table in the results database, with an index on its keys."""
    name = quoted(table.name)
    keys = _keys(table)
    check_distinct("column", [(column, f"'{column}'") for column in [*keys, *table.data.columns]])
    data = table.data.reset_index(keys) if keys else table.data
    columns = [f"{quoted(str(key))} {_COLUMN_TYPES.get(dtype.kind, 'TEXT')}" for key, dtype in data.dtypes.items()]
    connection.execute(f"CREATE TABLE data.{name} ({', '.join(columns)})")
    placeholders = ", ".join("?" * len(columns))
    connection.executemany(f"INSERT INTO data.{name} VALUES ({placeholders})", data.itertuples(index=False, name=None))  # noqa: S608
    if keys:
        index = quoted(f"ix_{table.name}_{uuid4().hex[:6]}")  # indexes and tables share their names
        connection.execute(f"CREATE INDEX data.{index} ON {name} ({', '.join(map(quoted, keys))})")


def _list_table(catalogue: Catalogue, table: ResultTable, outputs: Outputs) -> None:
    """Add a table's row to `results`. Its procedure id is the run's, with an ending that `run_of` removes."""
    if table.procedure == ASSIGNMENT:
        ending = ""
    elif table.procedure == SELECT_LINK:
        ending = "_sl"
    else:
        ending = f"_with{uuid4().hex[:6]}"
    procedure_id = outputs.procedure_id + ending
    if any(row.procedure_id == procedure_id for row in catalogue.results()):
        procedure_id += f"_copy{uuid4().hex[:6]}"  # some projects require it to be unique
    values = {
        "table_name": table.name,
        "procedure": table.procedure,
        "procedure_id": procedure_id,
        "procedure_report": encode_report(table.report, nested=catalogue.nests_reports),
        "timestamp": outputs.timestamp,
        "description": table.description,
    }
    cursor = catalogue.connection.execute(f"SELECT * FROM {catalogue.results_table} LIMIT 0")  # noqa: S608
    if _keys(table) == ["link_id"] and "reference_table" in [column[0] for column in cursor.description]:
        values["reference_table"] = "links"
    placeholders = ", ".join("?" * len(values))
    query = f"INSERT INTO {catalogue.results_table} ({', '.join(values)}) VALUES ({placeholders})"  # noqa: S608
    catalogue.connection.execute(query, list(values.values()))


def _keys(table: ResultTable) -> Sequence[str]:
    return [str(key) for key in table.data.index.names if key is not None]


def _tidy(catalogue: Catalogue) -> None:
    """Move committed files to their usual names, then delete what no record needs."""
    with transaction(catalogue.connection):
        catalogue.finish_pending()
    staging = catalogue.folder / "matrices" / STAGING
    if not staging.exists():
        return
    with transaction(catalogue.connection):
        in_use = {path.parent for path in catalogue.staged_files()}
        for stage in set(staging.glob("*")) - in_use:
            catalogue.clear_stage(stage)
        with suppress(OSError):
            staging.rmdir()
