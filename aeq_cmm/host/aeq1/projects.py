"""Making and opening AequilibraE 1.7's projects."""

import logging
import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from aequilibrae import Project
from aequilibrae.context import activate_project, get_active_project
from aequilibrae.utils.create_example import create_example as stock_example

from aeq_cmm.host.progress import without_log_tracebacks
from aeq_cmm.project.databases import SCHEMA_OF_1_7, require_spatialite, schema_version
from aeq_cmm.project.failures import reading
from aeq_cmm.project.folders import ProjectLike, ScenarioFolder


def create_project(folder: Path) -> None:
    """Make an empty project."""
    with _left_closed(folder):
        Project().new(folder)


def create_example(folder: Path, name: str) -> None:
    """Make one of AequilibraE's example projects."""
    with _left_closed(folder):
        stock_example(folder, name)


def project_for_scripts(project: ProjectLike, home: ScenarioFolder) -> Project | None:
    """Return the `project` of the assignment that `run` gives back. There is none if 1.7 cannot open its schema."""
    if isinstance(project, Project):
        return project
    if schema_version(home.root) != SCHEMA_OF_1_7:
        return None
    require_spatialite()
    with _left_closed(home.root), reading(home.root):
        opened = Project.from_path(home.root)
        if home.name != opened.scenario.name:
            opened.use_scenario(home.name)
    return opened


@contextmanager
def refreshing_open_project(project: object) -> Iterator[None]:
    """Wrap a save, so that an open project lists what was saved."""
    yield
    if isinstance(project, Project):
        with suppress(sqlite3.Error):
            project.results.reload()
            project.matrices.reload()


@contextmanager
def _left_closed(root: Path) -> Iterator[None]:
    """Restore the active project, and close the log files that were opened under `root`.

    This stands in for `Project.close`, which writes to the database and leaves those files open.
    """
    active = get_active_project(must_exist=False)
    loggers = logging.Logger.manager.loggerDict
    earlier_handlers = {handler for logger in list(loggers.values()) for handler in getattr(logger, "handlers", ())}
    try:
        with without_log_tracebacks():
            yield
    finally:
        activate_project(active)
        for name, logger in list(loggers.items()):
            if name.startswith(f"aequilibrae.{root}") and isinstance(logger, logging.Logger):
                for handler in set(logger.handlers) - earlier_handlers:
                    logger.removeHandler(handler)
                    with suppress(OSError):
                        handler.close()
