"""Making AequilibraE 2's projects, and saving beside one that is open."""

import shutil
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

from aequilibrae import Project
from aequilibrae.context import activate_project, get_active_project
from aequilibrae.examples import create_example as stock_example

from aeq_cmm.common.errors import InputError
from aeq_cmm.host.progress import without_log_tracebacks
from aeq_cmm.project.databases import SCHEMA_OF_2, create_results_database, schema_version
from aeq_cmm.project.failures import writing
from aeq_cmm.project.folders import RESULTS_DATABASE, ProjectLike, ScenarioFolder


def create_project(folder: Path) -> None:
    """Make an empty project."""
    _make(folder, partial(Project.create, folder))


def create_example(folder: Path, name: str) -> None:
    """Make one of AequilibraE's example projects."""
    _make(folder, partial(stock_example, folder, name))


def project_for_scripts(project: ProjectLike, home: ScenarioFolder) -> Project | None:
    """Return the `project` of the assignment that `run` gives back. We open none, as it would hold the databases."""
    return project if isinstance(project, Project) else None


@contextmanager
def refreshing_open_project(project: object) -> Iterator[None]:
    """Wrap a save, so that an open project lists what was saved.

    An open project refuses a results database that another program has made since. So it is asked to make its own.
    """
    opened = project if isinstance(project, Project) else get_active_project(must_exist=False)
    if opened is not None and (opened is project or _is_at(opened, project)):
        for scenario in (opened.root_scenario, opened.scenario):
            _prepare_for_save(scenario)
    yield


def _prepare_for_save(scenario: Any) -> None:
    """Refuse to save during an open scenario's transaction, and have it make its results database if it has none."""
    folder = Path(scenario.base_path)
    if not scenario.db_connection.is_open():
        return
    if scenario.db_connection.in_transaction:
        raise InputError("We save through a connection of our own. Save after the project's `with` block has ended.")
    if not (folder / RESULTS_DATABASE).exists():
        with writing(folder, "Nothing was saved."):
            if schema_version(folder) == SCHEMA_OF_2:
                _ = scenario.results  # reading this makes the database


def _is_at(project: Project, folder: object) -> bool:
    return isinstance(folder, str | Path) and Path(project.root_scenario.base_path).resolve() == Path(folder).resolve()


def _make(folder: Path, make: Callable[[], Project]) -> None:
    active = get_active_project(must_exist=False)
    try:
        with without_log_tracebacks():
            make().close()
    finally:
        activate_project(active)
    create_results_database(folder)
    for backup in folder.glob(".aequilibrae-backup-*"):  # an example is unpacked in the old schema, and upgraded
        shutil.rmtree(backup)
