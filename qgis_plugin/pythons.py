"""Finding a Python from which to make the plugin's environment. QGIS's own is tried first, but on a Mac."""

from __future__ import annotations

import os
import shutil
import sys
from contextlib import suppress
from pathlib import Path
from typing import Any, Iterator

from qgis.core import QgsProcessingException

from . import mac
from .process import run_program

_OLDEST = (3, 11)
_MINORS = (12, 13, 11, 14)  # by preference, as the newest often lacks some wheels
_PROBE = f"import sys, venv; sys.exit(sys.version_info < {_OLDEST} or sys.maxsize < 2**32)"
_LIBRARIES = ("sqlite3.dll", "libssl*.dll", "libcrypto*.dll")


def base_python(feedback: Any) -> list[str]:
    """Return the command that starts a Python which is recent enough."""
    for command in _candidates():
        with suppress(OSError):
            if not run_program([*command, "-c", _PROBE], feedback).status:
                return command
    raise QgsProcessingException(
        f"aeq_cmm needs Python {_OLDEST[0]}.{_OLDEST[1]} or later, and this QGIS has {sys.version.split()[0]}. "
        "Install a later QGIS, or Python from python.org, and run this again."
    )


def library_folders() -> list[str]:
    """Return the folders of the libraries that QGIS's Python needs on Windows, which a new environment cannot find."""
    folders = [Path(folder) for folder in os.environ.get("PATH", "").split(os.pathsep) if folder]
    install = Path(sys.base_prefix).parent.parent  # OSGeo4W has apps/Python3x, and its libraries in bin
    own = [folder for folder in folders if install in folder.parents] if os.name == "nt" else []
    return [str(folder) for folder in own if any(any(folder.glob(pattern)) for pattern in _LIBRARIES)]


def _candidates() -> Iterator[list[str]]:
    """Yield commands to try. Within QGIS, `sys.executable` is often QGIS itself, so it is not among them."""
    if mac.IS_MAC:
        yield from ([path] for path in mac.pythons())
        return
    prefix = Path(sys.base_prefix)
    name = f"python3.{sys.version_info[1]}"
    paths = [prefix / "python.exe", prefix / "bin" / name, Path(sys.executable).parent / name]
    yield from ([str(path)] for path in paths if path.is_file())
    launcher = shutil.which("py")
    for minor in _MINORS:
        on_path = shutil.which(f"python3.{minor}")
        if on_path:
            yield [on_path]
        if launcher:
            yield [launcher, f"-3.{minor}"]
