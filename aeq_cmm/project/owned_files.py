"""The files that runs have saved under a scenario's folder, where AequilibraE has no table for them.

The table `aeq_cmm_files` lists them, and changes in the transaction that saves a result. A row with `staged` is yet to
be moved to its path, and one without a run is yet to be deleted. A file that no longer has its digest is the user's.
"""

import hashlib
import re
import shutil
import sqlite3
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path
from typing import Any

from aeq_cmm.common.errors import InputError, SaveError
from aeq_cmm.common.files import file_name, replacing
from aeq_cmm.inputs.route_files import read_tag

FORMAT_VERSION = 1


def routes_path(result: str) -> str:
    """Return the path of a result's routes, relative to the project's folder."""
    return f"routes/{file_name(result, 'parquet')}"


def present(folder: Path, path: str) -> list[str]:
    """List the files that have this path, in any letter case."""
    if Path(path).anchor or ".." in Path(path).parts:
        raise InputError(f"'{path}' is outside the project's folder, so it cannot be saved with a result.")
    name = Path(path).name.casefold()
    siblings = (folder / path).parent.glob("*")
    return [file.relative_to(folder).as_posix() for file in siblings if file.name.casefold() == name]


def run_that_saved(connection: sqlite3.Connection, folder: Path, path: str) -> str | None:
    """Return the run that saved a file, if the file is still as it was saved."""
    for listed, run, digest, staged in _rows(connection):
        if listed == path and run and (staged or digest == _digest(folder / path)):
            return str(run)
    return None


def release(connection: sqlite3.Connection, folder: Path, result: str, runs: Collection[str]) -> None:
    """Mark for deletion the files of a result's runs, with any routes that are known only by their tag."""
    for path, run, digest, _ in _rows(connection):
        if run in runs:
            _note(connection, path, None, digest, None)
    for file in folder.glob("routes/*.parquet"):
        names = {re.sub(r"\W", "_", name).casefold() for name in (file.stem, result)}  # as version 1 named files
        path = f"routes/{file.name}"
        if (len(names) == 1 or path == routes_path(result)) and read_tag(file) in runs:
            remove(connection, folder, path)


def add(connection: sqlite3.Connection, folder: Path, path: str, run: str, staged: Path) -> None:
    """List a whole file that is to move to `path`."""
    _note(connection, path, run, _digest(staged), staged.relative_to(folder).as_posix())


def remove(connection: sqlite3.Connection, folder: Path, path: str) -> None:
    """Mark a file, as it is now, for deletion."""
    _note(connection, path, None, _digest(folder / path), None)


def pending(connection: sqlite3.Connection) -> dict[str, str | None]:
    """Return, by path, the staged file that is yet to move there, or None where the file is yet to be deleted."""
    return {path: staged for path, run, _, staged in _rows(connection) if staged or run is None}


def finish_pending(connection: sqlite3.Connection, folder: Path, saved_runs: Collection[str]) -> None:
    """Delete and move files as listed. It can be repeated, so one that is open on Windows waits for the next time."""
    deletions_first = sorted(_rows(connection), key=lambda row: row[1] is not None)
    for path, run, digest, staged in deletions_first:
        with suppress(OSError, SaveError):
            if run is None:
                if _digest(folder / path) == digest:
                    (folder / path).unlink()
                connection.execute("DELETE FROM main.aeq_cmm_files WHERE path = ?", [path])
            elif staged:
                if (folder / staged).exists():
                    _move(folder / staged, folder / path)
                _note(connection, path, run, digest, None)
    for file in list(folder.glob("routes/.pending/*/*.parquet")):  # where version 1 staged routes
        if read_tag(file) in saved_runs:
            _move(file, folder / "routes" / file.parent.name)
    shutil.rmtree(folder / "routes" / ".pending", ignore_errors=True)


def _move(source: Path, target: Path) -> None:
    target.parent.mkdir(parents=True, exist_ok=True)
    try:
        source.replace(target)
    except OSError:  # it may be on another disk
        with replacing(target) as draft:
            shutil.copyfile(source, draft)


def _rows(connection: sqlite3.Connection) -> list[Any]:
    """Read each listed file's path, run, digest and staged path."""
    if not connection.execute("SELECT 1 FROM main.sqlite_master WHERE name = 'aeq_cmm_files'").fetchone():
        return []
    if connection.execute("SELECT 1 FROM main.aeq_cmm_files WHERE format_version > ?", [FORMAT_VERSION]).fetchone():
        raise InputError("A later aeq_cmm has saved files in this project. Upgrade to save to it.")
    return connection.execute("SELECT path, procedure_id, digest, staged FROM main.aeq_cmm_files").fetchall()


def _note(connection: sqlite3.Connection, path: str, run: str | None, digest: str | None, staged: str | None) -> None:
    """Add or replace a file's row, and create the table if need be."""
    connection.execute(
        "CREATE TABLE IF NOT EXISTS main.aeq_cmm_files "
        "(path TEXT PRIMARY KEY, procedure_id TEXT, digest TEXT, staged TEXT, format_version INTEGER)"
    )
    row = [path, run, digest, staged, FORMAT_VERSION]
    connection.execute("INSERT OR REPLACE INTO main.aeq_cmm_files VALUES (?, ?, ?, ?, ?)", row)


def _digest(path: Path) -> str | None:
    if not path.is_file():
        return None
    digest = hashlib.sha256()
    with path.open("rb") as stream:
        while chunk := stream.read(1 << 20):
            digest.update(chunk)
    return digest.hexdigest()
