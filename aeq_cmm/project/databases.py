"""Connecting to a scenario's two databases, in the schema of either AequilibraE, and keeping users' text out of SQL.

`PRAGMA user_version` names the schema. In 1.7's, the project database lists results and matrices. In 2's, the results
database lists its own tables, and each matrix file holds its own record. A project keeps the schema that it has.
"""

import os
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from tempfile import gettempdir
from zipfile import BadZipFile

from aequilibrae.utils.spatialite_utils import connect_spatialite, ensure_spatialite_binaries

from aeq_cmm.common.errors import InputError
from aeq_cmm.common.files import flush
from aeq_cmm.common.spatialite import spatialite_fault
from aeq_cmm.project.failures import reading
from aeq_cmm.project.folders import DATABASE, RESULTS_DATABASE

SCHEMA_OF_1_7, SCHEMA_OF_2 = 0, 1
_PATIENCE = 5.0  # seconds to wait for a lock
_RESULTS_LIST = """CREATE TABLE {database}.results (
    scenario TEXT, year TEXT, table_name TEXT NOT NULL PRIMARY KEY, reference_table TEXT, procedure TEXT NOT NULL,
    procedure_id TEXT NOT NULL, procedure_report TEXT NOT NULL, timestamp DATETIME DEFAULT current_timestamp,
    description TEXT
)"""
_HAS_TABLE = "EXISTS (SELECT 1 FROM sqlite_master WHERE type = 'table' AND name = {}.table_name)"
_MISSING, _REMAINING = "results table does not exist", "results table still exists"
_GUARDS = {  # AequilibraE 2's triggers, by the end of their names: when each fires, what it refuses, and its message
    "table_on_insert": ("INSERT", f"NOT {_HAS_TABLE.format('NEW')}", _MISSING),
    "table_on_update": ("UPDATE", f"NOT {_HAS_TABLE.format('NEW')}", _MISSING),
    "absent_old_table_on_update": (
        "UPDATE OF table_name",
        f"OLD.table_name != NEW.table_name AND {_HAS_TABLE.format('OLD')}",
        _REMAINING,
    ),
    "table_on_delete": ("DELETE", _HAS_TABLE.format("OLD"), _REMAINING),
}


def quoted(name: str) -> str:
    """Return a name as a quoted SQL identifier."""
    return '"' + name.replace('"', '""') + '"'


def schema_version(folder: Path) -> int:
    """Return the schema of the scenario in a folder."""
    with reading(folder), closing(sqlite3.connect(folder / DATABASE, timeout=_PATIENCE)) as connection:
        return schema_of(connection, folder)


def schema_of(connection: sqlite3.Connection, folder: Path) -> int:
    """Return the schema of a project database that is open, unless it is one that we do not know."""
    (schema,) = connection.execute("PRAGMA main.user_version").fetchone()
    if schema not in {SCHEMA_OF_1_7, SCHEMA_OF_2}:
        raise InputError(f"The project at {folder} has the schema {schema}, of a later AequilibraE. Upgrade aeq_cmm.")
    return int(schema)


@contextmanager
def connected(folder: Path, *, to_save: bool = False) -> Iterator[sqlite3.Connection]:
    """Open the project database as `main` and the results database as `data`. Only a save creates the latter."""
    with closing(sqlite3.connect(folder / DATABASE, timeout=_PATIENCE, isolation_level=None)) as connection:
        lists_itself = schema_of(connection, folder) == SCHEMA_OF_2
        if to_save and lists_itself:
            with transaction(connection):  # the lock keeps two first saves from both making it
                create_results_database(folder)
        _attach_results(connection, folder, to_save=to_save)
        yield connection


@contextmanager
def connected_to_results(folder: Path) -> Iterator[sqlite3.Connection]:
    """Open the results database alone, as `data`. SQLite then need not parse the project's hundreds of triggers."""
    with closing(sqlite3.connect(":memory:", timeout=_PATIENCE, isolation_level=None)) as connection:
        _attach_results(connection, folder, to_save=False)
        yield connection


def _attach_results(connection: sqlite3.Connection, folder: Path, *, to_save: bool) -> None:
    path = folder / RESULTS_DATABASE
    if to_save or _has_content(path):
        connection.execute("ATTACH DATABASE ? AS data", [str(path)])
    else:
        connection.execute("ATTACH DATABASE ':memory:' AS data")
        connection.execute(_RESULTS_LIST.format(database="data"))


def require_spatialite() -> None:
    """Refuse to go on without SpatiaLite, which every project needs. The message gives the command that fixes it."""
    if fault := spatialite_fault():
        raise InputError(fault)
    folder = os.environ.get("AEQ_SPATIALITE_DIR", gettempdir())
    try:
        ensure_spatialite_binaries()  # which downloads it on Windows, the first time
    except (OSError, BadZipFile) as error:
        raise InputError(
            f"SpatiaLite, which AequilibraE projects need, could not be downloaded ({error}). Check the network and "
            "any proxy, and try again. Or fetch mod_spatialite for Windows from www.gaia-gis.it on another computer, "
            f"and unpack its files into {folder}. The variable AEQ_SPATIALITE_DIR can name another folder."
        ) from error
    if os.name == "nt":
        _try_loading(folder)


def _try_loading(folder: str) -> None:
    """Refuse a download that was cut short. AequilibraE would never repeat it, as its first file is there."""
    try:
        connect_spatialite(":memory:", missing_ok=True).close()
    except sqlite3.OperationalError as error:
        raise InputError(
            f"SpatiaLite, which AequilibraE projects need, cannot be loaded from {folder} ({str(error).strip()}). Some "
            "of its files may be missing. Delete mod_spatialite.dll there, and try again: it is then downloaded anew."
        ) from error


def connect_spatial(folder: Path) -> sqlite3.Connection:
    """Open the project database with SpatiaLite. Both AequilibraEs find that library, or fetch it, in the same way."""
    return connect_spatialite(folder / DATABASE)  # type: ignore[no-any-return]


@contextmanager
def transaction(connection: sqlite3.Connection, lock: str = "IMMEDIATE") -> Iterator[None]:
    """Hold the write lock from the start, which also keeps two saves out of each other's staging folders."""
    connection.execute(f"BEGIN {lock}")
    try:
        yield
        connection.execute("COMMIT")
    finally:
        if connection.in_transaction:
            connection.execute("ROLLBACK")


def create_results_database(folder: Path) -> None:
    """Give a scenario in AequilibraE 2's schema its results database, whole or not at all, if it has none."""
    path = folder / RESULTS_DATABASE
    if _has_content(path):
        return
    draft = path.with_name(f".{path.name}")
    draft.unlink(missing_ok=True)
    with closing(sqlite3.connect(draft, isolation_level=None)) as connection:
        connection.execute("PRAGMA journal_mode = OFF")
        connection.execute(_RESULTS_LIST.format(database="main"))
        for name, (event, refused, message) in _GUARDS.items():
            connection.execute(
                f"CREATE TRIGGER aequilibrae_results_require_{name} BEFORE {event} ON results WHEN {refused} "
                f"BEGIN SELECT RAISE(ABORT, '{message}'); END"
            )
        connection.execute(f"PRAGMA user_version = {SCHEMA_OF_2}")
    flush(draft)
    draft.replace(path)


def _has_content(path: Path) -> bool:
    return path.exists() and path.stat().st_size > 0
