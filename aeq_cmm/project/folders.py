"""Opening and creating project folders."""

import logging
import os
import shutil
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import TypeAlias
from uuid import uuid4

from aequilibrae import Project
from aequilibrae.context import activate_project, get_active_project

from aeq_cmm.errors import InputError, suggest
from aeq_cmm.files import PathLike
from aeq_cmm.project.storage import plain_errors
from aeq_cmm.spatialite import spatialite_fault

ProjectLike: TypeAlias = "Project | PathLike"
DATABASE = "project_database.sqlite"
ROOT = "root"


def root_folder(project: ProjectLike) -> Path:
    """The folder of an open project, or a folder that has been checked to hold one."""
    if not isinstance(project, str | os.PathLike):
        return Path(project.root_scenario.base_path)
    if not Path(project, DATABASE).is_file():
        raise InputError(f"{project} is not an AequilibraE project: it has no {DATABASE}.")
    return Path(project).absolute()


def scenario_folder(root: Path, name: str) -> Path:
    """Where a scenario lives."""
    if name == ROOT:
        return root
    with plain_errors(root, "Nothing was run."), closing(sqlite3.connect(root / DATABASE)) as connection:
        listed = connection.execute("SELECT 1 FROM sqlite_master WHERE name = 'scenarios'").fetchone()
        names = [row[0] for row in connection.execute("SELECT scenario_name FROM scenarios")] if listed else [ROOT]
    if name not in names:
        raise InputError(f"The project has no scenario '{name}'. {suggest(name, names)}")
    if not (root / "scenarios" / name / DATABASE).is_file():
        raise InputError(f"The scenario '{name}' has lost its database, in {root / 'scenarios' / name}.")
    return root / "scenarios" / name


def require_spatialite() -> None:
    """Refuse, with the command that mends it, if no project could be opened."""
    if fault := spatialite_fault():
        raise InputError(fault)


@contextmanager
def opened(project: ProjectLike, scenario: str | None = None) -> Iterator[Project]:
    """A project with a scenario in use. Afterwards, what was open and active is so again."""
    root, ours = root_folder(project), isinstance(project, str | os.PathLike)
    if scenario is not None:
        scenario_folder(root, scenario)
    with _tidy_host(root if ours else None):
        require_spatialite()
        with plain_errors(root, "Nothing was run."):
            live: Project = Project.from_path(root) if ours else project
        before = live.scenario
        try:
            if scenario not in {None, before.name}:
                with plain_errors(root, "Nothing was run."):
                    live.use_scenario(scenario)
                _one_log_handler(live.logger)
            yield live
        finally:
            if not ours:
                live.scenario = before


@contextmanager
def creating(folder: PathLike) -> Iterator[Path]:
    """A path at which to build a project, which moves to `folder` only once it is whole."""
    target = Path(folder).absolute()
    require_spatialite()
    if target.exists() and (not target.is_dir() or any(target.iterdir())):
        raise InputError(f"{folder} exists and is not an empty folder. Choose a new one.")
    draft = target.parent / f".aeq-cmm-{uuid4().hex[:8]}"
    try:
        with plain_errors(target, "Nothing was made."):
            with _tidy_host(draft):
                yield draft
            parameters = draft / "parameters.yml"
            parameters.write_bytes(parameters.read_bytes().replace(draft.name.encode(), b""))
            if target.exists():  # it may be the working directory
                for path in sorted(draft.iterdir(), key=lambda path: path.name == DATABASE):
                    path.rename(target / path.name)
            else:
                draft.rename(target)
    finally:
        shutil.rmtree(draft, ignore_errors=True)


@contextmanager
def _tidy_host(root: Path | None) -> Iterator[None]:
    """Restore the active project, and close the log files that were opened under `root`.

    This stands in for `Project.close`, which writes to the database and leaves those files open.
    """
    active, loggers = get_active_project(must_exist=False), logging.Logger.manager.loggerDict
    before = {handler for logger in list(loggers.values()) for handler in getattr(logger, "handlers", ())}
    try:
        yield
    finally:
        activate_project(active)
        for name, logger in list(loggers.items()):
            if root is not None and name.startswith(f"aequilibrae.{root}") and isinstance(logger, logging.Logger):
                for handler in set(logger.handlers) - before:
                    logger.removeHandler(handler)
                    with suppress(OSError):
                        handler.close()


def _one_log_handler(logger: logging.Logger) -> None:
    """Each `use_scenario` adds another handler, which would repeat every line."""
    for handler in [handler for handler in logger.handlers if handler.name == "aequilibrae"][1:]:
        logger.removeHandler(handler)
        handler.close()
