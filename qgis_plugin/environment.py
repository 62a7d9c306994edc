"""The plugin's own Python environment, in the user's QGIS profile. QGIS's packages are never changed."""

from __future__ import annotations

import hashlib
import json
import os
import shutil
import threading
from contextlib import suppress
from pathlib import Path
from typing import Any

from qgis.core import QgsApplication, QgsProcessingException

from . import aequilibraes, mac
from .process import Finished, run_program
from .pythons import base_python, library_folders

_FORMAT_VERSION = 1
_PACKAGES = 60  # about how many pip collects, for the progress bar
_PIP = ["-m", "pip", "install", "--disable-pip-version-check", "--no-input", "--progress-bar=off", "--prefer-binary"]
_PROBE = (
    "import sqlite3, sys; from importlib.util import find_spec; "
    "sys.exit(not all(map(find_spec, 'aeq_cmm aequilibrae click geopandas numba numpy pandas scipy'.split())))"
)
_CAUSES = (  # words of pip's, and what they mean
    (
        ("NewConnectionError", "ConnectTimeout", "ReadTimeout", "ProxyError", "SSLError", "Connection broken"),
        "PyPI, from which the packages come, could not be reached. Check the network and any proxy.",
    ),
    (("No space left", "not enough space"), "The disk is full. About 1.5 GB is needed."),
    (("Failed building wheel", "Failed to build"), "A package has to be compiled on this computer, and that failed."),
    (("Permission denied", "Access is denied"), "A file could not be written. Close any other QGIS, and try again."),
)
_one_at_a_time = threading.Lock()


class Environment:
    """A virtual environment that holds one wheel of aeq_cmm, and all that it needs."""

    def __init__(self, wheel: Path) -> None:
        self._wheel = wheel
        self.home = Path(QgsApplication.qgisSettingsDirPath(), "aeq_cmm")
        self._folder = self.home / "env"
        self._stamp = self._folder / "installed.json"  # written last, so that it marks a whole installation
        self.python = str(self._folder / ("Scripts/python.exe" if os.name == "nt" else "bin/python"))

    @property
    def is_allowed(self) -> bool:
        """Whether the user has agreed to it. They have once its folder is there."""
        return self.home.is_dir()

    @property
    def variables(self) -> dict[str, str]:
        """Environment variables that keep what it downloads and compiles in the profile."""
        variables = {"PYTHONNOUSERSITE": "1", "NUMBA_CACHE_DIR": str(self.home / "cache"), **mac.variables()}
        if os.name == "nt" and "AEQ_SPATIALITE_DIR" not in os.environ:
            variables["AEQ_SPATIALITE_DIR"] = str(self.home / "spatialite")
        return variables

    @property
    def better_aequilibrae(self) -> int | None:
        """The major version of AequilibraE that QAequilibraE has, if the environment was made with the other."""
        folders = [self._folder / "Lib" / "site-packages", *self._folder.glob("lib/*/site-packages")]
        own, wanted = aequilibraes.version_in(folders), aequilibraes.of_qaequilibrae()
        return wanted if own and wanted != own else None

    def suit_qaequilibrae(self, feedback: Any) -> None:
        """Change to the AequilibraE that QAequilibraE has, if that is another. No project is changed."""
        with _one_at_a_time:
            major = self.better_aequilibrae
            if major:
                self._install([aequilibraes.REQUIREMENTS[major]], feedback)
                feedback.pushInfo(f"aeq_cmm now has AequilibraE {major}, as QAequilibraE does.")

    def allow(self) -> None:
        """Note that the user has agreed."""
        (self.home / "spatialite").mkdir(parents=True, exist_ok=True)

    def provide(self, feedback: Any, afresh: bool = False) -> None:
        """Make, upgrade or repair the environment, as far as that is needed."""
        wanted = {"format_version": _FORMAT_VERSION, "wheel": hashlib.sha256(self._wheel.read_bytes()).hexdigest()}
        with _one_at_a_time:
            installed = self._installed()
            is_whole = not afresh and installed is not None and self._works(feedback)
            if is_whole and installed == wanted:
                return
            try:
                if is_whole:
                    self._upgrade(feedback)
                else:
                    self._make(feedback)
                self._stamp.write_text(json.dumps(wanted), encoding="utf-8")
            except OSError as error:
                raise QgsProcessingException(f"aeq_cmm could not be set up in {self.home}: {error}") from error
            feedback.pushInfo("aeq_cmm is set up.")

    def _installed(self) -> Any:
        with suppress(OSError, ValueError):
            return json.loads(self._stamp.read_text(encoding="utf-8"))
        return None

    def _works(self, feedback: Any) -> bool:
        """Say whether its Python starts and has the main packages. An upgrade of QGIS can take that Python away."""
        with suppress(OSError):
            return not self._run([self.python, "-c", _PROBE], feedback).status
        return False

    def _make(self, feedback: Any) -> None:
        check_computer()
        feedback.pushInfo(f"Setting up aeq_cmm in {self.home}. This takes a few minutes, and happens once.")
        base = base_python(feedback)
        with suppress(FileNotFoundError):
            self._stamp.unlink()
        _check(self._run([*base, "-m", "venv", "--clear", "--without-pip", str(self._folder)], feedback))
        folders = library_folders()
        if folders:
            line = f"import os; [os.add_dll_directory(path) for path in {folders!a} if os.path.isdir(path)]\n"
            (self._folder / "Lib" / "site-packages" / "qgis_libraries.pth").write_text(line, encoding="ascii")
        # Debian leaves ensurepip out of its Python, but may have a pip that can install into another.
        if (
            self._run([self.python, "-m", "ensurepip"], feedback).status
            and self._run([*base, *_PIP[:2], "--python", self.python, *_PIP[2:], "pip"], feedback).status
        ):
            raise QgsProcessingException(
                f"{base[0]} has no pip, so aeq_cmm cannot be set up. On Debian or Ubuntu, install the package "
                "python3-venv, and run this again."
            )
        major = aequilibraes.of_qaequilibrae()
        self._install([str(self._wheel), *([aequilibraes.REQUIREMENTS[major]] if major else [])], feedback)

    def _upgrade(self, feedback: Any) -> None:
        feedback.pushInfo("The plugin has changed, so its aeq_cmm is upgraded.")
        self._install([str(self._wheel)], feedback)  # this brings any new dependencies
        self._install(["--force-reinstall", "--no-deps", str(self._wheel)], feedback)  # two builds may share a version
        shutil.rmtree(self.home / "cache", ignore_errors=True)

    def _install(self, arguments: list[str], feedback: Any) -> None:
        collected = []

        def show(line: str) -> None:
            if line.startswith("Collecting"):
                collected.append(line)
                feedback.pushInfo(line.partition(" (")[0])
                feedback.setProgress(70 * min(len(collected) / _PACKAGES, 1))
            elif line.startswith("Installing collected"):
                feedback.pushInfo("Unpacking the packages")
                feedback.setProgress(75)

        # Python compiles the modules that it uses, which are few of those that pip would compile.
        _check(run_program([self.python, *_PIP, "--no-compile", *arguments], feedback, show, self.variables))

    def _run(self, command: list[str], feedback: Any) -> Finished:
        return run_program(command, feedback, variables=self.variables)


def check_computer() -> None:
    """Refuse to begin on a computer that lacks what the installation needs."""
    lacking = mac.lacking()
    if lacking:
        raise QgsProcessingException(lacking)


def _check(finished: Finished) -> None:
    """Raise a plain error if a step failed."""
    if not finished.status:
        return
    causes = (cause for words, cause in _CAUSES if any(word in finished.output for word in words))
    last_lines = "\n".join(line[:300] for line in finished.lines[-3:])
    raise QgsProcessingException(
        f"aeq_cmm could not be set up. {next(causes, '')} QGIS itself is unchanged, and running this again starts "
        f"afresh. The last messages were:\n{last_lines}"
    )
