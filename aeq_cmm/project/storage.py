"""Saving tables and matrices to a project, all or nothing.

One SQLite transaction spans the project and results databases. Matrix files are first written whole to a staging
folder, and that transaction points their records there. Only then do they move to their usual names. So records
always point at whole files, and whatever a kill leaves in the staging folder is tidied by the next save.
"""

import json
import re
import shutil
import sqlite3
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from uuid import uuid4

import pandas as pd
from aequilibrae import Project

from aeq_cmm.errors import InputError, NameTakenError, SaveError
from aeq_cmm.files import file_name, flush, replacing
from aeq_cmm.formats.sql import quoted

ASSIGNMENT, SELECT_LINK, SKIMS = "traffic assignment", "traffic select link", "Traffic Assignment"
_STAGING = ".aeq_cmm"
_PATIENCE = 5.0  # seconds to wait for a lock


@dataclass(frozen=True)
class Table:
    """A result with one row for each link_id."""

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


@dataclass
class Outputs:
    """What is saved together."""

    procedure_id: str
    timestamp: str
    tables: list[Table] = field(default_factory=list)
    matrices: list[MatrixFile] = field(default_factory=list)


def check_names(project: Project, tables: Sequence[str], matrices: Sequence[str], *, overwrite: bool) -> None:
    """Refuse now what `save` would refuse, so that no solve is wasted."""
    folder = Path(project.project_base_path)
    with plain_errors(folder, "Nothing was run."), closing(_connect(folder)) as connection:
        _check(connection, folder, tables, [(name, file_name(name, "omx")) for name in matrices], overwrite)


def save(project: Project, outputs: Outputs, *, overwrite: bool) -> None:
    """Write outputs. With `overwrite`, they replace results of the same names and all that was saved with them."""
    folder = Path(project.project_base_path)
    with (
        plain_errors(folder, "Nothing was saved, and earlier results are whole."),
        closing(_connect(folder)) as connection,
    ):
        _tidy(connection, folder / "matrices")
        try:
            with _transaction(connection):
                _write(connection, folder, outputs, overwrite)
        finally:
            with suppress(OSError, sqlite3.Error):
                _tidy(connection, folder / "matrices")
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


def _alike(name: str, names: Sequence[str]) -> list[str]:
    return [other for other in names if other.casefold() == name.casefold()]


def _column(connection: sqlite3.Connection, query: str, *values: object) -> list[str]:
    return [row[0] for row in connection.execute(query, values)]


def _check(
    connection: sqlite3.Connection,
    folder: Path,
    tables: Sequence[str],
    files: Sequence[tuple[str, str]],
    overwrite: bool,
) -> None:
    for names in (tables, [name for name, _ in files], [file for _, file in files]):
        for name in names:
            if not name.strip() or (re.search(r'["\x00-\x1f]|^sqlite_', name, re.IGNORECASE) and names is tables):
                raise InputError(f"AequilibraE could not read a result named {name!r}. Use letters, digits and _.")
            if len(_alike(name, names)) > 1:
                raise InputError(f"Two outputs of this run would both be named '{name}'. Rename one.")

    taken, advice = [], "Choose another name, or overwrite it (--overwrite, or overwrite=True)."
    stored = _column(connection, "SELECT name FROM data.sqlite_master WHERE type IN ('table', 'view')")
    if not overwrite:
        taken += [f"a result named '{other}'" for name in tables for other in _alike(name, stored)]
    records = connection.execute("SELECT name, file_name, procedure FROM main.matrices").fetchall()
    on_disk = [path.name for path in (folder / "matrices").glob("*")]
    for name, file in files:
        rivals = [row for row in records if _alike(name, row[:1]) or _alike(file, [Path(row[1]).name])]
        for other, other_file, procedure in rivals:
            if (folder / "matrices" / other_file).exists() and not (overwrite and procedure == SKIMS):
                taken.append(f"a matrix named '{other}'")
                advice = advice if procedure == SKIMS else "No assignment made that matrix, so choose another name."
        if _alike(file, on_disk) and not _alike(file, [Path(row[1]).name for row in rivals]):
            taken.append(f"a file 'matrices/{file}'")
            advice = "Choose another name, or move that file away."
    if taken:
        raise NameTakenError(f"The project already has {' and '.join(taken)}. {advice}")


def _write(connection: sqlite3.Connection, folder: Path, outputs: Outputs, overwrite: bool) -> None:
    files = [(matrix.name, file_name(matrix.name, matrix.suffix)) for matrix in outputs.matrices]
    _check(connection, folder, [table.name for table in outputs.tables], files, overwrite)
    obsolete = _remove_replaced(connection, outputs, files)
    for journal in folder.glob("project_database.sqlite-mj*"):  # left by a failed commit, which our lock has undone
        journal.unlink(missing_ok=True)

    stage = Path(_STAGING, uuid4().hex[:12])
    if files or obsolete:
        (folder / "matrices" / stage).mkdir(parents=True)
        (folder / "matrices" / stage / "obsolete.json").write_text(json.dumps(obsolete), encoding="utf-8")
    for matrix, (_, file) in zip(outputs.matrices, files, strict=True):
        path = folder / "matrices" / stage / file
        matrix.write(path)
        flush(path)
        connection.execute(
            "INSERT INTO main.matrices (name, file_name, cores, procedure, procedure_id, timestamp, description) "
            "VALUES (?, ?, ?, ?, ?, ?, ?)",
            [
                matrix.name,
                (stage / file).as_posix(),
                matrix.cores,
                SKIMS,
                outputs.procedure_id,
                outputs.timestamp,
                matrix.description,
            ],
        )
    for table in outputs.tables:
        _write_table(connection, table, outputs)


def _remove_replaced(connection: sqlite3.Connection, outputs: Outputs, files: Sequence[tuple[str, str]]) -> list[str]:
    """Drop what the outputs replace, and records that have lost their data. Returns the matrix files let go."""
    results = connection.execute("SELECT table_name, procedure, procedure_id FROM main.results").fetchall()
    stored = _column(connection, "SELECT name FROM data.sqlite_master WHERE type = 'table'")
    names = [table.name for table in outputs.tables]
    replaced = [row for row in results if _alike(row[0], names)]
    # What was saved with a replaced assignment would no longer describe it, unless it is this very run's.
    runs = {run for name, kind, run in replaced if kind == ASSIGNMENT and name in stored} - {outputs.procedure_id}
    runs -= {run.partition("_copy")[0] for name, kind, run in results if kind == ASSIGNMENT and not _alike(name, names)}
    companions = [name for name, kind, run in results if kind == SELECT_LINK and run.partition("_sl")[0] in runs]
    for name in {*companions, *(row[0] for row in replaced), *(name for name in stored if _alike(name, names))}:
        connection.execute("DELETE FROM main.results WHERE table_name = ?", [name])
        connection.execute(f"DROP TABLE IF EXISTS data.{quoted(name)}")

    obsolete = []
    for name, file, procedure, run in connection.execute(
        "SELECT name, file_name, procedure, procedure_id FROM main.matrices"
    ).fetchall():
        same = any(_alike(name, [new]) or _alike(Path(file).name, [new_file]) for new, new_file in files)
        if same or (procedure == SKIMS and run in runs):
            connection.execute("DELETE FROM main.matrices WHERE name = ?", [name])
            obsolete.append(Path(file).name)
    return obsolete


def _write_table(connection: sqlite3.Connection, table: Table, outputs: Outputs) -> None:
    name, data = quoted(table.name), table.data
    columns = ", ".join(f"{quoted(column)} REAL" for column in data.columns)
    connection.execute(f'CREATE TABLE data.{name} ("link_id" INTEGER, {columns})')
    marks = ", ".join("?" * (len(data.columns) + 1))
    connection.executemany(f"INSERT INTO data.{name} VALUES ({marks})", data.itertuples(name=None))  # noqa: S608
    connection.execute(f"CREATE INDEX data.{quoted(f'ix_{table.name}_link_id')} ON {name} (link_id)")

    run = outputs.procedure_id + ("_sl" if table.procedure == SELECT_LINK else "")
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
    if "reference_table" in _column(connection, "SELECT name FROM pragma_table_info('results', 'main')"):
        values["reference_table"] = "links"
    query = f"INSERT INTO main.results ({', '.join(values)}) VALUES ({', '.join('?' * len(values))})"  # noqa: S608
    connection.execute(query, list(values.values()))


def _tidy(connection: sqlite3.Connection, matrices: Path) -> None:
    """Move committed files to their usual names, then delete what no record needs."""
    if not (matrices / _STAGING).exists():
        return
    with _transaction(connection):
        for name, file in connection.execute("SELECT name, file_name FROM main.matrices").fetchall():
            if file.startswith(f"{_STAGING}/"):
                staged = matrices / file
                with suppress(SaveError):  # on Windows the old file may be open; the record then stays as it is
                    with replacing(matrices / staged.name, staged.parent) as draft:
                        shutil.copyfile(staged, draft)
                    connection.execute("UPDATE main.matrices SET file_name = ? WHERE name = ?", [staged.name, name])
    with _transaction(connection):
        needed = _column(connection, "SELECT file_name FROM main.matrices")
        for stage in (matrices / _STAGING).glob("*"):
            if not any(file.startswith(f"{_STAGING}/{stage.name}/") for file in needed):
                with suppress(OSError, ValueError):
                    for file in json.loads((stage / "obsolete.json").read_text(encoding="utf-8")):
                        if not _alike(file, needed):
                            (matrices / Path(file).name).unlink(missing_ok=True)
                shutil.rmtree(stage, ignore_errors=True)
        with suppress(OSError):
            (matrices / _STAGING).rmdir()
