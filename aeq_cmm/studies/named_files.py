"""Finding the files that an assignment file names."""

import logging
from pathlib import Path, PureWindowsPath
from typing import NamedTuple

from aeq_cmm.errors import InputError
from aeq_cmm.formats.config import ClassConfig, Config
from aeq_cmm.project.demand_files import listed_matrix
from aeq_cmm.project.folders import ROOT, ScenarioFolder

_logger = logging.getLogger("aeq_cmm")


class NamedFiles(NamedTuple):
    """The files of one scenario."""

    home: ScenarioFolder
    config_path: Path  # the assignment file, from whose folder its paths start

    def demand(self, block: ClassConfig) -> Path:
        """Find the file that a class's demand is read from."""
        if block.matrix_path:
            return self._in_scenario(self.path(block.matrix_path, "matrices"))
        return listed_matrix(self.home, str(block.matrix_name))

    def turns(self, config: Config) -> Path | None:
        """Find the turn table. A scheme's own copy comes first."""
        if not (file := config.turns and config.turns.file):
            return None
        typed, home = PureWindowsPath(file), self.home.path
        copies = [home / typed.as_posix(), home / typed.name] if self.home.name != ROOT else []
        own = [path for path in copies if path.is_file() and path.resolve().is_relative_to(home.resolve())]
        return own[0] if own else self.path(file, ".")

    def path(self, text: str, usual_folder: str) -> Path:
        """Follow a path from the assignment file, with either kind of slash. No other file ever stands in for it."""
        typed, folder = PureWindowsPath(text), self.config_path.parent
        if found := next((path for path in (folder / text, folder / typed.as_posix()) if path.exists()), None):
            return found
        usual = self.home.path / usual_folder / typed.name
        hint = f" If you mean the project's own, write '{usual_folder}/{typed.name}'." if usual.is_file() else ""
        raise InputError(f"The file '{text}' does not exist, as seen from {folder}.{hint}")

    def _in_scenario(self, path: Path) -> Path:
        """A path into the project's matrices means the scenario's own copy, which a scheme may have changed."""
        shared = (self.home.root / "matrices").resolve()
        if not path.resolve().is_relative_to(shared):
            return path
        own = self.home.path / "matrices" / path.resolve().relative_to(shared)
        if not own.exists():
            _logger.warning("This scenario has no copy of %s, so the project's is used.", path.name)
        return own if own.exists() else path
