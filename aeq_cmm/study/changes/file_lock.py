"""Keeping two commands from changing one file at once."""

import logging
import sqlite3
import time
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path

from aeq_cmm.common.errors import SaveError

_PATIENCE = 600.0  # seconds. The other command may be checking every case of a large study.
_ONE_TRY = 0.5  # seconds, for which Ctrl-C goes unheard
_logger = logging.getLogger("aeq_cmm")


@contextmanager
def locked(path: Path) -> Iterator[None]:
    """Wait for a file's lock, and hold it.

    It is SQLite's lock on an empty file beside that one. So it works on every system, and ends with its process.
    """
    lock = path.with_name(f".{path.name}.lock")
    with ExitStack() as stack:
        try:
            lock.parent.mkdir(parents=True, exist_ok=True)
            connection = stack.enter_context(closing(sqlite3.connect(lock, timeout=_ONE_TRY, isolation_level=None)))
            _wait_for_lock(connection, path)
        except (OSError, sqlite3.Error) as error:
            raise SaveError(
                f"{path} was not changed, as its lock {lock.name} cannot be taken ({error}). Check that the folder is "
                "not read-only."
            ) from error
        yield


def _wait_for_lock(connection: sqlite3.Connection, path: Path) -> None:
    deadline = time.monotonic() + _PATIENCE
    if _takes_lock(connection):
        return
    _logger.info("Waiting for another command that is changing %s", path.name)
    while not _takes_lock(connection):
        if time.monotonic() > deadline:
            raise SaveError(f"Another command is still changing {path}. Try again when it has ended.")


def _takes_lock(connection: sqlite3.Connection) -> bool:
    try:
        connection.execute("PRAGMA journal_mode = OFF")  # or else a killed command would leave a journal
        connection.execute("BEGIN IMMEDIATE")
    except sqlite3.OperationalError as error:
        if error.sqlite_errorname.startswith("SQLITE_BUSY"):
            return False
        raise
    return True
