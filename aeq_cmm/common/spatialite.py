"""Making SpatiaLite, which every AequilibraE project needs, loadable.

`dev.py` runs this file before anything is installed, so it uses the standard library alone.
"""

from __future__ import annotations

import importlib
import os
import shutil
import sys
from contextlib import closing, suppress
from functools import partial
from pathlib import Path
from typing import Any

_INSTALLERS = {
    "apt-get": "apt-get install -y libsqlite3-mod-spatialite",
    "dnf": "dnf install -y libspatialite",
    "zypper": "zypper install -y mod_spatialite",
    "pacman": "pacman -S --noconfirm libspatialite",
    "apk": "apk add libspatialite",
    "brew": "brew install libspatialite",
    "port": "port install spatialite",
}
_VARIABLES = 9  # SQLite's number for its limit on the variables of a statement
_LIBRARY = "mod_spatialite"
_MAC_FOLDERS = ("/opt/homebrew/lib", "/usr/local/lib", "/opt/local/lib")


def allow_extensions() -> None:
    """Use pysqlite3 in place of a `sqlite3` that was built without extensions, as pyenv's and macOS's often are."""
    if sys.platform == "darwin":
        for folder in _MAC_FOLDERS:
            if Path(folder, f"{_LIBRARY}.dylib").exists():
                os.environ.setdefault("AEQ_SPATIALITE_DIR", folder)
    if _can_load_extensions():
        return
    try:
        replacement = importlib.import_module("pysqlite3")
    except ImportError:
        return  # `spatialite_fault` explains, if a project is ever opened
    _add_limits(replacement)
    sys.modules["sqlite3"], sys.modules["sqlite3.dbapi2"] = replacement, replacement.dbapi2
    _reload_connectors()


def _reload_connectors() -> None:
    """Make an AequilibraE that is already imported use the new `sqlite3`.

    Two of its modules hold the old connection class, so they are reloaded. Its other modules hold classes and functions
    from those two, which are swapped for the reloaded ones.
    """
    successors: dict[int, tuple[object, object]] = {}  # the old class or function and the new, by the old one's id
    for name in ("aequilibrae.utils.db_utils", "aequilibrae.utils.spatialite_utils"):
        if module := sys.modules.get(name):
            old_members = dict(vars(module))
            importlib.reload(module)
            defined_here = {key: old for key, old in old_members.items() if getattr(old, "__module__", None) == name}
            successors |= {id(old): (old, getattr(module, key)) for key, old in defined_here.items()}
    if not successors:
        return
    for name, module in list(sys.modules.items()):
        if name.partition(".")[0] == "aequilibrae":
            members = vars(module)
            members.update({key: successors[id(old)][1] for key, old in members.items() if id(old) in successors})


def _add_limits(module: Any) -> None:
    """Give pysqlite3 the one limit that AequilibraE 2 asks a connection for."""
    if hasattr(module.Connection, "getlimit"):
        return

    def getlimit(connection: Any, category: int) -> int:
        if category != _VARIABLES:
            raise module.NotSupportedError("pysqlite3 knows only SQLITE_LIMIT_VARIABLE_NUMBER.")
        options = dict(option.partition("=")[::2] for (option,) in connection.execute("PRAGMA compile_options"))
        return int(options.get("MAX_VARIABLE_NUMBER", 999))

    with_limits = type("Connection", (module.Connection,), {"getlimit": getlimit, "__module__": module.__name__})
    connect = partial(module.connect, factory=with_limits)
    for namespace in (module, module.dbapi2):
        namespace.Connection = with_limits
        namespace.connect = connect
        namespace.SQLITE_LIMIT_VARIABLE_NUMBER = _VARIABLES


def shield_gdal() -> None:
    """Load pyogrio so that its GDAL keeps to its own libraries, or else `GeoDataFrame.to_file` may crash on Linux.

    SQLite loads SpatiaLite globally, and a GDAL that came later would mix the system's PROJ with its own.
    """
    if sys.platform == "linux":
        flags = sys.getdlopenflags()
        sys.setdlopenflags(flags | getattr(os, "RTLD_DEEPBIND", 0))
        try:
            with suppress(ImportError):
                importlib.import_module("pyogrio")
        finally:
            sys.setdlopenflags(flags)


def install_command() -> list[str] | None:
    """Return the command that installs SpatiaLite on this system, or None if no known package manager is present."""
    for manager, command in _INSTALLERS.items():
        if shutil.which(manager):
            needs_root = manager != "brew" and hasattr(os, "geteuid") and os.geteuid() != 0
            return ["sudo", *command.split()] if needs_root else command.split()
    return None


def spatialite_fault() -> str | None:
    """Return why projects cannot be opened here, with the command that fixes it, or None if they can be."""
    if not _can_load_extensions():
        return f'This Python cannot load SQLite extensions. Run: "{sys.executable}" -m pip install pysqlite3'
    if os.name == "nt":
        return None  # AequilibraE downloads the library itself
    sqlite3 = importlib.import_module("sqlite3")
    with closing(sqlite3.connect(":memory:")) as connection:
        connection.enable_load_extension(True)
        for folder in (os.environ.get("AEQ_SPATIALITE_DIR", ""), ""):
            try:
                connection.load_extension(str(Path(folder, _LIBRARY)))
            except sqlite3.OperationalError:
                continue
            return None
    fallback = _INSTALLERS["brew"] if sys.platform == "darwin" else "conda install -c conda-forge libspatialite"
    command = " ".join(install_command() or [fallback])
    return f"SpatiaLite, which AequilibraE projects need, is not installed. Run: {command}"


def _can_load_extensions() -> bool:
    try:
        return hasattr(importlib.import_module("sqlite3").Connection, "enable_load_extension")
    except ImportError:
        return False
