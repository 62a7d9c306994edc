"""Finding the folder of a project and of each of its scenarios."""

import os
import sqlite3
from contextlib import closing
from pathlib import Path
from typing import Any, NamedTuple, Protocol, TypeAlias

from aeq_cmm.common.errors import InputError
from aeq_cmm.common.files import PathLike
from aeq_cmm.common.wording import suggest
from aeq_cmm.project.failures import reading

DATABASE, RESULTS_DATABASE = "project_database.sqlite", "results_database.sqlite"
ROOT = "root"


class OpenProject(Protocol):
    """A `Project` of either AequilibraE. We ask it only where it is, and which scenario is in use."""

    root_scenario: Any
    scenario: Any


ProjectLike: TypeAlias = "OpenProject | PathLike"


class ScenarioFolder(NamedTuple):
    """Where a scenario is kept. The project itself is the scenario ROOT."""

    root: Path
    name: str = ROOT

    @property
    def path(self) -> Path:
        """The folder with its databases."""
        return self.root if self.name == ROOT else self.root / "scenarios" / self.name


def root_folder(project: ProjectLike) -> Path:
    """Return the folder of an open project, or check that a folder holds one."""
    if not isinstance(project, str | os.PathLike):
        return Path(project.root_scenario.base_path).absolute()
    if not Path(project, DATABASE).is_file():
        raise InputError(f"{project} is not an AequilibraE project: it has no {DATABASE}.")
    return Path(project).absolute()


def locate(project: ProjectLike, scenario: str | None = None) -> ScenarioFolder:
    """Find a scenario. Without a name, it is the one that an open project has in use, or else the root."""
    root = root_folder(project)
    if scenario is None:
        return ScenarioFolder(root, ROOT if isinstance(project, str | os.PathLike) else project.scenario.name)
    home = ScenarioFolder(root, scenario)
    if scenario == ROOT:
        return home
    names = _scenario_names(root)
    if scenario not in names:
        raise InputError(f"The project has no scenario '{scenario}'. {suggest(scenario, names)}")
    if not (home.path / DATABASE).is_file():
        raise InputError(f"The scenario '{scenario}' has lost its database, in {home.path}.")
    return home


def scenario_folders(root: Path) -> list[ScenarioFolder]:
    """List the root, and every scenario that has a database."""
    names = sorted(path.parent.name for path in root.glob(f"scenarios/*/{DATABASE}"))
    return [ScenarioFolder(root, name) for name in (ROOT, *names)]


def _scenario_names(root: Path) -> list[str]:
    with reading(root), closing(sqlite3.connect(root / DATABASE)) as connection:
        if not connection.execute("SELECT 1 FROM sqlite_master WHERE name = 'scenarios'").fetchone():
            return [ROOT]
        return [name for (name,) in connection.execute("SELECT scenario_name FROM scenarios")]
