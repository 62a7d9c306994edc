"""Making a calibrated model the one that a project runs."""

import logging
from itertools import count, takewhile
from pathlib import Path

from aeq_cmm.calibration.files import HEADING, config_text
from aeq_cmm.common.errors import InputError
from aeq_cmm.common.files import file_name, write_file
from aeq_cmm.common.wording import suggest
from aeq_cmm.config.assignment_file import FILE_NAME, Config, read_config
from aeq_cmm.project.demand_files import listed_matrix
from aeq_cmm.project.folders import ROOT, ProjectLike, ScenarioFolder, locate, scenario_folders
from aeq_cmm.runs.request import Request
from aeq_cmm.runs.scenario import current_files

_logger = logging.getLogger("aeq_cmm")


def adopt(project: ProjectLike, name: str = "calibrated", *, scenario: str | None = None) -> Path | None:
    """Make the model that `calibrate` saved the scenario's aeq_cmm.yml, without fitting it again.

    Runs go on saving under the names that they had. No matrix or result is changed.

    Args:
        project: An open project, or its folder.
        name: The name that the calibration was given.
        scenario: The scenario that was calibrated: by default the one in use.

    Returns:
        The copy of the file that was replaced, or None if none was.

    Example:
        ```python
        aeq_cmm.adopt("town")
        aeq_cmm.run("town", overwrite=True)
        ```
    """
    home = locate(project, scenario)
    source = _calibrated_file(home, name)
    target = home.path / FILE_NAME
    config = read_config(source)
    in_use = next((path for path in (target, home.root / FILE_NAME) if path.is_file()), None)
    changed: list[str] = []
    if in_use:
        earlier = read_config(in_use)
        config = _with_output_names(config, earlier)
        changed = config.keys_that_differ(earlier)
        if not changed and in_use == target:
            _logger.info("%s is already the model of %s.", target, source.name)
            return None

    backup = write_file(_backup_path(target), target.read_bytes()) if target.is_file() else None
    write_file(target, config_text(config, _comment(source)))
    _logger.info("%s is now the model of %s.", target, source.name)
    if changed:
        _logger.info("What changed: %s.", ", ".join(changed))
    if backup:
        _logger.info("The file that it replaced is kept as %s.", backup.name)
    if home.name == ROOT:
        _warn_of_schemes(home, config)
    return backup


def _warn_of_schemes(root: ScenarioFolder, config: Config) -> None:
    """Name the cloned scenarios that would not run the adopted model, since a comparison with them would mislead."""
    matrices = [block.matrix_name for block in config.traffic_classes.values() if block.matrix_name]
    for scheme in scenario_folders(root.root)[1:]:
        if (scheme.path / FILE_NAME).is_file():
            _logger.warning("The scenario '%s' has its own %s, which is not changed.", scheme.name, FILE_NAME)
            continue
        for matrix in matrices:
            try:
                listed_matrix(scheme, matrix)
            except InputError:
                message = (
                    "The scenario '%s' lacks the matrix '%s', which the model now reads. Clone it again to run it."
                )
                _logger.warning(message, scheme.name, matrix)


def _calibrated_file(home: ScenarioFolder, name: str) -> Path:
    """Find the file of a calibration, and refuse one whose demand has gone."""
    path = home.path / file_name(name, "yml")
    files = current_files(home, Request(config=path))
    if not path.is_file() or not _is_calibrated(path):
        names = [other.stem for other in sorted(home.path.glob("*.yml")) if _is_calibrated(other)]
        advice = suggest(name, names) if names else "Run calibrate first."
        raise InputError(f"The scenario '{home.name}' has no calibration called '{name}' to adopt. {advice}")
    for block in files.config.traffic_classes.values():
        files.demand(block)
    return path


def _is_calibrated(path: Path) -> bool:
    return not path.name.startswith(Path(FILE_NAME).stem + ".") and _comment(path).startswith(HEADING)


def _comment(path: Path) -> str:
    """Read the comment at the top of a file."""
    lines = path.read_text(encoding="utf-8-sig", errors="replace").splitlines()
    return "\n".join(line[2:] for line in takewhile(lambda line: line.startswith("# "), lines))


def _with_output_names(config: Config, earlier: Config) -> Config:
    """Return the settings with the names under which the earlier ones saved."""
    assignment = config.assignment.model_copy(update={"result_name": earlier.assignment.result_name})
    queries = config.select_links
    if queries and earlier.select_links:
        queries = queries.model_copy(update={"output_name": earlier.select_links.output_name})
    return config.model_copy(update={"assignment": assignment, "select_links": queries})


def _backup_path(path: Path) -> Path:
    """Return a name that is free, in the same folder so that the paths in the file still hold."""
    paths = (path.with_suffix(f".backup{number}.yml") for number in count(1))
    return next(backup for backup in paths if not backup.exists())
