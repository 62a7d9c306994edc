"""Saving tables, matrices and other files to a project, all or nothing.

One SQLite transaction spans the project and results databases. Matrix files are first written whole to a staging
folder, and that transaction points their records there. Only then do they move to their usual names. So records
always point at whole files, and whatever a kill leaves in the staging folder is tidied by the next save. Other files
are staged there too, and listed by `owned_files`.
"""

import json
import shutil
import sqlite3
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from uuid import uuid4

import pandas as pd
from aequilibrae import Project

from aeq_cmm.errors import InputError, SaveError
from aeq_cmm.files import file_name, flush, replacing
from aeq_cmm.formats.sql import quoted
from aeq_cmm.project import owned_files
from aeq_cmm.project.names import ASSIGNMENT, SELECT_LINK, SKIMS, Names, alike, check, check_distinct, run_of

__all__ = ["ASSIGNMENT", "SELECT_LINK", "SKIMS"]  # the procedures, which readers need too

STAGING = ".aeq_cmm"
_LASTING = "_input"  # ends the id of what no result owns
_PATIENCE = 5.0  # seconds to wait for a lock


@dataclass(frozen=True)
class Table:
    """A result, or with any other procedure a companion of one. The named levels of its index are its keys."""

    name: str
    data: pd.DataFrame
    procedure: str
    report: str
    description: str


@dataclass(frozen=True)
class MatrixFile:
    """A matrix file."""

    name: str
    write: Callable[[Path], None]
    cores: int
    description: str
    suffix: str = "omx"
    relistable: bool = False  # recorded as ./FILE, so that a script may give the file a record of its own
    lasting: bool = False  # it stays when the result is replaced


@dataclass(frozen=True)
class File:
    """Any other file."""

    path: str  # from the project's folder, with forward slashes
    write: Callable[[Path], object]
    lasting: bool = False  # as for a matrix


@dataclass
class Outputs:
    """What is saved together."""

    procedure_id: str
    timestamp: str
    tables: list[Table] = field(default_factory=list)
    matrices: list[MatrixFile] = field(default_factory=list)
    files: list[File] = field(default_factory=list)


def check_names(project: Project, names: Names, *, overwrite: bool) -> None:
    """Refuse now what `save` would refuse, so that no solve is wasted."""
    folder = Path(project.project_base_path)
    with plain_errors(folder, "Nothing was run."), closing(_connect(folder)) as connection:
        check(connection, folder, names, overwrite=overwrite)


def save(project: Project, outputs: Outputs, *, overwrite: bool) -> None:
    """Write outputs. With `overwrite`, they replace results of the same names and all that was saved with them."""
    folder = Path(project.project_base_path)
    with (
        plain_errors(folder, "Nothing was saved, and earlier results are whole."),
        closing(_connect(folder)) as connection,
    ):
        _tidy(connection, folder)
        try:
            with _transaction(connection):
                _write(connection, folder, outputs, overwrite)
        finally:
            with suppress(OSError, sqlite3.Error, SaveError):
                _tidy(connection, folder)
    with suppress(sqlite3.Error):
        project.results.reload()
        project.matrices.reload()


@contextmanager
def plain_errors(folder: Path, outcome: str) -> Iterator[None]:
    """Turn a lock, a full disk and the like into a SaveError."""
    try:
        yield
    except InputError:
        raise
    except (sqlite3.Error, OSError) as error:
        if "locked" in str(error):
            cause = "is locked by another program. If QGIS has it open, save or discard the edits there, or close it"
        else:
            cause = f"could not be written ({error}). Check that the disk has room and the folder is not read-only"
        raise SaveError(f"The project at {folder} {cause}. {outcome}") from error


def _connect(folder: Path) -> sqlite3.Connection:
    connection = sqlite3.connect(folder / "project_database.sqlite", timeout=_PATIENCE, isolation_level=None)
    try:
        connection.execute("ATTACH DATABASE ? AS data", [str(folder / "results_database.sqlite")])
    except sqlite3.Error:
        connection.close()
        raise
    return connection


@contextmanager
def _transaction(connection: sqlite3.Connection) -> Iterator[None]:
    """Holding the write lock from the start also keeps two saves out of each other's staging folders."""
    connection.execute("BEGIN IMMEDIATE")
    try:
        yield
        connection.execute("COMMIT")
    finally:
        if connection.in_transaction:
            connection.execute("ROLLBACK")


def _column(connection: sqlite3.Connection, query: str, *values: object) -> list[str]:
    return [row[0] for row in connection.execute(query, values)]


def _write(connection: sqlite3.Connection, folder: Path, outputs: Outputs, overwrite: bool) -> None:
    files = [(matrix.name, file_name(matrix.name, matrix.suffix), matrix.description) for matrix in outputs.matrices]
    tables = [(table.name, table.procedure) for table in outputs.tables]
    names = Names(tables, files, [file.path for file in outputs.files], outputs.procedure_id)
    check(connection, folder, names, overwrite=overwrite)
    obsolete = _remove_matrices(connection, names, _remove_results(connection, folder, names))
    for journal in folder.glob("project_database.sqlite-mj*"):  # left by a failed commit, which our lock has undone
        journal.unlink(missing_ok=True)

    stage = Path(STAGING, uuid4().hex[:12])
    if files or obsolete or outputs.files:
        (folder / "matrices" / stage).mkdir(parents=True)
        (folder / "matrices" / stage / "obsolete.json").write_text(json.dumps(obsolete), encoding="utf-8")
    for matrix, (_, file, _) in zip(outputs.matrices, files, strict=True):
        path = folder / "matrices" / stage / file
        matrix.write(path)
        flush(path)
        aliases = connection.execute("UPDATE main.matrices SET cores = ? WHERE file_name = ?", [matrix.cores, file])
        connection.execute(
            "INSERT INTO main.matrices (name, file_name, cores, procedure, procedure_id, timestamp, description) "
            "VALUES (?, ?, ?, ?, ?, ?, ?)",
            [
                matrix.name,
                f"{stage.as_posix()}/{'./' if matrix.relistable or aliases.rowcount else ''}{file}",
                matrix.cores,
                SKIMS,
                outputs.procedure_id + _LASTING * matrix.lasting,
                outputs.timestamp,
                matrix.description,
            ],
        )
    for place, other in enumerate(outputs.files):
        path = folder / "matrices" / stage / f".{place}{Path(other.path).suffix}"
        other.write(path)
        flush(path)
        owned_files.add(connection, folder, other.path, outputs.procedure_id + _LASTING * other.lasting, path)
    for table in outputs.tables:
        _write_table(connection, table, outputs)


def _remove_results(connection: sqlite3.Connection, folder: Path, new: Names) -> set[str]:
    """Drop the tables and files that are replaced, and records that have lost their data. Returns the runs let go."""
    results = connection.execute("SELECT table_name, procedure, procedure_id FROM main.results").fetchall()
    stored = _column(connection, "SELECT name FROM data.sqlite_master WHERE type = 'table'")
    names = [name for name, _ in new.tables]
    owners = {name: run_of(run) for name, kind, run in results if kind == ASSIGNMENT and alike(name, stored)}
    # What was saved with a replaced assignment would no longer describe it, unless it is this very run's.
    runs = {run for name, run in owners.items() if alike(name, names) and run != new.run}
    runs -= {run for name, run in owners.items() if not alike(name, names)}
    for name, kind, run in results:
        if alike(name, names) and owners.get(name) in runs:
            owned_files.release(connection, folder, name, runs)
        if alike(name, names) or (
            run_of(run) in runs and (kind == SELECT_LINK or run.startswith(f"{run_of(run)}_with"))
        ):
            connection.execute("DELETE FROM main.results WHERE table_name = ?", [name])
            for table in alike(name, stored):
                connection.execute(f"DROP TABLE IF EXISTS data.{quoted(table)}")
    return runs


def _remove_matrices(connection: sqlite3.Connection, new: Names, runs: set[str]) -> list[str]:
    """Drop the records of replaced matrices, and return their files. A second record lasts as long as its file."""
    names, files = [row[0] for row in new.matrices], [row[1] for row in new.matrices]
    query = "SELECT name, file_name, procedure, procedure_id FROM main.matrices"
    records = [(name, Path(file).name, kind == SKIMS, run) for name, file, kind, run in connection.execute(query)]
    obsolete = [
        file for name, file, ours, run in records if ours and (alike(name, names) or alike(file, files) or run in runs)
    ]
    for name, file, ours, _ in records:
        alias = not ours and file in obsolete and file in files
        if alike(name, names) or (not alias and (file in obsolete or alike(file, files))):
            connection.execute("DELETE FROM main.matrices WHERE name = ?", [name])
    return obsolete


def _write_table(connection: sqlite3.Connection, table: Table, outputs: Outputs) -> None:
    name, keys = quoted(table.name), [str(key) for key in table.data.index.names if key is not None]
    check_distinct("column", [(column, f"'{column}'") for column in [*keys, *table.data.columns]])
    data = table.data.reset_index(keys) if keys else table.data
    kinds = {"i": "INTEGER", "u": "INTEGER", "b": "INTEGER", "f": "REAL"}
    columns = ", ".join(f"{quoted(str(key))} {kinds.get(kind.kind, 'TEXT')}" for key, kind in data.dtypes.items())
    connection.execute(f"CREATE TABLE data.{name} ({columns})")
    marks = ", ".join("?" * len(data.columns))
    connection.executemany(f"INSERT INTO data.{name} VALUES ({marks})", data.itertuples(index=False, name=None))  # noqa: S608
    if keys:
        index = quoted(f"ix_{table.name}_{uuid4().hex[:6]}")  # indexes and tables share their names
        connection.execute(f"CREATE INDEX data.{index} ON {name} ({', '.join(map(quoted, keys))})")

    run = outputs.procedure_id + {ASSIGNMENT: "", SELECT_LINK: "_sl"}.get(table.procedure, f"_with{uuid4().hex[:6]}")
    if _column(connection, "SELECT 1 FROM main.results WHERE procedure_id = ?", run):
        run += f"_copy{uuid4().hex[:6]}"  # some projects require it to be unique
    values = {
        "table_name": table.name,
        "procedure": table.procedure,
        "procedure_id": run,
        "procedure_report": table.report,
        "timestamp": outputs.timestamp,
        "description": table.description,
    }
    if keys == ["link_id"] and "reference_table" in _column(
        connection, "SELECT name FROM pragma_table_info('results', 'main')"
    ):
        values["reference_table"] = "links"
    query = f"INSERT INTO main.results ({', '.join(values)}) VALUES ({', '.join('?' * len(values))})"  # noqa: S608
    connection.execute(query, list(values.values()))


def _tidy(connection: sqlite3.Connection, folder: Path) -> None:
    """Move committed files to their usual names, then delete what no record needs."""
    matrices = folder / "matrices"
    with _transaction(connection):
        owned_files.settle(connection, folder)
        for name, file in connection.execute("SELECT name, file_name FROM main.matrices").fetchall():
            if file.startswith(f"{STAGING}/"):
                staged = matrices / file
                with suppress(SaveError):  # on Windows the old file may be open; the record then stays as it is
                    with replacing(matrices / staged.name, staged.parent) as draft:
                        shutil.copyfile(staged, draft)
                    usual = file.split("/", 2)[2]
                    connection.execute(
                        "UPDATE OR REPLACE main.matrices SET file_name = ? WHERE name = ?", [usual, name]
                    )
    if not (matrices / STAGING).exists():
        return
    with _transaction(connection):
        needed = [file.removeprefix("./") for file in _column(connection, "SELECT file_name FROM main.matrices")]
        needed += [file.removeprefix("matrices/") for file in owned_files.waiting(connection)]
        for stage in (matrices / STAGING).glob("*"):
            if not any(file.startswith(f"{STAGING}/{stage.name}/") for file in needed):
                with suppress(OSError, ValueError):
                    for file in json.loads((stage / "obsolete.json").read_text(encoding="utf-8")):
                        old = matrices / Path(file).name  # where letter case does not count, it may be the new file
                        if old.exists() and not any(old.samefile(matrices / name) for name in alike(file, needed)):
                            old.unlink()
                shutil.rmtree(stage, ignore_errors=True)
        with suppress(OSError):
            (matrices / STAGING).rmdir()
