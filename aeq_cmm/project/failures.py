"""Saying in plain words why a project could not be read or written."""

import errno
import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from aeq_cmm.common.errors import InputError, SaveError

_LOCKED = "is locked by another program. If QGIS has it open, save or discard the edits there, or close it"
_NO_ROOM = {errno.ENOSPC, errno.EDQUOT}
_NO_PERMISSION = {errno.EACCES, errno.EPERM, errno.EROFS}


@contextmanager
def reading(folder: Path) -> Iterator[None]:
    """Turn a failure to read a project into an InputError. A lock gives a SaveError, as it does anywhere else."""
    try:
        yield
    except InputError:
        raise
    except (sqlite3.Error, OSError) as error:
        if _is_lock(error):
            raise SaveError(f"The project at {folder} {_LOCKED}. Nothing was changed.") from error
        raise InputError(f"The project at {folder} cannot be read: {error}.") from error


@contextmanager
def writing(folder: Path, outcome: str) -> Iterator[None]:
    """Turn a failure to write a project into a SaveError, which ends with a sentence on the outcome."""
    try:
        yield
    except InputError:
        raise
    except (sqlite3.Error, OSError) as error:
        raise SaveError(f"The project at {folder} {_why_not_written(error)}. {outcome}") from error


def _is_lock(error: Exception) -> bool:
    return _sqlite_code(error).startswith(("SQLITE_BUSY", "SQLITE_LOCKED"))


def _why_not_written(error: Exception) -> str:
    system_code = getattr(error, "errno", None)
    if _is_lock(error):
        return _LOCKED
    if system_code in _NO_ROOM or _sqlite_code(error) == "SQLITE_FULL":
        return "could not be written, because the disk is full"
    if system_code in _NO_PERMISSION or _sqlite_code(error).startswith("SQLITE_READONLY"):
        return f"could not be written ({error}). Check that its folder and files are not read-only"
    return f"could not be written ({error})"


def _sqlite_code(error: Exception) -> str:
    return str(getattr(error, "sqlite_errorname", ""))
