"""Checking a model, and writing what was found."""

from pathlib import Path

from aeq_cmm.common.files import PathLike
from aeq_cmm.project.folders import ProjectLike
from aeq_cmm.reports.check_files import publish_check
from aeq_cmm.runs.check.check import Check, check_model


def check(
    project: ProjectLike, config: PathLike | None = None, *, scenario: str | None = None, output: PathLike | None = None
) -> Check:
    """List what looks wrong in a model, without solving it.

    Args:
        project: An open project, or its folder.
        config: The assignment file: by default `aeq_cmm.yml`. If the project has none, its fields are guessed.
        scenario: The scenario to check: by default the one in use.
        output: A folder for the map layer and the table of findings. Without it none are written.

    Returns:
        A `Check`.

    Example:
        ```python
        print(aeq_cmm.check("town", output="findings").summary())
        ```
    """
    checked = check_model(project, config, scenario)
    if output is not None:
        checked.files = list(publish_check(checked, Path(output)))
    return checked
